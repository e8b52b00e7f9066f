"""Longitudes and latitudes as receivers and people write them."""

import re

import numpy as np

from emilab.base.arrays import Floats
from emilab.tables.cells import is_missing
from emilab.tables.table import Table

#: For each axis, the letters of the positive and the negative hemisphere, and the most digits of a degree.
_HEMISPHERES, _DIGITS = {"x": "EW", "y": "NS"}, {"x": 3, "y": 2}
_PART = r"\d{1,5}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-]?)\s?(?P<degrees>{_PART})"
    rf"(?:(?:[°º:]\s?|\s)(?P<minutes>{_PART})(?:(?:['′’:]\s?|\s)(?P<seconds>{_PART}))?)?"
    r"[°º'′’\"″”]{0,2}[\s,]?(?P<after>[NSEW]?)"
)
_SPELT_OUT = re.compile(
    r"\d[°º:]|\d[ ,]?[NSEW]$|^[NSEW] ?\d|^[+-]?\d{1,3} \d\d?\b", re.MULTILINE | re.IGNORECASE
)


def read_degrees(table: Table, *, packed: bool) -> Floats:
    """Signed decimal degrees (rows, 2) from x and y, which hold a longitude and a latitude.

    They may be in degrees, minutes and seconds, with a hemisphere's letter in the cell or in the next column.
    NMEA packs degrees and minutes as ddmm.mmm, which is told by the number of digits beside such a letter.
    """
    columns = {axis: table.column(axis) for axis in "xy"}
    letters = {axis: _letters_beside(table, axis) for axis in "xy"}
    if not (
        packed or any(letters.values()) or any(_SPELT_OUT.search(table.columns[c]) for c in columns.values())
    ):
        return np.column_stack([table.numbers(column) for column in columns.values()])
    angles = {axis: _angles(table, axis, letters[axis]) for axis in "xy"}
    packed = packed or any(
        not own["minutes"] and len(re.split("[.,]", own["degrees"])[0]) > _DIGITS[axis]
        for axis in "xy"
        for own in filter(None, angles[axis])
    )
    points = np.full((len(table), 2), np.nan)
    for axis, values in zip("xy", points.T, strict=True):
        values[:] = [_value(own, axis, packed) if own else np.nan for own in angles[axis]]
        table.refuse(
            np.isinf(values), columns[axis], "has 60 or more minutes or seconds, or a fraction before them"
        )
    return points


def _letters_beside(table: Table, axis: str) -> list[str]:
    """The cells of the next column, if it holds only this axis's hemispheres."""
    column = table.column(axis) + 1
    cells = [cell.upper() for cell in table.cells(column)] if column < len(table.names) else []
    found = {cell for cell in set(cells) if not is_missing(cell)}
    return [cell * (cell in found) for cell in cells] if found and found <= set(_HEMISPHERES[axis]) else []


def _angles(table: Table, axis: str, letters: list[str]) -> list[dict[str, str] | None]:
    """Each row's parts, with its one sign or letter as "sign". None where the value is missing."""
    column, angles = table.column(axis), []
    wrong = np.zeros(len(table), bool)
    for row, cell in enumerate(table.cells(column)):
        found = _ANGLE.fullmatch(cell.upper().replace("\u2212", "-"))
        parts = found.groupdict("") if found else None
        if parts:
            signs = {parts["before"], parts["after"], letters[row] if letters else ""} - {"", "+"}
            if signs == {"-", _HEMISPHERES[axis][1]} and letters:  # signed, and its hemisphere named too
                signs = {"-"}
            wrong[row] = len(signs) > 1 or not signs <= {"-", *_HEMISPHERES[axis]}
            parts["sign"] = "".join(signs)
        else:
            wrong[row] = not is_missing(cell)
        angles.append(parts)
    name, example = (
        ("longitude", "11.3, 11°18'E or 01118.000E")
        if axis == "x"
        else ("latitude", "48.2, 48°12'N or 4812.000N")
    )
    table.refuse(wrong, column, f"is not a {name} such as {example}")
    return angles


def _value(parts: dict[str, str], axis: str, packed: bool) -> float:
    """The angle in degrees, or infinity if its parts do not go together."""
    degrees, minutes, seconds = (
        float(parts[name].replace(",", ".") or 0) for name in ("degrees", "minutes", "seconds")
    )
    if packed and not parts["minutes"]:
        degrees, minutes = divmod(degrees, 100)
    if (
        max(minutes, seconds) >= 60
        or (parts["minutes"] and degrees % 1)
        or (parts["seconds"] and minutes % 1)
    ):
        return np.inf
    return (degrees + minutes / 60 + seconds / 3600) * (
        -1 if parts["sign"] in ("-", _HEMISPHERES[axis][1]) else 1
    )
