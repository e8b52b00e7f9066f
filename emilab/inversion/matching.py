"""Pairing fitted objects with true ones."""

from typing import NamedTuple

from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from emilab.base.arrays import Floats


class Match(NamedTuple):
    """The indices of a true object and of its fitted one, and the distance between them in metres."""

    true: int
    fitted: int
    distance: float


def match_positions(true: Floats, fitted: Floats) -> list[Match]:
    """The pairs of least total distance between positions (n, 3) and (m, 3), in the order of `true`."""
    distances = cdist(true, fitted)
    pairs = zip(*linear_sum_assignment(distances), strict=True)
    return [Match(int(i), int(j), float(distances[i, j])) for i, j in pairs]
