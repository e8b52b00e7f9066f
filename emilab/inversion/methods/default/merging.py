"""One dipole for each group of dipoles."""

import numpy as np

from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.methods.default.grouping import Sorted
from emilab.inversion.problem import Objective, Problem

#: A centroid's standard error along each axis, as a share of the spread of the body's pieces.
_CENTROID_ERROR = 0.06


def merged_fit(problem: Problem, found: Sorted, method: str) -> Fit:
    """The fit with one object for each group.

    What the groups do beyond one dipole each is left free at every gate, so that it neither
    biases a long body's own dipole nor drags a small neighbour along.
    """
    trial, blocks = found.trial, problem.compressed.blocks
    weights = blocks.column_weights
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
    _, values, patterns = np.linalg.svd(leftover * (weights > 0), full_matrices=False)
    wider = problem.with_nuisance(patterns[values > 0.03 * values[0]][:2])
    fit = finish(wider, wider.compressed.at(np.array(positions)), method, np.array(spreads))
    note = (
        f"The predicted data come from {trial.size} dipoles. The spare ones are not separate objects: "
        "they stand for an object's extent, or for errors in the recorded poses."
    )
    return fit.replace(notes=(*fit.notes, note))
