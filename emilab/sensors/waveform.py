"""The transmitter's current before the gates."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, warn
from emilab.base.limits import MOST_GATES, check_size
from emilab.base.model import Model
from emilab.base.units import PULSE

#: A measured current may overshoot its nominal value, but not by this factor.
PEAK_CURRENT = 1.5
#: A peak is the array's current if it is this much nearer to it than to 1.
_SAME_CURRENT = 0.1
#: An end of a computed pulse within this share of its largest value is zero but for rounding, in float32 too.
_ROUNDING = 1e-6
#: The same for the last time, which sums of steps leave less far off. A short ramp is never that short.
_TIME_ROUNDING = 1e-10
#: A measured pulse droops and ripples, so its turn-off starts where it last has this share of its peak.
_PLATEAU = 0.99


class Waveform(Model, kind="waveform"):
    """A piecewise-linear current that ends at zero at t = 0.

    `times` are in seconds, and a repeated time is a jump. `currents` are fractions of the array's
    current. Before the first time the current holds its first value. With a `period` in seconds,
    the pulse has been repeated for ever: with alternating sign once every half period, or, if it is not
    `alternating`, with one polarity once every period.
    """

    def __init__(
        self, times: ArrayLike, currents: ArrayLike, period: float | None = None, *, alternating: bool = True
    ) -> None:
        times = checks.series("times", times)
        check_size("times", len(times), most=MOST_GATES)
        # A time within rounding of zero is the end of turn-off, however many points stand there.
        is_rounded = 0 < abs(times[-1]) <= _TIME_ROUNDING * abs(times[0])
        self.times = times - times[-1] if is_rounded else times
        self.currents = _ending_at_zero(checks.floats("currents", currents, times.shape))
        self.period = None if period is None else checks.positive("period", period)
        self.alternating = checks.flag("alternating", alternating)
        if period is None and not alternating:
            raise InputError("alternating says how the pulse repeats, so it needs a period")
        if (np.diff(self.times) < 0).any():
            raise InputError("times must not decrease")
        if self.times[-1] != 0 or self.currents[-1] != 0:
            raise InputError("times and currents must both end at 0, because t = 0 is the end of turn-off")
        if not self.currents.any():
            raise InputError("currents must not all be zero")
        if self.period is not None and self.currents[0] != 0:
            raise InputError("currents must start at 0 when the pulse repeats with a period")
        if self.off_time <= 0:
            twice = "twice " * self.alternating
            raise InputError(f"period must be more than {twice}the pulse's length of {-self.times[0]:g} s")
        if (peak := abs(self.currents).max()) > PEAK_CURRENT:
            warn(
                f"currents reach {peak:g}, which looks like amperes or a percentage: they are fractions of "
                "the array's current, so divide them by their peak"
            )
        if -self.times[0] >= PULSE:
            warn(f"the pulse lasts {-self.times[0]:g} s, which looks like milliseconds: times are in seconds")

    @classmethod
    def step(cls) -> Self:
        """A steady current, switched off at once."""
        return cls([0, 0], [1, 0])

    @classmethod
    def ramp(cls, duration: float) -> Self:
        """A steady current that falls linearly to zero in `duration` seconds."""
        return cls([-checks.non_negative("duration", duration), 0], [1, 0])

    @classmethod
    def bipolar(cls, on_time: float, period: float, ramp: float = 0, rise: float = 0) -> Self:
        """Alternating pulses. Each is on for `on_time`, of which it takes `rise` to reach full
        current, and then falls to zero in `ramp`. All are in seconds."""
        return cls(*_trapezoid(on_time, ramp, rise), period)

    @classmethod
    def unipolar(cls, on_time: float, period: float, ramp: float = 0, rise: float = 0) -> Self:
        """Pulses of one polarity, one every `period`, each shaped as in `bipolar`."""
        return cls(*_trapezoid(on_time, ramp, rise), period, alternating=False)

    @property
    def off_time(self) -> float:
        """Seconds from t = 0 until the next pulse; infinite if there is none."""
        return self.interval + float(self.times[0])

    @property
    def interval(self) -> float:
        """Seconds from one pulse to the next; infinite if there is none."""
        return np.inf if self.period is None else self.period / (1 + self.alternating)

    @property
    def fall_time(self) -> float:
        """Seconds of turn-off: from the last moment that the current is near its peak."""
        return 0.0 - float(self.times[self._fall_start])

    @property
    def steepest_fall(self) -> float:
        """The seconds that the peak current would take to end, at the steepest slope of the turn-off."""
        spans, steps = np.diff(self.times[self._fall_start :]), np.diff(self.currents[self._fall_start :])
        return float(abs(self.currents).max() * (spans[steps != 0] / abs(steps[steps != 0])).min())

    @property
    def _fall_start(self) -> int:
        sizes = abs(self.currents)
        return int(np.flatnonzero(sizes >= _PLATEAU * sizes.max())[-1])

    def check_scale(self, current: float) -> None:
        """Warn of a peak that passes for a fraction, but is an array's `current` in amperes over again."""
        peak = abs(self.currents).max()
        if peak <= PEAK_CURRENT and abs(peak - abs(current)) < abs(peak - 1) * _SAME_CURRENT - _ROUNDING:
            warn(
                f"the waveform's currents reach {peak:g}, as the array's current does in amperes: they are "
                "fractions of that current, so divide them by their peak"
            )

    def excitation(self, rates: Floats) -> Floats:
        """The amplitude left at t = 0 in a mode of each decay rate (1/s), relative to a step-off."""
        pieces = np.exp(np.outer(rates, self.times[1:])) * exprel(-np.outer(rates, np.diff(self.times)))
        pulse = -pieces @ np.diff(self.currents)
        if self.period is None:
            return pulse
        if self.alternating:
            return pulse / (1 + np.exp(-rates * self.period / 2))
        # A slow mode sums many pulses that each nearly cancel. Taking away their steps' sum of zero saves
        # the digits: with e(x) = exp(x) - 1, a piece is e(a) + exp(a) (exprel(b) - 1).
        ends, spans = np.outer(rates, self.times[1:]), np.outer(rates, np.diff(self.times))
        bends = np.where(spans < 1e-3, spans * (-1 / 2 + spans * (1 / 6 - spans / 24)), exprel(-spans) - 1)
        slow = -(np.expm1(ends) + np.exp(ends) * bends) @ np.diff(self.currents)
        mean = np.full(len(rates), np.trapezoid(self.currents, self.times) / self.period)
        pulse = np.where(rates * self.period < 1, slow, pulse)
        return np.divide(pulse, -np.expm1(-rates * self.period), out=mean, where=rates > 0)


def _trapezoid(on_time: float, ramp: float, rise: float) -> tuple[list[float], list[float]]:
    fall = checks.non_negative("ramp", ramp)
    start = -checks.positive("on_time", on_time) - fall
    if checks.non_negative("rise", rise) > on_time:
        raise InputError("rise must not be longer than on_time")
    return [start, min(start + rise, -fall), -fall, 0], [0, 1, 1, 0]


def _ending_at_zero(values: Floats) -> Floats:
    """`values`, with zero for a first or last one that differs from it only by rounding."""
    values = values.copy()
    for end in (0, -1):
        if abs(values[end]) <= _ROUNDING * abs(values).max():
            values[end] = 0
    return values
