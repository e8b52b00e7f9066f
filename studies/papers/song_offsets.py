"""Song's test stand on simulated data: a mortar under `temtads`, and clutter 0 to 1.5 m to its side.

    python -m studies.papers.song_offsets [dipole] [full]

Catalogue items stand in for the paper's objects. The noise is the preset's floor and 2%.
"""

import sys

import numpy as np

import emilab as em
from emilab.inversion.matching import match_positions

ARRAY = em.SensorArray.preset("temtads")
#: The papers give depths below the array. This height puts every object under the ground.
HEIGHT = 0.1
#: The stand-in, its depth below the array and its axis.
CLUTTER = {"half shell": ("SO2", 0.44, (0, 0, 1)), "nose piece": ("37mm", 0.27, (0, 0, 1))}


def item(name, x, depth, axis, y=0.0):
    return em.catalogue_item(name, position=(x, y, HEIGHT - depth), axis=axis)


def stand(array, items, response):
    return em.Scene(array, items, [(0, 0, HEIGHT)], em.Noise(relative=0.02), response=response)


def position_errors(scene, fit):
    """Each object's distance in cm from its match, or infinity if it has none."""
    errors = np.full(len(scene.target.members), np.inf)
    for true, _, distance in match_positions(scene.target.positions, fit.positions):
        errors[true] = 100 * distance
    return errors


def mortar_error(scene, fit):
    """The median error of the first object's principal values over the first 80 gates (to 3.5 ms)."""
    fitted = fit.objects[match_positions(scene.target.positions, fit.positions)[0][1]].principal
    true = scene.target.members[0].principal(scene.array.sampling)
    return np.median(abs(np.sort(fitted, axis=0) / np.sort(true, axis=0) - 1)[:, :80])


def main(responses):
    for response in responses:
        for name, (stand_in, depth, axis) in CLUTTER.items():
            print(f"\nmortar and {name}, {response} response: errors of mortar and clutter (cm), of L (%)")
            print(f"{'offset':>6} {'multistart':>20} {'default':>20}")
            for step in range(16):
                items = [item("105mm", 0, 0.61, (1, 0, 0)), item(stand_in, -step / 10, depth, axis)]
                scene = stand(ARRAY, items, response)
                sounding = scene.measure(step)
                cells = [cell(scene, em.invert(sounding, 2, method)) for method in ("multistart", "default")]
                print(f"{step / 10:6.1f}", *cells, flush=True)
                if not step:
                    stacked = scene, sounding
            scene, sounding = stacked
            print("the stacked pair, with the relative misfit of equation 21")
            for label, objects, method in (
                ("one object", 1, em.Multistart()),
                ("two objects", 2, em.Multistart()),
                ("semi-definite", 2, em.Multistart(constraint="semidefinite")),
                ("true positions", 2, em.Multistart(positions=scene.target.positions)),
            ):
                fit = em.invert(sounding, objects, method)
                errors = cell(scene, fit) if objects == 2 else ""
                print(f"{label:>15} {fit.details['relative_misfit']:6.2%} {errors}")


def cell(scene, fit):
    mortar, clutter = position_errors(scene, fit)
    return f"{mortar:7.1f}{clutter:7.1f}{100 * mortar_error(scene, fit):6.1f}"


if __name__ == "__main__":
    main(sys.argv[1:] or ("dipole", "full"))
