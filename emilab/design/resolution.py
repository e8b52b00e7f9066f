"""How well one object of a scene is resolved as it is moved or turned, and down to what depth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.orientation import frame
from emilab.design.covariance import (
    Covariance,
    Gates,
    Poses,
    Unknowns,
    covariance,
    gate_indices,
    repeated_covariance,
)
from emilab.simulation.scene import Scene
from emilab.targets.target import Body

#: Depths are searched from the ground down to this, in metres.
DEEPEST = 50.0
_TENSORS_AT_ONCE = 50_000


class ResolutionFigures(NamedTuple):
    """One object's figures at each placement. Uncertainties are infinite where it cannot be resolved."""

    #: The rms polarizability uncertainty ε/√3 in m³/s or m³; over several gates, the median.
    uncertainty: Floats
    #: The same as a fraction of the rms principal polarizability.
    relative: Floats
    #: The root of the summed variances of x, y and z, in metres.
    position_sigma: Floats
    #: The root sum of squares of the object's data in standard deviations.
    snr: Floats


class DepthLimits(NamedTuple):
    """Depths below the ground in metres: NaN if there is none, infinite if it is beyond `DEEPEST`."""

    detection: float
    resolution: float
    #: Why there is no resolution depth; empty if there is one.
    reason: str


def resolution_of(found: Covariance, index: int = 0) -> ResolutionFigures:
    """The figures of the object `index` in a covariance."""
    return ResolutionFigures(
        np.median(found.uncertainty[..., index, :], axis=-1),
        np.median(found.relative_uncertainty[..., index, :], axis=-1),
        np.hypot.reduce(found.position_sigma[..., index, :], axis=-1),
        found.snr[..., index],
    )


def position_map(
    scene: Scene,
    points: ArrayLike,
    model: Unknowns = "orientation",
    gate: Gates = None,
    index: int = 0,
    *,
    poses: Poses = "recorded",
) -> ResolutionFigures:
    """The figures (...) with the object `index` at each of `points` (..., 3). Any others stay in place."""
    return mapped(scene, *moved(scene, points, index), model, gate, index, poses)


def orientation_map(
    scene: Scene,
    directions: ArrayLike,
    model: Unknowns = "orientation",
    gate: Gates = None,
    index: int = 0,
    *,
    poses: Poses = "recorded",
) -> ResolutionFigures:
    """The figures (...) with the first axis of the object `index` along each of `directions` (..., 3).
    The object keeps its `roll`, if it has one."""
    return mapped(scene, *turned(scene, directions, index), model, gate, index, poses)


def moved(scene: Scene, points: ArrayLike, index: int) -> tuple[Floats, Floats]:
    """The positions (..., 3) and axes (..., 3, 3) of a `position_map`."""
    body, at = member(scene, index), checks.floats("points", points, (..., 3))
    return at, np.broadcast_to(body.axes, (*at.shape, 3))


def turned(scene: Scene, directions: ArrayLike, index: int) -> tuple[Floats, Floats]:
    """The positions (..., 3) and axes (..., 3, 3) of an `orientation_map`."""
    body, along = member(scene, index), checks.floats("directions", directions, (..., 3))
    roll = getattr(body, "roll", 0.0)
    axes = [frame(checks.direction("directions", d), roll)[:, [2, 0, 1]] for d in along.reshape(-1, 3)]
    return np.broadcast_to(body.position, along.shape), np.reshape(axes, (*along.shape, 3))


def grid(x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Floats:
    """All combinations of coordinates, (x, y, z, 3). A single number adds no axis, and so cuts a section."""
    values = [checks.floats(name, value) for name, value in zip("xyz", (x, y, z), strict=True)]
    points = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1)
    return points.reshape(*(value.size for value in values if value.ndim), 3)


def hemisphere(declinations: ArrayLike, azimuths: ArrayLike) -> Floats:
    """Unit vectors (declinations, azimuths, 3), in radians from +z and from +x towards +y."""
    down, around = np.meshgrid(
        checks.series("declinations", declinations), checks.series("azimuths", azimuths), indexing="ij"
    )
    return np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], axis=-1)


def depth_curve(
    scene: Scene,
    depths: ArrayLike,
    model: Unknowns = "orientation",
    gate: Gates = None,
    index: int = 0,
    *,
    poses: Poses = "recorded",
) -> ResolutionFigures:
    """The figures with the object `index` at each of `depths` in metres, at its own x and y."""
    x, y, _ = member(scene, index).position
    return position_map(scene, grid(x, y, -checks.series("depths", depths)), model, gate, index, poses=poses)


def depth_limits(
    scene: Scene,
    model: Unknowns = "orientation",
    gate: Gates = None,
    index: int = 0,
    *,
    min_snr: float = 5.0,
    max_uncertainty: float = 0.1,
    poses: Poses = "recorded",
) -> DepthLimits:
    """The greatest depths at which the object `index`, at its own x and y, is detected and resolved.

    It is detected where its `snr` is at least `min_snr`, and resolved where its `relative` uncertainty
    is at most `max_uncertainty`. `model`, `gate` and `poses` are those of `covariance`.
    """
    min_snr, max_uncertainty = (
        checks.positive("min_snr", min_snr),
        checks.positive("max_uncertainty", max_uncertainty),
    )

    def curve(depths: Floats) -> ResolutionFigures:
        return depth_curve(scene, depths, model, gate, index, poses=poses)

    depths = np.r_[0, np.geomspace(0.01, DEEPEST, 100)]
    coarse = curve(depths)
    detection = _deepest(depths, coarse.snr >= min_snr, lambda z: curve(z).snr >= min_snr)
    resolution = _deepest(
        depths, coarse.relative <= max_uncertainty, lambda z: curve(z).relative <= max_uncertainty
    )
    reason = ""
    if np.isnan(resolution) and np.isfinite(best := coarse.relative.min()):
        known, asked = percent(best), percent(max_uncertainty)
        reason = f"its polarizability is known at best to {known}, where {asked} is asked"
    elif np.isnan(resolution):
        reason = (
            covariance(scene, model, gate).reason or "it has no response at half or more of the gates used"
        )
    return DepthLimits(detection, resolution, reason)


def member(scene: Scene, index: int) -> Body:
    """The scene's object number `index`, counted from 0."""
    bodies = checks.instance("scene", scene, Scene).target.members
    if not bodies:
        raise InputError("target must hold at least one object")
    return bodies[checks.count("index", index, 0, len(bodies) - 1)]


def percent(fraction: float) -> str:
    """A fraction as a percentage with two digits."""
    return f"{float(f'{100 * fraction:.2g}'):g}%"


def mapped(
    scene: Scene,
    at: Floats,
    axes: Floats,
    model: Unknowns,
    gate: Gates,
    index: int,
    poses: Poses,
    repeats: float = 1,
) -> ResolutionFigures:
    """The figures of the object `index` at each of its placements. A gate stands for `repeats` like it."""
    if not at.size:
        raise InputError("a map needs at least one point or direction")
    bodies = scene.target.members
    positions = np.tile(scene.target.positions, (at.size // 3, 1, 1))
    frames = np.tile([body.axes for body in bodies], (len(positions), 1, 1, 1))
    positions[:, index], frames[:, index] = at.reshape(-1, 3), axes.reshape(-1, 3, 3)
    step = max(_TENSORS_AT_ONCE // (len(bodies) * len(gate_indices(gate, len(scene.array.sampling)))), 1)
    parts = [
        resolution_of(
            repeated_covariance(
                scene, model, gate, positions[i : i + step], frames[i : i + step], False, poses, repeats
            ),
            index,
        )
        for i in range(0, len(positions), step)
    ]
    return ResolutionFigures(
        *(np.concatenate(part).reshape(at.shape[:-1]) for part in zip(*parts, strict=True))
    )


def _deepest(depths: Floats, met: NDArray[np.bool_], meets: Callable[[Floats], NDArray[np.bool_]]) -> float:
    """The greatest depth that `meets` a criterion, refined from where it is `met` among `depths`."""
    if met[-1] or not met.any():
        return np.inf if met[-1] else np.nan
    for _ in range(3):
        last = np.flatnonzero(met)[-1]
        depths = np.linspace(depths[last], depths[last + 1], 11)
        met = np.r_[True, meets(depths[1:-1]), False]
    return float(depths[met][-1])
