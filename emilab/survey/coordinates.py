"""A survey file's own coordinates, and their conversion to metres and back."""

from dataclasses import dataclass

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.storage.table import Table, key

_LONGITUDE = ["longitude", "lon", "long", "lng"]
_LATITUDE = ["latitude", "lat"]
_METRES = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["ft", "feet", "foot", "ift"], 0.3048),
    **dict.fromkeys(["usft", "ftus", "us_ft", "ft_us", "us_survey_feet", "us_survey_foot"], 1200 / 3937),
    "km": 1000.0,
    "cm": 0.01,
    "mm": 0.001,
}
_DEGREES = ["deg", "degree", "degrees", "dd"]
_WGS84_RADIUS, _WGS84_ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3


def _spellings(names: list[str]) -> list[str]:
    forms = ["{}", "utm_{}", "utm{}", "{}_utm", "gps_{}", "pos_{}", "{}_pos", "{}_coord", "local_{}"]
    units = ["", *(f"_{unit}" for unit in [*_METRES, *_DEGREES])]
    return [form.format(name) + unit for name in names for form in forms for unit in units]


_GEOGRAPHIC = _spellings(_LONGITUDE), _spellings(_LATITUDE)
#: The header's spellings of each coordinate, the preferred one first.
X_NAMES = _spellings(["x", "easting", "eastings", "east"]) + _GEOGRAPHIC[0] + ["utm_e", "e"]
Y_NAMES = _spellings(["y", "northing", "northings", "north"]) + _GEOGRAPHIC[1] + ["utm_n", "n"]


@dataclass(frozen=True)
class Coordinates:
    """A file's x and y: `scale` is metres per unit along each, and `origin` is the point at (0, 0) m."""

    unit: str = "m"
    scale: tuple[float, float] = (1.0, 1.0)
    origin: tuple[float, float] = (0.0, 0.0)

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


def coordinates_of(table: Table, columns: list[int], points: Floats) -> Coordinates:
    """What the x and y `columns` of a table hold, going by their names, units and values (rows, 2)."""
    units = [_unit(table, column, names) for column, names in zip(columns, _GEOGRAPHIC, strict=True)]
    stated = {unit for unit in units if unit}
    if len({_METRES.get(unit) for unit in stated}) > 1:
        names = " and ".join(repr(table.names[column]) for column in columns)
        raise InputError(f"{table.path}: the columns {names} are in different units, {' and '.join(units)}")
    unit = min(stated) if stated else "degrees" if _look_like_degrees(points) else "m"
    if unit != "degrees":
        return Coordinates("m" if _METRES[unit] == 1 else unit, (_METRES[unit], _METRES[unit]))
    for row, axis in np.argwhere(np.abs(points) > (360, 90))[:1]:
        raise InputError(
            f"{table.where(row, columns[axis])}: {points[row, axis]} is not a "
            f"{('longitude', 'latitude')[axis]} in decimal degrees"
        )
    longitude, latitude = np.nanquantile(points, 0.5, axis=0, method="lower").tolist()
    # Radii of curvature of the ellipsoid, along the parallel and along the meridian.
    w = np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2)
    east = _WGS84_RADIUS * np.cos(np.radians(latitude)) / w
    north = _WGS84_RADIUS * (1 - _WGS84_ECCENTRICITY_SQUARED) / w**3
    return Coordinates("degrees", (float(np.radians(east)), float(np.radians(north))), (longitude, latitude))


def _unit(table: Table, column: int, geographic: list[str]) -> str:
    """A key of `_METRES`, or "degrees"; empty where the header does not say."""
    name, written = table.keys[column], key(table.units[column])
    if name in geographic or "°" in table.units[column]:
        return "degrees"
    for unit in sorted([*_METRES, *_DEGREES], key=len, reverse=True):
        if f"_{written}".endswith(f"_{unit}") or name.endswith(f"_{unit}"):
            return "degrees" if unit in _DEGREES else unit
    if written and not written.startswith(("utm", "wgs", "nad", "epsg", "etrs", "local")):
        raise InputError(
            f"{table.path}: the column {table.names[column]!r} is in {table.units[column]!r}; "
            "use m, cm, mm, km, ft, usft or deg"
        )
    return ""


def _look_like_degrees(points: Floats) -> bool:
    """Whether the points lie on the globe and, if they were metres, would move under a millimetre a row."""
    steps = np.hypot(*np.diff(points[np.isfinite(points).all(axis=1)], axis=0).T)
    steps = steps[steps > 0]
    return bool(steps.size and np.quantile(steps, 0.9) < 1e-3 and np.nanmedian(np.abs(points[:, 0])) <= 360)
