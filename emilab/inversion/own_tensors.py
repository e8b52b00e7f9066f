"""A `Fit` of the tensors that a method found itself, for a method that runs as it was published."""

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.inversion.finish import Linear, describe
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem
from emilab.inversion.uncertainty import pose_covariance
from emilab.kernels.linalg import joint_diagonalise


def fit_of_tensors(problem: Problem, positions: Floats, tensors: Values, method: str) -> Fit:
    """The fit with objects at `positions` that have these `tensors` (objects, gates, 3, 3), with no
    refinement.

    An object's axes diagonalise its tensors jointly, and its principal values are their diagonals there. The
    papers give no uncertainties, so these are the ones that least squares would have at the same place.
    """
    if not len(positions):
        return Fit(problem.sounding, [], method=method)
    parts = np.concatenate([tensors.real, tensors.imag][: 1 + np.iscomplexobj(tensors)], axis=1)
    axes = np.array([joint_diagonalise(np.array(own / (abs(own).max() or 1), order="C")) for own in parts])
    trial = problem.compressed.at(positions, axes)
    linear = Linear(problem, trial)
    principal = np.einsum("kia,kgij,kja->kag", axes, tensors, axes).reshape(3 * len(positions), -1)
    linear.values = problem.whitened.scaled_values(principal).T
    return describe(problem, trial, linear, pose_covariance(problem.compressed, trial), method)
