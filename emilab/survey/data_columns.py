"""Finding the columns of a survey table that hold the readings."""

import re
from collections import defaultdict

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.tables.gate_names import in_gate_order
from emilab.tables.options import option
from emilab.tables.table import Table
from emilab.tables.units import FREQUENCY, TIME, VOLTAGE, unit_key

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


def parts_of(sampling: Sampling) -> list[str]:
    """The quantities that make up a reading."""
    return ["data"] if isinstance(sampling, TimeGates) else list(_PARTS)


def data_columns(table: Table, known: list[int], channels: int, sampling: Sampling) -> list[int]:
    """The columns by part, channel and gate, for rows that hold `channels`. Those `known` hold no data."""
    units, columns = TIME if isinstance(sampling, TimeGates) else FREQUENCY, []
    for part in parts_of(sampling):
        found = _part_columns(table, part, known, channels, len(sampling))
        is_listed = part in table.header.chosen and "*" not in "".join(table.header.chosen[part])
        columns += in_gate_order(table, found, sampling.values, units, listed=is_listed)
    return columns


def dummies_in(values: Floats) -> Values:
    """Which of a column's `values` (rows,) stand for no value."""
    sizes = np.abs(values)
    if not (sizes >= min(_DOUBTFUL_DUMMIES)).any():
        return np.zeros(len(values), bool)
    certain = np.isin(values, _DUMMIES) | (sizes >= 1e30)
    doubtful = np.isin(np.minimum(sizes, 1e30).round(6), np.round(_DOUBTFUL_DUMMIES, 6)) & ~certain
    others = values[np.isfinite(values) & ~certain & ~doubtful]
    for value in np.unique(values[doubtful]):
        # The strongest reading of an anomaly has neighbours nearly as strong.
        if others.size and np.abs(others - value).min() > 0.5 * abs(value):
            certain |= values == value
    return certain


def _part_columns(table: Table, part: str, known: list[int], channels: int, gates: int) -> list[int]:
    """The columns of one part of the data, channel-major: those whose names differ only in their numbers."""
    keys, count = table.header.keys, channels * gates
    needs = (
        f"{table.where_in_header()}: the array has {channels} x {gates} (channels x gates) data in each "
        f"row, so it needs {count} "
    )
    if chosen := table.header.candidates[part]:
        if len(set(chosen)) != count or len(chosen) != count:
            raise InputError(f"{needs}different columns for {part}, not {named(table, chosen)}")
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
            f"{table.where_in_header()}: the data could be {named(table, first)} or "
            f"{named(table, second)}; choose as in {_choice(table, part, first)}"
        )
    if fitting:
        family = fitting.popitem()[1]
        if len({_order(keys[column]) for column in family}) < count:
            raise InputError(
                f"{table.where_in_header()}: two data columns have the same name, among "
                f"{named(table, family)}; give their numbers in order, as in "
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
        + (f"{len(found)}: {named(table, found)}" if found else "none")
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


def to_one_unit(table: Table, columns: list[int]) -> Floats:
    """The factors that bring data in several multiples of the volt to that of the first column."""
    sizes = np.array([VOLTAGE.sizes.get(unit_key(table.stated_unit(c, VOLTAGE)), np.nan) for c in columns])
    stated = sizes[~np.isnan(sizes)]
    return np.nan_to_num(sizes / stated[0], nan=1.0) if stated.size else np.ones(len(columns))


def named(table: Table, columns: list[int]) -> str:
    """The names of some `columns`, for a message."""
    names = [table.names[column][:40] for column in columns]
    return ", ".join(names if len(names) <= 8 else [*names[:4], "...", names[-1]])
