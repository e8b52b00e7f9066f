"""What an array's coils are wound of, driven by and read with."""

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, warn
from emilab.base.limits import MOST_GATES, check_size
from emilab.base.model import Model

#: Hertz: where an ambient noise that is one number is stated.
_AMBIENT_AT = 1e3
#: A value from this size up is doubted, as being in the unit that data sheets use and not in the SI one.
_DOUBTED = {
    "transmitter_wire_radius": (0.03, "metres"),
    "receiver_wire_radius": (0.01, "metres"),
    "switching_time": (0.01, "seconds"),
    "capacitance": (1e-4, "farads"),
    "voltage_noise": (1e-4, "V/√Hz"),
    "current_noise": (1e-6, "A/√Hz"),
}
#: Kelvins: a temperature below liquid nitrogen's is doubted. T/√Hz: so is a noise near the Earth's field.
_COLDEST, _LOUDEST = 70, 1e-5


class Hardware(Model, kind="hardware"):
    """The wire, drive and amplifiers of an array, in SI units. Every default is typical, and assumed.

    Windings: `transmitter_wire_radius` and `receiver_wire_radius` are those of the bare wire, whose
    `conductivity` and `density` are copper's. Its turns lie in a round bundle, of which they take the share
    `fill`.

    Drive: the current is switched off against `clamp_voltage`, in no less than `switching_time`. `duty` is
    the share of the time that it is on, where the waveform has no period.

    Receivers: `capacitance` (winding, cable and amplifier) and `damping_resistance` lie across the winding.
    By default each is damped critically. The amplifier has `voltage_noise` in V/√Hz and `current_noise` in
    A/√Hz, and withstands `input_limit` volts. `temperature`, in kelvins, sets the resistors' noise.

    `ambient_noise` is the field's noise in T/√Hz: rows of (hertz, noise), or one number for 1 kHz. Beyond
    the rows it varies as 1 / f, which is white in volts. `stacking_time` is the seconds spent on one
    sounding, which the transmitters share.
    """

    ambient_noise: float | Floats

    def __init__(
        self,
        *,
        transmitter_wire_radius: float = 1e-3,
        receiver_wire_radius: float = 1e-4,
        conductivity: float = 5.8e7,
        density: float = 8960.0,
        fill: float = 0.6,
        clamp_voltage: float = 400.0,
        switching_time: float = 1e-6,
        duty: float = 0.5,
        capacitance: float = 1e-10,
        damping_resistance: float | None = None,
        voltage_noise: float = 2e-9,
        current_noise: float = 1e-12,
        input_limit: float = 500.0,
        temperature: float = 293.0,
        ambient_noise: ArrayLike = 1e-13,
        stacking_time: float = 2.0,
    ) -> None:
        self.transmitter_wire_radius = checks.positive("transmitter_wire_radius", transmitter_wire_radius)
        self.receiver_wire_radius = checks.positive("receiver_wire_radius", receiver_wire_radius)
        self.conductivity = checks.positive("conductivity", conductivity)
        self.density = checks.positive("density", density)
        self.fill = checks.fraction("fill", checks.positive("fill", fill))
        self.clamp_voltage = checks.positive("clamp_voltage", clamp_voltage)
        self.switching_time = checks.positive("switching_time", switching_time)
        self.duty = checks.fraction("duty", checks.positive("duty", duty))
        self.capacitance = checks.positive("capacitance", capacitance)
        self.damping_resistance = (
            None if damping_resistance is None else checks.positive("damping_resistance", damping_resistance)
        )
        self.voltage_noise = checks.non_negative("voltage_noise", voltage_noise)
        self.current_noise = checks.non_negative("current_noise", current_noise)
        self.input_limit = checks.positive("input_limit", input_limit)
        self.temperature = checks.positive("temperature", temperature)
        self.ambient_noise = _spectrum(ambient_noise)
        self.stacking_time = checks.positive("stacking_time", stacking_time)
        if self.duty == 1:
            raise InputError("duty must be less than 1, to leave time for the gates")
        for name, (least, unit) in _DOUBTED.items():
            if (value := getattr(self, name)) >= least:
                warn(f"{name} is {value:g}, which looks like a smaller unit: give it in {unit}")
        if self.temperature < _COLDEST:
            warn(f"temperature is {self.temperature:g}, which looks like degrees Celsius: give it in kelvins")
        if (loudest := self.ambient_rows[:, 1].max()) >= _LOUDEST:
            warn(f"ambient_noise reaches {loudest:g}, which looks like a smaller unit: give it in T/√Hz")

    @property
    def assumed(self) -> tuple[str, ...]:
        """The names of the values that are at their defaults."""
        given = self.arguments()
        return tuple(name for name in given if np.array_equal(given[name], self.parameters[name].default))

    def ambient_voltage(self, hertz: Floats) -> Floats:
        """The ambient noise in V/√Hz in a coil of 1 m², at frequencies above zero."""
        at, noise = self.ambient_rows.T
        if not noise.any():
            return np.zeros_like(hertz)
        return np.exp(np.interp(np.log(hertz), np.log(at), np.log(2 * np.pi * at * noise)))

    @property
    def ambient_rows(self) -> Floats:
        """The ambient noise as rows of (hertz, T/√Hz)."""
        noise = self.ambient_noise
        return noise if isinstance(noise, np.ndarray) else np.array([[_AMBIENT_AT, noise]])


def _spectrum(value: ArrayLike) -> float | Floats:
    given = checks.floats("ambient_noise", value)
    if not given.ndim:
        return checks.non_negative("ambient_noise", given)
    if given.shape[1:] != (2,) or not len(given):
        raise InputError(
            f"ambient_noise must be one number or rows of (hertz, T/√Hz), not shape {given.shape}"
        )
    check_size("ambient_noise", len(given), most=MOST_GATES)
    if (np.diff(given[:, 0]) <= 0).any():
        raise InputError("ambient_noise: the frequencies, in its first column, must increase")
    return checks.all_positive("ambient_noise", given)
