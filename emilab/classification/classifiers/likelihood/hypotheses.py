"""The likelihood of measured curves, if the object lies near one of some known ones.

The object's binned curves are L = L₀ exp(δ), where L₀ are the known ones and δ is Gaussian with the
covariance C that a `Spread` describes. Vectors hold the bins of the first axis, then of the other two.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.classification.measurement import Measurement, positive_part
from emilab.kernels.lognormal import log_likelihoods
from emilab.sensors.sampling import Sampling

#: A smooth change of shape is correlated over this much of ln t: most of a decade.
_SMOOTHNESS = 1.8
#: What no smooth change describes: an error of each bin, and this share of the variance of the shapes.
_ROUGHNESS, _ROUGH_SHARE = 0.015, 0.03
#: The steepest slope of ln L against ln t that is followed. Beyond it a curve has died away.
_STEEPEST = 6
#: Curves that agree to this fraction are those of one symmetric body.
_EQUAL = 0.01


class Spread(NamedTuple):
    """How far an object may lie from a known one: the standard deviations of the parts of δ."""

    #: Of the logarithms of the size and of the decay's time scale.
    size: float
    time: float
    #: Of a factor on all three curves, and of a smooth change of their shape.
    level: float
    shape: float
    #: Of the time scale, level and shape again, for the axial curve and for the transverse pair apart.
    own_time: float
    own_level: float
    own_shape: float
    #: Of a factor on each curve alone, which parts the two that a body of revolution has equal.
    asymmetry: float

    def times(self, factor: float) -> "Spread":
        """The spread with every part multiplied."""
        return Spread(*(factor * part for part in self))


#: Spreads, each with its prior probability. Several of growing width make heavy tails.
Mixture = Sequence[tuple[float, Spread]]


class Hypotheses:
    """Objects with these `principal` curves (objects, 3, gates), each under its own one of `mixtures`.

    A fit may list the axes in any order, so every distinct order is tried, unless `reorder` is false.
    """

    def __init__(
        self, sampling: Sampling, principal: Values, mixtures: Sequence[Mixture], *, reorder: bool = True
    ) -> None:
        curves = positive_part(principal)
        curves = np.maximum(curves, 1e-9 * curves.max(axis=(1, 2), keepdims=True) + 1e-300)
        self._log_gates = np.log(np.maximum(sampling.values, 1e-12))
        rows, tables = [], dict[tuple[Spread, int], int]()
        for item, (logs, mixture) in enumerate(zip(np.log(curves), mixtures, strict=True)):
            orders = _orders(logs, reorder)
            rows += [
                (item, order, tables.setdefault((spread, odd), len(tables)), weight / len(orders))
                for order, odd in orders
                for weight, spread in mixture
            ]
        #: Hypotheses with the same spread and the same odd axis share most of C: `_which` says whose.
        items, axes, self._which, priors = map(np.array, zip(*rows, strict=True))
        self._spreads, self._odd = map(np.array, zip(*tables, strict=True))
        self._log_priors, self._firsts = np.log(priors), np.unique(items, return_index=True)[1]
        self._curves = curves[items[:, None], axes]
        # A larger or a better conducting body is the same one on a slower clock: this is dL / d ln τ.
        slopes = _log_slopes(self._curves, self._log_gates)
        self._slowed = self._curves * (slopes if np.iscomplexobj(principal) else -1 - slopes)

    def evidence(self, found: Measurement) -> Floats:
        """The logarithm of each object's likelihood, summed over its mixture, (objects,)."""
        means = (self._curves @ found.bins.T).reshape(len(self._which), -1)
        slower = (self._slowed @ found.bins.T).reshape(means.shape) / means
        larger = 3 + 2 * slower  # the volume grows as the cube of the size, and the time scale as its square
        size, time, _, _, own_time, *_ = self._spreads[self._which].T[..., None]
        modes = np.stack([size * larger, time * slower, own_time * slower], axis=1)
        sigma = np.sqrt(found.covariance.diagonal())
        noise = found.covariance / np.outer(sigma, sigma) + 1e-9 * np.eye(len(sigma))
        same_group, tables = self._tables(found.bins @ self._log_gates / found.bins.sum(axis=1))
        logs = log_likelihoods(
            found.values.ravel() / sigma, noise, means / sigma, modes, same_group, tables, self._which
        )
        return np.logaddexp.reduceat(self._log_priors + logs, self._firsts)

    def _tables(self, log_times: Floats) -> tuple[Floats, Floats]:
        """Which values belong to the same group of axes, and the part of C that the curves do not affect."""
        _, _, level, shape, _, own_level, own_shape, asymmetry = np.square(self._spreads.T)[..., None, None]
        smooth = np.tile(np.exp(-0.5 * ((log_times[:, None] - log_times) / _SMOOTHNESS) ** 2), (3, 3))
        axis = np.repeat(np.arange(3), len(log_times))
        is_odd = axis == self._odd[:, None]
        same_group = 1.0 * (is_odd[:, :, None] == is_odd[:, None])
        common = level + shape * smooth
        own = same_group * (own_level + own_shape * smooth)
        alone = (axis[:, None] == axis) * asymmetry * (1 + smooth) / 2
        # A wrong shape leaves the transverse curves equal, so even its rough part is shared between them.
        same_bin = np.tile(np.eye(len(log_times)), (3, 3))
        rough = _ROUGH_SHARE * (shape + own_shape) * same_group * same_bin + _ROUGHNESS**2 * np.eye(len(axis))
        return same_group, common + own + alone + rough


def _orders(logs: Floats, reorder: bool) -> list[tuple[tuple[int, ...], int]]:
    """The distinct orders of an object's log curves, each with the place of the one least like the others."""
    gaps = abs(logs[:, None] - logs).max(axis=2)
    first_equal = (gaps < _EQUAL).argmax(axis=1)
    odd = first_equal[np.where(np.eye(3), np.inf, gaps).min(axis=1).argmax()]
    orders = {
        tuple(first_equal[list(order)]) for order in (permutations(range(3)) if reorder else [range(3)])
    }
    return [(order, order.index(odd)) for order in sorted(orders)]


def _log_slopes(curves: Floats, log_gates: Floats) -> Floats:
    """d ln L / d ln t, or d ln L / d ln f; zero where the gates do not give it."""
    rising, slopes = np.argsort(log_gates), np.zeros(curves.shape)
    if len(np.unique(log_gates)) == len(log_gates) > 1:
        slopes[..., rising] = np.gradient(np.log(curves[..., rising]), log_gates[rising], axis=-1)
    return slopes.clip(-_STEEPEST, _STEEPEST)
