"""The page of a Monte Carlo study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emilab.render.monte_carlo_plots import MOST_SERIES, gate_figure, scatter_figure, series_of, sweep_figure
from emilab.render.page import Page, Picture, Section, Table, page_of
from emilab.render.pages.sounding import simulation_note
from emilab.render.view import view_of
from emilab.study.monte_carlo_result import MonteCarloResult, Outcome, settings_text, value_text
from emilab.study.monte_carlo_statistics import Estimate

_MOST_OBJECTS = 4


@page_of.register
def monte_carlo_page(result: MonteCarloResult) -> Page:
    outcomes = result.outcomes
    first, level = outcomes[0], f"{100 * outcomes[0].confidence:g}%"
    shown = next((outcome for outcome in outcomes if len(outcome.counted) > 1), first)
    at = f", at {settings_text(shown.case.settings)}" * (len(outcomes) > 1)
    pictures = []
    for k, name in enumerate(shown.names[:_MOST_OBJECTS] if shown.counted else []):
        scatter = f"Position errors of {name}{at}. The covariance puts {level} of them within each ellipse."
        gates = f"Polarizabilities of {name} along its true axes{at}."
        pictures.append(Picture(f"positions-{k + 1}", scatter_figure(shown, k), scatter))
        pictures.append(Picture(f"polarizabilities-{k + 1}", gate_figure(shown, k), gates))
    sections = [
        Section("The sweep", _sweep_pictures(outcomes)),
        Section("Errors", _error_tables(outcomes)),
        Section("Failures", [_failure_table(outcomes)]),
        Section("One case in detail" if len(outcomes) > 1 else "In detail", pictures),
        Section("The scene", [Picture("view", view_of(shown.case.scene), f"The scene{at}.")]),
    ]
    facts = {
        "Cases": f"{len(outcomes):,}",
        "Inversions": f"{sum(len(outcome.trials) for outcome in outcomes):,}",
        "Failed": f"{sum(sum(outcome.failures.values()) for outcome in outcomes):,}",
        "Confidence": level,
    }
    notes = [
        f"Bars and brackets are {level} confidence intervals. About {level} of true predictions lie in them.",
        "Errors and coverage are of the trials that found the right number of objects, however far off.",
        *dict.fromkeys(simulation_note(outcome.case.scene) for outcome in outcomes),
    ]
    if any(outcome.case.scene.positioning for outcome in outcomes):
        notes.append("The inversion takes the recorded poses as true, so its own ellipsoid can be too small.")
    if any(len(outcome.names) > _MOST_OBJECTS for outcome in outcomes):
        notes.append(f"The figures show the first {_MOST_OBJECTS} objects, and the tables all.")
    return Page(result.title, result.headline(), sections, facts, notes)


def _sweep_pictures(outcomes: Sequence[Outcome]) -> list[Picture]:
    if len(outcomes) == 1:
        return []
    curves = len(series_of(outcomes))
    rest = f" These are the first {MOST_SERIES} of {curves} curves." * (curves > MOST_SERIES)
    count = max(len(outcome.names) for outcome in outcomes)
    if not count:
        return [Picture("sweep", sweep_figure(outcomes, None), f"How often an object is found.{rest}")]
    pictures = []
    for k in range(min(count, _MOST_OBJECTS)):
        names = {name for outcome in outcomes for name in outcome.names[k : k + 1]}
        name = names.pop() if len(names) == 1 else f"object {k + 1}"
        caption = f"The errors of {name}, and the failure rate of the whole inversion.{rest}"
        pictures.append(Picture(f"sweep-{k + 1}", sweep_figure(outcomes, k), caption))
    return pictures


def _error_tables(outcomes: Sequence[Outcome]) -> list[Table]:
    overall, by_axis = [], []
    for outcome in outcomes:
        for k, name in enumerate(outcome.names):
            assert outcome.prediction is not None
            row = {**_settings(outcome), "Object": name}
            overall.append(
                row
                | {
                    "Position (mm)": _interval(outcome.position_rms, k, 1e3),
                    "Predicted (mm)": 1e3 * outcome.predicted_position_rms[k],
                    "Polarizability (%)": _interval(outcome.principal_rms, k, 100),
                    "Predicted (%)": 100 * outcome.predicted_principal_rms[k],
                    "Coverage (%)": _interval(outcome.coverage, k, 100),
                }
            )
            sigma, spread = outcome.prediction.position_sigma, outcome.position_spread
            by_axis += [
                row
                | {
                    "Axis": axis,
                    "Bias (mm)": _interval(outcome.position_bias, (k, j), 1e3),
                    "Spread (mm)": _interval(spread, (k, j), 1e3),
                    "Predicted (mm)": 1e3 * sigma[k, j],
                    "Agrees": bool(spread.holds(sigma)[k, j]) if np.isfinite(spread.low[k, j]) else None,
                }
                for j, axis in enumerate("xyz")
            ]
    captions = (
        "Rms errors. Coverage is how often the fit's own ellipsoid holds the true position.",
        "Position errors by axis, fitted less true, with z up.",
    )
    return [_table(rows, text) for rows, text in zip((overall, by_axis), captions, strict=True) if rows]


def _failure_table(outcomes: Sequence[Outcome]) -> Table:
    rows = []
    for outcome in outcomes:
        reasons = [f"{reason} ({count})" for reason, count in outcome.failures.items()]
        if outcome.prediction and not outcome.prediction.resolved:
            reasons.insert(0, f"cannot be resolved: {outcome.prediction.reason}")
        rows.append(
            {
                **_settings(outcome),
                "Trials": len(outcome.trials),
                "Tolerance (mm)": 1e3 * outcome.case.tolerance,
                "Failed (%)": _interval(outcome.failure_rate, (), 100),
                "Reasons": "; ".join(reasons[:4] + ["more in trials.csv"] * (len(reasons) > 4)),
            }
        )
    return _table(rows, "")


def _settings(outcome: Outcome) -> dict[str, str]:
    return {key: value_text(value) for key, value in outcome.case.settings.items()}


def _table(rows: list[dict[str, Any]], caption: str) -> Table:
    return Table({heading: [row[heading] for row in rows] for heading in rows[0]}, caption)


def _interval(estimate: Estimate, index: Any, unit: float) -> str | None:
    value, low, high = (f"{float(f'{unit * part[index]:.3g}'):g}".replace("-", "−") for part in estimate)
    return None if value == "nan" else value if low == "nan" else f"{value} [{low},\N{NO-BREAK SPACE}{high}]"
