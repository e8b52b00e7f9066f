"""Matching times and frequencies, in a column's cells or in its name, to an array's gates."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.tables.table import Table
from emilab.tables.units import FREQUENCY, TIME, Units, unit_key

#: A time or a frequency is that of the array's nearest gate if it is within this share of it.
GATE_TOLERANCE = 0.01
#: Gates may be numbered with gaps, as when only every fourth is kept.
_WIDEST_STEP = 4
_SIZES = {**TIME.sizes, **FREQUENCY.sizes}
#: Programs that allow no point in a name write 0p216.
_NUMBER = r"\d{1,12}(?:[.,p]\d{1,18})?(?:e[-+]\d\d?)?"
# The end keeps out "mS/m", which is the unit of the data.
_WITH_UNIT = re.compile(rf"({_NUMBER})[ _]?({'|'.join(_SIZES)})(?![a-z/]|_m\b)")
_COUNTED = re.compile(r"(?<![a-z])(?:ch|chan|channel|gate|g)[ _]?\d")


def nearest_gates(gates: Floats, given: Floats, rounding: Floats | float = 0.0) -> tuple[Ints, Values]:
    """The index of the gate nearest each value, and whether even that is too far off."""
    order = np.argsort(gates)
    nearest = order[np.searchsorted((gates[order][1:] + gates[order][:-1]) / 2, given)]
    allowed = np.maximum(GATE_TOLERANCE * gates[nearest], rounding)
    return nearest, abs(given / 2 - gates[nearest] / 2) > allowed / 2


def in_gate_order(
    table: Table, columns: Sequence[int], gates: Floats, units: Units, *, listed: bool = False
) -> list[int]:
    """Data `columns`, one for each channel and gate, with each at the gate that it is named for.

    `gates` are the array's in SI units, and `units` is TIME or FREQUENCY. The result is channel-major, and
    the columns of one gate go to the channels in the order given. Names that only count, such as Ch1, keep
    their order. Names such as I_5025Hz, "Ch1 (216 us)" or t154 are matched, or else refused. If the user
    `listed` the columns in order, only names with a unit are refused.
    """
    names = [unicodedata.normalize("NFKC", table.names[c]).casefold().replace("μ", "u") for c in columns]
    stated = [_WITH_UNIT.search(name) for name in names]
    if any(stated):
        found = [own for own in stated if own]
        for column, own in zip(columns, stated, strict=True):
            if not own or unit_key(own[2]) not in units.sizes:
                kind = "time" if units is TIME else "frequency"
                raise InputError(
                    f"{table.where_in_header(column)} is not named for a {kind}, so it cannot be matched "
                    "to a gate of the array. Name every data column for its gate, or number them all"
                )
        trials = [([own[1] for own in found], np.array([_SIZES[own[2]] for own in found]))]
    else:
        sizes = [np.array(units.sizes[unit.lower()]) for unit in units.usual]
        trials = [(numbers, size) for numbers in _uncounted(names, len(gates)) for size in sizes]
    slots, faults = np.tile(gates, len(columns) // len(gates)), []
    for numbers, size in trials:
        values, rounding = np.array([_rounded(number) for number in numbers]).T * size
        nearest, is_off = nearest_gates(gates, values, rounding)
        if not is_off.any() and np.array_equal(np.sort(gates[nearest]), np.sort(slots)):
            ordered = np.empty(len(columns), int)
            ordered[np.argsort(slots, kind="stable")] = np.take(
                columns, gates[nearest].argsort(kind="stable")
            )
            return ordered.tolist()
        faults.append((is_off, gates[nearest]))
    if any(stated) or (faults and not listed and not _has_own_steps(names, trials[0][0])):
        raise _mismatch(table, columns, slots, units, *min(faults, key=lambda fault: fault[0].sum()))
    return list(columns)


def _uncounted(names: list[str], gates: int) -> Iterator[list[str]]:
    """The numbers at each place in the names that differ from gate to gate, and do not just count."""
    numbers = [re.findall(_NUMBER, name) for name in names]
    if len(set(map(len, numbers))) == 1:
        for place in reversed(list(zip(*numbers, strict=True))):
            values = {_rounded(number)[0] for number in place}
            counts = all(map(str.isdigit, place)) and max(values) - min(values) < _WIDEST_STEP * len(values)
            if len(values) == gates and not counts:
                yield list(place)


def _has_own_steps(names: list[str], numbers: list[str]) -> bool:
    """Whether the names count in even steps, as Ch10, Ch20 and Ch30 do."""
    steps = np.diff(np.unique([_rounded(number)[0] for number in numbers]))
    return all(map(str.isdigit, numbers)) and len(set(steps)) == 1 and all(map(_COUNTED.search, names))


def _rounded(number: str) -> tuple[float, float]:
    """A number's value, and how far rounding to its last digit may have moved it."""
    digits, _, exponent = re.sub("[,p]", ".", number).partition("e")
    scale = 10.0 ** int(exponent or 0)
    return float(digits) * scale, 0.5 * scale / 10 ** len(digits.partition(".")[2])


def _mismatch(
    table: Table, columns: Sequence[int], slots: Floats, units: Units, is_off: Values, nearest: Floats
) -> InputError:
    unit = "us" if units is TIME else "Hz"
    size = units.sizes[unit.lower()]
    if is_off.any():
        index = int(is_off.argmax())
        why = f"is named for no gate of the array, whose nearest is {nearest[index] / size:.6g} {unit}"
    else:
        index = next(
            i for i, gate in enumerate(nearest) if (nearest[: i + 1] == gate).sum() > (slots == gate).sum()
        )
        why = f"is one column too many for the gate at {nearest[index] / size:.6g} {unit}"
    return InputError(
        f"{table.where_in_header(columns[index])} {why}. Give the array the gates that were recorded, "
        "or rename the columns"
    )
