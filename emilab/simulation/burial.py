"""How deep an object can lie, and still be flagged by a detection survey."""

from functools import lru_cache

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import warn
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


def least_depth(body: Body, whole: bool) -> float:
    """The depth at which a body is buried and, if it is to answer as a `whole`, clear of the coils."""
    radius, half_length = half_sizes(body)
    upright = abs(body.axes[2, 0])
    cover = radius * np.sqrt(max(1 - upright**2, 0))
    if whole and not isinstance(body, Fragment):
        cover = max(cover, 6 * radius - _LOWEST_COIL)
    return float(cover + half_length * upright)


def depth_range(body: Body, allowed: Floats, is_munition: bool, whole: bool = False) -> tuple[float, float]:
    """The least and greatest depth of a body's centre, with a warning if `allowed` (2,) cannot be met."""
    radius, half_length = half_sizes(body)
    least = max(allowed[0], least_depth(body, is_munition or whole))
    # Scrap is thrown or dropped, not driven in, so it lies within a few of its lengths of the surface.
    most = 2 * _DIAMETERS * radius if is_munition else 0.1 + 4 * max(radius, half_length)
    if body.extent is None:  # a point has no size to judge by
        most = np.inf
    who = "a munition" if is_munition else "some scrap"
    if least > allowed[1]:
        warn(f"population: depth ends at {allowed[1]:g} m, too shallow to bury {who}, which lies deeper")
    elif most < allowed[0]:
        rule = f"{_DIAMETERS} diameters" if is_munition else "0.1 m and twice its length"
        warn(
            f"population: depth starts at {allowed[0]:g} m, but {who} goes no deeper than {rule}. "
            "All such objects lie at that start: begin the range higher, or bury larger objects"
        )
    return least, max(least, min(allowed[1], most))


@lru_cache(maxsize=1)
def _detector() -> tuple[SensorArray, Sites, Floats]:
    array = SensorArray.preset("em61")
    sites = as_sites(None, array)
    return array, sites, Noise().floor_for(array, sites)


def detected(body: Body, depths: Floats) -> Floats:
    """The detector's best gate over its typical noise floor, with the body right below it at each depth."""
    array, sites, floor = _detector()
    axes = np.tile(body.axes, (len(depths), 1, 1))
    columns = place(array, sites).principal_columns(np.outer(depths, (0, 0, -1)), axes)
    data = columns.reshape(len(depths), 3) @ body.principal(array.sampling)
    return (abs(data) / floor).reshape(data.shape).max(axis=1)


def strength(body: Body) -> float:
    """The size of a body's polarizabilities at the detector's gates, whichever way it faces."""
    return float(np.linalg.norm(body.principal(_detector()[0].sampling)))


def half_sizes(body: Body) -> tuple[float, float]:
    """The radius and the half-length of a cylinder about the body's axis that holds it."""
    if isinstance(body, Fragment):
        return body.length / 2, body.thickness / 2
    if not isinstance(body, Revolved):
        return (0, 0) if body.extent is None else (body.extent.width / 2, body.extent.length / 2)
    radius, half_length = abs(np.concatenate(body.outlines)).max(axis=0)
    return radius, half_length
