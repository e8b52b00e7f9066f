"""Gaussian mixtures of size, decay and asymmetry, fitted by expectation-maximisation."""

import warnings
from collections.abc import Sequence

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.classification.classifier import Classifier, Judgement, Training
from emilab.classification.features import spread_gates
from emilab.classification.learning import by_anomaly, examples, object_curves
from emilab.classification.library import Library
from emilab.inversion.fit import Fit


class Mixture(Classifier, kind="mixture"):
    """Scores are ln of the ratio of two densities, each a mixture fitted to one class of the training set.

    The features are ln amplitude, ln decay to a middle and to a late gate, and asymmetry. Munitions have
    one cluster for each library item, which starts there, with one covariance for all. Clutter has up to
    `clusters`, counted by the Bayesian information criterion. No cluster is narrower than `min_spread`.
    """

    def __init__(self, *, clusters: int = 4, min_spread: float = 0.08, threshold: float = -2.0) -> None:
        self.clusters = checks.count("clusters", clusters, most=50)
        self.min_spread = checks.positive("min_spread", min_spread)
        self.threshold = checks.number("threshold", threshold)

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        known = examples(fits, library, training, random)
        points = _points(known.curves, library)
        scrap = points[~known.labels]
        scrap = np.repeat(scrap, 2, axis=0) if len(scrap) == 1 else scrap
        settings = {"reg_covar": self.min_spread**2, "random_state": int(random.integers(2**31))}
        with warnings.catch_warnings():
            # Repeated examples draw this warning, and do no harm.
            warnings.simplefilter("ignore", ConvergenceWarning)
            munitions = GaussianMixture(
                len(library),
                covariance_type="tied",
                means_init=points[: len(library)],
                weights_init=np.full(len(library), 1 / len(library)),
                precisions_init=np.eye(points.shape[1]) / 0.3**2,
                **settings,
            ).fit(points[known.labels])
            counts = range(1, min(self.clusters, 1 + len(scrap) // 20) + 1)
            mixtures = [GaussianMixture(count, n_init=3, **settings).fit(scrap) for count in counts]
        clutter = min(mixtures, key=lambda mixture: mixture.bic(scrap))
        curves = object_curves(fits, library)
        unknown = _points(curves, library)
        return by_anomaly(
            fits, library, curves, munitions.score_samples(unknown) - clutter.score_samples(unknown)
        )


def _points(curves: Floats, library: Library) -> Floats:
    """(objects, features) from log curves. The last quarter of the gates is left out: it is mostly noise."""
    used = curves[..., spread_gates(library.sampling, len(library.sampling), 0.75)]
    totals = np.logaddexp.reduce(used, axis=1)
    parts = np.array([part.mean(axis=1) for part in np.array_split(totals, min(3, totals.shape[1]), axis=1)])
    asymmetry = np.mean(1 - np.exp(used[:, 2] - used[:, 1]), axis=1)
    return np.column_stack([np.logaddexp.reduce(totals, axis=1), *(parts[1:] - parts[0]), asymmetry])
