"""The EM61 baseline: a threshold on the decay of the total polarizability (Beran, 2012, equation 5)."""

from collections.abc import Sequence

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.classification.classifier import Classifier, Judgement, Training, best_object
from emilab.classification.features import decay_gates, has_data, log_curves
from emilab.classification.library import Library
from emilab.inversion.fit import Fit


class Decay(Classifier, kind="decay"):
    """Scores are ln of an object's decay parameter over that of the library's fastest item.

    `gates` are the early and the late time, or the high and the low frequency; the nearest are used. By
    default they are the EM61's first and last, or the ends of the band.
    """

    def __init__(self, gates: tuple[float, float] | None = None, stop: float = -0.2) -> None:
        self.gates = (
            None
            if gates is None
            else tuple(checks.all_positive("gates", checks.floats("gates", gates, (2,))).tolist())
        )
        self.stop = checks.number("stop", stop)

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        gates = list(decay_gates(library.sampling, self.gates))
        if gates[0] == gates[1]:
            raise InputError("gates: a decay needs two different gates")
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
