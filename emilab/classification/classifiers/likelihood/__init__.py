"""The default classifier: a likelihood ratio that knows how well each polarizability is measured.

    Λ = (p(y | an entry) + p(y | a large body)) / (p(y | clutter) + p(y | a large body) / odds)

Each term holds the covariance of the measurement y, so an object that is barely seen gets a ratio near 1,
and is not ruled out. A large symmetric body that matches nothing gets its assumed odds, and so is dug.
Where the fit and an entry both have a length, y includes it.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.classification.classifier import Classifier, Judgement, Training, best_object
from emilab.classification.classifiers.likelihood import priors
from emilab.classification.classifiers.likelihood.beliefs import Beliefs
from emilab.classification.classifiers.likelihood.hypotheses import Spread
from emilab.classification.library import Library
from emilab.classification.measurement import Measurement, dipole_part, measurements
from emilab.classification.risk import probabilities, threshold_for
from emilab.classification.sharing import each_judged
from emilab.inversion.body_fit import NOTE as EXTENT_NOTE
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.problem import Problem
from emilab.soundings.sounding import Sounding

#: The log odds of a hidden object that gains only what noise would, and their rise per standard deviation.
_HIDDEN, _SLOPE = -4.0, 0.8
#: Odds of 1 to 20. A calibrated stop-dig point never lies higher, however few munitions that would leave.
_HIGHEST_THRESHOLD = -3.0


class Likelihood(Classifier, kind="likelihood"):
    """Scores are the natural logarithm of the likelihood ratio of munition to clutter.

    By default a munition lies as far from its entry as measured objects and the catalogue's families do.
    A tolerance that is given replaces that part of the spread: the standard deviations `size_tolerance`
    of its lengths, `metal_tolerance` of its decay's time scale, and `model_tolerance` of each curve's
    level, all as fractions. The gates are summed into `bins`. Clutter is anything loosely like the library
    and, if `scrap`, also like the catalogue's scrap. Dug anomalies, given as `training`, add to both.

    Digging stops where the munitions expected to be left are the share `risk` of all, or else at the
    score `threshold`, if that is given.
    """

    _unset: tuple[str, ...]

    def __init__(
        self,
        *,
        size_tolerance: float | None = None,
        metal_tolerance: float | None = None,
        model_tolerance: float | None = None,
        bins: int = 6,
        scrap: bool = True,
        threshold: float | None = None,
        risk: float = 0.002,
    ) -> None:
        usual = priors.SAME_MARK["simulated"]
        self.size_tolerance = _or("size_tolerance", size_tolerance, usual.size)
        self.metal_tolerance = _or("metal_tolerance", metal_tolerance, usual.time)
        self.model_tolerance = _or("model_tolerance", model_tolerance, usual.own_level)
        self.bins = checks.count("bins", bins, most=50)
        self.scrap = checks.flag("scrap", scrap)
        self.threshold = checks.number("threshold", _HIGHEST_THRESHOLD if threshold is None else threshold)
        self.risk = checks.fraction("risk", risk)
        given = size_tolerance, metal_tolerance, model_tolerance, threshold
        names = "size_tolerance", "metal_tolerance", "model_tolerance", "threshold"
        self._unset = tuple(name for name, value in zip(names, given, strict=True) if value is None)

    def arguments(self) -> dict[str, Any]:
        unset = [name for name in self._unset if name in self.parameters]
        return super().arguments() | dict.fromkeys(unset)

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        beliefs = Beliefs(library, self._tolerated, self.scrap)
        if training is not None:
            beliefs.learn(training)
        return each_judged(partial(self._judged, beliefs, library.names), fits)

    def _judged(self, beliefs: Beliefs, names: Sequence[str], fit: Fit) -> Judgement:
        objects = []
        for candidate, log_odds in [(fit, 0.0), *_with_hidden_object(fit)]:
            for found, position in zip(measurements(candidate, self.bins), candidate.positions, strict=True):
                score, entry = self._scored(beliefs, found)
                index = int(np.linalg.norm(fit.positions - position, axis=1).argmin())
                objects.append(Judgement(score + log_odds, names[entry], index))
        return best_object(objects)

    def stop_point(self, scores: Floats) -> tuple[float, Floats]:
        chances = probabilities(np.nan_to_num(scores, nan=0))
        if "threshold" not in self._unset:
            return self.threshold, chances
        judged = ~np.isnan(scores)
        return min(self.threshold, threshold_for(scores[judged], chances[judged], self.risk)), chances

    def _scored(self, beliefs: Beliefs, found: Measurement) -> tuple[float, int]:
        """`Beliefs.ratio`, but a length lowers no score to below the threshold: it alone leaves nothing."""
        score, entry = beliefs.ratio(found)
        if score < self.threshold and not np.isnan(found.length):
            without = beliefs.ratio(found._replace(length=np.nan))[0]
            score = max(score, min(without, self.threshold))
        return score, entry

    def _tolerated(self, spread: Spread) -> Spread:
        """The spread, with the tolerances that were given."""
        if "size_tolerance" not in self._unset:
            spread = spread._replace(size=self.size_tolerance)
        if "metal_tolerance" not in self._unset:
            spread = spread._replace(time=self.metal_tolerance, own_time=0)
        if "model_tolerance" not in self._unset:
            error = self.model_tolerance
            spread = spread._replace(level=error, shape=error / 2, own_level=error, own_shape=error / 2)
            spread = spread._replace(asymmetry=error)
        return spread


def _or(name: str, given: float | None, usual: float) -> float:
    return usual if given is None else checks.non_negative(name, given)


def _with_hidden_object(fit: Fit) -> list[tuple[Fit, float]]:
    """Fits with one more object that are at all likely, and their log odds against the fit as it is.

    A munition beside scrap may be too faint to be reported as an object, and yet show in the data.
    An extent comes off the data first, or the further dipole would be spent on it. But the extent may itself
    be a close neighbour, so a further dipole in its place counts too, if it fits the data as well.
    """
    if EXTENT_NOTE not in fit.notes:
        return _one_more(fit, fit.sounding)
    instead = [(other, odds) for other, odds in _one_more(fit, fit.sounding) if other.misfit <= fit.misfit]
    return _one_more(fit, dipole_part(fit)) + instead


def _one_more(fit: Fit, sounding: Sounding) -> list[tuple[Fit, float]]:
    """The fit's objects and one more, as dipoles in this `sounding`; nothing if noise would gain as much."""
    problem = Problem(sounding)
    problem = problem.with_soil() if "soil" in fit.details else problem
    search = Search(problem, np.random.default_rng(0))
    if 9 * (len(fit.objects) + 1) > problem.compressed.rows.max():
        return []
    trial, grown = search.one_more(fit.positions)
    freedom = 6 * len(trial.energy) + 3
    gain = search.evidence.gain(trial.energy, grown.energy, grown.size)
    odds = min(_HIDDEN + _SLOPE * (gain - freedom) / np.sqrt(2 * freedom), 0.0)
    return (
        [(finish(problem, grown, fit.method), float(odds))]
        if odds > _HIDDEN and np.isfinite(grown.cost)
        else []
    )
