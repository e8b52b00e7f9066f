"""The statistics of one case's trials, beside what the covariance predicts."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import chdtri

from emilab.base.arrays import Floats, Values
from emilab.design.covariance import Covariance, Poses, covariance
from emilab.study.monte_carlo.trial import Case, Trial
from emilab.study.names import object_names
from emilab.study.statistics import Estimate, mean, root_mean_square, share, spread
from emilab.study.sweep import settings_text


@dataclass(frozen=True, repr=False, eq=False)
class Outcome:
    """The `trials` of one `case`, and the linearised `prediction`, which a scene with no object lacks.

    Errors are those of the trials that found the right number of objects, however far off: leaving out
    the ones beyond the tolerance would understate the spread.
    """

    case: Case
    trials: tuple[Trial, ...]
    prediction: Covariance | None
    confidence: float

    @classmethod
    def of(cls, case: Case, trials: Iterable[Trial], confidence: float) -> Self:
        """The outcome of these trials, with the prediction for the fit that their method makes."""
        poses: Poses = case.pose_prior or "recorded"
        prediction = covariance(case.scene, poses=poses) if len(case.principal) else None
        return cls(case, tuple(trials), prediction, confidence)

    @cached_property
    def counted(self) -> list[Trial]:
        """The trials that found the right number of objects."""
        return [trial for trial in self.trials if trial.found == len(self.case.principal)]

    @property
    def failures(self) -> dict[str, int]:
        """The number of failed trials for each reason, the commonest first."""
        return dict(Counter(trial.failure for trial in self.trials if trial.failure).most_common())

    @property
    def failure_rate(self) -> Estimate:
        """The share of all trials that failed."""
        return share(np.array([bool(trial.failure) for trial in self.trials]), self.confidence)

    @cached_property
    def position_errors(self) -> Floats:
        """Fitted less true, (counted trials, objects, 3) in metres."""
        return self._stacked("position")

    @cached_property
    def principal_errors(self) -> Values:
        """Fitted less true along the true axes, (counted trials, objects, 3, gates)."""
        return self._stacked("principal")

    @property
    def position_bias(self) -> Estimate:
        """The mean error, (objects, 3) in metres."""
        return mean(self.position_errors, self.confidence)

    @property
    def position_spread(self) -> Estimate:
        """The standard deviation, (objects, 3) in metres."""
        return spread(self.position_errors, self.confidence)

    @property
    def position_rms(self) -> Estimate:
        """The rms distance from the truth, (objects,) in metres."""
        return root_mean_square(np.linalg.norm(self.position_errors, axis=-1), self.confidence)

    @property
    def coverage(self) -> Estimate:
        """How often the fit's own ellipsoid of probability `confidence` holds the truth, (objects,)."""
        return share(self._stacked("mahalanobis") <= chdtri(3, 1 - self.confidence), self.confidence)

    @cached_property
    def principal_bias(self) -> Estimate:
        """The mean error, (objects, 3, gates, parts): one part for time gates, two for frequencies."""
        return mean(real_parts(self.principal_errors), self.confidence)

    @cached_property
    def principal_spread(self) -> Estimate:
        """The standard deviation, (objects, 3, gates, parts)."""
        return spread(real_parts(self.principal_errors), self.confidence)

    @property
    def principal_rms(self) -> Estimate:
        """The rms error over axes and gates, as a fraction of the rms true value: (objects,)."""
        return root_mean_square(self.relative(self.principal_errors), self.confidence)

    @property
    def predicted_position_rms(self) -> Floats:
        """The covariance's `position_rms`; infinite where the scene cannot be resolved."""
        return np.linalg.norm(self.prediction.position_sigma, axis=-1) if self.prediction else np.empty(0)

    @property
    def predicted_principal_rms(self) -> Floats:
        """The covariance's `principal_rms`."""
        parts = real_parts(self.case.principal).shape[-1]
        return self.relative(self.prediction.principal_sigma) * parts**0.5 if self.prediction else np.empty(0)

    def relative(self, errors: Values) -> Floats:
        """The length of `errors` (..., objects, 3, gates) over that of the true values: (..., objects)."""
        size = np.linalg.norm(self.case.principal, axis=(-2, -1))
        return np.linalg.norm(errors, axis=(-2, -1)) / np.where(size > 0, size, np.nan)

    @property
    def names(self) -> list[str]:
        """The objects' names."""
        return object_names(self.case.scene.target)

    def _stacked(self, name: str) -> Any:
        shape = getattr(self.trials[0], name).shape
        return np.reshape([getattr(trial, name) for trial in self.counted], (len(self.counted), *shape))

    def __repr__(self) -> str:
        failed = f"{sum(self.failures.values())} of {len(self.trials)} trials failed"
        return f"Outcome({', '.join(filter(None, [settings_text(self.case.settings), failed]))})"


def real_parts(values: Values) -> Floats:
    return np.stack([values.real, values.imag] if np.iscomplexobj(values) else [values], axis=-1)
