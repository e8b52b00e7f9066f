"""One dipole for each group of dipoles."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.grouping import Sorted
from emilab.inversion.problem import Objective, Problem
from emilab.kernels.linalg import add_ridge, solve_gates

#: A centroid's standard error along each axis, as a share of the spread of the body's pieces.
_CENTROID_ERROR = 0.06


def merged_fit(problem: Problem, found: Sorted, method: str) -> Fit:
    """The fit with one object for each group.

    What the groups do beyond one dipole each is first taken out of the data, so that it neither
    biases a long body's own dipole nor drags a small neighbour along.
    """
    trial, blocks = found.trial, problem.compressed.blocks
    weights = np.repeat(blocks.weights, np.diff(blocks.starts), axis=0)
    tensors = trial.unknowns.reshape(-1, trial.size, 6).transpose(1, 0, 2)
    parts = tensors @ problem.geometry.tensor_columns(trial.positions)[:, 0]
    positions, spreads, leftover = [], [], np.zeros(weights.shape)
    for members in (found.labels == label for label in range(found.objects)):
        places, data = trial.positions[members], parts[members].sum(axis=0)
        if found.strays[members].any():
            own = Objective(problem, blocks._replace(data=data * weights))
            starts = [own.at(start[None], slopes=False) for start in [*places, places.mean(axis=0)]]
            single = own.descend(min(starts, key=lambda start: start.cost).positions, tolerance=1e-4)
            position, tensor = single.positions[0], single.unknowns
            # A dipole's place is off by about the root of its relative misfit times its distance.
            variance = single.cost / own.empty().cost * problem.region.distance(single.positions)[0] ** 2
        else:
            # The pieces of a body add up to its polarizability, and their centroid is its centre.
            tensor = tensors[members].sum(axis=0)
            shares = np.maximum((tensors[members] * tensor).sum(axis=(1, 2)), 1e-300)
            position = shares @ places / shares.sum()
            variance = _CENTROID_ERROR**2 * shares @ np.square(places - position).sum(axis=1) / shares.sum()
        positions.append(position)
        spreads.append(variance * np.eye(3))
        leftover += data - tensor @ problem.geometry.tensor_columns(position[None])[0, 0]
    cleaned = _without(problem, np.array(positions), leftover * (weights > 0))
    fit = finish(cleaned, cleaned.compressed.at(np.array(positions)), method, np.array(spreads))
    note = (
        f"The predicted data come from {trial.size} dipoles. The spare ones are not separate objects: "
        "they stand for an object's extent, or for errors in the recorded poses."
    )
    predicted = fit.predicted + np.nan_to_num(problem.sounding.data - cleaned.sounding.data)
    return fit.replace(sounding=problem.sounding, predicted=predicted, notes=(*fit.notes, note))


def _without(problem: Problem, positions: Floats, leftover: Floats) -> Problem:
    """The problem whose data lack the main patterns of `leftover` (columns, rows), fitted gate by gate."""
    whitened, sounding = problem.whitened, problem.sounding
    _, values, patterns = np.linalg.svd(leftover, full_matrices=False)
    patterns = patterns[values > 0.01 * values[0]][:3]
    columns = problem.geometry.tensor_columns(positions)[:, 0].reshape(6 * len(positions), -1)
    patterns = patterns * abs(columns).max()
    grams, which, rhs = whitened.normal_equations(np.vstack([columns, patterns]))
    for gram in grams:
        add_ridge(gram, 1)
    amounts = whitened.gate_values(solve_gates(grams, which, rhs, False)[0][:, len(columns) :].T)
    data = sounding.data - (patterns.T @ amounts).reshape(sounding.data.shape)
    return Problem(sounding.replace(data=data), (problem.low, problem.high))
