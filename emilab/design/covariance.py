"""The linearised covariance of position and polarizability (Smith and Morrison, 2004, equation 6).

Each gate's polarizabilities are eliminated in turn, which leaves a small system in the unknowns that
the gates share. No Jacobian over all gates is formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.base.overrides import check_override, overrides, refusal
from emilab.design.extended import body_variances
from emilab.design.obstacles import obstacle
from emilab.simulation.noise import Noise, PositioningError
from emilab.simulation.response import principals
from emilab.simulation.scene import Scene
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites

Unknowns = Literal["orientation", "tensor"]
Gates = int | Sequence[int] | None

#: A scaled normal matrix with an eigenvalue below this is singular to rounding.
_SINGULAR = 1e-13
_VALUES_AT_ONCE = 1_000_000
#: The elements 12, 23 and 13 of a tensor: the two axes of each, and the axis of the turn that makes it.
_FIRST, _SECOND, _ABOUT = [0, 1, 2], [1, 2, 0], [2, 0, 1]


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
) -> Covariance:
    """The covariance of a weighted least-squares fit of dipoles to the `scene`.

    The `model` "orientation" gives each object one set of axes over all gates, as `invert` does;
    "tensor" frees all six elements at each gate. Only the data of `gate`, an index or several, are used.
    `scene.positioning` adds the error of a fit that takes the recorded poses as true.
    `positions` (..., objects, 3) and `axes` (..., objects, 3, 3) place the objects anew, many times at once.

    With `extended`, it is that of the default method's fit to the objects' full response, whatever
    `scene.response` says: of extended bodies, unless dipoles would reach the noise. A placement takes a fit.
    """
    bodies = checks.instance("scene", scene, Scene).target.members
    checks.choice("model", model, ("orientation", "tensor"))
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
        _solve(scene, model, gates, principal, at[i : i + step], frames[i : i + step])
        for i in range(0, len(at), step)
    ]
    position, tensor, snr, resolved = (np.concatenate(part) for part in zip(*chunks, strict=True))
    for i in np.flatnonzero(resolved & extended):
        position[i], tensor[i] = _extended(scene, gates, principal, at[i], frames[i], position[i], tensor[i])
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


def inverse(normal: Floats, scale: Floats, groups: Ints) -> tuple[Floats, NDArray[np.bool_]]:
    """The inverses of normal matrices (n, k, k), and which are regular; a singular one's is meaningless.

    Unknowns with the same label in `groups` (k,) have one unit. They are scaled by their sum of `scale`
    (n, k), so that a column of mere rounding error stays negligible.
    """
    size = np.sqrt(scale @ (groups[:, None] == groups))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(normal / size[:, None] / size[..., None])
    regular = values[:, 0] > _SINGULAR
    values[~regular] = 1
    vectors /= size[..., None]
    return (vectors / values[:, None]) @ vectors.swapaxes(1, 2), regular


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


def _solve(
    scene: Scene, model: Unknowns, gates: Ints, principal: Values, positions: Floats, axes: Floats
) -> tuple[Floats, Floats, Floats, NDArray[np.bool_]]:
    """Position and tensor covariances, SNR and regularity of placements (n, objects, ...)."""
    n, count = positions.shape[:2]
    array, sites = scene.array, scene.sites
    geometry = place(array, sites)
    columns = geometry.principal_columns(positions.reshape(-1, 3), axes.reshape(-1, 3, 3), slopes=True)
    columns = columns.reshape(n, count, 7, 3, -1)
    resolved = np.isfinite(columns).all(axis=(1, 2, 3, 4))
    columns[~resolved] = 0
    rows = columns.shape[-1]
    shears = np.einsum("nkxe,nkxer->nker", axes[..., _ABOUT], columns[:, :, 4:])
    patterns = _turn_patterns(principal) * (model == "orientation")
    # An object has six slots a gate, for its tensor elements, and six for all gates: shifts, then turns.
    turning, always = patterns.any(axis=2), np.ones((count, 3), dtype=bool)
    own, shared = (np.flatnonzero(np.hstack([always, rest])) for rest in (~turning, turning))
    turns = np.flatnonzero(shared % 6 >= 3)
    linear = np.concatenate([columns[:, :, 0], shears], axis=2).reshape(n, -1, rows)[:, own]
    floors = np.broadcast_to(
        scene.noise.sigma(array, sites, np.zeros(())), (len(sites), array.channels, len(array.sampling))
    )
    poses = scene.positioning
    levers = positions[:, :, None] - sites.positions
    parts = (np.real, np.imag) if np.iscomplexobj(principal) else (np.real,)

    normal, scale = np.zeros((n, len(shared), len(shared))), np.zeros((n, len(shared)))
    power, pose_pull = np.zeros((n, count)), np.zeros((n, len(shared), 6 * len(sites)))
    direct = np.zeros((n, len(gates), 6 * count, 6 * count))
    carried = np.zeros((n, len(gates), len(parts), 6 * count, len(shared)))
    pose_direct = np.zeros((*carried.shape[:-1], 6 * len(sites) if poses else 0))
    for g, index in enumerate(gates):
        values = (principal[:, None, None, :, g] @ columns[:, :, : 7 if poses else 4])[..., 0, :]
        data = abs(values[:, :, 0].sum(axis=1))
        sigma = np.hypot(floors[..., index].ravel(), scene.noise.relative * data)
        # As in `Scene.measure`, noise-free data are still known only to rounding.
        rounding = np.maximum(1e-8 * data.max(axis=1, keepdims=True), 1e-100)
        weight = 1 / np.where(sigma.all(axis=1, keepdims=True), sigma, np.maximum(sigma, rounding))
        values *= weight[:, None, None]
        power += np.sum(abs(values[:, :, 0]) ** 2, axis=-1)
        a = linear * weight[:, None]
        gram = a @ a.swapaxes(1, 2)
        solved, regular = inverse(gram, np.diagonal(gram, axis1=1, axis2=2), own // 6)
        resolved &= regular
        direct[:, g, own[:, None], own] = solved
        for p, part in enumerate(parts):
            pattern = part(patterns[..., g])
            b = np.concatenate(
                [part(values[:, :, 1:4]), shears * pattern[..., None] * weight[:, None, None]], axis=2
            )
            b = b.reshape(n, -1, rows)[:, shared]
            carried[:, g, p, shared[turns], turns] = pattern[turning]
            absorbed = solved @ (a @ b.swapaxes(1, 2))
            left = b - absorbed.swapaxes(1, 2) @ a
            normal += left @ left.swapaxes(1, 2)
            scale += np.einsum("nkr,nkr->nk", b, b)
            carried[:, g, p, own] = -absorbed
            if poses:
                slopes = _pose_slopes(part(values), levers)
                pose_pull += _by_site(left, slopes)
                pose_direct[:, g, p, own] = solved @ _by_site(a, slopes)

    common, regular = inverse(normal, scale, shared // 3)
    tensor = direct[:, :, None] + carried @ common[:, None, None] @ carried.swapaxes(-1, -2)
    if poses:
        moved = common @ pose_pull
        changed = per_draw(pose_direct + carried @ moved[:, None, None], poses, sites)
        moved = per_draw(moved, poses, sites)
        common = common + moved @ moved.swapaxes(1, 2)
        tensor += changed @ changed.swapaxes(-1, -2)
    shifts = np.flatnonzero(shared % 6 < 3).reshape(count, 3)
    position = common[:, shifts[:, :, None], shifts[:, None]]
    tensor = np.einsum("ngkikj->nkgij", tensor.mean(axis=2).reshape(n, -1, count, 6, count, 6))
    return position, tensor, np.sqrt(power), resolved & regular


def _extended(
    scene: Scene, gates: Ints, principal: Values, at: Floats, axes: Floats, position: Floats, tensor: Floats
) -> tuple[Floats, Floats]:
    """The `position` and `tensor` covariances of one placement of dipoles, made those of extended bodies.

    A fit states no correlations among elements and no effect of `positioning`, which stay the dipoles'.
    """
    if (found := body_variances(scene, gates, at, axes)) is None:
        return position, tensor
    centres, values, turns = found
    still = position, tensor
    if scene.positioning is not None:
        solved = _solve(
            scene.replace(positioning=None), "orientation", gates, principal, at[None], axes[None]
        )
        still = solved[0][0], solved[1][0]
    dipoles = np.diagonal(still[1], axis1=-2, axis2=-1)
    squares = abs(principal[:, _FIRST] - principal[:, _SECOND]) ** 2 / (1 + np.iscomplexobj(principal))
    # No turn changes the element between two equal principal values, which keeps the dipole's variance.
    shears = np.maximum((squares * turns[:, _ABOUT, None]).mT, dipoles[..., 3:])
    factors = np.sqrt(np.concatenate([values, shears], axis=-1) / np.maximum(dipoles, np.finfo(float).tiny))
    return centres + (position - still[0]), still[1] * factors[..., None] * factors[..., None, :] + (
        tensor - still[1]
    )


def _turn_patterns(principal: Values) -> Values:
    """How a turn changes the elements 12, 23 and 13 over the gates: (objects, 3, gates), of unit length.

    It is zero for a turn about an axis of symmetry. The axes across that one are arbitrary, so the
    element between them is left free at each gate, and the result does not depend on their choice.
    """
    differences = principal[:, _FIRST] - principal[:, _SECOND]
    lengths = np.hypot.reduce(abs(differences), axis=2, keepdims=True)
    distinct = lengths > 1e-9 * abs(principal).max(axis=(1, 2), keepdims=True)
    return np.where(distinct, differences, 0) / np.where(distinct, lengths, 1)


def _pose_slopes(values: Floats, levers: Floats) -> Floats:
    """Data per shift and turn of all objects about each site's origin: (n, sites, channels, 6).
    To the data, that is the opposite move of the array."""
    slopes = np.moveaxis(values[:, :, 1:], 2, -1).reshape(*levers.shape[:3], -1, 6)
    turns = slopes[..., 3:] + np.cross(levers[:, :, :, None], slopes[..., :3])
    return np.concatenate([slopes[..., :3], turns], axis=-1).sum(axis=1)


def _by_site(columns: Floats, slopes: Floats) -> Floats:
    """The products of `columns` (n, k, rows) with each site's `slopes`: (n, k, 6 sites)."""
    n, k = columns.shape[:2]
    return (
        (columns.reshape(n, k, *slopes.shape[1:3]).swapaxes(1, 2) @ slopes).swapaxes(1, 2).reshape(n, k, -1)
    )


def per_draw(effects: Floats, poses: PositioningError, sites: Sites) -> Floats:
    """From effects per pose error (..., 6 sites), those per unit draw of `PositioningError.record`."""
    if overrides(poses, PositioningError, "record"):
        remedy = "a covariance is computed from its four arguments. Set those, or use a MonteCarloStudy"
        raise refusal(poses, "record", remedy)
    by_site = effects.reshape(*effects.shape[:-1], len(sites), 6)
    steps = np.zeros_like(by_site)
    for line in sites.by_line():
        travel = np.linalg.norm(np.diff(sites.positions[line], axis=0), axis=1)
        # A step of the random walk moves every later site of its line.
        later = np.cumsum(by_site[..., line[:0:-1], :], axis=-2)[..., ::-1, :]
        steps[..., line[1:], :] = np.sqrt(travel)[:, None] * later
    white = by_site * np.r_[poses.position, poses.attitude]
    drift = steps * np.r_[poses.position_drift, poses.attitude_drift]
    return np.concatenate([white, drift], axis=-1).reshape(*effects.shape[:-1], -1)
