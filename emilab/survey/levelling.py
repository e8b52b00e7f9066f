"""Removing a drifting background from a survey, and estimating the noise that is left."""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.spatial import KDTree

from emilab.base.arrays import Floats, Ints, Values
from emilab.soundings.track import stretches

#: The background follows changes slower than about this many anomaly widths.
STIFFNESS = 1.0
#: Stations this many times the noise off the background have half their say in it.
OUTLIER = 2.5
#: The least noise, as a share of the largest signal, so that clean simulated data have some.
LEAST_NOISE = 1e-4
#: The say of stations beside an anomaly: little, but enough where a line has no others.
FLANK_WEIGHT = 0.05
_ITERATIONS = 8


def level(values: Values, points: Floats, runs: Ints, width: float) -> tuple[Values, Floats]:
    """The data less their background, and the noise (channels, gates) away from anomalies.

    `values` (stations, channels, gates) lie at `points` (stations, 2) in the order travelled, and each
    run has its own background. `width` is that of an anomaly, in metres. The background is a Whittaker
    smoother whose weights fall wherever the data depart from it.
    """
    shape = values.shape
    flat = values.reshape(len(values), -1)
    columns = np.hstack([flat.real, flat.imag]) if np.iscomplexobj(flat) else flat
    present = np.isfinite(columns) & np.tile(np.isfinite(flat), columns.shape[1] // flat.shape[1])
    pieces = [(run, _stations_in(width, points[run])) for run in stretches(runs)]
    filled = np.vstack([_fill_gaps(np.where(present[run], columns[run], np.nan)) for run, _ in pieces])

    # Anomalies may cover most of a line, so the first guess at the quiet ground is where it is smoothest.
    residual = np.vstack([filled[run] - _smooth(filled[run], None, span / 8) for run, span in pieces])
    weights = _weights(residual, _lower_spread(residual, present), present, pieces)
    for _ in range(_ITERATIONS):
        background = [_smooth(filled[run], weights[run], STIFFNESS * span) for run, span in pieces]
        residual = filled - np.vstack(background)
        noise = _noise(residual, present, weights)
        weights = _weights(residual, noise, present, pieces)

    # An anomaly's tails hide in the noise, on its own line and the next, and would be taken for background.
    beside = np.isfinite(KDTree(points[weights < 0.01]).query(points, distance_upper_bound=0.6 * width)[0])
    weights[beside] *= FLANK_WEIGHT
    residual = filled - np.vstack(
        [_smooth(filled[run], weights[run], STIFFNESS * span) for run, span in pieces]
    )
    residual[~present] = np.nan
    if np.iscomplexobj(flat):
        count = flat.shape[1]
        residual = residual[:, :count] + 1j * residual[:, count:]
        noise = np.hypot(noise[:count], noise[count:]) / np.sqrt(2)
    return residual.reshape(shape), noise.reshape(shape[1:])


def _stations_in(width: float, points: Floats) -> float:
    steps = np.hypot(*np.diff(points, axis=0).T)
    return max(width / np.median(steps), 2.0) if steps.size and np.median(steps) else 2.0


def _fill_gaps(values: Floats) -> Floats:
    """Missing values interpolated along the run, so that all columns share one linear system."""
    index = np.arange(len(values))
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        known = np.isfinite(values[:, column])
        values[:, column] = np.interp(index, index[known], values[known, column]) if known.any() else 0
    return values


def _smooth(values: Floats, weights: Floats | None, span: float) -> Floats:
    """The z that minimises Σ w (values - z)² + span⁴ Σ (Δ²z)². A linear drift passes unchanged."""
    count = len(values)
    weights = np.ones(count) if weights is None else weights / weights.max() + 1e-6
    mean = np.average(values, axis=0, weights=weights)
    if count < 3:
        return np.broadcast_to(mean, values.shape)
    bands = np.zeros((3, count))
    for offset, products in enumerate(([1, 4, 1], [-2, -2], [1])):
        bands[offset, : count - offset] = span**4 * np.convolve(np.ones(count - 2), products)
    bands[0] += weights
    return mean + solveh_banded(bands, weights[:, None] * (values - mean), lower=True)


def _floored(noise: Floats, residual: Floats) -> Floats:
    """`noise`, above zero everywhere. A column that never varies gets the largest of the others'."""
    noise = np.maximum(noise, LEAST_NOISE * np.abs(residual).max(axis=0))
    return np.where(noise > 0, noise, noise.max() or 1.0)


def _lower_spread(residual: Floats, present: Values) -> Floats:
    """Each column's standard deviation, from the quarter of its values that are nearest zero."""
    ordered = np.sort(np.where(present, np.abs(residual), np.inf), axis=0)
    quartile = ordered[present.sum(axis=0) // 4, np.arange(residual.shape[1])]
    return _floored(np.nan_to_num(quartile, posinf=0) / 0.3186, residual)


def _noise(residual: Floats, present: Values, weights: Floats) -> Floats:
    """Each column's root mean square over the quiet stations."""
    share = weights[:, None] * present
    return _floored(
        np.sqrt((share * residual**2).sum(axis=0) / np.maximum(share.sum(axis=0), 1e-300)), residual
    )


def _weights(residual: Floats, noise: Floats, present: Values, pieces: list[tuple[slice, float]]) -> Floats:
    """Near 1 on quiet ground, and near 0 on an anomaly and its flanks."""
    power = (present * (residual / noise) ** 2).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    for run, span in pieces:
        smoothed = uniform_filter1d(power[run], 2 * int(span / 8) + 1)
        power[run] = maximum_filter1d(smoothed, 2 * round(span / 4) + 1)
    return 1 / (1 + (power / OUTLIER**2) ** 3)
