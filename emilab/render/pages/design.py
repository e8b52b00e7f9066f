"""The page of a layout design."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from emilab.design.coverage import CoverageObjective
from emilab.design.numbering import sensors_of
from emilab.design.objective import LayoutObjective
from emilab.render.array_drawing import sheet_blocks
from emilab.render.page import Page, Picture, Section, page_of
from emilab.render.primitives import Points
from emilab.render.style import BLUE, GREEN, MUTED, ORANGE, RED, panels
from emilab.render.view import view_of
from emilab.simulation.scene import Scene
from emilab.study.design.result import DesignResult

#: More objects than this would hide each other in the view.
_DRAWN = 512


@page_of.register
def design_page(result: DesignResult) -> Page:
    objective = result.objective
    facts, notes = (
        _layout_terms(result, objective)
        if isinstance(objective, LayoutObjective)
        else _job(result, objective)
    )
    if len(result.curve) > 1 and result.coverage is None:
        notes.append("The other counts on the curve are searched less thoroughly than the one asked for.")
    resolved = np.isfinite(list(result.curve.values()))
    caption = "" if resolved.all() else "Counts that do not fit, or cannot resolve the objects, are left out."
    curves = Picture("curves", _curves(result), caption)
    if result.phi is None:
        shown = [curves] if resolved.any() else []
        sections = [Section("Other counts", shown), Section("A layout that fails", [_view(result)])]
        return Page(result.title, result.headline(), sections, facts, notes)
    if len(result.spacing):
        facts["Site spacing"] = " × ".join(f"{step:.3f}" for step in result.spacing) + " m"
    plan = "Circles show each sensor's rms scatter among layouts within about 10% of the best; arrows, tilt."
    scatter = [Picture("plan", _plan(result), plan)] if result.coverage is None else []
    sections = [
        Section("The layout", [*scatter, _view(result)]),
        Section("How well it does", [curves]),
        Section("Data sheet", sheet_blocks(result.array)),
        Section("Using it", ["The layout is saved as array.toml, which scenarios and --array accept."]),
    ]
    return Page(result.title, result.headline(), sections, facts, notes)


def _layout_terms(result: DesignResult, objective: LayoutObjective) -> tuple[dict[str, str], list[str]]:
    unit = result.array.sampling.polarizability_unit
    figures = {f"Φ ({unit})": result.phi, "Φ on unseen objects": result.unseen}
    facts = {name: f"{value:.4g}" for name, value in figures.items() if value is not None}
    shape = objective.objects if isinstance(objective.objects, str) else "given polarizabilities"
    facts |= {"Objects": shape, "Depths below the array": "{:g} to {:g} m".format(*objective.depths)}
    return facts, [
        "Φ is the uncertainty of a polarizability tensor, as a weighted rms over depth. Lower is better.",
        "It is a linearised prediction from the dipole model, at one gate. A Monte Carlo study can check it.",
    ]


def _job(result: DesignResult, objective: CoverageObjective) -> tuple[dict[str, str], list[str]]:
    assert result.coverage is not None
    low, high = objective.region
    facts = {
        f"Known to {100 * objective.tolerance:g}%": f"{result.coverage.share:.1%}",
        "Objects": ", ".join(body.name or type(body).__name__ for body in objective.bodies),
        "Region": f"{high[0] - low[0]:g} × {high[1] - low[1]:g} m, {0 - high[2]:g} to {0 - low[2]:g} m deep",
    }
    return facts, [
        "An object's uncertainty is that of its polarizabilities relative to their size, as the median over "
        "all "
        "gates. It is a linearised prediction for a lone dipole. A round trip can check it."
    ]


def _view(result: DesignResult) -> Picture:
    if isinstance(result.objective, LayoutObjective):
        places = result.sites.positions.mean(axis=0) + result.objective.points.reshape(-1, 3)
        points = [Points(places, GREEN, "Test objects", 5)]
    else:
        assert result.coverage is not None
        places, known = (
            result.coverage.positions[:_DRAWN],
            result.coverage.uncertainty[:_DRAWN] <= result.coverage.tolerance,
        )
        groups = (known, GREEN, "Known"), (~known, RED, "Missed")
        points = [Points(places[chosen], color, name, 5) for chosen, color, name in groups if chosen.any()]
    view = view_of(Scene(result.array, [], result.sites), *points, field_lines=False)
    return Picture("view", view, "The layout, and the places of objects on which it is scored.")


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
    for index, (members, scatter) in enumerate(zip(sensors_of(array), result.scatter, strict=True)):
        coil = array.receivers[members[-1]]
        axes.plot(*coil.center[:2], "o", color=BLUE)
        axes.add_patch(Circle(tuple(coil.center[:2]), scatter, color=BLUE, alpha=0.15, linewidth=0))
        axes.annotate(f"S{index}", coil.center[:2], xytext=(6, 6), textcoords="offset points")
        if np.hypot(*coil.normal[:2]) > 0.05:
            axes.arrow(*coil.center[:2], *arrow * coil.normal[:2], color=BLUE, width=arrow / 30)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.margins(0.1)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def _curves(result: DesignResult) -> Figure:
    unit = result.array.sampling.polarizability_unit
    by_count = result.phi is None or len(result.curve) > 1
    figure, (axes,) = panels(1, by_count + (result.phi is not None))
    if by_count:
        _against_count(
            axes[0], result, f"Φ ({unit})" if result.coverage is None else "Share of the objects missed"
        )
    if result.phi is not None and result.coverage is not None:
        for found, label in ((result.coverage, "This design"), (result.start_coverage, "As given")):
            if found is not None:
                axes[-1].plot(*found.layers, "o-", label=label)
        axes[-1].set(
            xlabel="Depth (m)",
            ylim=(-0.03, 1.03),
            title=f"Objects known to {100 * result.coverage.tolerance:g}%",
        )
        axes[-1].yaxis.set_major_formatter(PercentFormatter(1))
        axes[-1].legend()
    elif result.phi is not None and isinstance(result.objective, LayoutObjective):
        axes[-1].semilogy(result.objective.control_depths, result.profile, "o-", markersize=3)
        axes[-1].set(
            xlabel="Depth below the array (m)", ylabel=f"rms uncertainty ε/√3 ({unit})", title="Against depth"
        )
    return figure


def _against_count(axes: Axes, result: DesignResult, label: str) -> None:
    counts, phis = np.array([pair for pair in result.curve.items() if np.isfinite(pair[1])]).reshape(-1, 2).T
    axes.plot(counts, phis, "o-")
    if result.phi is not None:
        axes.plot(len(result.scatter), result.phi, "o", color=ORANGE, markersize=9, label="This design")
        axes.legend()
    if len(phis) and phis.max() > 10 * phis.min() > 0:
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Sensors", ylabel=label, title="Against the number of sensors")
