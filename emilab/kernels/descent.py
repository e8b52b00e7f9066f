"""One Levenberg-Marquardt step for several dipoles."""

from math import cos, sin, sqrt

import numpy as np

from emilab.base.arrays import Floats
from emilab.kernels.compile import kernel
from emilab.kernels.linalg import solve_free

_LARGEST_TURN = 0.5  # radians


@kernel
def damped_step(
    hessian: Floats,
    gradient: Floats,
    positions: Floats,
    low: Floats,
    high: Floats,
    reach: Floats,
    damping: float,
) -> tuple[Floats, Floats, float, float]:
    """A step over 3 parameters an object (its position) or 6 (its turn as well).

    No object moves farther than its `reach` or leaves the box. Returns the new positions, the turns
    as rotation vectors, the fall in χ² that the step promises, and what an undamped one would.
    """
    objects, size = len(positions), len(gradient)
    each = size // objects
    free, stiffness = np.ones(size), np.zeros(size)
    for m in range(size):
        k, i = m // each, m % each
        if i < 3 and (positions[k, i] <= low[i] if gradient[m] < 0 else positions[k, i] >= high[i]):
            free[m] = 0.0
        # One stiffness for the three parts of a move, or of a turn, favours no direction.
        for j in range(m - m % 3, m - m % 3 + 3):
            stiffness[m] += hessian[j, j] / 3

    damped = np.empty((size, size))
    step, most = np.zeros(size), 0.0
    limits = np.zeros(size)
    for attempt in range(8):
        for m in range(size):
            for j in range(size):
                damped[m, j] = hessian[m, j]
            damped[m, m] += stiffness[m] * ((damping if attempt else 1e-9) + limits[m])
        step = solve_free(damped, gradient, free)
        too_long = False
        for m in range(0, size, 3):
            length = sqrt(step[m] ** 2 + step[m + 1] ** 2 + step[m + 2] ** 2)
            excess = length / (_LARGEST_TURN if m % each else reach[m // each])
            if attempt == 0:
                most += step[m] * gradient[m] + step[m + 1] * gradient[m + 1] + step[m + 2] * gradient[m + 2]
            elif excess > 1:
                # Only the object that overshoots is held back, so that a weak one does not stall the rest.
                too_long = True
                for j in range(m, m + 3):
                    limits[j] = max(2 * excess * limits[j], 0.02 * excess)
                    step[j] /= excess
        if attempt and not too_long:
            break

    moved, turns, promise = np.empty((objects, 3)), np.zeros((objects, 3)), 0.0
    for m in range(size):
        k, i = m // each, m % each
        if i < 3:
            moved[k, i] = min(max(positions[k, i] + step[m], low[i]), high[i])
        else:
            turns[k, i - 3] = step[m]
        promise += 2 * step[m] * gradient[m]
        for j in range(size):
            promise -= step[m] * hessian[m, j] * step[j]
    return moved, turns, promise, most


@kernel
def turned(axes: Floats, turns: Floats) -> Floats:
    """`axes` (objects, 3, 3), each turned by its rotation vector (Rodrigues' formula)."""
    out = np.empty(axes.shape)
    for k in range(len(axes)):
        angle = max(sqrt(turns[k, 0] ** 2 + turns[k, 1] ** 2 + turns[k, 2] ** 2), 1e-100)
        n, a = turns[k], axes[k]
        for c in range(3):
            along = (n[0] * a[0, c] + n[1] * a[1, c] + n[2] * a[2, c]) * 2 * (sin(angle / 2) / angle) ** 2
            for i in range(3):
                cross = n[(i + 1) % 3] * a[(i + 2) % 3, c] - n[(i + 2) % 3] * a[(i + 1) % 3, c]
                out[k, i, c] = a[i, c] * cos(angle) + cross * sin(angle) / angle + n[i] * along
    return out
