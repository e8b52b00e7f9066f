"""Variable projection: least squares in which the polarizabilities are solved for exactly.

The data come in blocks. Block b has row weights `weights[b]`, and owns the whitened columns
`data[starts[b]:starts[b + 1]]`, each of which has its own linear unknowns.
"""

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import kernel
from emilab.kernels.linalg import add_ridge, inverse_root, solve_nonnegative


@kernel
def project(
    design: Floats, nuisance: Floats, weights: Floats, data: Floats, starts: Ints, nonnegative: bool
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Fit the linear unknowns, and linearise what is left (Kaufman, 1975).

    `design` is (objects, 1 + parameters, unknowns, rows): each object's columns, then their
    derivatives. `nuisance` (blocks, patterns, rows) holds orthonormal patterns that the data already
    lack, and that are projected out of the model too. `nonnegative` needs blocks of one column.
    Returns the unknowns
    (columns, objects * unknowns), the residual (columns, rows), its energy (columns,), and the
    Gauss-Newton system's right-hand side and matrix over (objects * parameters).
    """
    objects, parts, each, rows = design.shape
    size, moving = objects * each, objects * (parts - 1)
    unknowns, residual, energy = np.empty((len(data), size)), np.empty(data.shape), np.zeros(len(data))
    gradient, hessian = np.zeros(moving), np.zeros((moving, moving))
    a = np.empty((size, rows))
    for b in range(len(weights)):
        first, count, weight = starts[b], starts[b + 1] - starts[b], weights[b]
        for i in range(size):
            column = design[i // each, 0, i % each]
            for n in range(rows):
                a[i, n] = column[n] * weight[n]
        if nuisance.shape[1]:
            _less(a, np.dot(np.dot(a, nuisance[b].T), nuisance[b]))
        gram = np.dot(a, a.T)
        add_ridge(gram, each)
        rhs = np.dot(data[first : first + count], a.T)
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
        if not moving:
            continue

        slopes = np.empty((moving, count, rows))
        for m in range(moving):
            i = m // (parts - 1)
            own = np.empty((count, each))
            for k in range(count):
                for j in range(each):
                    own[k, j] = q[k, i * each + j]
            np.dot(own, design[i, 1 + m % (parts - 1)], slopes[m])
            total = 0.0
            for k in range(count):
                for n in range(rows):
                    slopes[m, k, n] *= weight[n]
                    total += slopes[m, k, n] * left[k, n]
            gradient[m] += total
        tall = slopes.reshape(moving * count, rows)
        if nuisance.shape[1]:
            _less(tall, np.dot(np.dot(tall, nuisance[b].T), nuisance[b]))
        flat = slopes.reshape(moving, count * rows)
        absorbed = np.dot(np.dot(tall, a.T), root.T).reshape(moving, count * size)
        whole, lost = np.dot(flat, flat.T), np.dot(absorbed, absorbed.T)
        for m in range(moving):
            for j in range(moving):
                hessian[m, j] += whole[m, j] - lost[m, j]
    return unknowns, residual, energy, gradient, hessian


@kernel
def _less(matrix: Floats, part: Floats) -> None:
    for i in range(len(matrix)):
        for n in range(matrix.shape[1]):
            matrix[i, n] -= part[i, n]
