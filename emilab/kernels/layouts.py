"""The Fisher information of a whole population of layouts, and its inverse.

Each layout at each control point is one lane. Every loop runs over lanes, so all of them vectorise.
"""

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels import generated
from emilab.kernels.compile import inline, kernel
from emilab.kernels.fields import CIRCLE, SEGMENT

_LANES = 128
#: A column that keeps less than this share of its information, once the others are free, is unresolved.
_SINGULAR = 1e-11


@inline
def _three(values: Floats, p: int) -> tuple[float, ...]:
    return values[p], values[p + _LANES], values[p + 2 * _LANES]


@inline
def _nine(values: Floats, p: int) -> tuple[float, ...]:
    return _three(values, p) + _three(values, p + 3 * _LANES) + _three(values, p + 6 * _LANES)


@inline
def _seen(at: Floats, e: Floats, p: int) -> tuple[float, ...]:
    (x, y, z), (x0, y0, z0), (u, v, w) = _three(at, p), _three(e, p), _three(e, p + 3 * _LANES)
    return x - x0, y - y0, z - z0, u, v, w, e[p + 6 * _LANES]


@inline
def _add(sums: Floats, p: int, weight: float, values: tuple[float, ...]) -> None:
    for i in range(len(values)):
        sums[p + i * _LANES] += weight * values[i]


@kernel
def _add_element(kind: int, e: Floats, at: Floats, count: int, sums: Floats) -> None:
    if kind == SEGMENT:
        for p in range(count):
            seen = _seen(at, e, p)
            _add(
                sums, p, e[p + 7 * _LANES], generated.segment_field(*seen) + generated.segment_gradient(*seen)
            )
    elif kind == CIRCLE:
        for p in range(count):
            seen = _seen(at, e, p)
            _add(sums, p, e[p + 7 * _LANES], generated.circle_field(*seen) + generated.circle_gradient(*seen))
    else:
        for p in range(count):
            seen = _seen(at, e, p)
            _add(sums, p, e[p + 7 * _LANES], generated.point_field(*seen) + generated.point_gradient(*seen))


@kernel
def _row(
    t: Floats, r: Floats, weight: Floats, tensors: Floats, count: int, slopes: Floats, out: Floats
) -> None:
    """One datum's derivatives by one object's six tensor elements, then by its position for each tensor."""
    for p in range(count):
        both = _three(t, p) + _three(r, p)
        columns = generated.tensor_columns(*both)
        for i in range(6):
            out[p + i * _LANES] = weight[p] * columns[i]
    for p in range(count):
        both = _three(t, p) + _three(r, p)
        moved = generated.tensor_slopes(*(both + _nine(t, p + 3 * _LANES) + _nine(r, p + 3 * _LANES)))
        for i in range(18):
            slopes[p + i * _LANES] = weight[p] * moved[i]
    for k in range(len(tensors)):
        a, b, c, d, e, f = tensors[k]
        for axis in range(3):
            into, s = out[(6 + 3 * k + axis) * _LANES :], slopes[6 * axis * _LANES :]
            for p in range(count):
                into[p] = (
                    a * s[p] + b * s[p + _LANES] + c * s[p + 2 * _LANES]
                    + d * s[p + 3 * _LANES] + e * s[p + 4 * _LANES] + f * s[p + 5 * _LANES]
                )  # fmt: skip


@kernel
def information(
    elements: Floats, kinds: Ints, starts: Ints, pairs: Ints, weights: Floats, offsets: Floats,
    points: Floats, tensors: Floats, entries: Ints, by_site: bool,
) -> Floats:  # fmt: skip
    """Entries of the information matrix: (sites if `by_site` else 1, entries, layouts * points).

    `elements` (layouts, elements, 8), `kinds` and `starts` are a `Wiring` for each layout. `pairs`
    (channels, 2) index its coils, with `weights` (layouts, channels) of 1 / sigma. `offsets`
    (layouts, sites, 3) place it. `points` (points, objects, 3) place the objects, each with several
    `tensors` (objects, tensors, 6). `entries` (entries, 2) are pairs of columns; each object has six
    for its elements and then three a tensor for its position.
    """
    places, objects, sites = len(points), len(tensors), offsets.shape[1]
    lanes, each, coils = len(elements) * places, 6 + 3 * tensors.shape[1], len(starts) - 1
    out = np.zeros((sites if by_site else 1, len(entries), lanes))
    wires, weight = np.empty((len(kinds), 8 * _LANES)), np.empty((len(pairs), _LANES))
    at, slopes, fields = np.empty(3 * _LANES), np.empty(18 * _LANES), np.empty((objects, coils, 12 * _LANES))
    # Rows are taken two at a time, which halves the traffic to the sums.
    columns, sums = np.zeros((2, objects * each * _LANES)), np.zeros((len(entries), _LANES))
    layout, place = np.empty(_LANES, np.int64), np.empty(_LANES, np.int64)
    for first in range(0, lanes, _LANES):
        count, waiting = min(_LANES, lanes - first), 0
        for p in range(count):
            layout[p], place[p] = divmod(first + p, places)
            for index in range(len(kinds)):
                for i in range(8):
                    wires[index, p + i * _LANES] = elements[layout[p], index, i]
            for row in range(len(pairs)):
                weight[row, p] = weights[layout[p], row]
        for site in range(sites):
            fields.fill(0.0)
            for k in range(objects):
                for p in range(count):
                    for i in range(3):
                        at[p + i * _LANES] = points[place[p], k, i] - offsets[layout[p], site, i]
                for coil in range(coils):
                    for index in range(starts[coil], starts[coil + 1]):
                        _add_element(kinds[index], wires[index], at, count, fields[k, coil])
            flush = by_site or site == sites - 1
            for row in range(len(pairs)):
                for k in range(objects):
                    t, r = fields[k, pairs[row, 0]], fields[k, pairs[row, 1]]
                    _row(t, r, weight[row], tensors[k], count, slopes, columns[waiting, k * each * _LANES :])
                waiting += 1
                if waiting == 2 or (flush and row == len(pairs) - 1):
                    columns[waiting:].fill(0.0)
                    _accumulate(columns[0], columns[1], entries, count, sums)
                    waiting = 0
            if flush:
                for entry in range(len(entries)):
                    into, total = out[site * by_site, entry, first:], sums[entry]
                    for p in range(count):
                        into[p], total[p] = total[p], 0.0
    return out


@kernel
def _accumulate(one: Floats, two: Floats, entries: Ints, count: int, sums: Floats) -> None:
    for entry in range(len(entries)):
        i, j = np.uint64(entries[entry, 0] * _LANES), np.uint64(entries[entry, 1] * _LANES)
        for lane in range(count):
            p = np.uint64(lane)
            sums[entry, p] += one[i + p] * one[j + p] + two[i + p] * two[j + p]


@kernel
def variances(entries: Floats, index: Ints, factors: Floats) -> Floats:
    """Σ factors[i] × variance of unknown i, (matrices, lanes); infinite where a matrix is singular.

    `index` (matrices, n, n) gathers each matrix from `entries` (entries, lanes).
    """
    size, lanes = index.shape[1], entries.shape[1]
    out = np.zeros((len(index), lanes))
    a, pivots, total = np.empty((size, size, _LANES)), np.empty((size, _LANES)), np.empty(_LANES)
    for first in range(0, lanes, _LANES):
        count = min(_LANES, lanes - first)
        for m in range(len(index)):
            # Elimination leaves the inverse of the unit triangular factor below the diagonal,
            # in place of the matrix above it.
            for i in range(size):
                for j in range(i, size):
                    source = entries[index[m, i, j], first:]
                    for p in range(count):
                        a[i, j, p] = source[p]
            for k in range(size):
                start = entries[index[m, k, k], first:]
                for p in range(count):
                    pivots[k, p] = 1 / a[k, k, p] if a[k, k, p] > _SINGULAR * start[p] else np.nan
                for i in range(k + 1, size):
                    for p in range(count):
                        a[i, k, p] = -a[k, i, p] * pivots[k, p]
                    for j in range(size):
                        if j < k or j >= i:
                            for p in range(count):
                                a[i, j, p] += a[i, k, p] * a[k, j, p]
            into = out[m, first:]
            for k in range(size):
                for p in range(count):
                    total[p] = factors[k]
                for j in range(k):
                    for p in range(count if factors[j] else 0):
                        total[p] += factors[j] * a[k, j, p] ** 2
                for p in range(count):
                    into[p] += total[p] * pivots[k, p]
            for p in range(count):
                into[p] = into[p] if into[p] >= 0 else np.inf
    return out
