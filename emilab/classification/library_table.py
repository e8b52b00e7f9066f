"""Reading a library from a table with one row for each item and gate."""

import unicodedata
from collections.abc import Mapping

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.classification.resampling import ROUNDING
from emilab.sensors.sampling import Frequencies, Sampling, TimeGates
from emilab.storage.atomic import PathLike
from emilab.storage.table import Table, read_table

_SECONDS = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6}
_HERTZ = {"": 1, "hz": 1, "khz": 1e3}
_VOLUMES = {"m3": 1, "cm3": 1e-6, "mm3": 1e-9}
_RATES = {f"{v}/{t}": size / time for v, size in _VOLUMES.items() for t, time in _SECONDS.items() if t}
_NAMES = ["name", "item", "munition", "item_name", "target", "type"]
_TIMES = {f"{word}_{unit}".rstrip("_"): unit for word in ("time", "t") for unit in _SECONDS}
_FREQUENCIES = {f"{word}_{unit}".rstrip("_"): unit for word in ("frequency", "f") for unit in _HERTZ}
_CURVES = {
    f"L{k}": [f"{word}_{k}" for word in ("l", "p", "beta", "β", "principal", "polarizability")]
    for k in (1, 2, 3)
}


def read_library(path: PathLike) -> tuple[Sampling, dict[str, Values]]:
    """The gates, and each item's (3, gates) values. See `Library.from_table`."""
    table = read_table(
        path, {"name": _NAMES, "time or frequency": [*_TIMES, *_FREQUENCIES], **_CURVES}, labels=_NAMES
    )
    timed = table.find(list(_TIMES)) is not None
    spellings = _TIMES if timed else _FREQUENCIES
    column = _column(table, list(spellings))
    gates = _values(table, column, _SECONDS if timed else _HERTZ, spellings[table.keys[column]])
    units = {"": 1, **(_RATES if timed else _VOLUMES)}
    curves: Values = np.array([_values(table, _column(table, names), units) for names in _CURVES.values()])
    if not timed:
        parts = [[f"{n}_{end}" for n in names for end in ("imaginary", "imag")] for names in _CURVES.values()]
        curves = curves + 1j * np.array([_values(table, _column(table, names), units) for names in parts])
    rows: dict[str, list[int]] = {}
    name, column = "", _column(table, _NAMES)
    for row, cell in enumerate(table.text(column)):
        # A spreadsheet's merged cell names only its first row.
        if not (name := " ".join(cell.split()) or name):
            raise InputError(f"{table.where(row, column)}: the item has no name")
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
    if shared[0] < 0:
        raise InputError(f"{path}, line {table.line_numbers[ordered[first][0]]}: a gate must not be negative")
    return (TimeGates if timed else Frequencies)(shared), {
        name: curves[:, own] for name, own in ordered.items()
    }


def _column(table: Table, spellings: list[str]) -> int:
    if (column := table.find(spellings)) is None:
        raise InputError(f"{table.path} has no column {spellings[0]!r}")
    return column


def _values(table: Table, column: int, factors: Mapping[str, float], implied: str = "") -> Floats:
    unit = (
        unicodedata.normalize("NFKC", table.units[column] or implied)
        .lower()
        .replace("^", "")
        .replace(" ", "")
    )
    if unit not in factors:
        known = ", ".join(filter(None, factors))
        raise InputError(
            f"{table.path}, column {table.names[column]!r}: the unit {unit!r} is none of {known}"
        )
    values = table.numbers(column)
    for row in np.flatnonzero(np.isnan(values)):
        raise InputError(f"{table.where(int(row), column)}: the value is missing")
    return values * factors[unit]
