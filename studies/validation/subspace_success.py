"""How often `onvms`, `music` and the eigenvalue count succeed.

python -m studies.validation.subspace_success [SCENES].

The data are simulated with the dipole model that inverts them.
"""

import sys
import time

import numpy as np

import emilab as em
from studies.validation.random_scenes import random_scene, score


def main(scenes=20):
    array = em.SensorArray.preset("temtads")
    for method, count in (("onvms", 2), ("music", 1), ("music", 2)):
        random, placed, counted, times = np.random.default_rng(0), 0, 0, []
        for seed in range(scenes):
            scene = random_scene(random, array, count, 0.6)
            sounding = scene.measure(seed)
            start = time.process_time()
            placed += score(scene, em.invert(sounding, count, method))[0]
            times.append(time.process_time() - start)
            counted += em.count_objects(sounding) == count
        print(
            f"{method}, {count} object(s): {placed} of {scenes} within 3 cm, count right in {counted}, "
            f"median {np.median(times):.2f} s of CPU",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
