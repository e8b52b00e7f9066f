"""The columns of a survey table that hold time, height and attitude."""

import re

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import InputError, warn
from emilab.sensors.array import SensorArray
from emilab.survey.data_columns import dummies_in
from emilab.survey.logged import ANGLES
from emilab.tables.coordinates import Coordinates
from emilab.tables.header import Quantity
from emilab.tables.options import option
from emilab.tables.table import Table
from emilab.tables.units import ANGLE, LENGTH, TIME, key

_OF = "(?:(?:sensor|array|coil|cart|imu|gps|gnss|true)_?)?"
_COMPASS = re.compile(
    r"compass|bearing|azimuth|north|clockwise(?<!anticlockwise)(?<!counterclockwise)|(?<![a-z])cw"
)
LOG_QUANTITIES = {
    "time": Quantity(
        ["time", "(?:gps|gnss|utc|elapsed|date)_?time|time_?(?:stamp|utc|gps)|utc|seconds", "t"], TIME
    ),
    "height": Quantity(["(?:(?:sensor|array|coil|cart)_?)?height(?:_?agl|_above_ground)?|agl"], LENGTH),
    "heading": Quantity(
        [
            f"{_OF}(?:heading|yaw)",
            f"{_OF}(?:(?:compass_?)?(?:bearing|azimuth|heading)|compass|heading_?compass)",
        ],
        ANGLE,
    ),
    "pitch": Quantity([f"{_OF}pitch"], ANGLE),
    "roll": Quantity([f"{_OF}roll"], ANGLE),
}
#: An array is not carried higher than this above its usual height, m. A greater "height" is an elevation.
_HIGHEST = 3.0
#: No array on the ground tilts by this many radians, so a greater tilt is in degrees.
_STEEPEST = 0.8
_CLOCK = re.compile(r"(?<![\d:])(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_HALF_DAY = 43_200.0


def read_log(
    table: Table, array: SensorArray, coordinates: Coordinates
) -> tuple[dict[str, Floats], list[int], list[str]]:
    """Each usable quantity (rows,) in SI units, their columns, and notes. A doubtful one gets a warning."""
    log, columns, notes = {}, [], []
    for column in table.header.candidates["time"]:
        if (times := _times(table, column)) is not None:
            log["time"], columns = times, [column]
            break
    units: dict[str, str] = {}
    for name in filter(table.has, ("height", *ANGLES)):
        column = table.column(name)
        values = table.numbers(column)
        values[dummies_in(values)] = np.nan
        if np.isnan(values).all():
            continue
        unit = _unit(table, name)
        if not unit and values[np.isfinite(values)].any():
            unit = _likely_unit(name, values, coordinates, units.get("heading", ""))
            if not unit:
                choices = ("m", coordinates.unit) if name == "height" else ANGLE.usual
                warn(
                    f"{table.where_in_header(column)} has no unit, and is not used. State it in the header, "
                    f"or with {' or '.join(option('units', own, name) for own in choices)}"
                )
                continue
            notes += [f"The column {table.names[column]} states no unit, and is read in {unit}."] * (
                unit != "m"
            )
        values *= (LENGTH if name == "height" else ANGLE).sizes.get(unit, 1.0)
        if name == "height" and not 0 < np.nanmedian(values) < array.height + _HIGHEST:
            warn(
                f"{table.where_in_header(column)} is not used: at {np.nanmedian(values):.4g} m it cannot be "
                "the array's height above the ground"
            )
            continue
        if name in ("pitch", "roll"):
            values = (values + np.pi) % (2 * np.pi) - np.pi
        log[name], units[name] = values, unit
        columns.append(column)
    return log, columns, notes


def has_bearings(table: Table) -> bool:
    """Whether the header calls the headings compass bearings."""
    if not table.has("heading"):
        return False
    column = table.column("heading")
    return bool(_COMPASS.search(f"{table.names[column]} {table.stated_units[column]}".lower()))


def _unit(table: Table, name: str) -> str:
    if name == "heading" and name not in table.given_units and has_bearings(table):
        words = key(table.stated_unit(table.column(name), ANGLE)).split("_")
        return next((word for word in words if word in ANGLE.sizes), "deg")
    return table.unit(name)


def _likely_unit(name: str, values: Floats, coordinates: Coordinates, of_heading: str) -> str:
    """The unit that the values leave no doubt of, or "". Headings are later checked against the track."""
    if name == "height":
        return "m" if coordinates.unit in ("m", "degrees") else ""
    if name == "heading":
        return "deg" if np.nanmax(abs(values)) > 2.1 * np.pi else "rad"
    return "deg" if np.nanquantile(abs(values), 0.95) > _STEEPEST else of_heading


def _times(table: Table, column: int) -> Floats | None:
    """A column in seconds, from numbers or from a clock's readings. None if it holds neither."""
    cells = table.cells(column)
    if ":" in table.columns[column]:
        times = np.full(len(cells), np.nan)
        for row, found in enumerate(map(_CLOCK.search, cells)):
            if found:
                times[row] = (
                    3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3].replace(",", "."))
                )
        known = np.isfinite(times)
        times[known] = np.unwrap(times[known], period=_HALF_DAY)
        return times if known.any() else None
    try:
        times = table.numbers(column)
        unit = table.unit("time") if "time" in table.given_units else key(table.stated_unit(column, TIME))
    except InputError as error:
        # A column of words is no clock, but one of numbers was meant to be.
        if sum(cell[:1].isdigit() for cell in cells) > len(cells) / 2:
            warn(f"{error}. The column is not used")
        return None
    times[dummies_in(times)] = np.nan
    # NMEA's hhmmss leaps by 40 at each minute.
    if (times[np.isfinite(times)] % 100 < 60).all() and (abs(np.diff(times) - 41) < 1.5).any():
        times = times // 10_000 * 3600 + times // 100 % 100 * 60 + times % 100
    return times * TIME.sizes.get(unit, 1.0) if np.isfinite(times).any() else None
