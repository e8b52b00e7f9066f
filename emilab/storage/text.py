"""Decoding a text file, whichever program saved it."""

import codecs
import re
import warnings

from emilab.base.errors import InputError, InputWarning
from emilab.storage.atomic import PathLike, as_path, reason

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
}
# What other code pages look like when read as Western, and Western text does not.
_FOREIGN = re.compile(
    r"[\ufffdƒ‡ˆ¤¦¨¬¯¸]"  # bytes that are unassigned or hardly used
    r"|[^\0-\x7f\xa0]{4}|[À-ÿ]{3}"  # a whole word outside ASCII
    r"|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2}(?![A-Za-zÀ-ÿ])"
    r"|[A-Za-zÀ-ÿ][¡£¥§©¶¹³¼½¾¿±][a-zà-ÿ]"  # a sign inside a word
    r"|[¡£¥§©¶¹¼½¾€†‰‹›™]{2}"  # signs that do not go together
    r"|[ÂÃ][\xa0-\xbf]"  # UTF-8 in a file that is partly something else
)


def read_text(path: PathLike) -> str:
    """The file's text with "\\n" line ends: UTF-8, -16 or -32, or else the Windows Western code page.

    Where that code page gives implausible text, an `InputWarning` names the first such line.
    """
    try:
        raw = as_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    for start, kind in _CONTAINERS.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {kind}, not text: save or unpack it as a text file")
    encoding = _encoding(raw)
    guessed = False
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is not valid {encoding.upper()} text at byte {error.start}") from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        guessed = True
    # Joined files carry a mark at each seam, and DOS programs end a file with Ctrl-Z.
    text = re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a\0"))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not a text file: line {line} holds binary data")
    if guessed and (found := _FOREIGN.search(text)):
        line = text.count("\n", 0, found.start()) + 1
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows Western text, but line {line} looks garbled "
            f"({found[0]!r}): save the file as UTF-8",
            InputWarning,
            stacklevel=2,
        )
    return text


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = raw[0:400:2], raw[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"
