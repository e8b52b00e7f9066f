"""The eddy currents in a body's section, for pictures."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from emilab.base.arrays import Floats, Ints
from emilab.sensors.sampling import TimeGates
from emilab.targets.eddy.elements import Elements
from emilab.targets.eddy.reduction import elements_for, reduce, system_for
from emilab.targets.eddy.response import level_for
from emilab.targets.eddy.section import Section
from emilab.targets.eddy.system import current_parts

_LATTICE = np.array([(i, j) for i in range(3) for j in range(3 - i)]) / 2


class EddyCurrents(NamedTuple):
    """The current density after a uniform field of 1 A/m, axial or along the body's x, is switched off."""

    #: (n, 2) points (ρ, z) in metres, and `triangles` (m, 3) of them that cover the metal.
    points: Floats
    triangles: Ints
    gates: TimeGates
    transverse: bool
    #: (gates, n, 3): J_ρ, J_φ and J_z in A/m². For a transverse field J_φ goes as cos φ, the others as sin φ.
    density: Floats


def eddy_currents(section: Section, gates: TimeGates, transverse: bool) -> EddyCurrents:
    """Solve the body afresh, since stored solutions keep no fields."""
    level = level_for(section, gates)
    system, _ = system_for(section, level, int(transverse), False)
    rates, shapes, couplings = reduce(system, section, level)
    slopes = couplings * gates.pole_response(rates / section.time) * section.time
    e = Elements(elements_for(section, level, 1).mesh, _LATTICE.T)
    if transverse:
        dofs, parts, history = e.edge_functions[2], current_parts(e, 1), slopes / rates[:, None]
    else:
        around = (e.conductivity[..., None] * e.rho * e.value)[e.metal]
        dofs, parts, history = e.dofs[e.metal], [0 * around, around, 0 * around], slopes
    state = np.zeros((max(dofs.max(), system.places.max()) + 1, len(gates)))
    state[system.places] = shapes[: len(system.places)] @ history
    density = np.einsum("cefq,efg->geqc", np.array(parts), state[dofs], optimize=True) / section.size
    triangles = Delaunay(_LATTICE).simplices + len(_LATTICE) * np.arange(len(dofs))[:, None, None]
    points = section.size * e.points[e.metal].reshape(-1, 2) + (0, section.middle)
    return EddyCurrents(
        points, triangles.reshape(-1, 3), gates, transverse, density.reshape(len(gates), -1, 3)
    )
