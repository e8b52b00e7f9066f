"""From fitted bodies to a `Fit`: polarizabilities in a uniform field, lengths, and their uncertainties."""

from copy import copy

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.bodies import Bodies
from emilab.inversion.body_terms import AXIAL_CURVATURE, LENGTH_FACTOR, OFFSETS
from emilab.inversion.finish import Linear, describe
from emilab.inversion.fit import Fit
from emilab.inversion.uncertainty import excess_variance, from_poses, pose_covariance

#: The share by which `LENGTH_FACTOR` differs among shapes and metals: the least uncertainty of a length.
_LENGTH_DOUBT = 0.15
#: A length is reported if the curvature that gives it is this many standard deviations above zero.
_SHOWN = 2
#: The prior takes a higher term as independent from column to column, and it is much the same in all. So its
#: errors do not average out as they seem to, and the variances that they cause are multiplied by this.
_CORRELATION = 4
NOTE = "The predicted data hold the objects' extent. Polarizabilities are those in a uniform field."


def body_fit(bodies: Bodies, method: str) -> Fit:
    """The higher terms come off the data, and then the principal values are solved gate by gate."""
    problem, trial, mixtures = bodies.problem, bodies.trial, bodies.problem.whitened.mixtures
    higher = (bodies.amounts[..., 3:].transpose(1, 0, 2) @ bodies.design[:, 0, 3:]).sum(axis=0)
    extent = mixtures.T @ higher
    plain = copy(problem)
    plain.whitened = copy(problem.whitened)
    plain.whitened.scaled = problem.whitened.scaled - extent
    linear = Linear(plain, trial)

    excess, poses = excess_variance(bodies.objective, trial), pose_covariance(bodies.objective, trial)
    variances, noise, slopes = _posterior(bodies)
    variances, noise, poses = (
        _CORRELATION * excess * variances,
        _CORRELATION * excess * noise,
        _CORRELATION * poses,
    )
    doubts = (variances[..., :3] - noise).clip(0).reshape(len(noise), -1)
    moved = np.tensordot(mixtures.T, slopes[:, :, :3].reshape(*doubts.shape, -1), 1)
    linear.variance += np.square(mixtures.T) @ doubts + np.sum(moved @ poses * moved, axis=2)
    centres, spread = _centres(bodies, variances, slopes, poses)
    spread += from_poses(problem, trial, bodies.slopes[:, :3])
    curvature = 3 + AXIAL_CURVATURE
    lengths = _lengths(bodies, variances[..., curvature], slopes[:, :, curvature], poses)
    centred = describe(plain, trial._replace(positions=centres), linear, None, method, spread, lengths)

    # The dipoles at the centres and the higher terms about the points of expansion do not add up.
    whole = (
        problem.whitened.gate_values(linear.values.T).T @ linear.columns
        + problem.whitened.gate_values(extent.T).T
    )
    predicted = whole.T.reshape(centred.predicted.shape)
    if problem.has_soil:
        predicted = predicted + (problem.nuisance.T * centred.details["soil"]).reshape(predicted.shape)
    return centred.replace(predicted=predicted, notes=(*centred.notes, NOTE))


def _centres(bodies: Bodies, variances: Floats, slopes: Floats, poses: Floats) -> tuple[Floats, Floats]:
    """Each object's magnetic centre, where its 01 terms vanish on average, and its covariance.

    Moving the point of expansion by δ along the axis changes those terms by -δ / span of the 00 terms.
    """
    own, axes = 3 + np.array(OFFSETS), bodies.axes[..., 0]
    weights = bodies.shares(OFFSETS)[0] * bodies.spans[:, None]
    shifts = np.sum(weights * bodies.amounts[..., own], axis=(0, 2))
    moves = axes[..., None] * np.einsum("ckt,cktp->kp", weights, slopes[:, :, own])[:, None]
    moves += np.eye(len(poses)).reshape(bodies.size, 6, -1)[:, :3]
    noise = np.sum(np.square(weights) * variances[..., own], axis=(0, 2))
    covariances = moves @ poses @ moves.mT + noise[:, None, None] * axes[..., None] * axes[:, None]
    return bodies.positions + shifts[:, None] * axes, covariances


def _posterior(bodies: Bodies) -> tuple[Floats, Floats, Floats]:
    """For each column, object and term: its variance at fixed poses; that of a principal value if the higher
    terms were known; and its derivatives by the poses, (columns, objects, terms, objects * 6)."""
    objective, shape = bodies.objective, bodies.amounts.shape
    weights, _, starts = objective.blocks
    columns = bodies.design[:, 0].reshape(-1, weights.shape[1]) * weights[:, None]
    if objective.nuisance.size:
        columns = columns - columns @ objective.nuisance.mT @ objective.nuisance
    block = np.repeat(np.arange(len(weights)), np.diff(starts))
    grams = (columns @ columns.mT)[block] + objective.precisions[..., None] * np.eye(columns.shape[1])
    principal = np.flatnonzero(np.arange(columns.shape[1]) % shape[2] < 3)
    covariances, noise = _inverses(grams), _inverses(grams[:, principal[:, None], principal])
    moves = bodies.slopes.reshape(6 * bodies.size, *bodies.slopes.shape[2:]).transpose(1, 2, 0)
    slopes = -covariances @ np.array([columns[b] @ own for b, own in zip(block, moves, strict=True)])
    return (
        covariances.diagonal(axis1=1, axis2=2).reshape(shape),
        noise.diagonal(axis1=1, axis2=2).reshape(*shape[:2], 3),
        slopes.reshape(*shape, -1),
    )


def _inverses(grams: Floats) -> Floats:
    scale = 1 / np.sqrt(grams.diagonal(axis1=1, axis2=2))
    scale = scale[:, None] * scale[..., None]
    return np.linalg.inv(grams * scale + 1e-12 * np.eye(grams.shape[1])) * scale


def _lengths(bodies: Bodies, variances: Floats, slopes: Floats, poses: Floats) -> Floats:
    """Each object's length and its standard deviation (objects, 2), from the mean of A₀₂ / A₀₀."""
    weights, measured = (part[..., 0] for part in bodies.shares([AXIAL_CURVATURE]))
    # The prior has shrunk each column's estimate to the share that is measured, which is undone here.
    weights = weights / np.maximum(np.sum(weights * bodies.amounts[..., 0] * measured, axis=0), 1e-9)
    ratios = np.sum(weights * bodies.amounts[..., 3 + AXIAL_CURVATURE], axis=0)
    moved = np.einsum("ck,ckp->kp", weights, slopes)
    sigma = np.sqrt(np.sum(np.square(weights) * variances, axis=0) + np.sum(moved @ poses * moved, axis=1))
    shown = (ratios > _SHOWN * sigma) & (bodies.spans > 0)
    ratios = np.where(shown, ratios, np.nan)
    lengths = bodies.spans * np.sqrt(LENGTH_FACTOR * ratios)
    return np.column_stack([lengths, lengths * np.hypot(sigma / ratios / 2, _LENGTH_DOUBT)])
