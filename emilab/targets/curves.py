"""Measured curves: their checks, and the errors by which a fit to them is judged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.sensors.sampling import Sampling, TimeGates

#: Where a set of curves may come from.
ORIGINS = ("simulated", "measured", "unstated")
#: The relative error of curves that state none: about that of a good test-stand measurement.
ASSUMED_ERROR = 0.03
#: The chance that noise alone is taken for a misfit.
FALSE_ALARM = 1e-4
#: Below this fraction of its peak, a curve is rounding error.
NEGLIGIBLE = 1e-12
#: What to do about a spectrum with a positive imaginary part.
CONJUGATE = "emilab's time factor is exp(+iωt): for a spectrum with exp(-iωt), take the complex conjugate"


class Curves(NamedTuple):
    """`values` (curves, gates), with NaN where one is missing. The other arrays have the same shape."""

    values: Values
    #: The standard deviation, for complex values that of either part.
    sigma: Floats
    #: What a relative error is a fraction of.
    level: Floats
    #: Whether `sigma` was given, and is not `ASSUMED_ERROR` of the level.
    has_sigma: bool

    def residual(self, predicted: Values) -> Floats:
        """`predicted` less the values, in standard deviations: flat, a complex one counting as two."""
        present = ~np.isnan(self.values)
        return ((predicted - self.values)[present] / self.sigma[present]).view(float)

    def misfit(self, predicted: Values) -> float:
        """The rms of the relative difference."""
        return float(np.sqrt(np.nanmean((abs(predicted - self.values) / self.level) ** 2)))

    def disagreement(self, predicted: Values) -> str:
        """The misfit in words if it is more than the errors allow, and otherwise nothing."""
        residual = self.residual(predicted)
        if residual @ residual <= chdtri(len(residual), FALSE_ALARM):
            return ""
        worst = np.nanargmax(abs(predicted - self.values) / self.sigma) % self.values.shape[1]
        allowed = (
            f"χ² per datum is {np.mean(residual**2):.3g}"
            if self.has_sigma
            else f"without a sigma, {ASSUMED_ERROR:.0%} is allowed"
        )
        return f"a misfit of {self.misfit(predicted):.1%} rms, worst at gate {worst} ({allowed})"


def checked_values(name: str, values: ArrayLike, sampling: Sampling) -> Values:
    """Numbers that suit `sampling`, of any shape. NaN passes."""
    timed = isinstance(checks.instance("sampling", sampling, Sampling), TimeGates)
    given = checks.numbers(name, values, allow_complex=not timed)
    if not timed and not np.iscomplexobj(given):
        raise InputError(f"{name} must be complex, since the sampling holds frequencies")
    if np.isinf(given).any():
        raise InputError(f"{name} must not be infinite: mark a missing value with NaN")
    checks.floats(name, np.nan_to_num(abs(given)))
    return given


def checked_sigma(sigma: ArrayLike, values: Values) -> Floats:
    """Standard deviations in the shape of `values`."""
    given = checks.numbers("sigma", sigma)
    try:
        spread = np.broadcast_to(given, values.shape)
    except ValueError:
        raise InputError(
            f"sigma must broadcast against the shape {values.shape}, not {given.shape}"
        ) from None
    if not (np.isfinite(spread) & (spread > 0))[~np.isnan(values)].all():
        raise InputError("sigma must be positive and finite, except where the value is NaN")
    return spread


def curves_of(values: Values, sigma: ArrayLike | None, sampling: Sampling) -> Curves:
    """Checked `values` (curves, gates) with their errors."""
    level = np.array([_level(curve, sampling) for curve in values])
    spread = ASSUMED_ERROR * level if sigma is None else checked_sigma(sigma, values)
    return Curves(values, spread, level, sigma is not None)


def _level(curve: Values, sampling: Sampling) -> Floats:
    """A curve's magnitude. For a decay it is the largest from each gate on, since noise crosses zero."""
    level = np.nan_to_num(abs(curve))
    if not level.any():
        return np.ones(len(level))
    if isinstance(sampling, TimeGates):
        backwards = np.argsort(-sampling.centers)
        level[backwards] = np.maximum.accumulate(level[backwards])
    return np.maximum(level, max(level[level > 0].min(), NEGLIGIBLE * level.max()))


def is_conjugate(values: Values) -> bool:
    """Whether a spectrum mostly gives out energy, as one with the time factor exp(-iωt) seems to."""
    usable = values[~np.isnan(values) & (values != 0)]
    return bool(np.sum(usable.imag / abs(usable)) > 0)
