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
#: What starts the names of the columns with the array's pose at a row's own firing.
_FIRING = "firing_"
FIRING_QUANTITIES = {
    _FIRING + name: own._replace(names=[_FIRING + (name if name not in _MATRIX else f"r_{name[1:]}")])
    for name, own in SITE_QUANTITIES.items()
    if name != "site"
}


def site_columns(sites: Sites, site: Ints, transmitter: Ints) -> dict[str, Values]:
    """The poses of rows at a `site`. Rotations are matrices, because angles would not keep every digit."""
    columns = {"site": site, **_pose_columns(sites, site)}
    if sites.firings is not None:
        firing = site * (len(sites.firings) // len(sites)) + transmitter
        own = _pose_columns(sites.firings, firing, turned=_MATRIX[0] in columns, lined="line" in columns)
        columns |= {_FIRING + name: values for name, values in own.items()}
    return columns


def _pose_columns(
    poses: Sites, rows: Ints, *, turned: bool = False, lined: bool = False
) -> dict[str, Values]:
    columns: dict[str, Values] = {"line": poses.lines} if lined or poses.lines.any() else {}
    columns |= zip(("x (m)", "y (m)", "z (m)"), poses.positions.T, strict=True)
    if turned or (poses.matrices != np.eye(3)).any():
        columns |= zip(_MATRIX, poses.matrices.reshape(-1, 9).T, strict=True)
    return {name: values[rows] for name, values in columns.items()}


def read_sites(table: Table, array: SensorArray, transmitter: Ints) -> tuple[Ints, Sites, Coordinates]:
    """Each row's site, the sites, and the table's coordinates. `transmitter` is each row's."""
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
            if len(array.transmitters) > 1:
                why += f". If the array moves between firings, give their poses as {_FIRING}x and so on"
            table.refuse(values != values[first][site], table.column(name), why)
    own, firings = {name: values[first] for name, values in pose.items()}, None
    if any(map(table.has, FIRING_QUANTITIES)):
        count = len(array.transmitters)
        firings = _firings(table, own, coordinates, site * count + transmitter, count)
    return site, _sites(table, own, firings), coordinates


def _firings(
    table: Table, sites: dict[str, Floats], coordinates: Coordinates, firing: Ints, count: int
) -> Sites:
    """The poses of `count` firings a site, from rows at a `firing`. What no row states is the site's."""
    stated = [name.removeprefix(_FIRING) for name in FIRING_QUANTITIES if table.has(name)]
    rows = {"line": _numbered(table.labels(_FIRING + "line"))[0]} if "line" in stated else {}
    if {"x", "y"} & set(stated):
        for axis in "xy":
            unit = table.unit(_FIRING + axis)
            if unit and LENGTH.sizes.get(unit) != LENGTH.sizes.get(coordinates.unit):
                place = table.where_in_header(table.column(_FIRING + axis))
                raise InputError(f"{place} must have the unit of {axis}, {coordinates.unit}")
        points = np.column_stack([table.numbers(table.column(_FIRING + axis)) for axis in "xy"])
        for axis, values in zip("xy", points.T, strict=True):
            table.refuse(~(abs(values) < _FARTHEST), table.column(_FIRING + axis), "is not a position")
        rows |= zip("xy", coordinates.to_metres(points).T, strict=True)
    rows |= _height_and_turns(table, coordinates, _FIRING)
    pose = {name: np.repeat(values, count) for name, values in sites.items()}
    if _MATRIX[0] in rows:
        pose |= zip(
            _MATRIX, np.repeat(_sites(table, sites).matrices.reshape(-1, 9), count, axis=0).T, strict=True
        )
    elif rows.keys() & _ANGLES and _MATRIX[0] in pose:
        raise InputError(
            f"{table.where_in_header()}: the sites' rotations are matrices, so the firings' must be too"
        )
    present, first = np.unique(firing, return_index=True)
    for name, values in rows.items():
        pose.setdefault(name, np.zeros(len(pose["x"])))[present] = values[first]
        why = "differs from that in an earlier row of the same site and transmitter"
        table.refuse(values != pose[name][firing], table.column(_FIRING + name), why)
    return _sites(table, pose)


def _sites(table: Table, pose: dict[str, Floats], firings: Sites | None = None) -> Sites:
    positions = np.column_stack([pose[name] for name in "xyz"])
    rotations: Rotation | Floats | None = None
    if _MATRIX[0] in pose:
        rotations = np.column_stack([pose[name] for name in _MATRIX]).reshape(-1, 3, 3)
    elif pose.keys() & _ANGLES:
        angles = [pose.get(name, np.zeros(len(positions))) for name in _ANGLES]
        rotations = Rotation.from_euler("ZYX", np.column_stack(angles))
    try:
        return Sites(positions, rotations, pose["line"], firings)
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
    if coordinates.unit == "degrees" and coordinates.evidence:
        raise InputError(
            f"{table.where_in_header(table.column('x'))}: x and y may be longitude and latitude, because "
            f"{coordinates.evidence}. Say so with {option('units', 'deg', 'x')}, or if they are lengths give "
            f"{option('units', 'm', 'x')}"
        )
    pose = dict(zip("xy", coordinates.to_metres(points).T, strict=True))
    pose["z"] = np.full(len(table), array.height)
    pose["line"] = _numbered(table.labels("line"))[0] if table.has("line") else np.zeros(len(table))
    pose |= _height_and_turns(table, coordinates)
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


def _height_and_turns(table: Table, coordinates: Coordinates, prefix: str = "") -> dict[str, Floats]:
    """Each row's z and whatever tells its rotation, from the columns whose names start with `prefix`."""
    stated = [name for name in ("z", *_ANGLES, *_MATRIX) if table.has(prefix + name)]
    turns = _MATRIX if set(stated) & set(_MATRIX) else [name for name in stated if name != "z"]
    pose = {}
    for name in ["z"] * ("z" in stated) + turns:
        pose[name] = values = table.values(prefix + name, complete=True)
        table.refuse(abs(values) > _FARTHEST, table.column(prefix + name), "is too large")
        if name in ("z", *_ANGLES) and not table.unit(prefix + name):
            _refuse_open_unit(table, prefix + name, values, coordinates)
    return pose


def _refuse_open_unit(table: Table, name: str, values: Floats, coordinates: Coordinates) -> None:
    """Degrees pass for radians, and a z in feet for one in metres, so these must state their unit."""
    is_height = name.endswith("z")
    if is_height and coordinates.unit in ("m", "degrees"):
        return
    units = ("m", coordinates.unit) if is_height else ANGLE.usual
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
