"""Variable projection: least squares in which the polarizabilities are solved for exactly.

The data come in blocks. Block b has row weights `weights[b]`, and owns the whitened columns
`data[starts[b]:starts[b + 1]]`, each of which has its own linear unknowns.
"""

from math import log, sqrt

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import kernel
from emilab.kernels.linalg import add_ridge, inverse_root, solve_nonnegative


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
    unknowns, residual, energy = np.empty((len(data), size)), np.empty(data.shape), np.zeros(len(data))
    gradient, hessian, narrowing = np.zeros(moving), np.zeros((moving, moving)), np.zeros(precisions.shape)
    a = np.empty((size, rows))
    for b in range(len(weights)):
        weight = weights[b]
        for i in range(size):
            column = design[i // each, 0, i % each]
            for n in range(rows):
                a[i, n] = column[n] * weight[n]
        if nuisance.shape[1]:
            _less(a, np.dot(np.dot(a, nuisance[b].T), nuisance[b]))
        shared = np.dot(a, a.T)
        add_ridge(shared, each)
        # Columns are solved together unless each has a prior of its own.
        count = 1 if len(precisions) else max(starts[b + 1] - starts[b], 1)
        for first in range(starts[b], starts[b + 1], count):
            gram, rhs = shared.copy(), np.dot(data[first : first + count], a.T)
            for i in range(size if len(precisions) else 0):
                gram[i, i] += precisions[first, i]
            if nonnegative:
                bounded = solve_nonnegative(gram, rhs[0])
                for i in range(size):
                    for j in range(size):
                        gram[i, j] *= bounded[i] > 0 and bounded[j] > 0
            root = inverse_root(gram)
            q, left = unknowns[first : first + count], residual[first : first + count]
            np.dot(np.dot(rhs, root.T), root, q)
            np.dot(q, a, left)
            for k in range(count):
                total = 0.0
                for n in range(rows):
                    left[k, n] = data[first + k, n] - left[k, n]
                    total += left[k, n] ** 2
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
    slopes, own = np.zeros((moving, count, rows)), np.empty((count, each))
    for m in range(moving):
        i = m // (parts - 1)
        columns = design[i, 1 + m % (parts - 1)]
        if count == 1:
            into = slopes[m, 0]
            for j in range(each):
                amount, column = q[0, i * each + j], columns[j]
                for n in range(rows):
                    into[n] += amount * column[n]
        else:
            for k in range(count):
                for j in range(each):
                    own[k, j] = q[k, i * each + j]
            np.dot(own, columns, slopes[m])
        total = 0.0
        for k in range(count):
            for n in range(rows):
                slopes[m, k, n] *= weight[n]
                total += slopes[m, k, n] * left[k, n]
        gradient[m] += total
    tall = slopes.reshape(moving * count, rows)
    if len(nuisance):
        _less(tall, np.dot(np.dot(tall, nuisance.T), nuisance))
    flat = slopes.reshape(moving, count * rows)
    absorbed = np.dot(np.dot(tall, a.T), root.T).reshape(moving, count * len(a))
    whole, lost = np.dot(flat, flat.T), np.dot(absorbed, absorbed.T)
    for m in range(moving):
        for j in range(moving):
            hessian[m, j] += whole[m, j] - lost[m, j]


@kernel
def _less(matrix: Floats, part: Floats) -> None:
    for i in range(len(matrix)):
        for n in range(matrix.shape[1]):
            matrix[i, n] -= part[i, n]
