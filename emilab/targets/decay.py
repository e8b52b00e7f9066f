"""Decay laws: one principal polarizability against time or frequency."""

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.base.model import Model
from emilab.base.overrides import check_override
from emilab.base.units import check_times
from emilab.sensors.sampling import Frequencies, Sampling, TimeGates

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
#: Metal decays with exponents below 2. This one keeps a power of any allowed time finite.
_STEEPEST = 10


class DecayLaw(Model):
    """One principal polarizability. A subclass gives `sample`."""

    def sample(self, sampling: Sampling) -> Values:
        """P at each gate: -dM/dt in m³/s for time gates, M(ω) in m³ for frequencies."""
        raise TypeError("DecayLaw is a base class: use Poles, PowerLaw or Tabulated")


class Poles(DecayLaw, kind="poles"):
    """M(t) = Σ amplitude exp(-rate t) after a step-off; M(ω) = static - Σ amplitude iω / (iω + rate).

    `rates` are in 1/s; `amplitudes` and `static` are in m³.
    """

    def __init__(self, rates: ArrayLike, amplitudes: ArrayLike, static: float = 0) -> None:
        self.rates = checks.all_positive("rates", checks.series("rates", rates))
        given = checks.floats("amplitudes", checks.series("amplitudes", amplitudes), self.rates.shape)
        self.amplitudes = checks.all_positive("amplitudes", given, or_zero=True)
        self.static = checks.number("static", static)

    def sample(self, sampling: Sampling) -> Values:
        checks.instance("sampling", sampling, Sampling)
        waveform = sampling.waveform if isinstance(sampling, TimeGates) else None
        widest = max(len(sampling), 0 if waveform is None else len(waveform.times))
        step = 1_000_000 // widest  # poles at a time, to bound the memory
        parts = (slice(first, first + step) for first in range(0, len(self.rates), step))
        decay = np.sum(
            [self.amplitudes[part] @ sampling.pole_response(self.rates[part]) for part in parts], axis=0
        )
        return decay + self.static if isinstance(sampling, Frequencies) else decay


class _Curve(DecayLaw):
    """A law that holds P(t) itself, as an instrument saw it: gates average it, but no waveform is applied."""

    def sample(self, sampling: Sampling) -> Floats:
        if not isinstance(sampling, TimeGates):
            raise InputError(
                f"{type(self).__name__} holds a decay in time: sampling must be TimeGates. Use Poles"
            )
        self._check(sampling)
        remedy = f"a {type(self).__name__} is a curve, and has no poles. Use Poles"
        check_override(sampling, TimeGates, "pole_response", 1 / sampling.centers, remedy=remedy)
        return np.array(
            [
                self._mean(start, end) if end > start else float(self._at(start))
                for start, end in sampling.edges.T
            ]
            if sampling.widths is not None
            else self._at(sampling.centers)
        )

    def _mean(self, start: float, end: float) -> float:
        """The gate average, by Gauss quadrature between the curve's kinks."""
        kinks = self._kinks()
        cuts = np.geomspace(start, end, 2 + int(4 * np.log(end / start)))
        cuts = np.union1d(cuts, kinks[(kinks > start) & (kinks < end)])
        half = np.diff(cuts) / 2
        return float(
            half @ self._at(cuts[:-1, None] + half[:, None] * (1 + _NODES)) @ _WEIGHTS / (end - start)
        )

    def _kinks(self) -> Floats:
        return np.empty(0)

    def _check(self, gates: TimeGates) -> None:
        if gates.edges.min() <= 0:
            raise InputError(
                f"gate {np.argmin(gates.edges[0])} starts at t = 0, where the decay is not defined"
            )

    def _at(self, times: Floats) -> Floats:
        raise TypeError("use PowerLaw or Tabulated")


class PowerLaw(_Curve, kind="power_law"):
    """P(t) = amplitude (t / 1 ms)^-exponent exp(-t / time_constant), the Pasion-Oldenburg form.

    `amplitude` is in m³/s and `time_constant` in seconds; without one there is no exponential stage.
    """

    def __init__(self, amplitude: float, exponent: float, time_constant: float | None = None) -> None:
        self.amplitude = checks.non_negative("amplitude", amplitude)
        self.exponent = checks.non_negative("exponent", exponent)
        if self.exponent > _STEEPEST:
            raise InputError(f"exponent must be at most {_STEEPEST}, not {self.exponent:g}")
        self.time_constant = (
            None if time_constant is None else checks.positive("time_constant", time_constant)
        )

    def _at(self, times: Floats) -> Floats:
        return (
            self.amplitude
            * (times / 1e-3) ** -self.exponent
            * np.exp(-times / (self.time_constant or np.inf))
        )


class Tabulated(_Curve, kind="tabulated"):
    """P in m³/s at increasing `times` in seconds, joined by straight lines in log-log. Never extrapolated."""

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times = checks.all_positive("times", checks.series("times", times))
        given = checks.floats("values", checks.series("values", values), self.times.shape)
        self.values = checks.all_positive("values", given, or_zero=True)
        if (np.diff(self.times) <= 0).any():
            raise InputError("times must increase")
        check_times("times", self.times)

    def _kinks(self) -> Floats:
        return self.times

    def _check(self, gates: TimeGates) -> None:
        (starts, ends), first, last = gates.edges, self.times[0], self.times[-1]
        outside = (starts < first * (1 - 1e-9)) | (ends > last * (1 + 1e-9))
        if outside.any():
            gate = int(np.argmax(outside))
            span = f"{starts[gate]:g}" + f" to {ends[gate]:g}" * bool(ends[gate] > starts[gate])
            raise InputError(f"gate {gate} ({span} s) is outside the table's range, {first:g} to {last:g} s")

    def _at(self, times: Floats) -> Floats:
        def joined(values: Floats) -> Floats:
            return np.interp(np.log(times), np.log(self.times), values)

        # Zero has no logarithm, so an interval that touches one is linear in the value.
        zero = self.values == 0
        return np.where(
            joined(1.0 * zero) > 0, joined(self.values), np.exp(joined(np.log(self.values + zero)))
        )
