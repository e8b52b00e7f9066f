"""Finding the spikes in a survey, before they can be levelled or picked."""

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.inversion.screening.spikes import (
    LIMIT,
    TOLERANCE,
    isolated,
    median,
    normal_scale,
    spikes_in_decays,
)
from emilab.sensors.array import SensorArray
from emilab.soundings.track import stretches
from emilab.survey.levelling import LEAST_NOISE, channel_groups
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
#: The channels of one cube may peak together, so they are too few to show that.
_CUBE = 3
#: The stations with spikes that a note names.
_NAMED = 4


def finest_step(width: float, clearance: float) -> float:
    """The step, m, that resolves anomalies of a `width` under receivers at `clearance` above the ground."""
    return max(width / DENSE, min(_STEP_IN_HEIGHTS * clearance, width / 3))


def spikes_along(values: Values, points: Floats, runs: Ints, step: float, array: SensorArray) -> Values:
    """Which `values` (stations, channels, gates) stand apart from the stations before and after them.

    The stations lie at `points` (stations, 2) on `runs`. Where they are more than `step` apart, a spike must
    also stand apart from its other gates.
    """
    wild = np.zeros(values.shape, bool)
    parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
    for part, other in zip(parts, parts[::-1] if len(parts) > 1 else (None,), strict=True):
        noise = _noise(part.reshape(len(part), -1)).reshape(part.shape[1:])
        for run in (run for run in stretches(runs) if run.stop - run.start > 2):
            is_dense = np.median(np.hypot(*np.diff(points[run], axis=0).T)) <= step
            wild[run] |= _spikes_in_run(
                part[run], None if other is None else other[run], noise, is_dense, array
            )
    return wild


def _spikes_in_run(
    values: Floats, other: Floats | None, noise: Floats, is_dense: bool, array: SensorArray
) -> Values:
    """The spikes in real `values`, which may be one part of complex data, beside their `other` part."""
    columns, gates, wild = values.reshape(len(values), -1), values.shape[2], np.zeros(values.shape, bool)
    found = [test(columns, noise.ravel()) for test in (_off_the_median, _off_the_curve)]
    row, column = np.concatenate(found, axis=1)
    if not len(row):
        return wild
    if other is not None:
        kept = _beyond_leakage(columns, other.reshape(columns.shape), row, column)
        row, column = row[kept], column[kept]
        if not len(row):
            return wild
    channel, gate = np.divmod(column, gates)
    if not is_dense:
        channels, index = np.unique(channel, return_inverse=True)
        rows = values[:, channels] - median(values[:, channels], axis=0)
        sigma = np.broadcast_to(noise[channels], rows.shape).reshape(-1, gates)
        kept = spikes_in_decays(rows.reshape(-1, gates), sigma).reshape(rows.shape)[row, index, gate]
        row, column, channel, gate = row[kept], column[kept], channel[kept], gate[kept]
    wild[row, channel, gate] = _lone(values, noise, row, column, channel_groups(array))
    wild[wild.sum(axis=2) > gates / 2] = True

    senders, suspect = array.pairs[:, 0], np.zeros(values.shape[:2], bool)
    suspect[row, channel] = True
    for sender in np.unique(senders[channel]):
        own = senders == sender
        wild[np.ix_(suspect[:, own].sum(axis=1) > max(_LOST_FIRING * own.sum(), _CUBE), own)] = True
    return wild & ~np.isnan(values)


def _windows(columns: Floats, row: Ints, column: Ints) -> tuple[Floats, Ints]:
    """The values about some places, less their column's median, and where in each window its place is."""
    length = min(_WINDOW, len(columns))
    first = np.clip(row - length // 2, 0, len(columns) - length)
    which, index = np.unique(column, return_inverse=True)
    windows = columns[first[:, None] + np.arange(length), column[:, None]]
    return windows - median(columns[:, which], axis=0)[index, None], row - first


def _off_the_median(columns: Floats, noise: Floats) -> Ints:
    """The rows and columns (2, n) of the values that Hampel's test rejects."""
    # It can only reject a value far from a neighbour that is near the other, and few are.
    steps = abs(np.diff(columns, axis=0))
    least = np.vstack([steps[:1], np.fmin(steps[:-1], steps[1:]), steps[-1:]])
    row, column = np.nonzero(least > (LIMIT - 1) * noise)
    middle = np.clip(row, 1, len(columns) - 2)
    before, after = np.where(row < middle, row + 1, middle - 1), np.where(row > middle, middle, middle + 1)
    kept = ~(least[row, column] < (LIMIT - 1) / 2 * abs(columns[before, column] - columns[after, column]))
    row, column = row[kept], column[kept]
    windows, place = _windows(columns, row, column)
    return np.array([row, column])[
        :, isolated(windows, noise[column, None], lone=True)[np.arange(len(row)), place]
    ]


def _off_the_curve(columns: Floats, noise: Floats) -> Ints:
    """The same for values off the cubic through their neighbours. On a slope Hampel's test misses them."""
    half = _WINDOW // 2
    if len(columns) < _WINDOW:
        return np.zeros((2, 0), int)
    # A spike bends the series one way, and its two neighbours the other.
    bends = np.diff(columns, 2, axis=0)[half - 2 : len(columns) - half]
    row, column = np.nonzero((abs(bends[1:-1]) > 2 * LIMIT * noise) & np.diff(bends > 0, axis=0)[:-1])
    kept = bends[row + 1, column] * bends[row + 2, column] < 0
    row, column = row[kept] + half, column[kept]
    windows = _windows(columns, row, column)[0]
    powers, others = np.vander(np.arange(-half, half + 1), 4), np.arange(_WINDOW) != half
    weights = powers @ np.linalg.pinv(powers[others])
    curves = windows[:, others] @ weights.T
    misses = abs(windows - curves)
    variance = (1 + weights[half] @ weights[half]) * noise[column] ** 2 + (TOLERANCE * curves[:, half]) ** 2
    return np.array([row, column])[
        :, misses[:, half] > LIMIT * np.sqrt(variance + np.mean(misses[:, others] ** 2, axis=1))
    ]


def _beyond_leakage(columns: Floats, other: Floats, row: Ints, column: Ints) -> Values:
    """Which places stand out by more than an error of phase would leak into them from the `other` part."""
    own, place = _windows(columns, row, column)
    each, beside = np.arange(len(row)), abs(np.arange(own.shape[1]) - place[:, None]) == 1
    level, leaking = (
        median(np.where(beside, part, np.nan)) for part in (own, _windows(other, row, column)[0])
    )
    return ~(abs(own[each, place] - level) < LIMIT * TOLERANCE * abs(leaking))


def _lone(values: Floats, noise: Floats, row: Ints, column: Ints, groups: list[Ints]) -> Values:
    """Which places in one run have no like signal beside them, in any channel that looks at their place.

    Between the nulls of its two coils one channel's peak can be as narrow as a spike, but not all channels'.
    """
    channel, gate = np.divmod(column, values.shape[2])
    lone = np.ones(len(row), bool)
    for group in (group for group in groups if len(group) > 1):
        if (own := np.flatnonzero(np.isin(channel, group))).size:
            sizes = abs(values[:, group] - median(values[:, group], axis=0)) / noise[group].clip(1e-300)
            largest = np.pad(np.fmax.reduce(sizes, axis=1), ((1, 1), (0, 0)), "reflect")
            sides = largest[row[own], gate[own]], largest[row[own] + 2, gate[own]]
            # On a flank the signal falls by a like factor at each step.
            beside = np.sqrt(np.fmin(*sides) * np.fmax(*sides))
            lone[own] = ~(sizes[row[own], group.searchsorted(channel[own]), gate[own]] < LIMIT * beside)
    return lone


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
    """Counts the spikes of a survey, and keeps the greatest at each of the first few stations to name."""

    def __init__(self) -> None:
        self.count = self._stations = 0
        self._first: list[tuple[int, int, int, complex]] = []

    def add(self, first: int, spikes: Values, values: Values) -> None:
        """Take the `spikes` among the file's `values` of the stations from `first` on."""
        stations = np.flatnonzero(spikes.any(axis=(1, 2)))
        self.count += int(spikes.sum())
        self._stations += len(stations)
        for station in stations[: _NAMED - len(self._first)].tolist():
            greatest = np.where(spikes[station], abs(values[station]), -1).argmax()
            channel, gate = divmod(int(greatest), values.shape[2])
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
        places += [f"and {self._stations - len(places):,} more"] * (self._stations > len(places))
        return (
            f"Values left out as spikes ({self.count:,}). The greatest at each station, with gates counted "
            f"from 0: {'; '.join(places)}."
        )
