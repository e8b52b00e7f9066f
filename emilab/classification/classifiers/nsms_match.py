"""Matching the total strength of an object's surface sources to a library, gate by gate."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.classification.classifier import Classifier, Judgement, Training, best_object
from emilab.classification.library import Library
from emilab.classification.measurement import positive_part
from emilab.classification.sharing import each_judged
from emilab.inversion.fit import Fit
from emilab.inversion.methods import spheroid
from emilab.inversion.methods.constrained import beside
from emilab.inversion.problem import Problem


class NsmsMatch(Classifier, kind="nsms_match"):
    """The classifier "nsms". Scores are minus the rms log ratio of the total NSMS to the nearest item's.

    An item's total is the trace of its polarizabilities. `tolerance` is the relative error of a total
    apart from noise: a gate whose noise is greater than that counts for less. The default `threshold`
    admits a factor of two.
    """

    def __init__(self, *, tolerance: float = 0.1, threshold: float = -0.7) -> None:
        self.tolerance = checks.positive("tolerance", tolerance)
        self.threshold = checks.number("threshold", threshold)

    @property
    def label(self) -> str:
        return "nsms"

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        return each_judged(partial(self._anomaly, library), fits)

    def _anomaly(self, library: Library, fit: Fit) -> Judgement:
        known, objects = positive_part(library.principal).sum(axis=1), []
        for index in range(len(fit.objects)):
            sources = _sources(fit, index)
            total, floor = positive_part(sources.total), sources.total_sigma / self.tolerance
            distances = _distances(total, known, floor)
            is_usable = bool(np.isfinite(distances.min()) and (total > 0).any())
            objects.append(
                Judgement(-float(distances.min()), library.names[distances.argmin()], index, is_usable)
            )
        return best_object(objects)


def _distances(total: Floats, known: Floats, floor: Floats) -> Floats:
    """The rms log ratio of `total` (gates,) to each row of `known`, over the gates that rise above `floor`.

    asinh(x / floor) is a logarithm above the floor and linear below it, so its noise is the same at any
    level, and a negative total does no harm.
    """
    ratios = np.arcsinh(total / floor) - np.arcsinh(known / floor)
    levels = np.square(np.maximum(abs(total), known) / floor)
    weights = levels / (1 + levels)
    sums = weights.sum(axis=1)
    return np.sqrt(
        np.divide((weights * ratios**2).sum(axis=1), sums, np.full(len(known), np.inf), where=sums > 0)
    )


def _sources(fit: Fit, index: int) -> spheroid.Sources:
    """The sources on a small sphere at one object's place, fitted to the data that the others leave."""
    item, sounding = fit.objects[index], fit.sounding
    problem = Problem(sounding.replace(data=sounding.data - beside(fit, index)))
    return spheroid.fitted_sources(
        problem, spheroid.small_sphere(problem, item.position, item.axes, spheroid.DIAGONAL)
    )
