"""The extended body: data as products of a few features of the two coils' fields around its centre."""

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import kernel


@kernel
def body_features(fields: Floats, axes: Floats, offsets: Floats, stencil: Floats) -> Floats:
    """Each coil's features, (objects, features, 7, coils): the value, and its derivatives by the pose.

    `fields` (coils, 12, objects * points) are sampled at `offsets` (objects, points, 3) from each centre.
    A feature is the sum of `stencil` (features, points, 3) times the field's parts along the `axes`.
    With g the gradient of e·h, a turn ω of the body changes e·h by ω·(e × h + offset × g).
    """
    objects, points = offsets.shape[:2]
    out = np.zeros((objects, len(stencil), 7, len(fields)))
    own = np.empty((7, len(fields)))
    for k in range(objects):
        for p in range(points):
            at, arm = k * points + p, offsets[k, p]
            for part in range(3):
                e = axes[k, :, part]
                for c in range(len(fields)):
                    h = fields[c, :, at]
                    own[0, c] = e[0] * h[0] + e[1] * h[1] + e[2] * h[2]
                    for j in range(3):
                        own[1 + j, c] = e[0] * h[3 + j] + e[1] * h[6 + j] + e[2] * h[9 + j]
                    for j in range(3):
                        a, b = (j + 1) % 3, (j + 2) % 3
                        own[4 + j, c] = (
                            e[a] * h[b] - e[b] * h[a] + arm[a] * own[1 + b, c] - arm[b] * own[1 + a, c]
                        )
                for f in range(len(stencil)):
                    weight = stencil[f, p, part]
                    if weight != 0:
                        for m in range(7):
                            for c in range(len(fields)):
                                out[k, f, m, c] += weight * own[m, c]
    return out


@kernel
def body_columns(features: Floats, products: Ints, transmitters: Ints, receivers: Ints, parts: int) -> Floats:
    """Data per unit of each term, (objects, parts, terms, rows); with 7 `parts`, also by the pose.

    Each row (term, a, b) of `products` adds the transmitter's feature a times the receiver's b to that term.
    """
    objects, count = features.shape[:2]
    rows = len(receivers)
    out = np.zeros((objects, parts, products[:, 0].max() + 1, rows))
    sent, heard = np.empty((count, parts, rows)), np.empty((count, parts, rows))
    for k in range(objects):
        for f in range(count):
            for m in range(parts):
                own = features[k, f, m]
                for n in range(rows):
                    sent[f, m, n], heard[f, m, n] = own[transmitters[n]], own[receivers[n]]
        for index in range(len(products)):
            term, t, r = products[index, 0], sent[products[index, 1]], heard[products[index, 2]]
            into, t0, r0 = out[k, 0, term], t[0], r[0]
            for n in range(rows):
                into[n] += t0[n] * r0[n]
            for m in range(1, parts):
                into, tm, rm = out[k, m, term], t[m], r[m]
                for n in range(rows):
                    into[n] += tm[n] * r0[n] + t0[n] * rm[n]
    return out
