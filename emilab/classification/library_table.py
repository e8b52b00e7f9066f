"""A library as a table, with one row for each item and gate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emilab.base.arrays import Values
from emilab.base.errors import InputError
from emilab.classification.resampling import ROUNDING
from emilab.sensors.sampling import Frequencies, Sampling, TimeGates
from emilab.storage.atomic import PathLike
from emilab.tables.gates import (
    FREQUENCY_COLUMN,
    NAME_COLUMN,
    ORIGIN_COLUMN,
    POLARIZABILITY,
    PRINCIPAL,
    TIME_COLUMN,
    gate_values,
)
from emilab.tables.header import Layout, Quantity
from emilab.tables.reader import read_table
from emilab.tables.table import Table
from emilab.tables.units import LENGTH, VOLUME, VOLUME_RATE
from emilab.targets.curve_table import item_rows, stated_origins

_CURVES = ("L1", "L2", "L3")
_LAYOUT = Layout(
    {
        "name": NAME_COLUMN,
        "time": TIME_COLUMN,
        "frequency": FREQUENCY_COLUMN,
        **{f"L{k}": Quantity([f"{PRINCIPAL}_{k}(?:_real|_re)?"], POLARIZABILITY) for k in "123"},
        **{
            f"L{k}_imaginary": Quantity([f"{PRINCIPAL}_{k}_(?:imaginary|imag|im)"], POLARIZABILITY)
            for k in "123"
        },
        "origin": ORIGIN_COLUMN,
        # A plain "length" is common in users' tables, in any unit or none, and stays unread.
        "body_length": Quantity(["body_length"], LENGTH),
    },
    ["name", "time or frequency", *_CURVES],
)


def read_library(
    path: PathLike, options: Mapping[str, Any], origin: str | None = None
) -> tuple[Sampling, dict[str, Values], dict[str, str], dict[str, float]]:
    """The gates, and each item's (3, gates) values, origin and length. See `Library.from_csv`."""
    table = read_table(path, _LAYOUT, options)
    timed = table.has("time") and "frequency" not in table.header.chosen
    gates = gate_values(table, "time" if timed else "frequency")
    units = VOLUME_RATE if timed else VOLUME
    curves: Values = np.array([table.values(name, units, like="L1", complete=True) for name in _CURVES])
    if not timed:
        curves = curves + 1j * np.array(
            [table.values(f"{n}_imaginary", units, like="L1", complete=True) for n in _CURVES]
        )

    rows = item_rows(table)
    ordered = {name: np.array(own)[np.argsort(gates[own], kind="stable")] for name, own in rows.items()}
    first = next(iter(ordered))
    shared = gates[ordered[first]]
    for name, own in ordered.items():
        for row in own[1:][np.diff(gates[own]) == 0]:
            raise InputError(f"{path}, line {table.line_numbers[row]}: {name!r} has this gate twice")
        if len(own) != len(shared) or not np.allclose(gates[own], shared, rtol=ROUNDING, atol=0):
            line = table.line_numbers[own.min()]
            raise InputError(f"{path}, line {line}: the gates of {name!r} are not those of {first!r}")
    sampling = TimeGates(shared) if timed else Frequencies(shared)
    origins = dict.fromkeys(rows, origin) if origin else stated_origins(table, rows)
    return sampling, {name: curves[:, own] for name, own in ordered.items()}, origins, _lengths(table, rows)


def _lengths(table: Table, rows: Mapping[str, list[int]]) -> dict[str, float]:
    """The length that each item's `rows` state. One cell is enough, and the others may be blank."""
    if not table.has("body_length"):
        return {}
    cells, column = table.values("body_length"), table.column("body_length")
    table.refuse(cells <= 0, column, "is not a positive length")
    lengths = {name: float(np.fmax.reduce(cells[own])) for name, own in rows.items()}
    for name, own in rows.items():
        for row in np.array(own)[cells[own] < lengths[name]]:
            raise InputError(f"{table.where(row, column)}: {name!r} has two lengths")
    return lengths


def library_columns(
    sampling: Sampling, items: Mapping[str, Values], origins: Mapping[str, str], lengths: Mapping[str, float]
) -> dict[str, Any]:
    """The table that `read_library` reads back."""
    timed = isinstance(sampling, TimeGates)
    curves = np.concatenate(list(items.values()), axis=1)
    columns = {
        "name": [name for name in items for _ in sampling.values],
        "time (s)" if timed else "frequency (Hz)": np.tile(sampling.values, len(items)),
    }
    parts = {" (m3/s)": curves} if timed else {" (m3)": curves.real, "_imaginary (m3)": curves.imag}
    for ending, values in parts.items():
        columns |= {name + ending: curve for name, curve in zip(_CURVES, values, strict=True)}
    if set(origins.values()) != {"unstated"}:
        columns["origin"] = [origins[name] for name in items for _ in sampling.values]
    if not np.isnan(list(lengths.values())).all():
        columns["body_length (m)"] = np.repeat([lengths[name] for name in items], len(sampling))
    return columns
