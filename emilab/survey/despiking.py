"""Finding the spikes in a survey, before they can be levelled or picked."""

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.inversion.screening.faults import listed
from emilab.inversion.screening.spikes import isolated, median, normal_scale, spikes_in_decays
from emilab.soundings.track import stretches
from emilab.survey.levelling import LEAST_NOISE
from emilab.tables.coordinates import Coordinates

#: With this many stations to an anomaly's width, no buried object shows at one station alone.
DENSE = 6
#: The quantile of a column that stands for its largest signal, since spikes hold the very largest.
_TOP = 0.98


def spikes_along(values: Values, points: Floats, runs: Ints, width: float) -> Values:
    """Which `values` (stations, channels, gates) stand apart from the stations before and after them.

    The stations lie at `points` (stations, 2) on `runs`, and `width` is that of an anomaly, in metres.
    Where they are too far apart to resolve an anomaly, a spike must also stand apart from its other gates.
    """
    if np.iscomplexobj(values):
        return spikes_along(values.real, points, runs, width) | spikes_along(values.imag, points, runs, width)
    pieces, gates = list(stretches(runs)), values.shape[2]
    columns = values.reshape(len(values), -1)
    centered = np.vstack([columns[run] - median(columns[run], axis=0) for run in pieces])
    noise = _noise(centered)
    wild = np.zeros(columns.shape, bool)
    for run in pieces:
        wild[run] = isolated(centered[run].T, noise[:, None], lone=True).T
        steps = np.hypot(*np.diff(points[run], axis=0).T)
        if wild[run].any() and np.median(steps) > width / DENSE:
            rows = centered[run].reshape(-1, gates)
            sigma = np.broadcast_to(noise, centered[run].shape).reshape(rows.shape)
            wild[run] &= spikes_in_decays(rows, sigma).reshape(wild[run].shape)
    return wild.reshape(values.shape)


def _noise(columns: Floats) -> Floats:
    """Each column's noise, from the steps between stations. Rounded or simulated data get a least one."""
    steps = abs(np.diff(columns, axis=0))
    rounding = np.where(steps > 0, steps, np.inf).min(axis=0)
    # A lone spike in a level column is its only step, and no sign of rounding.
    rounding[(steps > 0).mean(axis=0) < 1 - _TOP] = 0
    top = np.quantile(np.nan_to_num(abs(columns)), _TOP, axis=0)
    return np.fmax.reduce([normal_scale(steps, axis=0) / np.sqrt(2), rounding, LEAST_NOISE * top])


def spike_note(
    spikes: Values, values: Values, lines: Values, points: Floats, coordinates: Coordinates
) -> str:
    """Where the `spikes` among the file's `values` are, by its line labels and coordinates."""
    digits = 7 if coordinates.unit == "degrees" else 2
    cells = np.argwhere(spikes)
    places = (
        f"{values[station, channel, gate]:.4g} on line {lines[station]} at {x:.{digits}f}, {y:.{digits}f}, "
        + f"channel {channel}, " * (values.shape[1] > 1)
        + f"gate {gate}"
        for (station, channel, gate), (x, y) in zip(
            cells, coordinates.to_file(points[cells[:, 0]]), strict=True
        )
    )
    return f"Values left out as spikes ({len(cells):,}), with gates counted from 0: {listed(places)}."
