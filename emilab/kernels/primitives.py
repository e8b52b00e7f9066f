"""The two quantities of `derive.py` whose plain formulas lose digits, in stable forms."""

from math import sqrt

import numpy as np

from emilab.kernels.compile import inline

_K = np.arange(15.0)
#: Taylor coefficients of 2F1(3/4, 5/4; 2; q), highest first.
_SERIES = np.array(np.cumprod(np.r_[1, (_K + 0.75) * (_K + 1.25) / ((_K + 2) * (_K + 1))])[::-1].tolist())
_SERIES_BELOW = 0.05
#: Steps of the mean that converge for every point that rounding can tell from the wire.
_MEANS = 7


@inline
def segment_gap(x: float, y: float, z: float, u: float, v: float, w: float) -> float:
    """|a||b| + a.b, for a = (x, y, z) and b = a - (u, v, w)."""
    lengths = sqrt(x**2 + y**2 + z**2) * sqrt((x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2)
    dot = x * (x - u) + y * (y - v) + z * (z - w)
    # Beside the wire the two terms cancel; Lagrange's identity gives the small remainder.
    cross = (v * z - w * y) ** 2 + (w * x - u * z) ** 2 + (u * y - v * x) ** 2
    return lengths + dot if dot > 0 else cross / (lengths - dot)


@inline
def ring(radius: float, radial_squared: float, axial: float) -> tuple[float, float, float]:
    """F = 2F1(3/4, 5/4; 2; q) and its first two derivatives.

    Here q = (2 a rho / (a^2 + rho^2 + z^2))^2 is 0 on the axis and at infinity, and 1 on the wire.
    """
    spread = radius * radius + radial_squared + axial * axial
    rho = sqrt(radial_squared)
    scale = 1 / spread
    root = 2 * radius * rho * scale
    q = root * root
    # Both forms are evaluated and one is chosen at the end: with no branch, callers' loops vectorise.
    series = series_slope = half_curvature = 0.0
    for k in range(len(_SERIES)):
        half_curvature = half_curvature * q + series_slope
        series_slope = series_slope * q + series
        series = series * q + _SERIES[k]

    # The arithmetic-geometric mean gives K and (1 - m/2) K - E as a sum of positive terms.
    near = ((radius - rho) ** 2 + axial * axial) * scale
    a, b = sqrt(1 + root), sqrt(near)
    total, weight = 0.0, 0.25
    for _ in range(_MEANS):
        total += weight * (a - b) ** 2
        a, b, weight = 0.5 * (a + b), sqrt(a * b), 2 * weight
    total += weight * (a - b) ** 2
    rest = near * (1 + root)
    inverse = 2 / ((a + b) * max(q, _SERIES_BELOW) * rest)
    value = 4 * total * rest * inverse  # NaN on the wire
    slope = (1 - total) * inverse - value * inverse * 0.5 * (a + b) * rest
    # The hypergeometric equation gives the second derivative.
    curvature = (15 / 16 * value - (2 - 3 * q) * slope) * inverse * 0.5 * (a + b)
    if q < _SERIES_BELOW:
        value, slope, curvature = series, series_slope, 2 * half_curvature
    return value, slope, curvature
