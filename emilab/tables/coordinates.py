"""A table's own coordinates, and their conversion to metres and back."""

import re
from dataclasses import dataclass

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import InputError, warn
from emilab.tables.degrees import read_degrees
from emilab.tables.header import Quantity, shown
from emilab.tables.options import option
from emilab.tables.table import Table
from emilab.tables.units import FOOT, GRID, LENGTH, PACKED_DEGREES, POSITION, US_SURVEY_FOOT

_GEOGRAPHIC = {"x": "longitude|lon|long|lng", "y": "latitude|lat"}
_WGS84_RADIUS, _WGS84_ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3
#: A receiver with no fix writes 0, 0. That is no place of a survey that lies wholly beyond its own width
#: from there, and beyond a kilometre or so.
_FAR_DEGREES, _FAR_LENGTH = 0.01, 1000.0
_UNIT_NAMES = {LENGTH.sizes[name]: name for name in LENGTH.usual}
_FEET = re.compile(r"(?<![a-z])(?:(?:us|i)?ft(?:us)?|feet|foot)(?![a-z])", re.IGNORECASE)
_A_LENGTH = re.compile(r"\b\d+(?:[.,]\d+)?[ -]?(?:ft|feet|foot|m|metres?|meters?)\b", re.IGNORECASE)
_METRES = re.compile(r"\b(?:m|metres?|meters?)\b", re.IGNORECASE)
#: A clause such as the second of "x and y in feet, elevation in metres".
_ABOUT_HEIGHTS = re.compile(
    r"(?:^\W*|[,;.]\s+)(?:elevation|height|altitude|depth|vertical)s?"
    r"(?: units?| are| is)?\W+(?:in )?\w+\W*$",
    re.IGNORECASE,
)
_ABOUT_COORDINATES = re.compile(
    r"coord|easting|northing|state ?plane|projection|\b(?:crs|x|xy|nad ?\d+|positions?)\b"
    r"|^\W*(?:(?:all|map|linear|distance|horizontal) )?units?\b",
    re.IGNORECASE,
)


def _on_any_grid(names: str) -> str:
    return rf"(?:{GRID}_?){{0,3}}(?:{names})(?:_?{GRID}){{0,3}}"


#: A projected coordinate is preferred to a geographic one.
XY = {
    axis: Quantity([_on_any_grid(names) for names in (usual, other, _GEOGRAPHIC[axis], letter)], POSITION)
    for axis, usual, other, letter in (
        ("x", "x|eastings?|east", "rechtswert|ostwert|ost|este?", "m?e"),
        ("y", "y|northings?|north", "hochwert|nordwert|nord|norte", "m?n"),
    )
}


@dataclass(frozen=True)
class Coordinates:
    """A file's x and y: `scale` is metres per unit along each, and `origin` is the point at (0, 0) m.

    `evidence` says why they were taken to be in `unit`, if the header does not state it.
    """

    unit: str = "m"
    scale: tuple[float, float] = (1.0, 1.0)
    origin: tuple[float, float] = (0.0, 0.0)
    evidence: str = ""

    def to_metres(self, points: Floats) -> Floats:
        """Points (n, 2) of the file, in metres."""
        offsets = points - self.origin
        if self.unit == "degrees":
            offsets[:, 0] -= 360 * np.round(offsets[:, 0] / 360)
        return offsets * self.scale

    def to_file(self, points: Floats) -> Floats:
        """Points (n, 2) in metres, as the file would write them."""
        result = points / self.scale + self.origin
        if self.unit == "degrees" and self.origin[0] <= 180:
            result[:, 0] -= 360 * np.round(result[:, 0] / 360)
        return result


def read_points(table: Table) -> Floats:
    """A table's x and y (rows, 2), in its own unit or in decimal degrees. NaN where there is no fix."""
    axes = [axis for axis in "xy" if axis in table.given_units] or ["x", "y"]
    units = {unit for axis in axes if (unit := _stated_unit(table, axis))}
    if geographic := bool(units) and units.isdisjoint(LENGTH.sizes):
        points = read_degrees(table, packed=not units.isdisjoint(PACKED_DEGREES))
    else:
        try:
            points = np.column_stack([table.numbers(table.column(axis)) for axis in "xy"])
        except InputError as error:
            if not re.search(r"\d(?:°|\s?[NSEW]['\"]).* is not a finite number", str(error)):
                raise
            raise InputError(
                f"{error}. If x and y are longitude and latitude, give {option('units', 'deg', 'x')}"
            ) from None
    at_zero = (points == 0).all(axis=1)
    fixes = points[~at_zero & np.isfinite(points).all(axis=1)]
    if at_zero.any() and len(fixes):
        is_globe = geographic or (not units and _look_like_degrees(fixes))
        low, high = np.quantile(fixes, [0.05, 0.95], axis=0, method="nearest")
        far = max(_FAR_DEGREES if is_globe else _FAR_LENGTH, np.hypot(*(high - low)))
        if np.hypot(*fixes.T).min() > far:
            points[at_zero] = np.nan
    return points


def coordinates_of(table: Table, points: Floats) -> Coordinates:
    """What a table's x and y hold, going by their units, their names, its comments and `points` (rows, 2)."""
    axes = [axis for axis in "xy" if axis in table.given_units] or ["x", "y"]
    units = [unit for axis in axes if (unit := _stated_unit(table, axis))]
    if len({POSITION.sizes[unit] for unit in units}) > 1:
        raise InputError(
            f"{table.where_in_header(table.column('y'))}: x and y are in different units, "
            f"{' and '.join(units)}; if that is wrong, give both one as in {option('units', 'm', 'x')}"
        )
    if units:
        size, evidence = LENGTH.sizes.get(units[0]), ""
    elif _look_like_degrees(points):
        size, evidence = None, "they move by less than 0.001 a row"
    else:
        size, evidence = _unit_in_comments(table)
    if size is not None:
        return Coordinates(_UNIT_NAMES[size], (size, size), evidence=evidence)

    for axis, values, most in zip("xy", points.T, (360, 90), strict=True):
        table.refuse(
            abs(values) > most,
            table.column(axis),
            f"is not a {_GEOGRAPHIC[axis].split('|')[0]} in decimal degrees. If x and y are lengths, "
            f"state their unit, as in {option('units', 'm', 'x')}. For NMEA's degrees and minutes, give "
            f"{option('units', 'ddmm', 'x')}",
        )
    longitude, latitude = np.nanquantile(points, 0.5, axis=0, method="lower").tolist()
    # Radii of curvature of the ellipsoid, along the parallel and along the meridian.
    w = np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2)
    east = _WGS84_RADIUS * np.cos(np.radians(latitude)) / w
    north = _WGS84_RADIUS * (1 - _WGS84_ECCENTRICITY_SQUARED) / w**3
    scale = float(np.radians(east)), float(np.radians(north))
    return Coordinates("degrees", scale, (longitude, latitude), evidence)


def _stated_unit(table: Table, axis: str) -> str:
    is_geographic = re.fullmatch(_on_any_grid(_GEOGRAPHIC[axis]), table.header.keys[table.column(axis)])
    return table.unit(axis) or ("deg" if is_geographic else "")


def _unit_in_comments(table: Table) -> tuple[float, str]:
    """Metres per unit, and the evidence: feet if a line above the rows says so of the coordinates."""
    doubt = None
    for number, line in enumerate(table.preamble, 1):
        words = _ABOUT_HEIGHTS.sub("", _A_LENGTH.sub("", line[:500]))
        if not _FEET.search(words) or number == table.header.line:
            continue
        if _ABOUT_COORDINATES.search(words) and not _METRES.search(words):
            is_us = re.search(r"(?<![a-z])(?:u\.?s\.?|usft|ftus|survey f)", words, re.IGNORECASE)
            return US_SURVEY_FOOT if is_us else FOOT, f"line {number} says so"
        doubt = doubt or number
    if doubt:
        warn(
            f"{table.path}, line {doubt}: {shown(table.preamble[doubt - 1])} speaks of feet, but x and y "
            f"are read as metres; state their unit with {option('units', 'ft', 'x')} or "
            f"{option('units', 'm', 'x')}"
        )
    return 1.0, ""


def _look_like_degrees(points: Floats) -> bool:
    """Whether the points lie on the globe and, if they were metres, would move under a millimetre a row."""
    steps = np.hypot(*np.diff(points[np.isfinite(points).all(axis=1)], axis=0).T)
    steps = steps[steps > 0]
    return bool(steps.size and np.quantile(steps, 0.9) < 1e-3 and np.nanmedian(np.abs(points[:, 0])) <= 360)
