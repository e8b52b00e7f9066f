"""Errors that all the rows of one pose share, such as that of its position or the soil beneath it.

Rows come in runs, one a pose: run g is from starts[g] up to starts[g + 1]. With unit noise and errors J,
a run's covariance is 1 + JᵀJ, and multiplying by a root of its inverse makes the rows independent again.
"""

from math import sqrt

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import kernel

#: A pattern with less than this energy beside the noise is not worth taking out.
_SLIGHT = 0.05


@kernel
def reflections(patterns: Floats, starts: Ints) -> tuple[Floats, Ints]:
    """Vectors v (patterns, rows) such that applying 1 - v vᵀ for each in turn whitens a run; and how many of
    them each run uses."""
    out, counts = np.zeros(patterns.shape), np.zeros(len(starts) - 1, np.int64)
    for g in range(len(counts)):
        first, last = starts[g], starts[g + 1]
        for pattern in patterns:
            own, energy = out[counts[g], first:last], 0.0
            for n in range(len(own)):
                own[n] = pattern[first + n]
            for k in range(counts[g]):
                _reflect(out[counts[g] : counts[g] + 1], out[k], first, last)
            for n in range(len(own)):
                energy += own[n] ** 2
            scale = sqrt((1 - 1 / sqrt(1 + energy)) / energy) if energy > _SLIGHT else 0.0
            for n in range(len(own)):
                own[n] *= scale
            counts[g] += scale > 0
    return out, counts


@kernel
def whiten(values: Floats, weights: Floats, vectors: Floats, counts: Ints, starts: Ints) -> None:
    """Multiply each of `values` (n, rows) by the `weights`, and apply the `reflections`, in place."""
    for row in values:
        for n in range(len(row)):
            row[n] *= weights[n]
    for g in range(len(counts)):
        for k in range(counts[g]):
            _reflect(values, vectors[k], starts[g], starts[g + 1])


@kernel
def solve(values: Floats, vectors: Floats, counts: Ints, starts: Ints) -> None:
    """Apply the `reflections` again, in the other order. What is left of whitened `values` is their noise."""
    for g in range(len(counts)):
        for k in range(counts[g] - 1, -1, -1):
            _reflect(values, vectors[k], starts[g], starts[g + 1])


@kernel
def _reflect(values: Floats, vector: Floats, first: int, last: int) -> None:
    # Unsigned indices cannot count from the end, which lets the compiler use vector instructions.
    low, high = np.uint64(first), np.uint64(last)
    for i in range(len(values)):
        along = 0.0
        for n in range(low, high):
            along += values[i, n] * vector[n]
        for n in range(low, high):
            values[i, n] -= along * vector[n]
