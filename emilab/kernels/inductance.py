"""Neumann's integral, M = μ0 / 4π ∮∮ dl · dl' / r, between the elements of coils.

The inner integral is an element's vector potential, in closed form. The outer one is by Gauss's rule, on
pieces that are halved where the potential changes quickly.

Within a `core` distance c, 1 / r gives way to the potential of a uniform ball, (3 - r² / c²) / 2c. With
c = CORE times a round wire's radius, a wire lies at its geometric mean distance from itself, as for a uniform
current, and wires that do not overlap are left exact.
"""

from math import cos, exp, log1p, pi, sin, sqrt

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import inline, kernel
from emilab.kernels.fields import CIRCLE, POINT, SEGMENT

Vector = tuple[float, float, float]

#: Along a line the ball acts as a distance of 2 c exp(-4/3), and a disc's mean distance is a exp(-1/4).
CORE = exp(4 / 3 - 1 / 4) / 2
_NODES, _WEIGHTS = (np.array(part.tolist()) for part in np.polynomial.legendre.leggauss(5))
#: A piece's half-length over its distance from a singularity. Below the first the rule is good to 1e-9, and
#: above the second the piece is halved. Between them both are blended, so that the result has no jumps.
_WHOLE, _HALVED = 0.25, 0.4
#: Halvings after which a piece is lost in rounding, and the arcs that a circle starts as.
_DEEPEST, _ARCS = 48, 8
#: Steps of the arithmetic-geometric mean that converge for every point that rounding can tell from the wire.
_MEANS = 9


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _sum(p: float, a: Vector, q: float, b: Vector) -> Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inline
def _length(a: Vector) -> float:
    return sqrt(_dot(a, a))


@inline
def _outside(first: float, last: float, squared: float) -> float:
    """∫ ds / √(s² + squared) from `first` to `last`, for 0 ≤ first; 0 if that is no interval."""
    if last <= first:
        return 0.0
    near, far = sqrt(first**2 + squared), sqrt(last**2 + squared)
    return log1p((last - first) * (1 + (first + last) / (near + far)) / (first + near))


@inline
def _line(first: float, last: float, squared: float, core: float) -> float:
    """∫ ds / r from `first` to `last` along a line that passes at a distance of √squared."""
    edge = sqrt(max(core**2 - squared, 0.0))
    total = _outside(max(first, edge), last, squared) + _outside(max(-last, edge), -first, squared)
    low, high = max(first, -edge), min(last, edge)
    if high > low:
        total += (high - low) * (3 - (squared + (low**2 + low * high + high**2) / 3) / core**2) / (2 * core)
    return total


@inline
def _ring(radius: float, radial: float, axial: float, core: float) -> float:
    """A circle's potential over n x r, by Maxwell's form in the least and greatest distances to its wire."""
    near = sqrt((radius - radial) ** 2 + axial**2)
    if near < core:  # the distance at which a bare straight wire has the potential that `_line` gives
        edge = sqrt(1 - (near / core) ** 2)
        near = core * (1 + edge) * exp(-edge - edge**3 / 3)
    far = sqrt(near**2 + 4 * radius * radial)
    modulus = 4 * radius * radial / (near + far) ** 2
    # (K - E) / k² = K Σ 2^(n-1) (c_n / k)², in which nothing cancels.
    a, b, term, weight, total = 1.0, 2 * sqrt(near * far) / (near + far), 1.0, 0.5, 0.5
    for _ in range(_MEANS):
        a, b = (a + b) / 2, sqrt(a * b)
        term, weight = term**2 * modulus / (4 * a), 2 * weight
        total += weight * term**2
    return 16 * pi * radius**2 * total / (a * (near + far) ** 3)


@inline
def _potential(kind: int, axis: Vector, size: float, core: float, at: Vector, tangent: Vector) -> float:
    """4π A / μ0 along `tangent`, `at` a point relative to an element of this length or radius."""
    along, around = _dot(at, axis), _cross(axis, at)
    if kind == SEGMENT:
        return _dot(axis, tangent) * _line(-along, size - along, _dot(around, around), core)
    if kind == CIRCLE:
        return _dot(around, tangent) * _ring(size, _length(around), along, core)
    r = _length(at)
    return _dot(around, tangent) * (1 / r**3 if r > core else (5 - 3 * (r / core) ** 2) / (2 * core**3))


@inline
def _roughness(
    kind: int, axis: Vector, size: float, core: float, at: Vector, tangent: Vector, bend: Vector, half: float
) -> float:
    """A piece's `half` length over its distance from a singularity of the element's potential.

    A wire that runs beside the element may be close: what counts is how far it strays from that course.
    """
    along, around = _dot(at, axis), _cross(axis, at)
    radial = _length(around)
    if kind == POINT or (kind == CIRCLE and radial < size / 2):
        return half / sqrt((size - radial) ** 2 + along**2 + core**2)
    if kind == SEGMENT:
        end = min(abs(along), abs(along - size))
        to_end = sqrt(radial**2 + end**2 + core**2)
        to_wire = sqrt(radial**2 + core**2) if 0 < along < size else to_end
        stray = _length(_cross(axis, tangent)) + half * _length(bend)
        return half * max(1 / to_end, min(stray, 1.0) / to_wire)
    parting = _length(_sum(1.0, bend, -1 / (size * radial), _cross(axis, around)))
    stray = _length(_cross(around, tangent)) / radial + half * parting
    return half * min(stray, 1.0) / sqrt((size - radial) ** 2 + along**2 + core**2)


@inline
def _shape(row: Floats, kind: int) -> tuple[Vector, float]:
    """An element's unit axis, and its length or radius."""
    vector = row[3], row[4], row[5]
    length = _length(vector)
    return _sum(1 / length, vector, 0.0, vector), length if kind == SEGMENT else row[6]


@inline
def _path(kind: int, start: Vector, u: Vector, v: Vector, size: float, s: float) -> tuple[Vector, ...]:
    """The point, tangent and curvature `s` metres along a segment on u, or round a circle from u to v."""
    if kind == SEGMENT:
        return _sum(1.0, start, s, u), u, (0.0, 0.0, 0.0)
    cosine, sine = cos(s / size), sin(s / size)
    out = _sum(cosine, u, sine, v)
    return _sum(1.0, start, size, out), _sum(-sine, u, cosine, v), _sum(-1 / size, out, 0.0, out)


@inline
def _pair(source: Floats, kind: int, path: Floats, path_kind: int, core: float, stack: Floats) -> float:
    """4π M / μ0 between two elements of unit weight. The `path` is a point coil only if both are."""
    axis, size = _shape(source, kind)
    u, extent = _shape(path, path_kind)
    start = path[0] - source[0], path[1] - source[1], path[2] - source[2]
    if path_kind == POINT:
        r = max(_length(start), core)
        return (3 * _dot(axis, start) * _dot(u, start) / r**2 - _dot(axis, u)) / r**3
    if kind == SEGMENT and path_kind == SEGMENT and _dot(axis, u) == 0:
        return 0.0
    v, length, count = u, extent, 1
    if path_kind == CIRCLE:
        across = _cross(u, (1.0, 0.0, 0.0) if abs(u[0]) < 1 / sqrt(pi) else (0.0, 1.0, 0.0))
        across = _sum(1 / _length(across), across, 0.0, across)
        u, v, length, count = across, _cross(u, across), 2 * pi * extent, _ARCS
    for k in range(count):
        stack[k, 0], stack[k, 1], stack[k, 2] = (k + 0.5) * length / count, length / (2 * count), 1.0
    total = 0.0
    while count:
        count -= 1
        middle, half, share = stack[count, 0], stack[count, 1], stack[count, 2]
        at, tangent, bend = _path(path_kind, start, u, v, extent, middle)
        x = (_roughness(kind, axis, size, core, at, tangent, bend, half) - _WHOLE) / (_HALVED - _WHOLE)
        halved = 0.0
        if x > 0 and half > length * 0.5**_DEEPEST:
            halved = x * x * (3 - 2 * x) if x < 1 else 1.0
            for side in (-0.5, 0.5):
                stack[count, 0], stack[count, 1] = middle + side * half, half / 2
                stack[count, 2] = share * halved
                count += 1
        for k in range(len(_NODES) if halved < 1 else 0):
            at, tangent, _ = _path(path_kind, start, u, v, extent, middle + half * _NODES[k])
            total += (
                share * (1 - halved) * half * _WEIGHTS[k] * _potential(kind, axis, size, core, at, tangent)
            )
    return total


@kernel
def linkages(elements: Floats, kinds: Ints, starts: Ints, radii: Floats, pairs: Ints) -> Floats:
    """M / μ0 in metres, (layouts, pairs), between `pairs` (pairs, 2) of coils.

    `elements` (layouts, elements, 8) are variants of a `Wiring`, and `radii` (layouts, elements) are those
    of their wires, above zero. A coil paired with itself has its self-inductance, less its point coils.
    """
    out, stack = np.zeros((len(elements), len(pairs))), np.empty((_DEEPEST + _ARCS + 2, 3))
    for layout in range(len(elements)):
        rows = elements[layout]
        for p in range(len(pairs)):
            a, b = pairs[p, 0], pairs[p, 1]
            for i in range(starts[a], starts[a + 1]):
                for j in range(i if a == b else starts[b], starts[b + 1]):
                    if a == b and POINT in (kinds[i], kinds[j]):
                        continue
                    source, path = (i, j) if kinds[i] >= kinds[j] else (j, i)
                    core = CORE * sqrt((radii[layout, i] ** 2 + radii[layout, j] ** 2) / 2)
                    value = _pair(rows[source], kinds[source], rows[path], kinds[path], core, stack)
                    both_ways = 2 if a == b and i != j else 1
                    out[layout, p] += both_ways * rows[i, 7] * rows[j, 7] * value / (4 * pi)
    return out
