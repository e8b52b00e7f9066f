"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

_MISSING = {"", "*", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null", "none"}
_DASHES = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014", "------")
_EXPONENT = r"(?:[ed][+-]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{2,3}})*[{group}\s'’]\d{{3}}|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+){_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}


def _tidy(cell: str) -> str:
    return cell.strip().lower().translate(_DASHES)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or holds one of the usual marks for no value."""
    return _tidy(cell) in _MISSING


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark, "." and ",", that can explain it. Empty for text."""
    cell = _tidy(cell)
    values = {
        mark: float(re.sub(rf"[^\ded+\-{mark}]", "", cell).replace(",", ".").replace("d", "e"))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves to be in use: "0,5" proves the comma, "1,500" nothing."""
    proved: set[str] = set()
    for cell in cells:
        if any(mark in cell and mark not in proved for mark in ".,") and len(found := readings(cell)) == 1:
            proved.update(found)
    return proved
