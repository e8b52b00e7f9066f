"""Support vector machines on log polarizabilities (Beran, Billings and Oldenburg, 2012, sections 6 and 7)."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from emilab.base import checks
from emilab.base.arrays import Floats, Ints
from emilab.base.limits import MOST_GATES
from emilab.classification.classifier import Classifier, Judgement, Training
from emilab.classification.features import log_curves, spread_gates
from emilab.classification.learning import Examples, by_anomaly, examples, object_curves
from emilab.classification.library import Library
from emilab.inversion.fit import Fit
from emilab.inversion.methods.regularised import model_families

VARIANTS = ("primary", "unregularised", "l_curve", "unweighted", "weighted")
#: What cross-validation chooses from: the share of the gates, ν times the number of features, and C.
_SHARES, _WIDTHS, _PENALTIES = (0.75, 1.0, 0.5), (1.0, 0.1, 0.3, 3.0, 10.0), (10.0, 1.0, 100.0)
_FOLDS = 5


def kernel(train: Floats, models: Floats, likelihoods: Floats, nu: float) -> Floats:
    """Equation 27: K (examples,) of `train` (examples, features) with one object's `models`.

    `models` and their `likelihoods` are (models, features). One model of likelihood 1 gives equation 23.
    """
    logs = np.log(np.maximum(likelihoods, 1e-300))[:, None] - nu * np.square(train - models[:, None])
    return np.exp(logs.max(axis=0).sum(axis=1))


class Svm(Classifier, kind="svm"):
    """Scores are the decision function, equation 22, on ln L at `gate_count` gates.

    The `variant` "primary" uses L1 alone, and "unregularised" all three. "l_curve" scores each object's
    regularised model. "unweighted" and "weighted" score its whole family of them, the latter by equation
    27. All train on unregularised models, and choose ν, C and the last gate by cross-validation on those.
    """

    def __init__(self, variant: str = "weighted", *, gate_count: int = 8, threshold: float = -0.5) -> None:
        self.variant = checks.choice("variant", variant, VARIANTS)
        self.gate_count = checks.count("gate_count", gate_count, most=MOST_GATES)
        self.threshold = checks.number("threshold", threshold)

    @property
    def label(self) -> str:
        return f"{self.kind} ({self.variant})"

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        known = examples(fits, library, training, random)
        gates, nu, penalty = self._tuned(known, library, random)
        train = self._vectors(known.curves, gates)
        machine = _trained(np.exp(-nu * cdist(train, train, "sqeuclidean")), known.labels, penalty)
        support, curves = train[machine.support_], object_curves(fits, library)
        if self.variant in VARIANTS[:2]:
            rows = np.exp(-nu * cdist(self._vectors(curves, gates), support, "sqeuclidean"))
        else:
            families = (each for fit in fits for each in self._families(fit, library, gates))
            rows = np.array([kernel(support, models, likelihoods, nu) for models, likelihoods in families])
        return by_anomaly(fits, library, curves, rows @ machine.dual_coef_[0] + machine.intercept_[0])

    def _vectors(self, curves: Floats, gates: Ints) -> Floats:
        return curves[:, : 1 if self.variant == "primary" else 3, gates].reshape(len(curves), -1)

    def _families(self, fit: Fit, library: Library, gates: Ints) -> list[tuple[Floats, Floats]]:
        """Each object's models and their likelihoods, both (models, features)."""
        found = []
        for item, family in zip(fit.objects, model_families(fit), strict=True):
            values = family.chosen()[None] if self.variant == "l_curve" else family.principal
            models = self._vectors(log_curves(library, item, values), gates)
            weighted = self.variant == "weighted"
            found.append(
                (models, np.tile(family.likelihood[:, gates], 3) if weighted else np.ones(models.shape))
            )
        return found

    def _tuned(
        self, known: Examples, library: Library, random: np.random.Generator
    ) -> tuple[Ints, float, float]:
        """The gates, ν and C that rank held-out anomalies best."""
        folds, held = np.full(len(known.labels), -1), known.anomalies >= 0
        classes = [np.unique(known.anomalies[held & (known.labels == label)]) for label in (False, True)]
        for anomalies in classes:
            for place, anomaly in enumerate(random.permutation(anomalies)):
                folds[known.anomalies == anomaly] = place % _FOLDS
        candidates = []
        for share, width in product(_SHARES, _WIDTHS):
            gates = spread_gates(library.sampling, self.gate_count, share)
            train = self._vectors(known.curves, gates)
            nu = width / train.shape[1]
            if len(classes[0]) < 2:
                return gates, nu, _PENALTIES[0]
            matrix = np.exp(-nu * cdist(train, train, "sqeuclidean"))
            candidates += [
                (_loss(matrix, known, folds, penalty), gates, nu, penalty) for penalty in _PENALTIES
            ]
        return min(candidates, key=lambda candidate: candidate[0])[1:]


def _trained(matrix: Floats, labels: Any, penalty: float) -> Any:
    from sklearn.svm import SVC

    weights = {label: len(labels) / 2 / np.sum(labels == label) for label in (0, 1)}
    return SVC(C=penalty, kernel="precomputed", class_weight=weights).fit(matrix, labels.astype(int))


def _loss(matrix: Floats, known: Examples, folds: Ints, penalty: float) -> float:
    """1 - AUC on held-out objects, smoothed so that a wider margin settles a tie."""
    scores = np.zeros(len(folds))
    for fold in range(folds.max() + 1):
        kept = np.flatnonzero(folds != fold)
        machine = _trained(matrix[np.ix_(kept, kept)], known.labels[kept], penalty)
        rows = matrix[np.ix_(folds == fold, kept[machine.support_])]
        scores[folds == fold] = rows @ machine.dual_coef_[0] + machine.intercept_[0]
    gaps = scores[known.labels & (folds >= 0), None] - scores[~known.labels]
    return float(expit(-20 * gaps / (scores[folds >= 0].std() or 1)).mean())
