"""Barrowes and Shubitidze's six objects under TEMTADS: python -m studies.papers.barrowes_six_objects [SEED].

The items, their directions and their depths to base follow Table 8 of SERDP MR-1664. The horizontal
positions, the depths' origin at the coils and the noise are assumed, and the munitions are generic.
"""

import sys
import time

import numpy as np
from scipy.optimize import linear_sum_assignment

import emilab as em

HEIGHT = 0.15
#: Name, x, y, depth of the base below the coils, and axis.
ITEMS = (
    ("105mm", 0.0, 0.0, 0.63, (1, 0, 0)),
    ("60mm", 0.1, 0.3, 0.38, (1, 0, 0)),
    ("AS1", -0.4, 0.3, 0.275, (0, 0, 1)),
    ("SP4", 0.45, -0.1, 0.275, (1, 0, 0)),
    ("AP4", -0.35, -0.3, 0.275, (0, 1, 0)),
    ("SP3", 0.1, -0.4, 0.275, (1, 0, 0)),
)


def six_objects(response):
    bodies = []
    for name, x, y, base, axis in ITEMS:
        radius = em.catalogue_item(name).outlines[0][:, 0].max()
        bodies.append(em.catalogue_item(name, (x, y, HEIGHT - base + radius), axis))
    array = em.SensorArray.preset("temtads")
    return em.Scene(array, bodies, [(0, 0, HEIGHT)], em.Noise(relative=0.02), response=response)


def errors(scene, fit):
    """Each true object's distance in centimetres from the fitted one that is paired with it."""
    gaps = np.linalg.norm(scene.target.positions[:, None] - fit.positions, axis=2)
    paired = np.full(len(gaps), np.nan)
    rows, columns = linear_sum_assignment(gaps)
    paired[rows] = 100 * gaps[rows, columns]
    return paired


def main(seed=0):
    print(
        "| response | method | count | found | "
        + " | ".join(item[0] for item in ITEMS)
        + " | misfit | CPU s |"
    )
    for response in ("dipole", "full"):
        scene = six_objects(response)
        sounding = scene.measure(seed)
        for method, objects in (
            ("onvms", 6),
            ("onvms", None),
            ("music", 6),
            ("default", 6),
            ("default", None),
        ):
            start = time.process_time()
            fit = em.invert(sounding, objects, method, seed)
            cells = [response, method, "given" if objects else "free", len(fit.objects)]
            cells += [f"{error:.1f}" for error in errors(scene, fit)]
            print(
                "|",
                *(
                    f"{cell} |"
                    for cell in [*cells, f"{fit.misfit:.2f}", f"{time.process_time() - start:.1f}"]
                ),
                flush=True,
            )
        rank = em.joint_eigenvalues(sounding).rank
        print(f"{response}: {rank} eigenvalues above the noise, {em.count_objects(sounding)} objects")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
