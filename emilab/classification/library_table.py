"""A library as a table, with one row for each item and gate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emilab.base.arrays import Values
from emilab.base.errors import InputError, warn
from emilab.classification.resampling import ROUNDING
from emilab.sensors.sampling import Frequencies, Sampling, TimeGates
from emilab.soundings.sounding_table import FREQUENCY_COLUMN, TIME_COLUMN
from emilab.storage.atomic import PathLike
from emilab.tables.header import Layout, Quantity
from emilab.tables.options import option
from emilab.tables.reader import read_table
from emilab.tables.table import Table
from emilab.tables.units import VOLUME, VOLUME_RATE, Units

#: Where an item's curves may come from.
ORIGINS = ("simulated", "measured", "unstated")
_CURVES = ("L1", "L2", "L3")
_CURVE = "(?:l|p|pol|beta|β|principal|polari[sz]ability)"
_EITHER = Units({**VOLUME.sizes, **VOLUME_RATE.sizes}, ())
_LAYOUT = Layout(
    {
        "name": Quantity(["(?:item_|target_)?name", "item", "munition", "target", "type"], is_label=True),
        "time": TIME_COLUMN,
        "frequency": FREQUENCY_COLUMN,
        **{f"L{k}": Quantity([f"{_CURVE}_{k}(?:_real|_re)?"], _EITHER) for k in "123"},
        **{f"L{k}_imaginary": Quantity([f"{_CURVE}_{k}_(?:imaginary|imag|im)"], _EITHER) for k in "123"},
        "origin": Quantity(["origin"], is_label=True),
    },
    ["name", "time or frequency", *_CURVES],
)
#: A time without a unit that reaches this many seconds is more likely in milliseconds.
_LATEST = 1.0


def read_library(
    path: PathLike, options: Mapping[str, Any], origin: str | None = None
) -> tuple[Sampling, dict[str, Values], dict[str, str]]:
    """The gates, each item's (3, gates) values, and each item's origin. See `Library.from_csv`."""
    table = read_table(path, _LAYOUT, options)
    timed = table.has("time") and "frequency" not in table.header.chosen
    axis = "time" if timed else "frequency"
    gates = table.values(axis, complete=True)
    table.refuse(gates < 0, table.column(axis), "is negative")
    if timed and not table.unit(axis):
        why = f"is late for a time in seconds; state the unit, as in {option('units', 'ms', axis)}"
        table.refuse(gates >= _LATEST, table.column(axis), why)
    units = VOLUME_RATE if timed else VOLUME
    curves: Values = np.array([table.values(name, units, like="L1", complete=True) for name in _CURVES])
    if not timed:
        curves = curves + 1j * np.array(
            [table.values(f"{n}_imaginary", units, like="L1", complete=True) for n in _CURVES]
        )

    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.labels("name")):
        if not name:
            raise InputError(f"{table.where(row, table.column('name'))}: the item has no name")
        rows.setdefault(name, []).append(row)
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
    origins = dict.fromkeys(rows, origin) if origin else _origins(table, rows)
    return sampling, {name: curves[:, own] for name, own in ordered.items()}, origins


def _origins(table: Table, rows: Mapping[str, list[int]]) -> dict[str, str]:
    """The origin that each item's `rows` state. One cell is enough, and the others may be blank."""
    if not table.has("origin"):
        return {}
    column = table.column("origin")
    cells = [cell.casefold() for cell in table.cells(column)]
    stated = {name: {cells[row] for row in own} - {""} or {"unstated"} for name, own in rows.items()}
    # Such a column may well hold something else, such as a country, so it is no reason to refuse a table.
    unclear = [name for name, words in stated.items() if len(words) > 1 or not words <= set(ORIGINS)]
    if unclear:
        warn(
            f"{table.where(rows[unclear[0]][0], column)}: the origin of {unclear[0]!r} is not one of "
            f"{', '.join(ORIGINS)} in all its rows, so it is taken as unstated"
        )
    return {name: min(words) for name, words in stated.items() if name not in unclear}


def library_columns(
    sampling: Sampling, items: Mapping[str, Values], origins: Mapping[str, str]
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
    return columns
