"""The three families of Smith and Morrison (2004), with the settings that reproduce their tables."""

from collections.abc import Iterable

import numpy as np

from emilab.base import checks
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import Coil, PointCoil, PolygonCoil, RectangularCoil
from emilab.sensors.sampling import TimeGates
from emilab.soundings.sites import Sites

FAMILIES = ("standalone", "line", "grid")
#: A m² for every transmitter; T/s for a vertical receiver; the height of an upright loop in metres.
MOMENT, NOISE, _UPRIGHT = 180.0, 1.97e-9, 0.75
#: The ground lies this far below the horizontal loop, at the shallowest control point.
CLEARANCE = 0.2


def family(
    name: str, receivers: Iterable[Coil] | None = None, spacing: Iterable[float] = (0.4, 0.4)
) -> tuple[SensorArray, Sites]:
    """The array and the sites of a family. Receivers are points of 1 m², so volts equal T/s.

    `standalone` has three orthogonal loops at one site; `line` has two, at 8 sites along x; `grid`
    has one, at 4 x 4 sites. Without `receivers` there is one vertical receiver in the middle.
    """
    checks.choice("family", name, FAMILIES)
    size = (0.75, 1.0) if name == "standalone" else (1.0, 0.75)
    upright = [_upright(np.eye(3)[axis] * size[axis]) for axis in range(2 - FAMILIES.index(name))]
    array = SensorArray(
        [RectangularCoil(size, turns=MOMENT / np.prod(size)), *upright],
        [PointCoil(1)] if receivers is None else receivers,
        TimeGates([610e-6]),
        height=CLEARANCE,
        name=name,
        noise_floor=NOISE,
        noise_tilt=3,
        notes="Published: transmitters, gate and noise (Smith and Morrison, 2004). Assumed: height.",
    )
    steps, center = list(spacing), (0, 0, CLEARANCE)
    if name == "standalone":
        return array, Sites(center)
    return array, Sites.line(8, steps[0], center) if name == "line" else Sites.grid((4, 4), steps, center)


def _upright(base: np.ndarray) -> Coil:
    """A loop that stands on the horizontal loop's plane, through its centre."""
    up = np.array([0, 0, _UPRIGHT])
    return PolygonCoil(
        [-base / 2, base / 2, base / 2 + up, up - base / 2], MOMENT / (np.linalg.norm(base) * _UPRIGHT)
    )
