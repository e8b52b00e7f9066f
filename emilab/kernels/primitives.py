"""The two quantities of `derive.py` whose plain formulas lose digits, in stable forms."""

from math import sqrt

import numpy as np

from emilab.kernels.compile import inline

_K = np.arange(15.0)
#: Taylor coefficients of 2F1(3/4, 5/4; 2; q), highest first.
_SERIES = tuple(np.cumprod(np.r_[1, (_K + 0.75) * (_K + 1.25) / ((_K + 2) * (_K + 1))])[::-1].tolist())
_SERIES_BELOW = 0.05


@inline
def segment_gap(x: float, y: float, z: float, u: float, v: float, w: float) -> float:
    """|a||b| + a.b, for a = (x, y, z) and b = a - (u, v, w)."""
    lengths = sqrt((x * x + y * y + z * z) * ((x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2))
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
    root = 2 * radius * rho / spread
    q = root * root
    if q < _SERIES_BELOW:
        value = slope = half_curvature = 0.0
        for coefficient in _SERIES:
            half_curvature = half_curvature * q + slope
            slope = slope * q + value
            value = value * q + coefficient
        return value, slope, 2 * half_curvature

    # The arithmetic-geometric mean gives K and (1 - m/2) K - E as a sum of positive terms.
    near = ((radius - rho) ** 2 + axial * axial) / spread
    if near == 0:
        return np.nan, np.nan, np.nan
    a, b = sqrt(1 + root), sqrt(near)
    total, weight = 0.0, 1.0
    while True:
        c = 0.5 * (a - b)
        total += weight * c * c
        if not c > 1e-8 * a:
            break
        a, b, weight = 0.5 * (a + b), sqrt(a * b), 2 * weight
    mean = 0.5 * (a + b)
    rest = near * (1 + root)
    value = 4 * total / (mean * q)
    slope = ((1 - total) / (mean * rest) - value) / q
    # The hypergeometric equation gives the second derivative.
    return value, slope, (15 / 16 * value - (2 - 3 * q) * slope) / (q * rest)
