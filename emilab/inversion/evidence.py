"""Whether a fit has reached the noise, and whether one more object pays for its parameters."""

from functools import cache
from math import sqrt

import numpy as np
from scipy.special import chdtri

from emilab.base.arrays import Floats
from emilab.inversion.problem import Objective, Trial

#: The chance that noise passes for an object at one place; a search tries about a thousand.
_FALSE_ALARM = 3e-7
#: Sigma is believed as firmly as if this many residuals had confirmed it.
_TRUST = 20


class Evidence:
    """Tests on the residuals of an objective."""

    def __init__(self, objective: Objective) -> None:
        self.rows = objective.rows
        self.price = price(len(self.rows))
        # Rounding, not noise, limits the fit to data that were simulated without any.
        self.rounding = 1e-15 * objective.empty().cost
        self._limits: dict[int, tuple[float, Floats]] = {}

    def freedom(self, objects: int) -> Floats:
        """Each column's degrees of freedom once `objects` tensors are fitted."""
        return np.maximum(self.rows - 6.0 * objects, 1)

    def at_noise(self, trial: Trial) -> bool:
        """Whether every column's residual, and their sum, is what noise alone would leave."""
        if trial.size not in self._limits:
            freedom = self.freedom(trial.size)
            most, total = freedom + self.rounding, float(freedom.sum())
            self._limits[trial.size] = most.sum() + 3 * sqrt(2 * total), most + 4 * np.sqrt(2 * freedom) + 4
        whole, each = self._limits[trial.size]
        return bool(trial.cost < whole and (trial.energy < each).all())

    def gain(self, before: Floats, after: Floats, objects: int) -> float:
        """Twice the log-likelihood gained from one residual energy to another, with `objects` fitted.

        A column whose residual stays above the noise, from model error or too small a sigma, is
        judged against that residual: its variance is a free parameter that is at least 1.
        """
        freedom = np.maximum(self.freedom(objects), _TRUST)
        ratio = (np.array([before, after]) + self.rounding) / freedom
        deviance = (np.minimum(ratio, 1) + np.log(np.maximum(ratio, 1))) @ freedom
        return float(deviance[0] - deviance[1])

    def expected(self, objects: int) -> float:
        """The χ² that noise alone leaves beside so many objects."""
        return float(self.freedom(objects).sum())

    def deviance(self, energy: Floats) -> float:
        """-2 ln of a residual's likelihood, if each column has the most likely variance of 1 or more."""
        return self.gain(energy, 0 * energy, 0)

    def smooth_deviance(self, energy: Floats, allowance: float) -> float:
        """The same if sigma is right, and an error of the model may cause the `allowance` of the χ².

        Such an error is smooth, so it lies in about as many patterns as one more object would add. Its
        variance there is the most likely that the allowance permits.
        """
        noise, patterns = float(self.rows.sum()), self.price
        excess = float(energy.sum()) - noise
        ratio = max(1, min(excess / patterns, 1 + allowance / patterns))
        return noise + excess / ratio + patterns * np.log(ratio)

    def pays(self, fewer: Trial, more: Trial) -> bool:
        """Whether `more` explains enough beyond `fewer` to justify its extra object."""
        return self.gain(fewer.energy, more.energy, more.size) > self.price

    def merit(self, trial: Trial) -> float:
        """A score for choosing among trials of any size; lower is better."""
        return self.deviance(trial.energy) + self.price * trial.size


@cache
def price(columns: int) -> float:
    """The χ² that an object must explain, with a position and six tensor elements in each column."""
    return float(chdtri(6 * columns + 3, _FALSE_ALARM))
