"""What a field survey holds."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emilab.base.arrays import Values
from emilab.inversion.fit import Fit, FittedObject
from emilab.storage.result import Columns, Result
from emilab.survey.field import Survey
from emilab.survey.geojson import files_of
from emilab.survey.picking import Picks


@dataclass(frozen=True, repr=False)
class SurveyResult(Result):
    """What a survey holds.

    `fits` has a `Fit` for each anomaly of `picks`, in metres and the strongest first. A fit may also hold
    a neighbour that reaches into its data. `targets` holds the columns of `targets.csv`, with each object
    once: its `anomaly` and `object`, counted from 1, lead to its entry in `fits`.
    """

    survey: Survey
    picks: Picks
    fits: list[Fit]
    targets: dict[str, Values]
    notes: list[str]
    title: str
    provenance: dict[str, Any]
    #: The coordinate system of the targets' x and y, if it was given.
    crs: str | None = None

    @property
    def objects(self) -> list[FittedObject]:
        """The fitted object of each row of `targets`, in metres."""
        rows = zip(self.targets["anomaly"], self.targets["object"], strict=True)
        return [self.fits[anomaly - 1].objects[index - 1] for anomaly, index in rows]

    def headline(self) -> str:
        count, unsure = len(self.targets["x"]), (self.targets["position"] == "open").sum()
        found = f"The survey holds {count or 'no'} target{'s' * (count != 1)}."
        return f"{found} The data leave the position open for {unsure}." if unsure else found

    def summary(self) -> dict[str, Any]:
        rows = zip(*(column.tolist() for column in self.targets.values()), strict=True)
        return {
            "stations": len(self.survey.lines),
            "anomalies": len(self.fits),
            "coordinate_unit": self.survey.coordinates.unit,
            "targets": [dict(zip(self.targets, row, strict=True)) for row in rows],
            "notes": self.notes,
        }

    def tables(self) -> dict[str, Columns]:
        return {"targets": self.targets}

    def files(self) -> dict[str, Callable[[Path], object]]:
        return files_of(self)

    def __repr__(self) -> str:
        return f"SurveyResult({len(self.fits)} anomalies, {len(self.targets['x'])} targets)"
