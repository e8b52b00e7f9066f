"""A field survey in plan and in profile."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from emilab.render.data_plots import profile
from emilab.render.shapes import confidence_ellipse
from emilab.render.style import BLUE, INK, MUTED, axis_title, gate_name, map_origin, panels, parts
from emilab.survey.result import SurveyResult


def plan_map(result: SurveyResult) -> Figure:
    """The levelled data along the track, and the targets in their 95% ellipses, in the file's coordinates."""
    sounding, coordinates = result.survey.sounding, result.survey.coordinates
    channel, gate = _clearest(sounding.data / sounding.sigma)
    values = sounding.data[:, channel, gate]
    values = np.abs(values) if np.iscomplexobj(values) else values
    xy = coordinates.to_file(sounding.sites.positions[:, :2])
    degrees = coordinates.unit == "degrees"
    origin = np.zeros(2) if degrees else map_origin(xy)
    xy = xy - origin
    across, up = np.ptp(sounding.sites.positions[:, :2], axis=0) + 3
    figure, ((axes,),) = panels(1, 1, float(np.clip(8.2 * up / across + 0.7, 2.8, 7.5)))
    axes.add_collection(LineCollection([xy[run] for run in sounding.sites.by_line()], colors=MUTED, lw=0.3))
    noise = float(np.nanmedian(sounding.sigma[:, channel, gate]))
    linear = 10 ** np.ceil(np.log10(3 * noise))
    peak = max(float(np.nanmax(np.abs(values))), linear)
    order = np.argsort(np.abs(values))
    norm = SymLogNorm(linear, vmin=-peak, vmax=peak)
    dots = axes.scatter(*xy[order].T, c=values[order], s=12, lw=0, norm=norm, cmap="RdBu_r", rasterized=True)
    label = f"Levelled data at {gate_name(sounding.array.sampling, gate)} (file's unit)"
    figure.colorbar(dots, label=label, pad=0.02, aspect=30)
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for number, item in zip(result.targets["target"], result.objects, strict=True):
        ellipse = item.position[:2] + confidence_ellipse(item.position_covariance[:2, :2], 0.95)
        center = coordinates.to_file(item.position[None, :2])[0] - origin
        axes.plot(*(coordinates.to_file(ellipse) - origin).T, color=INK, lw=0.7)
        axes.plot(*center, "+", color=INK, ms=6)
        axes.annotate(str(number), center, (5, 6), textcoords="offset points", path_effects=halo)
    names = ("Longitude", "Latitude") if degrees else ("x", "y")
    axes.set_xlabel(axis_title(names[0], origin[0], coordinates.unit))
    axes.set_ylabel(axis_title(names[1], origin[1], coordinates.unit))
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.set_aspect(coordinates.scale[1] / coordinates.scale[0], adjustable="datalim")
    return figure


def anomaly_profiles(result: SurveyResult, anomalies: list[int]) -> Figure:
    """Each of the `anomalies`, counted from 1, along the pass that sees it best."""
    rows = -(-len(anomalies) // (columns := min(3, len(anomalies))))
    figure, grid = panels(2 * rows, columns, 1.35, height_ratios=[2.4, 1] * rows)
    cells = list(zip(grid[::2].flat, grid[1::2].flat, strict=True))
    for anomaly, (top, bottom) in zip(anomalies, cells, strict=False):
        fit = result.fits[anomaly - 1]
        sounding = fit.sounding
        channel, gate = _clearest(sounding.data)
        data = [values[:, channel, gate] for values in (sounding.data, fit.predicted, fit.residual)]
        suffix, part = max(parts(data[0]), key=lambda kind: np.nansum(kind[1](data[0]) ** 2))
        peak = int(np.nanargmax(np.abs(data[0])))
        sites = sounding.sites
        along, across, _ = ((sites.positions - sites.positions[peak]) @ sites.matrices[peak]).T
        # One pass is a stretch of one line with no jump in it and no turn back.
        steps = np.diff(along)
        breaks = (
            (np.diff(sites.lines) != 0) | (np.abs(np.diff(across)) > np.abs(steps) + 0.05) | (steps < -0.05)
        )
        passes = np.cumsum([0, *breaks])
        kept = passes == passes[peak]
        shown = [np.where(np.isnan(values), np.nan, part(values))[kept] for values in data]
        profile(top, bottom, along[kept], shown, BLUE)
        numbers = result.targets["target"][result.targets["anomaly"] == anomaly]
        name = (
            f"Target{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
            if len(numbers)
            else "No target"
        )
        top.set(
            title=f"{name}, {gate_name(sounding.array.sampling, gate)}{suffix}", ylabel="Data (file's unit)"
        )
        top.sharex(bottom)
        top.tick_params(labelbottom=False)
        bottom.set(xlabel="Along the track (m)", ylabel="Residual (σ)")
    for pair in cells[len(anomalies) :]:
        for axes in pair:
            axes.remove()
    return figure


def _clearest(values: np.ndarray) -> tuple[int, int]:
    """The channel and gate with the most power."""
    power = np.nansum(np.abs(values) ** 2, axis=0)
    channel, gate = np.unravel_index(np.argmax(power), power.shape)
    return int(channel), int(gate)
