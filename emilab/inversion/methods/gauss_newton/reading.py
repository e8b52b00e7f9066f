"""Reading objects from fitted dipoles by their polarizabilities alone (SERDP MR-1664, section 4.2.e)."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from emilab.base.arrays import Floats, Ints
from emilab.inversion.problem import Objective, Problem, Trial
from emilab.inversion.whitening import Blocks

#: None of an object's polarizability has the wrong sign, and half of that of a dipole that fits noise.
#: The line is drawn midway.
_WRONG_SIGN = 0.25


def every_gate(problem: Problem) -> tuple[Objective, Ints]:
    """χ² with no compression of the gates, and which of the whitened columns it holds."""
    whitened = problem.whitened
    numbers = [np.arange(band.columns.start, band.columns.stop) for band in whitened.bands]
    blocks = Blocks(
        np.array([band.weights for band in whitened.bands]),
        np.ascontiguousarray(np.vstack([whitened.scaled[own] * weights for own, weights in whitened.bands])),
        np.cumsum([0, *map(len, numbers)]),
    )
    return Objective(problem, blocks), np.concatenate(numbers)


def tensors_of(trial: Trial) -> Floats:
    """Equation 4.5a for a trial with axes: (dipoles, columns, 3, 3)."""
    assert trial.axes is not None
    return np.einsum("kia,cka,kja->kcij", trial.axes, trial.unknowns.reshape(-1, trial.size, 3), trial.axes)


def objects_among(problem: Problem, trial: Trial, merge: float, weak: float) -> Floats:
    """(objects, dipoles): each dipole's share in an object's position, or 0 if it is no part of it.

    Dipoles closer than `merge` times their distance from the coils are one object, with the sum of their
    tensors. It is left out if that is unphysical, or below `weak` times the largest.
    """
    tensors = tensors_of(every_gate(problem)[0].at(trial.positions, trial.axes, slopes=False))
    gaps = cdist(trial.positions, trial.positions) / problem.region.distance(trial.positions)
    count, cluster = connected_components(gaps < merge, directed=False)
    members = cluster == np.arange(count)[:, None]
    values = np.linalg.eigvalsh(np.tensordot(members, tensors, 1))
    sizes, wrong = abs(values).sum(axis=(1, 2)), (-values).clip(0).sum(axis=(1, 2))
    is_physical = wrong < _WRONG_SIGN * sizes
    is_object = is_physical & (sizes >= weak * sizes[is_physical].max(initial=0))
    shares = members[is_object] * abs(tensors).sum(axis=(1, 2, 3))
    return shares / shares.sum(axis=1, keepdims=True)
