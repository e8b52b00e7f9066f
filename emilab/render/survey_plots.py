"""A field survey's anomalies in profile."""

import numpy as np
from matplotlib.figure import Figure

from emilab.render.data_plots import profile
from emilab.render.style import BLUE, gate_name, panels, parts
from emilab.survey.result import SurveyResult


def anomaly_profiles(result: SurveyResult, anomalies: list[int]) -> Figure:
    """Each of the `anomalies`, counted from 1, along the pass that sees it best."""
    rows = -(-len(anomalies) // (columns := min(3, len(anomalies))))
    figure, grid = panels(2 * rows, columns, 1.35, height_ratios=[2.4, 1] * rows)
    unit = "file's unit" if result.survey.gain is None else result.survey.array.sampling.data_unit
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
        top.set(title=f"{name}, {gate_name(sounding.array.sampling, gate)}{suffix}", ylabel=f"Data ({unit})")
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
