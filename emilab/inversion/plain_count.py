"""A count of objects from the misfit alone, for the published methods whose papers take it as known."""

from collections.abc import Iterable

import numpy as np

from emilab.inversion.fit import Fit
from emilab.soundings.sounding import Sounding

#: The relative misfit that dipoles may leave of real bodies. Song's good fits leave 6 to 9%.
MODEL_ERROR = 0.1
#: Song takes a fall of 81% in the relative misfit as a second object, and doubts one of 30%.
_IMPROVEMENT = 0.7
#: Noise alone seldom takes χ² this many standard deviations above its mean.
_DEVIATIONS = 4


def counted(sounding: Sounding, fits: Iterable[Fit], model_error: float = MODEL_ERROR) -> Fit | None:
    """The first of `fits`, which have 1, 2, ... objects, that needs no more. None if the data need none.

    An object is added while χ² exceeds the noise, if it meets Akaike's criterion and `is_beyond_model_error`.
    `fits` is read no further than needed.
    """
    size, parts = _size(sounding), 1 + np.iscomplexobj(sounding.data)
    parameters = 6 + 3 * parts * sounding.data.shape[2]
    nothing = Fit(sounding, [])
    chosen, signal = None, nothing.misfit
    if not exceeds_noise(nothing):
        return None
    for more in fits:
        before, after = chosen.misfit if chosen else signal, more.misfit
        # Akaike's criterion with the variance unknown: N ln(χ² before / χ² after) > 2 p.
        if before <= after * np.exp(2 * parameters / size):
            break
        if not is_beyond_model_error(signal - 1, before - 1, after - 1, model_error):
            break
        chosen = more
        if not exceeds_noise(chosen):
            break
    return chosen


def exceeds_noise(fit: Fit) -> bool:
    """Whether a fit leaves more χ² than noise would."""
    return bool(fit.misfit > 1 + _DEVIATIONS * np.sqrt(2 / _size(fit.sounding)))


def is_beyond_model_error(signal: float, before: float, after: float, model_error: float) -> bool:
    """Whether one more object mends more than the error of the dipole model.

    The first three are χ² beyond the noise: with no object, without this one, and with it. Once the relative
    misfit is under `model_error`, the object must remove most of it.
    """
    signal, before, after = np.sqrt(np.maximum([signal, before, after], 0))
    return bool(before >= model_error * signal or after <= (1 - _IMPROVEMENT) * before)


def _size(sounding: Sounding) -> int:
    """The number of data, a complex one counting as two."""
    return int(np.count_nonzero(~np.isnan(sounding.data))) * (1 + np.iscomplexobj(sounding.data))
