"""How often `onvms`, `music` and the eigenvalue count succeed.

python -m studies.validation.subspace_success [SCENES].

But for the whole bodies, the data are simulated with the dipole model that inverts them.
"""

import sys
import time

import numpy as np
from scipy.spatial.distance import pdist

import emilab as em
from studies.papers.barrowes_counts import blind_scene
from studies.papers.barrowes_sweeps import BLIND
from studies.validation.random_scenes import position_bounds, random_scene, score

METALMAPPER = em.SensorArray.preset("metalmapper")


def like_spheres(random, count):
    """Equal spheres at least 15 cm apart, whose positions the data fix to 3 cm or better."""
    while True:
        places = random.uniform((-0.45, -0.45, -0.45), (0.45, 0.45, -0.06), (count, 3))
        radius, metal = random.uniform(0.03, 0.06), (em.STEEL, em.ALUMINIUM)[random.integers(2)]
        noise = em.Noise(relative=random.choice([0, 0.01, 0.02, 0.05]))
        scene = em.Scene(METALMAPPER, [em.Sphere(radius, metal, place) for place in places], noise=noise)
        if (pdist(places) > 0.15).all() and position_bounds(scene).max() < 0.03:
            return scene


def noisy_blind_case(random):
    noise = em.Noise(METALMAPPER.noise_floor * 10 ** random.uniform(-1, 0.5), random.uniform(0, 0.05))
    return blind_scene(BLIND[random.integers(len(BLIND))]).replace(noise=noise)


def whole_body(random):
    name = str(random.choice(["37mm", "60mm", "81mm", "105mm"]))
    body = em.catalogue_item(
        name, random.uniform((-0.2, -0.2, -0.5), (0.2, 0.2, -0.22)), random.normal(size=3)
    )
    return em.Scene(METALMAPPER, body, noise=em.Noise(relative=0.02), response="full")


def counts(scenes):
    """The count under `metalmapper`, by the eigenvalues and by `onvms`."""
    for name, draw in (
        ("one dipole", lambda random: random_scene(random, METALMAPPER, 1, 0.4)),
        ("two like spheres", lambda random: like_spheres(random, 2)),
        ("three like spheres", lambda random: like_spheres(random, 3)),
        ("a blind case, other noise", noisy_blind_case),
        ("one whole munition", whole_body),
    ):
        random, right = np.random.default_rng(7), np.zeros(2, dtype=int)
        for seed in range(scenes):
            scene = draw(random)
            sounding = scene.measure(seed)
            found = em.count_objects(sounding), len(em.invert(sounding, method="onvms", seed=seed).objects)
            right += np.equal(found, len(scene.target.positions))
        print(
            f"{name}: of {scenes}, count_objects is right in {right[0]} and onvms in {right[1]}", flush=True
        )
    noises = (em.Sounding(METALMAPPER, random.standard_normal((1, 63, 42)), 1.0) for _ in range(scenes))
    print("noise: onvms finds nothing in", sum(not em.invert(own, method="onvms").objects for own in noises))


def positions(scenes):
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


def main(scenes=20):
    positions(scenes)
    counts(scenes)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
