"""The Gauss-Newton iteration of Barrowes and Shubitidze, over every unknown at once."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.problem import Objective, Trial
from emilab.kernels.descent import damped_step, turned
from emilab.kernels.linalg import add_ridge, inverse_root

#: Keeps the normal matrix regular: a body of revolution's turn about its axis changes no datum.
_RIDGE = 1e-7
#: A realisation is given up after this many steps that gain less than this share of χ².
_PATIENCE, _PROGRESS = 12, 0.01


def paper_axes(theta: Floats, phi: Floats) -> Floats:
    """The transpose of equation 4.5b for angles (n,): axes (n, 3, 3) whose second is horizontal."""
    upright = np.tile(np.eye(3), (len(theta), 1, 1))
    return turned(turned(upright, np.outer(theta, (0.0, 1, 0))), np.outer(phi, (0.0, 0, 1)))


def iterate(
    objective: Objective, positions: Floats, axes: Floats, step: float, iterations: int, roll: bool
) -> Trial:
    """Equation 4.13 from a start, with α = `step`. Returns the best dipoles that it passed.

    The polarizabilities start at their linear fit. From then on they are unknowns like any other:
    they take the same share of their step, and are not solved for again until the end.
    """
    weights, data, starts = objective.blocks
    block = np.repeat(np.arange(len(weights)), np.diff(starts))
    objects, row_weights, nuisance = len(positions), weights[block], objective.nuisance
    values = objective.at(positions, axes, slopes=False).unknowns
    best, least, mark, stalled = (positions, axes), np.inf, np.inf, 0
    for _ in range(iterations):
        design = objective.geometry.principal_columns(positions, axes, slopes=True)
        # The Jacobian of equation 4.10: A is (columns, poses, rows), and B (blocks, values, rows).
        b = design[:, 0].reshape(3 * objects, -1) * weights[:, None]
        a = values.reshape(-1, objects, 3).transpose(1, 0, 2)[:, None] @ design[:, 1:]
        a = (a.reshape(6 * objects, *data.shape) * row_weights).transpose(1, 0, 2)
        if nuisance.size:
            b, a = b - b @ nuisance.mT @ nuisance, a - a @ nuisance[block].mT @ nuisance[block]
        grams, b = b @ b.mT, b[block]
        residual = data - (values[:, None] @ b)[:, 0]
        cost = float(np.vdot(residual, residual))
        if cost < least:
            best, least = (positions, axes), cost
        mark, stalled = (cost, 0) if cost < (1 - _PROGRESS) * mark else (mark, stalled + 1)
        if not np.isfinite(cost) or stalled > _PATIENCE:
            break

        # B is block diagonal, so equation 4.8 is solved by eliminating the polarizabilities.
        for gram in grams:
            add_ridge(gram, 3)
        roots = np.array([inverse_root(gram) for gram in grams])[block]
        mixed, own = roots @ (b @ a.mT), roots @ (b @ residual[..., None])
        hessian = (a @ a.mT - mixed.mT @ mixed).sum(axis=0)
        gradient = (a @ residual[..., None] - mixed.mT @ own).sum(axis=0)[:, 0]
        if not roll:
            allowed = _two_angles(axes)
            hessian, gradient = allowed @ hessian @ allowed, allowed @ gradient
        reach = objective.region.distance(positions)
        moved, turns, promise, _ = damped_step(
            hessian, gradient, positions, objective.low, objective.high, reach, _RIDGE
        )
        if abs(promise) + np.vdot(own, own) < 1e-2 * min(cost / objective.total, 1) + 1e-7 * cost:
            break
        change = np.hstack([moved - positions, turns]).ravel()
        if not roll:
            change = allowed @ change
            turns = change.reshape(-1, 6)[:, 3:]
        values = values + step * (roots.mT @ (own - mixed @ change[:, None]))[..., 0]
        positions = positions + step * (moved - positions)
        if roll:
            axes = turned(axes, step * turns)
        else:
            axes = turned(turned(axes, step * turns * (1, 1, 0)), step * turns * (0, 0, 1))
    return objective.at(*best, slopes=False)


def _two_angles(axes: Floats) -> Floats:
    """The projector on moves, and on turns about the vertical (φ) and about the second axis (θ)."""
    allowed = np.diag(np.tile([1.0, 1, 1, 0, 0, 1], len(axes)))
    for k, second in enumerate(axes[:, :2, 1]):
        allowed[6 * k + 3 : 6 * k + 5, 6 * k + 3 : 6 * k + 5] = np.outer(second, second) / (second @ second)
    return allowed
