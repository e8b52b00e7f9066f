"""Data of the opposite sign, or of the opposite time convention."""

import numpy as np

from emilab.inversion.fit import Fit
from emilab.inversion.screening.spikes import LIMIT

_MEND = "Invert sounding.replace(data={}) instead."
OPPOSITE_SIGN = "The data have the opposite sign to the response of any metal. " + _MEND.format(
    "-sounding.data"
)
OPPOSITE_CONVENTION = (
    "The data seem to have the time factor exp(-iωt), and emilab's is exp(+iωt): the quadrature has the "
    "opposite sign. " + _MEND.format("sounding.data.conj()")
)
OPPOSITE_IN_PHASE = (
    "The data seem to have both the opposite sign and the time factor exp(-iωt), where emilab's is "
    "exp(+iωt). " + _MEND.format("-sounding.data.conj()")
)
#: A wrong sign turns all of the evidence, and a poor fit only some. So this share of it must be wrong.
_NEARLY_ALL = 0.9


def spectrum_note(fit: Fit) -> str | None:
    """What is wrong with the signs of a fit's complex polarizabilities, if anything is.

    Metal has M = M₀ - Σ a iωτ / (1 + iωτ) with a > 0. Its imaginary part is negative, and its real
    part falls with frequency. Conjugating breaks the first rule, and negating breaks both.
    """
    if not fit.objects:
        return None
    order = np.argsort(fit.sounding.array.sampling.values)
    principal = np.concatenate([item.principal for item in fit.objects])[:, order]
    sigma = np.concatenate([item.principal_sigma for item in fit.objects])[:, order]
    sigma = np.where(sigma > 0, sigma, np.inf)
    half = len(order) // 2
    low, high = slice(half), slice(len(order) - half, None)
    rise = (principal.real[:, high] - principal.real[:, low]) / np.hypot(sigma[:, high], sigma[:, low])
    rises = _is_positive(rise)
    if _is_positive(principal.imag / sigma):
        return OPPOSITE_SIGN if rises else OPPOSITE_CONVENTION
    return OPPOSITE_IN_PHASE if rises else None


def _is_positive(scores: np.ndarray) -> bool:
    """Whether `scores` (axes, gates), in standard deviations, are clearly and nearly all positive."""
    by_axis = scores.sum(axis=1) / np.sqrt(max(scores.shape[1], 1))
    positive = np.square(np.maximum(by_axis, 0)).sum()
    return bool(positive > LIMIT**2 and positive > _NEARLY_ALL * (by_axis @ by_axis))
