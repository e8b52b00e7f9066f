"""The EM61 baseline: a threshold on the decay of the total polarizability (Beran, 2012, equation 5)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.classification.classifier import Classifier, Judgement, Training, best_object
from emilab.classification.features import checked_window, decay_gates, has_data, log_curves
from emilab.classification.library import Library
from emilab.inversion.fit import Fit


class Decay(Classifier, kind="decay"):
    """Scores are ln of an object's decay parameter over that of the library's fastest item.

    `window` is the two times or frequencies to compare; the nearest gates are used. By default they are the
    EM61's first and last, or the ends of the band.
    """

    def __init__(self, *, window: ArrayLike | None = None, threshold: float = -0.2) -> None:
        self.window = checked_window(window)
        self.threshold = checks.number("threshold", threshold)

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        gates = list(decay_gates(library.sampling, self.window))
        if gates[0] == gates[1]:
            raise InputError("window: a decay needs two different gates")
        known = np.logaddexp.reduce(log_curves(library)[..., gates], axis=1)
        fastest, judgements = np.diff(known).min(), []
        for fit in fits:
            objects = []
            for index, item in enumerate(fit.objects):
                totals = np.logaddexp.reduce(log_curves(library, item)[:, gates], axis=0)
                match = library.names[np.square(known - totals).sum(axis=1).argmin()]
                objects.append(
                    Judgement(float(totals[1] - totals[0] - fastest), match, index, has_data(item))
                )
            judgements.append(best_object(objects))
        return judgements
