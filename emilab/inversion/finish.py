"""From positions to a whole `Fit`: one orientation each, principal polarizabilities and uncertainties."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.problem import Problem, Trial, orthonormal
from emilab.inversion.uncertainty import excess_variance, from_poses, pose_covariance
from emilab.kernels.descent import turned
from emilab.kernels.dipoles import square
from emilab.kernels.linalg import add_ridge, inverse_root, joint_diagonalise, solve_gates

_RESTART_TURNS = np.pi / 4 * np.vstack([np.zeros(3), np.eye(3)])


def shared_axes(trial: Trial) -> Floats:
    """The axes (objects, 3, 3) in which each object's tensors are most nearly diagonal."""
    tensors = square(trial.unknowns.reshape(-1, trial.size, 6).transpose(1, 0, 2))
    return np.array([joint_diagonalise(np.array(own / (abs(own).max() or 1), order="C")) for own in tensors])


def finish(problem: Problem, trial: Trial, method: str, spread: Floats | None = None) -> Fit:
    """Give each object of a free-tensor trial one orientation, and refine all together.

    `spread` (objects, 3, 3) is added to the position covariances.
    """
    if not trial.size:
        return at_positions(problem, trial.positions, method)
    objective = problem.compressed
    oriented = objective.descend(trial.positions, shared_axes(trial), tolerance=5e-4, steps=20)
    linear = Linear(problem, oriented)
    # Noise makes about half of the values that are truly zero negative, at one unit of χ² each.
    if linear.penalty > (0.5 * linear.values.size + 10) * excess_variance(objective, oriented):
        starts = [turned(shared_axes(trial), np.tile(turn, (trial.size, 1))) for turn in _RESTART_TURNS]
        fits = [problem.positive.descend(trial.positions, axes, tolerance=5e-4) for axes in starts]
        best = min(fits, key=lambda fit: fit.cost)
        oriented = objective.at(best.positions, best.axes)
        linear = Linear(problem, oriented)
    covariance = pose_covariance(objective, oriented)
    spread = from_poses(problem, oriented) + (0 if spread is None else spread)
    return describe(problem, oriented, linear, covariance, method, spread)


def at_positions(problem: Problem, positions: Floats, method: str, axes: Floats | None = None) -> Fit:
    """The fit with its objects held at `positions`, and with these `axes` or else those of its tensors."""
    if not len(positions) and not len(problem.nuisance):
        return Fit(problem.sounding, [], method=method)
    if not len(positions):
        grams, which, rhs = problem.whitened.normal_equations(problem.nuisance)
        return _fit(problem, [], solve_gates(grams, which, rhs, False)[0], method, [])
    objective = problem.compressed
    trial = objective.at(
        positions, shared_axes(objective.at(positions, slopes=False)) if axes is None else axes
    )
    if np.isinf(trial.cost):
        raise InputError("positions: an object lies on a coil's wire")
    return describe(problem, trial, Linear(problem, trial), pose_covariance(objective, trial), method)


class Linear:
    """The principal values of a trial with axes, gate by gate and with the true weights.

    `values` and `variance` are (columns, objects * 3), in the scaling of `Whitened.scaled`, and
    `amounts` (columns, patterns) are those of the problem's nuisance.
    """

    def __init__(self, problem: Problem, trial: Trial) -> None:
        assert trial.axes is not None
        self.design = problem.geometry.principal_columns(trial.positions, trial.axes, slopes=True)
        self.columns = self.design[:, 0].reshape(3 * trial.size, -1)
        size = len(self.columns)
        grams, which, rhs = problem.whitened.normal_equations(np.vstack([self.columns, problem.nuisance]))
        if len(problem.nuisance):
            scale = 1 / np.sqrt(grams[:, size:, size:].diagonal(axis1=1, axis2=2) + 1e-300)
            inverse = np.linalg.pinv(grams[:, size:, size:] * scale[:, None] * scale[..., None], 1e-12, True)
            inverse *= scale[:, None] * scale[..., None]
            alone, follow = (inverse[which] @ rhs[:, size:, None])[..., 0], inverse @ grams[:, size:, :size]
            rhs = rhs[:, :size] - (rhs[:, None, size:] @ follow[which])[:, 0]
            grams = grams[:, :size, :size] - grams[:, :size, size:] @ follow
        for gram in grams:
            add_ridge(gram, 3)
        self.values, self.variance, self.penalty = solve_gates(
            grams, which, rhs, not problem.whitened.is_complex
        )
        self.amounts = (
            alone - (follow[which] @ self.values[..., None])[..., 0] if len(problem.nuisance) else rhs[:, :0]
        )

    def slopes(self, problem: Problem) -> Floats:
        """How the values would change with each pose parameter: (columns, objects * 3, objects * 6)."""
        objects, size = len(self.design), len(self.columns)
        slopes = np.zeros((len(self.values), size, objects, 6))
        for columns, weights in problem.whitened.bands:
            whitened, patterns = self.columns * weights, orthonormal(problem.nuisance * weights)
            weighted = (whitened - whitened @ patterns.T @ patterns) * weights
            gram = weighted @ self.columns.T
            add_ridge(gram, 3)
            root = inverse_root(gram)
            leak = self.design[:, 1:] @ weighted.T @ (root.T @ root)
            own = self.values[columns].reshape(-1, objects, 3).transpose(1, 0, 2)
            slopes[columns] = -(own[:, None] @ leak).transpose(2, 3, 0, 1)
        return slopes.reshape(len(self.values), size, -1)


def describe(
    problem: Problem,
    trial: Trial,
    linear: Linear,
    covariance: Floats | None,
    method: str,
    spread: Floats | None = None,
    lengths: Floats | None = None,
) -> Fit:
    """The `Fit` of a trial with axes, strongest object first.

    `covariance` is that of the poses, unless `linear` and `spread` hold its effect already. `lengths`
    (objects, 2) are those along each first axis, with their standard deviations.
    """
    assert trial.axes is not None
    whitened, variance = problem.whitened, linear.variance
    spreads = np.zeros((trial.size, 3, 3)) + (0 if spread is None else spread)
    if covariance is not None:
        slopes = linear.slopes(problem)
        variance = variance + np.einsum("gip,gip->gi", slopes @ covariance, slopes)
        spreads += [covariance[6 * k : 6 * k + 3, 6 * k : 6 * k + 3] for k in range(trial.size)]
    principal = whitened.gate_values(linear.values.T).reshape(trial.size, 3, -1)
    sigma = whitened.gate_values(np.sqrt(np.maximum(variance.T, 0))).reshape(principal.shape)
    sigma = abs(sigma) / np.sqrt(2) if whitened.is_complex else sigma
    sigma[sigma == 0] = np.inf
    objects = []
    for k in np.argsort(-abs(principal).sum(axis=(1, 2)), kind="stable"):
        order = np.argsort(-abs(principal[k]).sum(axis=1), kind="stable")
        extent = {}
        if lengths is not None and np.isfinite(lengths[k, 0]):
            extent = {
                "length": lengths[k, 0],
                "length_sigma": lengths[k, 1],
                "long_axis": int(order.argmin()),
            }
        axes = _tidy(trial.axes[k][:, order])
        objects.append(
            FittedObject(trial.positions[k], spreads[k], axes, principal[k, order], sigma[k, order], **extent)
        )
    return _fit(problem, objects, linear.amounts, method, _notes(problem, objects, sigma))


def _fit(
    problem: Problem, objects: list[FittedObject], amounts: Floats, method: str, notes: list[str]
) -> Fit:
    """The fit whose prediction includes the `amounts` (columns, patterns) of the problem's nuisance."""
    fit = Fit(problem.sounding, objects, method=method, notes=notes)
    if not len(problem.nuisance):
        return fit
    by_gate = problem.whitened.gate_values(amounts.T)
    predicted = fit.predicted + (problem.nuisance.T @ by_gate).reshape(fit.predicted.shape)
    return fit.replace(predicted=predicted, details={"soil": by_gate[0]} if problem.has_soil else None)


def _tidy(axes: Floats) -> Floats:
    """The same lines as a right-handed frame whose first two axes do not point down."""
    axes = axes * np.where(axes[2] < 0, -1, 1)
    axes[:, 2] *= np.sign(np.linalg.det(axes))
    return axes


def _notes(problem: Problem, objects: list[FittedObject], sigma: Floats) -> list[str]:
    notes = []
    for index, item in enumerate(objects):
        if item.position_sigma.max() > 0.25 * problem.region.distance(item.position[None])[0]:
            notes.append(f"The data leave the position of object {index + 1} open.")
        elif (item.position <= problem.low).any() or (item.position[:2] >= problem.high[:2]).any():
            notes.append(f"Object {index + 1} lies on the edge of the search region.")
    if np.isinf(sigma).any():
        notes.append("A gate with no data has polarizabilities of 0 with an infinite sigma.")
    return notes
