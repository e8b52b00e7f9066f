"""The page of an inverted field survey."""

from emilab.render.page import Page, Picture, Section, Table, coordinate_format, page_of
from emilab.render.polarizability_plots import Curves, first_of, polarizability_figure
from emilab.render.survey_plots import anomaly_profiles, plan_map
from emilab.render.view import view_of
from emilab.survey.result import SurveyResult

_MOST_PANELS = 9


@page_of.register
def survey_page(result: SurveyResult) -> Page:
    sounding, targets = result.survey.sounding, result.targets
    count = len(targets["target"])
    plan = "Levelled data on the track. Each target is numbered, within its 95% ellipse."
    view = view_of(sounding, result.objects, field_lines=False)
    sections = [
        Section("Map", [Picture("map", plan_map(result), plan)]),
        Section("In three dimensions", [Picture("view", view, "The track and the targets, in metres.")]),
        Section("Targets", [_table(result)] if count else []),
    ]
    if anomalies := list(range(1, min(len(result.fits), _MOST_PANELS) + 1)):
        caption = (
            "Observed (dots) and predicted (lines) data of each anomaly, along the pass that sees it best. "
            f"The band is ±2σ.{first_of(len(anomalies), len(result.fits))}"
        )
        sections.append(Section("Data", [Picture("profiles", anomaly_profiles(result, anomalies), caption)]))
    if curves := [Curves(f"Target {n + 1}", item) for n, item in enumerate(result.objects[:6])]:
        figure = polarizability_figure(curves, sounding.array.sampling, "relative")
        caption = f"The three principal polarizabilities of each target.{first_of(len(curves), count)}"
        sections.append(Section("Polarizabilities", [Picture("polarizabilities", figure, caption)]))
    facts = {
        "Targets": f"{count:,}",
        "Anomalies": f"{len(result.fits):,}",
        "Stations": f"{len(sounding.sites):,}",
    }
    return Page(result.title, result.headline(), sections, facts, result.notes)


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
