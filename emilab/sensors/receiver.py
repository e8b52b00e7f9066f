"""A receiver's circuit: its response, ring-down and noise."""

from typing import NamedTuple

import numpy as np
from scipy.constants import Boltzmann
from scipy.special import lambertw, sici

from emilab.base.arrays import Floats, Values
from emilab.sensors.hardware import Hardware
from emilab.sensors.sampling import TimeGates

#: A lone instant is given this share of its time as its width: that of ten gates to a decade.
_LONE_WIDTH = np.log(10) / 10
#: The spectrum is summed in this many bands to a decade, and this many more across the resonance. The bands
#: reach this factor beyond the gates' own frequencies, which leaves out about its inverse of the variance.
_BANDS, _MARGIN = 100, 1e4


class Receiver(NamedTuple):
    """A winding in series with its own EMF, loaded by the hardware's capacitance and damping resistor.

    With Z = R + sL and Y = G + sC the amplifier sees H = 1 / (1 + Z Y) of the EMF. A point coil has no Z.
    """

    resistance: float
    inductance: float
    #: Area times turns in m², by which it takes up a uniform ambient field.
    area: float
    hardware: Hardware

    @property
    def conductance(self) -> float:
        """G of the damping resistor. Damping is critical where (LG - RC)² = 4LC."""
        if self.hardware.damping_resistance is not None:
            return 1 / self.hardware.damping_resistance
        ratio = self.hardware.capacitance / self.inductance if self.inductance else 0.0
        return self.resistance * ratio + 2 * ratio**0.5

    @property
    def resonance(self) -> float:
        """The natural frequency in hertz of the loaded winding."""
        product = self.inductance * self.hardware.capacitance
        return (self._loss / product) ** 0.5 / (2 * np.pi) if product else np.inf

    @property
    def damping(self) -> float:
        """The damping ratio ζ: 1 is critical."""
        if not self.inductance:
            return 1.0
        delay = self.inductance * self.conductance + self.resistance * self.hardware.capacitance
        return np.pi * self.resonance * delay / self._loss

    @property
    def bandwidth(self) -> float:
        """The hertz at which the response has fallen by 3 dB."""
        b = 2 * self.damping**2 - 1
        return self.resonance * float(np.exp(-np.arcsinh(b) / 2))

    def response(self, hertz: Floats) -> Values:
        """H: the volts at the amplifier for a volt of EMF."""
        s = 2j * np.pi * hertz
        load = self.conductance + s * self.hardware.capacitance
        return 1 / (1 + (self.resistance + s * self.inductance) * load)

    def ring_down(self, start: float, end: float) -> float:
        """The seconds after an EMF of `start` volts ends until it leaves less than `end` volts.

        What is left is at most (1 + at) exp(-at) of it, for the slower decay rate a: just that if critical.
        """
        if start <= end or not self.inductance:
            return 0.0
        zeta = self.damping
        rate = 2 * np.pi * self.resonance * (zeta if zeta < 1 else 1 / (zeta + (zeta**2 - 1) ** 0.5))
        return float(-1 - lambertw(-end / start / np.e, -1).real) / rate

    def noise_density(self, hertz: Floats) -> Floats:
        """The one-sided spectrum of all noise in V²/Hz, as an EMF in the winding."""
        hardware = self.hardware
        thermal = 4 * Boltzmann * hardware.temperature
        impedance = np.hypot(self.resistance, 2 * np.pi * hertz * self.inductance)
        series = thermal * self.resistance + (self.area * hardware.ambient_voltage(hertz)) ** 2
        parallel = thermal * self.conductance + hardware.current_noise**2
        return series + impedance**2 * parallel + (hardware.voltage_noise / abs(self.response(hertz))) ** 2

    def gate_noise(self, widths: Floats) -> Floats:
        """The standard deviation in volts of one mean over each of `widths` seconds, at unit gain.

        Its square is ∫ S |H / H(0)|² sinc²(f w) df. The sinc² is integrated exactly over each narrow band.
        """
        low, high = 1 / widths.max(), 1 / widths.min()
        extra = [self.hardware.ambient_rows[:, 0]]
        if self.inductance:
            low, high = min(low, self.bandwidth), max(high, self.resonance)
            steps = np.linspace(-1, 1, 4 * _BANDS) * np.arcsinh(1 / self.damping)
            extra.append(self.resonance * np.exp(self.damping * np.sinh(steps)))
        count = int(_BANDS * np.log10(high / low * _MARGIN**2))
        edges = np.unique(np.concatenate([np.geomspace(low / _MARGIN, high * _MARGIN, count), *extra]))
        middles = np.sqrt(edges[1:] * edges[:-1])
        density = self.noise_density(middles) * abs(self.response(middles) * self._loss) ** 2
        variances = []
        for width in widths:
            x = np.pi * width * edges
            below = sici(2 * x)[0] - np.sin(x) ** 2 / x
            variances.append(density @ np.diff(np.r_[0, below[1:-1], np.pi / 2]) / (np.pi * width))
        return np.sqrt(variances)

    @property
    def _loss(self) -> float:
        """1 / H(0)."""
        return 1 + self.resistance * self.conductance


def gate_widths(gates: TimeGates) -> Floats:
    """The seconds over which each gate averages noise: its width, or else the spacing of the gates there.

    The spacing is taken in log time, and is at most the gate's own time. At t = 0 it is the next gate's.
    """
    times = np.unique(gates.centers[gates.centers > 0])
    given = np.zeros(len(gates)) if gates.widths is None else gates.widths
    if not len(times):
        return given
    spacing = times * (np.minimum(np.gradient(np.log(times)), 1) if len(times) > 1 else _LONE_WIDTH)
    return np.where(given > 0, given, np.interp(gates.centers, times, spacing))
