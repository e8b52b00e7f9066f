"""A user's text, made fit to be seen in a page or a picture."""

import re
from collections.abc import Container
from functools import cache
from textwrap import wrap

from matplotlib import font_manager

#: Control characters other than white space, those that reverse the text after them, and what is not Unicode.
_UNSEEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
#: Where they are installed, these supply what Matplotlib's own font lacks.
_FALLBACKS = (
    "Noto Sans CJK JP",
    "Droid Sans Fallback",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
    "Segoe UI Symbol",
    "Symbola",
)
_LONGEST, _MOST_LINES = 40, 5


def visible(text: str) -> str:
    """`text` with each character that cannot be seen written as its Python escape."""
    return _UNSEEN.sub(lambda match: _escape(match[0]), text)


def label(text: str) -> str:
    """`text` on one short line. A long one loses its middle, since names often differ only at the end."""
    text = re.sub(r"\s", " ", visible(text))
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 13]}…{text[-12:]}"


def plain(text: str) -> str:
    """A `label` that Matplotlib draws as it stands. A character that no font has becomes its escape."""
    drawn = "".join(c if any(ord(c) in font for font in _characters()) else _escape(c) for c in label(text))
    drawn = label(drawn)  # escapes are long
    # Dollars would start mathematics, and a legend drops a label that starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" * drawn.startswith("_") + drawn.replace("$", r"\$")


def wrapped(text: str, width: int) -> str:
    """`text` as a few `plain` lines of up to `width` letters."""
    lines = wrap(visible(text), min(width, _LONGEST), max_lines=_MOST_LINES, placeholder="…")
    return "\n".join(map(plain, lines))


@cache
def font_families() -> list[str]:
    """The fonts of a figure, in the order in which a character is looked for."""
    installed = {font.name for font in font_manager.fontManager.ttflist if font.weight == 400}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


@cache
def _characters() -> list[Container[int]]:
    files = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in font_families())
    return [font_manager.get_font(file).get_charmap() for file in files]


def _escape(character: str) -> str:
    return character.encode("unicode_escape").decode()
