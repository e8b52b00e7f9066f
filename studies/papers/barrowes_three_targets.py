"""The ONVMS study of Barrowes and Shubitidze (section 4.3.e, Figures 12 to 18) on simulated data.

    python -m studies.papers.barrowes_three_targets

The data have the full response, and the preset's noise floor and 2%. `105mm` stands in for the mortar, and
`SO2` for the half shell and the base plate. The plate is 30 cm deep, as in Figure 15; the text says 27.
"""

import numpy as np

import emilab as em
from emilab.inversion.matching import match_positions
from studies.papers.song_offsets import ARRAY, item, position_errors, stand

X, UP = (1, 0, 0), (0, 0, 1)
#: Figure 15: the base plate's true x, and its inverted x and depth, in centimetres.
PLATES = ((0, -5, 27), (-10, -12, 34), (-20, -22, 35), (-30, -35, 37), (-40, -42, 37), (-50, -54, 36))
#: No restart can bring point sources down to the noise of whole bodies, and each costs a whole evolution.
PUBLISHED = em.Onvms(published=True, restarts=1)
#: The gates up to 3.5 ms.
EARLY = slice(80)


def ranks(sounding):
    """The eigenvalues above the noise, and those of them above 1% of the largest."""
    return " and ".join(str(em.joint_eigenvalues(sounding, threshold=share).rank) for share in (0, 0.01))


def total_errors(scene, fit):
    """Each object's median error of the total ONVMS against its polarizabilities, in percent."""
    errors = np.full(len(scene.target.members), np.inf)
    for true, found, _ in match_positions(scene.target.positions, fit.positions):
        truth = np.sort(scene.target.members[true].principal(ARRAY.sampling), axis=0)
        total = np.sort(fit.details["total_onvms"][found], axis=0)
        errors[true] = 100 * np.median(abs(total / truth - 1)[:, EARLY])
    return errors


def cell(values, digits=1):
    return " / ".join(f"{value:.{digits}f}" for value in values)


def moving_plate():
    print("errors of mortar / half shell / plate")
    print(
        "| x | eigenvalues | report's plate | as published (cm) | its totals (%) | onvms (cm) | its count |"
    )
    for seed, (x, found_x, found_depth) in enumerate(PLATES):
        items = [item("105mm", 0, 0.61, X), item("SO2", -0.5, 0.47, UP), item("SO2", x / 100, 0.3, X)]
        scene = stand(ARRAY, items, "full")
        sounding = scene.measure(seed)
        published, free = em.invert(sounding, 3, PUBLISHED), em.invert(sounding, method="onvms")
        print(
            f"| {x} | {ranks(sounding)} | {np.hypot(found_x - x, found_depth - 30):.1f} |",
            f"{cell(position_errors(scene, published))} | {cell(total_errors(scene, published), 0)} |",
            f"{cell(position_errors(scene, free))} | {len(free.objects)} |",
            flush=True,
        )


def projectile_under_spheroids():
    """The report keeps the projectile's eigenvalues alone, and fits one source."""
    items = [item("105mm", 0, 0.59, X), *(item("SP3", 0, 0.33, X, y) for y in (0.1, -0.1))]
    scene = stand(ARRAY, items, "full")
    sounding = scene.measure(0)
    shares = [
        abs(own.predict()).max() for own in (scene.replace(target=part) for part in (items[0], items[1:]))
    ]
    print(f"projectile and two spheroids: {ranks(sounding)} eigenvalues;", end=" ")
    print(f"the spheroids' peak is {shares[1] / shares[0]:.1f} times the projectile's")
    for count, method in ((1, PUBLISHED), (3, PUBLISHED), (None, em.Onvms())):
        fit = em.invert(sounding, count, method)
        gap = 100 * np.linalg.norm(fit.positions - items[0].position, axis=1).min()
        print(
            f"{method.label}, objects={count}: {len(fit.objects)} found, the nearest {gap:.1f} cm from the",
            f"projectile; errors {cell(position_errors(scene, fit))} cm,",
            f"{cell(total_errors(scene, fit), 0)} %",
            flush=True,
        )


if __name__ == "__main__":
    print(
        "the mortar alone:", ranks(stand(ARRAY, [item("105mm", 0, 0.6, X)], "full").measure(0)), "eigenvalues"
    )
    moving_plate()
    projectile_under_spheroids()
