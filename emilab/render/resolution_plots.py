"""Maps and curves of polarizability uncertainty. Grey marks what cannot be resolved."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from emilab.base.arrays import Floats
from emilab.render.style import FAINT, INK, MUTED, SERIES, WIDTH, axis_title, legend, map_origin, panels
from emilab.render.text import plain
from emilab.study.resolution.profile import Criteria, Profile

_COLOURS = colormaps["viridis_r"].with_extremes(bad=FAINT)
_WEAK = ListedColormap(colormaps["Oranges"](np.linspace(0.1, 0.6, 64))).with_extremes(bad=FAINT)
_LABEL = "Polarizability uncertainty (%)"
#: A section that would be lower than this, in inches, is stretched.
_LOWEST = 1.2
_DASHES = ("-", "--", ":", "-.")


class Slice(NamedTuple):
    """Relative uncertainty (n, m) at `points` (n, m, 3) of a `plane` such as "xz"."""

    title: str
    plane: str
    points: Floats
    relative: Floats


def section_figure(slices: Sequence[Slice], tolerance: float, position: Floats) -> Figure:
    """Sections with a cross at `position`. Those that reach `tolerance` share a scale, and outline it."""
    columns = min(len(slices), 2)
    rows = -(-len(slices) // columns)
    spans = np.ptp(slices[0].points.reshape(-1, 3), axis=0)[["xyz".index(name) for name in slices[0].plane]]
    to_scale = 0.76 * WIDTH / columns * spans[1] / spans[0]
    height = float(np.clip(to_scale, _LOWEST, 3.6))
    aspect = "equal" if to_scale >= _LOWEST else "auto"
    figure, axes = panels(rows, columns, height + 0.8)
    norm = _scale((piece.relative for piece in slices), tolerance)
    mesh = None
    origin = np.append(map_origin(position[None, :2]), 0)
    for ax, piece in zip(axes.flat, slices, strict=False):
        i, j = ("xyz".index(name) for name in piece.plane)
        points, mark = (piece.points - origin) * (1, 1, -1), (position - origin) * (1, 1, -1)
        if piece.relative.min() <= tolerance:
            mesh = _paint(ax, points[..., i], points[..., j], piece.relative, norm, tolerance)
        else:
            _paint_weak(ax, points[..., i], points[..., j], piece.relative)
        ax.plot(mark[i], mark[j], "P", color=INK, markeredgecolor="white", markersize=8)
        ax.set(title=plain(piece.title), xlabel=axis_title("xy"[i], origin[i]), aspect=aspect)
        ax.set_ylabel("Depth (m)" if j == 2 else axis_title("y", origin[1]))
        if j == 2:
            ax.invert_yaxis()
    figure.set_layout_engine("compressed" if aspect == "equal" else "constrained")
    for ax in axes.flat[len(slices) :]:
        ax.remove()
    if mesh is None:
        return figure
    label = _LABEL.replace(" ", "\n", 1)  # beside a shallow section the bar is short
    figure.colorbar(
        mesh, ax=figure.axes, label=label, extend="both", format="{x:,.10g}", aspect=12 + 10 * rows
    )
    return figure


def hemisphere_figure(declinations: Floats, azimuths: Floats, relative: Floats, tolerance: float) -> Figure:
    """Relative uncertainty (declinations, azimuths) over an axis's directions, vertical at the centre."""
    figure, axes = panels(1, 1, 4.2, subplot_kw={"projection": "polar"})
    ax, finite = axes[0, 0], 100 * relative[np.isfinite(relative) & (relative > 0)]
    norm = LogNorm(finite.min() / 1.05, finite.max() * 1.05) if finite.size else LogNorm(1, 100)
    mesh = _paint(ax, *np.meshgrid(azimuths, np.degrees(declinations)), relative, norm, tolerance)
    ax.set(ylim=(0, 90), yticks=[30, 60], yticklabels=["30°", "60°"])
    ax.tick_params(axis="y", labelcolor="white")
    ax.grid(color="white", alpha=0.4, linewidth=0.5)
    bar = figure.colorbar(mesh, ax=ax, label=_LABEL, format="{x:,.10g}", pad=0.05)
    if finite.size and finite.max() < 10 * finite.min():
        bar.ax.yaxis.set_minor_formatter("{x:,.6g}")
    figure.set_layout_engine("compressed")
    return figure


def depth_figure(rows: Mapping[str, Mapping[str, Profile]], criteria: Criteria) -> Figure:
    """Signal and uncertainties against depth. Each title gets a row of panels with its named curves."""
    figure, axes = panels(len(rows), 3, 3.0)
    labels = ("Signal-to-noise ratio", _LABEL, "Position uncertainty (mm)")
    for row, (title, profiles) in zip(axes, rows.items(), strict=True):
        limits = np.array([profile.limits.resolution for profile in profiles.values()])
        # Far below the resolution depth a linearised uncertainty means nothing.
        reach = max(1.3 * limits[np.isfinite(limits)].max(), 0.3) if np.isfinite(limits).any() else np.inf
        for k, (name, profile) in enumerate(profiles.items()):
            curve = profile.curve
            style = {"color": SERIES[k % len(SERIES)], "linestyle": _DASHES[k // len(SERIES) % len(_DASHES)]}
            for ax, values in zip(
                row, (curve.snr, 100 * curve.relative, 1e3 * curve.position_sigma), strict=True
            ):
                shown = np.isfinite(values) & (values > 0) & ((profile.depths <= reach) | (ax is row[0]))
                ax.plot(profile.depths, np.where(shown, values, np.nan), label=plain(name), **style)
        for ax, label, level in zip(
            row, labels, (criteria.min_snr, 100 * criteria.max_uncertainty, None), strict=True
        ):
            if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
                ax.set_ylim(1, 100)
                ax.text(0.5, 0.7, "Not resolved", transform=ax.transAxes, ha="center", color=MUTED)
            if level is not None:
                ax.axhline(level, color=MUTED, linewidth=0.7, linestyle="--")
            ax.set(xlabel="Depth (m)", ylabel=label, yscale="log")
        row[0].set_title(plain(title))
    legend(figure, axes[0, 0].lines[: len(next(iter(rows.values())))])
    return figure


def separation_figure(offsets: Floats, rises: Floats, traces: Floats) -> Figure:
    """Song's metric (rises, offsets), relative to its first finite value."""
    figure, axes = panels(1, 1, 3.0)
    ax, order = axes[0, 0], np.argsort(offsets)
    for rise, values in zip(rises, traces / traces[np.isfinite(traces)][0], strict=True):
        label = _rise_words(rise)
        ax.plot(offsets[order], np.where(np.isfinite(values), values, np.nan)[order], ".-", label=label)
    ax.set(xlabel="Horizontal offset (m)", ylabel="Relative trace", yscale="log")
    ax.yaxis.set_major_formatter("{x:g}")
    if ax.dataLim.y1 < 30 * ax.dataLim.y0:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend(title="Second object")
    return figure


def neighbour_figure(offsets: Floats, rises: Floats, fits: Mapping[str, Floats], tolerance: float) -> Figure:
    """Relative uncertainty (rises, offsets) beside a second object, in a panel for each titled fit."""
    figure, axes = panels(1, len(fits), 3.0, sharey=True)
    order = np.argsort(offsets)
    for ax, (title, curves) in zip(axes[0], fits.items(), strict=True):
        for rise, values in zip(rises, np.where(np.isfinite(curves), 100 * curves, np.nan), strict=True):
            ax.plot(offsets[order], values[order], ".-", label=_rise_words(rise))
        ax.axhline(100 * tolerance, color=MUTED, linewidth=0.7, linestyle="--")
        ax.set(title=title, xlabel="Horizontal offset (m)", yscale="log")
    axes[0, 0].set_ylabel(_LABEL)
    axes[0, -1].legend(title="Second object")
    return figure


def _rise_words(rise: float) -> str:
    return f"{abs(rise):.3g} m {'lower' if rise < 0 else 'higher'}"


def _scale(maps: Iterable[Floats], tolerance: float) -> LogNorm:
    """One scale in percent, from the best value to ten times the tolerance."""
    best = min(float(values.min()) for values in maps)
    return LogNorm(100 * np.clip(best, 1e-4 * tolerance, 0.1 * tolerance), 1000 * tolerance)


def _paint_weak(ax: Axes, x: Floats, y: Floats, relative: Floats) -> None:
    """A map that never meets the tolerance, on a scale of its own that its labelled lines give."""
    values = np.ma.masked_invalid(100 * relative)
    best = float(values.min()) if values.count() else 1.0
    ax.pcolormesh(x, y, values, norm=LogNorm(best, 100 * best), cmap=_WEAK, shading="nearest")
    if not values.count():
        ax.text(0.5, 0.85, "Not resolved", transform=ax.transAxes, ha="center", color=MUTED)
        return
    levels = [float(f"{factor * best:.1g}") for factor in (2, 10, 50)]
    lines = ax.contour(
        x, y, np.ma.log10(values), np.log10(levels), colors=INK, linewidths=0.7, linestyles="-"
    )
    ax.clabel(lines, fmt=lambda level: f"{10**level:,.8g}%", fontsize=8)


def _paint(ax: Axes, x: Floats, y: Floats, relative: Floats, norm: LogNorm, tolerance: float) -> Any:
    values = np.ma.masked_invalid(100 * np.maximum(relative, 1e-30))
    mesh = ax.pcolormesh(x, y, values, norm=norm, cmap=_COLOURS, shading="nearest")
    if values.count() and values.min() < 100 * tolerance < values.max():
        ax.contour(
            x,
            y,
            np.ma.log10(values),
            [np.log10(100 * tolerance)],
            colors="white",
            linewidths=1.2,
            linestyles="-",
        )
    return mesh
