"""What real bodies do to an inversion: python -m studies.validation.dipole_limits [SCENES] [SEED].

The data are the full response of the catalogue's munitions, fitted as one dipole and by the default method.
Writes out/dipole-error.png.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import emilab as em
from emilab.targets.catalogue import MUNITIONS, catalogue_item

ARRAYS = ("temtads", "metalmapper", "temtads-2x2")
#: For each curve: its line, the count that is given, and the method.
FITS = {"one dipole": ("--", 1, em.Default(extended=False)), "default": ("-", None, em.Default())}


def at_snr(scene, snr):
    """The scene with noise that its loudest datum exceeds `snr` times."""
    array = scene.array
    peak = abs(scene.predict() / em.Noise().floor_for(array, scene.sites)).max()
    return scene.replace(noise=em.Noise(array.noise_floor * peak / snr, exponent=array.noise_exponent))


def munition_scene(random, array):
    """One munition at 3 to 10 diameters' depth in any orientation, with a peak SNR of 300 to 10,000."""
    body = catalogue_item(MUNITIONS[random.integers(len(MUNITIONS))])
    depth = 2 * body.outlines[0][:, 0].max() * random.uniform(3, 10)
    body = body.replace(position=(*random.uniform(-0.25, 0.25, 2), -depth), axis=random.standard_normal(3))
    return at_snr(em.Scene(array, body, response="full"), 10 ** random.uniform(2.5, 4))


def with_neighbour(random, scene):
    """The scene with a small shallow object added, whose signal is 2 to 30% of the munition's."""
    body = scene.target
    while True:
        place = random.uniform((-0.45, -0.45, -0.25), (0.45, 0.45, -0.03))
        if np.linalg.norm(place - body.position) > 0.2 + np.ptp(body.outlines[0][:, 1]) / 2:
            break

    def dipole(size):
        return em.Dipole(
            [em.Poles([300, 2000, 9000], [size * share] * 3) for share in (1, 0.6, 0.3)], place, axis
        )

    axis = random.standard_normal(3)
    size = np.linalg.norm(scene.predict()) / np.linalg.norm(em.Scene(scene.array, dipole(1)).predict())
    return scene.replace(target=[body, dipole(size * 10 ** random.uniform(-1.7, -0.5))])


def counts(scenes, seed):
    print("array        one object reported   two, with a weak neighbour")
    for name in ARRAYS:
        random, alone, paired = np.random.default_rng(seed), [], []
        for _ in range(scenes):
            scene = munition_scene(random, em.SensorArray.preset(name))
            alone.append(len(em.invert(scene.measure(random)).objects) == 1)
            paired.append(len(em.invert(with_neighbour(random, scene).measure(random)).objects) == 2)
        print(f"{name:12} {np.mean(alone):19.0%} {np.mean(paired):28.0%}", flush=True)


def errors():
    array, figure = em.SensorArray.preset("temtads"), Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    distances = np.geomspace(0.55, 2, 9)
    for color, (pose, axis) in enumerate({"upright": (0, 0, 1), "flat": (1, 0, 0)}.items()):
        for label, (style, objects, method) in FITS.items():
            shifts, changes = [], []
            for distance in distances:
                body = catalogue_item("105mm", (0.05, 0.03, array.height - distance), axis)
                fit = em.invert(
                    at_snr(em.Scene(array, body, response="full"), 3000).measure(), objects, method
                )
                true = body.principal(array.sampling)[0].sum()
                shifts.append(100 * (body.position[2] - fit.positions[0, 2]))
                changes.append(100 * (fit.objects[0].principal[0].sum() / true - 1))
            print(
                f"{pose}, {label}: at {distances[::4].round(2)} m, depth error {np.round(shifts[::4], 1)} cm,"
            )
            print(f"    axial polarizability error {np.round(changes[::4], 1)}%")
            left.plot(distances, shifts, style, color=f"C{color}", label=f"{pose}, {label}")
            right.plot(distances, changes, style, color=f"C{color}")
    left.set(xlabel="Distance below the array (m)", ylabel="Depth error (cm)")
    right.set(xlabel="Distance below the array (m)", ylabel="Axial polarizability error (%)")
    left.legend(frameon=False)
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/dipole-error.png", dpi=90)


def main(scenes=200, seed=0):
    warnings.simplefilter("ignore", em.InputWarning)
    errors()
    counts(scenes, seed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
