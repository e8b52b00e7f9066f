"""The count in Barrowes and Shubitidze's nine blind cases (Tables 9 and 10, Figures 22 and 24).

    python -m studies.papers.barrowes_counts [dipole] [full]

The cases are those of `barrowes_sweeps`. A cell is the worst error in centimetres, if the count is right, and
in brackets the count found.
"""

import sys

import emilab as em
from studies.papers.barrowes_sweeps import BLIND, calibration_item
from studies.papers.song_offsets import position_errors, stand

#: A method, and whether it is given the count.
COLUMNS = (
    (em.Onvms(), False),
    (em.Onvms(published=True), True),
    (em.GaussNewton(published=True), False),
)


def blind_scene(files, response="dipole"):
    return stand(em.SensorArray.preset("metalmapper"), list(map(calibration_item, files)), response)


def main(response):
    labels = [method.label + ", count given" * is_given for method, is_given in COLUMNS]
    print(f"\n{response} response\n| case | objects | count_objects |", " | ".join(labels), "|")
    for case, files in enumerate(BLIND, 1):
        scene = blind_scene(files, response)
        sounding = scene.measure(case)
        cells = [case, len(files), em.count_objects(sounding)]
        for method, is_given in COLUMNS:
            fit = em.invert(sounding, len(files) if is_given else None, method)
            error = f"{position_errors(scene, fit).max():.1f} " * (len(fit.objects) == len(files))
            cells.append(error.strip() if is_given else f"{error}({len(fit.objects)})")
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    for response in sys.argv[1:] or ("dipole", "full"):
        main(response)
