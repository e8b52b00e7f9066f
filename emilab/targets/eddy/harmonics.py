"""The applied fields: gradients of the solid harmonics S(n, m) cos mφ, with S = r^n P_n^m(cos θ).

Degree 1 is the uniform field: axial for the order m = 0, and transverse for m = 1.
"""

from functools import lru_cache

import numpy as np
import shapely

from emilab.base.arrays import Floats
from emilab.targets.eddy.section import Section

#: The highest degree and azimuthal order of the full response.
DEGREE, ORDER = 12, 7
_SAMPLES = 40


def reduced(order: int, degree: int, points: Floats) -> Floats:
    """S(n, order) / ρ^order at `points` (..., 2), for n from 0 to `degree`: shape (degree + 1, ...)."""
    rho, z = np.moveaxis(points, -1, 0)
    values = np.zeros((degree + 1, *rho.shape))
    if order <= degree:
        values[order] = np.prod(np.arange(1.0, 2 * order, 2))
    for n in range(order + 1, degree + 1):
        below = values[n - 2] if n > 1 else 0
        values[n] = ((2 * n - 1) * z * values[n - 1] - (n + order - 1) * (rho**2 + z**2) * below) / (
            n - order
        )
    return values


def potentials(order: int, degree: int, points: Floats) -> Floats:
    """Each field as the solver's scalar unknown, (fields, ...): A_φ / ρ for order 0, and else S / ρ."""
    if order == 0:
        return np.array([row / (n + 1) for n, row in enumerate(reduced(1, degree, points)) if n])
    return reduced(order, degree, points)[order:] * points[..., 0] ** (order - 1)


def gradients(order: int, degree: int, points: Floats) -> Floats:
    """H_ρ / cos mφ, H_φ / sin mφ and H_z / cos mφ, (fields, 3, n), at `points` (n, 2) off the axis."""
    rho = points[:, 0]
    own, next_order = (reduced(m, degree, points) * rho**m for m in (order, order + 1))
    return np.array(
        [
            [order * own[n] / rho - next_order[n - 1], -order * own[n] / rho, (n + order) * own[n - 1]]
            for n in range(max(order, 1), degree + 1)
        ]
    )


def hull(section: Section) -> shapely.Geometry:
    """The section of the body's convex hull, inside which the applied field must have no source.

    It spans any hole, because the field on a ring's metal does not tell the flux through the ring.
    """
    points = np.concatenate(section.outlines)
    return shapely.convex_hull(shapely.multipoints(np.vstack([points, points * (0, 1)]))).normalize()


@lru_cache(maxsize=256)
def samples(section: Section) -> Floats:
    """Points (n, 2) around the body, on which a coil's field is fitted by the harmonics."""
    path = shapely.get_coordinates(hull(section))
    lengths = np.hypot(*np.diff(path, axis=0).T) * ((path[:-1, 0] > 0) | (path[1:, 0] > 0))
    along = np.r_[0, np.cumsum(lengths)]
    spots = along[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return np.column_stack([np.interp(spots, along, values) for values in path.T])


def orthonormal(section: Section, order: int) -> Floats:
    """Mixtures (fields, harmonics) whose fields are orthonormal in the mean over the samples and φ."""
    fields = gradients(order, DEGREE, samples(section)).reshape(-1, 3 * _SAMPLES)
    lengths = np.linalg.norm(fields, axis=1)
    vectors, values, _ = np.linalg.svd(fields / lengths[:, None], full_matrices=False)
    kept = values > 1e-7 * values[0]
    return (vectors[:, kept] / values[kept]).T / lengths * np.sqrt(_SAMPLES * (2 if order else 1))
