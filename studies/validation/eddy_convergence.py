"""Spheroids across the stated range, against closed forms and a finer mesh.

python -m studies.validation.eddy_convergence
"""

from itertools import product

import numpy as np
from scipy.special import elliprd

import emilab as em
from emilab.targets.eddy.reduction import solve

GATES = em.TimeGates.logarithmic(40e-6, 25e-3, 40)
FINENESS = 1.5


def errors(aspect, material):
    """For each direction: the error of the limit (static if magnetic), and of the decay."""
    diameter, length = 0.4 * min(1, 1 / aspect), 0.4 * min(1, aspect)
    body, mu = em.Spheroid(diameter, length, material), material.permeability
    section, volume = body.section, np.pi / 6 * diameter**2 * length
    axial = diameter**2 * length / 3 * elliprd(diameter**2, diameter**2, length**2)
    limits, susceptibility = body.principal(em.Frequencies([0 if mu > 1 else 1e10])), mu - 1 or -1
    for order, factor in enumerate((axial, (1 - axial) / 2)):
        exact = volume * susceptibility / (1 + factor * susceptibility)
        modes = solve(section, section.level(GATES.shortest_time), order, False, FINENESS)
        fine = em.Poles(modes.rates / section.time, modes.couplings[:, 0] ** 2 * section.size**3).sample(
            GATES
        )
        judged = fine > 1e-4 * fine[0]
        yield abs(limits[order, 0] / exact - 1)
        yield abs(body.principal(GATES)[order, judged] / fine[judged] - 1).max()


if __name__ == "__main__":
    print("length/diameter  permeability  axial: limit, decay  transverse: limit, decay")
    for aspect, mu in product((1 / 20, 1 / 4, 1, 4, 20), (1, 20, 500)):
        found = errors(aspect, em.Material(4e6 if mu > 1 else 3e7, mu))
        print(f"{aspect:15g} {mu:13g}", *(f"{error:10.3%}" for error in found), flush=True)
