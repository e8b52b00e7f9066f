"""Faults that show without a model of the ground: spikes in a smooth series, and stuck values."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri, ndtri

from emilab.base.arrays import Floats, Ints, Values

#: The chance that one test calls clean data wild. A sounding has up to 1e5 data, and one in 1e4 may suffer.
FALSE_ALARM = 1e-9
#: The same chance in standard deviations: 6.1.
LIMIT = float(-ndtri(FALSE_ALARM / 2))
#: A second test, of the few data that failed a first, may err once in 1e5 tries.
_CONFIRMED = float(-ndtri(1e-5 / 2))
#: The share of a signal by which a smooth curve, or a few dipoles, may miss it when nothing is wrong.
TOLERANCE = 0.05
#: The median of this many neighbours survives two more spikes among them.
_NEIGHBOURS = 6
#: The median of |x| for a standard normal x.
_HALF_NORMAL_MEDIAN = float(ndtri(0.75))
#: Differences of this order leave nothing of a smooth decay.
_ORDER = 4
#: This many such differences of noise count as one: the sum of their squared correlations, rounded up.
_CORRELATED = 3


def median(values: Floats, axis: int = -1) -> Floats:
    """The median of the values that are not NaN, or NaN if there is none. NumPy's is slow, and warns."""
    ordered = np.sort(values, axis=axis)
    count = np.count_nonzero(~np.isnan(values), axis=axis, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, k, axis) for k in (np.maximum(count - 1, 0) // 2, count // 2))
    return ((lower + upper) / 2).squeeze(axis)


def normal_scale(values: Floats, axis: int = -1) -> Floats:
    """The standard deviation of zero-mean normal `values`, of which a minority may be wild or NaN."""
    return median(abs(values), axis) / _HALF_NORMAL_MEDIAN


@lru_cache(maxsize=16)
def _neighbours(length: int) -> Ints:
    """The places nearest to each place of a series, nearest first: (length, neighbours)."""
    width, places = min(_NEIGHBOURS + 1, length), np.arange(length)[:, None]
    window = np.clip(places - width // 2, 0, length - width) + np.arange(width)
    return np.take_along_axis(window, np.argsort(abs(window - places), axis=1, kind="stable"), 1)[:, 1:]


@lru_cache(maxsize=16)
def _parabola_weights(length: int) -> Floats:
    """What each of a place's neighbours adds to their best parabola's value at that place."""
    offsets = _neighbours(length) - np.arange(length)[:, None]
    return np.linalg.pinv(offsets[..., None] ** np.arange(3))[:, 0]


def lacks_spike(series: Values, sigma: Floats, sizes: Floats) -> Values:
    """Which of `series` (..., length) are too near their neighbours' parabola for spikes of these `sizes`."""
    length = series.shape[-1]
    if length <= _NEIGHBOURS:
        return np.zeros(series.shape, bool)
    weights = _parabola_weights(length)
    departures = series - (series[..., _neighbours(length)] * weights).sum(axis=-1)
    noise = sigma * np.sqrt(1 + np.square(weights).sum(axis=1))
    noise = noise * np.fmax(normal_scale((departures.real / noise).ravel()), 1)
    return abs(departures) < np.fmax(sizes / 2, _CONFIRMED * noise)


def isolated(series: Floats, noise: Floats, *, lone: bool = False) -> Values:
    """Which values of `series` (n, length) stand apart from their neighbours (Hampel's test).

    With m the neighbours' median and d their median distance from it, a value x stands apart if

        |x - m| > LIMIT sqrt(noise² + d² + (TOLERANCE m)²).

    With `lone`, d is at least the distance of the two nearest, so that a narrow peak passes.
    """
    if series.shape[1] < 3:
        return np.zeros(series.shape, bool)
    around = series[:, _neighbours(series.shape[1])]
    center = median(around)
    distances = abs(around - center[..., None])
    spread = median(distances)
    # At an end the neighbours lie on one side, and only the nearest shows how steep the series is.
    spread[:, [0, -1]] = np.fmax(spread[:, [0, -1]], distances[:, [0, -1], 0] / 2)
    # So it is beside a gap, which a saturated stretch leaves just where a decay is steep.
    at_gap = np.isnan(around[..., :2]).any(axis=-1)
    spread[at_gap] = np.fmax.reduce(distances[at_gap], axis=-1)
    if lone:
        spread = np.fmax(spread, np.fmax(distances[..., 0], distances[..., 1]))
    return abs(series - center) > LIMIT * np.sqrt(noise**2 + spread**2 + (TOLERANCE * center) ** 2)


def spikes_in_decays(values: Values, sigma: Floats) -> Values:
    """Which of `values` (rows, gates), data or residuals with gates in order, lie on no smooth decay."""
    gates, wild = values.shape[1], np.zeros(values.shape, bool)
    if gates < 3:
        return wild
    sigma = np.where(np.isnan(values), np.nan, sigma)
    # Sigma may be too small. What the gates' second differences show of the noise then takes its place.
    bends = np.diff(values.real, 2) / np.sqrt(
        sigma[:, :-2] ** 2 + 4 * sigma[:, 1:-1] ** 2 + sigma[:, 2:] ** 2
    )
    noise = sigma * np.fmax(normal_scale(bends.ravel()), 1)
    rows = np.flatnonzero((abs(values) > LIMIT * noise).any(axis=1))
    if not len(rows):
        return wild

    shared = _shared_decay(np.hypot(abs(values[rows]), noise[rows]), median(noise, axis=0))
    level, noise = values[rows] / shared, noise[rows] / shared
    for part in (level.real, level.imag) if np.iscomplexobj(level) else (level,):
        wild[rows] |= isolated(part, noise)
        if gates > 2 * _ORDER:
            rest = np.where(wild[rows], np.nan, part)  # one spike is in five differences
            wild[rows[_is_rough(rest, np.hypot(noise, TOLERANCE * abs(level)))]] = True
    return wild & ~np.isnan(values)


def _shared_decay(sizes: Floats, otherwise: Floats) -> Floats:
    """The shape (gates,) that rows of `sizes` share, if they are enough. It levels them."""
    if len(sizes) <= _NEIGHBOURS:
        return otherwise
    shared = median(sizes / median(sizes)[:, None], axis=0)
    # Where most rows cross zero together, the dip would raise a peak in all the others.
    shared = np.fmax(shared, median(sliding_window_view(np.pad(shared, 2, "edge"), 5)))
    return np.where(shared > 0, shared, 1)


def _is_rough(values: Floats, noise: Floats) -> Values:
    """Which rows are wild at most of their gates, where no neighbour can be trusted."""
    weights = np.diff(np.eye(values.shape[1]), _ORDER)
    variance = np.nan_to_num(noise**2) @ weights**2
    scores = abs(np.diff(values, _ORDER)) / np.sqrt(np.where(variance > 0, variance, np.nan))
    freedom = np.maximum(np.count_nonzero(~np.isnan(scores), axis=1) / _CORRELATED, 1)
    return median(scores) ** 2 > chdtri(freedom, FALSE_ALARM) / freedom


def stuck(data: Values) -> Values:
    """Which `data` (sites, channels, gates) repeat their channel's largest value more than chance allows.

    Rounding and symmetry make ties too. If a share p of the other values equal the next in size, k equal
    values have the chance p^(k - 1).
    """
    parts = abs(np.stack([data.real, data.imag]) if np.iscomplexobj(data) else data[None])
    largest = np.fmax.reduce(parts, axis=(0, 1, 3), keepdims=True)
    at_largest = (parts == largest) & (largest > 0)
    repeats = at_largest.sum(axis=(0, 1, 3))
    if repeats.max() < 2:
        return np.zeros(data.shape, bool)
    others = np.sort(parts[(parts < largest) & (parts > 0)])
    ties = np.count_nonzero(np.diff(others) <= 1e-12 * others[1:])  # equal but for the last digits
    chance = ((ties + 1) / (len(others) + 1)) ** np.maximum(repeats - 1, 0)
    # There is one test a channel here, and not one a datum.
    limits = largest.ravel()[chance < FALSE_ALARM * data[:, 0].size]
    # Channels share their electronics, so another may touch the same limit only once.
    return (at_largest & np.isin(largest, limits)).any(axis=0)
