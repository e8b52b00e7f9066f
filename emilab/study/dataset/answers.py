"""Reading anybody's table of answers."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.storage.atomic import PathLike
from emilab.tables.coordinates import XY
from emilab.tables.header import Layout, Quantity
from emilab.tables.reader import read_table
from emilab.tables.table import Table
from emilab.tables.units import LENGTH, VOLUME, VOLUME_RATE, Units, unit_key

_LAYOUT = Layout(
    {
        "sample": Quantity(
            [f"{name}(?:_?(?:id|no|number|index))?" for name in ("sample", "index", "sounding")]
        ),
        **{axis: Quantity(quantity.names[:1], LENGTH) for axis, quantity in XY.items()},
        "z": Quantity(["z"], LENGTH),
        "depth": Quantity(["depth"], LENGTH),
        "score": Quantity(["score"]),
    },
    ["sample", "x or score"],
)
_PRINCIPAL = re.compile(r"polari[sz]ability_(\d+(?:_\d+)?)")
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
    #: False for a table of scores alone.
    has_positions: bool


def read_answers(path: PathLike, count: int, sampling: Sampling, options: Mapping[str, Any]) -> Answers:
    """The answers for a data set of `count` samples, measured on `sampling`."""
    table = read_table(path, _LAYOUT, options)
    samples = table.values("sample")
    known = (samples >= 0) & (samples < count) & (samples == np.round(samples))
    table.refuse(~known, table.column("sample"), f"is not a sample's number, from 0 to {count - 1}")

    positions, place = _positions(table)
    principal = None
    if columns := _principal_columns(table, len(sampling)):
        units = VOLUME_RATE if isinstance(sampling, TimeGates) else VOLUME
        values = np.column_stack([_in_si_units(table, column, units) for column in columns])
        _all_or_none(table, values, columns)
        principal = values.reshape(len(table), 3, -1)
    scores = table.values("score") if table.has("score") else None
    if scores is not None and np.isnan(scores).all():
        scores = None
    if scores is None and not place:
        raise InputError(f"{table.where_in_header()} has no positions, and its column of scores is empty")
    used = [table.column("sample"), *place, *columns, *table.header.candidates["score"]]
    unused = [table.names[column] for column in table.others(used)]
    return Answers(samples.astype(np.int64), positions, principal, scores, unused, bool(place))


def _positions(table: Table) -> tuple[Floats, list[int]]:
    """The positions (rows, 3), and their columns: none in a table of scores alone."""
    axes = "x", "y", "z" if table.has("z") and "depth" not in table.header.chosen else "depth"
    if not any(map(table.has, axes)):
        return np.full((len(table), 3), np.nan), []
    if lacking := [axis for axis in axes if not table.has(axis)]:
        raise InputError(
            f"{table.where_in_header()} has no column for {lacking[0].replace('depth', 'z or depth')}: "
            "give all of x, y and z or depth, or only sample and score"
        )
    place = [table.column(axis) for axis in axes]
    z = table.values("z") if axes[2] == "z" else -table.values("depth")
    positions = np.column_stack([table.values("x", like="y"), table.values("y", like="x"), z])
    for column, values in zip(place, positions.T, strict=True):
        table.refuse(abs(values) > _FARTHEST, column, "is too far away to be a position")
    _all_or_none(table, positions, place)
    return positions, place


def _principal_columns(table: Table, gates: int) -> list[int]:
    given: dict[str, int] = {}
    for column, name in enumerate(table.header.keys):
        if (found := _PRINCIPAL.fullmatch(name)) and given.setdefault(found[1], column) != column:
            raise InputError(f"{table.where_in_header(column)}: an earlier column has the same name")
    if not given:
        return []
    endings = [f"_{gate + 1}" for gate in range(gates)] if any("_" in name for name in given) else [""]
    wanted = [f"{axis}{ending}" for axis in (1, 2, 3) for ending in endings]
    for name in (name for name in wanted if name not in given):
        raise InputError(
            f"{table.where_in_header()} names polarizabilities, but has no column polarizability_{name}"
        )
    return [given[name] for name in wanted]


def _in_si_units(table: Table, column: int, units: Units) -> Floats:
    unit, values = unit_key(table.stated_unit(column, units)), table.numbers(column)
    if unit and unit not in units.sizes:
        raise InputError(f"{table.where_in_header(column)}: the unit is none of {', '.join(units.usual)}")
    table.refuse(abs(values) > 1e100, column, "is too large")
    return values * units.sizes.get(unit, 1)


def _all_or_none(table: Table, values: Floats, columns: list[int]) -> None:
    missing = np.isnan(values)
    for column, lacking in zip(columns, (missing & ~missing.all(axis=1, keepdims=True)).T, strict=True):
        table.refuse(lacking, column, "is missing, though the row gives the values that go with it")
