"""The page of one array's resolution."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

from emilab.design.pose_errors import can_gain
from emilab.design.resolution import percent, resolution_of
from emilab.render.isosurface import isosurface
from emilab.render.page import Page, Picture, Section, Table, page_of
from emilab.render.primitives import Volume
from emilab.render.resolution_plots import (
    Slice,
    depth_figure,
    hemisphere_figure,
    neighbour_figure,
    section_figure,
    separation_figure,
)
from emilab.render.style import GREEN, MUTED, PURPLE, gate_name
from emilab.render.view import View, view_of
from emilab.sensors.sampling import Sampling
from emilab.simulation.scene import Scene
from emilab.study.comparison.result import ComparisonResult
from emilab.study.resolution.profile import FITS, Criteria, Profile
from emilab.study.resolution.result import AZIMUTHS, DECLINATIONS, ResolutionResult

LINEARISED = (
    "These figures are predicted from the dipole model, linearised at the true objects. They hold while the "
    "uncertainty is small, and say nothing of wrong minima or of objects too close to be dipoles."
)
OTHER_GATES = (
    "The depth with all of an array's own gates, which depth_limits gives by default, stands beside the one "
    "for the gates used here. They differ because every gate helps to fix the position and the axes, and "
    "because the median gate is another."
)
_Result = TypeVar("_Result", ResolutionResult, ComparisonResult)


@page_of.register
def resolution_page(result: ResolutionResult) -> Page:
    scene, criteria = result.scene, result.criteria
    fits = fits_of(result)
    rows = {title: dict(zip(result.names, fit.profiles, strict=True)) for title, fit in fits.items()}
    is_part = len(criteria.gates or ()) < len(scene.array.sampling)
    depths = [
        Table(
            {"Object": result.names, **limit_columns(fit.profiles, is_part)},
            titled(title, "Each object alone, at its own x and y."),
        )
        for title, fit in fits.items()
    ]
    curves = Picture("depth-curves", depth_figure(rows, criteria), "Dashed lines are the criteria.")
    sections = [
        Section("Positioning error", positioning_text([scene])),
        Section("As buried", [_buried(fit, title) for title, fit in fits.items()]),
        Section(
            "Depth",
            [criteria_text(criteria, scene.array.sampling), *[OTHER_GATES] * is_part, *depths, curves],
        ),
        _position(result),
        Section("Orientation", _orientations(result)),
        Section("Two objects", _two_objects(result)),
        Section("Instrument", [scene.array.notes] if scene.array.notes else []),
    ]
    facts = {"Detection depth": _metres(result.profiles[result.index].limits.detection)}
    for title, fit in fits.items():
        profile, label = fit.profiles[result.index], "Resolution depth" + f", {title.lower()}" * bool(title)
        facts[label] = _metres(profile.limits.resolution)
        if is_part and profile.all_gates:
            facts[f"{label}, all gates"] = _metres(profile.all_gates.resolution)
    facts["Sites × channels"] = f"{len(scene.sites):,} × {scene.array.channels:,}"
    notes = [LINEARISED]
    if 0 < (shown := len(result.map_gates)) < len(criteria.gates or ()):
        notes.append(
            f"The maps are computed from {shown} evenly spread gates, weighted to stand for all, so they can "
            'differ a little from the depths. With gate = "all" they use every gate.'
        )
    if scene.ground is not None or scene.response == "full" or scene.target.coupled_groups:
        notes.append("The scene's ground, full response and coupling do not enter the covariance.")
    if scene.noise.variation:
        notes.append("The background's variation is taken as independent from gate to gate.")
    return Page(result.title, result.headline(), sections, facts, notes)


def fits_of(result: _Result) -> dict[str, _Result]:
    """A result for each fit that it predicts, by title. A lone one has no title."""
    return {FITS["recorded"]: result, FITS["solved"]: result.solved} if result.solved else {"": result}


def titled(title: str, text: str) -> str:
    """A caption that begins with a fit's title, if it has one."""
    return f"{title}. {text}".strip() if title else text


def positioning_text(scenes: Iterable[Scene]) -> list[str]:
    """What the two fits are, and how to make the better one."""
    erring = [(scene.positioning, scene.sites) for scene in scenes if scene.positioning]
    gaining = [error for error, sites in erring if can_gain(error, sites)]
    if not gaining:
        at_one = any(len(sites) == 1 for _, sites in erring)
        return ["At one site a wrong pose only moves the objects, so solving for it gains nothing."] * at_one
    text = (
        "Two fits are predicted. By default invert takes the recorded poses as true. Solving for them too is "
        "never worse. To do so, give the method the same error: invert(sounding, "
        'method=Default(positioning=scene.positioning)), or in a scenario method = { kind = "default", '
        "positioning = { position = ... } }."
    )
    drift = (
        "The figures for solved poses use that neighbouring sites drift alike. Default does not, "
        "and can fall short of them. A Monte Carlo study predicts and measures what it reaches."
    )
    return [text] + [drift] * any(e.position_drift.any() or e.attitude_drift.any() for e in gaining)


def criteria_text(criteria: Criteria, sampling: Sampling) -> str:
    """What "detected" and "resolved" mean."""
    gates = criteria.gates or range(len(sampling))
    text = (
        f"An object is detected where the root sum of squares of its data is at least {criteria.min_snr:g} "
        "standard deviations. It is resolved where its rms polarizability uncertainty, ε/√3 of Smith and "
        f"Morrison (2004), is at most {percent(criteria.max_uncertainty)} of its rms principal value"
    )
    if len(gates) == 1:
        return f"{text}. Only the gate at {gate_name(sampling, gates[0])} is used."
    unknowns = "a free tensor at each" if criteria.model == "tensor" else "one orientation for all"
    return f"{text} at the median gate. {len(gates)} gates are used, with {unknowns}."


def map_caption(name: str, tolerance: float) -> str:
    """How to read a section."""
    return (
        f"The polarizability uncertainty of {name}, moved from its place at the cross. "
        f"The white line is {percent(tolerance)}. An orange map never reaches that, and has its own lines. "
        "Where there is grey, it cannot be resolved."
    )


def limit_columns(profiles: Sequence[Profile], all_gates: bool) -> dict[str, Any]:
    """The depth limits, if asked that for `all_gates` too, and the reasons for any that are missing."""
    columns: dict[str, Any] = {
        "Detection depth (m)": [profile.limits.detection for profile in profiles],
        "Resolution depth (m)": [profile.limits.resolution for profile in profiles],
    }
    if all_gates:
        columns["With all its gates (m)"] = [
            p.all_gates.resolution if p.all_gates else None for p in profiles
        ]
    reasons = [profile.limits.reason or profile.reason for profile in profiles]
    return columns | ({"Not resolved because": reasons} if any(reasons) else {})


def _metres(depth: float) -> str:
    return f"{depth:.2f} m" if np.isfinite(depth) else "none found"


def _others(result: ResolutionResult) -> str:
    return " The other objects stay in place." * (len(result.names) > 1)


def _position(result: ResolutionResult) -> Section:
    best, name = result.solved or result, result.names[result.index]
    if not np.isfinite(best.maps["xyz"][1].relative).any():
        return Section("In three dimensions", [Picture("view", _volume(best))])
    position, tolerance = result.scene.target.positions[result.index], result.criteria.max_uncertainty

    def figure(titles: dict[str, str]) -> Figure:
        slices = [
            Slice(
                f"{title}, {fit.lower()}" if fit else title,
                plane,
                own.maps[plane][0],
                own.maps[plane][1].relative,
            )
            for plane, title in titles.items()
            for fit, own in fits_of(result).items()
        ]
        return section_figure(slices, tolerance, position)

    caption = f"Within each surface, the polarizability of {name} is known to that fraction.{_others(result)}"
    pictures = [
        Picture("view", _volume(best), titled(FITS["solved"] * bool(result.solved), caption)),
        Picture(
            "sections",
            figure({"xz": "Along x", "yz": "Along y"}),
            map_caption(name, tolerance) + _others(result),
        ),
        Picture(
            "plan",
            figure({"xy": f"In plan, {0 - position[2]:.3g} m deep"}),
            "The same, at the object's depth.",
        ),
    ]
    return Section("Position", pictures)


def _orientations(result: ResolutionResult) -> list[Picture]:
    name, tolerance = result.names[result.index], result.criteria.max_uncertainty
    caption = f"The axis of {name} is vertical at the centre and level at the rim. 0° is +x.{_others(result)}"
    return [
        Picture(
            "orientations" + "-poses-solved" * (fit is result.solved),
            hemisphere_figure(DECLINATIONS, AZIMUTHS, fit.orientations.relative, tolerance),
            titled(title, caption),
        )
        for title, fit in fits_of(result).items()
        if np.isfinite(fit.orientations.relative).any()
    ]


def _two_objects(result: ResolutionResult) -> list[Picture | str]:
    name, offsets, rises = result.names[result.index], result.offsets, result.rises
    if not np.isfinite(result.separation).any():
        return ["The array cannot tell two objects apart at any of these separations."]
    caption = (
        f"The trace metric of Song et al. (2011), for one object in the place of {name} and a second "
        "along +x from it, relative to the first point. Lower is better. "
        "It takes positions and poses as known."
    )
    blocks: list[Picture | str] = [
        Picture("separation", separation_figure(offsets, rises, result.separation), caption)
    ]
    curves = {title: fit.neighbours.relative for title, fit in fits_of(result).items() if fit.neighbours}
    if np.isfinite(list(curves.values())).any():
        figure = neighbour_figure(offsets, rises, curves, result.criteria.max_uncertainty)
        caption = (
            f"The uncertainty of {name} with a copy of it in those places, under the scene's own errors."
        )
        blocks.append(Picture("neighbours", figure, caption))
    return blocks


def _buried(result: ResolutionResult, title: str) -> Table | str:
    found = result.covariance
    if not found.resolved:
        return titled(title, f"The scene cannot be resolved: {found.reason}.")
    sigmas = 1e3 * found.position_sigma.T
    columns = {
        "Object": result.names,
        "Depth (m)": 0 - result.scene.target.positions[:, 2],
        "SNR": found.snr,
        **{f"σ {name} (mm)": sigma for name, sigma in zip(("x", "y", "depth"), sigmas, strict=True)},
        "Polarizability (%)": [
            100 * float(resolution_of(found, k).relative) for k in range(len(result.names))
        ],
    }
    return Table(
        columns,
        titled(title, "All objects fitted together, on all gates. The last column is for the median gate."),
    )


def _volume(result: ResolutionResult) -> View:
    points, figures = result.maps["xyz"]
    logs, tolerance = np.log10(np.clip(figures.relative, 1e-30, 1e30)), result.criteria.max_uncertainty
    levels = [(tolerance / 10, GREEN, 0.3), (tolerance, PURPLE, 0.2)]
    if tolerance < (best := figures.relative.min()) < np.inf:
        levels = [(float(f"{2 * best:.1g}"), MUTED, 0.2)]
    surfaces = [
        isosurface(points, logs, np.log10(level), color, f"Known to {percent(level)}", opacity)
        for level, color, opacity in levels
    ]
    unit = result.scene.array.sampling.polarizability_unit
    units = {"uncertainty": unit, "relative": "1", "position_sigma": "m", "snr": "1"}
    volume = Volume("resolution", points, figures._asdict(), units)
    return view_of(result.scene, surfaces, volume, field_lines=False)
