"""What estimating the sites' errors gains: python -m studies.validation.site_errors [TRIALS].

The system is a 4 x 4 grid of Smith and Morrison's one-loop, three-receiver design, and the object is
their 22 mm shell. The recorded positions are off by 2.5 cm in all. The data are dipolar.
"""

import sys

import numpy as np

import emilab as em
from emilab.base.arrays import MU0

ERROR = em.PositioningError(0.025 / np.sqrt(3))


def grid_scene(depth, axis):
    """The shell `depth` metres below the array."""
    places = [(-0.458, -0.375, 0), (0, 0, 0), (0.450, 0.375, 0)]
    array, sites = em.family("grid", [em.PointCoil(1, place) for place in places], (0.528, 0.524))
    laws = [em.Tabulated([610e-6], [MU0 * value]) for value in (2.6e5, 7e3, 7e3)]
    return em.Scene(array, em.Dipole(laws, (0, 0, array.height - depth), axis), sites, positioning=ERROR)


def tensor_errors(scene, method, trials):
    """The relative error of the tensor in each of `trials` inversions."""
    true, errors = scene.target.tensor(scene.array.sampling)[0], []
    for seed in range(trials):
        found = em.invert(scene.measure(seed), 1, method).objects[0]
        errors.append(np.linalg.norm(found.axes * found.principal[:, 0] @ found.axes.T - true))
    return np.array(errors) / np.linalg.norm(true)


def main(trials=100):
    print("below the array  axis        rms error as recorded  with site errors estimated")
    for depth, axis in ((0.75, (1, 0, 0)), (0.75, (0, 0, 1)), (0.5, (1, 1, 1))):
        plain, adjusted = (
            np.sqrt(np.mean(tensor_errors(grid_scene(depth, axis), method, trials) ** 2))
            for method in (None, em.Default(positioning=ERROR))
        )
        print(f"{depth:13} m  {axis!s:10} {plain:22.1%} {adjusted:27.1%}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
