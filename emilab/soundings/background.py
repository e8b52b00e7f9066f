"""Background, noise and SNR from shots over empty ground (Bell, 2013)."""

from collections.abc import Iterable

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.soundings.sounding import Sounding

#: With fewer shots, a datum over their standard deviation has no finite variance.
_LEAST_SHOTS = 4


def background_statistics(shots: Sounding | Iterable[Sounding]) -> tuple[Values, Floats]:
    """The mean and the standard deviation (channels, gates) of raw `shots`; each site is one shot.

    For complex data the deviation is that of either part. Each is NaN where too few shots have the datum.
    """
    return _statistics(shots)[:2]


def subtract_background(sounding: Sounding, shots: Sounding | Iterable[Sounding]) -> Sounding:
    """A raw `sounding` less the mean of the `shots`, with their scatter as its sigma.

    Sigma includes the mean's own error and Student's factor, so that χ² per datum is 1 on average.
    Where fewer than four shots have a datum, or they do not vary, the sounding's own sigma stands in
    for the scatter. A datum that no shot has becomes missing.
    """
    mean, deviation, count = _statistics(shots, checks.instance("sounding", sounding, Sounding))
    freedom = (count - 1) * (2 if np.iscomplexobj(mean) else 1)
    student = np.sqrt(np.maximum(freedom, 1) / np.maximum(freedom - 2, 1))
    scatter = np.where((count >= _LEAST_SHOTS) & (deviation > 0), student * deviation, sounding.compact_sigma)
    return sounding.replace(data=sounding.data - mean, sigma=scatter * np.sqrt(1 + 1 / np.maximum(count, 1)))


def signal_to_noise(sounding: Sounding) -> Floats:
    """Bell's SNR (sites, gates): the mean over channels of |datum| / sigma, or NaN with no datum.

    Noise alone gives about 0.8, or 1.25 if it is complex.
    """
    present = ~np.isnan(checks.instance("sounding", sounding, Sounding).data)
    ratios = np.divide(abs(sounding.data), sounding.sigma, out=np.zeros(present.shape), where=present)
    return ratios.sum(axis=1) / np.where(present.any(axis=1), present.sum(axis=1), np.nan)


def _statistics(
    shots: Sounding | Iterable[Sounding], like: Sounding | None = None
) -> tuple[Values, Floats, Floats]:
    given = checks.instances("shots", shots, Sounding)
    array = (like or given[0]).array
    for index, shot in enumerate(given):
        if shot.array.replace(height=array.height) != array:
            raise InputError(f"shots[{index}] was taken with another array")
    data = np.concatenate([shot.data for shot in given])
    count = (~np.isnan(data)).sum(axis=0).astype(float)
    mean = np.nansum(data, axis=0) * (1 / np.where(count > 0, count, np.nan))
    freedom = np.where(count > 1, count - 1, np.nan) * (2 if np.iscomplexobj(data) else 1)
    # Differences from one shot, unlike those from a rounded mean, are exactly zero if nothing varies.
    varies = (abs(data - np.take_along_axis(data, np.isnan(data).argmin(axis=0)[None], axis=0)) > 0).any(
        axis=0
    )
    return mean, varies * np.sqrt(np.nansum(abs(data - mean) ** 2, axis=0) / freedom), count
