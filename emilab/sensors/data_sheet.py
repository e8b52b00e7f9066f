"""An array's electrical figures, and the waveform that its drive gives."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.budget import budget
from emilab.sensors.sampling import TimeGates
from emilab.sensors.waveform import Waveform

#: The straight pieces of a rise and of a turn-off. They keep within about 1e-3 of an exponential's height.
_PIECES = 24
#: Pick-up is given to a nanovolt, so that a receiver which symmetry shields reads zero.
_DECIMALS = 9


@dataclass(frozen=True, eq=False, repr=False)
class DataSheet:
    """An array's electrical figures, from `data_sheet`. Print it for tables."""

    #: The mean watts that heat the transmitters, which fire in turn.
    power: float
    #: The kilograms of wire in all windings.
    mass: float
    #: The most volts that a transmitter puts on a receiver.
    pickup: float
    #: Columns with a row for each transmitter, under headings that give their units.
    transmitters: dict[str, Floats]
    #: Columns with a row for each receiver.
    receivers: dict[str, Floats]
    #: Henries (coils, coils) between the transmitters and then the receivers, with self-inductances on the
    #: diagonal.
    mutual: Floats
    #: The standard deviation (receivers, gates) that the hardware gives after stacking, in the data's unit.
    noise: Floats
    #: The seconds from t = 0 until turn-off and ring-down are over; 0 for frequencies.
    earliest_gate: float
    #: The names of the hardware's values that are at their defaults.
    assumed: tuple[str, ...]
    #: What the hardware cannot do of all that the array asks, in sentences.
    faults: tuple[str, ...]
    _array: SensorArray

    def response(self, hertz: ArrayLike) -> Values:
        """The complex volts (receivers, frequencies) at each amplifier, for a volt induced in its winding."""
        at = checks.all_positive("hertz", checks.series("hertz", hertz), or_zero=True)
        return np.array([receiver.response(at) for receiver in self._array.circuits.receivers])

    def __repr__(self) -> str:
        return f"DataSheet({self.power:.3g} W, {self.mass:.3g} kg, pick-up {self.pickup:.3g} V)"

    def __str__(self) -> str:
        array, sampling = self._array, self._array.sampling
        noise = " to ".join(f"{value:.3g}" for value in (self.noise.min(), self.noise.max()))
        lines = [
            f"{array.name or 'Array'}: {self.power:.3g} W, {self.mass:.3g} kg of wire, "
            f"pick-up of up to {self.pickup:.3g} V",
            f"Noise in {array.circuits.hardware.stacking_time:g} s: {noise} {sampling.data_unit}"
            + " (simulation uses the array's noise_floor)" * (array.noise_floor is not None),
            *[f"Earliest gate: {self.earliest_gate * 1e6:.3g} µs"] * isinstance(sampling, TimeGates),
            *(f"Warning: {fault}" for fault in self.faults),
            *_table("transmitter", self.transmitters),
            *_table("receiver", self.receivers),
        ]
        return "\n".join(lines + ["", f"Assumed: {', '.join(self.assumed)}"] * bool(self.assumed))


def data_sheet(array: SensorArray | str) -> DataSheet:
    """The electrical figures of an array or a preset, with its `hardware` or else the default `Hardware`."""
    array = array_of(array)
    circuits, count = array.circuits, len(array.transmitters)
    windings, cost = circuits.windings, budget(array)
    transmitters = {
        "resistance (Ω)": windings.resistance[0, :count],
        "inductance (mH)": windings.transmitter_inductance[0] * 1e3,
        "mass (kg)": windings.mass[0, :count],
        "power while firing (W)": windings.power[0],
        "turn-off time (µs)": windings.turn_off[0] * 1e6,
        "drive voltage (V)": windings.drive_voltage[0],
    }

    def column(name: str) -> Floats:
        return np.array([getattr(receiver, name) for receiver in circuits.receivers])

    conductance = column("conductance")
    receivers = {
        "resistance (Ω)": column("resistance"),
        "inductance (mH)": column("inductance") * 1e3,
        "mass (kg)": windings.mass[0, count:],
        "damping (kΩ)": np.divide(
            1e-3, conductance, np.full_like(conductance, np.inf), where=conductance > 0
        ),
        "resonance (kHz)": column("resonance") / 1e3,
        "bandwidth (kHz)": column("bandwidth") / 1e3,
        "ring-down (µs)": circuits.ring_down * 1e6,
        "worst pick-up (V)": windings.pickup[0].max(axis=0).round(_DECIMALS),
    }
    mutual = np.empty(2 * (count + len(array.receivers),))
    first, second = np.triu_indices(len(mutual))
    mutual[first, second] = mutual[second, first] = windings.inductance(first, second)[0]
    return DataSheet(
        float(cost.power[0]),
        float(cost.mass[0]),
        float(windings.pickup.max()),
        {heading: values.copy() for heading, values in transmitters.items()},
        {heading: values.copy() for heading, values in receivers.items()},
        mutual,
        circuits.noise,
        circuits.earliest_gate,
        circuits.hardware.assumed,
        tuple(circuits.faults().values()),
        _array=array,
    )


def drive_waveform(array: SensorArray | str, on_time: float, period: float | None = None) -> Waveform:
    """The pulse that the array's hardware gives, for the `waveform` of its gates.

    A steady voltage is on for `on_time` seconds, so the current rises with the time constant L / R towards
    the array's `current`, and then falls against the clamp. With a `period` the pulses alternate. An array
    has one waveform, which is that of the transmitter that is slowest to turn off.
    """
    windings, on_time = array_of(array).windings(), checks.positive("on_time", on_time)
    slowest = windings.firing[windings.turn_off[0, windings.firing].argmax()]
    resistance, hardware = windings.resistance[0, slowest], windings.hardware
    if not resistance:
        raise InputError("array: a point coil has no circuit to shape a pulse. Use Waveform.bipolar")
    constant = windings.transmitter_inductance[0, slowest] / resistance
    # These times give each chord of an exponential the same error.
    steps = np.linspace(0, 1, _PIECES, endpoint=False)
    rising = np.r_[-2 * constant * np.log1p(steps * np.expm1(-on_time / (2 * constant))), on_time]
    risen = -np.expm1(-rising / constant)
    clamp = hardware.clamp_voltage / (resistance * windings.currents[0, 0])
    least = constant * np.log1p(risen[-1] / clamp)
    left = np.linspace(1, 0, _PIECES + 1)[1:]
    ramp = max(least, hardware.switching_time)
    times = np.r_[rising - on_time - ramp, 0 - ramp * left]
    return Waveform(times, np.r_[risen, clamp * np.expm1(least * left / constant)], period)


def _table(title: str, columns: Mapping[str, Floats]) -> list[str]:
    """Lines of text with a column for each heading. Neighbours whose rows read alike share one."""
    cells = [[f"{value:.3g}" for value in row] for row in zip(*columns.values(), strict=True)]
    firsts = [index for index, row in enumerate(cells) if not index or row != cells[index - 1]]
    spans = zip(firsts, [*firsts[1:], len(cells)], strict=True)
    rows = [[title, *columns], *([f"{a}" if b == a + 1 else f"{a}-{b - 1}", *cells[a]] for a, b in spans)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["", *("  ".join(map(str.rjust, row, widths)) for row in rows)]
