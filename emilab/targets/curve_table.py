"""One object's polarizabilities as a table, with a row for each gate or frequency."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError, warn
from emilab.sensors.sampling import Frequencies, Sampling, TimeGates
from emilab.sensors.waveform import Waveform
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
from emilab.tables.units import FREQUENCY, TIME, VOLUME, VOLUME_RATE, Units
from emilab.targets.curves import ORIGINS, is_conjugate

_OURS, _OTHER = "exp(+iwt)", "exp(-iwt)"
_ELEMENTS = {"xx": "11", "yy": "22", "zz": "33", "xy": "12", "yz": "23", "xz": "13"}
#: The place in `_ELEMENTS` of each entry of a symmetric tensor.
_TENSOR = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
#: The sets of columns that describe an object, each with the pattern of its name.
_FORMS = (
    {f"L{k}": f"{PRINCIPAL}_{k}" for k in "123"},
    {"axial": "axial", "transverse": "transverse"},
    {name: f"(?:[mp]_?)?{name}|[mp]_{number}" for name, number in _ELEMENTS.items()},
)
_RADIANS = dict.fromkeys(["rads", "radsec", "rads1", "radianss"], 1.0)
_HERTZ = Units({**FREQUENCY.sizes, **dict.fromkeys(_RADIANS, 1 / (2 * np.pi))}, (*FREQUENCY.usual, "rad/s"))


def _columns(name: str, pattern: str) -> dict[str, Quantity]:
    """A curve's columns. The word for a part may stand before the curve's name or after it."""
    parts = {name: "real|re", f"{name}_imaginary": "imaginary|imag|im", f"{name}_sigma": "sigma|std|error"}
    names = {key: [f"(?:{pattern})_(?:{part})|(?:{part})_(?:{pattern})"] for key, part in parts.items()}
    names[name].append(pattern)
    return {key: Quantity(spellings, POLARIZABILITY) for key, spellings in names.items()}


_LAYOUT = Layout(
    {
        "name": NAME_COLUMN,
        "origin": ORIGIN_COLUMN,
        "time": TIME_COLUMN,
        "width": Quantity(["(?:gate_)?width"], TIME),
        "frequency": FREQUENCY_COLUMN._replace(units=_HERTZ),
        "omega": Quantity(["omega|ω|angular_frequency"], Units(_RADIANS | {"1s": 1, "s1": 1}, ("rad/s",))),
        **{key: each for form in _FORMS for item in form.items() for key, each in _columns(*item).items()},
        "sigma": Quantity(["sigma|std"], POLARIZABILITY),
    },
    ["time or frequency or omega", "L1 or axial or xx"],
)


class CurveTable(NamedTuple):
    """What a table says of one object."""

    sampling: Sampling
    #: (3, gates), or (2, gates) for axial and transverse, or (gates, 3, 3). NaN where a cell is empty.
    values: Values
    sigma: Floats | None
    name: str
    origin: str


def read_curves(
    path: PathLike,
    item: str | None,
    waveform: Waveform | None,
    convention: str | None,
    options: Mapping[str, Any],
) -> CurveTable:
    """See `FittedDipole.from_csv`."""
    if convention is not None:
        spelt = checks.text("convention", convention).replace("ω", "w").replace(" ", "")
        convention = checks.choice("convention", spelt, (_OURS, _OTHER))
    table = read_table(path, _LAYOUT, options)
    name, rows = _rows_of(table, item)
    sampling = _sampling(table, rows, waveform)
    timed = isinstance(sampling, TimeGates)
    if timed and convention is not None:
        raise InputError(f"convention applies to a spectrum, and {path} holds time gates")
    forms = [list(form) for form in _FORMS if table.has(next(iter(form)))]
    curves = min(forms, key=lambda form: form[0] not in table.header.chosen)

    def read(columns: list[str]) -> Floats:
        units = VOLUME_RATE if timed else VOLUME
        # A column with no unit has that of its own curve, or else that of the first curve.
        alike = [curve if table.unit(curve, units) else curves[0] for curve in curves]
        pairs = zip(columns, alike, strict=True)
        return np.array([table.values(column, units, like=like)[rows] for column, like in pairs])

    values: Values = read(curves)
    if not timed:
        values = values + (-1j if convention == _OTHER else 1j) * read([f"{c}_imaginary" for c in curves])
        if is_conjugate(values[:3]):
            taken, right = (_OTHER, _OURS) if convention == _OTHER else (_OURS, _OTHER)
            raise InputError(
                f"{path}: the imaginary parts have the wrong sign for the time factor {taken}. "
                f"If the table has {right}, give convention={right!r}"
            )
    own = [f"{curve}_sigma" for curve in curves]
    errors = own if any(map(table.has, own)) else ["sigma"] * len(curves)
    sigma = read(errors) if any(map(table.has, errors)) else None
    if len(curves) == len(_ELEMENTS):
        values = values.T[:, _TENSOR]
        sigma = None if sigma is None else sigma.T[:, _TENSOR]
    origin = stated_origins(table, {name: rows.tolist()}).get(name, "unstated")
    return CurveTable(sampling, values, sigma, name, origin)


def item_rows(table: Table) -> dict[str, list[int]]:
    """The rows of each name."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.labels("name")):
        if not name:
            raise InputError(f"{table.where(row, table.column('name'))}: the item has no name")
        rows.setdefault(name, []).append(row)
    return rows


def stated_origins(table: Table, rows: Mapping[str, list[int]]) -> dict[str, str]:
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


def _rows_of(table: Table, item: str | None) -> tuple[str, Ints]:
    if not table.has("name"):
        if item is not None:
            raise InputError(f"item is {item!r}, but {table.path} has no column of names")
        return "", np.arange(len(table))
    rows = item_rows(table)
    if item is None and len(rows) > 1:
        raise InputError(f"{table.path} holds {len(rows)} items: choose one, as in item={next(iter(rows))!r}")
    name = next(iter(rows)) if item is None else checks.choice("item", item, rows)
    return name, np.array(rows[name])


def _sampling(table: Table, rows: Ints, waveform: Waveform | None) -> Sampling:
    found = [name for name in ("time", "frequency", "omega") if table.has(name)]
    axis = min(found, key=lambda name: name not in table.header.chosen)
    gates = gate_values(table, axis)
    repeated = np.zeros(len(table), bool)
    repeated[np.delete(rows, np.unique(gates[rows], return_index=True)[1])] = True
    table.refuse(repeated, table.column(axis), "stands twice for one object")
    if axis != "time":
        if waveform is not None:
            raise InputError(f"waveform applies to time gates, and {table.path} holds a spectrum")
        return Frequencies(gates[rows] / (2 * np.pi if axis == "omega" else 1))
    widths = table.values("width", like="time", complete=True)[rows] if table.has("width") else None
    return TimeGates(gates[rows], widths, waveform)
