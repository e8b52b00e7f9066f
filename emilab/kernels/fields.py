"""Fields and gradients of coils, which are sums of segments, circles and point coils."""

from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels import generated
from emilab.kernels.compile import inline, kernel

SEGMENT, CIRCLE, POINT = 0, 1, 2
_CHUNK = 256  # points at a time, so that their sums stay in the fastest cache


class Wiring(NamedTuple):
    """Coils as a table of elements."""

    #: (elements, 8): a point, a vector, a radius and a weight (turns, or area for a point coil).
    #: The point and vector are a segment's start and run, or else a centre and a unit normal.
    elements: Floats
    #: (elements,): SEGMENT, CIRCLE or POINT.
    kinds: Ints
    #: (coils + 1,): coil c owns the elements from starts[c] up to starts[c + 1].
    starts: Ints


def fields(wiring: Wiring, points: Floats, *, gradient: bool = False) -> Floats:
    """H per ampere, (coils, 3, points), at `points` (points, 3); NaN on a wire.

    With `gradient` the shape is (coils, 12, points), and row 3 + 3 i + j holds dh_i/dx_j.
    """
    out = np.empty((len(wiring.starts) - 1, 12 if gradient else 3, len(points)))
    _sum_elements(*wiring, np.array(points, order="C", copy=None if points.flags.writeable else True), out)
    return out


@inline
def _add(sums: Floats, first: int, weight: float, values: tuple[float, ...]) -> None:
    for i in range(len(values)):
        sums[first + i * _CHUNK] += weight * values[i]


@inline
def _seen(at: Floats, p: int, e: tuple[float, ...]) -> tuple[float, ...]:
    return at[p] - e[0], at[_CHUNK + p] - e[1], at[2 * _CHUNK + p] - e[2], e[3], e[4], e[5], e[6]


@kernel
def _sum_elements(elements: Floats, kinds: Ints, starts: Ints, points: Floats, out: Floats) -> None:
    at, sums = np.empty(3 * _CHUNK), np.zeros(12 * _CHUNK)
    rows = out.shape[1]
    for first in range(0, len(points), _CHUNK):
        count = min(_CHUNK, len(points) - first)
        for p in range(count):
            for i in range(3):
                at[i * _CHUNK + p] = points[first + p, i]
        for coil in range(len(starts) - 1):
            for index in range(starts[coil], starts[coil + 1]):
                row, kind = elements[index], kinds[index]
                e, weight = (row[0], row[1], row[2], row[3], row[4], row[5], row[6]), row[7]
                if kind == SEGMENT:
                    for p in range(count):
                        _add(sums, p, weight, generated.segment_field(*_seen(at, p, e)))
                    for p in range(count if rows > 3 else 0):
                        _add(sums, 3 * _CHUNK + p, weight, generated.segment_gradient(*_seen(at, p, e)))
                elif kind == CIRCLE:
                    for p in range(count):
                        _add(sums, p, weight, generated.circle_field(*_seen(at, p, e)))
                    for p in range(count if rows > 3 else 0):
                        _add(sums, 3 * _CHUNK + p, weight, generated.circle_gradient(*_seen(at, p, e)))
                else:
                    for p in range(count):
                        _add(sums, p, weight, generated.point_field(*_seen(at, p, e)))
                    for p in range(count if rows > 3 else 0):
                        _add(sums, 3 * _CHUNK + p, weight, generated.point_gradient(*_seen(at, p, e)))
            for i in range(rows):
                for p in range(count):
                    out[coil, i, first + p] = sums[i * _CHUNK + p]
                    sums[i * _CHUNK + p] = 0.0


@kernel
def placed(
    elements: Floats,
    kinds: Ints,
    starts: Ints,
    weights: Floats,
    positions: Floats,
    matrices: Floats,
    coils: Ints,
) -> tuple[Floats, Ints, Ints]:
    """A `Wiring`'s tables for some `coils`, numbered through all of those given at each pose in turn.

    Each given coil's strength is multiplied by its entry of `weights`.
    """
    count, ends = len(starts) - 1, np.zeros(len(coils) + 1, np.int64)
    for k in range(len(coils)):
        ends[k + 1] = ends[k] + starts[coils[k] % count + 1] - starts[coils[k] % count]
    out, out_kinds = np.empty((ends[-1], 8)), np.empty(ends[-1], np.int64)
    for k in range(len(coils)):
        pose, coil = coils[k] // count, coils[k] % count
        for n in range(ends[k + 1] - ends[k]):
            e, into = elements[starts[coil] + n], out[ends[k] + n]
            for i in range(3):
                m = matrices[pose, i]
                into[i] = m[0] * e[0] + m[1] * e[1] + m[2] * e[2] + positions[pose, i]
                into[3 + i] = m[0] * e[3] + m[1] * e[4] + m[2] * e[5]
            into[6], into[7] = e[6], e[7] * weights[coil]
            out_kinds[ends[k] + n] = kinds[starts[coil] + n]
    return out, out_kinds, ends
