"""The linearised covariance of position and polarizability (Smith and Morrison, 2004, equation 6)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.base.overrides import check_override, overrides, refusal
from emilab.design.elimination import Poses as Poses
from emilab.design.elimination import Unknowns as Unknowns
from emilab.design.elimination import solve
from emilab.design.extended import as_bodies
from emilab.design.obstacles import obstacle
from emilab.design.pose_errors import per_draw as per_draw
from emilab.simulation.noise import Noise, PositioningError
from emilab.simulation.response import principals
from emilab.simulation.scene import Scene

Gates = int | Sequence[int] | None

_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Covariance:
    """How well a scene's objects can be known. The leading axes ... are those of a batch of placements.

    Where the objects cannot be resolved, `resolved` is false and every variance is infinite.
    For complex data a variance is the mean of those of the real and imaginary parts.
    """

    #: (..., objects, 3, 3), in m².
    position: Floats
    #: (..., objects, gates, 6, 6): of the elements 11, 22, 33, 12, 23, 13 in the object's own axes.
    tensor: Floats
    #: (objects, 3, gates): the true principal polarizabilities at the gates used.
    principal: Values
    #: (..., objects): the root sum of squares of each object's data in standard deviations.
    snr: Floats
    #: (...).
    resolved: NDArray[np.bool_]
    #: Why the first unresolved placement is so; empty if there is none.
    reason: str

    @property
    def position_sigma(self) -> Floats:
        """The standard deviations of x, y and z, (..., objects, 3) in metres."""
        return np.sqrt(np.diagonal(self.position, axis1=-2, axis2=-1))

    @property
    def principal_sigma(self) -> Floats:
        """The standard deviations of the principal polarizabilities, (..., objects, 3, gates)."""
        return np.sqrt(np.diagonal(self.tensor, axis1=-2, axis2=-1)[..., :3]).swapaxes(-1, -2)

    @property
    def uncertainty(self) -> Floats:
        """The rms polarizability uncertainty ε/√3 (Smith and Morrison, equation 8): (..., objects, gates)."""
        return np.sqrt(np.diagonal(self.tensor, axis1=-2, axis2=-1) @ np.array([1, 1, 1, 2, 2, 2]) / 3)

    @property
    def relative_uncertainty(self) -> Floats:
        """`uncertainty` over the rms principal polarizability: (..., objects, gates)."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.uncertainty / np.sqrt(np.mean(abs(self.principal) ** 2, axis=1))

    def __repr__(self) -> str:
        if self.resolved.ndim:
            return f"Covariance({self.resolved.sum()} of {self.resolved.size} placements resolved)"
        if not self.resolved:
            return f"Covariance(not resolved: {self.reason})"
        sigmas = ", ".join(f"{x:.2g}" for x in np.linalg.norm(self.position_sigma, axis=-1))
        return f"Covariance(positions to {sigmas} m)"


def covariance(
    scene: Scene,
    model: Unknowns = "orientation",
    gate: Gates = None,
    *,
    positions: ArrayLike | None = None,
    axes: ArrayLike | None = None,
    extended: bool = False,
    poses: Poses = "recorded",
) -> Covariance:
    """The covariance of a weighted least-squares fit of dipoles to the `scene`.

    The `model` "orientation" gives each object one set of axes over all gates, as `invert` does;
    "tensor" frees all six elements at each gate. Only the data of `gate`, an index or several, are used.
    `scene.positioning` adds the error of a fit that takes the "recorded" `poses` as true. With "solved" the
    fit also estimates each site's pose, with that error as its prior, as `Default(positioning=...)` does.
    A `PositioningError` as `poses` is the prior that is given to that method, be it right or wrong.
    `positions` (..., objects, 3) and `axes` (..., objects, 3, 3) place the objects anew, many times at once.

    With `extended`, it is that of the default method's fit to the objects' full response, whatever
    `scene.response` says: of extended bodies, unless dipoles would reach the noise. A placement takes a fit.
    """
    return repeated_covariance(scene, model, gate, positions, axes, extended, poses, 1)


def repeated_covariance(
    scene: Scene,
    model: Unknowns,
    gate: Gates,
    positions: ArrayLike | None,
    axes: ArrayLike | None,
    extended: bool,
    poses: Poses,
    repeats: float,
) -> Covariance:
    """`covariance`, where each gate stands for `repeats` gates like it."""
    bodies = checks.instance("scene", scene, Scene).target.members
    checks.choice("model", model, get_args(Unknowns))
    if not isinstance(poses, PositioningError):
        checks.choice("poses", poses, ("recorded", "solved"))
    if checks.flag("extended", extended) and model == "tensor":
        raise InputError('extended bodies have one set of axes each, so model must be "orientation"')
    if not bodies:
        raise InputError("target must hold at least one object")
    _check_overrides(scene)
    count, gates = len(bodies), gate_indices(gate, len(scene.array.sampling))
    at = checks.floats(
        "positions", scene.target.positions if positions is None else positions, (..., count, 3)
    )
    frames = checks.floats("axes", [b.axes for b in bodies] if axes is None else axes, (..., count, 3, 3))
    if not np.allclose(frames.swapaxes(-1, -2) @ frames, np.eye(3), atol=1e-6):
        raise InputError("axes must hold three orthogonal unit vectors as columns")
    try:
        batch = np.broadcast_shapes(at.shape[:-2], frames.shape[:-3])
    except ValueError:
        raise InputError(f"positions {at.shape} and axes {frames.shape} do not broadcast") from None
    at = np.broadcast_to(at, (*batch, count, 3)).reshape(-1, count, 3)
    frames = np.broadcast_to(frames, (*batch, count, 3, 3)).reshape(-1, count, 3, 3)
    if not len(at):
        raise InputError("positions and axes must hold at least one placement")

    principal = principals(bodies, scene.array.sampling)[..., gates]
    sites = len(scene.sites)
    per_object = 24 * sites * scene.array.channels + 36 * len(gates) * (count + sites)
    step = max(_VALUES_AT_ONCE // (count * per_object), 1)
    chunks = [
        solve(scene, model, poses, gates, principal, at[i : i + step], frames[i : i + step], repeats)
        for i in range(0, len(at), step)
    ]
    position, tensor, snr, resolved = (np.concatenate(part) for part in zip(*chunks, strict=True))
    for i in np.flatnonzero(resolved & extended):
        position[i], tensor[i] = as_bodies(
            scene, poses, gates, principal, at[i], frames[i], position[i], tensor[i]
        )
    position[~resolved] = tensor[~resolved] = np.inf
    reason = "" if resolved.all() else obstacle(scene, at[np.argmin(resolved)], principal, model == "tensor")
    position, tensor, snr, resolved = (
        a.reshape(batch + a.shape[1:]) for a in (position, tensor, snr, resolved)
    )
    return Covariance(position, tensor, principal, snr, resolved, reason)


def gate_indices(gate: Gates, count: int) -> Ints:
    """The indices that `gate` names among `count` gates. A negative one counts from the last."""
    if gate is None:
        return np.arange(count)
    given = gate if np.iterable(gate) and not isinstance(gate, str) else [gate]
    indices = [checks.count("gate", index, -count, count - 1) % count for index in given]
    if not indices or len(set(indices)) < len(indices):
        raise InputError("gate must name at least one gate, and none twice")
    return np.array(indices)


def _check_overrides(scene: Scene) -> None:
    """Refuse what the linearisation, which has its own dipoles and its own noise, would pass over."""
    remedy = (
        "a covariance is computed from the targets' dipoles. Put the change in a Body or a Coil, "
        "or measure the errors with a MonteCarloStudy"
    )
    for name in ("predict", "jacobian"):
        check_override(scene, Scene, name, remedy=remedy)
    noise = scene.noise
    if overrides(noise, Noise, "sigma"):
        data = scene.predict()
        floor, sigma = (noise.sigma(scene.array, scene.sites, each) for each in (np.zeros(()), data))
        if not np.allclose(sigma, np.hypot(floor, noise.relative * abs(data)), atol=0):
            raise refusal(
                noise,
                "sigma",
                "in a covariance only the part `relative` can depend on the data. Set that, "
                "or measure the errors with a MonteCarloStudy",
            )
