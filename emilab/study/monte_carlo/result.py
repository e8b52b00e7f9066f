"""What a Monte Carlo study finds, beside what the covariance predicts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emilab.storage.result import Columns, Result
from emilab.study.monte_carlo.outcome import Outcome, real_parts
from emilab.study.statistics import Estimate
from emilab.study.sweep import cell

Row = dict[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloResult(Result):
    """One of `outcomes` for each case of the sweep, with the last key changing fastest."""

    outcomes: Sequence[Outcome]
    title: str
    provenance: dict[str, Any]

    @property
    def agreement(self) -> tuple[int, int]:
        """How many position spreads have the prediction within their interval, and how many are compared."""
        agree = [
            outcome.position_spread.holds(outcome.prediction.position_sigma)
            for outcome in self.outcomes
            if outcome.prediction and outcome.prediction.resolved and len(outcome.counted) > 1
        ]
        return sum(int(item.sum()) for item in agree), sum(item.size for item in agree)

    def headline(self) -> str:
        outcomes = self.outcomes
        failed = sum(sum(outcome.failures.values()) for outcome in outcomes)
        text = f"{failed:,} of {sum(len(outcome.trials) for outcome in outcomes):,} blind inversions failed"
        text += f", over {len(outcomes)} cases." if len(outcomes) > 1 else "."
        errors = np.concatenate([1e3 * outcome.position_rms.value for outcome in outcomes])
        if len(errors := errors[np.isfinite(errors)]):
            ends = dict.fromkeys(f"{float(f'{end:.2g}'):g}" for end in (errors.min(), errors.max()))
            text += f" The rms position error is {' to '.join(ends)} mm."
        agree, compared = self.agreement
        if compared:
            text += f" The covariance lies within the {100 * outcomes[0].confidence:g}% interval of"
            text += f" {agree} of {compared} position spreads."
        if open_ := [o.prediction.reason for o in outcomes if o.prediction and not o.prediction.resolved]:
            where = f" in {len(open_)} of the cases" * (len(outcomes) > 1)
            text += f" The scene cannot be resolved{where}: {open_[0].rstrip('.')}."
        return text

    def summary(self) -> dict[str, Any]:
        return {
            "confidence": self.outcomes[0].confidence,
            "cases": [
                {
                    "settings": outcome.case.settings,
                    **_case_row(outcome),
                    "failures": outcome.failures,
                    "objects": list(_object_rows(outcome)),
                }
                for outcome in self.outcomes
            ],
        }

    def tables(self) -> dict[str, Columns]:
        makers = {
            "cases": lambda outcome: [_case_row(outcome)],
            "objects": _object_rows,
            "polarizabilities": _principal_rows,
            "trials": _trial_rows,
        }
        tables: dict[str, dict[str, list[Any]]] = {}
        for number, outcome in enumerate(self.outcomes, 1):
            shared = {"case": number, **{key: cell(value) for key, value in outcome.case.settings.items()}}
            for name, rows in makers.items():
                for row in rows(outcome):
                    for heading, value in (shared | row).items():
                        tables.setdefault(name, {}).setdefault(heading, []).append(value)
        return dict(tables)


def _ends(name: str, estimate: Estimate, index: Any = ()) -> Row:
    return {name + end: float(part[index]) for end, part in zip(("", "_low", "_high"), estimate, strict=True)}


def _case_row(outcome: Outcome) -> Row:
    return {
        "trials": len(outcome.trials),
        "right_count": len(outcome.counted),
        **_ends("failure_rate", outcome.failure_rate),
        "poses": "solved" if outcome.case.pose_prior else "recorded",
        "unresolved": outcome.prediction.reason if outcome.prediction else "",
    }


def _object_rows(outcome: Outcome) -> Iterator[Row]:
    for k, name in enumerate(outcome.names):
        assert outcome.prediction is not None
        row: Row = {"object": k + 1, "name": name}
        for j, axis in enumerate("xyz"):
            row |= _ends(f"{axis}_bias", outcome.position_bias, (k, j))
            row |= _ends(f"{axis}_spread", outcome.position_spread, (k, j))
            row[f"{axis}_spread_predicted"] = float(outcome.prediction.position_sigma[k, j])
        yield row | {
            **_ends("position_rms", outcome.position_rms, k),
            "position_rms_predicted": float(outcome.predicted_position_rms[k]),
            **_ends("polarizability_rms", outcome.principal_rms, k),
            "polarizability_rms_predicted": float(outcome.predicted_principal_rms[k]),
            **_ends("coverage", outcome.coverage, k),
        }


def _principal_rows(outcome: Outcome) -> Iterator[Row]:
    if outcome.prediction is None:
        return
    true, predicted = real_parts(outcome.case.principal), outcome.prediction.principal_sigma
    for index in np.ndindex(true.shape):
        k, axis, gate, part = index
        yield {
            "object": k + 1,
            "axis": axis + 1,
            "gate": outcome.case.scene.array.sampling.values[gate],
            "part": ("real", "imaginary")[part],
            "true": true[index],
            **_ends("bias", outcome.principal_bias, index),
            **_ends("spread", outcome.principal_spread, index),
            "spread_predicted": predicted[k, axis, gate],
        }


def _trial_rows(outcome: Outcome) -> Iterator[Row]:
    """One row for each trial and true object, or for each trial of a scene with no object."""
    headings = ("object", "x_error", "y_error", "z_error", "distance", "polarizability_error")
    for number, trial in enumerate(outcome.trials, 1):
        row = {"trial": number, "found": trial.found, "misfit": trial.misfit, "failure": trial.failure}
        errors = zip(trial.position, outcome.relative(trial.principal), strict=True)
        cells = [(k, *at, np.linalg.norm(at), relative) for k, (at, relative) in enumerate(errors, 1)]
        for values in cells or [(None,) * len(headings)]:
            yield row | dict(zip(headings, values, strict=True))
