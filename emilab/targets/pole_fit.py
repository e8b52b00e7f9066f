"""A passive sum of poles, fitted to one measured curve."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError, warn
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.targets.curves import CONJUGATE, Curves, checked_values, curves_of, is_conjugate
from emilab.targets.decay import Poles

#: The ranges of rates to try, as factors below 1 / t of the last gate and above that of the first. Poles far
#: outside fit the noise of the end gates and spoil the answer under another waveform, so each wider range
#: must earn its place. At 30 / t a pole has all but died before the first gate.
_GATE_REACHES = ((1, 10), (2, 10), (4, 10), (10, 10), (30, 30), (300, 30))
#: The same about ω. A spectrum falls off as a power, so it sees poles much further out.
_SPECTRUM_REACHES = ((3, 3), (300, 300))
#: A range earns its place by leaving less than this share of χ².
_EARNED = 0.5
#: At time gates, a χ² per datum below this is rounding, and earns nothing.
_ROUNDING = 1e-4
_RATES_PER_DECADE = 8
#: Each round halves the spacing about the rates in use: one exponential over many decades needs its own rate.
_REFINEMENTS = 7
#: Use within this factor of the fitted range is no extrapolation: tables round their gates.
_MARGIN = 1.02


class FittedPoles(Poles, kind="fitted_poles"):
    """`Poles` that were fitted to data, and that warn when they are used beyond those data.

    `span` is the first and the last gate in seconds or, if the `domain` is "frequency", the lowest and the
    highest frequency in hertz. `misfit` is the rms of the relative difference from the data.
    """

    def __init__(
        self,
        rates: ArrayLike,
        amplitudes: ArrayLike,
        static: float = 0,
        *,
        span: ArrayLike,
        domain: Literal["time", "frequency"] = "time",
        misfit: float = 0,
    ) -> None:
        super().__init__(rates, amplitudes, static)
        self.span = checks.interval("span", span, or_zero=True)
        self.domain = checks.choice("domain", domain, ("time", "frequency"))
        self.misfit = checks.non_negative("misfit", misfit)

    def sample(self, sampling: Sampling) -> Values:
        values = super().sample(sampling)
        timed, (low, high) = isinstance(sampling, TimeGates), self.span
        if self.domain == "time" and not timed:
            warn(
                "poles that were fitted to time gates are used at frequencies: gates show neither the static "
                "response nor the fastest poles, so the real part lacks a constant"
            )
            return values
        fitted = f"{low:.4g} to {high:.4g} {'s' if self.domain == 'time' else 'Hz'}"
        if self.domain == "frequency" and timed:
            with np.errstate(divide="ignore"):
                low, high = 1 / (2 * np.pi * self.span[::-1])
            fitted += f" (1/ω from {low:.4g} to {high:.4g} s)"
        first, last = sampling.values.min(), sampling.values.max()
        if first * _MARGIN < low or last > high * _MARGIN:
            warn(
                f"poles that were fitted from {fitted} are used from {first:.4g} to {last:.4g} "
                f"{'s' if timed else 'Hz'}: outside the fitted range they are an extrapolation"
            )
        return values


def fit_poles(sampling: Sampling, values: ArrayLike, sigma: ArrayLike | None = None) -> FittedPoles:
    """The passive poles that best give one polarizability's `values` (gates,) on `sampling`.

    The gates' widths and waveform are allowed for, so the poles serve under any other instrument. NaN
    marks a missing value. `sigma` is the values' standard deviation, by default 3% of each. A curve
    that no passive body can have gets an `InputWarning` with the misfit.
    """
    given = checked_values("values", values, sampling)
    if given.shape != (len(sampling),):
        raise InputError(f"values must have shape (gates,) = ({len(sampling)},), not {given.shape}")
    gates = sampling.values[~np.isnan(given)]
    if (count := len(np.unique(gates))) < 2:
        raise InputError(f"values: a fit of poles needs at least two gates with a value, not {count}")
    curve = curves_of(given[None], sigma, sampling)
    poles = passive_poles(sampling, curve)
    predicted = poles.sample(sampling)
    timed, words = isinstance(sampling, TimeGates), curve.disagreement(predicted)
    if not timed and is_conjugate(given):
        words = f"a misfit of {curve.misfit(predicted):.1%} rms. Its imaginary part is positive. {CONJUGATE}"
    elif words and timed and np.nansum(given / curve.level) < 0:
        words += ". It is negative, and for time gates a polarizability is -dM/dt"
    if words:
        warn(f"no passive body has this curve: the nearest poles leave {words}")
    return FittedPoles(
        poles.rates,
        poles.amplitudes,
        poles.static,
        span=(gates.min(), gates.max()),
        domain="time" if timed else "frequency",
        misfit=curve.misfit(predicted),
    )


def passive_poles(sampling: Sampling, curve: Curves) -> Poles:
    """The poles with the least χ² against one curve, among those with no negative amplitude."""
    timed = isinstance(sampling, TimeGates)
    gates = sampling.values[~np.isnan(curve.values[0]) & (sampling.values > 0)]
    if not len(gates):
        gates = np.array([max(sampling.shortest_time, 1e-9)])
    resolved = 1 / gates if timed else 2 * np.pi * gates
    rounding = _ROUNDING * len(gates) if timed else 0
    best, least = None, np.inf
    for below, above in _GATE_REACHES if timed else _SPECTRUM_REACHES:
        poles, cost = _refined(sampling, curve, resolved.min() / below, resolved.max() * above)
        if best is None or cost + rounding < _EARNED * least:
            best, least = poles, cost + rounding
        if _EARNED * least < rounding:
            break
    assert best is not None
    return best


def _refined(sampling: Sampling, curve: Curves, slowest: float, fastest: float) -> tuple[Poles, float]:
    """The best poles between two rates, and their χ²."""
    grid = np.geomspace(slowest, fastest, 2 + int(_RATES_PER_DECADE * np.log10(fastest / slowest)))
    poles, cost = _amplitudes(sampling, curve, grid)
    ratio = grid[1] / grid[0]
    for _ in range(_REFINEMENTS):
        ratio = np.sqrt(ratio)
        beside = np.outer(poles.rates, [1 / ratio, 1, ratio]).clip(slowest, fastest)
        poles, cost = _amplitudes(sampling, curve, np.union1d(grid, beside))
    return poles, cost


def _amplitudes(sampling: Sampling, curve: Curves, rates: Floats) -> tuple[Poles, float]:
    """Non-negative least squares at fixed `rates`. Poles of no amplitude are dropped."""
    present = ~np.isnan(curve.values[0])
    weights = 1 / curve.sigma[0, present]
    basis = sampling.pole_response(rates)[:, present]
    if not isinstance(sampling, TimeGates):
        # The static part has either sign, so it is the difference of two unknowns.
        basis = np.vstack([basis, np.outer([1, -1], np.ones(len(weights)))])
    design = np.ascontiguousarray(basis * weights).view(float).T
    data = (curve.values[0, present] * weights).view(float)
    lengths = abs(design).max(axis=0)
    lengths[lengths == 0] = 1
    solution, distance = nnls(design / lengths, data, maxiter=100 * len(lengths))
    amplitudes, signed = np.split(solution / lengths, [len(rates)])
    kept = np.flatnonzero(amplitudes) if amplitudes.any() else np.zeros(1, int)
    return Poles(rates[kept], amplitudes[kept], signed[0] - signed[1] if len(signed) else 0), distance**2
