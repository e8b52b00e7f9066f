"""The Fisher information of many single objects over all gates, in each object's own axes.

A datum has nine derivatives: by the tensor's elements 11, 22, 33, 12, 23 and 13 at its own gate, and by the
object's three coordinates. A turn of the object changes only the last three elements, so it needs no more.
"""

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels import generated
from emilab.kernels.compile import inline, kernel

#: An element that keeps less than this share of its information, once the others are free, is unresolved.
_SINGULAR = 1e-13


@inline
def _turned(e: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A vector's components along the columns of `e`."""
    return (
        e[0, 0] * x + e[1, 0] * y + e[2, 0] * z,
        e[0, 1] * x + e[1, 1] * y + e[2, 1] * z,
        e[0, 2] * x + e[1, 2] * y + e[2, 2] * z,
    )


@inline
def _three(h: Floats, c: int, i: int) -> tuple[float, ...]:
    return h[c, i], h[c, i + 1], h[c, i + 2]


@inline
def _gradient(h: Floats, c: int) -> tuple[float, ...]:
    return _three(h, c, 3) + _three(h, c, 6) + _three(h, c, 9)


@kernel
def _columns(
    fields: Floats, k: int, e: Floats, transmitters: Ints, receivers: Ints, h: Floats, out: Floats
) -> None:
    """Rows 0 to 5 of `out` are the data per element, and row 9 + 3 j + i the slope of row i along axis j."""
    for c in range(len(h)):
        for i in range(0, 12, 3):
            h[c, i], h[c, i + 1], h[c, i + 2] = _turned(
                e, fields[c, i, k], fields[c, i + 1, k], fields[c, i + 2, k]
            )
        for j in range(3, 6):
            h[c, j], h[c, j + 3], h[c, j + 6] = _turned(e, h[c, j], h[c, j + 3], h[c, j + 6])
    for row in range(len(receivers)):
        t, r = transmitters[row], receivers[row]
        both = _three(h, t, 0) + _three(h, r, 0)
        columns = generated.tensor_columns(*both)
        slopes = generated.tensor_slopes(*(both + _gradient(h, t) + _gradient(h, r)))
        for i in range(6):
            out[i, row] = columns[i]
        for j in range(3):
            for i in range(3):
                out[9 + 3 * j + i, row] = slopes[6 * j + i]


@kernel
def _block(c: Floats, w: Floats, first: int, last: int, i: int, j: int, out: Floats) -> None:
    """The weighted products of rows i to i + 2 of `c` with rows j to j + 2, in one pass."""
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
    for row in range(np.uint64(first), np.uint64(last)):
        x0, x1, x2 = w[row] * c[i, row], w[row] * c[i + 1, row], w[row] * c[i + 2, row]
        y0, y1, y2 = c[j, row], c[j + 1, row], c[j + 2, row]
        s00, s01, s02 = s00 + x0 * y0, s01 + x0 * y1, s02 + x0 * y2
        s10, s11, s12 = s10 + x1 * y0, s11 + x1 * y1, s12 + x1 * y2
        s20, s21, s22 = s20 + x2 * y0, s21 + x2 * y1, s22 + x2 * y2
    sums = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
    for m in range(3):
        for n in range(3):
            out[i + m, j + n] = out[j + n, i + m] = sums[3 * m + n]


@kernel
def gate_information(
    fields: Floats, transmitters: Ints, receivers: Ints, starts: Ints, axes: Floats,
    values: Floats, others: Floats, floors: Floats, relative: float,
) -> Floats:  # fmt: skip
    """The information (objects, groups, gates, 9, 9) in the groups of rows that `starts` divides.

    `fields` (coils, 12, objects) are those at the objects, which have `axes` (objects, 3, 3) and
    principal `values` (objects, gates, 3). For one part of complex data, `others` are the other part's.
    A datum's variance is its entry of `floors` (gates, rows), plus the square of `relative` times its size.
    """
    objects, gates, rows = len(axes), values.shape[1], len(receivers)
    out = np.empty((objects, len(starts) - 1, gates, 9, 9))
    h, c, w = np.empty((len(fields), 12)), np.empty((18, rows)), np.empty(rows)
    for k in range(objects):
        _columns(fields, k, axes[k], transmitters, receivers, h, c)
        for g in range(gates):
            (p, q, r), (u, v, x) = values[k, g], others[k, g]
            for row in range(rows):
                one = p * c[0, row] + q * c[1, row] + r * c[2, row]
                two = u * c[0, row] + v * c[1, row] + x * c[2, row]
                w[row] = 1 / (floors[g, row] + relative * relative * (one * one + two * two))
            for j in range(3):
                into, first, second, third = c[6 + j], c[9 + 3 * j], c[10 + 3 * j], c[11 + 3 * j]
                for row in range(rows):
                    into[row] = p * first[row] + q * second[row] + r * third[row]
            for s in range(len(starts) - 1):
                block = out[k, s, g]
                for i in range(0, 9, 3):
                    for j in range(i, 9, 3):
                        _block(c, w, starts[s], starts[s + 1], i, j, block)
    return out


@kernel
def _whitener(a: Floats, out: Floats) -> None:
    """The inverse of the Cholesky factor of `a` (6, 6), which is overwritten. NaN if that is singular."""
    least = _SINGULAR * (a[0, 0] + a[1, 1] + a[2, 2])
    for i in range(6):
        for j in range(i + 1):
            rest = a[i, j]
            for m in range(j):
                rest -= a[i, m] * a[j, m]
            if j < i:
                a[i, j] = rest * out[j, j]
            else:
                out[i, i] = 1 / np.sqrt(rest) if rest > least else np.nan
        for j in range(i):
            total = 0.0
            for m in range(j, i):
                total -= a[i, m] * out[m, j]
            out[i, j] = total * out[i, i]


@kernel
def eliminate_gates(
    information: Floats, turns: Floats, free: Floats, counts: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Eliminate each gate's elements, which leaves three shifts and three turns for each group of rows.

    `turns` (objects, gates, 3) are the changes of the elements 12, 23 and 13 per radian. `free` (objects, 6)
    is 1 for an element that is an unknown at each gate, and 0 for one that follows from the turn.
    Each gate stands for `counts` (gates,) like ones. With m = 6 groups, and the last three elements counted
    twice, the results are: the summed variance of the elements were the rest known (objects, gates), their
    errors per error of the rest (objects, gates, 6, m), and the normal matrix of the rest (objects, m, m)
    with its diagonal before the elimination (objects, m).
    """
    objects, groups, gates = information.shape[:3]
    size = 6 * groups
    direct, carried = np.zeros((objects, gates)), np.zeros((objects, gates, 6, size))
    normal, scale = np.zeros((objects, size, size)), np.zeros((objects, size))
    a, w, y, factor = np.empty((6, 6)), np.zeros((6, 6)), np.empty((6, size)), np.ones(6)
    for k in range(objects):
        for g in range(gates):
            factor[3], factor[4], factor[5] = turns[k, g]
            a.fill(0.0)
            for s in range(groups):
                for i in range(6):
                    for j in range(i + 1):
                        a[i, j] += information[k, s, g, i, j] * free[k, i] * free[k, j]
            for i in range(3, 6):
                a[i, i] += (1 - free[k, i]) * (a[0, 0] + a[1, 1] + a[2, 2])
            _whitener(a, w)
            y.fill(0.0)
            for s in range(groups):
                own = information[k, s, g]
                for m in range(6):
                    column = m + 6 if m < 3 else m
                    for i in range(6):
                        for j in range(i + 1):
                            y[i, 6 * s + m] += w[i, j] * free[k, j] * own[j, column] * factor[m]
                        product = own[column, i + 6 if i < 3 else i] * factor[m] * factor[i]
                        normal[k, 6 * s + m, 6 * s + i] += counts[g] * product
                    scale[k, 6 * s + m] += counts[g] * own[column, column] * factor[m] ** 2
            for m in range(size):
                y0, y1, y2, y3, y4, y5 = y[0, m], y[1, m], y[2, m], y[3, m], y[4, m], y[5, m]
                for n in range(size):
                    half = y0 * y[0, n] + y1 * y[1, n] + y2 * y[2, n]
                    normal[k, m, n] -= counts[g] * (half + y3 * y[3, n] + y4 * y[4, n] + y5 * y[5, n])
            for j in range(6):
                weight = free[k, j] * (1.0 if j < 3 else np.sqrt(2.0))
                for i in range(j, 6):
                    direct[k, g] += (weight * w[i, j]) ** 2
                    for m in range(size):
                        carried[k, g, j, m] += weight * w[i, j] * y[i, m]
    return direct, carried, normal, scale
