"""Finding the spikes in a survey, before they can be levelled or picked."""

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.inversion.screening.spikes import LIMIT, isolated, median, normal_scale, spikes_in_decays
from emilab.soundings.track import stretches
from emilab.survey.levelling import LEAST_NOISE
from emilab.tables.coordinates import Coordinates

#: With this many stations to an anomaly's width, no buried object shows at one station alone.
DENSE = 6
#: Nor does it at steps s below this share of the receivers' height h: it falls by at most (1 + s²/h²)³.
_STEP_IN_HEIGHTS = float(np.sqrt(LIMIT ** (1 / 3) - 1))
#: The quantile of a column that stands for its largest signal, since spikes hold the very largest.
_TOP = 0.98
#: The stations that `isolated` compares, and those that are enough to tell a column's noise.
_WINDOW, _SAMPLE = 7, 200
#: A firing is lost if this share of its channels are. Signal hides the spike in the others.
_LOST_FIRING = 0.25
#: The spikes that a note names.
_NAMED = 6


def finest_step(width: float, clearance: float) -> float:
    """The step, m, that resolves anomalies of a `width` under receivers at `clearance` above the ground."""
    return max(width / DENSE, min(_STEP_IN_HEIGHTS * clearance, width / 3))


def spikes_along(values: Values, points: Floats, runs: Ints, step: float, senders: Ints) -> Values:
    """Which `values` (stations, channels, gates) stand apart from the stations before and after them.

    The stations lie at `points` (stations, 2) on `runs`, and `senders` are the channels' transmitters.
    Where the stations are more than `step` apart, a spike must also stand apart from its other gates.
    """
    parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
    wild = np.logical_or.reduce([_wild(part, points, runs, step) for part in parts])
    if not wild.any():
        return wild
    decays = wild.sum(axis=2) > values.shape[2] / 2
    for sender in np.unique(senders):
        own = senders == sender
        decays[:, own] |= decays[:, own].sum(axis=1, keepdims=True) > max(_LOST_FIRING * own.sum(), 1)
    return (wild | decays[..., None]) & ~np.isnan(values)


def _wild(values: Floats, points: Floats, runs: Ints, step: float) -> Values:
    columns, gates = values.reshape(len(values), -1), values.shape[2]
    pieces, wild = [run for run in stretches(runs) if run.stop - run.start > 2], np.zeros(columns.shape, bool)
    noise = _noise(columns)
    for run in pieces:
        own, count = columns[run], run.stop - run.start
        row, column = _suspects(own, noise)
        length = min(_WINDOW, count)
        first = np.clip(row - length // 2, 0, count - length)
        which, index = np.unique(column, return_inverse=True)
        windows = (
            own[first[:, None] + np.arange(length), column[:, None]] - median(own[:, which], 0)[index, None]
        )
        found = isolated(windows, noise[column, None], lone=True)[np.arange(len(row)), row - first]
        wild[run][row[found], column[found]] = True
        if found.any() and np.median(np.hypot(*np.diff(points[run], axis=0).T)) > step:
            channels = np.unique(column[found] // gates)
            rows = values[run][:, channels] - median(values[run][:, channels], axis=0)
            sigma = np.broadcast_to(noise.reshape(-1, gates)[channels], rows.shape).reshape(-1, gates)
            confirmed = spikes_in_decays(rows.reshape(-1, gates), sigma).reshape(rows.shape)
            wild.reshape(values.shape)[run, channels] &= confirmed
    return wild.reshape(values.shape)


def _suspects(columns: Floats, noise: Floats) -> tuple[Ints, ...]:
    """The few places in one run that `isolated` could reject: far from a neighbour that is near the other."""
    steps = abs(np.diff(columns, axis=0))
    ends = np.vstack([steps[:1], np.fmin(steps[:-1], steps[1:]), steps[-1:]])
    row, column = np.nonzero(ends > (LIMIT - 1) * noise)
    middle = np.clip(row, 1, len(columns) - 2)
    before, after = np.where(row < middle, row + 1, middle - 1), np.where(row > middle, middle, middle + 1)
    kept = ~(ends[row, column] < (LIMIT - 1) / 2 * abs(columns[before, column] - columns[after, column]))
    return row[kept], column[kept]


def _noise(columns: Floats) -> Floats:
    """Each column's noise, from the steps between stations. Rounded or simulated data get a least one."""
    if len(columns) < 2:
        return np.full(columns.shape[1], np.inf)
    count = min(len(columns) - 1, max(_SAMPLE, _SAMPLE**2 // columns.shape[1]))
    rows = np.linspace(0, len(columns) - 2, count).astype(int)
    sample = columns[rows]
    steps = abs(columns[rows + 1] - sample)
    rounding = np.where(steps > 0, steps, np.inf).min(axis=0)
    # A lone spike in a level column is its only step, and no sign of rounding.
    rounding[(steps > 0).mean(axis=0) < 1 - _TOP] = 0
    top = np.sort(np.nan_to_num(abs(sample - median(sample, axis=0))), axis=0)[int(_TOP * (count - 1))]
    return np.fmax.reduce([normal_scale(steps, axis=0) / np.sqrt(2), rounding, LEAST_NOISE * top])


class Spikes:
    """Counts the spikes of a survey, and keeps the first few to name."""

    def __init__(self) -> None:
        self.count = 0
        self._first: list[tuple[int, int, int, complex]] = []

    def add(self, first: int, spikes: Values, values: Values) -> None:
        """Take the `spikes` among the file's `values` of the stations from `first` on."""
        if count := int(spikes.sum()):
            self.count += count
            for station, channel, gate in np.argwhere(spikes)[: _NAMED - len(self._first)].tolist():
                self._first.append((first + station, channel, gate, values[station, channel, gate]))

    def note(self, lines: Values, points: Floats, coordinates: Coordinates, channels: int) -> str:
        """Where they are, by the file's line labels and coordinates."""
        digits, places = 7 if coordinates.unit == "degrees" else 2, []
        for station, channel, gate, value in self._first:
            x, y = coordinates.to_file(points[[station]])[0]
            places.append(
                f"{value:.4g} on line {lines[station]} at {x:.{digits}f}, {y:.{digits}f}, "
                + f"channel {channel}, " * (channels > 1)
                + f"gate {gate}"
            )
        places += [f"and {self.count - len(places):,} more"] * (self.count > len(places))
        return f"Values left out as spikes ({self.count:,}), with gates counted from 0: {'; '.join(places)}."
