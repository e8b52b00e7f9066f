"""The forward model's geometry: an array's coils, placed at every site."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import MU0, Floats, Ints
from emilab.base.limits import check_size
from emilab.kernels import dipoles
from emilab.kernels.fields import Wiring, fields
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
    elements, kinds, starts = array.wiring
    check_size("sites x pieces of wire x 8 numbers", len(sites), *elements.shape)
    origin = sites.positions[0] * (1, 1, 0)
    turned = sites.matrices.transpose(0, 2, 1)
    placed = np.tile(elements, (len(sites), 1, 1))
    placed[..., :3] = elements[:, :3] @ turned + (sites.positions - origin)[:, None]
    placed[..., 3:6] = elements[:, 3:6] @ turned
    placed[:, : starts[len(array.transmitters)], 7] *= MU0 * array.current
    site = np.arange(len(sites))[:, None]
    all_starts = np.append(starts[:-1] + site * len(kinds), len(sites) * len(kinds))
    first_coil = site * (len(starts) - 1)
    return Geometry(
        Wiring(placed.reshape(-1, 8), np.tile(kinds, len(sites)), all_starts),
        (first_coil + array.pairs[:, 0]).ravel(),
        (first_coil + len(array.transmitters) + array.pairs[:, 1]).ravel(),
        origin,
    )
