"""Small dense problems, of which an inversion solves too many to call LAPACK from Python."""

from math import atan2, cos, sin, sqrt

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import kernel

#: Added to a Gram matrix's diagonal, relative to it, so that what the data cannot see comes out as zero.
RIDGE = 1e-12


@kernel
def inverse_root(gram: Floats) -> Floats:
    """The lower-triangular W with W^T W = inverse of `gram`. A dependent row gets zeros."""
    size = len(gram)
    lower, root = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            total = gram[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = total * root[j, j]
            elif total > 1e-14 * gram[i, i]:
                root[i, i] = 1 / sqrt(total)
        for k in range(i):
            factor = lower[i, k] * root[i, i]
            for j in range(k + 1):
                root[i, j] -= factor * root[k, j]
    return root


@kernel
def add_ridge(gram: Floats, group: int) -> None:
    """Add RIDGE times each `group` of columns' mean diagonal to that group's diagonal, in place."""
    for first in range(0, len(gram), group):
        total = 0.0
        for i in range(first, first + group):
            total += gram[i, i]
        for i in range(first, first + group):
            gram[i, i] += RIDGE * total / group


@kernel
def solve_free(gram: Floats, rhs: Floats, free: Floats) -> Floats:
    """Solve gram x = rhs over the unknowns where `free` is 1; the others are 0."""
    size = len(rhs)
    kept = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            kept[i, j] = gram[i, j] * free[i] * free[j]
    root = inverse_root(kept)
    x = np.zeros(size)
    for i in range(size):
        along = 0.0
        for j in range(i + 1):
            along += root[i, j] * rhs[j]
        for j in range(i + 1):
            x[j] += root[i, j] * along
    return x


@kernel
def solve_nonnegative(gram: Floats, rhs: Floats) -> Floats:
    """Minimise x.gram.x / 2 - rhs.x over x >= 0, by Lawson and Hanson's active sets."""
    size = len(rhs)
    free, x = np.ones(size), np.zeros(size)
    for _ in range(8 * size):
        trial = solve_free(gram, rhs, free)
        blocker, reach = -1, 1.0
        for i in range(size):
            if trial[i] < 0 and x[i] / (x[i] - trial[i]) < reach:
                blocker, reach = i, x[i] / (x[i] - trial[i])
        for i in range(size):
            x[i] = max(x[i] + reach * (trial[i] - x[i]), 0.0)
        if blocker >= 0:
            x[blocker] = free[blocker] = 0.0
            continue
        freed, pull = -1, 0.0
        for i in range(size):
            slope = rhs[i]
            for j in range(size):
                slope -= gram[i, j] * x[j]
            if not free[i] and slope > 1e-10 * abs(rhs[i]) and slope * slope > pull * gram[i, i]:
                freed, pull = i, slope * slope / gram[i, i]
        if freed < 0:
            break
        free[freed] = 1.0
    return x


@kernel
def solve_gates(grams: Floats, which: Ints, rhs: Floats, nonnegative: bool) -> tuple[Floats, Floats, float]:
    """Solve the normal equations grams[which[g]] x = rhs[g] of every gate.

    Returns x and its unconstrained variance, each (gates, unknowns), and the χ² that x >= 0 costs.
    """
    gates, size = rhs.shape
    x, variance, penalty = np.zeros((gates, size)), np.zeros((gates, size)), 0.0
    root = np.empty((size, size))
    for g in range(gates):
        gram = grams[which[g]]
        if g == 0 or which[g] != which[g - 1]:
            root = inverse_root(gram)
        for i in range(size):
            along = 0.0
            for j in range(i + 1):
                along += root[i, j] * rhs[g, j]
            for j in range(i + 1):
                x[g, j] += root[i, j] * along
                variance[g, j] += root[i, j] ** 2
        negative = False
        for i in range(size):
            negative |= x[g, i] < 0
        if nonnegative and negative:
            bounded = solve_nonnegative(gram, rhs[g])
            for i in range(size):
                for j in range(size):
                    penalty += (bounded[i] - x[g, i]) * gram[i, j] * (bounded[j] - x[g, j])
            for i in range(size):
                x[g, i] = bounded[i]
    return x, variance, penalty


@kernel
def joint_diagonalise(matrices: Floats) -> Floats:
    """The orthogonal basis, as columns, in which symmetric `matrices` (count, n, n) are most nearly diagonal.

    Jacobi angles of Cardoso and Souloumiac (1996). `matrices` are turned into that basis in place.
    """
    count, size, _ = matrices.shape
    basis = np.zeros((size, size))
    for i in range(size):
        basis[i, i] = 1.0
    for _ in range(40):
        largest = 0.0
        for p in range(size):
            for q in range(p + 1, size):
                on = off = 0.0
                for k in range(count):
                    gap, mixed = matrices[k, p, p] - matrices[k, q, q], 2 * matrices[k, p, q]
                    on += gap * gap - mixed * mixed
                    off += 2 * gap * mixed
                angle = atan2(off, on) / 4
                largest = max(largest, abs(angle))
                c, s = cos(angle), sin(angle)
                for k in range(count):
                    m = matrices[k]
                    for i in range(size):
                        m[p, i], m[q, i] = c * m[p, i] + s * m[q, i], c * m[q, i] - s * m[p, i]
                    for i in range(size):
                        m[i, p], m[i, q] = c * m[i, p] + s * m[i, q], c * m[i, q] - s * m[i, p]
                for i in range(size):
                    basis[i, p], basis[i, q] = (
                        c * basis[i, p] + s * basis[i, q],
                        c * basis[i, q] - s * basis[i, p],
                    )
        if largest < 1e-7:
            break
    return basis
