"""The normalised surface magnetic source (NSMS) model on a spheroid around an object."""

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem
from emilab.kernels.dipoles import COLUMNS, ROWS

_BELTS, _SECTORS = 16, 16
#: The source density is a polynomial of this degree over the surface.
_DEGREE = 4


def total_nsms(
    fit: Fit,
    diameter: float,
    length: float,
    index: int = 0,
    *,
    axis: ArrayLike | None = None,
    damping: float = 1e-6,
) -> Values:
    """The total NSMS (gates,) of the fit's object `index`, in the unit of its polarizabilities.

    Dipoles normal to a spheroid, each proportional to the normal primary field, are fitted to the data
    less the other objects' response; the total is the surface integral of that proportion. The spheroid
    has `diameter` and `length` in metres, and lies along `axis`, by default the object's strongest.
    `damping` is the Tikhonov weight, relative to the mean diagonal of the normal equations.
    """
    if not checks.instance("fit", fit, Fit).objects:
        raise InputError("fit has no object to enclose")
    item = fit.objects[checks.count("index", index, 0, len(fit.objects) - 1)]
    radii = np.array([*[checks.positive("diameter", diameter)] * 2, checks.positive("length", length)]) / 2
    damping = checks.positive("damping", damping)
    along = item.axes[:, 0] if axis is None else checks.direction("axis", axis)
    frame = np.vstack([np.linalg.svd(along[None])[2][1:], along])
    points, normals, areas, densities = _surface(radii)
    points, normals = item.position + points @ frame, normals @ frame

    others = Fit(fit.sounding, [other for other in fit.objects if other is not item]).predicted
    problem = Problem(fit.sounding.replace(data=fit.sounding.data - others))
    coils = fit.sounding.sites.place(fit.sounding.array.outline)
    if (np.linalg.norm((coils - item.position) @ frame.T / radii, axis=-1) <= 1).any():
        raise InputError("diameter and length: the spheroid reaches the coils")
    columns = problem.geometry.tensor_columns(points)[:, 0]
    design = (densities * areas) @ np.einsum("pe,per->pr", normals[:, ROWS] * normals[:, COLUMNS], columns)
    grams, which, products = problem.whitened.normal_equations(design)
    ridge = damping * grams.diagonal(axis1=1, axis2=2).mean(axis=1)
    grams = grams + np.where(ridge > 0, ridge, 1)[:, None, None] * np.eye(len(design))
    amounts = np.linalg.solve(grams[which], products[..., None])[..., 0]
    return problem.whitened.gate_values(amounts @ (densities @ areas))


def _surface(radii: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Quadrature points, normals and areas of a spheroid along z, and orthonormal densities on them."""
    heights, weights = np.polynomial.legendre.leggauss(_BELTS)
    ring = np.outer(np.sqrt(1 - heights**2), np.exp(2j * np.pi * np.arange(_SECTORS) / _SECTORS)).ravel()
    unit = np.column_stack([ring.real, ring.imag, np.repeat(heights, _SECTORS)])
    stretch = np.linalg.norm(unit / radii, axis=1)
    areas = np.repeat(weights, _SECTORS) * 2 * np.pi / _SECTORS * radii.prod() * stretch
    # On a sphere x² follows from y and z, so higher powers of x add nothing.
    powers = [power for power in np.ndindex(2, _DEGREE + 1, _DEGREE + 1) if sum(power) <= _DEGREE]
    root = np.sqrt(areas)
    densities = np.linalg.qr((unit[:, None] ** np.array(powers)).prod(axis=2) * root[:, None])[0].T / root
    return unit * radii, unit / radii / stretch[:, None], areas, densities
