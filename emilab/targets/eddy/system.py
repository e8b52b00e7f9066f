"""The eddy-current equations of one azimuthal order, in the section's units.

Order 0 solves for the vector potential A_φ = ρu. Order m > 0 solves for
H = ρU cos mφ + ∇(ρχ cos mφ), where U lies in the (ρ, z) plane, lives in the metal and has no part
along its surface. Either way a mode decays at a rate λ with stiffness x = λ mass x.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from emilab.base.arrays import Floats, Values
from emilab.targets.eddy.elements import Elements, assemble


class System(NamedTuple):
    """The matrices, and what the applied fields contribute."""

    order: int
    stiffness: Any
    mass: Any
    #: (unknowns, fields): the magnetic energy's product with the state that a step-off leaves.
    loads: Floats
    #: (fields, fields): the response at zero frequency.
    static: Floats
    #: The places of the unknowns among all scalar dofs (order 0) or all edge dofs, which come first.
    places: np.ndarray

    def direct(self, s: complex) -> Values:
        """The response at the Laplace variable `s`, by one full solution."""
        state = factor(self.stiffness + s * self.mass)(self.loads.astype(type(s)))
        if self.order:
            return self.static - s * self.loads.T @ state
        return self.static - s * (self.mass @ factor(self.stiffness)(self.loads)).T @ state


def factor(matrix: Any) -> Callable[[Values], Values]:
    """The solver of a symmetric system that needs no pivoting."""
    options = {"SymmetricMode": True}
    return splu(
        sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=2, options=options
    ).solve


def build(elements: Elements, order: int, applied: Floats) -> System:
    """The system for the `applied` fields, given as scalar unknowns (nodes, fields)."""
    return _axial(elements, applied) if order == 0 else _transverse(elements, order, applied)


def _static(
    elements: Elements, field: list[Floats], medium: Floats, applied: Floats
) -> tuple[Any, Floats, Floats]:
    """The energy matrix, the total static state, and the change in energy that the body makes."""
    size, free, metal = len(elements.nodes), elements.free, elements.metal
    energy = assemble(field, medium * elements.volume, elements.dofs, size)
    weights = ((medium - 1) * elements.volume)[metal]
    sources = assemble([part[metal] for part in field], weights, elements.dofs[metal], size) @ applied
    state = applied.copy()
    state[free] -= factor(energy[free][:, free])(sources[free])
    change = sources.T @ state
    return energy, state, (change + change.T) / 2


def _axial(e: Elements, applied: Floats) -> System:
    flux = [-e.rho * e.gradient[1], 2 * e.value + e.rho * e.gradient[0]]
    stiffness, state, change = _static(e, flux, 1 / e.permeability, applied)
    weights = (e.conductivity * e.volume)[e.metal]
    mass = assemble([(e.rho * e.value)[e.metal]], weights, e.dofs[e.metal], len(e.nodes))
    # At turn-off the metal keeps its flux, and the air's field follows from that.
    air = np.setdiff1d(e.free, e.dofs[e.metal])
    state[np.setdiff1d(np.arange(len(state)), e.dofs[e.metal])] = 0
    state[air] = -factor(stiffness[air][:, air])((stiffness @ state)[air])
    loads = stiffness @ state
    loads[air] = 0
    scale = 2 * np.pi
    stiffness, mass = (scale * matrix[e.free][:, e.free] for matrix in (stiffness, mass))
    return System(0, stiffness, mass, scale * loads[e.free], -scale * change, e.free)


def current_parts(e: Elements, order: int) -> list[Floats]:
    """J_ρ / sin mφ, J_φ / cos mφ and J_z / sin mφ of each edge function."""
    value, curl, _, _ = e.edge_functions
    return [-order * value[1], -(e.rho[e.metal] * curl + value[1]), order * value[0]]


def _transverse(e: Elements, order: int, applied: Floats) -> System:
    field = [e.value + e.rho * e.gradient[0], -order * e.value, e.rho * e.gradient[1]]
    scalar, state, change = _static(e, field, e.permeability, applied)
    value, _, dofs, inner = e.edge_functions
    count, metal = dofs.max() + 1, e.metal
    size = count + len(e.nodes)
    resistance = assemble(current_parts(e, order), e.volume[metal] / e.conductivity[metal], dofs, size)
    eddy = [e.rho[metal] * value[0], 0 * value[0], e.rho[metal] * value[1]]
    both = [np.concatenate([own, part[metal]], axis=1) for own, part in zip(eddy, field, strict=True)]
    mixed = assemble(both, (e.permeability * e.volume)[metal], np.hstack([dofs, count + e.dofs[metal]]), size)
    cross = mixed[inner][:, count:]
    inductance = sparse.block_array(
        [[mixed[inner][:, inner], cross[:, e.free]], [cross[:, e.free].T, scalar[e.free][:, e.free]]],
        format="csr",
    )
    kept = np.r_[inner, count + e.free]
    loads = np.vstack([cross @ state, np.zeros((len(e.free), applied.shape[1]))])
    return System(
        order, np.pi * resistance[kept][:, kept], np.pi * inductance, np.pi * loads, np.pi * change, inner
    )
