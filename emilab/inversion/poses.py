"""What errors in the recorded poses do to the data."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.problem import Problem, Trial
from emilab.kernels.dipoles import COLUMNS, ROWS, square
from emilab.soundings.sites import Sites

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)[:, None]
#: (3, 6, 6): how each tensor element changes the six, per radian of a turn about x, y and z.
_TURNS = (_CROSS @ square(np.eye(6)) - square(np.eye(6)) @ _CROSS)[..., ROWS, COLUMNS]


def pose_slopes(design: Floats, unknowns: Floats, positions: Floats, sites: Sites) -> tuple[Floats, Floats]:
    """The data's derivatives by the objects' positions (columns, rows, objects, 3), and by the pose of
    each row's own site (columns, rows, 6)."""
    tensors = unknowns.reshape(len(unknowns), -1, 6)
    moves = (tensors.transpose(1, 0, 2)[:, None] @ design[:, 1:]).transpose(2, 3, 0, 1)
    turns = (tensors.transpose(1, 0, 2)[:, None] @ _TURNS @ design[:, :1]).sum(axis=0).transpose(1, 2, 0)
    arms = np.repeat(positions - sites.positions[:, None], design.shape[-1] // len(sites), axis=0)
    # A site that is moved or turned sees the objects moved and turned the other way.
    return moves, -np.concatenate([moves.sum(axis=2), turns + np.cross(arms, moves).sum(axis=2)], axis=2)


def poses_explain(problem: Problem, trial: Trial) -> bool:
    """Whether small errors of the recorded poses would account for nearly all of a trial's excess misfit.

    With few channels they would account for anything, so the answer is then no.
    """
    sites, objective = problem.sounding.sites, problem.compressed
    if len(sites) == 1 or problem.sounding.array.channels < 9 or not trial.size:
        return False
    design = problem.geometry.tensor_columns(trial.positions, slopes=True)
    weights = objective.blocks.column_weights
    poses = pose_slopes(design, trial.unknowns, trial.positions, sites)[1] * weights[..., None]
    # Errors beyond about a tenth of the distance to the objects, or of a radian, are not believed.
    poses *= 0.1 * np.repeat([problem.region.distance(trial.positions).min(), 1], 3)
    both = np.concatenate([poses, trial.residual[..., None]], axis=2).reshape(len(poses), len(sites), -1, 7)
    gram = (both.mT @ both).sum(axis=0)
    shifts = np.linalg.solve(gram[:, :6, :6] + np.eye(6) * (1 + 1e-3 * gram[:, 6:, 6:]), gram[:, :6, 6:])
    return bool(np.sum(shifts * gram[:, :6, 6:]) > 0.93 * (trial.cost - objective.total))
