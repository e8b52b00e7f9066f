"""Bell's figures 15 and 16 on simulated sites: `size_shape` on three polarizabilities, and on their mean.

    python -m studies.papers.bell_mean_polarizability

The report's sites were measured with these three arrays. Here each has the "realistic" population, whose
objects answer as dipoles. The figures are drawn into out/bell.
"""

from pathlib import Path

import numpy as np

import emilab as em
from emilab.render.style import BLUE, INK, ORANGE, panels, png, styled

ARRAYS = ("temtads", "temtads-2x2", "metalmapper")
CLASSIFIERS = {"three": em.SizeShape(), "mean": em.SizeShape(mean=True)}
ANOMALIES, SEED = 300, 31
#: Beyond this, a score only marks an anomaly that has no object or cannot be analysed.
MARK = 1e8


def site(array):
    """Each classifier's figures of merit (2, anomalies), and which anomalies are munitions."""
    study = em.RoundTripStudy(
        array, ANOMALIES, population="realistic", classifiers=CLASSIFIERS.values(), training=0, seed=SEED
    )
    result = study.run(1)
    return -np.array([digs.scores for digs in result.dig_lists.values()]), result.site.is_munition


def draw(sites):
    figure, axes = panels(2, len(sites))
    for (array, (merits, munitions)), curves, scatter in zip(
        sites.items(), *np.reshape(axes, (2, -1)), strict=True
    ):
        for name, own, colour in zip(CLASSIFIERS, merits, (BLUE, ORANGE), strict=True):
            curve = em.roc(-own, munitions, resamples=1)
            curves.plot(curve.clutter, curve.munitions, color=colour, label=name)
        curves.set(title=array, xlabel="clutter dug", ylabel="munitions dug")
        curves.legend()
        scored = (abs(merits) < MARK).all(axis=0)
        scatter.plot(*merits[:, scored & ~munitions], "^", color=ORANGE, markersize=3, label="clutter")
        scatter.plot(*merits[:, scored & munitions], "o", color=BLUE, markersize=3, label="munitions")
        hardest = merits[:, scored & munitions].max(axis=1)
        scatter.axvline(hardest[0], color=INK, linestyle="--", linewidth=0.8)
        scatter.axhline(hardest[1], color=INK, linestyle="--", linewidth=0.8)
        scatter.set(xlabel="figure of merit, three", ylabel="figure of merit, mean")
        scatter.legend()
    return figure


def main(folder=Path("out/bell")):
    sites = {array: site(array) for array in ARRAYS}
    print("Each pair is three polarizabilities / their mean")
    print("array        munitions  AUC            clutter before the last  for that one alone  same hardest")
    for array, (merits, munitions) in sites.items():
        areas = [em.roc(-own, munitions, resamples=1).auc for own in merits]
        three, mean = merits[:, ~munitions] <= merits[:, munitions].max(axis=1, keepdims=True)
        print(
            f"{array:12} {munitions.sum():9}  {areas[0]:.3f} / {areas[1]:.3f}  {three.sum():11} / "
            f"{mean.sum():<9}"
            f" {(three & ~mean).sum():8} / {(mean & ~three).sum():<8}",
            not np.ptp(merits[:, munitions].argmax(axis=1)),
        )
    folder.mkdir(parents=True, exist_ok=True)
    with styled():
        (folder / "figures-15-16.png").write_bytes(png(draw(sites)))


if __name__ == "__main__":
    main()
