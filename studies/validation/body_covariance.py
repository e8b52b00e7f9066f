"""The covariance of bodies against real fits: python -m studies.validation.body_covariance [TRIALS] [SEED].

Each case is one catalogue body with the full response and 1% noise. It is measured `TRIALS` times and
inverted blind, and the fits are compared with `covariance(extended=True)`.
"""

import sys
import time

import numpy as np

import emilab as em

#: What a moving instrument adds to a scene.
GRID = {"sites": em.Sites.grid((3, 3), 0.35, (0, 0, 0.1))}
EXTRAS = {"mpv": GRID, "mpv 3 mm": GRID | {"positioning": em.PositioningError(0.003)}}
#: The array, with any error of its poses; the body; and its depth in metres.
CASES = (
    ("temtads", "105mm", 0.31),
    ("temtads", "large_pipe", 0.25),
    ("temtads", "155mm", 0.6),
    ("metalmapper", "81mm", 0.2),
    ("metalmapper", "medium_pipe", 0.2),
    ("temtads-2x2", "60mm", 0.15),
    ("temtads-2x2", "105mm", 0.35),
    ("temtads-2x2", "37mm", 0.3),
    ("mpv", "81mm", 0.25),
    ("metalmapper", "81mm", 1.0),
    ("metalmapper", "SP4", 0.15),
    ("mpv 3 mm", "81mm", 0.25),
)


def ratios(scene, fits):
    """For the position and the axial polarizability: the fits' median sigma, their scatter and the dipole's
    prediction, each over the prediction for an extended body. Polarizabilities take the median gate."""
    found = [fit.objects[0] for fit in fits]
    body, dipole = em.covariance(scene, extended=True), em.covariance(scene)
    position = (
        np.median([np.linalg.norm(item.position_sigma) for item in found]),
        np.linalg.norm(np.std([item.position for item in found], axis=0, ddof=1)),
        np.linalg.norm(dipole.position_sigma),
    )
    axial = (
        np.median([item.principal_sigma[0] for item in found], axis=0),
        np.std([item.principal[0] for item in found], axis=0, ddof=1),
        dipole.principal_sigma[0, 0],
    )
    return (
        np.array(position) / np.linalg.norm(body.position_sigma),
        np.median(axial / body.principal_sigma[0, 0], axis=1),
    )


def main(trials=20, seed=0):
    random = np.random.default_rng(seed)
    print(f"{'':30} extended | position: stated scatter dipole | axial: stated scatter dipole |  ms")
    for array, name, depth in CASES:
        body = em.catalogue_item(
            name, (*random.uniform(-0.15, 0.15, 2), -depth), (*random.normal(size=2), 0.5)
        )
        scene = em.Scene(
            array.split()[0], body, noise=em.Noise(relative=0.01), response="full", **EXTRAS.get(array, {})
        )
        fits = [em.invert(scene.measure(random)) for _ in range(trials)]
        single = [fit for fit in fits if len(fit.objects) == 1]
        extended = sum(any("extent" in note for note in fit.notes) for fit in single)
        position, axial = (" ".join(f"{x:6.2f}" for x in part) for part in ratios(scene, single))
        start = time.process_time()
        em.covariance(scene, extended=True)
        ms = 1e3 * (time.process_time() - start)
        print(
            f"{array:12} {name:12} {depth:4} {extended:8} | {position:>31} | {axial:>28} | {ms:3.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
