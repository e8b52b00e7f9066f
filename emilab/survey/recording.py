"""A survey table as it was recorded: positions, line labels and gate values."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray
from emilab.sensors.sampling import TimeGates
from emilab.soundings.sites_table import LINE
from emilab.storage.atomic import PathLike
from emilab.tables.coordinates import XY, Coordinates, coordinates_of, read_points
from emilab.tables.header import Layout, Quantity
from emilab.tables.options import TableOptions, option
from emilab.tables.reader import read_table
from emilab.tables.table import Table
from emilab.tables.units import VOLTAGE, unit_key

#: The words that tell each part of complex data in a column's name.
_PARTS = {
    "in_phase": {"i", "ip", "re", "real", "inphase", "phase"},
    "quadrature": {"q", "qp", "im", "imag", "imaginary", "quad", "quadrature"},
}
_NUMBER = r"\d+(?:\.\d+)?"
_USUAL_NAME = re.compile(r"(ch|chan|channel|gate|g)_#")
_GATE_WORDS = {"g", "gate", "t", "f", "freq", "frequency"}
#: What loggers and gridding programs write for no value.
_DUMMIES = [-999.25, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0]
#: These may as well be readings, and are dummies only where no other value of the column comes near.
_DOUBTFUL_DUMMIES = [
    *(nines - 10.0**-places for nines in (1e3, 1e4, 1e5, 1e6, 1e7, 1e8) for places in range(5)),
    *(32767, 32768, 65535, 2**31 - 1, 2**31),
]


@dataclass(frozen=True, repr=False)
class Recording:
    """The rows of a survey table that have a position and a value, in the order of the file.

    `points` (rows, 2) are in metres, `values` (rows, channels, gates) in the file's unit, with NaN
    where one is missing, and `lines` (rows,) are labels.
    """

    points: Floats
    values: Values
    lines: Values
    coordinates: Coordinates
    notes: list[str]


def read_recording(path: PathLike, array: SensorArray, **options: Unpack[TableOptions]) -> Recording:
    """Read a table with x, y, an optional line label, and one column for each channel and gate.

    Complex data take two columns each, in-phase and quadrature.
    """
    parts = ["data"] if isinstance(array.sampling, TimeGates) else list(_PARTS)
    layout = Layout({**XY, "line": LINE, **dict.fromkeys(parts, Quantity())}, ["x", "y"])
    table = read_table(path, layout, options)
    shape = array.channels, len(array.sampling)
    known = [table.column(name) for name in ("x", "y", "line") if table.has(name)]
    columns = [column for part in parts for column in _data_columns(table, part, known, *shape)]

    cells = np.column_stack([read_points(table), *map(table.numbers, columns)])
    dummies = np.column_stack([_dummies(column) for column in cells.T])
    cells[dummies] = np.nan
    points = cells[:, :2]
    values = (cells[:, 2:] * _to_one_unit(table, columns)).reshape(len(table), len(parts), *shape)
    data = values[:, 0] if len(parts) == 1 else values[:, 0] + 1j * values[:, 1]
    usable = np.isfinite(points).all(axis=1) & np.isfinite(data).any(axis=(1, 2))
    if not usable.any():
        raise InputError(f"{path} has no row with both a position and a value")
    coordinates = coordinates_of(table, points)

    notes = [f"The data are the columns {_listed(table, columns)}, in that order."]
    if unused := table.others(known + columns):
        notes.append(f"Columns not used: {_listed(table, unused)}.")
    if coordinates.unit != "m":
        unit = "degrees of longitude and latitude" if coordinates.unit == "degrees" else coordinates.unit
        reason = f", because {coordinates.evidence}" * bool(coordinates.evidence)
        notes.append(
            f"The columns {_listed(table, known[:2])} are read as {unit}{reason}. "
            "So are the targets' x and y; depths, uncertainties and pictures are in metres."
        )
    if dummies.any():
        notes.append(f"Cells with a dummy value such as -9999, taken as missing: {dummies.sum():,}.")
    if not usable.all():
        first = table.line_numbers[int(np.argmin(usable))]
        notes.append(
            f"Rows skipped for want of a position or any value: {(~usable).sum():,}, from line {first}."
        )
    if missing := np.isnan(data[usable]).sum():
        notes.append(f"Missing values, left out of the fits: {missing:,}.")
    labels = [label[:100] for label in (table.labels("line") if table.has("line") else table.sections)]
    return Recording(
        coordinates.to_metres(points[usable]), data[usable], np.array(labels)[usable], coordinates, notes
    )


def _dummies(values: Floats) -> Values:
    """Which of a column's `values` (rows,) stand for no value."""
    sizes = np.abs(values)
    certain = np.isin(values, _DUMMIES) | (sizes >= 1e30)
    doubtful = np.isin(np.minimum(sizes, 1e30).round(6), np.round(_DOUBTFUL_DUMMIES, 6)) & ~certain
    others = values[np.isfinite(values) & ~certain & ~doubtful]
    for value in np.unique(values[doubtful]):
        # The strongest reading of an anomaly has neighbours nearly as strong.
        if others.size and np.abs(others - value).min() > 0.5 * abs(value):
            certain |= values == value
    return certain


def _data_columns(table: Table, part: str, known: list[int], channels: int, gates: int) -> list[int]:
    """The columns of one part of the data, channel-major: those whose names differ only in their numbers."""
    keys, count = table.header.keys, channels * gates
    needs = (
        f"{table.where_in_header()}: the array has {channels} x {gates} (channels x gates) data at each "
        f"position, so it needs {count} "
    )
    if chosen := table.header.candidates[part]:
        if len(set(chosen)) != count or len(chosen) != count:
            raise InputError(f"{needs}different columns for {part}, not {_listed(table, chosen)}")
        is_pattern = "*" in "".join(table.header.chosen[part]) and len(_families(table, chosen)) == 1
        return sorted(chosen, key=lambda column: _order(keys[column])) if is_pattern else chosen

    columns = [c for c in table.others(known) if part not in _PARTS or _PARTS[part] & set(keys[c].split("_"))]
    families = _families(table, columns)
    fitting = {name: family for name, family in families.items() if len(family) == count}
    usual = {name: family for name, family in families.items() if _USUAL_NAME.fullmatch(name)}
    if usual.keys() & fitting.keys():
        fitting = {name: fitting[name] for name in usual if name in fitting}
    if len(fitting) > 1:
        first, second, *_ = fitting.values()
        raise InputError(
            f"{table.where_in_header()}: the data could be {_listed(table, first)} or "
            f"{_listed(table, second)}; choose as in {_choice(table, part, first)}"
        )
    if fitting:
        family = fitting.popitem()[1]
        if len({_order(keys[column]) for column in family}) < count:
            raise InputError(
                f"{table.where_in_header()}: two data columns have the same name, among "
                f"{_listed(table, family)}; give their numbers in order, as in "
                f"{option('columns', '4,5,6', part)}"
            )
        return sorted(family, key=lambda column: _order(keys[column]))
    numbered = all(re.search(_NUMBER, keys[column]) for column in columns)
    if len(columns) == count and numbered and (not usual or count > 4):
        return columns
    found = max((usual or families).values(), key=len, default=[])
    name = {"data": "Ch", "in_phase": "I", "quadrature": "Q"}[part]
    raise InputError(
        f"{needs}numbered columns, such as {name}1 to {name}{count}; the table has "
        + (f"{len(found)}: {_listed(table, found)}" if found else "none")
        + f". Name them in order with {option('columns', 'NAME,NAME,...', part)}"
    )


def _families(table: Table, columns: list[int]) -> dict[str, list[int]]:
    families = defaultdict(list)
    for column in columns:
        families[re.sub(r"_[munμ]?v$", "", re.sub(_NUMBER, "#", table.header.keys[column]))].append(column)
    return families


def _order(name: str) -> tuple[float, ...]:
    """The numbers in a column's name, with that of the gate last."""
    found = re.findall(rf"([^\W\d_]*)_?({_NUMBER})", name)
    return tuple(float(number) for _, number in sorted(found, key=lambda item: item[0] in _GATE_WORDS))


def _choice(table: Table, part: str, family: list[int]) -> str:
    """The option that chooses a family of columns."""
    names = [table.names[c] for c in sorted(family, key=lambda column: _order(table.header.keys[column]))]
    return option("columns", ",".join(names) if len(names) <= 8 else re.sub(_NUMBER, "*", names[0]), part)


def _to_one_unit(table: Table, columns: list[int]) -> Floats:
    """The factors that bring data in several multiples of the volt to that of the first column."""
    sizes = np.array([VOLTAGE.sizes.get(unit_key(table.stated_unit(c, VOLTAGE)), np.nan) for c in columns])
    stated = sizes[~np.isnan(sizes)]
    return np.nan_to_num(sizes / stated[0], nan=1.0) if stated.size else np.ones(len(columns))


def _listed(table: Table, columns: list[int]) -> str:
    names = [table.names[column][:40] for column in columns]
    return ", ".join(names if len(names) <= 8 else [*names[:4], "...", names[-1]])
