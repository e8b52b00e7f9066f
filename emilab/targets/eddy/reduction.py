"""From a finite-element system to a few dozen poles that hold for all times and frequencies."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats
from emilab.targets.eddy import harmonics
from emilab.targets.eddy.elements import Elements
from emilab.targets.eddy.mesh import Mesh
from emilab.targets.eddy.modes import Modes
from emilab.targets.eddy.section import Section
from emilab.targets.eddy.system import System, build, factor

#: Laplace shifts lie this factor apart. Each costs a factorisation, and each step at it only a solve.
_SHIFT_RATIO = 16


class Reduced(NamedTuple):
    """Modes of unit magnetic energy: `rates` (poles,), `shapes` (unknowns, poles), and the
    `couplings` (poles, fields) with which a step-off of each field excites them."""

    rates: Floats
    shapes: Floats
    couplings: Floats


def solve(section: Section, level: int, order: int, full: bool, fineness: float = 1) -> Modes:
    """The response of one azimuthal order to the uniform field or, if `full`, to all its harmonics."""
    system, mixtures = system_for(section, level, order, full, fineness)
    rates, _, couplings = reduce(system, section, level, round((2 if full else 5) * fineness))
    return Modes(rates, couplings, system.static, mixtures)


def system_for(
    section: Section, level: int, order: int, full: bool, fineness: float = 1
) -> tuple[System, Floats]:
    """The system, and the mixtures of harmonics that are its applied fields."""
    elements = elements_for(section, level, fineness)
    mixtures = harmonics.orthonormal(section, order) if full else np.ones((1, 1))
    inside = np.unique(elements.dofs[elements.metal])
    applied = np.zeros((len(elements.nodes), len(mixtures)))
    applied[inside] = (
        mixtures @ harmonics.potentials(order, harmonics.DEGREE if full else 1, elements.nodes[inside])
    ).T
    return build(elements, order, applied), mixtures


@lru_cache(maxsize=1)
def elements_for(section: Section, level: int, fineness: float = 1) -> Elements:
    """The mesh and its shape functions, which all orders share."""
    return Elements(Mesh(section, level, fineness))


def reduce(system: System, section: Section, level: int, steps: int = 5) -> Reduced:
    """Project on a rational Krylov space: `steps` solutions at each of several real, log-spaced shifts."""
    slowest, fastest = (
        rate / section.diffusion for rate in (2 / section.girth**2, 3 / section.skin(level) ** 2)
    )
    shifts = np.geomspace(slowest, fastest, 1 + round(np.log(fastest / slowest) / np.log(_SHIFT_RATIO)))
    # Rates span up to fifteen decades. Measured against a middle shift, both ends keep their digits.
    middle = np.sqrt(slowest * fastest)
    metric = system.stiffness + middle * system.mass
    basis = np.empty((len(shifts) * steps * system.loads.shape[1], len(system.loads)))
    count = 0
    for shift in shifts:
        solver, source = factor(system.stiffness + shift * system.mass), system.loads
        for _ in range(steps):
            block = solver(source)
            for cutoff in (1e-18, 1e-2):
                weighted = metric @ block
                lengths = np.sqrt(np.einsum("ij,ij->j", block, weighted))
                block = (block - basis[:count].T @ (basis[:count] @ weighted)) / lengths
                values, vectors = np.linalg.eigh(block.T @ (metric @ block))
                kept = values > max(cutoff, 1e-12 * values.max(initial=0))
                block = block @ (vectors[:, kept] / np.sqrt(values[kept]))
            if not block.size:
                break
            basis[count : count + block.shape[1]] = block.T
            count += block.shape[1]
            source = system.mass @ block
    basis = basis[:count]
    inertia, vectors = np.linalg.eigh(basis @ (system.mass @ basis.T))
    real = (inertia * middle > 1e-14) & (inertia * middle < 1 - 1e-14)
    inertia, vectors = inertia[real][::-1], vectors[:, real][:, ::-1]
    rates = 1 / inertia - middle
    shapes = basis.T @ (vectors / np.sqrt(inertia if system.order else inertia * rates))
    couplings = shapes.T @ system.loads
    # Modes that nothing excites, such as those of a body's other symmetry, come only from rounding.
    strength = np.square(couplings).sum(axis=1)
    excited = strength > 1e-13 * strength.sum()
    return Reduced(rates[excited], shapes[:, excited], couplings[excited])
