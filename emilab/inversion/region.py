"""Where objects are looked for, and the grid of trial points that covers it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites

#: A dipole's basin of attraction is about as wide as its distance from the coils, so trial
#: points lie this fraction of that distance apart, in layers that are each this much farther.
_SPACING, _GROWTH = 0.55, 1.5
_NEIGHBOURS = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if i * i + j * j <= 4])


class Region(NamedTuple):
    """A box in the ground's frame, in metres."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    #: The height of the lowest coil, and the least distance from it that the search resolves.
    ceiling: float
    nearest: float

    @property
    def sides(self) -> Floats:
        """The box's extent along x, y and z."""
        return np.subtract(self.high, self.low)

    def distance(self, positions: Floats) -> Floats:
        """How far points (n, 3) are below the coils: the length over which their fields change."""
        return np.maximum(abs(self.ceiling - positions[:, 2]), self.nearest)


def search_region(array: SensorArray, sites: Sites, box: ArrayLike | None = None) -> Region:
    """The given `box` of two corners, or else the ground under and around the array."""
    default = _default(array, sites)
    if box is None:
        return default
    low, high = checks.floats("region", box, (2, 3))
    if (low >= high).any():
        raise InputError("region must be two corners (low, high), with low below high in x, y and z")
    return default._replace(low=tuple(low), high=tuple(high))


@lru_cache(maxsize=8)
def _default(array: SensorArray, sites: Sites) -> Region:
    corners = _traces(array, sites)
    low, high = corners.min(axis=0), corners.max(axis=0)
    own = float(np.ptp(array.outline, axis=0).max())
    size = max(own, 2 * low[2], min(float((high - low).max()), max(2.0, 4 * own))) or 1.0
    margin = 0.75 * size
    return Region(
        (low[0] - margin, low[1] - margin, min(low[2], 0) - 2 * size),
        (high[0] + margin, high[1] + margin, 0.0),
        low[2],
        max(low[2], 0.06 * size),
    )


def _traces(array: SensorArray, sites: Sites) -> Floats:
    """Points that mark where the coils have been, thinned to a twentieth of the array's size."""
    step = np.ptp(array.outline, axis=0).max() / 20 or 1.0
    kept = np.unique(np.round(array.outline / step), axis=0, return_index=True)[1]
    return sites.place(array.outline[np.union1d(kept, array.outline[:, 2].argmin())]).reshape(-1, 3)


class Grid(NamedTuple):
    """Trial points (points, 3), and the placed coils' fields (coils, 3, points) at them."""

    points: Floats
    fields: Floats


@lru_cache(maxsize=4)
def trial_grid(array: SensorArray, sites: Sites, region: Region) -> Grid:
    """Layers of points that follow the coils' track, coarser with depth."""
    geometry = place(array, sites)
    budget = np.clip(2_000_000 // len(geometry.wiring.starts), 200, 5000)
    track = np.clip(_traces(array, sites), region.low, region.high)[:, :2] - geometry.origin[:2]
    spacing = _SPACING
    while len(points := _layers(track, region, spacing)) > budget:
        spacing *= max(1.1, np.sqrt(len(points) / budget))
    points = np.unique(np.clip(points + geometry.origin, region.low, region.high), axis=0)
    return Grid(points, np.nan_to_num(geometry.fields(points), copy=False))


def _layers(track: Floats, region: Region, spacing: float) -> Floats:
    z = min(region.high[2] - 0.15 * region.nearest, region.ceiling - region.nearest)
    layers: list[Floats] = []
    while not layers or z > region.low[2]:
        distance = region.ceiling - z
        step = spacing * distance
        cells = np.unique(np.round(track / step) @ [1, 1j])
        cells = np.unique(cells[:, None] + _NEIGHBOURS @ [1, 1j])
        layers.append(np.column_stack([cells.real * step, cells.imag * step, np.full(len(cells), z)]))
        z = region.ceiling - _GROWTH * distance
    return np.concatenate(layers)
