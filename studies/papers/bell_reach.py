"""Whether the search or the objective makes `dispersion` miss a dipole that has next to no noise.

    python -m studies.papers.bell_reach [SCENES] [SEED]

Each array has three transmitters and seven cubes. All but `metalmapper` are made up for this test.
The last rows have the noise of random_scenes.py, in which least squares is good to 7 mm.
"""

import sys

import numpy as np

import emilab as em
from studies.validation.random_scenes import random_dipole, random_scene

TOLERANCE = 0.03
CAUSES = ("simplex missed", "false zero", "objective itself")


def cubes(places):
    return [coil for x, y in places for coil in em.coil_cube(0.1, (x, y, 0))]


def circle(radius, count):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def arrays():
    preset, ring = em.SensorArray.preset("metalmapper"), cubes([(0, 0), *circle(0.4, 6)])
    level = [em.RectangularCoil(0.5, (x, y, 0)) for x, y in circle(0.3, 3)]
    row = [em.RectangularCoil((0.4, 1), (x, 0, 0)) for x in (-0.4, 0, 0.4)]
    return {
        "metalmapper": preset,
        "on the ground": preset.replace(height=0),
        "ring of cubes": preset.replace(receivers=ring, height=0),
        "level loops": preset.replace(transmitters=level, receivers=ring, height=0.1),
        "one row": preset.replace(
            transmitters=row, receivers=cubes((x, 0) for x in np.linspace(-0.6, 0.6, 7)), height=0.1
        ),
    }


def quiet_scene(random, array):
    """Any dipole, up to 0.5 m off centre in x and y, and 0.25 to 0.7 m below the coils."""
    position = random.uniform((-0.5, -0.5, array.height - 0.7), (0.5, 0.5, array.height - 0.25))
    scene = em.Scene(array, random_dipole(random, position))
    return scene.replace(noise=em.Noise(1e-9 * abs(scene.predict()).max()))


def outcome(scene, method):
    """The position error, the note that the object is out of reach or else "", and the dispersion."""
    fit = em.invert(scene.measure(0), 1, method)
    error = np.linalg.norm(fit.positions - scene.target.positions)
    return error, "".join(note for note in fit.notes if "method's reach" in note), fit.details["dispersion"]


def report(name, scenes, method):
    errors, notes, dispersions = map(
        np.array, zip(*(outcome(scene, method) for scene in scenes), strict=True)
    )
    hit = errors < TOLERANCE
    causes = {cause: sum(cause in note for note in notes[~hit]) for cause in CAUSES}
    print(
        f"{name}, {method.label}: {hit.sum()} of {len(hit)} within 3 cm, with a dispersion up to "
        f"{dispersions[hit].max(initial=0):.1g}; {np.count_nonzero(notes[hit])} of these are noted",
        flush=True,
    )
    if not hit.all():
        print(
            f"    misses: dispersion {dispersions[~hit].min():.1g} to {dispersions[~hit].max():.1g}; "
            f"{np.count_nonzero(notes[~hit])} are noted, {causes}"
        )


def main(count=40, seed=72):
    for name, array in arrays().items():
        random = np.random.default_rng(seed)
        scenes = [quiet_scene(random, array) for _ in range(count)]
        for published in (False, True):
            report(name, scenes, em.Dispersion(published=published))
    for name, reach in (("metalmapper", 0.4), ("temtads-2x2", 0.3)):
        array, random = em.SensorArray.preset(name), np.random.default_rng(seed)
        report(
            f"{name} with noise",
            [random_scene(random, array, 1, reach) for _ in range(count)],
            em.Dispersion(),
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
