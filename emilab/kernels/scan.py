"""How well a lone dipole at each of many points would fit, without building its columns."""

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import kernel
from emilab.kernels.linalg import add_ridge, inverse_root

# The tensor elements xx, yy, zz, xy, yz, xz by their two indices, and by 3 i + j.
_FIRST, _SECOND = (0, 1, 2, 0, 1, 0), (0, 1, 2, 1, 2, 2)
_ELEMENT = (0, 3, 5, 3, 1, 4, 5, 4, 2)


@kernel
def scan_roots(fields: Floats, transmitters: Ints, receivers: Ints, weight: Floats) -> Floats:
    """For a lone dipole at each point of `fields` (coils, 3, points), the `inverse_root` (points, 6, 6)
    of the Gram matrix of its nine products t_i r_j, folded to the six of a symmetric tensor."""
    points = fields.shape[2]
    sums, heard = np.zeros((6, 6, points)), np.zeros((6, points))
    for row in range(len(weight)):
        r, w = fields[receivers[row]], weight[row] ** 2
        for e in range(6):
            a, b, into = r[_FIRST[e]], r[_SECOND[e]], heard[e]
            for p in range(points):
                into[p] += w * a[p] * b[p]
        if row + 1 == len(weight) or transmitters[row + 1] != transmitters[row]:
            t = fields[transmitters[row]]
            for e in range(6):
                for f in range(6):
                    a, b, into, source = t[_FIRST[f]], t[_SECOND[f]], sums[f, e], heard[e]
                    for p in range(points):
                        into[p] += a[p] * b[p] * source[p]
                for p in range(points):
                    heard[e, p] = 0.0
    roots, gram = np.empty((points, 6, 6)), np.empty((6, 6))
    for p in range(points):
        for e in range(6):
            for f in range(6):
                gram[e, f] = 0.0
        for ij in range(9):
            for kl in range(9):
                pair = sums[_ELEMENT[ij // 3 * 3 + kl // 3], _ELEMENT[ij % 3 * 3 + kl % 3], p]
                gram[_ELEMENT[ij], _ELEMENT[kl]] += pair
        add_ridge(gram, 6)
        root = inverse_root(gram)
        for e in range(6):
            for f in range(6):
                roots[p, e, f] = root[e, f]
    return roots


@kernel
def scan(fields: Floats, transmitters: Ints, receivers: Ints, roots: Floats, weighted: Floats) -> Floats:
    """The χ² (points,) that a lone dipole at each point explains.

    `weighted` (columns, rows) is the whitened residual times the row weights. Sums run over the
    receivers first, so that each transmitter's field is used once and not once a row.
    """
    points = fields.shape[2]
    gain = np.zeros(points)
    flat = fields.reshape(len(fields), 3 * points)
    for column in weighted:
        sums, heard = np.zeros((6, points)), np.zeros(3 * points)
        first = 0
        while first < len(column):
            last = first + 1
            while last < len(column) and transmitters[last] == transmitters[first]:
                last += 1
            # Five rows at a time, so that the sums are read and written less often.
            for row in range(first, last - 4, 5):
                y0, y1, y2, y3, y4 = column[row : row + 5]
                r0, r1, r2 = flat[receivers[row]], flat[receivers[row + 1]], flat[receivers[row + 2]]
                r3, r4 = flat[receivers[row + 3]], flat[receivers[row + 4]]
                for p in range(3 * points):
                    heard[p] += y0 * r0[p] + y1 * r1[p] + y2 * r2[p] + y3 * r3[p] + y4 * r4[p]
            for row in range(last - (last - first) % 5, last):
                y0, r0 = column[row], flat[receivers[row]]
                for p in range(3 * points):
                    heard[p] += y0 * r0[p]
            t = fields[transmitters[first]]
            for e in range(6):
                i, j = _FIRST[e], _SECOND[e]
                into, a, b, c, d = sums[e], t[i], heard[j * points :], t[j], heard[i * points :]
                share = 0.5 if i == j else 1.0
                for p in range(points):
                    into[p] += share * (a[p] * b[p] + c[p] * d[p])
            heard.fill(0.0)
            first = last
        for p in range(points):
            for e in range(6):
                along = 0.0
                for f in range(e + 1):
                    along += roots[p, e, f] * sums[f, p]
                gain[p] += along * along
    return gain
