"""Data in an instrument's own unit, brought to SI units."""

import math
from numbers import Real

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.soundings.sounding import Sounding


def checked_gain(gain: float) -> float:
    """A finite number of either sign, and not zero."""
    if isinstance(gain, bool) or not isinstance(gain, Real) or not math.isfinite(gain) or gain == 0:
        raise InputError(f"gain must be a finite number other than zero, not {gain!r}")
    return float(gain)


def apply_gain(sounding: Sounding, gain: float) -> Sounding:
    """The sounding in SI units, if its instrument records `gain` times the true data. See `find_gain`."""
    checks.instance("sounding", sounding, Sounding)
    gain = checked_gain(gain)
    return sounding.replace(data=sounding.data / gain, sigma=sounding.compact_sigma / abs(gain))
