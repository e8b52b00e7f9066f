"""The scores of towed surveys: along a sweep, and object by object."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emilab.render.style import GREEN, INK, MUTED, RED, SERIES, legend, panels
from emilab.render.sweep_axes import Sweep
from emilab.study.towed.score import SiteScore

#: Each panel's title, its figure, what that is divided by, and the factor to the unit shown.
_PANELS = (
    ("Objects found (%)", "found", "objects", 100),
    ("False targets for 100 objects", "false_targets", "objects", 100),
    ("Median error on the map (mm)", "map_error", "", 1000),
    ("Clutter dug before the last munition (%)", "clutter_fraction", "", 100),
    ("Munitions left at the stop (%)", "munitions_left_at_stop", "munitions", 100),
    ("Clutter dug at the stop (%)", "clutter_dug_at_stop", "clutter", 100),
)


def sweep_figure(scores: Sequence[SiteScore]) -> Figure:
    """The main scores along the sweep."""
    figure, grid = panels(2, 3, 2.7, sharex=True)
    sweep, handles = Sweep([score.settings for score in scores]), []
    sweep.lay_out(grid)
    for index, (cases, name, color) in enumerate(zip(sweep.curves, sweep.labels, SERIES, strict=False)):
        x, rows = sweep.places(index), [scores[case].figures() for case in cases]
        order = np.argsort(x)
        for axes, (title, part, whole, unit) in zip(grid.flat, _PANELS, strict=True):
            y = np.array([unit * row[part] / (row.get(whole, 1) or np.nan) for row in rows])
            axes.plot(x[order], y[order], "o-" if sweep.joined else "o", color=color, ms=4.5, clip_on=False)
            axes.set_title(title)
        if name:
            handles.append(Line2D([], [], color=color, marker="o", label=name))
    for axes in grid.flat:
        axes.set_ylim(0, 100 if "%" in axes.get_title("left") else max(axes.get_ylim()[1], 1))
    if handles:
        legend(figure, handles)
    return figure


def object_figure(score: SiteScore) -> Figure:
    """Which objects are found, by depth and strength, and how far off their targets lie."""
    figure, ((seen, placed),) = panels(1, 2, 3.6, sharex=True)
    truth, errors = score.truth, 1000 * np.linalg.norm(score.errors, axis=1)
    munition, found = truth["is_munition"], score.found
    kinds: list[tuple[str, Any, dict[str, Any]]] = [
        ("Clutter, found", ~munition & found, {"color": MUTED, "marker": "o", "ms": 4, "mew": 0}),
        ("Clutter, not found", ~munition & ~found, {"color": INK, "marker": "x", "ms": 6}),
        ("Munition, found", munition & found, {"color": GREEN, "marker": "s", "ms": 6, "mew": 0}),
        ("Munition, not found", munition & ~found, {"color": RED, "marker": "X", "ms": 9, "mew": 0}),
    ]
    handles = []
    for name, chosen, style in kinds:
        if chosen.any():
            handles += seen.plot(truth["snr"][chosen], truth["depth"][chosen], ls="", label=name, **style)
            placed.plot(truth["snr"][chosen], errors[chosen], ls="", **style)
    seen.set(xscale="log", xlabel="Peak signal over noise", ylabel="Depth (m)")
    seen.set_ylim(1.08 * truth["depth"].max(), 0)
    placed.set(xlabel="Peak signal over noise", ylabel="Error of the position (mm)", ylim=(0, None))
    seen.xaxis.set_major_formatter("{x:,g}")
    legend(figure, handles)
    return figure
