"""How deep an object can lie, and still be flagged by a detection survey."""

from functools import lru_cache

import numpy as np

from emilab.base.arrays import Floats
from emilab.sensors.array import SensorArray
from emilab.simulation.noise import Noise
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites, as_sites
from emilab.targets.revolution import Revolved
from emilab.targets.scrap import Fragment
from emilab.targets.target import Body

#: Nothing lies deeper than this many diameters: the rule of thumb for the depth of detection.
_DIAMETERS = 11
#: A munition's axis keeps three diameters from a coil this high, m, so azimuthal orders 0 to 4 suffice.
_LOWEST_COIL = 0.1


def depth_range(body: Body, allowed: Floats, is_munition: bool) -> tuple[float, float]:
    """The least and greatest depth of a body's centre. Being wholly buried comes before `allowed` (2,)."""
    radius, half_length = half_sizes(body)
    upright = abs(body.axes[2, 0])
    cover = radius * np.sqrt(max(1 - upright**2, 0))
    if is_munition:
        cover = max(cover, 6 * radius - _LOWEST_COIL)
    least = max(allowed[0], cover + half_length * upright)
    # Scrap is thrown or dropped, not driven in, so it lies within a few of its lengths of the surface.
    most = 2 * _DIAMETERS * radius if is_munition else 0.1 + 4 * max(radius, half_length)
    return least, max(least, min(allowed[1], most))


@lru_cache(maxsize=1)
def _detector() -> tuple[SensorArray, Sites]:
    array = SensorArray.preset("em61")
    return array, as_sites(None, array)


def detected(body: Body, depths: Floats) -> Floats:
    """The detector's best gate over its typical noise floor, with the body right below it at each depth."""
    array, sites = _detector()
    axes = np.tile(body.axes, (len(depths), 1, 1))
    columns = place(array, sites).principal_columns(np.outer(depths, (0, 0, -1)), axes)
    data = columns.reshape(len(depths), 3) @ body.principal(array.sampling)
    return (abs(data) / Noise().floor_for(array, sites)).reshape(data.shape).max(axis=1)


def half_sizes(body: Body) -> tuple[float, float]:
    """The radius and the half-length of a cylinder about the body's axis that holds it."""
    if isinstance(body, Fragment):
        return body.length / 2, body.thickness / 2
    assert isinstance(body, Revolved)
    radius, half_length = abs(np.concatenate(body.outlines)).max(axis=0)
    return radius, half_length
