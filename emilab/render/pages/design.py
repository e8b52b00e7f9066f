"""The page of a layout design."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from emilab.design.variables import sensors_of
from emilab.render.page import Page, Picture, Section, Table, page_of
from emilab.render.primitives import Points
from emilab.render.style import BLUE, GREEN, MUTED, ORANGE, panels
from emilab.render.view import view_of
from emilab.simulation.scene import Scene
from emilab.study.design.result import DesignResult


@page_of.register
def design_page(result: DesignResult) -> Page:
    objective, unit = result.objective, result.array.sampling.polarizability_unit
    shape = objective.objects if isinstance(objective.objects, str) else "given polarizabilities"
    facts = {"Objects": shape, "Depths below the array": "{:g} to {:g} m".format(*objective.depths)}
    notes = [
        "Φ is the uncertainty of a polarizability tensor, as a weighted rms over depth. Lower is better.",
        "It is a linearised prediction from the dipole model, at one gate. A Monte Carlo study can check it.",
    ]
    if len(result.curve) > 1:
        notes.append("The other counts on the curve are searched less thoroughly than the one asked for.")
    resolved = np.isfinite(list(result.curve.values()))
    caption = "" if resolved.all() else "Counts that cannot resolve the objects are left out."
    curves = Picture("curves", _curves(result, unit), caption)
    if result.phi is None:
        shown = [curves] if resolved.any() else []
        sections = [Section("Other counts", shown), Section("A layout that fails", [_view(result)])]
        return Page(result.title, result.headline(), sections, facts, notes)
    facts = {f"Φ ({unit})": f"{result.phi:.4g}", **facts}
    if len(result.spacing):
        facts["Site spacing"] = " × ".join(f"{step:.3f}" for step in result.spacing) + " m"
    plan = "Circles show each sensor's rms scatter among layouts within about 10% of the best; arrows, tilt."
    sections = [
        Section("The layout", [Picture("plan", _plan(result), plan), _table(result), _view(result)]),
        Section("How well it does", [curves]),
        Section("Using it", ["The layout is saved as array.toml, which scenarios and --array accept."]),
    ]
    return Page(result.title, result.headline(), sections, facts, notes)


def _view(result: DesignResult) -> Picture:
    places = result.sites.positions.mean(axis=0) + result.objective.points.reshape(-1, 3)
    view = view_of(
        Scene(result.array, [], result.sites), Points(places, GREEN, "Test objects", 5), field_lines=False
    )
    return Picture("view", view, "The layout, and the places of the objects on which it is scored.")


def _table(result: DesignResult) -> Table:
    own = result.tables()["receivers"]
    x, y, z = (np.array(own[f"normal_{axis}"]) for axis in "xyz")
    tilt = np.degrees(np.arccos(np.clip(z, -1, 1)))
    columns: dict[str, Any] = {
        "Receiver": own["receiver"],
        **{f"{axis} (m)": own[axis] for axis in "xyz"},
        "From vertical (°)": tilt,
        "Azimuth (°)": [
            angle if lean > 0.05 else None
            for angle, lean in zip(np.degrees(np.arctan2(y, x)), tilt, strict=True)
        ],
        "Scatter (m)": own["scatter"],
    }
    return Table(columns, formats={name: ".1f" if "°" in name else ".3f" for name in columns if "(" in name})


def _plan(result: DesignResult) -> Figure:
    figure, ((axes,),) = panels(1, 1, 4.6)
    array = result.array
    for coils, color, label in (
        (array.transmitters, ORANGE, "Transmitters"),
        (array.receivers, BLUE, "Receivers"),
    ):
        for wire in (wire for coil in coils for wire in coil.wires()):
            axes.plot(*wire[:, :2].T, color=color)
        axes.plot([], [], color=color, label=label)
    if result.region is not None:
        size = result.region[1] - result.region[0]
        axes.add_patch(
            Rectangle(result.region[0], *size, fill=False, linestyle=":", color=MUTED, label="Allowed region")
        )
    arrow = 0.1 * np.ptp(array.outline[:, :2], axis=0).max()
    for members, scatter in zip(sensors_of(array), result.scatter, strict=True):
        coil = array.receivers[members[-1]]
        axes.plot(*coil.center[:2], "o", color=BLUE)
        axes.add_patch(Circle(tuple(coil.center[:2]), scatter, color=BLUE, alpha=0.15, linewidth=0))
        axes.annotate(str(members[0]), coil.center[:2], xytext=(6, 6), textcoords="offset points")
        if np.hypot(*coil.normal[:2]) > 0.05:
            axes.arrow(*coil.center[:2], *arrow * coil.normal[:2], color=BLUE, width=arrow / 30)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.margins(0.1)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def _curves(result: DesignResult, unit: str) -> Figure:
    by_count = result.phi is None or len(result.curve) > 1
    figure, (axes,) = panels(1, by_count + (result.phi is not None))
    if by_count:
        _against_count(axes[0], result, unit)
    if result.phi is not None:
        axes[-1].semilogy(result.objective.control_depths, result.profile, "o-", markersize=3)
        axes[-1].set(
            xlabel="Depth below the array (m)", ylabel=f"rms uncertainty ε/√3 ({unit})", title="Against depth"
        )
    return figure


def _against_count(axes: Axes, result: DesignResult, unit: str) -> None:
    counts, phis = np.array([pair for pair in result.curve.items() if np.isfinite(pair[1])]).reshape(-1, 2).T
    axes.plot(counts, phis, "o-")
    if result.phi is not None:
        axes.plot(len(result.scatter), result.phi, "o", color=ORANGE, markersize=9, label="This design")
        axes.legend()
    if len(phis) and phis.max() > 10 * phis.min():
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Sensors", ylabel=f"Φ ({unit})", title="Against the number of sensors")
