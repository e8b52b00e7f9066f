"""A layer of small metal pieces, scattered without end."""

from functools import lru_cache
from itertools import product
from math import ceil, floor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emilab.base import checks, units
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError, located
from emilab.base.limits import MOST_CLUTTER, check_size
from emilab.base.model import Model
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.response import principals
from emilab.simulation.soil import clearances
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites, as_sites
from emilab.targets.materials import STEEL, Material, metal
from emilab.targets.revolution import Spheroid
from emilab.targets.sphere import Sphere
from emilab.targets.target import Body

_SIZE_CLASSES = 16
#: A piece's response falls as distance^-6, so all those beyond this many heights add about 1e-3 or less.
_REACH = 5
_MOST_TILES, _MOST_ASPECTS = 250_000, 100
_SITES_AT_ONCE, _COLUMNS_AT_ONCE = 16, 200_000


class Pieces(NamedTuple):
    """Pieces of clutter, one a row."""

    #: (pieces, 3) in metres.
    positions: Floats
    #: (pieces, 3, 3): the principal directions as columns, the axis first.
    axes: Floats
    #: (pieces,): which of `Clutter.bodies` each is.
    bodies: Ints


class Clutter(Model, kind="clutter"):
    """`density` pieces per m² on average, at random places and facing any way.

    Their centres' `depths` are uniform and their longest dimensions, `sizes`, log-uniform, each between
    two values in metres. A piece is a spheroid whose length over diameter is one of `aspects`: 1 is a
    ball, 8 a nail and 0.2 a flake. `seed` fixes the pieces under every square metre of the map.
    """

    depths: Floats
    sizes: Floats
    aspects: Floats
    #: Every size of every shape, at the origin.
    bodies: tuple[Body, ...]

    def __init__(
        self,
        density: float,
        depths: ArrayLike = (0.0, 0.1),
        sizes: ArrayLike = (0.005, 0.03),
        material: Material | str = STEEL,
        aspects: ArrayLike = (1.0,),
        seed: int = 0,
    ) -> None:
        self.density = checks.non_negative("density", density)
        check_size("density: the pieces in a square metre", self.density, most=MOST_CLUTTER)
        self.depths = checks.interval("depths", depths, or_zero=True)
        self.sizes = checks.interval("sizes", sizes)
        self.material = metal(material)
        self.aspects = checks.all_positive("aspects", checks.series("aspects", aspects))
        check_size("aspects", len(self.aspects), most=_MOST_ASPECTS)
        if self.sizes[1] >= units.OBJECT_WIDTH:
            raise InputError(f"sizes are in metres, and {self.sizes[1]:g} m is no piece of clutter")
        if self.depths[1] >= units.DEPTH:
            units.doubt_length("depths reach", self.depths[1])
        self.seed = checks.count("seed", seed, least=0)
        small, large = self.sizes
        ladder = small * (large / small) ** ((np.arange(_SIZE_CLASSES) + 0.5) / _SIZE_CLASSES)
        with located("aspects"):
            self.bodies = tuple(self._body(size, aspect) for aspect in self.aspects for size in ladder)

    def pieces(self, x: ArrayLike, y: ArrayLike) -> Pieces:
        """The pieces from `x[0]` up to `x[1]` and from `y[0]` up to `y[1]`, in metres."""
        low, high = np.sort([checks.floats("x", x, (2,)), checks.floats("y", y, (2,))]).T
        tiles = (range(floor(a), max(ceil(b), floor(a) + 1)) for a, b in zip(low, high, strict=True))
        found = self._in_tiles(*tiles)
        inside = ((found.positions[:, :2] >= low) & (found.positions[:, :2] < high)).all(axis=1)
        return Pieces(found.positions[inside], found.axes[inside], found.bodies[inside])

    def predict(self, array: SensorArray | str, sites: Sites | ArrayLike | None = None) -> Values:
        """The pieces' data (sites, channels, gates), as uncoupled dipoles."""
        array = array_of(array)
        poses = as_sites(sites, array)
        clearances(array, poses)
        principal = principals(self.bodies, array.sampling)
        check_size("sites x channels x gates", len(poses), array.channels, len(array.sampling))
        data = np.zeros((len(poses), array.channels, len(array.sampling)), principal.dtype)
        # Which tiles a site sees depends on that site alone, so its data do too.
        views = np.column_stack([np.floor(poses.positions[:, :2]), np.ceil(self._reach(array, poses))])
        groups: dict[tuple[int, ...], list[int]] = {}
        for site, view in enumerate(views.tolist()):
            groups.setdefault(tuple(map(int, view)), []).append(site)
        for (i, j, reach), group in groups.items():
            pieces = self.pieces((i - reach, i + reach + 1), (j - reach, j + reach + 1))
            for first in range(0, len(group), _SITES_AT_ONCE):
                some = group[first : first + _SITES_AT_ONCE]
                firings = None if poses.firings is None else poses[some].firings
                near = Sites(poses.positions[some], poses.matrices[some], firings=firings)
                data[some] = _summed(array, near, pieces, principal)
        return data

    def _body(self, size: float, aspect: float) -> Body:
        if aspect == 1:
            return Sphere(size / 2, self.material)
        return Spheroid(size / max(aspect, 1), size * min(aspect, 1), self.material)

    def _reach(self, array: SensorArray, sites: Sites) -> Floats:
        """How far from each site pieces are counted, in metres."""
        if sites.firings is not None:
            arms = sites.firings.positions.reshape(len(sites), -1, 3) - sites.positions[:, None]
            each = self._reach(array, sites.firings).reshape(len(sites), -1)
            return np.asarray((each + np.linalg.norm(arms[..., :2], axis=2)).max(axis=1))
        widest = max(coil.width for coil in array.transmitters + array.receivers)
        highest = sites.positions[:, 2] + (sites.matrices[:, 2] @ array.outline.T).max(axis=1)
        radius = np.linalg.norm(array.outline, axis=1).max()
        return np.asarray(radius + _REACH * np.hypot(highest + self.depths[1], widest / 2))

    def _in_tiles(self, columns: range, rows: range) -> Pieces:
        area = (columns.stop - columns.start) * (rows.stop - rows.start)
        if area > _MOST_TILES or area * self.density > MOST_CLUTTER:
            raise InputError(
                f"clutter: {area:.3g} m² at a density of {self.density:g} per m² is too much to take in at "
                "once. Depths and the sites' z are in metres from the ground"
            )
        tiles = [_tile(self, i, j) for i, j in product(columns, rows)]
        return Pieces(*map(np.concatenate, zip(*tiles, strict=True)))


@lru_cache(maxsize=4096)
def _tile(clutter: Clutter, i: int, j: int) -> Pieces:
    """The pieces under the square metre whose corner is (i, j)."""
    random = np.random.default_rng(np.random.SeedSequence(clutter.seed, spawn_key=(i % 2**32, j % 2**32)))
    count = random.poisson(clutter.density)
    top, bottom = clutter.depths
    positions = np.array([i, j, -top], dtype=float) + random.random((count, 3)) * (1, 1, top - bottom)
    # Normal quaternions are uniform over rotations.
    axes = Rotation.from_quat(random.normal(size=(count, 4))).as_matrix() if count else np.empty((0, 3, 3))
    return Pieces(positions, axes, random.integers(len(clutter.bodies), size=count))


def _summed(array: SensorArray, sites: Sites, pieces: Pieces, principal: Values) -> Values:
    geometry, rows = place(array, sites), len(sites) * array.channels
    # Pieces of one body share a decay, so their geometry is added up first.
    columns, step = np.zeros((len(principal), 3 * rows)), max(1, _COLUMNS_AT_ONCE // rows)
    for first in range(0, len(pieces.bodies), step):
        part = slice(first, first + step)
        each = geometry.principal_columns(pieces.positions[part], pieces.axes[part]).reshape(-1, 3 * rows)
        columns += (np.arange(len(principal))[:, None] == pieces.bodies[part]) @ each
    data = columns.reshape(-1, rows).T @ principal.reshape(-1, principal.shape[-1])
    return data.reshape(len(sites), array.channels, -1)
