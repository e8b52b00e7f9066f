"""A local search for the position and the shape of a model that has no derivatives of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from emilab.base.arrays import Floats
from emilab.inversion.problem import Problem

#: A search ends when a step gains less than this share of the χ², or after so many steps.
_TOLERANCE, _STEPS = 1e-4, 30
#: The step of the finite differences, far above the rounding of a linear fit inside the residual.
_DIFFERENCE = 1e-5
#: The range of a turn in radians.
ANY_TURN = (-np.inf, np.inf)


class End(NamedTuple):
    """Where a search ended."""

    chi_squared: float
    position: Floats
    #: The further parameters.
    others: Floats
    #: (3, 3): the position's, scaled up by a misfit above 1.
    covariance: Floats


def search(
    problem: Problem,
    residual: Callable[[Floats, Floats], Floats],
    start: Floats,
    ranges: Sequence[tuple[float, float]] = (),
) -> End:
    """Minimise the whitened `residual(position, others)` from `start`, inside the region.

    The `others` start at zero, stay within their `ranges`, and are of the order of one.
    """
    start = np.clip(start, problem.low, problem.high)
    unit = problem.region.distance(start[None])[0]
    moves = np.column_stack([problem.low - start, problem.high - start]) / unit
    low, high = np.vstack([moves, np.reshape(ranges, (-1, 2))]).T

    # SciPy scales its first step and its differences by the values, so each is offset to start at 1.
    def split(values: Floats) -> tuple[Floats, Floats]:
        return np.clip(start + unit * (values[:3] - 1), problem.low, problem.high), values[3:] - 1

    end = least_squares(
        lambda values: residual(*split(values)),
        np.ones(len(low)),
        bounds=(low + 1, high + 1),
        diff_step=_DIFFERENCE,
        ftol=_TOLERANCE,
        max_nfev=_STEPS,
    )
    # What the data leave open is as uncertain as the region is large, or as one unit of another parameter.
    spread = np.r_[problem.region.sides / 12**0.5 / unit, np.ones(len(ranges))]
    slopes = end.jac * spread / np.sqrt(max(2 * end.cost / len(end.fun), 1))
    information, directions = np.linalg.eigh(slopes.T @ slopes)
    root = unit * (directions * spread[:, None])[:3] / np.sqrt(1 + np.maximum(information, 0))
    # The solver only nears a bound, and a fit notes an object that is on the region's edge.
    position, others = split(end.x)
    for edge in (problem.low, problem.high):
        position = np.where(abs(position - edge) < _TOLERANCE * unit, edge, position)
    return End(2 * end.cost, position, others, root @ root.T)
