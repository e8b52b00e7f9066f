"""The page of a study of trade-offs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from emilab.render.array_drawing import sheet_blocks
from emilab.render.page import Interval, Page, Picture, Section, Table, page_of
from emilab.render.style import BLUE, MUTED, SERIES, legend, panels
from emilab.render.text import plain
from emilab.study.design.changes import listed
from emilab.study.trade_off.result import Entry, TradeOffResult

_AXES = {"sensors": "Sensors", "power": "Power (W)", "mass": "Mass of wire (kg)"}
_NOTES = (
    "Shares are linearised predictions for single dipoles. A design is the best that a search found.",
    "A preset's turns, current, wire and noise are assumed, so its place here is no measurement of the real "
    "one.",
)


@page_of.register
def trade_off_page(result: TradeOffResult) -> Page:
    own = result.tables()["trade_off"]

    def percent(key: str) -> list[float | None]:
        return [None if value is None else 100 * value for value in own[key]]

    table = {"Array": own["name"], **{title: own[cost] for cost, title in _AXES.items()}}
    table |= {"Known (%)": percent("share"), "Median uncertainty (%)": percent("median")}
    table |= {"Nine in ten known to (m)": own["depth"]}
    failures = [f"With {entry.name}: {entry.reason}." for entry in result.entries if entry.reason]
    sections = [
        Section("Performance against cost", [Picture("trade-off", _curves(result)), Table(table), *failures]),
        Section("Checked by a round trip", _checks([entry for entry in result.entries if entry.check])),
    ]
    for number, entry in enumerate(result.designs, 1):
        if entry.array is not None:
            changed = f" The search changed {listed(entry.changes)}." if entry.changes else ""
            blocks = [
                f"Saved as design-{number}.toml.{changed}",
                *sheet_blocks(entry.array, f"design-{number}"),
            ]
            sections.append(Section(f"The design with {entry.name}", blocks))
    return Page(result.title, result.headline(), sections, notes=_NOTES)


def _curves(result: TradeOffResult) -> Figure:
    figure, ((shares, medians),) = panels(1, 2)
    scored = [(entry, entry.coverage) for entry in result.entries if entry.coverage is not None]
    handles = []
    medians.axhline(scored[0][1].tolerance, color=MUTED, linestyle=":")
    for axes, key in ((shares, "share"), (medians, "median")):
        points = [(entry.cost, getattr(found, key)) for entry, found in scored if entry.is_design]
        handles = axes.plot(*np.transpose(points), "o-", color=BLUE, label="Designs")
        for k, (entry, found) in enumerate(pair for pair in scored if not pair[0].is_design):
            color, name = SERIES[1 + k % (len(SERIES) - 1)], plain(entry.name)
            handles += axes.plot(entry.cost, getattr(found, key), "sD^vP"[k % 5], color=color, label=name)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.xaxis.set_major_locator(MaxNLocator(integer=result.cost == "sensors", min_n_ticks=1))
        axes.set(xlabel=_AXES[result.cost], xlim=(0, None), ylim=(0, 1.03 if key == "share" else None))
    shares.set(title=f"Objects known to {100 * scored[0][1].tolerance:g}%")
    medians.set(title="Median uncertainty of the polarizabilities")
    legend(figure, handles)
    return figure


def _checks(entries: list[Entry]) -> list[Picture | Table]:
    checks = [(entry.name, entry.check) for entry in entries if entry.check is not None]
    if not checks:
        return []
    figure, ((named, dug),) = panels(1, 2)
    handles = []
    for name, check in checks:
        handles += named.plot(check.depths, check.identified, "o-", label=plain(name))
        dug.plot(check.depths, check.clutter, "o-")
    for axes, title in ((named, "Munitions dug as their own type"), (dug, "Clutter dug")):
        axes.set(xlabel="Depth (m)", title=title, ylim=(-0.03, 1.03))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    dug.set_xlim(named.get_xlim())
    legend(figure, handles)
    table: dict[str, list[Any]] = {
        "Array": [name for name, _ in checks],
        "Clutter dug before the last munition (%)": [Interval(*100 * np.array(c[:3])) for _, c in checks],
        "Munitions left at the stop-dig point": [check.left for _, check in checks],
    }
    caption = (
        "At the stop-dig point of an untrained classifier. Every array meets the same simulated anomalies."
    )
    return [Picture("by-depth", figure, caption), Table(table)]
