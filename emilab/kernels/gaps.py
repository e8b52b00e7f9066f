"""How far loops of wire are from keeping a gap between them, by separating axes.

Along any direction, the space between the projections of two convex bodies is at most their distance. So a
pair that is found clear is clear, and for one that overlaps the figure says how far one must move.
"""

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import inline, kernel

#: A direction is lost in rounding when its length is below this share of its makers'.
_PARALLEL = 1e-9


@inline
def _along(a: Floats, b: Floats, d: tuple[float, float, float], gap: float, lean: float) -> float:
    """The move that parts the points `a` from `b` by `gap` along `d`. Moves are level, so a steep direction
    needs a longer one: at most 1 / `lean` times as long."""
    x, y, z = d
    length = np.sqrt(x * x + y * y + z * z)
    if length < _PARALLEL:
        return np.inf
    low, high, least, most = np.inf, -np.inf, np.inf, -np.inf
    for i in range(len(a)):
        at = a[i, 0] * x + a[i, 1] * y + a[i, 2] * z
        low, high = min(low, at), max(high, at)
    for i in range(len(b)):
        at = b[i, 0] * x + b[i, 1] * y + b[i, 2] * z
        least, most = min(least, at), max(most, at)
    return (gap * length - max(low - most, least - high)) / max(np.sqrt(x * x + y * y), lean * length)


@inline
def _row(a: Floats, i: int) -> tuple[float, float, float]:
    return a[i, 0], a[i, 1], a[i, 2]


@kernel
def _convex(a: Floats, edges: Floats, b: Floats, axes: Floats, gap: float, lean: float) -> float:
    """The least move that parts the hull of `a` from that of `b`, with edges along `edges` and `axes`."""
    least = np.inf
    for j in range(len(axes)):
        least = min(least, _along(a, b, _row(axes, j), gap, lean))
    for i in range(len(edges)):
        x, y, z = _row(edges, i)
        least = min(least, _along(a, b, (x, y, z), gap, lean))
        for j in range(len(axes)):
            u, v, w = _row(axes, j)
            least = min(least, _along(a, b, (y * w - z * v, z * u - x * w, x * v - y * u), gap, lean))
    return least


@kernel
def _wires(a: Floats, b: Floats, axes: Floats, ball: Floats, gap: float, lean: float, run: Floats) -> float:
    """The same for the worst of the wires through `a`. `ball` is a centre and a radius that hold `b`."""
    worst = -np.inf
    for k in range(max(len(a) - 1, 1)):
        piece = a[k : k + 2]
        (x, y, z), (u, v, w) = _row(piece, 0), _row(piece, len(piece) - 1)
        x, y, z, u, v, w = x - ball[0], y - ball[1], z - ball[2], u - x, v - y, w - z
        length = max(np.sqrt(u * u + v * v + w * w), 1e-300)
        u, v, w = u / length, v / length, w / length
        reach = min(max(-(x * u + y * v + z * w), 0.0), length)
        x, y, z = x + reach * u, y + reach * v, z + reach * w
        move = gap + ball[3] - np.sqrt(x * x + y * y + z * z)
        if move > 0 or lean == 1:
            run[0, 0], run[0, 1], run[0, 2] = u, v, w
            move = min(_along(piece, b, (x, y, z), gap, lean), _convex(piece, run, b, axes, gap, lean))
        worst = max(worst, move)
    return worst


@kernel
def shortfalls(
    points: Floats, starts: Ints, axes: Floats, solid: Ints, pairs: Ints, gaps: Floats, leans: Floats
) -> Floats:
    """The moves (layouts, pairs) that would give `pairs` of loops their `gaps`; none is positive if clear.

    Loop i is a closed path through `points` (layouts, points, 3) from starts[i], and has three `axes`
    (layouts, loops, 3, 3) as rows. Two loops are clear when the wires of either avoid the other's hull, so
    they are never linked. A `solid` one is its hull. Where `leans` are 1, a move may go any way,
    and the gap less the move is a distance.
    """
    out = np.empty((len(points), len(pairs)))
    balls, run = np.empty((len(solid), 4)), np.empty((1, 3))
    for n in range(len(points)):
        for i in range(len(solid)):
            own = points[n, starts[i] : starts[i + 1]]
            for axis in range(3):
                balls[i, axis] = (own[:, axis].min() + own[:, axis].max()) / 2
            balls[i, 3] = 0.0
            for x, y, z in own:
                square = (x - balls[i, 0]) ** 2 + (y - balls[i, 1]) ** 2 + (z - balls[i, 2]) ** 2
                balls[i, 3] = max(balls[i, 3], np.sqrt(square))
        for p in range(len(pairs)):
            (i, j), lean = pairs[p], leans[p]
            a, b = points[n, starts[i] : starts[i + 1]], points[n, starts[j] : starts[j + 1]]
            x, y, z = balls[i, 0] - balls[j, 0], balls[i, 1] - balls[j, 1], balls[i, 2] - balls[j, 2]
            move = gaps[p] + balls[i, 3] + balls[j, 3] - np.sqrt(x * x + y * y + z * z)
            if move > 0 or lean == 1:
                move = _along(a, b, (x, y, z), gaps[p], lean)
                if solid[i] and solid[j]:
                    move = min(move, _convex(a, axes[n, i], b, axes[n, j], gaps[p], lean))
                if not solid[i]:
                    move = min(move, _wires(a, b, axes[n, j], balls[j], gaps[p], lean, run))
                if not solid[j] and (move > 0 or lean == 1):
                    move = min(move, _wires(b, a, axes[n, i], balls[i], gaps[p], lean, run))
            out[n, p] = move
    return out
