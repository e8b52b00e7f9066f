"""Success rate and calibration of `invert` on random scenes.

Usage: python -m studies.validation.inversion_success [SCENES] [SEED]
The data are simulated with the dipole model that inverts them.
"""

import sys
import time

import numpy as np
from scipy.stats import chi2

import emilab as em
from studies.validation.random_scenes import random_scene, score

# Counts by relative noise. With 2% of it, five objects under 63 channels are hardly ever resolved to 7 mm.
CASES = [
    ("temtads", 0.8, {0: (1, 2, 3, 4, 5, 6, 8), 0.02: (1, 3, 6)}),
    ("metalmapper", 0.5, {0: (1, 2, 3, 4, 5), 0.02: (1, 3)}),
]


def main(scenes=100, seed=0):
    print("array        relative  objects  success  inside 95%  median ms")
    for name, reach, counts in CASES:
        array = em.SensorArray.preset(name)
        for relative in counts:
            for count in counts[relative]:
                random = np.random.default_rng([seed, count])
                successes, distances, times = [], [], []
                for _ in range(scenes):
                    scene = random_scene(random, array, count, reach, relative)
                    sounding = scene.measure(random)
                    start = time.perf_counter()
                    fit = em.invert(sounding)
                    times.append(time.perf_counter() - start)
                    success, squares = score(scene, fit)
                    successes.append(success)
                    distances += squares
                inside = np.mean(np.array(distances) < chi2.ppf(0.95, 3))
                print(
                    f"{name:12} {relative:8.0%} {count:8} {np.mean(successes):8.1%} {inside:11.1%}"
                    f" {1e3 * np.median(times):10.1f}",
                    flush=True,
                )
        empty = em.Scene(array, [])
        alarms = sum(bool(em.invert(empty.measure([seed, i])).objects) for i in range(10 * scenes))
        print(f"{name}: an object in {alarms} of {10 * scenes} soundings of pure noise")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
