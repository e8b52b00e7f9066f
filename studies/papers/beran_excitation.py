"""Beran's figures 2 to 4 on simulated data: which sensors see an object's transverse polarizabilities.

    python -m studies.papers.beran_excitation

Figures 2 and 3 split the data of a sphere 0.3 m deep into the parts of its x, y and z polarizabilities, and
are drawn into out/beran. Figure 4 is the asymmetry of a 37 mm projectile 0.1 m deep. Its orientations, the
EM61's grid and the noise, which is each preset's floor and 2%, are assumed.
"""

from pathlib import Path

import numpy as np
from scipy.stats import ttest_rel

import emilab as em
from emilab.render.style import panels, png, styled

ARRAYS = {name: em.SensorArray.preset(name) for name in ("em61", "metalmapper", "temtads")}
PARTS = ("x", "y", "z")
SIDE, SPACING = 41, 0.05
ORIENTATIONS = 20
#: An array, and the assumed standard deviation of its sites' recorded x, y and z in metres.
CASES = (("em61", 0), ("em61", 0.02), ("metalmapper", 0), ("temtads", 0))


def parts(array, sites=None):
    """The first gate's data (3, sites, channels) of a sphere's three polarizabilities, over the peak."""
    laws = [em.Poles([1e3], [amplitude]) for amplitude in (1, 0, 0)]
    bodies = [em.Dipole(laws, (0, 0, -0.3), axis) for axis in np.eye(3)]
    data = np.array([em.Scene(array, body, sites).predict()[..., 0] for body in bodies])
    return data / abs(data.sum(axis=0)).max()


def em61_grid(side, spacing):
    return em.Sites.grid((side, side), spacing, (0, 0, ARRAYS["em61"].height))


def transverse_share(data):
    """The share of the x and y parts in the energy of `data` (3, ...)."""
    return np.square(data[:2]).sum() / np.square(data).sum()


def draw(sites, single, multiple):
    figure, axes = panels(2, 3)
    # Each transmitter's block of 5 x 5 receivers lies where that transmitter does.
    centres = np.array([coil.center[:2] for coil in ARRAYS["temtads"].transmitters])
    places = (centres[:, None] + centres / 5.5).reshape(-1, 2)
    for name, first, second, above, below in zip(
        PARTS, single, multiple, *np.reshape(axes, (2, 3)), strict=True
    ):
        for panel, points, data, title in (
            (above, sites.positions[:, :2], first, "em61"),
            (below, places, second, "temtads"),
        ):
            peak = abs(data).max()
            dots = panel.scatter(
                *points.T, c=data.ravel(), s=24, marker="s", cmap="RdBu_r", vmin=-peak, vmax=peak
            )
            panel.set(title=f"{title}, {name} part", xlabel="x (m)", ylabel="y (m)", aspect="equal")
            figure.colorbar(dots, ax=panel, label="share of the peak")
    return figure


def asymmetries(random):
    """Equation 7 (cases, 2) for one orientation of a point dipole: over all gates, and over the EM61's."""
    body, found = em.catalogue_item("37mm", (0, 0, -0.1), random.standard_normal(3)), []
    first, *_, last = ARRAYS["em61"].sampling.values
    for name, error in CASES:
        scene = em.Scene(ARRAYS[name], body, em61_grid(7, 0.25) if name == "em61" else None, response="full")
        true = scene.sites.replace(positions=random.normal(scene.sites.positions, error))
        sounding = scene.replace(sites=true, noise=em.Noise(relative=0.02)).measure(random)
        principal = em.invert(sounding.replace(sites=scene.sites), 1, "multistart").objects[0].principal
        times = scene.array.sampling.values
        found.append(
            [em.asymmetry(principal), em.asymmetry(principal[:, (times >= first) & (times <= last)])]
        )
    return found


def main(folder=Path("out/beran")):
    sites = em61_grid(SIDE, SPACING)
    single, multiple = parts(ARRAYS["em61"], sites), parts(ARRAYS["temtads"]).reshape(3, 25, 25)
    print("figure 2, em61: each part's peak, and its distance from the object")
    for name, data in zip(PARTS, single[..., 0], strict=True):
        print(f"  {name} {data.max():6.1%} {np.hypot(*sites.positions[data.argmax(), :2]):.2f} m")
    print(f"  transverse share of the energy {transverse_share(single):.1%}")
    print("figure 3, temtads: transverse share of the energy")
    offsets = np.array([np.hypot(*coil.center[:2]) for coil in ARRAYS["temtads"].transmitters]).round(2)
    for offset in np.unique(offsets)[:4]:
        print(f"  transmitters {offset:.2f} m aside {transverse_share(multiple[:, offsets == offset]):6.1%}")
    print(f"  all {transverse_share(multiple):.1%}")
    folder.mkdir(parents=True, exist_ok=True)
    with styled():
        (folder / "figures-2-3.png").write_bytes(png(draw(sites, single, multiple)))

    random = np.random.default_rng(0)
    found = np.array([asymmetries(random) for _ in range(ORIENTATIONS)]).swapaxes(0, 1)
    print("figure 4: median asymmetry over all gates and over the EM61's, and p against each em61")
    for (name, error), own in zip(CASES, found, strict=True):
        tests = [f"{ttest_rel(own[:, 0], em61[:, 0]).pvalue:.1g}" for em61 in found[:2] if name != "em61"]
        print(f"  {name:12} sites off by {error:4} m", np.median(own, axis=0).round(3), *tests)


if __name__ == "__main__":
    main()
