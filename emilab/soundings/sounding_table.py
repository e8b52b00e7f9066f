"""Soundings as long tables, with one row for each datum."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.base.limits import MOST_LINES, check_size
from emilab.sensors.array import SensorArray
from emilab.sensors.sampling import TimeGates
from emilab.soundings.sites import Sites
from emilab.soundings.sites_table import FIRING_QUANTITIES, INDEX, SITE_QUANTITIES, read_sites, site_columns
from emilab.storage.atomic import PathLike
from emilab.tables.coordinates import Coordinates
from emilab.tables.gate_names import nearest_gates
from emilab.tables.gates import FREQUENCY_COLUMN, TIME_COLUMN
from emilab.tables.header import Header, Layout, Quantity
from emilab.tables.options import option
from emilab.tables.reader import has_header, read_table
from emilab.tables.table import Table
from emilab.tables.units import FLUX, FREQUENCY, TIME, VOLTAGE, Units

_COUNTING = Units({"from0": 0, "from1": 1}, ("from 0", "from 1"))
_QUANTITIES = {
    **SITE_QUANTITIES,
    **FIRING_QUANTITIES,
    "transmitter": Quantity([f"(?:transmitter|tx){INDEX}"], _COUNTING),
    "receiver": Quantity([f"(?:receiver|rx){INDEX}"], _COUNTING),
    "gate": Quantity([f"gate{INDEX}"], _COUNTING),
}
_SIGMA = ["sigma|σ|std|stdev|std_dev|sd|standard_deviation", "uncertainty|error|err|noise"]
_TIME_DOMAIN = {
    "time": TIME_COLUMN,
    "value": Quantity(["value", "data|datum|voltage|signal|response"], VOLTAGE),
    "sigma": Quantity(_SIGMA, VOLTAGE),
}
_FREQUENCY_DOMAIN = {
    "frequency": FREQUENCY_COLUMN,
    "real": Quantity(["(?:value_)?(?:real|re)|in_?phase", "i"], FLUX),
    "imaginary": Quantity(["(?:value_)?(?:imaginary|imag|im)|quadrature|quad", "q"], FLUX),
    "sigma": Quantity(_SIGMA, FLUX),
}
#: A survey with a row for each transmitter and receiver has these columns too.
_ALSO_IN_SURVEYS = {"transmitter", "receiver", "time"}


class Measured(NamedTuple):
    """A `Sounding`'s arguments after its array, and the way back to the table's own x and y."""

    data: Values
    sigma: Floats
    sites: Sites
    coordinates: Coordinates


def is_long_table(path: PathLike, options: Mapping[str, Any]) -> bool:
    """Whether a table has a row for each datum, and not, as a survey has, a column for each gate."""
    telling = {"transmitter", "receiver", "gate", *_TIME_DOMAIN, *_FREQUENCY_DOMAIN}
    chosen = {name.lower() for name in options.get("columns") or ()}
    if decisive := chosen & {"data", "in_phase", "quadrature", *telling} - _ALSO_IN_SURVEYS:
        return bool(decisive & telling)
    known = _QUANTITIES | _TIME_DOMAIN | _FREQUENCY_DOMAIN
    known["sigma"] = Quantity(_SIGMA, Units({**VOLTAGE.sizes, **FLUX.sizes}, ()))
    layout = Layout({name: known[name] for name in telling}, ["value or real or sigma or receiver"])
    return has_header(path, layout, options, partial(_is_long, chosen & _ALSO_IN_SURVEYS))


def _is_long(chosen: set[str], header: Header) -> bool:
    """A survey too may log a time, a signal and its noise, but it has numbered columns besides."""
    found = chosen | {name for name, columns in header.candidates.items() if columns}
    numbered = sum(bool(re.search(r"(?<!^r)(?<!^firing_r)_\d", name)) for name in header.keys)
    return len(found) >= (3 if numbered < 2 else 5) and not (numbered and found <= _ALSO_IN_SURVEYS)


def read_long_table(path: PathLike, array: SensorArray, options: Mapping[str, Any]) -> Measured:
    """The data that `array` measured. See `Sounding.from_csv`."""
    domain = _TIME_DOMAIN if isinstance(array.sampling, TimeGates) else _FREQUENCY_DOMAIN
    axis, *parts, _ = domain
    coils = [name for name, count in _coil_counts(array).items() if count > 1]
    table = read_table(
        path, Layout(_QUANTITIES | domain, [*coils, f"{axis} or gate", *parts, "sigma"]), options
    )
    channel = _channels(table, array)
    site, sites, coordinates = read_sites(table, array, array.pairs[channel, 0])
    shape = len(sites), array.channels, len(array.sampling)
    check_size(f"{path}: sites x channels x gates", *shape)
    index = np.ravel_multi_index((site, channel, _gates(table, array, axis)), shape)
    order = np.argsort(index, kind="stable")
    for repeat in np.flatnonzero(np.diff(index[order]) == 0)[:1]:
        first, second = (table.line_numbers[row] for row in order[repeat : repeat + 2])
        raise InputError(
            f"{path}, line {second}: the same site, transmitter, receiver and {axis} as on line {first}. "
            "Remove one of the rows, or tell their sites apart in a column named site"
        )

    values = np.full((np.prod(shape), len(parts)), np.nan)
    values[index] = np.column_stack([table.values(part, like=parts[0]) for part in parts])
    data = values.view(float if len(parts) == 1 else complex).reshape(shape)
    if np.isnan(data).all():
        raise InputError(f"{path} has no row with a value")
    spread = table.values("sigma", like=parts[0])
    table.refuse(
        ~(spread > 0) & ~np.isnan(data.flat[index]), table.column("sigma"), "is not a positive sigma"
    )
    sigma = np.full(shape, np.nan)
    sigma.flat[index] = spread
    for dimension in range(3):
        if (sigma == (first_slice := sigma.take([0], dimension))).all():
            sigma = first_slice
    return Measured(data, sigma, sites, coordinates)


def long_columns(array: SensorArray, data: Values, sigma: Floats, sites: Sites) -> dict[str, Values]:
    """The table that `read_long_table` reads back to the last digit."""
    check_size("a table's rows, sites x channels x gates,", *data.shape, most=MOST_LINES - 1)
    site, channel, gate = np.indices(data.shape).reshape(3, -1)
    sampling, unit = array.sampling, array.sampling.data_unit
    columns = site_columns(sites, site, array.pairs[channel, 0])
    columns |= zip(("transmitter", "receiver"), array.pairs[channel].T, strict=True)
    if _has_repeats(sampling.values):
        columns["gate"] = gate
    if isinstance(sampling, TimeGates):
        columns |= {"time (s)": sampling.values[gate], f"value ({unit})": data.ravel()}
    else:
        columns["frequency (Hz)"] = sampling.values[gate]
        columns |= {f"real ({unit})": data.real.ravel(), f"imaginary ({unit})": data.imag.ravel()}
    return columns | {f"sigma ({unit})": np.where(np.isinf(sigma), np.nan, sigma).ravel()}


def _coil_counts(array: SensorArray) -> dict[str, int]:
    return {"transmitter": len(array.transmitters), "receiver": len(array.receivers)}


def _has_repeats(values: Floats) -> bool:
    return len(np.unique(values)) < len(values)


def _channels(table: Table, array: SensorArray) -> Ints:
    counts = _coil_counts(array)
    return _indices(table, counts, array.pairs[:, 0] * counts["receiver"] + array.pairs[:, 1])


def _indices(table: Table, counts: Mapping[str, int], valid: Ints) -> Ints:
    """For each row, the place in `valid` of the flat index that its columns of `counts` make.

    The columns count from 0 or from 1, whichever alone gives valid indices.
    """
    names = [name for name in counts if table.has(name)]
    numbers = {name: table.numbers(table.column(name)) for name in names}
    stated = {name: int(_COUNTING.sizes[unit]) for name in names if (unit := table.unit(name))}
    order, found, faults = np.argsort(valid), [], []
    for start in (0, 1):
        flat, wrong = np.zeros(len(table), int), {}
        for name, count in counts.items():
            own = numbers[name] - stated.get(name, start) if name in numbers else np.zeros(len(table))
            wrong[name] = ~((own >= 0) & (own < count) & (own == np.round(own)))
            flat = flat * count + np.where(wrong[name], 0, own).astype(int)
        places = order[np.searchsorted(valid, flat, sorter=order).clip(max=len(valid) - 1)]
        if not any(rows.any() for rows in wrong.values()) and (valid[places] == flat).all():
            found.append(places)
        faults.append((sum(rows.sum() for rows in wrong.values()), start, wrong, valid[places] != flat))
    if len(found) > 1 and (found[0] != found[1]).any():
        name = next(name for name in names if name not in stated)
        choices = " or ".join(option("units", unit, name) for unit in _COUNTING.usual)
        raise InputError(
            f"{table.where_in_header(table.column(name))}: the numbers may count from 0 or from 1; "
            f"say which with {choices}"
        )
    if found:
        return found[0]
    _, start, wrong, unpaired = min(faults, key=lambda fault: fault[:2])
    for name in names:
        first = stated.get(name, start)
        why = f"is not a {name}'s number, from {first} to {first + counts[name] - 1}"
        if ((numbers[name] >= 1 - first) & (numbers[name] <= counts[name] - first)).all():
            why += (
                f". If this column counts from {1 - first}, give {option('units', f'from {1 - first}', name)}"
            )
        table.refuse(wrong[name], table.column(name), why)
    row = int(unpaired.argmax())
    raise InputError(f"{table.where(row, table.column(names[-1]))}: the array does not record this pair")


def _gates(table: Table, array: SensorArray, axis: str) -> Ints:
    gates = array.sampling.values
    if not table.has(axis) or _has_repeats(gates):
        column = table.column("gate")
        if not table.has(axis) and table.stated_unit(column, TIME if axis == "time" else FREQUENCY):
            table.refuse(
                np.full(len(table), not table.stated_unit(column, _COUNTING).startswith("from")),
                column,
                f"is not a gate's number; for a {axis}, give {option('columns', table.names[column], axis)}",
            )
        return _indices(table, {"gate": len(gates)}, np.arange(len(gates)))
    column, given = table.column(axis), table.values(axis, complete=True)
    nearest, is_off = nearest_gates(gates, given)
    if is_off.any():
        why = f"is no gate of the array, whose nearest is {gates[nearest[is_off.argmax()]]:.6g} "
        units = TIME if axis == "time" else FREQUENCY
        why += units.usual[0]
        for unit in units.usual:
            if not nearest_gates(gates, table.numbers(column) * units.sizes[unit.lower()])[1].any():
                why += f". The column seems to be in {unit}: say so with {option('units', unit, axis)}"
        table.refuse(is_off, column, why)
    return nearest
