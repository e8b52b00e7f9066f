"""Depths and their uncertainties under one moving coil.

Usage: python -m studies.validation.rival_minima [SCENES] [SEED] [SHAPE ...]
Each row has SCENES lone objects of random size, metal, depth and attitude under a grid. The peak signal of
each gate is 20 to 500 times its noise, and half of the scenes have 2% of relative noise too. The count is not
given. A "whole ball" has the full response. The others are dipoles, as in the model that inverts them.
"""

import sys
import time
import warnings

import numpy as np

import emilab as em

#: For each instrument: the grid's shape, its spacing and height in metres, and the range of depths.
GRIDS = {"em61": ((13, 5), (0.2, 0.5), 0.55, (0.1, 0.7)), "gem3": ((5, 5), 0.2, 0.1, (0.12, 0.45))}
#: The response that each kind of ball is simulated with.
BALLS = {"ball": "dipole", "whole ball": "full"}
#: The radii of the spheres whose decays the three axes have, and their strengths, relative to the first.
SHAPES = {
    "rod": ((1, 0.7, 0.7), (1, 0.3, 0.3)),
    "plate": ((1, 1, 0.7), (1, 1, 0.3)),
    "scrap": ((1, 0.85, 0.7), (1, 0.55, 0.25)),
}


def draw(random, name, shape):
    """A scene of one object."""
    grid, spacing, height, depths = GRIDS[name]
    position = (*random.uniform(-0.2, 0.2, 2), -random.uniform(*depths))
    radius, metal = random.uniform(0.02, 0.08), (em.STEEL, em.ALUMINIUM)[random.integers(2)]
    array = em.SensorArray.preset(name)
    if shape in BALLS:
        target = em.Sphere(radius, metal, position)
    else:
        radii, strengths = SHAPES[shape]
        strengths = np.array(strengths) ** random.uniform(0.5, 1.5)
        laws = [SphereLaw(radius * r, metal, s / r**3) for r, s in zip(radii, strengths, strict=True)]
        # A quarter are upright or flat: those are the most like a ball at another depth.
        axis = random.normal(size=3) if random.random() > 0.25 else np.eye(3)[random.choice([0, 2])]
        target = em.Dipole(laws, position, axis, random.uniform(0, np.pi))
    scene = em.Scene(
        array, target, em.Sites.grid(grid, spacing, (0, 0, height)), response=BALLS.get(shape, "dipole")
    )
    floor = abs(scene.predict()).max(axis=(0, 1)) / np.exp(random.uniform(np.log(20), np.log(500)))
    return scene.replace(noise=em.Noise(floor, relative=random.choice([0, 0.02])))


class SphereLaw(em.DecayLaw, kind="rival_minima_sphere_law"):
    """A sphere's polarizability times a `factor`."""

    def __init__(self, radius: float, metal: em.Material, factor: float):
        self.radius, self.metal, self.factor = radius, metal, factor

    def sample(self, sampling):
        return self.factor * em.Sphere(self.radius, self.metal).principal(sampling)[0]


def outcome(scene, random):
    """The count, the depth's error and σ, the share of polarizabilities within 2.5 σ, and the time."""
    sounding = scene.measure(random)
    start = time.process_time()
    fit = em.invert(sounding)
    seconds = time.process_time() - start
    if not fit.objects:
        return 0, np.inf, np.inf, 0, seconds
    found, true = fit.objects[0], scene.target.principal(scene.array.sampling)
    true = true[np.argsort(-abs(true).sum(axis=1))]
    held = abs((found.principal - true).real) < 2.5 * found.principal_sigma
    error = abs(found.position[2] - scene.target.position[2])
    return len(fit.objects), error, found.position_sigma[2], held.mean(), seconds


def main(scenes=100, seed=0, *shapes):
    warnings.simplefilter("ignore", em.InputWarning)
    print("one object; depth within 2.5 σ; median error, 90% error, median σ; polarizabilities within; time")
    for name in GRIDS:
        for shape in shapes or [*BALLS, *SHAPES]:
            random = np.random.default_rng(int(seed))
            drawn = (draw(random, name, shape) for _ in range(int(scenes)))
            count, error, sigma, held, seconds = np.array([outcome(scene, random) for scene in drawn]).T
            print(
                f"{name} {shape:10}: {np.mean(count == 1):4.0%}; {np.mean(error < 2.5 * sigma):4.0%}; "
                f"{1e3 * np.median(error):5.1f}, {1e3 * np.quantile(error, 0.9):5.1f}, "
                f"{1e3 * np.median(sigma):5.1f} mm; {held.mean():4.0%}; {1e3 * np.median(seconds):.0f} ms",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
