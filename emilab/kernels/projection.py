"""Variable projection: least squares in which the polarizabilities are solved for exactly.

The data come in blocks. Block b has row weights `weights[b]`, and owns the whitened columns
`data[starts[b]:starts[b + 1]]`, each of which has its own linear unknowns.
"""

from math import log, sqrt

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import kernel
from emilab.kernels.linalg import add_ridge, inverse_root, solve_nonnegative
from emilab.kernels.products import add_mixture, dots


@kernel
def project(
    design: Floats,
    nuisance: Floats,
    weights: Floats,
    data: Floats,
    starts: Ints,
    nonnegative: bool,
    precisions: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """Fit the linear unknowns, and linearise what is left (Kaufman, 1975).

    `design` is (objects, 1 + parameters, unknowns, rows): each object's columns, then their
    derivatives. `nuisance` (blocks, patterns, rows) holds orthonormal patterns that the data already
    lack, and that are projected out of the model too. `nonnegative` needs blocks of one column.
    `precisions` (columns, objects * unknowns) are those of a Gaussian prior about zero, or have no rows.

    Returns the unknowns (columns, objects * unknowns), the residual (columns, rows), its energy (columns,)
    with the prior's share, and the Gauss-Newton system's right-hand side and matrix over
    (objects * parameters). Last, with a prior, comes ln of each unknown's prior over its posterior standard
    deviation, given those before it; their sum is the Occam factor.
    """
    objects, parts, each, rows = design.shape
    size, moving = objects * each, objects * (parts - 1)
    unknowns, residual, energy = np.zeros((len(data), size)), data.copy(), np.zeros(len(data))
    gradient, hessian, narrowing = np.zeros(moving), np.zeros((moving, moving)), np.zeros(precisions.shape)
    a = np.empty((size, rows))
    for b in range(len(weights)):
        weight = weights[b]
        for i in range(size):
            column = design[i // each, 0, i % each]
            for n in range(rows):
                a[i, n] = column[n] * weight[n]
        _project_out(a, nuisance[b])
        shared, sums = dots(a, a, True), dots(data[starts[b] : starts[b + 1]], a, False)
        add_ridge(shared, each)
        # Columns are solved together unless each has a prior of its own.
        count = 1 if len(precisions) else max(starts[b + 1] - starts[b], 1)
        for first in range(starts[b], starts[b + 1], count):
            gram, rhs = shared.copy(), sums[first - starts[b] :]
            for i in range(size if len(precisions) else 0):
                gram[i, i] += precisions[first, i]
            if nonnegative:
                bounded = solve_nonnegative(gram, rhs[0])
                for i in range(size):
                    for j in range(size):
                        gram[i, j] *= bounded[i] > 0 and bounded[j] > 0
            root = inverse_root(gram)
            q, left = unknowns[first : first + count], residual[first : first + count]
            for k in range(count):
                for i in range(size):
                    along = 0.0
                    for j in range(i + 1):
                        along += root[i, j] * rhs[k, j]
                    for j in range(i + 1):
                        q[k, j] += root[i, j] * along
                own, total = left[k], 0.0
                add_mixture(own, q[k], a, -1.0)
                for n in range(rows):
                    total += own[n] ** 2
                energy[first + k] = total
            for i in range(size if len(precisions) else 0):
                energy[first] += precisions[first, i] * q[0, i] ** 2
                if root[i, i] > 0:
                    narrowing[first, i] = -log(root[i, i] * sqrt(precisions[first, i]))
            if moving:
                _linearise(design, nuisance[b], weight, a, root, q, left, gradient, hessian)
    return unknowns, residual, energy, gradient, hessian, narrowing


@kernel
def _linearise(
    design: Floats,
    nuisance: Floats,
    weight: Floats,
    a: Floats,
    root: Floats,
    q: Floats,
    left: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Add some columns' part of the Gauss-Newton system: their slopes, less what the unknowns absorb."""
    _, parts, each, rows = design.shape
    moving, count = len(gradient), len(q)
    slopes = np.zeros((moving, count, rows))
    for m in range(moving):
        i, total = m // (parts - 1), 0.0
        for k in range(count):
            into, own = slopes[m, k], left[k]
            add_mixture(into, q[k, i * each :], design[i, 1 + m % (parts - 1)], 1.0)
            for n in range(rows):
                into[n] *= weight[n]
                total += into[n] * own[n]
        gradient[m] += total
    tall, flat = slopes.reshape(moving * count, rows), slopes.reshape(moving, count * rows)
    _project_out(tall, nuisance)
    absorbed = dots(dots(tall, a, False), root, False).reshape(moving, count * len(a))
    whole, lost = dots(flat, flat, True), dots(absorbed, absorbed, True)
    for m in range(moving):
        for j in range(moving):
            hessian[m, j] += whole[m, j] - lost[m, j]


@kernel
def _project_out(matrix: Floats, patterns: Floats) -> None:
    for pattern in patterns:
        for row in matrix:
            along = 0.0
            for n in range(len(row)):
                along += row[n] * pattern[n]
            for n in range(len(row)):
                row[n] -= along * pattern[n]
