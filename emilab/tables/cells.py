"""Numbers and text as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

MISSING = {
    *("", "*", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none"),
    *("#n/a", "#nv", "#n/d", "#n/b"),  # a spreadsheet's NA(), in its several languages
    *("-1.#ind", "1.#qnan", "-nan(ind)"),  # NaN as Windows programs print it
}
#: What stands for a workbook's formula that has no stored result.
UNCALCULATED = "=(not calculated)"
#: What a comment line starts with.
COMMENTS = "#/%!;"
_SIGNS = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014－＋．", "-------+.")
_EXPONENT = r"(?:[ed][+-]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{2,3}})*[{group}\s'’]\d{{3}}|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+){_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}
_MISLEADING = re.compile(rf"'*\s*(?:[=+\-@]|[{COMMENTS}]+(?:\s|$))")


def _tidy(cell: str) -> str:
    return cell.strip().lower().translate(_SIGNS)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or holds one of the usual marks for no value."""
    return _tidy(cell) in MISSING


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark, "." and ",", that can explain it. Empty for text."""
    cell = _tidy(cell)
    values = {
        mark: float(re.sub(rf"[^\ded+\-{mark}]", "", cell).replace(",", ".").replace("d", "e"))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def proves(mark: str, cells: Iterable[str]) -> bool:
    """Whether some cell shows this decimal mark to be in use: "0,5" proves the comma, "1,500" nothing."""
    return any(list(readings(cell)) == [mark] for cell in cells if "." in cell or "," in cell)


def escaped(text: str) -> str:
    """`text`, after an apostrophe if a spreadsheet would run it or a reader would take it for a comment."""
    return f"'{text}" if _MISLEADING.match(text) and not readings(text) else text


def unescaped(cell: str) -> str:
    """The text that `escaped` was given."""
    return cell[1:] if cell.startswith("'") and _MISLEADING.match(cell) else cell
