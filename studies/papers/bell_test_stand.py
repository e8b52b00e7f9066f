"""Bell's figure 14 on simulated data: the error in a 37 mm projectile's polarizabilities against distance.

    python -m studies.papers.bell_test_stand

The catalogue's `37mm` lies under the centre of `temtads-2x2` with the full response and the preset's assumed
noise. The report gives no orientation, so each figure is a median over random ones. `multistart` stands for
standard dipole inversion. As in the report, the reference is the mean of both methods at 29 cm.
"""

import numpy as np

import emilab as em

ARRAY = em.SensorArray.preset("temtads-2x2")
GATES = (ARRAY.sampling.values >= 0.09e-3) & (ARRAY.sampling.values <= 2.77e-3)
METHODS = (em.Multistart(), em.Dispersion(published=True), em.Dispersion())
DISTANCES = (0.29, 0.4, 0.5, 0.6, 0.7)
ORIENTATIONS = 10


def series(random):
    """For one orientation, the errors (distances, methods) of the polarizabilities and of the position."""
    axis, curves, offsets = random.standard_normal(3), [], []
    for distance in DISTANCES:
        body = em.catalogue_item("37mm", (0, 0, ARRAY.height - distance), axis)
        sounding = em.Scene(ARRAY, body, response="full").measure(random)
        found = [em.invert(sounding, 1, method).objects[0] for method in METHODS]
        curves.append([np.sort(item.principal[:, GATES], axis=0) for item in found])
        offsets.append([np.linalg.norm(item.position - body.position) for item in found])
    reference = np.mean(curves[0][:2], axis=0)
    return abs(np.array(curves) / reference - 1).mean(axis=(2, 3)), offsets


def main():
    random = np.random.default_rng(0)
    errors, offsets = 100 * np.median([series(random) for _ in range(ORIENTATIONS)], axis=0)
    print("Median error of the polarizabilities (%) / of the position (cm)")
    print("distance (m)", *(f"{method.label:>24}" for method in METHODS))
    for distance, *row in zip(DISTANCES, errors, offsets, strict=True):
        print(
            f"{distance:12}", *(f"{error:17.1f} / {offset:4.1f}" for error, offset in zip(*row, strict=True))
        )


if __name__ == "__main__":
    main()
