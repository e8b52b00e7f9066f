"""The uncertainty of fitted positions and orientations."""

import numpy as np
from scipy.linalg import lapack

from emilab.base.arrays import Floats
from emilab.inversion.problem import Objective, Problem, Trial


def pose_covariance(objective: Objective, trial: Trial) -> Floats:
    """The covariance of every object's position and turn, (objects * 6, objects * 6).

    What the data leave open is as uncertain as the region is large, or as a radian of turn.
    """
    scale = np.ones(6 * trial.size)
    scale.reshape(-1, 6)[:, :3] = objective.region.sides / 12**0.5
    scaled = trial.hessian * (scale[:, None] * scale / excess_variance(objective, trial))
    information, directions, _ = lapack.dsyevd(scaled)
    # Rounding in the Hessian must not pass for information.
    information[information < 1e-13 * information[-1]] = 0
    root = directions * scale[:, None] / np.sqrt(1 + np.maximum(information, 0))
    return root @ root.T


def from_poses(problem: Problem, trial: Trial, slopes: Floats | None = None) -> Floats:
    """The position covariances (objects, 3, 3) that wrong poses cause, if the misfit suggests any.

    Such errors are not independent from row to row. Each site has a shift of about the size that
    would leave the misfit seen, and an object inherits the mean shift of the sites that see it.
    `slopes` (objects, 3, columns, rows) are the whitened data's by the positions; by default, of dipoles.
    """
    objective, sites = problem.compressed, len(problem.sounding.sites)
    if sites == 1 or excess_variance(objective, trial) == 1:
        return np.zeros((trial.size, 3, 3))
    if slopes is None:
        assert trial.axes is not None
        design = problem.geometry.principal_columns(trial.positions, trial.axes, slopes=True)
        values = trial.unknowns.reshape(-1, trial.size, 3).transpose(1, 0, 2)
        slopes = values[:, None] @ design[:, 1:4] * objective.blocks.column_weights
    stakes = np.square(slopes).sum(axis=(1, 2)).reshape(trial.size, sites, -1).sum(axis=2)
    # Too small a sigma raises every column alike, while wrong poses raise the loud ones.
    variances = trial.energy / objective.rows
    excess = (variances - max(1, variances.min() * (len(variances) > 1))).clip(0) @ objective.rows
    shares = np.square(stakes).sum(axis=1) / np.square(stakes.sum(axis=1))
    shift = excess / (stakes.sum() * max(1 - shares.mean(), 0.2))
    # Only about a third of a shift's effect is left in the residual: the tensors absorb the rest.
    return 3 * shift * shares[:, None, None] * np.eye(3)


def excess_variance(objective: Objective, trial: Trial) -> float:
    """The residual's variance in the columns that carry the signal, if it is clearly above 1."""
    freedom = np.maximum(objective.rows - 3 * trial.size - 6 * trial.size / len(objective.rows), 1)
    signal = np.maximum(objective.empty().energy - trial.energy, 1e-300)
    share = signal / signal.sum()
    variance = share @ (trial.energy / freedom)
    return float(variance) if variance > 1 + 3 * np.sqrt(2 * share**2 @ (1 / freedom)) else 1.0
