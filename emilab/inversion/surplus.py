"""Checking the eigenvalues' count against the data. Shared decays lower it, and filled gaps can raise it."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.evidence import Evidence
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Objective
from emilab.inversion.result import POOR_MISFIT


def without_surplus(objective: Objective, positions: Floats) -> Floats:
    """`positions` (n, 3), less those that explain no more than noise would once the others are refitted."""
    evidence = Evidence(objective)
    while len(positions) > 1:
        full = objective.descend(positions)
        rest = each_fewer(objective, positions)[0]
        if evidence.pays(objective.descend(rest), full):
            break
        positions = rest
    return positions


def each_fewer(objective: Objective, positions: Floats) -> list[Floats]:
    """`positions` (n, 3) without each in turn, first without the one that is missed least."""
    rests = [np.delete(positions, source, axis=0) for source in range(len(positions))]
    return sorted(rests, key=lambda others: objective.at(others, slopes=False).cost)


def with_count_note(objective: Objective, fit: Fit) -> Fit:
    """A fit whose count came from the eigenvalues, with a note if so many dipoles cannot reach the noise."""
    if objective.descend(fit.positions).cost <= POOR_MISFIT * objective.total:
        return fit
    note = "The eigenvalues' count is a lower bound, and the misfit is high: try a larger `objects`."
    return fit.replace(notes=[*fit.notes, note])
