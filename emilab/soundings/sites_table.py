"""The columns of a long table that tell where the array stood."""

import re

import numpy as np
from scipy.spatial.transform import Rotation

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError, warn
from emilab.sensors.array import SensorArray
from emilab.soundings.sites import Sites
from emilab.tables.coordinates import XY, Coordinates, coordinates_of, read_points
from emilab.tables.header import Quantity
from emilab.tables.options import option
from emilab.tables.table import Table
from emilab.tables.units import ANGLE, LENGTH

LINE = Quantity(
    [
        rf"{name}(?:_?(?:id|name|no|nr|num|number))?"
        for name in ("line", "survey_line", "transect", "profile", "track", "pass")
    ],
    is_label=True,
)
_ANGLES = ("heading", "pitch", "roll")
_MATRIX = [f"r{row}{column}" for row in "123" for column in "123"]
_FARTHEST = 1e9
_HIGHEST = 20.0
#: What may follow the name of something that is numbered.
INDEX = "(?:_?(?:id|no|nr|num|number|index))?"
_UNREAD_POSE = re.compile(r"(?:azimuth|bearing|compass|course|tilt|dip|elevation|elev|altitude|alt)(?:_.*)?")
SITE_QUANTITIES = {
    "site": Quantity([name + INDEX for name in ("site", "station", "sounding")], is_label=True),
    "line": LINE,
    **XY,
    "z": Quantity(["z", "height"], LENGTH),
    "heading": Quantity(["heading", "yaw"], ANGLE),
    "pitch": Quantity(["pitch"], ANGLE),
    "roll": Quantity(["roll"], ANGLE),
    **{name: Quantity([f"r_{name[1:]}"]) for name in _MATRIX},
}


def site_columns(sites: Sites) -> dict[str, Values]:
    """A row for each site. Rotations are matrices, because angles would not keep every digit."""
    columns: dict[str, Values] = {"site": np.arange(len(sites))}
    if sites.lines.any():
        columns["line"] = sites.lines
    columns |= zip(("x (m)", "y (m)", "z (m)"), sites.positions.T, strict=True)
    if (sites.matrices != np.eye(3)).any():
        columns |= zip(_MATRIX, sites.matrices.reshape(-1, 9).T, strict=True)
    return columns


def read_sites(table: Table, array: SensorArray) -> tuple[Ints, Sites, Coordinates]:
    """Each row's site, the sites, and the table's coordinates."""
    pose, coordinates = _poses(table, array)
    rows = np.column_stack(list(pose.values()))
    if table.has("site"):
        site = _numbered(table.labels("site"))[1]
    else:
        site = _by_appearance(np.unique(rows + 0.0, axis=0, return_inverse=True)[1].ravel())
    first = np.unique(site, return_index=True)[1]
    for name, values in pose.items():
        if table.has(name):
            why = "differs from that in an earlier row of the same site"
            table.refuse(values != values[first][site], table.column(name), why)
    positions = np.column_stack([pose[name][first] for name in "xyz"])
    rotations: Rotation | Floats | None = None
    if _MATRIX[0] in pose:
        rotations = np.column_stack([pose[name][first] for name in _MATRIX]).reshape(-1, 3, 3)
    elif pose.keys() & _ANGLES:
        angles = [pose[name][first] if name in pose else np.zeros(len(first)) for name in _ANGLES]
        rotations = Rotation.from_euler("ZYX", np.column_stack(angles))
    try:
        return site, Sites(positions, rotations, pose["line"][first]), coordinates
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def _poses(table: Table, array: SensorArray) -> tuple[dict[str, Floats], Coordinates]:
    """Each row's position, line and whatever tells its rotation, in SI units."""
    points, coordinates = np.zeros((len(table), 2)), Coordinates()
    if table.has("x") or table.has("y"):
        points = read_points(table)
        for axis, values in zip("xy", points.T, strict=True):
            table.refuse(~(abs(values) < _FARTHEST), table.column(axis), "is not a position")
        coordinates = coordinates_of(table, points)
    if coordinates.unit == "degrees":
        raise InputError(
            f"{table.where_in_header(table.column('x'))}: x and y are longitude and latitude, and a "
            f"sounding's sites need lengths. Project them, or if they are lengths give "
            f"{option('units', 'm', 'x')}"
        )
    pose = dict(zip("xy", coordinates.to_metres(points).T, strict=True))
    pose["z"] = np.full(len(table), array.height)
    pose["line"] = _numbered(table.labels("line"))[0] if table.has("line") else np.zeros(len(table))
    turns = _MATRIX if any(map(table.has, _MATRIX)) else list(filter(table.has, _ANGLES))
    for name in ["z"] * table.has("z") + turns:
        pose[name] = table.values(name, complete=True)
        table.refuse(abs(pose[name]) > _FARTHEST, table.column(name), "is too large")
        if name in ("z", *_ANGLES) and not table.unit(name):
            _refuse_open_unit(table, name, pose[name], coordinates)
    if pose["z"].min() > _HIGHEST:
        warn(
            f"{table.where(0, table.column('z'))}: z is the array's height above the ground, not an elevation"
        )
    unread = [c for c, name in enumerate(table.header.keys) if _UNREAD_POSE.fullmatch(name)]
    for column in sorted(set(unread).difference(*table.header.candidates.values()))[:1]:
        warn(
            f"{table.where_in_header(column)} is not read. A pose is z above the ground, a heading from +x "
            "towards +y, pitch and roll"
        )
    return pose, coordinates


def _refuse_open_unit(table: Table, name: str, values: Floats, coordinates: Coordinates) -> None:
    """Degrees pass for radians, and a z in feet for one in metres, so these must state their unit."""
    if name == "z" and coordinates.unit == "m":
        return
    units = ("m", coordinates.unit) if name == "z" else ANGLE.usual
    choices = " or ".join(option("units", unit, name) for unit in units)
    table.refuse(values != 0, table.column(name), f"has no unit; state it in the header, or with {choices}")


def _numbered(labels: list[str]) -> tuple[Floats, Ints]:
    """A number for each label, and its rank: whole numbers stay, and others count as they first appear."""
    distinct = list(dict.fromkeys(labels))
    if all(re.fullmatch(r"-?\d{1,15}(?:[.,]0+)?", label) for label in distinct):
        number = {label: float(label.replace(",", ".")) for label in distinct}
    else:
        number = {label: float(count) for count, label in enumerate(distinct)}
    numbers = np.array([number[label] for label in labels])
    return numbers, np.unique(numbers, return_inverse=True)[1]


def _by_appearance(groups: Ints) -> Ints:
    """Group indices (rows,), renumbered in the order in which the groups first appear."""
    return np.argsort(np.argsort(np.unique(groups, return_index=True)[1]))[groups]
