"""The page of a ranking of inversion methods."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emilab.inversion.method import PUBLISHED
from emilab.render.page import Page, Picture, Section, Table, page_of
from emilab.render.primitives import Points
from emilab.render.style import INK, SERIES, SILVER, legend, panels
from emilab.render.text import plain
from emilab.render.view import View, view_of
from emilab.study.methods.result import MethodResult

_AXES = ("Success (%)", "Position error (mm)", "Polarizability error (%)", "Time (s)")
_SCALES = (100, 1000, 100, 1)
_COLORS = (INK, *SERIES, "#1aa3b8", "#d45fb0", SILVER)


@page_of.register
def methods_page(result: MethodResult) -> Page:
    pooled = result.outcomes.reshape(len(result.labels), -1, len(_AXES))[result.ranking] * _SCALES
    tried = [own[~np.isnan(own[:, 0])] for own in pooled]
    columns: dict[str, Any] = {
        "Method": [result.labels[index] for index in result.ranking],
        "Trials taken": list(map(len, tried)),
    }
    for figure, heading in enumerate(_AXES):
        average = np.median if figure else np.mean
        values = [average(own[:, figure]) if len(own) else np.nan for own in tried]
        columns[heading] = [value if np.isfinite(value) else None for value in values]
    caption = "Medians of the worst object's errors, with 95% intervals. methods.csv has every cell."
    hardest = "The scene on which most methods failed, or else erred most, and where each put the objects."
    sections = [
        Section(
            "Ranking",
            [Table(columns, "Over all the trials that each method took. Errors and times are medians.")],
        ),
        Section("Against object count and SNR", [Picture("methods", _figure(result), caption)]),
        Section("The hardest sounding", [Picture("view", _hardest(result), hardest)]),
    ]
    simulated = "the dipole model that inverts them" if result.response == "dipole" else "the full response"
    notes = [
        f"The data are simulated with {simulated}.",
        f"A success has the right count, and every object within {100 * result.tolerance:g} cm.",
        *(f"{name} refused some soundings: {reason}" for name, reason in result.refusals.items()),
    ]
    return Page(
        result.title, result.headline(), sections, {"Trials a cell": str(result.outcomes.shape[3])}, notes
    )


def _colors(result: MethodResult) -> list[str]:
    """One for each method, which its published form shares."""
    families = [label.removesuffix(PUBLISHED) for label in result.labels]
    return [_COLORS[list(dict.fromkeys(families)).index(family) % len(_COLORS)] for family in families]


def _hardest(result: MethodResult) -> View:
    scene, answers = result.hardest
    # Each method's markers are smaller than the last one's, so that those that agree show as rings.
    sizes = np.linspace(5 + min(2 * len(answers), 12), 6, len(answers))
    marks = [
        Points(positions, color, label, float(size))
        for label, color, positions, size in zip(result.labels, _colors(result), answers, sizes, strict=True)
    ]
    return view_of(scene, marks, field_lines=False)


def _figure(result: MethodResult) -> Figure:
    figure, grid = panels(len(_AXES), len(result.snr), 2.3, sharex=True, sharey="row")
    cells = np.where(np.isfinite(result.cells), result.cells, np.nan)
    shifts = min(0.04, 0.4 / len(result.labels)) * (
        np.arange(len(result.labels)) - (len(result.labels) - 1) / 2
    )
    for (row, column), axes in np.ndenumerate(grid):
        for index, label in enumerate(result.labels):
            value, low, high = cells[index, :, column, row].T * _SCALES[row]
            x, color = np.array(result.counts) + shifts[index], _colors(result)[index]
            style = "x--" if label.endswith(PUBLISHED) else "o-"
            axes.plot(x, value, style, color=color, markersize=3.5, label=plain(label))
            axes.vlines(x, low, high, color=color, linewidth=0.7)
        axes.set(xticks=result.counts, yscale="log" if row and (cells[..., row, 0] > 0).any() else "linear")
        axes.set_xlim(min(result.counts) - 0.5, max(result.counts) + 0.5)
        axes.set(title="" if row else f"SNR {result.snr[column]:g}", ylabel="" if column else _AXES[row])
        axes.set_xlabel("Objects" if row == len(_AXES) - 1 else "")
    legend(figure, grid[0, 0].lines)
    return figure
