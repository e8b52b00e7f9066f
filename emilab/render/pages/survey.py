"""The page of an inverted field survey."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.classification.classify import DigList
from emilab.inversion.fit import FittedObject
from emilab.render import things
from emilab.render.page import Page, Picture, Section, Table, coordinate_format, page_of
from emilab.render.polarizability_plots import Curves, first_of, polarizability_figure
from emilab.render.survey_map import FEW, MOST_NUMBERS, Marks, plan_map
from emilab.render.survey_plots import anomaly_profiles
from emilab.render.view import View
from emilab.soundings.sites import Sites
from emilab.survey.gridding import SurveyMap, map_of
from emilab.survey.result import SurveyResult

#: What keeps the page small, however large the survey.
_MOST_PANELS, _MOST_CURVES, _MOST_SHEETS, _MOST_GAPS = 9, 6, 4, 10
#: The track that a view of some targets shows around them, m.
_AROUND = 2.0


@page_of.register
def _page(result: SurveyResult) -> Page:
    return survey_page(result)


def survey_page(result: SurveyResult, digs: DigList | None = None, marks: Sequence[Marks] = ()) -> Page:
    """The page, with the decisions of `digs` in its pictures and any further `marks` on its maps."""
    count, gridded = len(result.targets["target"]), map_of(result.survey)
    sections = [
        *map_sections(result, gridded, digs, marks),
        Section("In three dimensions", [_view(result, digs)]),
        Section("Targets", [_table(result)] if count else []),
    ]
    if anomalies := list(range(1, min(len(result.fits), _MOST_PANELS) + 1)):
        caption = (
            "Observed (dots) and predicted (lines) data of each anomaly, along the pass that sees it best. "
            f"The band is ±2σ.{first_of(len(anomalies), len(result.fits))}"
        )
        sections.append(Section("Data", [Picture("profiles", anomaly_profiles(result, anomalies), caption)]))
    rows = (np.arange(count) if digs is None else digs.order)[:_MOST_CURVES]
    if curves := [Curves(f"Target {row + 1}", _object(result, row)) for row in rows]:
        unit = "relative" if result.survey.gain is None else ""
        figure = polarizability_figure(curves, result.survey.array.sampling, unit)
        order = "" if digs is None else ", in the order of the dig list"
        caption = f"The three principal polarizabilities of each target{order}.{first_of(len(curves), count)}"
        sections.append(Section("Polarizabilities", [Picture("polarizabilities", figure, caption)]))
    facts = {
        "Targets": f"{count:,}",
        "Anomalies": f"{len(result.fits):,}",
        "Stations": f"{len(result.survey.sites):,}",
        "Area": f"{gridded.coverage.area:,.0f} m²",
        "In gaps": f"{gridded.coverage.gap_share:.2%}",
    }
    return Page(result.title, result.headline(), sections, facts, result.notes)


def map_sections(
    result: SurveyResult, gridded: SurveyMap, digs: DigList | None = None, marks: Sequence[Marks] = ()
) -> list[Section]:
    """The map, with sheets of it if it is too crowded for numbers, and the coverage."""
    count = len(result.targets["target"])
    caption = (
        "The levelled data under each receiver, as the rms of all its channels and gates over the noise. "
    )
    caption += (
        "Each target is numbered, within its 95% ellipse."
        if count <= FEW
        else "The sheets number the targets."
    )
    pictures = [Picture("map", plan_map(result, gridded, digs, marks), caption)]
    windows = _sheets(gridded.bounds, min(-(-count // FEW), _MOST_SHEETS)) if count > FEW else []
    order = "the table" if digs is None else "the dig list"
    limit = f" Up to {MOST_NUMBERS} targets are numbered, in the order of {order}." * (count > MOST_NUMBERS)
    for number, window in enumerate(windows, 1):
        figure = plan_map(result, gridded, digs, marks, window)
        pictures.append(Picture(f"map-{number}", figure, f"Sheet {number} of {len(windows)}.{limit}"))
    gaps = [_gap_table(result, gridded)] if gridded.coverage.gaps else []
    return [Section("Map", pictures), Section("Coverage", [gridded.coverage.statement(), *gaps])]


def _sheets(bounds: Floats, most: int) -> list[Floats]:
    """The corners of up to `most` equal parts of the map, as small as they can be, from the north-west."""
    size = bounds[1] - bounds[0]
    shape = min(((k, most // k) for k in range(1, most + 1)), key=lambda shape: (size / shape).max())
    cells = product(reversed(range(shape[1])), range(shape[0]))
    return [bounds[0] + size / shape * [(column, row), (column + 1, row + 1)] for row, column in cells]


def _gap_table(result: SurveyResult, gridded: SurveyMap) -> Table:
    coordinates, gaps = result.survey.coordinates, gridded.coverage.gaps[:_MOST_GAPS]
    x, y = coordinates.to_file(np.array([gap.representative_point().coords[0] for gap in gaps])).T
    place = coordinate_format(coordinates.unit)
    columns = {f"x ({coordinates.unit})": x, f"y ({coordinates.unit})": y}
    formats = dict.fromkeys(columns, place) | {"Area (m²)": ",.2f"}
    columns["Area (m²)"] = np.array([gap.area for gap in gaps])
    caption = f"A point in each gap, the largest first.{first_of(len(gaps), len(gridded.coverage.gaps))}"
    return Table(columns, caption, formats)


def _view(result: SurveyResult, digs: DigList | None) -> Picture:
    """The track and the targets or, if they are many, those around the first."""
    survey, targets = result.survey, result.targets
    points = survey.coordinates.to_metres(np.column_stack([targets["x"], targets["y"]]))
    rows, sites, caption = np.arange(len(points)), survey.sites, "The track and the targets, in metres."
    center = points[0 if digs is None else digs.order[0]] if len(points) else sites.positions[0, :2]
    if len(points) > FEW:
        distances = np.abs(points - center).max(axis=1)
        rows = np.sort(np.argsort(distances)[: FEW // 3])
        apart = np.abs(sites.positions[:, :2] - center).max(axis=1)
        sites = _stretches(sites, np.flatnonzero(apart <= max(distances[rows].max(), apart.min()) + _AROUND))
        caption = f"The {len(rows)} targets around target {distances.argmin() + 1}, and the track, in metres."
    site = int(np.hypot(*(sites.positions[:, :2] - center).T).argmin())
    objects, numbers = [_object(result, row) for row in rows.tolist()], (rows + 1).tolist()
    items = [*things.instrument(survey.array, sites, site), *things.fitted(objects, numbers)]
    if digs is not None:
        items = things.with_verdicts(items, digs.positions[rows], digs.dig[rows], rows + 1)
    return Picture("view", View(items), caption)


def _stretches(sites: Sites, stations: Ints) -> Sites:
    """The sites of some `stations`, with a new line wherever others are left out."""
    breaks = (np.diff(stations) > 1) | (np.diff(sites.lines[stations]) != 0)
    return Sites(sites.positions[stations], sites.matrices[stations], np.cumsum(np.append(0, breaks)))


def _object(result: SurveyResult, row: int) -> FittedObject:
    return result.fits[result.targets["anomaly"][row] - 1].objects[result.targets["object"][row] - 1]


def _table(result: SurveyResult) -> Table:
    unit = result.survey.coordinates.unit
    place = coordinate_format(unit)
    shown = {
        "target": ("Target", "d"),
        "x": (f"x ({unit})", place),
        "y": (f"y ({unit})", place),
        "depth": ("Depth (m)", ".2f"),
        "along_track_sigma": ("σ along track (m)", ".3f"),
        "across_track_sigma": ("σ across track (m)", ".3f"),
        "depth_sigma": ("σ depth (m)", ".3f"),
        "position": ("Position", "s"),
        "signal_to_noise": ("Signal / noise", ",.0f"),
        "coherence": ("Coherence", ".3f"),
    }
    columns = {heading: result.targets[key] for key, (heading, _) in shown.items()}
    return Table(
        columns, "x and y are in the file's own coordinates; targets.csv has more.", dict(shown.values())
    )
