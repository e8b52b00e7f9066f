"""How well `invert` notices a magnetic soil: python -m studies.validation.soil_detection [SCENES] [SEED].

The soil is simulated with the model that inverts it. An inversion is right if it has the right count,
and puts the flagged object within 10 cm.
"""

import sys
import warnings

import numpy as np

import emilab as em
from studies.validation.dipole_limits import ARRAYS, munition_scene, with_neighbour
from studies.validation.random_scenes import random_scene


def is_right(fit, scene):
    truth = scene.target.positions
    return len(fit.objects) == len(truth) and np.linalg.norm(fit.positions - truth[0], axis=1).min() < 0.1


def main(scenes=100, seed=0):
    warnings.simplefilter("ignore", em.InputWarning)
    for name in ARRAYS:
        array, random = em.SensorArray.preset(name), np.random.default_rng(seed)
        right = []
        for _ in range(scenes):
            scene = em.Population.preset("typical").draw(array, random).scene
            sounding = scene.measure(random)
            methods = (em.Default(soil=soil) for soil in (False, "auto", True))
            right.append([is_right(em.invert(sounding, method=method), scene) for method in methods])
        bare = [random_scene(random, array, 2 + k % 2, 0.5, 0) for k in range(scenes)]
        bare += [with_neighbour(random, munition_scene(random, array)) for _ in range(scenes)]
        alarms = sum("soil" in em.invert(scene.measure(random)).details for scene in bare)
        lone = (munition_scene(random, array).measure(random) for _ in range(scenes))
        alarms += sum("soil" in em.invert(sounding, objects=1).details for sounding in lone)
        shares = ", ".join(f"{share:.0%}" for share in np.mean(right, axis=0))
        print(f"{name}: right with False, auto, True: {shares}; false soil in {alarms} of {3 * scenes}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
