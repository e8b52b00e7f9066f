"""The page of one inverted sounding."""

from dataclasses import replace
from typing import Any

import numpy as np

from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.result import InversionResult
from emilab.render.data_plots import data_pictures
from emilab.render.page import Page, Picture, Section, Table, page_of
from emilab.render.polarizability_plots import Curves, first_of, polarizability_figure
from emilab.render.view import view_of
from emilab.simulation.scene import Scene
from emilab.targets.revolution import Revolved
from emilab.targets.sphere import Sphere

_MOST_PANELS = 12


@page_of.register
def sounding_page(result: InversionResult) -> Page:
    fit, scene = result.fit, result.scene
    array = fit.sounding.array
    view = view_of(fit) if scene is None else view_of(scene, fit)
    scenery = "Markers show the fitted positions. A well-resolved ellipsoid is smaller than its marker."
    if any(np.isfinite(item.length) for item in fit.objects):
        scenery += " A spindle shows a fitted length and axis; its width is not fitted."
    sections = [
        Section("In three dimensions", [Picture("view", view, scenery if fit.objects else "")]),
        Section("Objects", [_table(result)] if fit.objects else []),
        Section("Data", data_pictures(fit)),
    ]
    if curves := _curves(result):
        figure = polarizability_figure(curves[:_MOST_PANELS], array.sampling)
        caption = "The three principal polarizabilities of each object."
        caption += first_of(_MOST_PANELS, len(curves))
        sections.append(Section("Polarizabilities", [Picture("polarizabilities", figure, caption)]))
    sections.append(Section("Instrument", [array.notes] if array.notes else []))
    facts = {
        "Objects": str(len(fit.objects)),
        "Misfit, χ² per datum": f"{fit.misfit:.3g}",
        "Coherence": f"{fit.coherence:.4f}",
        "Sites × channels × gates": " × ".join(f"{n:,}" for n in fit.predicted.shape),
    }
    if array.name:
        facts["Array"] = array.name
    notes = list(fit.notes)
    if scene is not None:
        notes.append(simulation_note(scene))
    return Page(result.title, result.headline(), sections, facts, notes)


def simulation_note(scene: Scene) -> str:
    """A sentence on how the model that made the data differs from independent dipoles."""
    ground = scene.ground
    extended = any(isinstance(body, Revolved | Sphere) for body in scene.target.members)
    present = {
        "the full response of spheres and bodies of revolution": scene.response == "full" and extended,
        "mutual induction between objects": bool(scene.target.coupled_groups),
        "magnetic soil": ground is not None and ground.susceptibility != 0,
        "a layer of clutter": ground is not None and ground.clutter is not None,
    }
    parts = [part for part, simulated in present.items() if simulated]
    if not parts:
        return "The data are simulated with the dipole model that also inverts them."
    listed = ", ".join(parts[:-1]) + " and " * (len(parts) > 1) + parts[-1]
    return f"The simulated data include {listed}."


def _name(result: InversionResult, index: int) -> str:
    assert result.scene is not None
    return result.scene.target.members[index].name or f"true object {index + 1}"


def _curves(result: InversionResult) -> list[Curves]:
    fit = result.fit
    if result.scene is None:
        return [Curves(f"Object {n + 1}", item) for n, item in enumerate(fit.objects)]
    principal = [body.principal(fit.sounding.array.sampling) for body in result.scene.target.members]
    truth = {fitted: true for true, fitted, _ in result.matches}
    curves = [
        Curves(f"Object {n + 1}: {_name(result, truth[n])}", item, principal[truth[n]])
        if n in truth
        else Curves(f"Object {n + 1}: no true match", item)
        for n, item in enumerate(fit.objects)
    ]
    missed = (true for true in range(len(principal)) if true not in truth.values())
    return curves + [Curves(f"Missed: {_name(result, true)}", None, principal[true]) for true in missed]


def object_table(fit: Fit) -> Table:
    """The fitted positions, any lengths that the data show, and their standard deviations."""
    x, y, z = fit.positions.T
    sigmas = 1e3 * np.array([item.position_sigma for item in fit.objects]).T
    columns: dict[str, Any] = {"Object": range(1, len(x) + 1), "x (m)": x, "y (m)": y, "Depth (m)": -z}
    columns |= {f"σ {name} (mm)": sigma for name, sigma in zip(("x", "y", "depth"), sigmas, strict=True)}
    if any(np.isfinite(item.length) for item in fit.objects):
        columns["Length (m)"] = [_length(item) for item in fit.objects]
    return Table(columns, formats=dict.fromkeys(["x (m)", "y (m)", "Depth (m)"], ".3f"))


def _length(item: FittedObject) -> str | None:
    if not np.isfinite(item.length):
        return None
    return f"{item.length:.3f}" + f" ± {item.length_sigma:.3f}" * bool(np.isfinite(item.length_sigma))


def _table(result: InversionResult) -> Table:
    table = object_table(result.fit)
    if result.scene is None:
        return table
    matches = {fitted: (_name(result, true), 1e3 * distance) for true, fitted, distance in result.matches}
    names, errors = zip(
        *(matches.get(n, ("none", None)) for n in range(len(result.fit.objects))), strict=True
    )
    return replace(table, columns={**table.columns, "Error (mm)": errors, "Matches": names})
