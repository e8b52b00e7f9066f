"""Carrying polarizabilities from one instrument's gates to another's."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.targets.curves import NEGLIGIBLE, curves_of
from emilab.targets.pole_fit import passive_poles

#: Gates that agree to this fraction are the same: tables round them.
ROUNDING = 1e-3


def same_gates(first: Sampling, second: Sampling) -> bool:
    """Whether two samplings have the same centres or frequencies, in the same order."""
    alike = type(first) is type(second) and len(first) == len(second)
    return alike and np.allclose(first.values, second.values, rtol=ROUNDING, atol=0)


def same_excitation(first: Sampling, second: Sampling) -> bool:
    """Whether, on the same gates, widths and waveforms leave every decay the same within 1%."""
    if not isinstance(first, TimeGates) or not isinstance(second, TimeGates):
        return True
    rates = 1 / np.maximum(first.values, 1e-9)
    one, other = (each.pole_response(rates).diagonal() for each in (first, second))
    return np.allclose(one, other, rtol=0.01, atol=0)


def describe(sampling: Sampling) -> str:
    """A sampling in a few words, for a message."""
    word, unit = ("gates", "s") if isinstance(sampling, TimeGates) else ("frequencies", "Hz")
    return f"{len(sampling)} {word} from {sampling.values.min():.4g} to {sampling.values.max():.4g} {unit}"


def resample(principal: Values, old: Sampling, new: Sampling) -> Values:
    """Curves (..., old gates) on the `new` gates. Nothing is extrapolated."""
    if type(old) is not type(new):
        raise InputError(f"sampling: a library on {describe(old)} cannot be resampled to {describe(new)}")
    if new.values.min() < old.values.min() * (1 - ROUNDING) or new.values.max() > old.values.max() * (
        1 + ROUNDING
    ):
        raise InputError(f"sampling has {describe(new)}, outside the range of the library's {describe(old)}")
    curves = principal.reshape(-1, len(old))
    if isinstance(old, TimeGates) and isinstance(new, TimeGates):
        moved = np.array([_interpolated(curve, old, new) * _correction(curve, old, new) for curve in curves])
    else:
        moved = np.array(
            [_interpolated(c.real, old, new) - 1j * _interpolated(-c.imag, old, new) for c in curves]
        )
    return moved.reshape(*principal.shape[:-1], len(new))


def _interpolated(curve: Floats, old: Sampling, new: Sampling) -> Floats:
    """Monotone cubics in log time, and in log value where the curve is positive."""
    gates, first = np.unique(old.values, return_index=True)
    if len(gates) == 1:
        return np.full(len(new), curve[0])
    offset = 0 if gates[0] else gates[1]
    x, at = np.log(gates + offset), np.log(new.values.clip(gates[0], gates[-1]) + offset)
    curve = curve[first]
    plain = PchipInterpolator(x, curve)(at)
    if (positive := curve > 0).sum() < 2:
        return plain
    inside = np.interp(at, x, positive) == 1
    logs = PchipInterpolator(x[positive], np.log(curve[positive]))(at)
    return np.exp(logs, out=plain, where=inside)


def _correction(curve: Floats, old: TimeGates, new: TimeGates) -> Floats:
    """The factor for other widths and another waveform, from a sum of poles fitted to the curve."""
    used = curve > NEGLIGIBLE * curve.max()
    if used.sum() < 2 or (old.waveform == new.waveform and old.widths is None and new.widths is None):
        return np.ones(len(new))
    # Only a ratio of the poles' curves is used, so any unit will do, and a misfit does little harm.
    poles = passive_poles(old, curves_of(np.where(used, curve / curve.max(), np.nan)[None], None, old))
    before = _interpolated(poles.sample(old), old, new)
    return np.divide(poles.sample(new), before, out=np.ones(len(new)), where=before > 0)
