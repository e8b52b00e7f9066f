"""A survey in plan: its gridded signal, its track, the gaps in its coverage and its targets."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Transform

from emilab.base.arrays import Floats, Ints
from emilab.classification.classify import DigList
from emilab.render.shapes import confidence_ellipse
from emilab.render.style import INK, MUTED, RED, axis_title, legend, map_origin, panels
from emilab.soundings.sites import Sites
from emilab.survey.gridding import SurveyMap
from emilab.survey.result import SurveyResult

#: A survey of up to this many targets has each numbered and in its ellipse on the one map.
FEW = 120
#: The most numbers that can be read on one sheet.
MOST_NUMBERS = 400
#: More than these would not show, and would only take time.
_MOST_TRACK_POINTS, _MOST_GAPS = 50_000, 5_000
#: Pale throughout, so that marks show on it. Quiet ground is not white, which is for ground without data.
_SIGNAL = LinearSegmentedColormap.from_list(
    "signal", ["#eef2f5", "#c6e3e0", "#7cc4cf", "#4f93cc", "#5560b5"], 32
)
#: The longer side of a map, in inches.
_SIDE = 8.2
_GAP, _GAP_EDGE = "#f9c74f", "#c98a00"


class Marks(NamedTuple):
    """Further `points` (n, 2) in the file's coordinates, their `label`, and their `style` for `Axes.plot`."""

    label: str
    points: Floats
    style: Mapping[str, Any]


def plan_map(
    result: SurveyResult,
    gridded: SurveyMap,
    digs: DigList | None = None,
    marks: Sequence[Marks] = (),
    window: Floats | None = None,
) -> Figure:
    """The map, in the file's coordinates. A `window`, two corners (2, 2) in metres, makes it a sheet."""
    coordinates, targets = result.survey.coordinates, result.targets
    bounds = gridded.bounds if window is None else window
    degrees = coordinates.unit == "degrees"
    origin = np.zeros(2) if degrees else map_origin(coordinates.to_file(gridded.bounds))
    shown = Affine2D().scale(*1 / np.array(coordinates.scale)).translate(*(coordinates.origin - origin))
    across, up = bounds[1] - bounds[0]
    inches = _SIDE * min(across / up, 1)
    figure, ((axes,),) = panels(1, 1, max(inches * up / across + 1, 3))
    metres = shown + axes.transData
    _signal(axes, gridded, metres)
    handles = [_track(axes, result.survey.sites, metres), *_gaps(axes, gridded, metres)]

    points = coordinates.to_metres(np.column_stack([targets["x"], targets["y"]]))
    inside = np.flatnonzero(((points >= bounds[0]) & (points <= bounds[1])).all(axis=1))
    # Marks shrink as they crowd.
    size = float(np.clip(np.sqrt(FEW / max(len(inside), 1)) ** 0.6, 0.25, 1))
    for label, places, style in [*marks, *_target_marks(result, digs)]:
        style = {"ls": "", "marker": "o", "ms": 7, "mew": 1.1, "zorder": 4, **style}
        style |= {"ms": size * style["ms"], "mew": np.sqrt(size) * style["mew"]}
        at = coordinates.to_metres(np.reshape(places, (-1, 2)).astype(float))
        handles += axes.plot(*at.T, transform=metres, label=f"{label} ({len(at):,})", **style)
    if len(points) <= FEW:
        ellipses = [
            item.position[:2] + confidence_ellipse(item.position_covariance[:2, :2], 0.95)
            for item in result.objects
        ]
        axes.add_collection(LineCollection(ellipses, colors=INK, lw=0.7, transform=metres), autolim=False)
    if len(points) <= FEW or window is not None:
        first = inside if digs is None else inside[np.argsort(-digs.scores[inside], kind="stable")]
        rows = first[:MOST_NUMBERS]
        # A number keeps clear of the widest mark, which may be around its target.
        clear = size * max([7, *(own.style.get("ms", 7) for own in marks)]) / 2
        _numbers(axes, points[rows], targets["target"][rows], metres, 9 * size, clear, 72 * inches / across)

    low, high = shown.transform(_widened(bounds, figure.get_figheight()))
    names = ("Longitude", "Latitude") if degrees else ("x", "y")
    axes.set(xlim=(low[0], high[0]), xlabel=axis_title(names[0], origin[0], coordinates.unit))
    axes.set(ylim=(low[1], high[1]), ylabel=axis_title(names[1], origin[1], coordinates.unit))
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.set_aspect(coordinates.scale[1] / coordinates.scale[0])
    legend(figure, handles, "lower")
    for key in figure.legends[0].get_lines():
        key.set_markersize(key.get_markersize() / size)
    return figure


def _numbers(
    axes: Axes, points: Floats, numbers: Ints, metres: Transform, size: float, clear: float, scale: float
) -> None:
    """Each number at a corner of its mark that no other mark or number takes, if there is one.

    `size` is the font's, and `clear` the mark's radius. Both are in points, of which a metre has `scale`.
    """
    boxes = np.stack([scale * points, np.full(points.shape, 0.9 * clear)], axis=1)
    for point, text in zip(points, map(str, numbers), strict=True):
        half = size * np.array([0.32 * len(text), 0.45])
        offsets = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]) * (half + clear)
        clashes = (abs((scale * point + offsets)[:, None] - boxes[:, 0]) < half + boxes[:, 1]).all(axis=2)
        offset = offsets[clashes.sum(axis=1).argmin()]
        boxes = np.append(boxes, [[scale * point + offset, half]], axis=0)
        x, y = point + offset / scale
        axes.text(
            x, y, text, transform=metres, size=size, ha="center", va="center", clip_on=True, in_layout=False
        )


def _widened(bounds: Floats, height: float) -> Floats:
    """The corners of a strip, moved apart until its axes can be read in a figure of this `height`."""
    size = bounds[1] - bounds[0]
    least = np.array([size[1] * 3 / height, size[0] / 5])
    return bounds.mean(axis=0) + np.outer([-0.5, 0.5], np.maximum(size, least))


def _signal(axes: Axes, gridded: SurveyMap, metres: Transform) -> None:
    values = gridded.signal[np.isfinite(gridded.signal)]
    # The scale leaves out the very peaks, so that one huge object does not wash out the rest.
    top = max(float(np.quantile(values, 0.999)) if values.size else 0, 10)
    extent: Any = gridded.bounds.T.ravel()
    image = axes.imshow(
        np.maximum(gridded.signal, 1),
        _SIGNAL,
        LogNorm(1, top),
        origin="lower",
        interpolation="bilinear",
        interpolation_stage="data",
        extent=extent,
        transform=metres,
    )
    bar = axes.inset_axes((1.02, 0, 0.025, 1))
    axes.figure.colorbar(image, bar, label="Signal over noise (rms)", format="{x:,g}")


def _track(axes: Axes, sites: Sites, metres: Transform) -> LineCollection:
    stride = 1 + len(sites) // _MOST_TRACK_POINTS
    runs = [sites.positions[np.append(run[:-1:stride], run[-1]), :2] for run in sites.by_line()]
    lines = LineCollection(runs, colors=MUTED, lw=0.35, alpha=0.7, label="Track", transform=metres)
    axes.add_collection(lines, autolim=False)
    return lines


def _gaps(axes: Axes, gridded: SurveyMap, metres: Transform) -> list[PathPatch]:
    coverage = gridded.coverage
    if not coverage.gaps:
        return []
    # Holes must run against their outline, to be left unfilled.
    rings = shapely.get_rings(shapely.orient_polygons(coverage.gaps[:_MOST_GAPS]))
    path = Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
    label = f"Gaps ({coverage.gap_share:.2%})"
    patch = PathPatch(path, fc=_GAP, ec=_GAP_EDGE, lw=0.4, label=label, transform=metres, zorder=1.5)
    axes.add_artist(patch)
    patch.set_in_layout(False)
    return [patch]


def _target_marks(result: SurveyResult, digs: DigList | None) -> list[Marks]:
    points = np.column_stack([result.targets["x"], result.targets["y"]])
    cross = {"marker": "+", "color": INK, "ms": 6}
    if digs is None:
        return [Marks("Targets", points, cross)]
    dot = {"color": RED, "mec": "white", "mew": 0.6, "ms": 6.5, "zorder": 5}
    return [Marks("To dig", points[digs.dig], dot), Marks("To leave", points[~digs.dig], cross)]
