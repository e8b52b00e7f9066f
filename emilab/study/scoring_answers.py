"""Reading anybody's table of answers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.storage.atomic import PathLike
from emilab.storage.table import Table, read_table

_REQUIRED = {
    "sample": ("sample", "index", "sounding"),
    "x": ("x",),
    "y": ("y",),
    "z or depth": ("z", "depth"),
}
_METRES = {"": 1, "m": 1, "cm": 0.01, "mm": 0.001}
_FARTHEST = 1e12


class Answers(NamedTuple):
    """One row an object. What a row does not give is NaN."""

    samples: Ints
    #: (rows, 3), in metres; NaN in a row that says that its sample holds nothing.
    positions: Floats
    #: (rows, 3, gates), or (rows, 3, 1) for magnitudes summed over gates; None with no such columns.
    principal: Floats | None
    scores: Floats | None
    #: The names of the columns that were not read.
    unused: list[str]


def read_answers(path: PathLike, count: int, gates: int) -> Answers:
    """The answers for a data set of `count` samples and `gates` gates."""
    table = read_table(path, _REQUIRED)
    sample, *place = (column for names in _REQUIRED.values() if (column := table.find(names)) is not None)
    samples = table.numbers(sample)
    known = (samples >= 0) & (samples < count) & (samples == np.round(samples))
    _refuse(table, ~known, sample, f"is not a sample's number, from 0 to {count - 1}")

    positions = np.column_stack([_metres(table, column) for column in place])
    if table.keys[place[2]] == "depth":
        positions[:, 2] *= -1
    _all_or_none(table, positions, place)

    columns = _principal_columns(table, gates)
    principal = None
    if columns:
        values = np.column_stack([table.numbers(column) for column in columns])
        _all_or_none(table, values, columns)
        principal = values.reshape(len(samples), 3, -1)
    score = table.find(["score"])
    scores = None if score is None else table.numbers(score)
    unused = [
        name for k, name in enumerate(table.names) if name and k not in {sample, score, *place, *columns}
    ]
    return Answers(samples.astype(np.int64), positions, principal, scores, unused)


def _metres(table: Table, column: int) -> Floats:
    if (unit := table.units[column].lower()) not in _METRES:
        raise InputError(f"{table.path}: column {table.names[column]!r} must be in m, cm or mm, not {unit!r}")
    values = table.numbers(column) * _METRES[unit]
    _refuse(table, abs(values) > _FARTHEST, column, "is too far away to be a position")
    return values


def _principal_columns(table: Table, gates: int) -> list[int]:
    given = [key for key in table.keys if key.startswith("polarizability")]
    if not given:
        return []
    by_gate = any(key.count("_") > 1 for key in given)
    endings = [f"_{gate + 1}" for gate in range(gates)] if by_gate else [""]
    columns = []
    for name in (f"polarizability_{axis}{ending}" for axis in (1, 2, 3) for ending in endings):
        if (column := table.find([name])) is None:
            raise InputError(f"{table.path} gives polarizabilities, but has no column {name}")
        columns.append(column)
    return columns


def _all_or_none(table: Table, values: Floats, columns: list[int]) -> None:
    missing = np.isnan(values)
    for column, lacking in zip(columns, (missing & ~missing.all(axis=1, keepdims=True)).T, strict=True):
        _refuse(table, lacking, column, "is missing, though the row gives the values that go with it")


def _refuse(table: Table, wrong: NDArray[np.bool_], column: int, why: str) -> None:
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(f"{table.where(row, column)}: {table.rows[row][column][:40]!r} {why}")
