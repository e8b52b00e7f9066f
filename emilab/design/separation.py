"""How well an array tells objects apart: by equation 22 of Song et al. (2011), and by the covariance."""

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.design.covariance import Gates, Poses, Unknowns, covariance
from emilab.design.elimination import inverse_root
from emilab.design.resolution import ResolutionFigures, grid, member, resolution_of
from emilab.sensors.array import SensorArray
from emilab.simulation.scene import Scene
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites, as_sites

_VALUES_AT_ONCE = 2_000_000


def trace_metric(array: SensorArray, positions: ArrayLike, sites: Sites | ArrayLike | None = None) -> Floats:
    """Trace[(AᵀA)⁻¹] for objects at `positions` (..., objects, 3); infinite where they cannot be told apart.

    It is the summed variance of their tensor elements under unit noise, when their positions are known.
    """
    geometry = place(checks.instance("array", array, SensorArray), as_sites(sites, array))
    at = checks.floats("positions", positions, (..., None, 3))
    if not at.size:
        raise InputError("positions must hold at least one object")
    flat, rows = at.reshape(-1, *at.shape[-2:]), len(geometry.receivers)
    step, traces = max(_VALUES_AT_ONCE // (6 * flat.shape[1] * rows), 1), []
    for first in range(0, len(flat), step):
        chunk = flat[first : first + step]
        columns = geometry.tensor_columns(chunk.reshape(-1, 3)).reshape(len(chunk), -1, rows)
        columns[~np.isfinite(columns).all(axis=(1, 2))] = 0
        gram = columns @ columns.swapaxes(1, 2)
        root, regular = inverse_root(gram, np.diagonal(gram, axis1=1, axis2=2), np.arange(gram.shape[1]) // 6)
        traces.append(np.where(regular, np.square(root).sum(axis=(1, 2)), np.inf))
    return np.concatenate(traces).reshape(at.shape[:-2])


def separation_curves(
    array: SensorArray,
    position: ArrayLike,
    offsets: ArrayLike,
    rises: ArrayLike,
    sites: Sites | ArrayLike | None = None,
) -> Floats:
    """The metric (rises, offsets) for an object at `position` and a second above and along +x from it."""
    first = checks.floats("position", position, (3,))
    second = first + grid(checks.series("offsets", offsets), 0, checks.series("rises", rises))
    return trace_metric(array, np.stack(np.broadcast_arrays(first, second), axis=-2), sites).T


def neighbour_curves(
    scene: Scene,
    offsets: ArrayLike,
    rises: ArrayLike,
    model: Unknowns = "orientation",
    gate: Gates = None,
    index: int = 0,
    *,
    poses: Poses = "recorded",
) -> ResolutionFigures:
    """The figures (rises, offsets) of the object `index`, alone but for a copy above and along +x from it.

    Unlike `separation_curves` they hold the scene's noise and positioning error, and unknown positions.
    """
    body = member(scene, index)
    second = body.position + grid(checks.series("offsets", offsets), 0, checks.series("rises", rises))
    pairs = np.stack(np.broadcast_arrays(body.position, second), axis=-2).swapaxes(0, 1)
    twins = scene.replace(target=[body, body])
    return resolution_of(covariance(twins, model, gate, positions=pairs, poses=poses))
