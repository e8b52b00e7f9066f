"""Removing a drifting background from a survey, and estimating the noise that is left."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.spatial import KDTree

from emilab.base.arrays import Floats, Ints, Values
from emilab.sensors.array import SensorArray
from emilab.survey.blocks import blocks_of
from emilab.survey.smoothing import Smoother
from emilab.survey.spool import Spool

#: Stations this many times the noise off the background have half their say in it.
OUTLIER = 2.5
#: The least noise, as a share of the largest signal, so that clean simulated data have some.
LEAST_NOISE = 1e-4
#: The say of stations beside an anomaly: little, but enough where a line has no others.
FLANK_WEIGHT = 0.05
#: Receivers within this distance, m, see the same objects, and share their weights.
SAME_PLACE = 0.15
#: The weights are found from this many combinations of the gates, if there are over twice as many gates.
_COMBINATIONS = 2
#: Third differences leave little of an object's tails. Those of white noise have 20 times its variance.
_ORDER, _ORDER_VARIANCE = 3, 20
#: A column's noise may be this much smoother than most columns' before objects are taken to be the cause.
_SMOOTHER_NOISE = 1.2
_ITERATIONS = 8


class Levelled(NamedTuple):
    """The `data` less their background, and their `noise` (channels, gates).

    `strength` (stations, groups) is the root mean square of the data over their noise, by group of channels.
    """

    data: Spool
    noise: Floats
    strength: Floats


def channel_groups(array: SensorArray) -> list[Ints]:
    """The channels whose receivers stand at one place, as do the three of a cube."""
    places = np.array([coil.center[:2] for coil in array.receivers])[array.pairs[:, 1]]
    left, groups = np.arange(array.channels), []
    while len(left):
        near = np.hypot(*(places[left] - places[left[0]]).T) <= SAME_PLACE
        groups.append(left[near])
        left = left[~near]
    return groups


def level(values: Spool, places: Floats, runs: Ints, width: float, groups: list[Ints]) -> Levelled:
    """Level `values` (stations, channels, gates), which are in the order travelled, a block at a time.

    Each run has its own background: a smoother whose weights fall wherever the data depart from it. Each
    of the `groups` of channels has its own weights, and looks at `places` (stations, groups, 2). `width`
    is that of an anomaly, in metres, and the background follows only slower changes.
    """
    points, is_complex = places.mean(axis=1), values.dtype.kind == "c"
    blocks = blocks_of(points, runs, width, int(np.prod(values.shape[1:])))
    smoothers = [Smoother(points[block.wide], runs[block.wide], width) for block in blocks]
    quiet, strength = np.empty(places.shape[:2]), np.empty(places.shape[:2])
    for block, smooth in zip(blocks, smoothers, strict=True):
        columns = _compressed(_real(values[block.wide]), smooth)
        for group, channels in enumerate(groups):
            found = _quiet_ground(columns[:, channels].reshape(len(columns), -1), smooth)
            quiet[block.own, group], strength[block.own, group] = (own[block.kept] for own in found)

    # An anomaly's tails hide in the noise, on its own line and the next, and would be taken for background.
    beside = np.isfinite(KDTree(places[quiet < 0.01]).query(places, distance_upper_bound=0.6 * width)[0])
    weights = np.where(beside, FLANK_WEIGHT * quiet, quiet)

    data = Spool(values.shape, is_complex)
    sums = np.zeros((4, values.shape[1], values.shape[2] * (1 + is_complex)))
    peak = np.zeros(sums.shape[1:])
    for block, smooth in zip(blocks, smoothers, strict=True):
        residual = _real(values[block.wide])
        for group, channels in enumerate(groups):
            own = residual[:, channels]
            own -= smooth(own, weights[block.wide, group])
            residual[:, channels] = own
            sums[:, channels] += _noise_sums(own[block.kept], quiet[block.own, group], runs[block.own])
        peak = np.fmax(peak, np.fmax.reduce(abs(residual[block.kept]), axis=0))
        data.write(block.own.start, residual[block.kept].view(values.dtype))
    noise = _floored(_noise(sums), peak)
    if is_complex:
        noise = np.hypot(noise[:, ::2], noise[:, 1::2]) / np.sqrt(2)
    return Levelled(data, noise, strength)


def _real(values: Values) -> Floats:
    """Complex `values` with their two parts as neighbouring gates. If one part is missing, both are."""
    if not np.iscomplexobj(values):
        return values
    return np.where(np.isnan(values), complex(np.nan, np.nan), values).view(float)


def _compressed(values: Floats, smooth: Smoother) -> Floats:
    """The few combinations of the gates of `values` (stations, channels, gates) that hold most signal."""
    count, _, gates = values.shape
    if gates <= 2 * _COMBINATIONS or count <= _ORDER:
        return values
    filled = smooth.filled(values.reshape(count, -1)).reshape(values.shape)
    steps = np.diff(filled, axis=0)[:: max(count // 100, 1)].reshape(-1, gates)
    # A gate's small steps are its noise, or where it is coarsely rounded a share of its mean step.
    scale = np.maximum(np.quantile(abs(steps), 0.25, axis=0), 1e-3 * abs(steps).mean(axis=0))
    scale[scale == 0] = np.inf
    # Clipped, so that no one object decides.
    steps /= scale
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / gates / 10, 1)
    vectors = np.linalg.eigh(steps.T @ steps)[1][:, -_COMBINATIONS:] / scale[:, None]
    combined = (filled.reshape(-1, gates) @ vectors).reshape(count, -1, _COMBINATIONS)
    combined[np.isnan(values).all(axis=2)] = np.nan
    return combined


def _quiet_ground(columns: Floats, smooth: Smoother) -> tuple[Floats, Floats]:
    """For each station of `columns` (stations, n), how quiet it is from 0 to 1, and its signal over noise."""
    present, filled = np.isfinite(columns), smooth.filled(columns)
    # Anomalies may cover most of a line, so the first guess at the quiet ground is where it is smoothest.
    residual = filled - smooth(filled, stiffness=1 / 8)
    power = _power(residual, _lower_spread(residual, present), present)
    for _ in range(_ITERATIONS):
        weights = _weights(power, smooth)
        residual = filled - smooth(filled, weights)
        noise = np.sqrt(weights @ (present * residual**2) / np.maximum(weights @ present, 1e-300))
        power = _power(residual, _floored(noise, abs(residual).max(axis=0)), present)
    return _weights(power, smooth), np.sqrt(power)


def _floored(noise: Floats, peak: Floats) -> Floats:
    """`noise`, above zero everywhere. A column that never varies gets the largest of the others'."""
    noise = np.maximum(noise, LEAST_NOISE * peak)
    return np.where(noise > 0, noise, noise.max() or 1.0)


def _lower_spread(residual: Floats, present: Values) -> Floats:
    """Each column's standard deviation, from the quarter of its values that are nearest zero."""
    ordered = np.sort(np.where(present, np.abs(residual), np.inf), axis=0)
    quartile = ordered[present.sum(axis=0) // 4, np.arange(residual.shape[1])]
    return _floored(np.nan_to_num(quartile, posinf=0) / 0.3186, abs(residual).max(axis=0))


def _power(residual: Floats, noise: Floats, present: Values) -> Floats:
    return (present * (residual / noise) ** 2).sum(axis=1) / np.maximum(present.sum(axis=1), 1)


def _weights(power: Floats, smooth: Smoother) -> Floats:
    """Near 1 on quiet ground, and near 0 on an anomaly and its flanks."""
    spread = np.empty(len(power))
    for run, span in zip(smooth.pieces, smooth.spans, strict=True):
        smoothed = uniform_filter1d(power[run], 2 * int(span / 8) + 1)
        spread[run] = maximum_filter1d(smoothed, 2 * round(span / 4) + 1)
    return 1 / (1 + (spread / OUTLIER**2) ** 3)


def _noise_sums(residual: Floats, quiet: Floats, runs: Ints) -> Floats:
    """Weighted sums of the squares of `residual` and of its differences, each followed by their weight."""
    within = minimum_filter1d(quiet, _ORDER + 1, origin=-2)[:-_ORDER] * (runs[_ORDER:] == runs[:-_ORDER])
    sums = []
    for terms, weights in (residual, quiet), (np.diff(residual, _ORDER, axis=0), within):
        squares, missing = np.square(terms), np.isnan(terms)
        squares[missing] = 0
        sums += [np.tensordot(weights, squares, 1), np.tensordot(weights, ~missing, 1)]
    return np.array(sums)


def _noise(sums: Floats) -> Floats:
    """The spread over quiet ground, less what the tails of objects add to it.

    Tails raise the spread, and hardly the differences between stations. An instrument's filter does so
    too, but in all columns alike, and objects leave some columns alone.
    """
    spread, rough = np.sqrt(sums[::2] / np.maximum(sums[1::2], 1e-300))
    rough /= np.sqrt(_ORDER_VARIANCE)
    if not (known := rough > 0).any():
        return spread
    usual = max(np.quantile(spread[known] / rough[known], 0.25), 1)
    return np.where(known, np.minimum(spread, _SMOOTHER_NOISE * usual * rough), spread)
