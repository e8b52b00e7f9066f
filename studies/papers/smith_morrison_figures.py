"""Figures 1 to 9 of Smith and Morrison (2004), redrawn from their published layouts.

python -m studies.papers.smith_morrison_figures [--out DIR] [--trials N]

As in the paper, depths are below the horizontal loop and polarizabilities are in A m²/(T s).
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm

import emilab as em
from emilab.base.arrays import MU0
from emilab.design.covariance import covariance
from emilab.design.resolution import grid, hemisphere, orientation_map, position_map
from emilab.render.style import BLUE, INK, ORANGE, SERIES, panels, png, styled
from emilab.running.runner import rng_for
from emilab.simulation.response import principals
from emilab.study.statistics import root_mean_square
from studies.papers.published_layouts import TABLES, published

SPHERE, ELONGATE, SHELL = (1, 1, 1), (1000, 1, 1), (2.6e5, 7e3, 7e3)
AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
DECLINATIONS, AZIMUTHS = np.radians(np.arange(0, 91.0)), np.radians(np.arange(0, 361.0, 2))
LABEL = "rms uncertainty ε/√3 (A m²/(T s))"
#: Of the steel spheres whose polarizabilities are the contours, in metres. These are not the paper's.
DIAMETERS = (0.02, 0.04, 0.08, 0.16)
#: Total location errors in metres at which figure 9 is checked by inversion.
CHECKED = (0.002, 0.01, 0.025)


def scene_of(design, values, depth=1.0, axis="z"):
    """An object with these principal `values` at the one gate, `depth` under the middle of the sites."""
    array, sites, *_ = design
    law = em.Poles([1 / array.sampling.values[0]], [1.0])
    laws = [law.replace(amplitudes=[MU0 * value / abs(law.sample(array.sampling)[0])]) for value in values]
    place = sites.positions.mean(axis=0) - (0, 0, depth)
    return em.Scene(array, em.Dipole(laws, place, axis=AXES[axis]), sites)


def section(scene):
    """x, depth and the uncertainty in the vertical plane y = 0."""
    level = scene.sites.positions[0, 2]
    points = grid(np.linspace(-1, 1, 101), 0, level - np.linspace(0.2, 1.6, 71))
    return points[..., 0], level - points[..., 2], position_map(scene, points, "tensor").uncertainty / MU0


def by_orientation(design, depth):
    """The uncertainty (declinations, azimuths) of the elongate object."""
    directions = hemisphere(DECLINATIONS, AZIMUTHS)
    return orientation_map(scene_of(design, ELONGATE, depth), directions, "tensor").uncertainty / MU0


def section_figure(scenes):
    """A section for each titled scene, beside a plan of the array."""
    figure, axes = panels(len(scenes), 2, 3.3, width_ratios=(3.5, 1))
    for (ax, plan), (title, scene) in zip(axes, scenes.items(), strict=True):
        x, depth, values = section(scene)
        mesh = ax.pcolormesh(x, depth, values, norm=LogNorm(1e2, 1e7), cmap="viridis_r")
        balls = [em.Sphere(radius=diameter / 2, material=em.STEEL) for diameter in DIAMETERS]
        levels = abs(principals(balls, scene.array.sampling)[:, 0, 0]) / MU0
        names = {level: f"{1e3 * size:g} mm" for level, size in zip(levels, DIAMETERS, strict=True)}
        ax.clabel(ax.contour(x, depth, values, levels, colors="white", linewidths=1), fmt=names, fontsize=8)
        ax.set(title=title, xlabel="x (m)", ylabel="Depth below the array (m)", ylim=(1.6, 0.2))
        figure.colorbar(mesh, ax=ax, label=LABEL, extend="both")
        for wire in (wire for coil in scene.array.transmitters for wire in coil.wires()):
            plan.plot(*wire[:, :2].T, color=ORANGE)
        for coil in scene.array.receivers:
            plan.plot(*coil.center[:2], "o", color=BLUE)
            plan.plot(*(coil.center + np.outer([-0.1, 0.1], coil.normal))[:, :2].T, color=BLUE)
        plan.set(title="Plan", xlabel="x (m)", ylabel="y (m)", aspect="equal")
        plan.margins(0.1)
    return figure


def hemisphere_figure(title, values, low, high):
    figure, ((ax,),) = panels(1, 1, 4.6, subplot_kw={"projection": "polar"})
    mesh = ax.pcolormesh(
        AZIMUTHS,
        np.degrees(DECLINATIONS),
        np.minimum(values, high),
        norm=LogNorm(low, high),
        cmap="viridis_r",
    )
    ax.set(title=title, ylim=(0, 90), yticks=[30, 60], yticklabels=["30°", "60°"])
    ax.grid(color="white", alpha=0.4, linewidth=0.5)
    figure.colorbar(mesh, ax=ax, label=LABEL, extend="max")
    figure.set_layout_engine("compressed")
    return figure


def mislocated(scene, error):
    """The paper's `error` is the root of the summed variances of x, y and z."""
    return scene.replace(positioning=em.PositioningError(position=error / np.sqrt(3)))


def predicted(scene, error):
    return covariance(mislocated(scene, error), "tensor").relative_uncertainty.item()


def inverted(scene, error, trials, seed):
    """The rms relative error of the tensor over blind inversions, with its 95% interval."""

    def tensor(axes, values):
        return axes * values[:, 0] @ axes.T

    (body,) = scene.target.members
    true, errors = tensor(body.axes, principals([body], scene.array.sampling)[0]), []
    for trial in range(trials):
        random = rng_for(seed, trial)
        (item,) = em.invert(mislocated(scene, error).measure(random), 1, seed=random).objects
        errors.append(np.linalg.norm(tensor(item.axes, item.principal) - true) / np.linalg.norm(true))
    return 100 * np.array(root_mean_square(np.array(errors), 0.95))


def location_figure(designs, trials):
    """Figure 9. The paper does not say which way the shell points, so both are drawn."""
    figure, (axes,) = panels(1, 2, 3.8, sharey=True)
    errors, seeds = np.geomspace(1e-3, 0.05, 30), itertools.count()
    for ax, axis in zip(axes, "xy", strict=True):
        print(f"\nFigure 9, shell along {axis}. The paper's systems cross at about 1 cm.")
        names = ("standalone-6-elongate", "line-3", "grid-3")
        scenes = {name: scene_of(designs[name], SHELL, 0.75, axis) for name in names}
        alone = predicted(scenes[names[0]], 0)
        for (name, scene), color in zip(scenes.items(), SERIES, strict=False):
            ax.plot(100 * errors, [100 * predicted(scene, e) for e in errors], color=color, label=name)
            # The variance is linear in the squared location error.
            still, moved = predicted(scene, 0) ** 2, predicted(scene, 0.01) ** 2
            text = f"  {name}: {100 * still**0.5:.2f}% with exact locations"
            if name != names[0] and still < alone**2:
                crossing = np.sqrt((alone**2 - still) / (moved - still))
                ax.plot(crossing, 100 * alone, "|", color=INK, markersize=12)
                text += f", crosses the stand-alone system at {crossing:.2f} cm"
            print(text)
            for error in CHECKED if name != names[0] else CHECKED[1:2]:
                value, low, high = inverted(scene, error, trials, next(seeds))
                ax.errorbar(100 * error, value, [[value - low], [high - value]], fmt="o", color=color, ms=4)
                print(
                    f"    at {100 * error:g} cm: covariance {100 * predicted(scene, error):.2f}%, "
                    f"{trials} inversions {value:.2f}% [{low:.2f}, {high:.2f}]",
                    flush=True,
                )
        ax.set(title=f"22 mm shell along {axis}", xlabel="Location error (cm)", xscale="log", yscale="log")
        for scale in (ax.xaxis, ax.yaxis):
            scale.set_major_formatter("{x:g}")
    axes[0].set_ylabel("Relative rms uncertainty (%)")
    axes[0].legend(title="Lines: covariance. Dots: inversions.")
    return figure


def quote(what, paper, ours):
    print(f"{what:68} {paper:>16} {ours:>10.3g}")


def compare(designs, maps):
    """Print each number of the paper's text beside ours. A map's first row is vertical, its last level."""
    print(f"{'':68} {'paper':>16} {'emilab':>10}")
    for count in (4, 5, 6):
        name = f"standalone-{count}"
        sphere = covariance(scene_of(designs[name], SPHERE), "tensor").uncertainty.item() / MU0
        quote(f"{name}, 1 m: vertical object over sphere", "about 1", maps[name][0, 0] / sphere)
    for name, vertical in (("standalone-5", "7e4"), ("standalone-6", "6e4")):
        near, deep = maps[name], by_orientation(designs[name], 1.6)
        quote(f"{name}, 1 m: median horizontal over vertical", "roughly 3", np.median(near[-1]) / near[0, 0])
        quote(f"{name}, 1.6 m: vertical", vertical, deep[0, 0])
        quote(
            f"{name}, 1.6 m: median horizontal over vertical", "order of 30", np.median(deep[-1]) / deep[0, 0]
        )
    six, five = maps["standalone-6-elongate"], by_orientation(designs["standalone-5-elongate"], 1.6)
    quote("standalone-6-elongate, 1.6 m: vertical", "about 6e4", six[0, 0])
    quote("standalone-6-elongate, 1.6 m: maximum", "9e5", six.max())
    quote("standalone-5-elongate, 1.6 m: vertical", "1e5", five[0, 0])
    quote("standalone-5-elongate, 1.6 m: median horizontal", "6e5", np.median(five[-1]))
    quote("standalone-5-elongate, 1.6 m: maximum", "over 2e6", five.max())
    slender, blunt = (
        section(scene_of(designs["standalone-6-elongate"], values, axis="y"))[2]
        for values in (ELONGATE, (40, 1, 1))
    )
    quote(
        "figure 7: median ratio of the maps for 1:1:40 and 1:1:1000", "almost 1", np.median(blunt / slender)
    )
    line = by_orientation(designs["line-3"], 1.6)
    quote("line-3, 1.6 m: horizontal, across the line", "4.6e4", line[-1, len(AZIMUTHS) // 4])
    quote("line-3, 1.6 m: minimum", "4.6e4", line.min())
    quote("line-3, 1.6 m: horizontal, along the line", "1.4e5", line[-1, 0])
    quote("line-3, 1.6 m: maximum", "1.4e5", line.max())


def figures(designs, trials):
    """The nine figures, in the paper's order."""
    depths = {"standalone-4": 1.0, "standalone-5": 1.0, "standalone-6": 1.0, "standalone-6-elongate": 1.6}
    maps = {name: by_orientation(designs[name], depth) for name, depth in depths.items()}
    compare(designs, maps)
    for name in ("standalone-4", "standalone-5"):
        yield section_figure({f"{name}: sphere": scene_of(designs[name], SPHERE)})
    for name, depth in depths.items():
        limits = (5e3, 5e5) if depth == 1 else (5e4, 1e6)
        yield hemisphere_figure(f"{name}: elongate object at {depth:g} m", maps[name], *limits)
    # Figure 8's caption has the object along y, and the text has it along the line, which is x.
    for name, axes in (("standalone-6-elongate", "y"), ("line-3", "yx")):
        yield section_figure(
            {f"{name}: elongate along {axis}": scene_of(designs[name], ELONGATE, axis=axis) for axis in axes}
        )
    yield location_figure(designs, trials)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/smith-morrison"))
    parser.add_argument("--trials", type=int, default=40, help="inversions for each dot of figure 9")
    arguments = parser.parse_args()
    if not TABLES.exists():
        print("skipped: the tables in ../shared are absent")
        return
    arguments.out.mkdir(parents=True, exist_ok=True)
    with styled():
        for number, figure in enumerate(figures(published(), arguments.trials), 1):
            (arguments.out / f"figure-{number}.png").write_bytes(png(figure))
    print(f"\nThe figures are in {arguments.out}")


if __name__ == "__main__":
    main()
