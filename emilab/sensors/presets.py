"""Published instruments. Each one's `notes` part what is published from what is assumed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from emilab.sensors.coils import CircularCoil, CompositeCoil, RectangularCoil
from emilab.sensors.layouts import coil_cube, coil_grid
from emilab.sensors.sampling import Frequencies, TimeGates
from emilab.sensors.waveform import Waveform

#: Those of a `SensorArray`.
Arguments = dict[str, Any]

_PULSES_25_MS = Waveform.bipolar(on_time=25e-3, period=0.1, ramp=20e-6)
_TEMTADS_GATES = TimeGates.logarithmic(42e-6, 24.35e-3, 115, _PULSES_25_MS)
_ULTRATEM_MICROSECONDS = (
    *(154, 171, 190, 211, 235, 262, 292, 325, 361, 401, 446, 496, 551, 613),
    *(681, 758, 842, 936, 1040, 1156, 1286, 1429, 1588, 1764, 1961, 2178, 2420),
)
_ALWAYS_ASSUMED = "turns, current, waveform and noise"
# Gates widen in proportion to their time, so white noise falls as its square root.
_WHITE = -0.5


class AssumedFloor(float):
    """A preset's noise floor as it passes to a changed copy. It gives way to the floor of any hardware."""


def _notes(published: str, assumed: str) -> str:
    return f"Published: {published}. Assumed: {assumed}{_ALWAYS_ASSUMED}."


def _temtads() -> Arguments:
    return {
        "transmitters": coil_grid(RectangularCoil(0.35, turns=35), (5, 5), 0.4),
        "receivers": coil_grid(RectangularCoil(0.25, turns=16), (5, 5), 0.4),
        "sampling": _TEMTADS_GATES,
        "current": 6,
        "height": 0.3,
        "noise_floor": 1e-8,
        "noise_exponent": _WHITE,
        "notes": _notes(
            "coil sizes, gates and height (Song et al., 2011), and spacing (Barrowes and Shubitidze, 2011)",
            "",
        ),
    }


def _temtads_2x2() -> Arguments:
    return {
        "transmitters": coil_grid(RectangularCoil(0.35, turns=25), (2, 2), 0.4),
        "receivers": coil_grid(coil_cube(0.08, turns=200), (2, 2), 0.4),
        "sampling": _TEMTADS_GATES,
        "current": 6,
        "height": 0.2,
        "noise_floor": 2e-8,
        "noise_exponent": _WHITE,
        "notes": _notes("the layout of four sensors (Bell, 2013)", "coil sizes, gates, height, "),
    }


def _metalmapper() -> Arguments:
    upright = [RectangularCoil(1.0, (0, 0, 0.56), normal, turns=16) for normal in np.eye(3)[:2]]
    steps = [(0.39, 0.39), (-0.26, 0.26), (0.13, 0.13), (0, 0), (-0.13, -0.13), (0.26, -0.26), (-0.39, -0.39)]
    return {
        "transmitters": [*upright, RectangularCoil(1.0, turns=16)],
        "receivers": [coil for x, y in steps for coil in coil_cube(0.1, (x, y, 0.05), turns=200)],
        "sampling": TimeGates.logarithmic(106e-6, 7.91e-3, 42, Waveform.bipolar(1 / 120, 1 / 30, ramp=30e-6)),
        "current": 5,
        "height": 0.21,
        "noise_floor": 2e-8,
        "noise_exponent": _WHITE,
        "notes": _notes(
            "coil sizes and counts, gates and height (Song et al., 2011)",
            "the places of the cubes and the upright loops, ",
        ),
    }


def _ultratem() -> Arguments:
    # Each level loop's (place across the track, z, length along the track, width).
    level = [(-0.77, -0.02, 1, 0.95), (-0.2, -0.06, 0.95, 1), (0.2, -0.02, 0.95, 1), (0.77, -0.06, 1, 0.95)]
    loops = [RectangularCoil(size, (0, y, z), turns=12) for y, z, *size in level]
    upright = RectangularCoil((1.0, 2.45), (0, 0, 0.51), (1, 0, 0), turns=12)
    rows = {-0.25: (-1, -0.59, -0.18, 0.18, 0.59, 1), 0.25: (-0.81, -0.41, 0, 0.41, 0.81)}
    cubes = [coil_cube(0.1, (x, y, 0), turns=200) for x, places in rows.items() for y in places]
    return {
        "transmitters": [*loops, upright],
        "receivers": [coil for cube in cubes for coil in cube],
        "sampling": TimeGates(
            np.array(_ULTRATEM_MICROSECONDS) / 1e6, waveform=Waveform.bipolar(1 / 360, 1 / 90)
        ),
        "current": 6,
        "height": 0.28,
        "noise_floor": 1e-8,
        "noise_exponent": -1.2,
        "notes": _notes(
            "the transmitters, gates, height and the fall of the noise, with the places of the cubes read "
            "from a picture to about 0.02 m (Heagy, 2020)",
            "the order and signs of each cube's components, the senses of the windings, ",
        ),
    }


def _mpv() -> Arguments:
    places = [(0, 0, 0), (0, 0, 0.306), (0.393, 0, 0.078), (0, 0.393, 0.078), (0, -0.393, 0.078)]
    return {
        "transmitters": CompositeCoil([CircularCoil(0.375, (0, 0, z), turns=15) for z in (0, 0.156)]),
        "receivers": [coil for place in places for coil in coil_cube(0.1, place, turns=200)],
        "sampling": TimeGates.logarithmic(0.4e-3, 23e-3, 30, _PULSES_25_MS),
        "current": 4,
        "height": 0.1,
        "noise_floor": 2e-8,
        "noise_exponent": _WHITE,
        "notes": _notes(
            "the transmitters, cube size and count, and the gates (Barrowes and Shubitidze, 2011)",
            "the places of the cubes, height, ",
        ),
    }


def _em61() -> Arguments:
    return {
        "transmitters": RectangularCoil((0.5, 1.0), turns=32),
        "receivers": RectangularCoil((0.5, 1.0), turns=32),
        "sampling": TimeGates(
            [216e-6, 366e-6, 660e-6, 1266e-6], waveform=Waveform.bipolar(1 / 300, 1 / 75, ramp=50e-6)
        ),
        "current": 6,
        "height": 0.55,
        "noise_floor": 3e-8,
        "noise_exponent": _WHITE,
        "notes": _notes("coil size and gates of the EM61-MK2", "height, "),
    }


def _gem3() -> Arguments:
    # Turns in proportion to the radii cancel the primary field at the receiver's centre.
    return {
        "transmitters": CompositeCoil([CircularCoil(0.2, turns=12), CircularCoil(0.1, turns=-6)]),
        "receivers": CircularCoil(0.05, turns=100),
        "sampling": Frequencies.logarithmic(90, 30e3, 12),
        "current": 2,
        "height": 0.1,
        "noise_floor": 1e-12,
        "notes": _notes(
            "operation at 90 Hz (Barrowes and Shubitidze, 2011)",
            "the concentric layout, all sizes, the other frequencies, height, ",
        ),
    }


PRESETS: dict[str, Callable[[], Arguments]] = {
    "temtads": _temtads,
    "temtads-2x2": _temtads_2x2,
    "metalmapper": _metalmapper,
    "ultratem": _ultratem,
    "mpv": _mpv,
    "em61": _em61,
    "gem3": _gem3,
}
