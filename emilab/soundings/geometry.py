"""The forward model's geometry: an array's coils, placed at every site."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import MU0, Floats, Ints
from emilab.base.limits import check_size
from emilab.kernels import dipoles
from emilab.kernels.fields import Wiring, fields, placed
from emilab.sensors.array import SensorArray
from emilab.soundings.sites import Sites


class Geometry(NamedTuple):
    """A row is one channel at one site, site-major. Points are given in the ground's frame."""

    #: Every coil at every site, relative to `origin`. Transmitters carry mu0 times the current.
    wiring: Wiring
    #: (rows,): each row's two coils in `wiring`.
    transmitters: Ints
    receivers: Ints
    #: A point near the sites, so that map coordinates cost no digits.
    origin: Floats

    def fields(self, points: Floats, *, gradient: bool = False) -> Floats:
        """The placed coils' fields at `points` (n, 3), as `kernels.fields.fields` lays them out."""
        check_size(
            "coils at all sites x points x components",
            len(self.wiring[2]) - 1,
            len(points),
            12 if gradient else 3,
        )
        return fields(self.wiring, points - self.origin, gradient=gradient)

    def tensor_columns(self, points: Floats, *, slopes: bool = False) -> Floats:
        """Data per unit tensor element of an object at each point: (n, 1, 6, rows).
        With `slopes`, (n, 4, 6, rows): also the derivatives by x, y and z."""
        check_size(
            "sites and channels x objects x terms", len(self.receivers), len(points), 24 if slopes else 6
        )
        return dipoles.sensitivities(self.fields(points, gradient=slopes), self.transmitters, self.receivers)

    def principal_columns(self, points: Floats, axes: Floats, *, slopes: bool = False) -> Floats:
        """Data per unit principal value of objects with `axes` (n, 3, 3): (n, 1, 3, rows).
        With `slopes`, (n, 7, 3, rows): also the derivatives by x, y, z and by turns about x, y, z."""
        return dipoles.oriented(self.tensor_columns(points, slopes=slopes), axes)


@lru_cache(maxsize=8)
def place(array: SensorArray, sites: Sites) -> Geometry:
    """The geometry of `array` at `sites`."""
    if sites.firings is not None:
        check_size("firings x pieces of wire x 8 numbers", len(sites.firings), *array.wiring.elements.shape)
        return place_rows(array, sites, *np.divmod(np.arange(len(sites) * array.channels), array.channels))
    check_size("sites x pieces of wire x 8 numbers", len(sites), *array.wiring.elements.shape)
    count = len(array.wiring.starts) - 1
    first, origin = np.arange(len(sites))[:, None] * count, sites.positions[0] * (1, 1, 0)
    return Geometry(
        _placed(array, sites, np.arange(len(sites) * count), origin),
        (first + array.pairs[:, 0]).ravel(),
        (first + len(array.transmitters) + array.pairs[:, 1]).ravel(),
        origin,
    )


def place_rows(
    array: SensorArray, sites: Sites, site: Ints, channel: Ints, elements: Floats | None = None
) -> Geometry:
    """The geometry of some rows, each a `channel` at a `site`. It holds only the coils that they use.

    `elements` take the place of those of the array's wiring.
    """
    poses, pose = poses_of(array, sites, site, channel)
    first, origin = pose * (len(array.wiring.starts) - 1), sites.positions[site[0]] * (1, 1, 0)
    both = first[:, None] + array.pairs[channel] + (0, len(array.transmitters))
    is_used = np.zeros(both.max() + 1, bool)
    is_used[both] = True
    transmitters, receivers = (is_used.cumsum() - 1).take(both.T)
    wiring = _placed(array, poses, np.flatnonzero(is_used), origin, elements)
    return Geometry(wiring, transmitters, receivers, origin)


def poses_of(array: SensorArray, sites: Sites, site: Ints, channel: Ints) -> tuple[Sites, Ints]:
    """The poses at which the array fires, and the index among them of each `channel` at a `site`."""
    if sites.firings is None:
        return sites, site
    return sites.firings, site * len(array.transmitters) + array.pairs[channel, 0]


def _placed(
    array: SensorArray, poses: Sites, coils: Ints, origin: Floats, elements: Floats | None = None
) -> Wiring:
    """Some `coils`, numbered through all of the array's at each pose in turn."""
    weights = np.ones(len(array.wiring.starts) - 1)
    weights[: len(array.transmitters)] = MU0 * array.current
    wiring = array.wiring if elements is None else array.wiring._replace(elements=elements)
    return Wiring(*placed(*wiring, weights, poses.positions - origin, poses.matrices.copy(), coils))
