"""A survey table as it was recorded: poses, line labels and gate values."""

from typing import Unpack

import numpy as np

from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray
from emilab.soundings.sites_table import LINE
from emilab.storage.atomic import PathLike
from emilab.survey.cycles import COIL_QUANTITIES, gathered, slots_of
from emilab.survey.data_columns import dummies_in, named, parts_of, to_one_unit
from emilab.survey.log_columns import LOG_QUANTITIES, has_bearings, read_log
from emilab.survey.logged import Recording
from emilab.survey.top_coil import gate_columns
from emilab.tables.coordinates import XY, coordinates_of, read_points
from emilab.tables.header import Layout, Quantity
from emilab.tables.options import TableOptions
from emilab.tables.reader import read_table

_QUANTITIES = {
    **XY,
    "line": LINE._replace(names=[*LINE.names, "lines"]),
    **LOG_QUANTITIES,
    **COIL_QUANTITIES,
    "top": Quantity(),
}


def read_recording(path: PathLike, array: SensorArray, **options: Unpack[TableOptions]) -> Recording:
    """Read a table with x, y, and a column for each gate of the channels that a row holds.

    A row is a whole cycle, unless it names its transmitter or its receiver. Complex data take two columns
    each, in-phase and quadrature.
    """
    parts = parts_of(array.sampling)
    table = read_table(path, Layout(_QUANTITIES | dict.fromkeys(parts, Quantity()), ["x", "y"]), options)
    slots = slots_of(table, array)
    channels = array.channels if slots is None else slots.channels.shape[1]
    known = [table.column(name) for name in ("x", "y", "line") if table.has(name)]
    known += [] if slots is None else slots.columns
    logged = [column for name in LOG_QUANTITIES for column in table.header.candidates[name]]
    array, columns, of_top = gate_columns(table, known + logged, channels, array)

    cells = np.column_stack([read_points(table), *map(table.numbers, columns)])
    dummies = np.column_stack([dummies_in(column) for column in cells.T])
    cells[dummies] = np.nan
    points = np.where(np.isnan(cells[:, :2]).any(axis=1, keepdims=True), np.nan, cells[:, :2])
    values = (cells[:, 2:] * to_one_unit(table, columns)).reshape(len(table), len(parts), channels, -1)
    data = values[:, 0] if len(parts) == 1 else values[:, 0] + 1j * values[:, 1]
    blank = np.isnan(data).all(axis=(1, 2))
    if blank.all() or np.isnan(points).all():
        raise InputError(f"{path} has no row with both a position and a value")
    coordinates = coordinates_of(table, points)
    log, logged, of_log = read_log(table, array, coordinates)
    log |= zip("xy", coordinates.to_metres(points).T, strict=True)

    notes = [f"The data are the columns {named(table, columns)}, in that order.", *of_top, *of_log]
    if unused := table.others(known + logged + columns):
        notes.append(f"Columns not used: {named(table, unused)}.")
    if coordinates.unit != "m":
        unit = "degrees of longitude and latitude" if coordinates.unit == "degrees" else coordinates.unit
        reason = f", because {coordinates.evidence}" * bool(coordinates.evidence)
        notes.append(
            f"The columns {named(table, known[:2])} are read as {unit}{reason}. "
            "So are the targets' x and y; depths, uncertainties and pictures are in metres."
        )
    if dummies.any():
        notes.append(f"Cells with a dummy value such as -9999, taken as missing: {dummies.sum():,}.")
    if blank.any():
        first = table.line_numbers[int(blank.argmax())]
        notes.append(f"Rows without any value: {blank.sum():,}, from line {first}.")
    lines = np.array(
        [label[:100] for label in (table.labels("line") if table.has("line") else table.sections)]
    )
    if slots is None:
        log = {name: own[:, None] for name, own in log.items()}
    else:
        log, data, lines, of_cycles = gathered(array, slots, log, data, lines)
        notes += [
            f"The {len(table):,} rows make {len(data):,} firing cycles, which count as rows below.",
            *of_cycles,
        ]
        blank = np.isnan(data).all(axis=(1, 2))
    if missing := np.isnan(data)[~blank].sum():
        notes.append(f"Missing values, left out of the fits: {missing:,}.")
    return Recording(array, log, data, lines, coordinates, notes, bearings=has_bearings(table), blank=blank)
