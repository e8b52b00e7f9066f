"""Products of short, wide matrices, for which BLAS spends longer on packing than on arithmetic."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.kernels.compile import kernel


@kernel
def dots(x: Floats, y: Floats, symmetric: bool) -> Floats:
    """x yᵀ. If that is known to be `symmetric`, half of it is copied.

    Four rows meet three at a time, which fills a processor's sixteen vector registers.
    """
    out = np.empty((len(x), len(y)))
    for i in range(0, len(x), 4):
        i1, i2, i3 = min(i + 1, len(x) - 1), min(i + 2, len(x) - 1), min(i + 3, len(x) - 1)
        x0, x1, x2, x3 = x[i], x[i1], x[i2], x[i3]
        for j in range(0, i3 + 1 if symmetric else len(y), 3):
            j1, j2 = min(j + 1, len(y) - 1), min(j + 2, len(y) - 1)
            y0, y1, y2 = y[j], y[j1], y[j2]
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = 0.0
            for n in range(len(x0)):
                a0, a1, a2 = a0 + x0[n] * y0[n], a1 + x0[n] * y1[n], a2 + x0[n] * y2[n]
                b0, b1, b2 = b0 + x1[n] * y0[n], b1 + x1[n] * y1[n], b2 + x1[n] * y2[n]
                c0, c1, c2 = c0 + x2[n] * y0[n], c1 + x2[n] * y1[n], c2 + x2[n] * y2[n]
                d0, d1, d2 = d0 + x3[n] * y0[n], d1 + x3[n] * y1[n], d2 + x3[n] * y2[n]
            out[i, j], out[i, j1], out[i, j2] = a0, a1, a2
            out[i1, j], out[i1, j1], out[i1, j2] = b0, b1, b2
            out[i2, j], out[i2, j1], out[i2, j2] = c0, c1, c2
            out[i3, j], out[i3, j1], out[i3, j2] = d0, d1, d2
    for i in range(len(x) if symmetric else 0):
        for j in range(i):
            out[j, i] = out[i, j]
    return out


@kernel
def add_mixture(into: Floats, amounts: Floats, rows: Floats, factor: float) -> None:
    """Add `factor` times the sum of `amounts` times `rows` to the vector `into`."""
    whole = len(rows) - len(rows) % 3
    for i in range(0, whole, 3):
        a, b, c = factor * amounts[i], factor * amounts[i + 1], factor * amounts[i + 2]
        x, y, z = rows[i], rows[i + 1], rows[i + 2]
        for n in range(len(into)):
            into[n] += a * x[n] + b * y[n] + c * z[n]
    for i in range(whole, len(rows)):
        a, x = factor * amounts[i], rows[i]
        for n in range(len(into)):
            into[n] += a * x[n]


@kernel
def orthonormalised(rows: Floats) -> Floats:
    """Orthonormal rows that span the same as `rows`, in turn. One that adds nothing becomes zero."""
    out = rows.copy()
    for i in range(len(out)):
        row = out[i]
        # Gram-Schmidt loses orthogonality to cancellation, and repeating it restores that.
        for done in range(3):
            for j in range(i):
                along = 0.0
                for n in range(len(row)):
                    along += row[n] * out[j, n]
                for n in range(len(row)):
                    row[n] -= along * out[j, n]
            total = 0.0
            for n in range(len(row)):
                total += row[n] ** 2
            # A unit row that still loses half its length was rounding, and no new direction.
            factor = total**-0.5 if total > (0.25 if done == 2 else 0) else 0.0
            for n in range(len(row)):
                row[n] *= factor
    return out
