"""The page of several arrays compared."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emilab.design.numbering import sensors_of
from emilab.design.pose_errors import can_gain
from emilab.render import things
from emilab.render.page import Page, Picture, Section, Table, heading, page_of
from emilab.render.pages.resolution import (
    LINEARISED,
    OTHER_GATES,
    criteria_text,
    fits_of,
    limit_columns,
    map_caption,
    positioning_text,
    titled,
)
from emilab.render.polarizability_plots import first_of
from emilab.render.primitives import Labels, Primitive
from emilab.render.resolution_plots import Slice, depth_figure, section_figure
from emilab.render.style import GREEN, INK
from emilab.render.view import View
from emilab.study.comparison.result import ComparisonResult
from emilab.study.comparison.terms import firings
from emilab.study.resolution.profile import Profile

_MOST_ROWS = 8
_ABREAST = 3


@page_of.register
def comparison_page(result: ComparisonResult) -> Page:
    scenes, criteria, names = result.scenes, result.criteria, result.names
    first = next(iter(scenes.values()))
    fits = fits_of(result)
    # Each array once, and again if solving for its poses changes anything.
    entries = {array: (profiles, result.maps[array]) for array, profiles in result.profiles.items()}
    if solved := result.solved:
        entries |= {
            f"{array}, poses solved for": (solved.profiles[array], solved.maps[array])
            for array, scene in scenes.items()
            if can_gain(scene.positioning, scene.sites)
        }
    profiles = {array: own for array, (own, _) in entries.items()}
    rows = {
        name: {array: own[k] for array, own in profiles.items()} for k, name in enumerate(names[:_MOST_ROWS])
    }
    ranked = fits if result.measure.from_uncertainty else {"": result}
    curves = f"Dashed lines are the criteria.{first_of(len(rows), len(names))}"
    slices = [Slice(name, "xz", result.points, figures.relative) for name, (_, figures) in entries.items()]
    maps = section_figure(slices, criteria.max_uncertainty, first.target.positions[result.index])
    arrays = (
        "All at one scale, each at its height. "
        f"A line reaches down to the depth at which the array still resolves {names[result.index]}"
        f"{', with the poses solved for' * bool(solved)}."
    )
    sections = [
        Section(
            "Ranking",
            [
                *(_ranking(fit, title) for title, fit in ranked.items()),
                criteria_text(criteria, first.array.sampling),
            ],
        ),
        Section("On what terms", [" ".join(result.terms), _instruments(result)]),
        Section("Positioning error", positioning_text(scenes.values())),
        Section("The arrays", [Picture("arrays", _side_by_side(solved or result), arrays)]),
        Section(
            "Depth",
            [
                Picture("depth-curves", depth_figure(rows, criteria), curves),
                *[OTHER_GATES] * result.regated,
                _objects(result, profiles),
            ],
        ),
        Section(
            "Position",
            [Picture("sections", maps, map_caption(names[result.index], criteria.max_uncertainty))],
        ),
        Section("Instruments", [f"{name}: {s.array.notes}" for name, s in scenes.items() if s.array.notes]),
    ]
    return Page(result.title, result.headline(), sections, {}, [LINEARISED])


def _ranking(result: ComparisonResult, title: str) -> Table:
    ranking, label = result.ranking, result.measure.label
    columns: dict[str, Any] = {
        "Rank": result.ranks,
        "Name": [standing.name for standing in ranking],
        f"{heading(label)} ({result.measure.unit})": [standing.score for standing in ranking],
    }
    for detail in dict.fromkeys(detail for standing in ranking for detail in standing.details):
        columns[detail] = [standing.details.get(detail) for standing in ranking]
    if any(standing.reason for standing in ranking):
        columns["Not ranked because"] = [standing.reason for standing in ranking]
    return Table(columns, titled(title, ""))


def _instruments(result: ComparisonResult) -> Table:
    scenes = result.scenes.values()
    return Table(
        {
            "Array": list(result.scenes),
            "Transmitters": [len(scene.array.transmitters) for scene in scenes],
            "Sensors": [len(sensors_of(scene.array)) for scene in scenes],
            "Receiver coils": [len(scene.array.receivers) for scene in scenes],
            "Sites": [len(scene.sites) for scene in scenes],
            "Firings": [firings(scene.array, scene.sites) for scene in scenes],
            "Height (m)": [scene.sites.positions[:, 2].mean() for scene in scenes],
            "Current (A)": [scene.array.current for scene in scenes],
        }
    )


def _objects(result: ComparisonResult, by_array: Mapping[str, Sequence[Profile]]) -> Table:
    rows = [(name, array, own[k]) for k, name in enumerate(result.names) for array, own in by_array.items()]
    names, arrays, profiles = zip(*rows, strict=True)
    columns = {
        "Object": names,
        "Array": arrays,
        "Polarizability (%)": [100 * float(profile.buried.relative) for profile in profiles],
        "Position (mm)": [1e3 * float(profile.buried.position_sigma) for profile in profiles],
    }
    return Table(
        columns | limit_columns(profiles, result.regated),
        "The uncertainties are for each object where it is buried.",
    )


def _side_by_side(result: ComparisonResult) -> View:
    outlines = [s.sites.place(s.array.outline).reshape(-1, 3) for s in result.scenes.values()]
    cell = 1.3 * max(max(np.ptp(points[:, :2], axis=0).max() for points in outlines), 0.3)
    items: list[Primitive] = []
    for k, ((name, scene), points) in enumerate(zip(result.scenes.items(), outlines, strict=True)):
        low, high = points.min(axis=0), points.max(axis=0)
        place = cell * np.array([k % _ABREAST, -1.4 * (k // _ABREAST), 0])
        sites = scene.sites.replace(positions=scene.sites.positions + place - (low + high) * (0.5, 0.5, 0))
        central = int(np.argmin(np.linalg.norm(sites.positions - place, axis=1)))
        items += things.instrument(scene.array, sites, central)
        if np.isfinite(depth := result.profiles[name][result.index].limits.resolution):
            items += things.pins(place[None] - (0, 0, depth), GREEN, "Resolution depth")
        top = place + np.array([0, (high[1] - low[1]) / 2, high[2]])
        items.append(Labels(top[None], [name], INK, gap=12))
    return View(items)
