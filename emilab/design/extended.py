"""The uncertainty of the fit of extended bodies, from that very fit to noise-free data."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from emilab.base.arrays import Floats, Ints, Values
from emilab.design.elimination import ABOUT, FIRST, SECOND, Poses, solve
from emilab.inversion.bodies import FIRST_SPAN, Bodies
from emilab.inversion.body_fit import body_fit
from emilab.inversion.body_terms import REVOLVED
from emilab.inversion.evidence import Evidence
from emilab.inversion.matching import match_positions
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.region import search_region
from emilab.inversion.uncertainty import pose_covariance
from emilab.simulation.response import principals, target_data
from emilab.simulation.scene import Scene
from emilab.soundings.geometry import place
from emilab.soundings.sounding import Sounding
from emilab.targets.target import Body


def as_bodies(
    scene: Scene,
    poses: Poses,
    gates: Ints,
    principal: Values,
    at: Floats,
    axes: Floats,
    position: Floats,
    tensor: Floats,
) -> tuple[Floats, Floats]:
    """The `position` and `tensor` covariances of one placement of dipoles, made those of extended bodies.

    A fit states no correlations among elements and no effect of `positioning`, which stay the dipoles'.
    """
    if (found := body_variances(scene, gates, at, axes)) is None:
        return position, tensor
    centres, values, turns = found
    still = position, tensor
    if scene.positioning is not None or poses != "recorded":
        solved = solve(
            scene.replace(positioning=None), "orientation", "recorded", gates, principal, at[None], axes[None]
        )
        still = solved[0][0], solved[1][0]
    dipoles = np.diagonal(still[1], axis1=-2, axis2=-1)
    squares = abs(principal[:, FIRST] - principal[:, SECOND]) ** 2 / (1 + np.iscomplexobj(principal))
    # No turn changes the element between two equal principal values, which keeps the dipole's variance.
    shears = np.maximum((squares * turns[:, ABOUT, None]).mT, dipoles[..., 3:])
    factors = np.sqrt(np.concatenate([values, shears], axis=-1) / np.maximum(dipoles, np.finfo(float).tiny))
    return centres + (position - still[0]), still[1] * factors[..., None] * factors[..., None, :] + (
        tensor - still[1]
    )


def body_variances(
    scene: Scene, gates: Ints, positions: Floats, axes: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """What a fit of bodies to these `gates` would know of the scene's objects, at `positions` with `axes`.

    That is the covariance of each position (objects, 3, 3), the variances of its principal values
    (objects, gates, 3), and those of a turn about each of its axes (objects, 3). It is None if dipoles would
    reach the noise, since the default method then keeps them.
    """
    problem = Problem(_noise_free(scene, gates, positions, axes), _box(scene, positions))
    if _dipoles_suffice(problem, positions):
        return None
    spans = FIRST_SPAN * problem.region.distance(positions)
    start = _extent_first(scene.target.members, principals(scene.target.members, scene.array.sampling), axes)
    bodies = Bodies.held(problem, REVOLVED, positions, start, spans).settled()
    # A fit widens its uncertainty if the model's own misfit shows above the noise.
    bodies = Bodies(problem, bodies.objective, _with_noise(problem, bodies.trial))
    fit, count = body_fit(bodies, ""), len(positions)
    found = [fit.objects[match.fitted] for match in match_positions(bodies.positions, fit.positions)]
    # A fit lists an object's axes by their strength.
    orders = [
        linear_sum_assignment(abs(own.T @ item.axes), maximize=True)[1]
        for own, item in zip(axes, found, strict=True)
    ]
    sigmas = np.array([item.principal_sigma[order] for item, order in zip(found, orders, strict=True)])
    poses = pose_covariance(bodies.objective, bodies.trial).reshape(count, 6, count, 6)
    return (
        np.array([item.position_covariance for item in found]),
        np.square(sigmas[..., gates]).mT,
        np.einsum("kia,kikj,kja->ka", axes, poses[:, 3:, :, 3:], axes),
    )


def _dipoles_suffice(problem: Problem, positions: Floats) -> bool:
    """Whether the best dipoles' misfit would neither show above the noise nor pay for a spare dipole."""
    evidence, dipoles = Evidence(problem.compressed), problem.compressed.descend(positions)
    return dipoles.cost < evidence.price and evidence.at_noise(_with_noise(problem, dipoles))


def _with_noise(problem: Problem, trial: Trial) -> Trial:
    """The trial with the residual energy that noise is expected to add."""
    return trial._replace(energy=trial.energy + Evidence(problem.compressed).freedom(trial.size))


def _noise_free(scene: Scene, gates: Ints, positions: Floats, axes: Floats) -> Sounding:
    """The objects' full response with the scene's sigma, missing at all other gates."""
    array, sites = scene.array, scene.sites
    geometry, parts = place(array, sites), []
    for body, position, frame in zip(scene.target.members, positions, axes, strict=True):
        if body.has_full_response:
            turn = {"axis": frame[:, 0]} if "axis" in body.arguments() else {}
            parts.append(
                target_data(geometry, array.sampling, body.replace(position=position, **turn), full=True)
            )
        else:
            columns = geometry.principal_columns(position[None], frame[None])
            parts.append(columns.reshape(3, -1).T @ body.principal(array.sampling))
    data = np.sum(parts, axis=0).reshape(len(sites), array.channels, -1)
    sigma = scene.noise.sigma(array, sites, data)
    if not sigma.all():  # as in `Scene.measure`, noise-free data are still known only to rounding
        sigma = np.maximum(sigma, np.maximum(1e-8 * abs(data).max(axis=(0, 1)), 1e-100))
    return Sounding(array, np.where(np.isin(np.arange(data.shape[2]), gates), data, np.nan), sigma, sites)


def _box(scene: Scene, positions: Floats) -> Floats:
    """The region that `invert` searches, widened so that no object lies on its edge."""
    region = search_region(scene.array, scene.sites)
    room = region.distance(positions)[:, None]
    corners = np.vstack([region.low, region.high, positions - room, positions + room])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _extent_first(bodies: Sequence[Body], principal: Values, axes: Floats) -> Floats:
    """Each object's axes, beginning with its axis of revolution, or else with the one that is most unlike."""
    gaps = np.linalg.norm(np.roll(principal, 1, axis=1) - np.roll(principal, 2, axis=1), axis=2)
    first = np.where([body.has_full_response for body in bodies], 0, gaps.argmin(axis=1))
    return np.array([np.roll(own, -shift, axis=1) for own, shift in zip(axes, first, strict=True)])
