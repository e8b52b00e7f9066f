"""The page of a simulated towed survey."""

from typing import Any

import numpy as np

from emilab.render.page import Page, Picture, Section, Table, page_of
from emilab.render.pages.ranked import ranked_page
from emilab.render.polarizability_plots import first_of
from emilab.render.style import GREEN, INK, ORANGE, RED
from emilab.render.survey_map import Marks
from emilab.render.sweep_axes import MOST_SERIES, Sweep
from emilab.render.towed_plots import object_figure, sweep_figure
from emilab.study.sweep import settings_text, value_text
from emilab.study.towed.result import TowedResult
from emilab.study.towed.score import SiteScore

#: Each figure's heading, the factor to the unit shown, and its format.
_SHOWN = {
    "objects": ("Objects", 1, ",d"),
    "found_share": ("Found (%)", 100, ".1f"),
    "false_targets": ("False targets", 1, ",d"),
    "map_error": ("Map error (mm)", 1000, ".0f"),
    "depth_error": ("Depth error (mm)", 1000, ".0f"),
    "munitions": ("Munitions", 1, ",d"),
    "munitions_not_found": ("Not found", 1, ",d"),
    "clutter_fraction": ("Clutter dug (%)", 100, ".1f"),
    "stop": ("Stops after", 1, ",d"),
    "munitions_left_at_stop": ("Munitions left", 1, ",d"),
}


@page_of.register
def towed_page(result: TowedResult) -> Page:
    site, first = result.site, result.scores[0]
    survey = ranked_page(result.ranked, _marks(first))
    maps = [section for section in survey.sections if section.title in ("Map", "Coverage")]
    case = [f"All that follows is the first case: {settings_text(first.settings)}."] * bool(first.settings)
    objects = "Every object of the truth. The error is in three dimensions; objects.csv has the numbers."
    sections = [
        Section("Scores", [*_sweep(result), _scores(result), *case]),
        *maps,
        Section("Objects", [Picture("objects", object_figure(first), objects)] if result.objects else []),
        *(section for section in survey.sections if section not in maps),
    ]
    facts = {
        "Array": site.array.name or "unnamed",
        "Site": f"{site.size[0]:g} × {site.size[1]:g} m",
        "Line spacing": f"{site.drive.spacing:g} m",
        "Objects": f"{len(result.objects):,}",
        **{name: survey.facts[name] for name in ("Targets", "To dig")},
    }
    notes = [
        "Munitions are simulated with their full response where it is shipped, and scrap as dipoles."
        if site.population.response == "full"
        else "The objects are simulated with the dipole model that also inverts them.",
        "The site's statistics are assumed, and its munitions are generic bodies. The share of clutter dug "
        "rests on the one hardest munition, so run several seeds.",
        f"The processing read {result.log} and never truth.csv. The classifier was offered "
        + (f"{result.trained:,} labelled targets of a separate plot." if result.trained else "no labels."),
        *survey.notes,
    ]
    return Page(result.title, result.headline(), sections, facts, notes)


def _marks(score: SiteScore) -> list[Marks]:
    objects, targets = (np.column_stack([own["x"], own["y"]]) for own in (score.truth, score.targets))
    munition, found = score.truth["is_munition"], score.found
    hollow = {"mfc": "none", "ms": 12}
    marks = [
        Marks("Munitions", objects[munition & found], {**hollow, "marker": "s", "color": GREEN, "mew": 1.6}),
        Marks("Clutter", objects[~munition & found], {**hollow, "color": INK, "mew": 0.6}),
        Marks("Munitions not found", objects[munition & ~found], {"marker": "X", "color": RED, "ms": 12}),
        Marks("Clutter not found", objects[~munition & ~found], {"marker": "x", "color": INK}),
        Marks("False targets", targets[score.is_false], {**hollow, "marker": "D", "color": ORANGE}),
    ]
    return [each for each in marks if len(each.points)]


def _sweep(result: TowedResult) -> list[Picture]:
    if len(result.scores) < 2:
        return []
    count = Sweep([score.settings for score in result.scores]).count
    caption = f"Each point is one site, and all have the same seed.{first_of(min(count, MOST_SERIES), count)}"
    return [Picture("sweep", sweep_figure(result.scores), caption)]


def _scores(result: TowedResult) -> Table:
    rows, first = [score.figures() for score in result.scores], result.scores[0]
    columns: dict[str, Any] = {
        key: [value_text(score.settings[key]) for score in result.scores] for key in first.settings
    }
    columns |= {title: [unit * row[key] for row in rows] for key, (title, unit, _) in _SHOWN.items()}
    caption = (
        f"An object is found by a target within {first.tolerance:g} m of it on the map. Errors are "
        "medians. Clutter is dug until the last munition is out: all of it, if a munition is not found."
    )
    return Table(columns, caption, {title: form for title, _, form in _SHOWN.values()})
