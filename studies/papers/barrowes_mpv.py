"""The MPV cases of Barrowes and Shubitidze (Tables 3, 4, 11 and 12): python -m studies.papers.barrowes_mpv.

The data are simulated with the full response, and the preset's noise floor and 2%. The munitions are the
catalogue's generic ones, and a 70 mm steel sphere stands in for the BLU26. Assumed: depths are from the lower
transmitter, angles are from the vertical, spheres are 10 cm across, Table 3 has the grid of Table 4, and
Table 11's grid has the same spacing.
"""

import numpy as np

import emilab as em
from studies.papers.song_offsets import HEIGHT, position_errors

ARRAY = em.SensorArray.preset("mpv")
METHODS = (em.GaussNewton(published=True), em.GaussNewton(), em.Default())
SPHERES = {
    "aluminium sphere": (0.05, em.ALUMINIUM),
    "brass sphere": (0.05, em.BRASS),
    "steel sphere": (0.05, em.STEEL),
    "BLU26": (0.035, em.STEEL),
}
#: A case lists objects: name, true place (cm), polar angle and azimuth (degrees), and the report's place.
TABLE_3 = (
    [("aluminium sphere", (0, 22, 26), (0, 0), (0, 22, 29))],
    [("brass sphere", (0, 22, 26), (0, 0), (0, 22, 28))],
    [("steel sphere", (0, 22, 26), (0, 0), (0, 22, 28))],
    [("81mm", (-23, 22, 52), (-18, 0), (-14, 22, 50))],
    [("105mm", (-20, 22, 63), (-19, 180), (-12, 23, 50))],
    [("BLU26", (0, 22, 38), (0, 0), (0, 22, 34))],
    [("57mm", (5, 22, 55), (307, 180), (4, 22, 51))],
    [("60mm", (0, 22, 51), (270, 0), (0, 22, 48))],
)
#: The report gives no directions for its pairs, so they lie side by side along y.
_FLAT = (90, 90)
TABLE_4 = (
    [("40mm", (0, 0, 40), _FLAT, (2, -1, 40)), ("40mm", (25, 0, 40), _FLAT, (23, 0, 38))],
    [("40mm", (0, 0, 40), _FLAT, (1, -1, 39)), ("40mm", (40, 0, 40), _FLAT, (40, -2, 39))],
    [("81mm", (0, 0, 40), _FLAT, (0, 0, 42)), ("40mm", (25, 0, 40), _FLAT, (18, 0, 40))],
    [("81mm", (0, 0, 65), _FLAT, (0, 0, 43)), ("40mm", (25, 0, 40), _FLAT, (22, 0, 38))],
)
#: The report's places here are those of Table 12, by its surface-source model.
TABLE_11 = (
    [("81mm", (-23.26, 22.5, 56.16), (-18.3, 0), (-21.2, 23.6, 56.56))],
    [("105mm", (-20.26, 22.5, 69.14), (-18.6, 180), (-6.0, 23.7, 67.57))],
    [("BLU26", (0, 22.5, 43.21), (0, 0), (0.25, 21.8, 47.55))],
    [("57mm", (5.22, 22.5, 51.45), (306.6, 180), (0.75, 21.6, 58.19))],
    [("60mm", (0, 22.5, 54.5), (0, 0), (0.67, 19.3, 54.02))],
)


def body(name, place, angles):
    position = np.multiply(place, (0.01, 0.01, -0.01)) + np.array([0, 0, HEIGHT])
    if name in SPHERES:
        return em.Sphere(*SPHERES[name], position)
    polar, azimuth = np.radians(angles)
    axis = (np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar))
    return em.catalogue_item(name, position, axis)


def blind_test_sites():
    """A 4 x 4 grid and one more shot, at two heights 10 cm apart."""
    centre = (0, 0.225, HEIGHT)
    lower = np.vstack([em.Sites.grid((4, 4), 0.2, centre).positions, centre])
    return em.Sites(np.vstack([lower, lower + np.array([0, 0, 0.1])]))


def table(title, cases, sites):
    print(f"\n{title}: each object's error (cm)")
    print("| objects | report |", " | ".join(method.label for method in METHODS), "|")
    for seed, case in enumerate(cases):
        bodies = [body(*row[:3]) for row in case]
        scene = em.Scene(ARRAY, bodies, sites, em.Noise(relative=0.02), response="full")
        sounding = scene.measure(seed)
        errors = [[np.linalg.norm(np.subtract(row[1], row[3])) for row in case]]
        errors += [position_errors(scene, em.invert(sounding, len(case), method)) for method in METHODS]
        cells = [" / ".join(f"{error:.1f}" for error in own) for own in errors]
        print("|", " and ".join(row[0] for row in case), "|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    table("Table 3", TABLE_3, em.Sites.grid((5, 5), 0.2, (0, 0.22, HEIGHT)))
    table("Table 4", TABLE_4, em.Sites.grid((5, 5), 0.2, (0, 0, HEIGHT)))
    table("Table 11", TABLE_11, blind_test_sites())
