"""What one array's hardware makes of its gates: their noise, and whether they can be had at all."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.sensors.coils import Coil
from emilab.sensors.receiver import Receiver, gate_widths
from emilab.sensors.sampling import TimeGates
from emilab.sensors.windings import Windings, waveform_of

#: Receivers that agree to this many digits are one circuit. A limit is passed by more than this factor.
_DIGITS, _ROUNDING = 10, 1 + 1e-6


class Circuits:
    """The circuits of `windings` with one layout, whose receivers are `coils`."""

    def __init__(self, windings: Windings, coils: Sequence[Coil]) -> None:
        self.windings, self.sampling, self.hardware = windings, windings.sampling, windings.hardware
        own = windings.transmitters + np.arange(len(coils))
        areas = [np.linalg.norm(coil.moment) for coil in coils]
        values = np.column_stack([windings.resistance[0, own], windings.inductance(own, own)[0], areas])
        rounded = ([float(f"{value:.{_DIGITS}g}") for value in row] for row in values)
        self.receivers = [
            Receiver(r, max(inductance, 0), area, self.hardware) for r, inductance, area in rounded
        ]

    @cached_property
    def noise(self) -> Floats:
        """The standard deviation (receivers, gates) after stacking, in the data's unit; infinite at 0 Hz."""
        distinct = {receiver: self._noise_of(receiver) for receiver in set(self.receivers)}
        noise = np.array([distinct[receiver] for receiver in self.receivers])
        noise.flags.writeable = False
        return noise

    @cached_property
    def floor(self) -> Floats:
        """`noise`, once it is known to serve as a floor."""
        if not np.isfinite(self.noise).all():
            raise InputError(
                "hardware gives no noise floor for a gate at 0 Hz, or for a lone instant at 0 s: "
                "move the gate, or give the array a noise_floor"
            )
        if not self.noise.all():
            raise InputError("hardware leaves a receiver with no noise at all: give it a voltage_noise")
        return self.noise

    @cached_property
    def stacks(self) -> float:
        """The number of pulses that each transmitter has in the stacking time; for time gates only."""
        assert isinstance(self.sampling, TimeGates)
        waveform = self.sampling.waveform
        if waveform is not None and waveform.period is not None:
            return self._share / waveform.interval
        listening = self.sampling.edges.max()
        return self._share * (1 - self.hardware.duty) / listening if listening else np.inf

    @cached_property
    def ring_down(self) -> Floats:
        """The seconds (receivers,) that each one's worst pick-up takes to fall to its first gate's noise."""
        first = self.sampling.values.argmin()
        volts = self.noise[:, first]
        if not isinstance(self.sampling, TimeGates) and (hertz := self.sampling.values[first]):
            volts = volts * 2 * np.pi * hertz
        worst = self.windings.pickup[0].max(axis=0)
        return np.array(
            [each.ring_down(*ends) for each, *ends in zip(self.receivers, worst, volts, strict=True)]
        )

    @cached_property
    def earliest_gate(self) -> float:
        """The ring-down, and as much of the turn-off as outlasts the waveform's; 0 for frequencies."""
        if not isinstance(self.sampling, TimeGates):
            return 0.0
        return max(self._turn_off - self._ramp, 0) + float(self.ring_down.max())

    def faults(self) -> dict[str, str]:
        """What the hardware cannot do of all that the array asks, each under a word for its kind."""
        found, hardware = {}, self.hardware
        if isinstance(self.sampling, TimeGates):
            if 0 < self._ramp * _ROUNDING < self._turn_off:
                found["ramp"] = (
                    f"the waveform turns off in {self._ramp:.3g} s, but a clamp_voltage of "
                    f"{hardware.clamp_voltage:g} V needs {self._turn_off:.3g} s: see drive_waveform"
                )
            if (early := self.sampling.edges[0] < self.earliest_gate).any():
                found["gate"] = (
                    f"{early.sum()} of {len(early)} gates start too early for the hardware, the first at "
                    f"{self.sampling.edges.min():.3g} s: turn-off and ring-down last until "
                    f"{self.earliest_gate:.3g} s"
                )
            if self.stacks * _ROUNDING < 1:
                found["stack"] = (
                    f"a stacking_time of {hardware.stacking_time:g} s gives each transmitter less than one "
                    f"pulse, which needs {hardware.stacking_time / self.stacks:.3g} s"
                )
        elif self.sampling.values.max() > (bandwidth := min(each.bandwidth for each in self.receivers)):
            found["gate"] = (
                f"the frequencies reach {self.sampling.values.max():g} Hz, beyond a receiver's bandwidth "
                f"of {bandwidth:.3g} Hz"
            )
        if (pickup := self.windings.pickup[0]).max() > hardware.input_limit:
            transmitter, receiver = np.unravel_index(pickup.argmax(), pickup.shape)
            found["pickup"] = (
                f"transmitters[{transmitter}] puts {pickup.max():.3g} V on receivers[{receiver}], beyond the "
                f"input_limit of {hardware.input_limit:g} V"
            )
        return found

    @property
    def _share(self) -> float:
        """Each transmitter's seconds."""
        return self.hardware.stacking_time / len(self.windings.firing)

    @property
    def _turn_off(self) -> float:
        return float(self.windings.turn_off[0, self.windings.firing].max())

    @property
    def _ramp(self) -> float:
        waveform = waveform_of(self.sampling)
        return 0.0 if waveform is None else waveform.fall_time

    def _noise_of(self, receiver: Receiver) -> Floats:
        noise = np.full(len(self.sampling), np.inf)
        if isinstance(self.sampling, TimeGates):
            widths = gate_widths(self.sampling)
            return receiver.gate_noise(widths) / np.sqrt(self.stacks) if widths.all() else noise
        # Each part of a sine's amplitude, found over T seconds, has the variance S / T.
        varies = self.sampling.values > 0
        hertz, seconds = self.sampling.values[varies], self._share / len(self.sampling)
        noise[varies] = np.sqrt(receiver.noise_density(hertz) / seconds) / (2 * np.pi * hertz)
        return noise
