"""The EM61-MK2's differential mode, in which its top coil is recorded in place of the fourth gate."""

import re

import numpy as np

from emilab.base.errors import InputError, warn
from emilab.sensors.array import SensorArray
from emilab.sensors.sampling import TimeGates
from emilab.survey.data_columns import data_columns, dummies_in, named
from emilab.tables.options import option
from emilab.tables.table import Table
from emilab.tables.units import key

_TOP = re.compile(r"(?:^|_)(?:(?:ch|chan|channel)_?(?:t|top)|(?:top|upper)(?:coil)?)(?:_|$)|^t_mv$")
_DIFFERENTIAL = re.compile(r"\bdifferential\b(?![ _-]*(?:gps|gnss|corr|fix))|\bmode\W+d\b", re.IGNORECASE)
#: Readings are compared this many rows apart: enough to climb an anomaly, and too few to drift.
_ROWS_APART = 3
#: A change shows an object's decay if it is this many times the usual one, in this many rows or more.
_STRONG, _LEAST_ROWS = 10, 5


def gate_columns(
    table: Table, known: list[int], channels: int, array: SensorArray
) -> tuple[SensorArray, list[int], list[str]]:
    """`array` with the gates that were recorded, their columns, and a note if a top coil is left out."""
    sampling, em61 = array.sampling, SensorArray.preset("em61").sampling.values
    if not isinstance(sampling, TimeGates):
        return array, data_columns(table, known, channels, sampling), []
    chosen = table.header.candidates["data"]
    top = table.header.candidates["top"] or [
        column for column in table.others(known) if _TOP.search(key(table.names[column]))
    ]
    if len(sampling) != len(em61) or not np.allclose(sampling.values, em61, rtol=0.05, atol=0):
        return array, data_columns(table, known + top, channels, sampling), []

    if "*" not in "".join(table.header.chosen.get("data", "")) and set(chosen) & set(top):
        raise InputError(
            f"{table.where_in_header(top[0])} is the top coil, and no gate: leave it out of data"
        )
    widths = None if sampling.widths is None else sampling.widths[:3]
    three = array.replace(sampling=sampling.replace(centers=sampling.centers[:3], widths=widths))
    try:
        columns = data_columns(table, known + top, channels, sampling)
    except InputError:
        if not top and len(chosen) != 3 * channels:
            raise
        columns = data_columns(table, known + top, channels, three.sampling)
    else:
        if not set(columns) & set(top):
            if (chosen and "*" not in "".join(table.header.chosen["data"])) or not _is_differential(
                table, columns
            ):
                return array, columns, []
            top = columns[3::4]
        columns = [column for column in columns if column not in top]
    note = f"The top coil of the differential mode, {named(table, top)}, is no gate: three gates are read."
    return three, columns, [note] if top else []


def _is_differential(table: Table, columns: list[int]) -> bool:
    """Whether the fourth of every four `columns` is a top coil, by the table's comments or its readings."""
    if any(map(_DIFFERENTIAL.search, table.preamble[: table.header.line - 1])):
        return True
    values = np.column_stack([table.numbers(column) for column in columns[:4]])
    values = values[np.isfinite(values).all(axis=1) & ~np.any([dummies_in(own) for own in values.T], axis=0)]
    changes = abs(values[_ROWS_APART:] - values[:-_ROWS_APART])
    if len(changes) < _LEAST_ROWS:
        return False
    _, second, third, fourth = changes[(changes > _STRONG * np.median(changes, axis=0)).all(axis=1)].T
    # No decay rises again.
    if len(third) < _LEAST_ROWS or np.mean((second > third) & (fourth > third)) <= 0.5:
        return False
    warn(
        f"{table.where_in_header(columns[3])} is stronger than the gate before it, so it is taken for the "
        "top coil of the differential mode, and left out. Say so with "
        f"{option('columns', columns[3] + 1, 'top')}, or list four gates with "
        f"{option('columns', 'NAME,NAME,...', 'data')}"
    )
    return True
