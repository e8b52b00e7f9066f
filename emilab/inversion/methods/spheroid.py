"""Normal dipoles on a spheroid, each proportional to the normal primary field.

With the density σ, a datum is ∫ σ (n·H_transmitter)(n·H_receiver) dS. In a uniform field that is the
response of the tensor ∫ σ n nᵀ dS, whose trace is the total source strength ∫ σ dS.
"""

from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.inversion.problem import Problem
from emilab.soundings.geometry import Geometry
from emilab.soundings.sounding import Sounding

#: A spheroid's size, as a share of its distance from the coils, at which it answers nearly as a point does.
SMALL = 0.1
#: Only keeps the equations solvable where the coils leave a density unseen.
_LEAST_DAMPING = 1e-10


class Mesh(NamedTuple):
    """A quadrature rule on the unit sphere: `points` (points, 3) and their solid `angles`."""

    points: Floats
    angles: Floats


def mesh(belts: int, sectors: int) -> Mesh:
    """Gauss-Legendre belts about z, each cut into equal sectors."""
    heights, weights = np.polynomial.legendre.leggauss(belts)
    ring = np.outer(np.sqrt(1 - heights**2), np.exp(2j * np.pi * np.arange(sectors) / sectors)).ravel()
    points = np.column_stack([ring.real, ring.imag, np.repeat(heights, sectors)])
    return Mesh(points, np.repeat(weights, sectors) * 2 * np.pi / sectors)


_COARSE = mesh(8, 6)
_X, _Y, _Z = _COARSE.points.T
#: Densities that are even about the centre, which an odd one could shift. Three vary from belt to belt,
#: and two give a third distinct polarizability.
EVEN = np.array([_Z**0, _Z**2, _Z**4, _X**2 - _Y**2, _X * _Y])
#: The densities of degree 2. They give any tensor, whichever way the spheroid lies.
QUADRATIC = np.array([_X**2, _Y**2, _Z**2, _X * _Y, _Y * _Z, _X * _Z])
#: Those of them that give a tensor along the spheroid's own axes.
DIAGONAL = QUADRATIC[:3]


class Cover(NamedTuple):
    """A spheroid's surface in the ground's frame, and the densities that its sources may have."""

    #: (points, 3) each.
    points: Floats
    normals: Floats
    #: (densities, points): orthonormal densities, times each point's area.
    strengths: Floats

    def design(self, geometry: Geometry) -> Floats:
        """The data (densities, rows) of each density."""
        normal = np.einsum("cip,pi->cp", np.nan_to_num(geometry.fields(self.points)), self.normals)
        return self.strengths @ (normal[geometry.transmitters] * normal[geometry.receivers]).T

    @property
    def tensors(self) -> Floats:
        """Each density's polarizability tensor in a uniform field, (densities, 3, 3)."""
        return np.einsum("dp,pi,pj->dij", self.strengths, self.normals, self.normals)


def cover(
    center: Floats, axes: Floats, diameter: float, length: float, densities: Floats, rule: Mesh = _COARSE
) -> Cover:
    """A spheroid along the last column of `axes`, with `densities` (densities, points) on `rule`."""
    radii = np.array([diameter, diameter, length]) / 2
    stretch = np.linalg.norm(rule.points / radii, axis=1)
    root = np.sqrt(rule.angles * radii.prod() * stretch)
    strengths = np.linalg.qr((densities * root).T)[0].T * root
    normals = rule.points / radii / stretch[:, None]
    return Cover(center + rule.points * radii @ axes.T, normals @ axes.T, strengths)


def small_sphere(problem: Problem, center: Floats, axes: Floats, densities: Floats) -> Cover:
    """A sphere that answers nearly as a point does."""
    size = SMALL * problem.region.distance(center[None])[0]
    return cover(center, axes, size, size, densities)


def reaches_coils(sounding: Sounding, center: Floats, axes: Floats, diameter: float, length: float) -> bool:
    """Whether a coil lies in the spheroid."""
    coils = sounding.sites.place(sounding.array.outline)
    return bool(
        (np.linalg.norm((coils - center) @ axes / (diameter, diameter, length), axis=-1) <= 0.5).any()
    )


class Sources(NamedTuple):
    """What the sources that fit a sounding add up to."""

    #: (gates, 3, 3), in the unit of polarizabilities.
    tensors: Values
    #: (gates,): the standard deviation that noise gives the total; infinite at a gate with no data.
    total_sigma: Floats

    @property
    def total(self) -> Values:
        """The total NSMS, (gates,)."""
        return np.einsum("gii->g", self.tensors)


def fitted_sources(problem: Problem, surface: Cover, damping: float = _LEAST_DAMPING) -> Sources:
    """Fit the densities gate by gate. `damping` is relative to the mean diagonal of the normal equations."""
    whitened, totals = problem.whitened, surface.strengths.sum(axis=1)
    grams, which, products = whitened.normal_equations(surface.design(problem.geometry))
    ridge = damping * grams.diagonal(axis1=1, axis2=2).mean(axis=1)
    grams = grams + np.where(ridge > 0, ridge, 1)[:, None, None] * np.eye(len(totals))
    amounts = np.linalg.solve(grams[which], products[..., None])[..., 0]
    variance = (np.linalg.solve(grams, totals) @ totals)[which]
    sigma = whitened.gate_values(np.sqrt(variance)).real
    tensors = whitened.gate_values(np.einsum("cd,dij->ijc", amounts, surface.tensors))
    return Sources(tensors.transpose(2, 0, 1), np.where(sigma > 0, sigma, np.inf))
