"""The targets of an inverted survey or sounding, ranked against a library."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError, unknown_name
from emilab.classification.classifier import ClassifierLike, Training
from emilab.classification.classify import DigList, classify
from emilab.classification.library import Library
from emilab.classification.sharing import judging_on
from emilab.inversion.fit import Fit
from emilab.inversion.result import InversionResult
from emilab.inversion.spool import Spool, SpooledFit, record_of
from emilab.running.runner import Runner
from emilab.sensors.array import SensorArray
from emilab.sensors.plain import plain
from emilab.sensors.sampling import Sampling
from emilab.storage.atomic import as_path
from emilab.storage.result import Columns, Result
from emilab.survey.geojson import files_of
from emilab.survey.result import SurveyResult
from emilab.targets.catalogue import MUNITIONS, catalogue


@dataclass(frozen=True, repr=False, eq=False)
class RankedResult(Result):
    """An `inverted` survey or sounding, and a `dig_list` with an entry for each of its targets."""

    inverted: SurveyResult | InversionResult
    dig_list: DigList
    library: Library
    title: str
    provenance: dict[str, Any]

    def headline(self) -> str:
        digs = self.dig_list
        library = "simulated library" if "simulated" in digs.origin else "library"
        verdict = f" Against the {library}, {digs.method} digs {digs.stop or 'none'} of {len(digs)}."
        return self.inverted.headline() + verdict * bool(len(digs))

    def summary(self) -> dict[str, Any]:
        columns = self.dig_columns()
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        digs = {"classifier": self.dig_list.method, **self.dig_list.figures(), "dig_list": rows}
        return self.inverted.summary() | digs

    def dig_columns(self) -> dict[str, Any]:
        """The targets by rank, in the coordinates of `targets.csv`."""
        targets, columns = self.inverted.tables()["targets"], self.dig_list.columns()
        order = columns.pop("anomaly")
        own = {key: np.asarray(targets[key])[order] for key in ("target", "x", "y", "depth")}
        return {"rank": columns["rank"], **own} | {key: columns[key] for key in columns if key not in own}

    def tables(self) -> dict[str, Columns]:
        tables, digs = self.inverted.tables(), self.dig_list
        added = {
            "rank": np.argsort(digs.order) + 1,
            "match": digs.matches,
            "score": digs.scores,
            "dig": digs.dig,
        }
        return {"dig_list": self.dig_columns(), **tables, "targets": {**tables["targets"], **added}}

    def files(self) -> dict[str, Callable[[Path], object]]:
        if isinstance(self.inverted, SurveyResult):
            return self.inverted.files() | files_of(self.inverted, self.tables()["targets"])
        return self.inverted.files()

    def __repr__(self) -> str:
        return f"RankedResult({self.inverted!r}, {self.dig_list!r})"


def rank_targets(
    result: SurveyResult | InversionResult,
    library: Library,
    classifier: ClassifierLike | None = None,
    *,
    training: Training | None = None,
    runner: Runner | None = None,
) -> RankedResult:
    """Classify each target of a result on its own. The `library` is resampled to the instrument's gates.

    `training` holds targets that have been dug, as for `classify`. With a `runner`, the default classifier
    shares the targets among its workers.
    """
    if not isinstance(result, SurveyResult | InversionResult):
        raise InputError(f"result must be an inverted survey or sounding, not a {type(result).__name__}")
    library = checks.instance("library", library, Library).resampled(_array_of(result).sampling)
    seed = result.provenance["seed"]
    with judging_on(runner):
        digs = classify(target_fits(result), library, classifier, training=training, seed=seed)
    ranking = {"library": list(library.names), "classifier": plain(classifier or digs.method)}
    ranking |= {} if training is None else {"training": len(training.fits)}
    return RankedResult(result, digs, library, result.title, result.provenance | {"ranking": ranking})


def target_fits(result: SurveyResult | InversionResult) -> list[Fit]:
    """A fit of one object for each target. The data of those that had neighbours wait in a spool."""
    if isinstance(result, InversionResult):
        rows = [(result.fit, index) for index in range(len(result.fit.objects))]
    else:
        numbers = zip(result.targets["anomaly"], result.targets["object"], strict=True)
        rows = [(result.fits[anomaly - 1], index - 1) for anomaly, index in numbers]
    spool = Spool(_array_of(result))
    return [
        fit if len(fit.objects) == 1 else SpooledFit(record_of(_alone(fit, index)), spool)
        for fit, index in rows
    ]


def library_for(source: str, sampling: Sampling, options: Mapping[str, Any]) -> Library:
    """A library on `sampling`: from a file, from catalogue names joined by commas, or from "munitions".

    The `options` are those of a table.
    """
    names, is_munitions = [name.strip() for name in source.split(",")], source.lower() == "munitions"
    known = {name.lower() for name in catalogue}
    unknown = [] if is_munitions else [name for name in names if name.lower() not in known]
    if unknown and (Path(source).suffix or len(Path(source).parts) > 1 or as_path(source).exists()):
        return Library.load(source, **options).resampled(sampling)
    for name in unknown:
        raise unknown_name("file or catalogue item", name, ["munitions", *catalogue])
    for name in options:
        raise InputError(f"{name} applies to a library's table, and {source!r} names no file")
    return Library.from_targets(sampling, MUNITIONS if is_munitions else names)


def _array_of(result: SurveyResult | InversionResult) -> SensorArray:
    return result.survey.array if isinstance(result, SurveyResult) else result.fit.sounding.array


def _alone(fit: Fit, index: int) -> Fit:
    """One object of a fit, with the others' response taken off the data and the prediction."""
    others = Fit(fit.sounding, fit.objects[:index] + fit.objects[index + 1 :]).predicted
    sounding = fit.sounding.replace(data=fit.sounding.data - others)
    return fit.replace(sounding=sounding, objects=[fit.objects[index]], predicted=fit.predicted - others)
