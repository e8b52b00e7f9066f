"""Song's three field anomalies, simulated at the positions that the paper's two-object inversions gave.

    python -m studies.papers.song_field_cases

The catalogue's `60mm` stands for the mortar. The paper gives neither orientations nor the clutter's sizes, so
these are assumed: random axes, the steel disc `S9` for the clutter under `temtads`, and the aluminium
spheroid `A2` for the tail booms. The data have the full response, and the preset's noise floor and 2%.
"""

import warnings

import numpy as np

import emilab as em
from studies.papers.song_offsets import position_errors

#: The array, the mortar's position, the clutter and its position, and the paper's one-object position.
CASES = {
    489: ("temtads", (0.12, 0.19, -0.32), "S9", (0.81, -0.81, -0.06), (0.06, -0.12, -0.5)),
    1285: ("temtads", (0.07, 0.01, -0.44), "S9", (-0.02, -0.02, -0.04), (-0.02, 0.02, -0.05)),
    1177: ("metalmapper", (-0.16, 0.63, -0.32), "A2", (-0.17, 0.21, -0.09), (-0.16, 0.25, -0.19)),
}
METHOD = em.Multistart(starts=10, published=True)
ORIENTATIONS = 10


def trial(random, array, library, mortar, clutter, place):
    """The one object's position, both misfits, errors in cm, and whether each fit is dug as a 60 mm."""
    items = [
        em.catalogue_item(name, position, random.standard_normal(3))
        for name, position in (("60mm", mortar), (clutter, place))
    ]
    scene = em.Scene(array, items, noise=em.Noise(relative=0.02), response="full")
    sounding = scene.measure(random)
    one, two = (em.invert(sounding, objects, METHOD) for objects in (1, 2))
    digs = em.classify([one, two], library, "size_shape")
    named = [dig and match == "60mm" for dig, match in zip(digs.dig, digs.matches, strict=True)]
    return *one.positions[0], one.misfit, two.misfit, *position_errors(scene, two), *named


def main():
    # At the paper's 4 cm, the rim of a tilted disc breaks the surface.
    warnings.filterwarnings("ignore", "target 1 sticks out", em.InputWarning)
    print(f"Medians of {ORIENTATIONS} orientations")
    for anomaly, (name, *objects, published) in CASES.items():
        array, random = em.SensorArray.preset(name), np.random.default_rng(anomaly)
        library = em.Library.from_targets(array.sampling)
        results = np.array([trial(random, array, library, *objects) for _ in range(ORIENTATIONS)])
        x, y, z, one, two, mortar, clutter = np.median(results[:, :7], axis=0)
        named = results[:, 7:].sum(axis=0)
        print(
            f"{anomaly}, {name}\n"
            f"  one object at ({x:.2f}, {y:.2f}, {z:.2f}) m; Song's is at {published}\n"
            f"  χ² per datum {one:.2f} with one object, {two:.2f} with two\n"
            f"  errors with two: mortar {mortar:.1f} cm, clutter {clutter:.1f} cm\n"
            f"  dug as a 60 mm: {named[0]:.0f} with one object, {named[1]:.0f} with two",
            flush=True,
        )


if __name__ == "__main__":
    main()
