"""Decoding a text file, whichever program saved it."""

import codecs
import re
import unicodedata

from emilab.base.errors import InputError, warn
from emilab.base.limits import MOST_SCENARIO_BYTES
from emilab.storage.atomic import PathLike, refusals, regular_file

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTAINERS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"!CBD": "a Geosoft database",
}
#: What other code pages look like when read as Western, and Western text does not.
GARBLED = re.compile(
    r"[\ufffdƒ‡ˆ¤¦¨¬¯¸]"  # bytes that are unassigned or hardly used
    r"|[^\0-\x7f\xa0]{4}|[À-ÿ]{3}"  # a whole word outside ASCII
    r"|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2}(?![A-Za-zÀ-ÿ])"
    r"|[A-Za-zÀ-ÿ][¡£¥§©¶¹³¼½¾¿±][a-zà-ÿ]"  # a sign inside a word
    r"|[¡£¥§©¶¹¼½¾€†‰‹›™]{2}"  # signs that do not go together
    r"|[ÂÃ][\xa0-\xbf]"  # UTF-8 in a file that is partly something else
)
_ESCAPED_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: PathLike) -> str:
    """The text of a scenario or another small file. Where a guessed code page garbles it, a warning."""
    text, guessed = decode(path, MOST_SCENARIO_BYTES)
    if guessed and (found := GARBLED.search(text)):
        warn(
            f"{path} is not UTF-8 and was read as Windows Western text, but line "
            f"{_line_of(text, found.start())} looks garbled ({found[0]!r}): save the file as UTF-8"
        )
    return unicodedata.normalize("NFC", text)


def decode(path: PathLike, most_bytes: int, encoding: str | None = None) -> tuple[str, bool]:
    """A file's text with "\\n" line ends, and whether its encoding is a guess.

    Unless `encoding` is given it is UTF-8, -16 or -32, or else, as the guess, the Windows Western code page.
    """
    with refusals("read", path):
        raw = regular_file(path, most_bytes).read_bytes()
    for start, kind in _CONTAINERS.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {kind}, not text: save or unpack it as a text file")
    used, guessed = encoding or _evident_encoding(raw), False
    try:
        text = raw.decode(used or "utf-8-sig")
    except UnicodeError as error:
        if used:
            line = _line_of(raw[: getattr(error, "start", 0)].decode("latin-1"), None)
            raise InputError(f"{path}, line {line}: this is not {used} text") from None
        text, guessed = _western(raw.removeprefix(codecs.BOM_UTF8)), True
    del raw  # each change below copies the text
    # Joined files carry a mark at each seam, or the Ctrl-Z with which DOS programs end a file.
    text = text.replace("\ufeff", "").replace("\x1a", "").rstrip("\0")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = _line_of(text, text.index("\0"))
        raise InputError(f"{path} is not a text file: line {line} holds binary data")
    return text, guessed


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each Latin letter and digit.
    start = raw[:4000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _western(raw: bytes) -> str:
    """Text that is not UTF-8 throughout. Where nearly all of it is, only the stray bytes are Western."""
    text = raw.decode("utf-8", "surrogateescape")
    stray = len(text) - len(raw.decode("utf-8", "ignore"))
    valid = len(text) - stray - len(text.encode("ascii", "ignore"))
    return text.translate(_ESCAPED_BYTES) if valid >= 3 * stray else raw.decode("cp1252", "replace")


def _line_of(text: str, index: int | None) -> int:
    return text.count("\n", 0, index) + 1
