"""How an array couples to a magnetic half-space, by the image method."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import roots_legendre

from emilab.base.arrays import MU0, Floats, Ints
from emilab.base.errors import InputError
from emilab.base.limits import check_size
from emilab.base.orientation import frame
from emilab.kernels.fields import CIRCLE, POINT, SEGMENT, Wiring, fields
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.coils import Coil
from emilab.soundings.sites import Sites, as_sites

_DECAY = 18.0  # each quadrature rule's error falls to about exp(-18)
_MOST_NODES = 2_000_000
_NODES_AT_ONCE = 20_000


def soil_coupling(array: SensorArray | str, sites: Sites | ArrayLike | None = None) -> Floats:
    """Webers per unit susceptibility of a weakly magnetic ground, (sites, channels).

    This is mu0 * current * ∫ h_rx . h_tx dV over z < 0, which is half of the flux that the
    transmitter's mirror image sends through the receiver. Any uniform soil's data are this
    times one number a gate.
    """
    array = array_of(array)
    return _coupling(array, as_sites(sites, array)).copy()


def clearances(array: SensorArray, sites: Sites) -> Floats:
    """The height of each coil's lowest point, (poses, transmitters + receivers). All must be above ground.

    The poses are the sites, or their firings if they have any.
    """
    each, sites = len(sites.firings or sites) // len(sites), sites.firings or sites
    elements, _, starts = array.wiring
    check_size("sites x pieces of wire", len(sites), len(elements))
    up = sites.matrices[:, 2]
    # Only a circle has a radius, and a closed chain of segments is lowest at a segment's start.
    droop = elements[:, 6] * np.sqrt(np.maximum(1 - (up @ elements[:, 3:6].T) ** 2, 0))
    lowest = np.minimum.reduceat(sites.positions[:, 2:] + up @ elements[:, :3].T - droop, starts[:-1], axis=1)
    if lowest.min() < 1e-9:
        site, coil = np.argwhere(lowest < 1e-9)[0]
        receiver = coil - len(array.transmitters)
        name = f"transmitter {coil}" if receiver < 0 else f"receiver {receiver}"
        raise InputError(
            f"sites: at site {site // each}, {name} reaches down to z = {lowest[site, coil]:.3g} m. Over a "
            "ground every coil must be above the surface, z = 0: raise the sites or the array's height"
        )
    return lowest


@lru_cache(maxsize=8)
def _coupling(array: SensorArray, sites: Sites) -> Floats:
    lowest, count = clearances(array, sites), len(array.transmitters)
    # No receiver is nearer to an image than this. Rounding it down lets similar poses share a rule.
    gaps = lowest[:, :count].min(axis=1) + lowest[:, count:].min(axis=1)
    gaps = 2 ** (np.floor(2 * np.log2(gaps)) / 2)
    # A half-space looks the same from every place and heading: only height and tilt count.
    poses = sites.firings or sites
    # At a firing's pose one transmitter is wanted, and at a site's all of them.
    together = count if sites.firings is None else 1
    firsts = np.arange(len(poses)) * together % count
    keys = np.column_stack([firsts, poses.positions[:, 2], poses.matrices[:, 2].round(14)])
    _, distinct, pose_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    elements, kinds, starts = array.wiring
    check_size("sites x transmitters x receivers", len(distinct), together, len(array.receivers))
    flux = np.zeros((len(distinct), together, len(array.receivers)))
    for own, pose in zip(flux, distinct, strict=True):
        transmitters = Wiring(elements, kinds, starts[firsts[pose] : firsts[pose] + together + 1])
        up = poses.matrices[pose, 2] / np.linalg.norm(poses.matrices[pose, 2])
        mirror, shift = np.eye(3) - 2 * np.outer(up, up), 2 * poses.positions[pose, 2] * up
        for points, areas, owners, beginnings in _rule(array, gaps[pose]):
            # Mirroring the receiver is the same as mirroring the transmitter. An area is an axial vector.
            shares = np.einsum("tip,pi->tp", fields(transmitters, points @ mirror - shift), areas @ -mirror)
            own[:, owners] += np.add.reduceat(shares, beginnings, axis=1)
    flux = flux[pose_of.ravel()].reshape(len(sites), count, -1)
    return MU0 * array.current / 2 * flux[:, array.pairs[:, 0], array.pairs[:, 1]]


@lru_cache(maxsize=16)
def _rule(array: SensorArray, gap: float) -> list[tuple[Floats, Floats, Ints, Ints]]:
    """Quadrature over the receivers, in the array's frame, for sources at least `gap` metres away.

    Each batch holds points, their vector areas, the receivers in it and where each one's points begin.
    """
    parts, total = [], 0
    for index, coil in enumerate(array.receivers):
        for points, areas in _surfaces(coil, gap):
            _affordable(total := total + len(points), gap)
            parts.append((points, areas, np.full(len(points), index)))
    points, areas, owners = map(np.concatenate, zip(*parts, strict=True))
    batches = (slice(first, first + _NODES_AT_ONCE) for first in range(0, total, _NODES_AT_ONCE))
    return [(points[part], areas[part], *np.unique(owners[part], return_index=True)) for part in batches]


def _surfaces(coil: Coil, gap: float) -> Iterator[tuple[Floats, Floats]]:
    """Points and vector areas, turns included, on surfaces that span the coil within its convex hull."""
    rows, kinds = coil.elements()
    chain: list[Floats] = []
    for row, kind in zip(rows, kinds, strict=True):
        point, vector, radius, weight = row[:3], row[3:6], row[6], row[7]
        if kind == POINT:
            yield point[None], weight * vector[None]
        elif kind == CIRCLE:
            yield _disc(point, vector, radius, weight, gap)
        elif kind == SEGMENT:
            chain.append(point)
            if np.linalg.norm(point + vector - chain[0]) <= 1e-9 * np.linalg.norm(vector):
                middle = np.mean(chain, axis=0)
                fan = [[middle, a, b, middle] for a, b in zip(chain, chain[1:] + chain[:1], strict=True)]
                for corners in [chain] if len(chain) == 4 else fan:
                    yield _patch(corners, weight, gap)
                chain = []


def _disc(center: Floats, normal: Floats, radius: float, turns: float, gap: float) -> tuple[Floats, Floats]:
    rings, spokes = _order(radius, gap), 2 + int(_DECAY / (2 * np.arcsinh(gap / (2 * radius))))
    _affordable(rings * spokes, gap)
    u, weights = _gauss(rings)
    angles = 2 * np.pi * np.arange(spokes) / spokes
    rim = radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ frame(normal)[:, :2].T
    areas = np.repeat(turns * 2 * np.pi * radius**2 * u * weights / spokes, spokes)
    return center + (u[:, None, None] * rim).reshape(-1, 3), np.outer(areas, normal)


def _patch(corners: list[Floats], turns: float, gap: float) -> tuple[Floats, Floats]:
    """The bilinear surface through four corners, which need be neither flat nor distinct."""
    a, b, c, d = corners
    along, across = (
        _order(np.linalg.norm(sides, axis=1).max(), gap) for sides in ([b - a, c - d], [d - a, c - b])
    )
    _affordable(along * across, gap)
    (u, u_weights), (v, v_weights) = _gauss(along), _gauss(across)
    u, v, twist = u[:, None, None], v[:, None], a - b + c - d
    points = a + u * (b - a) + v * (d - a) + u * v * twist
    areas = np.cross(b - a + v * twist, d - a + u * twist) * np.outer(u_weights, v_weights)[..., None]
    return points.reshape(-1, 3), turns * areas.reshape(-1, 3)


def _order(length: float, gap: float) -> int:
    """Gauss nodes for an interval with a singularity `gap` away, from Bernstein's ellipse."""
    return 2 + int(_DECAY / (2 * np.arcsinh(2 * gap / length)))


def _gauss(order: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(order)
    return (nodes + 1) / 2, weights / 2


def _affordable(nodes: int, gap: float) -> None:
    if nodes > _MOST_NODES:
        raise InputError(
            f"sites: the coils clear the ground by only about {gap / 2:.1g} m, "
            "which is too little for receivers of this size: raise the sites or the array's height"
        )
