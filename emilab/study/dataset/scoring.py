"""Marking answers against a data set's truth."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.classification.roc import Roc, roc
from emilab.inversion.matching import match_positions
from emilab.sensors.plain import plain
from emilab.soundings.sounding import Sounding
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.result import Columns, Result, provenance_of
from emilab.study.dataset.answers import Answers, read_answers
from emilab.study.dataset.file import Dataset, open_dataset
from emilab.tables.options import TableOptions

_ORDERS = np.array(list(permutations(range(3))))


@dataclass(frozen=True, repr=False, eq=False)
class ScoreResult(Result):
    """The marks of each of the `samples` and of each of the true `objects`, as columns."""

    samples: dict[str, NDArray[Any]]
    objects: dict[str, NDArray[Any]]
    #: The first sample's, which shows the array.
    sounding: Sounding
    #: None without scores, or without both munitions and clutter.
    roc: Roc | None
    tolerance: float
    notes: list[str]
    title: str
    provenance: dict[str, Any]
    #: False for scores alone, which leave the objects unmarked.
    has_positions: bool = True

    def answered(self) -> "ScoreResult":
        """The marks of the samples that have an answer."""
        samples = {name: values[self.samples["answered"]] for name, values in self.samples.items()}
        kept = np.isin(self.objects["sample"], samples["sample"])
        objects = {name: values[kept] for name, values in self.objects.items()}
        return replace(self, samples=samples, objects=objects, roc=_roc(samples))

    def figures(self, tier: str | None = None) -> dict[str, Any]:
        """The marks of all samples, or of one tier. Errors are those of the objects that were found."""
        samples, objects = (
            {
                name: values if tier is None else values[table["tier"] == tier]
                for name, values in table.items()
            }
            for table in (self.samples, self.objects)
        )
        found, curve = objects["found"], _roc(samples, resamples=1)
        return {
            "samples": len(samples["sample"]),
            "unanswered": int((~samples["answered"]).sum()),
            "auc": np.nan if curve is None else curve.auc,
            "count_correct": float(np.mean(samples["count"] == samples["true_count"])),
            "objects": len(found),
            "found": int(found.sum()),
            "spurious": int(samples["count"].sum() - found.sum()),
            "position_error_median": _quantile(objects["position_error"][found], 0.5),
            "position_error_90": _quantile(objects["position_error"][found], 0.9),
            "polarizability_error_median": _quantile(objects["polarizability_error"][found], 0.5),
        }

    def headline(self) -> str:
        marks = self.figures()
        if not marks["unanswered"]:
            return self._in_words()
        return (
            f"Answered {marks['samples'] - marks['unanswered']:,} of {marks['samples']:,} samples. On those: "
            f"{self.answered()._in_words()} Samples with no answer: {marks['unanswered']:,}."
            + (f" With them dug last, the AUC is {self.roc.auc:.3f}." if self.roc is not None else "")
        )

    def _in_words(self) -> str:
        marks = self.figures()
        if not self.has_positions:
            if self.roc is None:
                return f"Scores for {marks['samples']:,} samples, all of one class, which give no ROC curve."
            return (
                f"AUC {self.roc.auc:.3f} over {marks['samples']:,} samples, with "
                f"{self.roc.clutter_fraction:.1%} of the clutter dug before the last munition."
            )
        text = (
            f"Found {marks['found']:,} of {marks['objects']:,} objects within {100 * self.tolerance:g} cm, "
            f"with {marks['spurious']:,} spurious. The count is right in {marks['count_correct']:.1%} of "
            f"{marks['samples']:,} samples."
        )
        if marks["found"]:
            text += f" Median position error {1000 * marks['position_error_median']:.1f} mm."
        if np.isfinite(marks["polarizability_error_median"]):
            text += f" Median polarizability error {marks['polarizability_error_median']:.1%}."
        if self.roc is not None:
            text += f" AUC {self.roc.auc:.3f}."
        return text

    def summary(self) -> dict[str, Any]:
        return {
            **self.figures(),
            "answered": self.answered().figures(),
            "has_positions": self.has_positions,
            "tolerance": self.tolerance,
            "auc": None if self.roc is None else self.roc.auc,
            "clutter_fraction": None if self.roc is None else self.roc.clutter_fraction,
            "tiers": {tier: self.figures(tier) for tier in np.unique(self.samples["tier"]).tolist()},
            "notes": self.notes,
        }

    def tables(self) -> dict[str, Columns]:
        tables: dict[str, Columns] = {"marked_samples": self.samples}
        if self.has_positions:
            tables["marked_objects"] = self.objects
        if self.roc is not None:
            tables["roc"] = {"clutter": self.roc.clutter, "munitions": self.roc.munitions}
        return tables


def score_answers(
    dataset: Dataset | PathLike,
    answers: PathLike,
    split: str | None = None,
    *,
    tolerance: float = 0.1,
    **options: Unpack[TableOptions],
) -> ScoreResult:
    """Mark a table of `answers` against every sample of a `dataset`, or of one `split`.

    The table has one row an object: `sample`, `x`, `y`, and `z` or `depth`. It may add a `score`, higher for
    a likelier munition, and `polarizability_1` to `_3` (magnitudes summed over gates) or `polarizability_1_1`
    onwards (by axis and gate). Or it has `sample` and `score` alone.
    An object is found if its answer lies within `tolerance` metres. A sample
    with no row has found nothing, and is dug last. The `options` are `encoding`, `decimal`, `columns`
    and `units`.
    """
    tolerance = checks.positive("tolerance", tolerance)
    if isinstance(dataset, Dataset):
        dataset, split = dataset.path, split or dataset.split
    with open_dataset(dataset, split) as opened:
        opened.require_truth()
        if not len(opened):
            raise InputError(f"{opened.path} has no sample in its {split} split")
        given = read_answers(answers, len(opened.columns["data"]), opened.array.sampling, options)
        samples, objects = _marked(opened, given, tolerance)
        sounding = opened.sounding(0)
    if not samples["answered"].any():
        raise InputError(f"{answers} answers no sample of the {split} split")
    notes = [f"Columns that were not read: {', '.join(given.unused)}."] * bool(given.unused)
    if outside := int((~np.isin(given.samples, samples["sample"])).sum()):
        notes.append(f"Rows left out for lying outside the {split} split: {outside:,}.")
    if (curve := _roc(samples)) is None:
        notes.append(
            "There is no ROC curve: it needs numbers in a column `score`, and both munitions and clutter."
        )
    marking = {"answers": as_path(answers).name, "split": split, "tolerance": tolerance, **plain(options)}
    provenance = provenance_of(opened.scenario or {}, int(opened.attributes["seed"])) | {"marking": marking}
    title = f"The score of {marking['answers']}"
    return ScoreResult(
        samples, objects, sounding, curve, tolerance, notes, title, provenance, given.has_positions
    )


def _roc(samples: dict[str, NDArray[Any]], **options: Any) -> Roc | None:
    """A sample with no score is dug last."""
    scores, labels = samples["score"], samples["is_munition"]
    if np.isnan(scores).all() or not 0 < labels.sum() < len(labels):
        return None
    return roc(np.unique(np.nan_to_num(scores, nan=-np.inf), return_inverse=True)[1], labels, **options)


def _marked(dataset: Dataset, answers: Answers, tolerance: float) -> list[dict[str, NDArray[Any]]]:
    """The columns of the samples, and of the true objects."""
    rows_of = defaultdict(list)
    for row, sample in enumerate(answers.samples.tolist()):
        rows_of[sample].append(row)
    names = ("tier", "count", "is_munition", "class", "position")
    truth = (dataset.rows(f"truth/{name}", slice(None))[dataset.samples] for name in names)
    samples, objects = [], []
    for sample, tier, count, is_munition, classes, positions in zip(dataset.samples, *truth, strict=True):
        rows = rows_of.get(sample, [])
        placed = [row for row in rows if not np.isnan(answers.positions[row, 0])]
        score = np.nan if answers.scores is None else np.fmax.reduce(answers.scores[rows], initial=np.nan)
        samples.append((sample, tier.decode(), bool(rows), count, len(placed), is_munition, score))
        errors = np.full((count, 2), np.nan)
        for true, fitted, distance in match_positions(positions[:count], answers.positions[placed]):
            errors[true, 0] = distance
            if answers.principal is not None:
                principal = dataset.row("truth/principal", sample)[true]
                errors[true, 1] = _principal_error(answers.principal[placed[fitted]], principal)
        objects += [
            (sample, tier.decode(), name.decode(), x, y, -z, error[0] <= tolerance, *error)
            for name, (x, y, z), error in zip(classes, positions, errors, strict=False)
        ]
    headings = (
        ("sample", "tier", "answered", "true_count", "count", "is_munition", "score"),
        ("sample", "tier", "class", "x", "y", "depth", "found", "position_error", "polarizability_error"),
    )
    return [
        dict(zip(heading, map(np.array, zip(*table, strict=True)), strict=True))
        for heading, table in zip(headings, (samples, objects), strict=True)
    ]


def _principal_error(answer: Floats, true: Values) -> float:
    """The summed absolute error over the summed truth, with the axes in their best order."""
    true = abs(true) if np.iscomplexobj(true) else true
    if answer.shape != true.shape:
        true = abs(true).sum(axis=1, keepdims=True)
    return float(abs(answer[_ORDERS] - true).sum(axis=(1, 2)).min() / abs(true).sum())


def _quantile(values: Floats, share: float) -> float:
    known = values[~np.isnan(values)]
    return float(np.quantile(known, share)) if len(known) else np.nan
