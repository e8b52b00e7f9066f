"""The sweeps and blind cases of Barrowes and Shubitidze (Tables 5 to 7, 9 and 10) on simulated data.

    python -m studies.papers.barrowes_sweeps [dipole] [full]

Catalogue items stand in for the mortar, nose cone and baseplate. The noise is the preset's floor and 2%.
"""

import sys

import numpy as np

import emilab as em
from studies.papers.song_offsets import ARRAY, item, position_errors, stand

METHODS = ("gauss_newton", "default")
X, UP = (1, 0, 0), (0, 0, 1)
#: Table 10: the files of Table 9 that each blind case adds up.
BLIND = (
    (18, 2),
    (13, 2, 7),
    (4, 7, 13, 14),
    (9, 21),
    (16, 3),
    (19, 10, 6, 5),
    (8, 21, 17),
    (15, 11, 9),
    (5, 8, 10, 15, 20),
)
#: Quadrants 1 to 4, then 0. The report gives no coordinates; these are near its inverted positions.
QUADRANTS = 0.27 * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (0, 0)])
#: The sphere, the flat ring, the upright ring and the rebar: name, axis, and centre above the lowest point.
POSES = (("sphere", UP, 0.05), ("ring", UP, 0.003), ("ring", X, 0.108), ("rebar", X, 0.008))


def calibration_item(file):
    """The object of one file in Table 9, which lists the third quadrant's rings in the other order."""
    quadrant, pose = divmod({11: 12, 12: 11}.get(file, file) - 2, 4)
    (name, axis, half), (x, y) = POSES[pose], QUADRANTS[quadrant]
    return item(name, x, 0.35 - half, axis, y)


def sweeps(response):
    mortar, plate = item("105mm", 0, 0.6, X), item("SO2", 0.5, 0.49, UP)
    for title, fixed, moving, depth in (
        ("mortar and nose cone", [mortar], "37mm", 0.3),
        ("mortar and baseplate", [mortar], "SO2", 0.49),
        ("mortar, baseplate and nose cone", [mortar, plate], "37mm", 0.3),
    ):
        print(f"\n{title}, {response} response: each object's error (cm) by", " | ".join(METHODS))
        for step in range(11):
            scene = stand(ARRAY, [*fixed, item(moving, step / 10, depth, UP)], response)
            sounding = scene.measure(step)
            errors = [position_errors(scene, em.invert(sounding, len(fixed) + 1, name)) for name in METHODS]
            print(
                f"{step / 10:4.1f}",
                " |".join("".join(f"{e:6.1f}" for e in own) for own in errors),
                flush=True,
            )


def blind_cases(response):
    print(f"\nblind cases, {response} response: worst error (cm) with the count given, and the count found")
    print("case objects", *(f"{name:>14}" for name in METHODS))
    for case, files in enumerate(BLIND, 1):
        scene = stand(em.SensorArray.preset("metalmapper"), list(map(calibration_item, files)), response)
        sounding = scene.measure(case)
        cells = [
            f"{position_errors(scene, em.invert(sounding, len(files), name)).max():10.1f}"
            f"{len(em.invert(sounding, None, name).objects):4}"
            for name in METHODS
        ]
        print(f"{case:4}{len(files):8}", *cells, flush=True)


if __name__ == "__main__":
    for response in sys.argv[1:] or ("dipole", "full"):
        sweeps(response)
        blind_cases(response)
