"""The page that shows where a solver breaks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from emilab.render.page import Interval, Page, Picture, Section, Table, heading, page_of
from emilab.render.style import BLUE, INK, MUTED, ORANGE, legend, panels
from emilab.render.text import plain
from emilab.render.view import view_of
from emilab.study.edge.axes import AXES
from emilab.study.edge.result import DEFAULT, FAILURE, LIMIT, Edge, EdgeResult

_COLORS = {DEFAULT: BLUE, LIMIT: MUTED}
_COLUMNS = 3
#: Neighbouring rungs are pooled into about this many points.
_POINTS = 14
_REACH = {"edge": "", "nowhere": "fails at every level", "throughout": "holds at every level"}


@page_of.register
def edge_page(result: EdgeResult) -> Page:
    rows = result.tables()["edges"]
    table = {
        "Axis": [_title(edge.axis) for edge in result.edges],
        "Solver": rows["solver"],
        "Edge": list(map(Interval, rows["edge"], rows["edge_low"], rows["edge_high"])),
        "Trials": rows["trials"],
        "Note": [_REACH[edge.reach] for edge in result.edges],
    }
    caption = (
        "Scenes get harder to the right. A dot is the share of successes, and its area the number of trials. "
        "The bars above mark each edge, where half succeed, with its 90% interval; an arrow is off the scale."
    )
    sections = [
        Section("The edges", [Picture("edges", _figure(result), caption), *result.sentences(), Table(table)]),
        _failure(result),
    ]
    notes = [
        f"A success has the right count, and every object within {100 * result.tolerance:g} cm.",
        f"Unless the axis varies them, objects lie {result.depth:g} m deep and the weakest has an SNR of "
        f"{result.snr:,g}, as a root sum of squares over all data. Along depth the noise stays fixed.",
        "The data are simulated with the dipole model, which is also the one that the default inverts.",
        "The covariance limit is that of an unbiased fit that is told the count, and solves for wrong poses. "
        "It is linearised, so a solver can pass it by a little.",
    ]
    return Page(result.title, result.headline(), sections, notes=notes)


def _failure(result: EdgeResult) -> Section:
    if (failure := result.failure) is None:
        return Section("A scene", [Picture("view", view_of(result.scene), "No trial failed.")])
    caption = (
        f"With {AXES[failure.axis].at(failure.level)}, {failure.text.splitlines()[0]}. "
        f"A fit at the covariance limit succeeds here {failure.chance:.0%} of the time."
    )
    repeat = f"To repeat it, load {FAILURE} as `study`, and give the solver study.scene.measure(study.seed)."
    view = Picture("view", view_of(failure.scene, field_lines=False), caption)
    return Section("The simplest failing scene", [view, repeat])


def _title(axis: str) -> str:
    words, unit, _ = AXES[axis]
    return "Objects" if axis == "count" else heading(words) + f" ({unit})" * bool(unit)


def _figure(result: EdgeResult) -> Figure:
    count = len(result.axes)
    figure, grid = panels(-(-count // _COLUMNS), min(count, _COLUMNS), 2.9, sharey=True)
    for axes, axis in zip(grid.flat, result.axes, strict=False):
        _panel(axes, result.along(axis))
    for axes in grid.flat[count:]:
        axes.set_axis_off()
    for axes in grid[:, 0]:
        axes.set_ylabel("Success (%)")
    names = [edge.solver for edge in result.along(result.axes[0])]
    legend(figure, [Line2D([], [], color=_COLORS.get(n, ORANGE), marker="o", label=plain(n)) for n in names])
    return figure


def _panel(axes: Axes, edges: Sequence[Edge]) -> None:
    axis = edges[0].axis
    ladder, is_count = np.array(AXES[axis].levels), axis == "count"
    for row, edge in enumerate(edges):
        color, height = _COLORS.get(edge.solver, ORANGE), 130 - 8 * row
        rungs, successes = np.array(edge.trials.rungs), np.array(edge.trials.successes)
        pools = rungs // max(len(ladder) // _POINTS, 1)
        groups = [pools == pool for pool in np.unique(pools)]
        x = [np.exp(np.log(ladder[rungs[group]]).mean()) for group in groups]
        y = [100 * successes[group].mean() for group in groups]
        front: dict[str, Any] = {"color": color, "zorder": 5 - row}
        axes.plot(x, y, lw=0.8, alpha=0.6, **front)
        axes.scatter(x, y, [8 + 160 * group.mean() for group in groups], alpha=0.75, lw=0, **front)
        level, *ends = np.maximum(edge.levels, 0.7) if is_count else edge.levels
        marker = {"edge": "D", "nowhere": "<", "throughout": ">"}[edge.reach]
        axes.plot(ends, [height] * 2, lw=3, alpha=0.45, solid_capstyle="butt", **front)
        axes.plot(level, height, marker, ms=5, **front)
    axes.axhline(50, color=INK, lw=0.5, ls=":")
    if is_count:
        axes.set(xticks=ladder, xlim=(0.5, ladder[-1] + 0.5))
    else:
        margin = (ladder[-1] / ladder[0]) ** 0.04
        axes.set(xscale="log", xlim=(ladder[0] / margin, ladder[-1] * margin))
        if ladder.max() < 300 * ladder.min():
            ticks = np.outer(10.0 ** np.arange(-3, 2), (1, 3)).ravel()
            axes.set_xticks(ticks[(ticks >= ladder.min()) & (ticks <= ladder.max())])
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=_title(axis), ylim=(-8, 136), yticks=(0, 50, 100))
