"""Observed, predicted and residual data of a fit, in the form that suits its array and sites."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, SymLogNorm
from matplotlib.ticker import MaxNLocator

from emilab.base.arrays import Floats, Values
from emilab.design.numbering import has_cubes, receiver_names, sensors_of
from emilab.inversion.fit import Fit
from emilab.render.page import Picture
from emilab.render.style import (
    FAINT,
    INK,
    MUTED,
    SERIES,
    axis_title,
    gate_axis,
    gate_name,
    map_origin,
    panels,
    parts,
)

_TITLES = "Observed", "Predicted", "Residual"
_RESIDUAL = "Residual (standard deviations)"


def data_pictures(fit: Fit) -> list[Picture]:
    """The data at their clearest gate, the strongest curves over all gates, and the residual's statistics."""
    sounding = fit.sounding
    if np.isnan(sounding.data).all():
        return []
    power = np.nan_to_num(np.abs(sounding.data) / sounding.sigma) ** 2
    gate = int(np.argmax(power.sum(axis=(0, 1))))
    xy = sounding.sites.positions[:, :2]
    spread = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)
    if len(xy) > 3 and spread[1] > 0.1 * spread[0]:
        pictures = [_maps(fit, int(np.argmax(power[..., gate].sum(axis=0))), gate)]
    elif len(xy) > 1:
        pictures = [_line(fit, np.argsort(-power[..., gate].sum(axis=0))[:4], gate)]
    else:
        pictures = [_channels(fit, gate)] if sounding.array.channels > 1 else []
    if power.shape[2] > 1 or not pictures:
        pictures.append(_curves(fit, power.sum(axis=2)))
    return [*pictures, _residuals(fit)]


def profile(top: Axes, bottom: Axes, x: Floats, data: list[Floats], color: str, label: str = "") -> None:
    """Observed dots and a predicted line on `top`, and the residual on `bottom`. `data` holds the three."""
    top.plot(x, data[0], "o", ms=3, color=color, mew=0)
    top.plot(x, data[1], color=color, label=label, marker="_" if len(x) == 1 else "")
    bottom.plot(x, data[2], "o", ms=2.5, color=color, mew=0)
    bottom.axhspan(-2, 2, color=FAINT, lw=0, zorder=0)


def _three(fit: Fit, index: Any) -> list[Values]:
    """Observed, predicted and residual data. Nothing is predicted at a gate that has no data."""
    predicted = np.where(np.isnan(fit.sounding.data).all(axis=(0, 1)), np.nan, fit.predicted)
    return [fit.sounding.data[index], predicted[index], fit.residual[index]]


def _channel_name(fit: Fit, channel: int) -> str:
    transmitter, receiver = fit.sounding.array.pairs[channel]
    return f"Tx {transmitter}, {receiver_names(fit.sounding.array, 'Rx')[receiver]}"


def _norms(data: list[Floats], noise: float) -> list[Any]:
    """One colour scale for observed and predicted data, logarithmic beyond the noise, and the residual's."""
    peak = float(np.abs(np.nan_to_num(data[:2])).max()) or 1.0
    linear = 10 ** np.ceil(np.log10(max(3 * noise, peak / 1e3)))
    shared = SymLogNorm(linear, vmin=-peak, vmax=peak) if peak > 10 * linear else CenteredNorm(0, peak)
    return [shared, shared, CenteredNorm(0, max(3.0, np.abs(np.nan_to_num(data[2])).max()))]


def _colored(fit: Fit, index: Any, paint: Any, labels: tuple[str, str]) -> Any:
    """Three panels for each part of the data, filled by `paint(axes, values, **colours)`."""
    data = _three(fit, index)
    noise = float(np.median(fit.sounding.sigma[index][~np.isnan(data[0])].tolist() or [0]))
    figure, grid = panels(len(parts(data[0])), 3, 3.1, sharex=True, sharey=True)
    for row, (suffix, part) in zip(grid, parts(data[0]), strict=True):
        values = _part(data, part)
        drawn = []
        for axes, title, shown, norm in zip(row, _TITLES, values, _norms(values, noise), strict=True):
            drawn.append(paint(axes, shown, norm=norm, cmap="PuOr_r" if title == "Residual" else "RdBu_r"))
            axes.set(title=title + suffix, xlabel=labels[0])
        row[0].set_ylabel(labels[1])
        figure.colorbar(
            drawn[0], ax=row[:2], label=f"Data ({fit.sounding.array.sampling.data_unit})", pad=0.02
        )
        figure.colorbar(drawn[2], ax=row[2], label=_RESIDUAL)
    return figure


def _channels(fit: Fit, gate: int) -> Picture:
    array = fit.sounding.array
    cubes = has_cubes(array)
    sensors = sensors_of(array) if cubes else [[index] for index in range(len(array.receivers))]
    # A sensor is one unit wide, and its coils share that.
    edges = [k + j / len(members) for k, members in enumerate(sensors) for j in range(len(members))]
    x, y = np.r_[edges, len(sensors)] - 0.5, np.arange(len(array.transmitters) + 1) - 0.5

    def paint(axes: Axes, values: Floats, **colors: Any) -> Any:
        matrix = np.full((len(array.transmitters), len(array.receivers)), np.nan)
        matrix[tuple(array.pairs.T)] = values
        axes.set_facecolor("#b8bfc6")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        axes.set_ylim(y[-1], y[0])
        if cubes:
            axes.vlines(np.arange(1, len(sensors)) - 0.5, y[0], y[-1], color="white", linewidth=0.8)
        return axes.pcolormesh(x, y, matrix[:, np.concatenate(sensors)], **colors)

    figure = _colored(
        fit, np.s_[0, :, gate], paint, (f"{'Sensor' if cubes else 'Receiver'} (index)", "Transmitter (index)")
    )
    caption = f"Every channel at {gate_name(array.sampling, gate)}, where the signal is clearest."
    caption += " A sensor's coils stand side by side." * cubes
    present = np.count_nonzero(~np.isnan(fit.sounding.data[0, :, gate]))
    gaps = present < len(array.transmitters) * len(array.receivers)
    return Picture("data", figure, caption + " A pair with no datum is grey." * bool(gaps))


def _maps(fit: Fit, channel: int, gate: int) -> Picture:
    xy = fit.sounding.sites.positions[:, :2]
    origin = map_origin(xy)

    def paint(axes: Axes, values: Floats, **colors: Any) -> Any:
        axes.plot(*(fit.positions[:, :2] - origin).T, "+", color=INK, ms=8)
        axes.set_aspect("equal")
        size = float(np.clip(14_000 / len(xy), 2, 160))
        x, y = (xy - origin).T
        return axes.scatter(x, y, c=values, s=size, edgecolors=FAINT, linewidths=0.3, **colors)

    figure = _colored(
        fit, np.s_[:, channel, gate], paint, (axis_title("x", origin[0]), axis_title("y", origin[1]))
    )
    where = f"{_channel_name(fit, channel)} at {gate_name(fit.sounding.array.sampling, gate)}"
    return Picture("data", figure, f"The clearest channel at each site: {where}. Crosses are fitted objects.")


def _over_residuals(fit: Fit) -> tuple[Any, list[tuple[Axes, Axes, Any]]]:
    """For each part of the data: a panel, the residual's panel under it, and the part's function."""
    kinds = parts(fit.predicted)
    figure, grid = panels(2, len(kinds), 2.2, sharex=True, height_ratios=[2.4, 1])
    for top, bottom, (suffix, _) in zip(*grid, kinds, strict=True):
        unit = fit.sounding.array.sampling.data_unit
        top.set(title=f"Observed (dots) and predicted (lines){suffix}", ylabel=f"Data ({unit})")
        bottom.set_ylabel("Residual (σ)")
    return figure, [(top, bottom, part) for top, bottom, (_, part) in zip(*grid, kinds, strict=True)]


def _part(data: list[Values], part: Any) -> list[Floats]:
    return [np.where(np.isnan(values), np.nan, part(values)) for values in data]


def _line(fit: Fit, channels: Values, gate: int) -> Picture:
    xy = fit.sounding.sites.positions[:, :2] - fit.sounding.sites.positions[0, :2]
    along = xy @ np.linalg.svd(xy - xy.mean(axis=0), full_matrices=False)[2][0]
    moving = np.ptp(along) > 1e-6
    along = along * (1 if along.mean() >= 0 else -1) if moving else np.arange(len(xy), dtype=float)
    order = np.argsort(along)
    figure, columns = _over_residuals(fit)
    for top, bottom, part in columns:
        for channel, color in zip(channels, SERIES, strict=False):
            data = _part(_three(fit, np.s_[order, channel, gate]), part)
            profile(top, bottom, along[order], data, color, _channel_name(fit, channel))
        bottom.set_xlabel("Distance from the first site (m)" if moving else "Site (index)")
    figure.legend(*columns[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return Picture(
        "data", figure, f"The clearest channels at {gate_name(fit.sounding.array.sampling, gate)}."
    )


def _curves(fit: Fit, power: Floats) -> Picture:
    # Spread over the ranks, since the strongest few are often near copies of each other.
    ranked = np.argsort(-power, axis=None)[: max(np.count_nonzero(power), 1)]
    chosen = ranked[
        np.unique(np.geomspace(1, max(len(ranked) / 2, min(len(ranked), 5)), 5).round().astype(int) - 1)
    ]
    figure, columns = _over_residuals(fit)
    for top, bottom, part in columns:
        x, order = gate_axis(bottom, fit.sounding.array.sampling)
        for site, channel, color in zip(*np.unravel_index(chosen, power.shape), SERIES, strict=False):
            label = f"Site {site}, " * (len(power) > 1) + _channel_name(fit, channel)
            profile(top, bottom, x, _part(_three(fit, np.s_[site, channel, order]), part), color, label)
        if not np.iscomplexobj(fit.predicted):
            noise = fit.sounding.sigma[~np.isnan(fit.sounding.data)].min()
            peak = np.nanmax(np.abs(fit.sounding.data))
            top.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(max(2 * noise, peak / 1e6))))
            top.autoscale()
    figure.legend(*columns[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return Picture(
        "curves", figure, "The clearest channel and some weaker ones, at every gate. The band is ±2σ."
    )


def _residuals(fit: Fit) -> Picture:
    residual, present = fit.residual, ~np.isnan(fit.sounding.data)
    values = residual[present].view(float)
    figure, ((left, right),) = panels(1, 2, 2.6)
    reach = max(4.0, float(np.quantile(np.abs(values), 0.999)))
    bins = np.linspace(-reach, reach, int(np.clip(np.sqrt(len(values)), 9, 61)))
    left.hist(values.clip(-reach, reach), bins, density=True, histtype="stepfilled", alpha=0.45)
    z = np.linspace(-4, 4, 161)
    left.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=INK, lw=1)
    left.set(title="All residuals", xlabel=_RESIDUAL, ylabel="Density (per σ)")
    x, order = gate_axis(right, fit.sounding.array.sampling)
    counts = present.sum(axis=(0, 1)) * len(parts(residual))
    rms = np.sqrt(np.nansum(np.abs(residual) ** 2, axis=(0, 1)) / np.where(counts, counts, np.nan))
    right.axhline(1, color=MUTED, lw=0.8)
    right.plot(x, rms[order], "o-", ms=3)
    right.set(title="Residual by gate", ylabel="Root mean square (σ)", ylim=(0, max(2, 1.1 * np.nanmax(rms))))
    return Picture("residuals", figure, "A fit that reaches the noise follows the dark line in both panels.")
