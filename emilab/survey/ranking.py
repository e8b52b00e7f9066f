"""The targets of an inverted survey or sounding, ranked against a library."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError, unknown_name
from emilab.classification.classifier import ClassifierLike
from emilab.classification.classify import DigList, classify
from emilab.classification.library import Library
from emilab.inversion.fit import Fit
from emilab.inversion.result import InversionResult
from emilab.sensors.plain import plain
from emilab.sensors.sampling import Sampling
from emilab.storage.atomic import as_path
from emilab.storage.result import Columns, Result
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
        return self.inverted.files()

    def __repr__(self) -> str:
        return f"RankedResult({self.inverted!r}, {self.dig_list!r})"


def rank_targets(
    result: SurveyResult | InversionResult, library: Library, classifier: ClassifierLike | None = None
) -> RankedResult:
    """Classify each target of a result on its own. The `library` is resampled to the instrument's gates."""
    if isinstance(result, SurveyResult):
        sampling = result.survey.sounding.array.sampling
        rows = zip(result.targets["anomaly"], result.targets["object"], strict=True)
        fits = [_alone(result.fits[anomaly - 1], index - 1) for anomaly, index in rows]
    elif isinstance(result, InversionResult):
        sampling = result.fit.sounding.array.sampling
        fits = [_alone(result.fit, index) for index in range(len(result.fit.objects))]
    else:
        raise InputError(f"result must be an inverted survey or sounding, not a {type(result).__name__}")
    library = checks.instance("library", library, Library).resampled(sampling)
    digs = classify(fits, library, classifier, seed=result.provenance["seed"])
    ranking = {"library": list(library.names), "classifier": plain(classifier or digs.method)}
    return RankedResult(result, digs, library, result.title, result.provenance | {"ranking": ranking})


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


def _alone(fit: Fit, index: int) -> Fit:
    """One object of a fit, with the others' response taken off the data and the prediction."""
    if len(fit.objects) == 1:
        return fit
    others = Fit(fit.sounding, fit.objects[:index] + fit.objects[index + 1 :]).predicted
    sounding = fit.sounding.replace(data=fit.sounding.data - others)
    return fit.replace(sounding=sounding, objects=[fit.objects[index]], predicted=fit.predicted - others)
