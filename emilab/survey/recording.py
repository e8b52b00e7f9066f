"""A survey table as it was recorded: positions, line labels and gate values."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.storage.atomic import PathLike
from emilab.storage.table import Table, read_table
from emilab.survey.coordinates import X_NAMES, Y_NAMES, Coordinates, coordinates_of

_LINE_NAMES = [
    name + suffix
    for name in ("line", "survey_line", "transect", "profile", "track", "pass")
    for suffix in ("", "_id", "id", "_name", "name", "_no", "_nr", "_num", "_number")
]
_NUMBER = r"\d+(?:\.\d+)?"
_VALUE_PATTERN = re.compile(r"(ch|chan|channel|gate|g)_#(_m?v)?")
_GATE_WORDS = {"g", "gate", "t", "f", "freq", "frequency"}
_IN_PHASE = {"i", "ip", "re", "real", "inphase", "phase"}
_QUADRATURE = {"q", "qp", "im", "imag", "quad", "quadrature"}
#: What loggers and gridding programs write for no value.
_DUMMIES = [-999.25, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0]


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


def read_recording(path: PathLike, channels: int, gates: int, *, is_complex: bool = False) -> Recording:
    """Read a table with x, y, an optional line label, and one column for each channel and gate.

    Complex data take two columns each, in-phase and quadrature.
    """
    table = read_table(
        path, {"x (or easting, or longitude)": X_NAMES, "y (or northing, or latitude)": Y_NAMES}
    )
    position_columns = [column for column in (table.find(X_NAMES), table.find(Y_NAMES)) if column is not None]
    line_column = table.find(_LINE_NAMES)
    others = [
        c for c in range(len(table.names)) if c not in (*position_columns, line_column) and table.keys[c]
    ]
    groups = _split_complex(table, others) if is_complex else [others]
    parts = [_value_columns(table, group, channels, gates) for group in groups]
    value_columns = [column for part in parts for column in part]

    cells = np.column_stack([table.numbers(column) for column in position_columns + value_columns])
    dummies = np.isin(cells, _DUMMIES) | (np.abs(cells) >= 1e30)
    cells[dummies] = np.nan
    points, values = cells[:, :2], cells[:, 2:].reshape(len(cells), len(parts), channels, gates)
    data = values[:, 0] + 1j * values[:, 1] if is_complex else values[:, 0]
    usable = np.isfinite(points).all(axis=1) & np.isfinite(data).any(axis=(1, 2))
    if not usable.any():
        raise InputError(f"{path} has no row with both a position and a value")
    coordinates = coordinates_of(table, position_columns, points)

    notes = [f"The data are the columns {_listed(table, value_columns)}, in that order."]
    if unused := sorted(set(others) - set(value_columns)):
        notes.append(f"Columns not used: {_listed(table, unused)}.")
    if coordinates.unit != "m":
        unit = "degrees of longitude and latitude" if coordinates.unit == "degrees" else coordinates.unit
        notes.append(
            f"The columns {_listed(table, position_columns)} are read as {unit}, "
            "and so are the targets' x and y. Depths, uncertainties and pictures are in metres."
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
    labels = table.sections if line_column is None else _filled_down(table.text(line_column))
    return Recording(
        coordinates.to_metres(points[usable]), data[usable], np.array(labels)[usable], coordinates, notes
    )


def _filled_down(labels: list[str]) -> list[str]:
    """Labels with each blank taking the one above it, as in a sheet that names a line only once."""
    last = ""
    return [last := label or last for label in labels]


def _split_complex(table: Table, columns: list[int]) -> list[list[int]]:
    groups = [
        [column for column in columns if words.intersection(table.keys[column].split("_"))]
        for words in (_IN_PHASE, _QUADRATURE)
    ]
    if not all(groups):
        raise InputError(
            f"{table.path}: an array with frequencies needs in-phase and quadrature columns, "
            "named like I1, Q1, I2, Q2"
        )
    return groups


def _value_columns(table: Table, columns: list[int], channels: int, gates: int) -> list[int]:
    """The columns of the data, channel-major: those whose names differ only in their numbers."""
    families = defaultdict(list)
    for column in columns:
        families[re.sub(_NUMBER, "#", table.keys[column])].append(column)
    count = channels * gates
    fitting = {name: family for name, family in families.items() if len(family) == count}
    usual = {name: family for name, family in families.items() if _VALUE_PATTERN.fullmatch(name)}
    if usual.keys() & fitting.keys():
        fitting = {name: fitting[name] for name in usual if name in fitting}
    if len(fitting) > 1:
        choices = " or ".join(_listed(table, family) for family in fitting.values())
        raise InputError(f"{table.path}: the data could be {choices}; name the right ones Ch1 to Ch{count}")
    if fitting:
        numbered = {_order(table.keys[column]): column for column in fitting.popitem()[1]}
        if len(numbered) < count:
            raise InputError(
                f"{table.path}: two data columns have the same name, among {_listed(table, columns)}"
            )
        return [numbered[order] for order in sorted(numbered)]
    if (
        len(columns) == count
        and (not usual or count > 4)
        and all(re.search(_NUMBER, table.keys[column]) for column in columns)
    ):
        return columns
    found = max((usual or families).values(), key=len, default=[])
    raise InputError(
        f"{table.path}: the array has {channels} x {gates} (channels x gates) data at each position, "
        f"so it needs {count} numbered columns, such as Ch1 to Ch{count}; the table has "
        + (f"{len(found)}: {_listed(table, found)}" if found else "none")
    )


def _order(name: str) -> tuple[float, ...]:
    """The numbers in a column's name, with that of the gate last."""
    found = re.findall(rf"([^\W\d_]*)_?({_NUMBER})", name)
    return tuple(float(number) for _, number in sorted(found, key=lambda item: item[0] in _GATE_WORDS))


def _listed(table: Table, columns: list[int]) -> str:
    names = [table.names[column] for column in columns]
    return ", ".join(names if len(names) <= 8 else [*names[:4], "...", names[-1]])
