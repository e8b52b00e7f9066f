"""The default classifier: a likelihood ratio that knows how well each polarizability is measured.

Under every hypothesis the true curves are a library item's times exp(δ), where δ is Gaussian. For a
munition δ is small: a little size, metal and model error. For clutter it is wide. The measurement's own
covariance is added to both, so an object that is barely seen gets a ratio near 1, and is not ruled out.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.classification.classifier import Classifier, Judgement, Training
from emilab.classification.library import Library
from emilab.classification.measurement import Measurement, measurements, positive_part
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.problem import Problem
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.targets.scrap import scrap


class _Spread(NamedTuple):
    """Standard deviations of the parts of δ."""

    #: Of the logarithms of the size and of the decay's time scale.
    size: float
    time: float
    #: Of a factor on all three curves, and of a smooth change of their shape.
    level: float
    shape: float
    #: The same for each curve on its own.
    own_level: float
    own_shape: float
    #: What is left of the last two between the curves that a body of revolution has equal.
    untied: float


#: Clutter, irregular and axisymmetric.
_ANY_CLUTTER = [
    (0.2, _Spread(0.3, 0.7, 0.7, 0.5, 0.5, 0.3, 1)),
    (0.1, _Spread(0.3, 0.7, 0.7, 0.5, 0.5, 0.3, 0.15)),
]
_LIKE_SCRAP = [(0.7, _Spread(0.2, 0.35, 0.3, 0.15, 0.25, 0.12, 0.5))]
_PIECES, _SCRAP_SIZES, _SCRAP_SEED, _EARLIEST_SCRAP = 60, (0.03, 0.45), 271828, 4e-5
#: The log odds of a hidden object that gains only what noise would, and their rise per standard deviation.
_HIDDEN, _SLOPE = -4.0, 0.8
#: The chance that a munition is seen poorly, as beside an unresolved neighbour, and how poorly.
_DISTORTED = [
    (0.04, _Spread(0.08, 0.12, 0.15, 0.08, 0.15, 0.08, 1)),
    (0.005, _Spread(0.12, 0.2, 0.3, 0.2, 0.35, 0.2, 1)),
]
_ROUGHNESS, _STEEPEST = 0.015, 6


class Likelihood(Classifier, kind="likelihood"):
    """Scores are the natural logarithm of the likelihood ratio of munition to clutter.

    A munition may differ from its entry by the standard deviations `size_tolerance` in its lengths,
    `metal_tolerance` in its decay's time scale, and `model_tolerance` in each curve's level; all are
    fractions. The gates are summed into `bins`. Clutter is anything loosely like the library and,
    if `scrap`, also like the catalogue's scrap. The default `threshold` is odds of 1 to 20: a munition that
    is barely seen still scores near 0.
    """

    def __init__(
        self,
        *,
        size_tolerance: float = 0.05,
        metal_tolerance: float = 0.12,
        model_tolerance: float = 0.04,
        bins: int = 6,
        scrap: bool = True,
        threshold: float = -3.0,
    ) -> None:
        self.size_tolerance = checks.non_negative("size_tolerance", size_tolerance)
        self.metal_tolerance = checks.non_negative("metal_tolerance", metal_tolerance)
        self.model_tolerance = checks.non_negative("model_tolerance", model_tolerance)
        self.bins = checks.count("bins", bins, most=50)
        self.scrap = checks.flag("scrap", scrap)
        self.threshold = checks.number("threshold", threshold)

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        error = self.model_tolerance
        near = _Spread(self.size_tolerance, self.metal_tolerance, error, error / 2, error, error / 2, 0.7)
        munitions = _Hypotheses(library.sampling, library.principal, [(1.0, near), *_DISTORTED])
        clutter = [_Hypotheses(library.sampling, library.principal, _ANY_CLUTTER)]
        if (
            self.scrap
            and isinstance(library.sampling, TimeGates)
            and library.sampling.shortest_time >= _EARLIEST_SCRAP
        ):
            clutter.append(_scrap(library.sampling))

        def ratios(fit: Fit) -> Floats:
            """Each item's part of each object's likelihood ratio, as logarithms (objects, items)."""
            return np.array(
                [
                    munitions.evidence(found)
                    - logsumexp(np.concatenate([kind.evidence(found) for kind in clutter]))
                    for found in measurements(fit, self.bins)
                ]
            )

        judgements = []
        for fit in fits:
            logs, (split, odds) = ratios(fit), _with_hidden_object(fit)
            places = fit.positions
            if split is not None:
                logs, places = np.vstack([logs, ratios(split) + odds]), np.vstack([places, split.positions])
            best = int(logsumexp(logs, axis=1).argmax())
            index = int(np.linalg.norm(fit.positions - places[best], axis=1).argmin())
            judgements.append(
                Judgement(float(logsumexp(logs[best])), library.names[int(logs[best].argmax())], index)
            )
        return judgements


def _with_hidden_object(fit: Fit) -> tuple[Fit | None, float]:
    """The fit with one more object, and its log odds against the fit as it is, if it is at all likely.

    A munition beside scrap may be too faint to be reported as an object, and yet show in the data.
    """
    problem = Problem(fit.sounding)
    problem = problem.with_soil() if "soil" in fit.details else problem
    search = Search(problem, np.random.default_rng(0))
    if 9 * (len(fit.objects) + 1) > problem.compressed.rows.max():
        return None, 0.0
    trial, grown = search.one_more(fit.positions)
    freedom = 6 * len(trial.energy) + 3
    gain = search.evidence.gain(trial.energy, grown.energy, grown.size)
    odds = min(_HIDDEN + _SLOPE * (gain - freedom) / np.sqrt(2 * freedom), 0.0)
    return (
        (finish(problem, grown, fit.method), odds)
        if odds > _HIDDEN and np.isfinite(grown.cost)
        else (None, 0.0)
    )


@lru_cache(maxsize=8)
def _scrap(sampling: TimeGates) -> "_Hypotheses":
    """A fixed sample of the catalogue's scrap, each piece standing for those near it in size and shape."""
    pieces = np.array(
        [scrap([_SCRAP_SEED, index], _SCRAP_SIZES).principal(sampling) for index in range(_PIECES)]
    )
    order = np.argsort(-pieces.sum(axis=2), axis=1)
    return _Hypotheses(
        sampling, np.take_along_axis(pieces, order[..., None], axis=1), _LIKE_SCRAP, reorder=False
    )


class _Hypotheses:
    """Objects with these `principal` curves, in every distinct order of axes, under weighted spreads."""

    def __init__(
        self,
        sampling: Sampling,
        principal: Values,
        kinds: list[tuple[float, _Spread]],
        *,
        reorder: bool = True,
    ) -> None:
        curves = positive_part(principal)
        curves = np.maximum(curves, 1e-9 * curves.max(axis=(1, 2), keepdims=True) + 1e-300)
        self._gates = gates = np.log(np.maximum(sampling.values, 1e-12))
        rising, slopes = np.argsort(gates), np.zeros(curves.shape)
        if len(np.unique(gates)) == len(gates) > 1:
            slopes[..., rising] = np.gradient(np.log(curves[..., rising]), gates[rising], axis=2).clip(
                -_STEEPEST, _STEEPEST
            )
        items, orders, odd, shares = [], [], [], []
        for item, own in enumerate(np.log(curves)):
            gaps = abs(own[:, None] - own).max(axis=2)
            names = (gaps < 0.01).argmax(axis=1)
            distinct = {
                tuple(names[list(order)]) for order in (permutations(range(3)) if reorder else [(0, 1, 2)])
            }
            for order in sorted(distinct):
                items.append(item)
                orders.append(order)
                odd.append(order.index(names[np.argmax((gaps + np.eye(3) * 1e9).min(axis=1))]))
                shares.append(1 / len(distinct) / len(curves))
        rows = np.array(items)[:, None], np.array(orders)
        # A larger or a better conducting body is the same one on a slower clock.
        self._curves, self._stretched = (
            curves[rows],
            (curves * (slopes if np.iscomplexobj(principal) else -1 - slopes))[rows],
        )
        self._odd, self._firsts = np.array(odd), np.unique(items, return_index=True)[1]
        weights, spreads = zip(*kinds, strict=True)
        self._spreads, self._prior = np.array(spreads), np.log(np.outer(weights, shares))

    def evidence(self, found: Measurement) -> Floats:
        """Each object's prior times its likelihood, as logarithms (objects,)."""
        means = self._curves @ found.bins.T
        priors = self._covariances(
            self._stretched @ found.bins.T / means, found.bins @ self._gates / found.bins.sum(axis=1)
        )
        logs = self._prior + _evidence(found, means.reshape(len(means), -1), priors)
        return np.logaddexp.reduceat(np.logaddexp.reduce(logs, axis=0), self._firsts)

    def _covariances(self, stretch: Floats, times: Floats) -> Floats:
        """The covariance of δ, (spreads, hypotheses, 3 * bins, 3 * bins)."""
        size, time, level, shape, own_level, own_shape, untied = self._spreads.T[..., None, None, None] ** 2
        smooth = np.tile(np.exp(-0.5 * ((times[:, None] - times) / 1.8) ** 2), (3, 3))
        slower = stretch.reshape(len(stretch), -1, 1)
        larger = 3 + 2 * slower
        axis = np.repeat(np.arange(3), len(times))
        odd = axis == self._odd[:, None]
        related = untied * (axis[:, None] == axis) + (1 - untied) * (odd[:, :, None] == odd[:, None])
        scaling = size * (larger * larger.mT) + time * (slower * slower.mT)
        rough = (_ROUGHNESS**2 + 0.03 * shape) * np.eye(len(axis))
        return scaling + level + shape * smooth + related * (own_level + own_shape * smooth) + rough


def _evidence(found: Measurement, means: Floats, priors: Floats) -> Floats:
    """The log likelihood of the measurement for curves `means` exp(δ), by Laplace's method."""
    sigma = np.sqrt(found.covariance.diagonal())
    y, means = found.values.ravel() / sigma, means / sigma
    noise = found.covariance / np.outer(sigma, sigma) + 1e-9 * np.eye(len(y))
    # Gauss-Newton steps, the first from the measured values themselves, which is exact at high SNR.
    delta = np.broadcast_to(np.log(np.maximum(y, np.minimum(means, 1.0)) / means), priors.shape[:-1])
    for step in range(3):
        curves = means * np.exp(delta)
        total = noise + curves[..., None] * priors * curves[..., None, :]
        gap = y - curves * (1 - delta)
        pull = np.linalg.solve(total, gap[..., None])
        if step < 2:
            delta = delta + np.clip((priors @ (curves[..., None] * pull))[..., 0] - delta, -3, 1)
    return -0.5 * ((gap * pull[..., 0]).sum(axis=-1) + np.linalg.slogdet(total)[1])
