"""Coils as wire: their resistance, mass and inductance, and the drive of the transmitters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.constants import mu_0

from emilab.base.arrays import Floats, Ints
from emilab.kernels.fields import POINT
from emilab.kernels.inductance import linkages
from emilab.sensors.hardware import Hardware
from emilab.sensors.inductance import wire_lengths
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.sensors.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Windings:
    """Variants of one array. Every result has the layouts as its first axis.

    A point coil is ideal: it has no resistance, mass or self-inductance.
    """

    #: (layouts, elements, 8), with the `kinds` and `starts` of a `Wiring` whose transmitters come first.
    elements: Floats
    kinds: Ints
    starts: Ints
    transmitters: int
    #: The transmitters that have a channel. They fire in turn, and the others never do.
    firing: Ints
    #: (layouts, 1): amperes, above zero.
    currents: Floats
    sampling: Sampling
    hardware: Hardware

    @cached_property
    def resistance(self) -> Floats:
        """Ohms (layouts, coils), for a direct current."""
        return self._by_coil(self._lengths / (self.hardware.conductivity * np.pi * self._wire_radii**2))

    @cached_property
    def mass(self) -> Floats:
        """Kilograms (layouts, coils) of bare wire."""
        return self._by_coil(self._lengths * self.hardware.density * np.pi * self._wire_radii**2)

    @cached_property
    def power(self) -> Floats:
        """The mean watts (layouts, transmitters) that each turns to heat while it is the one that fires."""
        waveform = waveform_of(self.sampling)
        if not isinstance(self.sampling, TimeGates):
            mean_square = float(np.where(self.sampling.values > 0, 0.5, 1).mean())
        elif waveform is None or waveform.period is None:
            mean_square = self.hardware.duty * peak_of(waveform) ** 2
        else:
            a, b = waveform.currents[:-1], waveform.currents[1:]
            mean_square = float(np.diff(waveform.times) @ (a * a + a * b + b * b)) / 3 / waveform.interval
        return mean_square * self.currents**2 * self._transmitter_resistance

    @cached_property
    def transmitter_inductance(self) -> Floats:
        """Henries (layouts, transmitters)."""
        return self.inductance(*2 * [np.arange(self.transmitters)])

    @cached_property
    def turn_off(self) -> Floats:
        """The least seconds (layouts, transmitters) in which L dI/dt = -(V + I R) ends the peak current."""
        peak, clamp = self.peak_currents, self.hardware.clamp_voltage
        drop = np.maximum(peak * self._transmitter_resistance / clamp, np.finfo(float).tiny)
        time = self.transmitter_inductance * peak / clamp * (np.log1p(drop) / drop)
        return np.maximum(time, self.hardware.switching_time)

    @property
    def drive_voltage(self) -> Floats:
        """The greatest L dI/dt + R I (layouts, transmitters) before turn-off. A jump counts as ideal."""
        resistance, inductance = self._transmitter_resistance, self.transmitter_inductance
        if not isinstance(self.sampling, TimeGates):
            return self.currents * np.hypot(resistance, 2 * np.pi * self.sampling.values.max() * inductance)
        volts, waveform = self.peak_currents * resistance, self.sampling.waveform
        if waveform is None:
            return volts
        spans, currents = np.diff(waveform.times), waveform.currents
        is_driven = (spans > 0) & (waveform.times[1:] <= -waveform.fall_time)
        slopes, ends = np.diff(currents)[is_driven] / spans[is_driven], currents[1:][is_driven]
        needed = abs(inductance[..., None] * slopes + resistance[..., None] * ends)
        return np.maximum(volts, self.currents * needed.max(axis=-1, initial=0))

    @cached_property
    def pickup(self) -> Floats:
        """The peak volts (layouts, transmitters, receivers) that a turn-off, or the fastest sine, induces."""
        count, coils = self.transmitters, len(self.starts) - 1
        mutual = self.inductance(np.arange(count)[:, None], np.arange(count, coils))
        fires = np.isin(np.arange(count), self.firing)
        return abs(mutual) * (fires * self._slopes)[..., None]

    @property
    def peak_currents(self) -> Floats:
        """Amperes (layouts, 1)."""
        return self.currents * peak_of(waveform_of(self.sampling))

    def inductance(self, first: Ints, second: Ints) -> Floats:
        """Henries (layouts, ...) between the coils of two index arrays, which broadcast."""
        pairs = np.stack(np.broadcast_arrays(first, second), axis=-1)
        values = linkages(self.elements, self.kinds, self.starts, self.bundle_radii, pairs.reshape(-1, 2))
        return mu_0 * values.reshape(len(values), *pairs.shape[:-1])

    @cached_property
    def bundle_radii(self) -> Floats:
        """Metres (layouts, elements). Each turn but the first brings its share of the gaps."""
        turns = np.where(self.kinds == POINT, 1, abs(self.elements[..., 7]))
        return self._wire_radii * np.sqrt(1 + np.maximum(turns - 1, 0) / self.hardware.fill)

    @property
    def _slopes(self) -> Floats:
        """The greatest dI/dt (layouts, transmitters or 1): the waveform's, if the clamp allows it."""
        if not isinstance(self.sampling, TimeGates):
            return 2 * np.pi * self.sampling.values.max() * self.currents
        peak, waveform = self.peak_currents, waveform_of(self.sampling)
        volts = self.hardware.clamp_voltage + peak * self._transmitter_resistance
        least = max(self.hardware.switching_time, 0 if waveform is None else waveform.steepest_fall)
        return peak / np.maximum(self.transmitter_inductance * peak / volts, least)

    @property
    def _transmitter_resistance(self) -> Floats:
        return self.resistance[:, : self.transmitters]

    @cached_property
    def _lengths(self) -> Floats:
        return wire_lengths(self.elements, self.kinds)

    @cached_property
    def _wire_radii(self) -> Floats:
        transmits = np.arange(len(self.kinds)) < self.starts[self.transmitters]
        return np.where(transmits, self.hardware.transmitter_wire_radius, self.hardware.receiver_wire_radius)

    def _by_coil(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts[:-1], axis=1)


def waveform_of(sampling: Sampling) -> Waveform | None:
    """The waveform of time gates, if they have one."""
    return sampling.waveform if isinstance(sampling, TimeGates) else None


def peak_of(waveform: Waveform | None) -> float:
    """The greatest current, as a fraction of the array's."""
    return 1.0 if waveform is None else float(abs(waveform.currents).max())
