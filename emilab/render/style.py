"""The colours and the Matplotlib settings that every picture shares."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from emilab.base.arrays import Floats, Values
from emilab.render.text import font_families
from emilab.sensors.sampling import Sampling, TimeGates

INK, MUTED, SILVER, FAINT = "#1f2933", "#66727f", "#aab3bd", "#dde2e7"
BLUE, ORANGE, GREEN, RED, PURPLE, GOLD = "#1f6fb2", "#d9741a", "#2a9070", "#c42847", "#7d5ba6", "#a8901c"
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, GOLD)
#: A figure's width in inches, and its dots per inch.
WIDTH, DPI = 10.0, 140

_SETTINGS: dict[str, Any] = {
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.formatter.limits": (-3, 5),
    "axes.prop_cycle": f"cycler(color={list(SERIES)})",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


@contextmanager
def styled() -> Iterator[None]:
    """Build and save figures within this block. The user's own settings return after it."""
    with matplotlib.style.context(["default", _SETTINGS, {"font.family": font_families()}]):
        yield


def panels(rows: int, columns: int, height: float = 3.2, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes (rows, columns). `height` is a row's, in inches."""
    figure = Figure((WIDTH, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def png(figure: Figure, dpi: int = DPI) -> bytes:
    """The figure as the content of a PNG file."""
    buffer = io.BytesIO()
    # The layout can push the labels of axes with a fixed aspect over the figure's edge.
    fixed = any(axes.get_aspect() != "auto" for axes in figure.axes)
    box = None
    if fixed and figure.get_layout_engine():
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        box = Bbox.union([figure.bbox_inches, figure.get_tightbbox().padded(0.04)])
    figure.savefig(buffer, format="png", dpi=dpi, bbox_inches=box)
    return buffer.getvalue()


def legend(figure: Figure, handles: Sequence[Any], side: str = "upper") -> None:
    """The labels of `handles` along the "upper" or "lower" side, in as few rows as fit."""
    place: Any = f"outside {side} center"
    for columns in dict.fromkeys(-(-len(handles) // rows) for rows in range(1, len(handles) + 1)):
        key = figure.legend(handles=handles, loc=place, ncols=columns, handlelength=1.6, columnspacing=1.4)
        if columns == 1 or key.get_window_extent().width <= figure.bbox.width:
            return
        key.remove()


def parts(values: Values) -> list[tuple[str, Any]]:
    """A title's suffix and the function that takes that part: one for real values, two for complex."""
    return (
        [(", in-phase", np.real), (", quadrature", np.imag)] if np.iscomplexobj(values) else [("", np.real)]
    )


def gate_name(sampling: Sampling, gate: int) -> str:
    """One gate's time or frequency, with its unit."""
    value = sampling.values[gate]
    return f"{value * 1e3:.3g} ms" if isinstance(sampling, TimeGates) else f"{value:.5g} Hz"


def gate_axis(axes: Axes, sampling: Sampling) -> tuple[Floats, Values]:
    """Make x the time or frequency. Gives the gates' places along it, ascending, and their indices."""
    timed = isinstance(sampling, TimeGates)
    order = np.argsort(sampling.values)
    places = sampling.values[order] * (1e3 if timed else 1)
    axes.set_xlabel("Time (ms)" if timed else "Frequency (Hz)")
    if places[-1] > 10 * places[0] > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if places[-1] < 300 * places[0] else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    return places, order


def map_origin(points: Floats) -> Floats:
    """Round x and y to measure from, where the points (n, 2) are far from zero, as in UTM; otherwise zero."""
    low, span = points.min(axis=0), max(np.ptp(points, axis=0).max(), 1.0)
    step = 10 ** np.ceil(np.log10(span))
    return np.where(np.abs(low) > max(1000, 10 * span), np.floor(low / step) * step, 0.0)


def axis_title(name: str, origin: float, unit: str = "m") -> str:
    """The title of an axis that is measured from `origin`."""
    return (
        f"{name} {'−' if origin > 0 else '+'} {abs(origin):,.0f} ({unit})" if origin else f"{name} ({unit})"
    )
