"""When, or at which frequencies, an instrument listens."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.base.limits import MOST_GATES, check_size
from emilab.base.model import Model
from emilab.base.overrides import check_override
from emilab.base.units import check_times
from emilab.sensors.waveform import Waveform


class Sampling(Model):
    """Time gates or frequencies. Either kind of sample is called a gate."""

    data_unit: ClassVar[str]
    polarizability_unit: ClassVar[str]
    #: Gate centres in seconds, or frequencies in hertz.
    values: Floats

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if cls.__module__ != __name__ and not issubclass(cls, TimeGates | Frequencies):
            raise TypeError(
                f"{cls.__name__} must subclass TimeGates or Frequencies, and pass its gates to "
                "super().__init__: every response is computed in one of those two domains"
            )
        super().__init_subclass__(kind)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def shortest_time(self) -> float:
        """The shortest time in seconds that a response must resolve: for frequencies, the least 1/ω."""
        return 1 / (2 * np.pi * float(self.values.max())) if self.values.any() else np.inf

    def pole_response(self, rates: Floats) -> Values:
        """P (poles, gates) of poles with unit amplitude and the given rates in 1/s."""
        raise TypeError("Sampling is a base class: use TimeGates or Frequencies")


class TimeGates(Sampling, kind="time_gates"):
    """Gates that average over `centers` ± `widths` / 2, in seconds after the end of turn-off.

    By default they are instants after an ideal step-off.
    """

    data_unit, polarizability_unit = "V", "m³/s"
    widths: Floats | None

    def __init__(
        self, centers: ArrayLike, widths: ArrayLike | None = None, waveform: Waveform | None = None
    ) -> None:
        self.centers = _gates("centers", centers)
        self.values = self.centers
        self.widths = None if widths is None else checks.each("widths", widths, len(self), or_zero=True)
        self.waveform = None if waveform is None else checks.instance("waveform", waveform, Waveform)
        starts, ends = self.edges
        if (starts < 0).any():
            raise InputError(
                f"widths: gate {np.argmin(starts)} starts at {starts.min():g} s, before turn-off ends"
            )
        if waveform is not None and ends.max() > waveform.off_time * (1 + 1e-12):
            raise InputError(
                f"centers: gate {np.argmax(ends)} ends at {ends.max():g} s, "
                f"after the next pulse starts at {waveform.off_time:g} s: times are in seconds"
            )
        check_times("centers", self.centers)

    def _check_built(self) -> None:
        remedy = "gates are read from their `centers` and `widths`. Pass those to super().__init__"
        check_override(self, TimeGates, "edges", remedy=remedy)

    @classmethod
    def logarithmic(cls, first: float, last: float, count: int, waveform: Waveform | None = None) -> Self:
        """`count` instants, evenly spaced in log time from `first` to `last` seconds."""
        return cls(_log_spaced(first, last, count), waveform=waveform)

    @cached_property
    def edges(self) -> Floats:
        """The gates' starts and ends, (2, gates) in seconds."""
        half = 0 if self.widths is None else self.widths / 2
        edges = np.array([self.centers - half, self.centers + half])
        edges.flags.writeable = False
        return edges

    @cached_property
    def shortest_time(self) -> float:
        """The time to the first gate; for one at t = 0, a small part of its width or of the ramp."""
        starts, ends = self.edges
        ramp = 0.0
        if self.waveform is not None:
            times, currents = self.waveform.times, self.waveform.currents
            ramp = 0.0 if currents[times == 0].any() else -times[times < 0][-1]
        spans = np.where((ends > 0) & ((ends < ramp) | (ramp == 0)), ends, ramp)
        return float(np.where(starts > 0, starts, 1e-4 * spans).min())

    def pole_response(self, rates: Floats) -> Floats:
        strength = rates if self.waveform is None else rates * self.waveform.excitation(rates)
        response = strength[:, None] * np.exp(-np.outer(rates, self.edges[0]))
        return response if self.widths is None else response * exprel(-np.outer(rates, self.widths))


class Frequencies(Sampling, kind="frequencies"):
    """Steady frequencies in hertz, with the time factor exp(+iωt)."""

    data_unit, polarizability_unit = "Wb", "m³"

    def __init__(self, hertz: ArrayLike) -> None:
        self.hertz = _gates("hertz", hertz)
        self.values = self.hertz

    @classmethod
    def logarithmic(cls, first: float, last: float, count: int) -> Self:
        """`count` frequencies, evenly spaced in log frequency from `first` to `last` hertz."""
        return cls(_log_spaced(first, last, count))

    def pole_response(self, rates: Floats) -> Values:
        s = 2j * np.pi * self.hertz
        return -s / (s + rates[:, None])


def _gates(name: str, values: ArrayLike) -> Floats:
    gates = checks.all_positive(name, checks.series(name, values), or_zero=True)
    check_size(name, len(gates), most=MOST_GATES)
    checks.positive(name, gates.min(initial=1, where=gates > 0))
    return gates


def _log_spaced(first: float, last: float, count: int) -> Floats:
    ends = checks.positive("first", first), checks.positive("last", last)
    return np.geomspace(*ends, checks.count("count", count, most=MOST_GATES))
