"""The page of a Monte Carlo study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emilab.render.monte_carlo_plots import gate_figure, scatter_figure, sweep_figure
from emilab.render.page import Interval, Page, Picture, Section, Table, page_of
from emilab.render.pages.sounding import simulation_note
from emilab.render.primitives import Points, Primitive, Surface
from emilab.render.shapes import confidence_axes, ellipsoid
from emilab.render.style import PURPLE, RED
from emilab.render.sweep_axes import MOST_SERIES, Sweep
from emilab.render.view import view_of
from emilab.storage.result import columns_of
from emilab.study.monte_carlo.outcome import Outcome
from emilab.study.monte_carlo.result import MonteCarloResult
from emilab.study.statistics import Estimate
from emilab.study.sweep import settings_text, value_text

_MOST_OBJECTS, _MOST_TRIALS = 4, 500
#: Errors are magnified until their rms is up to this, in metres.
_SEEN = 0.1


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
        Section("In three dimensions", [_cloud(shown, at)]),
        Section("Errors", _error_tables(outcomes)),
        Section("Failures", [_failure_table(outcomes)]),
        Section("One case in detail" if len(outcomes) > 1 else "In detail", pictures),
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
    if any(outcome.case.scene.positioning and not outcome.case.pose_prior for outcome in outcomes):
        notes.append(
            "A method other than Default(positioning=...) is predicted as taking the poses as recorded. "
            "Its own ellipsoid can then be too small."
        )
    if any(outcome.case.pose_prior for outcome in outcomes):
        notes.append(
            "Default(positioning=...) solves for the poses, and is predicted with the prior it is given."
        )
    if any(len(outcome.names) > _MOST_OBJECTS for outcome in outcomes):
        notes.append(f"The figures show the first {_MOST_OBJECTS} objects, and the tables all.")
    return Page(result.title, result.headline(), sections, facts, notes)


def _cloud(outcome: Outcome, at: str) -> Picture:
    """The scene, with each trial's fitted positions inside the predicted ellipsoids."""
    scene, errors = outcome.case.scene, outcome.position_errors[:_MOST_TRIALS]
    if not errors.any():
        return Picture("view", view_of(scene), f"The scene{at}.")
    room = _SEEN / np.sqrt((errors**2).sum(axis=-1).mean(axis=0).max())
    gain = max(g for g in np.outer(10 ** np.arange(7), (1, 2, 5)).flat if g == 1 or g <= room)
    magnified = f", errors ×{gain:,}" * bool(gain > 1)
    positions = scene.target.positions
    items: list[Primitive] = [Points((positions + gain * errors).reshape(-1, 3), RED, f"Fits{magnified}", 3)]
    caption = f"Where each trial put the objects{at}."
    if outcome.prediction and outcome.prediction.resolved:
        level = f"{100 * outcome.confidence:g}%"
        caption += f" The covariance puts {level} of the fits within each ellipsoid."
        for name, position, covariance in zip(
            outcome.names, positions, outcome.prediction.position, strict=True
        ):
            mesh = ellipsoid(position, gain * confidence_axes(covariance, outcome.confidence))
            items.append(Surface(*mesh, PURPLE, f"Predicted {level}", 0.15, framed=False, names=[name]))
    caption += f" Distances from the true positions are drawn {gain:,} times as large." * bool(gain > 1)
    return Picture("view", view_of(scene, items, field_lines=False), caption)


def _sweep_pictures(outcomes: Sequence[Outcome]) -> list[Picture]:
    if len(outcomes) == 1:
        return []
    curves = Sweep([outcome.case.settings for outcome in outcomes]).count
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
    if not any(row["Reasons"] for row in rows):
        rows = [{key: value for key, value in row.items() if key != "Reasons"} for row in rows]
    return _table(rows, "")


def _settings(outcome: Outcome) -> dict[str, str]:
    # A long key may wrap after its dots.
    return {
        key.replace(".", ".\N{ZERO WIDTH SPACE}"): value_text(value)
        for key, value in outcome.case.settings.items()
    }


def _table(rows: list[dict[str, Any]], caption: str) -> Table:
    return Table(columns_of(rows), caption)


def _interval(estimate: Estimate, index: Any, unit: float) -> Interval:
    return Interval(*(unit * float(part[index]) for part in estimate))
