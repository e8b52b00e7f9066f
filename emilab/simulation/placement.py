"""Warnings for an array or an object that is not where it can be."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from emilab.base import units
from emilab.base.arrays import Floats
from emilab.base.errors import warn
from emilab.base.units import MARGIN
from emilab.sensors.array import SensorArray
from emilab.sensors.presets import PRESETS
from emilab.soundings.sites import Sites
from emilab.targets.target import Body, Target

#: Metres: the width that a point dipole is taken to have, for judging its depth.
_DIPOLE_WIDTH = 0.25
_WIRES_AT_ONCE = 1000


def check_placement(array: SensorArray, sites: Sites, target: Target) -> None:
    """Warn of each kind of misplacement once, naming the first object that shows it."""
    each, sites = len(sites.firings or sites) // len(sites), sites.firings or sites
    lowest, span = sites.positions[:, 2].min(), np.ptp(_box(array), axis=0).max()
    if lowest < 0:
        warn("sites: the array is below the ground, which is at z = 0")
    if lowest >= max(units.HEIGHT, span) and lowest != array.height:
        warn(f"sites: the array is {lowest:g} m up or more. Their z is the height over the ground, in metres")
    lowest_wire = (sites.positions[:, 2] + _least_heights(array, sites)).min()
    found: dict[str, str] = {}
    for index, body in enumerate(target.members):
        z, top, extent = body.position[2], body.top, body.extent
        width = _DIPOLE_WIDTH if extent is None else extent.width
        out_of_reach = max(units.DEPTH, units.DEPTH_IN_WIDTHS * width, units.DEPTH_IN_ARRAYS * span)
        name = f"target {index}"
        if z > 0:
            found.setdefault("above", f"{name} is above the ground, at z = {z:g} m; a depth d is z = -d")
        elif top > MARGIN:
            found.setdefault(
                "out",
                f"{name} sticks out {top:.3g} m above the ground: its position, z = {z:g} m, is its middle",
            )
        elif min(lowest, 0) - z >= out_of_reach:
            found.setdefault(
                "deep", f"{name} is {-z:g} m deep, which looks like centimetres or millimetres: give metres"
            )
        if top + MARGIN >= lowest_wire and "wire" not in found:
            site = _site_of_contact(array, sites, body)
            if site is not None:
                found["wire"] = (
                    f"{name} touches a coil's wire at site {site // each}, where no model of it holds"
                )
    for message in found.values():
        warn(message)


def are_clear(bodies: Sequence[Body]) -> bool:
    """Whether each two bodies leave a gap along the line that joins them, and so surely do not touch."""

    def reach(body: Body, way: Floats) -> float:
        if body.extent is None:
            return 0.0
        along = min(abs(float(way @ body.axes[:, 0])), 1.0)
        return min(
            body.extent.radius, along * body.extent.radius + (1 - along**2) ** 0.5 * body.extent.width / 2
        )

    for one, other in combinations(bodies, 2):
        distance = float(np.linalg.norm(offset := other.position - one.position))
        if not distance or reach(one, offset / distance) + reach(other, offset / distance) >= distance:
            return False
    return True


def warn_of_unused_height(height: object) -> None:
    """Say that sites, which have their own z, leave no use for an array's height."""
    warn(
        f"array.height = {height} is not used, because sites are given. Their z is the array's height "
        "above the ground: set that, or leave the sites out"
    )


def check_height(array: SensorArray, sites: Sites, former: SensorArray | None = None) -> None:
    """Warn if the array's height differs from a `former` array's, or its preset's, and no site has it."""
    if former is None and array.name in PRESETS:
        former = SensorArray.preset(array.name)
    heights = sites.positions[:, 2]
    is_used = heights.min() - MARGIN <= array.height <= heights.max() + MARGIN
    if former is not None and former.height != array.height and not is_used:
        warn_of_unused_height(array.height)


def _site_of_contact(array: SensorArray, sites: Sites, body: Body) -> int | None:
    """The first site at which a wire, or a point coil, touches the body."""
    radius = MARGIN + (0 if body.extent is None else body.extent.radius)
    offsets = sites.positions - body.position
    near = np.linalg.norm(offsets, axis=1) <= radius + 1.01 * np.linalg.norm(array.outline, axis=1).max()
    near &= offsets[:, 2] + _least_heights(array, sites) <= radius
    if not near.any():
        return None
    coils = array.transmitters + array.receivers
    paths = [path for coil in coils for path in coil.wires() or [np.tile(coil.center, (2, 1))]]
    wires = np.concatenate([np.stack([path[:-1], path[1:]]) for path in paths], axis=1)
    for site in np.flatnonzero(near):
        starts, ends = _within(radius, *((wires @ sites.matrices[site].T + offsets[site]) @ body.axes))
        for first in range(0, len(starts), _WIRES_AT_ONCE):
            some = slice(first, first + _WIRES_AT_ONCE)
            if body.extent is None or body.extent.touches(starts[some], ends[some], MARGIN):
                return int(site)
    return None


def _least_heights(array: SensorArray, sites: Sites) -> Floats:
    """How far above each site the lowest corner of the array's bounding box is."""
    up = sites.matrices[:, 2]
    return (up[:, None] * _box(array)).min(axis=1).sum(axis=1)


@lru_cache(maxsize=16)
def _box(array: SensorArray) -> Floats:
    """The least and the greatest x, y and z of the array's wires, (2, 3)."""
    return np.array([array.outline.min(axis=0), array.outline.max(axis=0)])


def _within(radius: float, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The parts of straight wires (n, 3) that lie within `radius` of the origin."""
    lengths = np.linalg.norm(ends - starts, axis=1, keepdims=True)
    ways = np.divide(ends - starts, lengths, out=np.zeros_like(starts), where=lengths > 0)
    nearest = -(starts * ways).sum(axis=1, keepdims=True)
    room = radius**2 - np.square(starts + nearest * ways).sum(axis=1, keepdims=True)
    half = np.sqrt(np.maximum(room, 0))
    first, last = np.maximum(nearest - half, 0), np.minimum(nearest + half, lengths)
    inside = ((room >= 0) & (first <= last))[:, 0]
    return (starts + first * ways)[inside], (starts + last * ways)[inside]
