"""Cubic scalar and edge elements on a bent mesh, as arrays from which matrices are summed."""

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse

from emilab.base.arrays import Floats, Ints, Values
from emilab.targets.eddy.mesh import Mesh
from emilab.targets.eddy.triangulation import FAR


class Elements:
    """Shape functions at the quadrature points, or at given reference points `at` (2, n).

    Arrays are (elements, functions, points), with a leading axis of 2 for vectors in (ρ, z).
    """

    def __init__(self, mesh: Mesh, at: Floats | None = None) -> None:
        self.mesh, self.metal = mesh, np.flatnonzero(mesh.regions >= 0)
        self._straight = skfem.MeshTri(
            np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.triangles.T)
        )
        self._rule = {"intorder": 8} if at is None else {"quadrature": (at, np.ones(at.shape[1]))}
        scalar = skfem.Basis(self._straight, skfem.ElementTriP3(), **self._rule)
        everywhere = np.arange(len(mesh.triangles))
        self.points, jacobian = mesh.bend(
            np.moveaxis(np.asarray(scalar.global_coordinates()), 0, -1), everywhere
        )
        self._inverse, self._stretch = np.linalg.inv(jacobian), np.linalg.det(jacobian)
        self.rho = self.points[:, None, :, 0]
        #: (elements, points): the weights of ρ dρ dz.
        self.volume = scalar.dx * self._stretch * self.points[..., 0]
        self.value = np.stack([np.asarray(function[0]) for function in scalar.basis], axis=1)
        self.gradient = _covariant(
            self._inverse, np.stack([function[0].grad for function in scalar.basis], axis=2)
        )
        self.dofs: Ints = scalar.element_dofs.T
        #: (dofs, 2): where each scalar unknown sits.
        self.nodes = np.empty((scalar.N, 2))
        self.nodes[self.dofs] = mesh.bend(scalar.doflocs.T[self.dofs], everywhere)[0]
        self.free = np.flatnonzero(abs(self.nodes).max(axis=1) < FAR * (1 - 1e-9))
        section = mesh.section
        self.conductivity = np.append(section.conductivities, 0)[mesh.regions, None]
        self.permeability = np.append(section.permeabilities, 1)[mesh.regions, None]

    @cached_property
    def edge_functions(self) -> tuple[Floats, Floats, Ints, Ints]:
        """In the metal: values, curls and dofs, and the dofs that have no part along its surface."""
        basis = skfem.Basis(self._straight, skfem.ElementTriN3(), elements=self.metal, **self._rule)
        value = _covariant(
            self._inverse[self.metal], np.stack([np.asarray(f[0]) for f in basis.basis], axis=2)
        )
        curl = (
            np.stack([function[0].curl for function in basis.basis], axis=1) / self._stretch[self.metal, None]
        )
        used, dofs = np.unique(basis.element_dofs.T, return_inverse=True)
        wetted = np.unique(self._straight.t2f[:, self.mesh.regions < 0])
        return (
            value,
            curl,
            dofs.reshape(len(self.metal), -1),
            np.flatnonzero(~np.isin(used, basis.facet_dofs[:, wetted])),
        )


def _covariant(inverse: Values, vectors: Floats) -> Floats:
    return np.array([sum(inverse[:, None, :, j, i] * vectors[j] for j in range(2)) for i in range(2)])


def assemble(parts: list[Floats], weights: Floats, dofs: Ints, size: int) -> sparse.csr_array:
    """The matrix of the integral of `weights` times the dot product of an operator with these `parts`."""
    local = sum((part * weights[:, None]) @ part.mT for part in parts)
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    return sparse.csr_array((np.ravel(local), (rows.ravel(), columns.ravel())), shape=(size, size))
