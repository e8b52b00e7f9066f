"""What a comparison finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.resolution import ResolutionFigures
from emilab.simulation.scene import Scene
from emilab.storage.result import Columns, Result
from emilab.study.comparison.measures import Measure, Standing
from emilab.study.names import object_names
from emilab.study.resolution.profile import Criteria, Profile


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonResult(Result):
    """The `ranking` by a `measure`; and by array name, its scene, a profile for each object, and a map."""

    measure: Measure
    ranking: Sequence[Standing]
    scenes: Mapping[str, Scene]
    profiles: Mapping[str, Sequence[Profile]]
    #: A section (x, z, 3) through the object `index`, and the figures on it.
    points: Floats
    maps: Mapping[str, ResolutionFigures]
    index: int
    criteria: Criteria
    #: Sentences on what was made equal, and what was not.
    terms: Sequence[str]
    title: str
    provenance: dict[str, Any]

    @property
    def names(self) -> list[str]:
        """The objects' names."""
        return object_names(next(iter(self.scenes.values())).target)

    @property
    def ranks(self) -> list[int | None]:
        """The place of each row of `ranking`. Equal scores share one, and a row without a score has none."""
        scores = [standing.score for standing in self.ranking]
        return [None if np.isnan(score) else scores.index(score) + 1 for score in scores]

    def headline(self) -> str:
        label, unit = self.measure.label, self.measure.unit
        scored = [f"{s.name} ({s.score:.3g} {unit})" for s in self.ranking if not np.isnan(s.score)]
        text = f"Ranked by {label}: {', '.join(scored)}." if scored else f"None has a {label}."
        return text + "".join(
            f" {s.name} is not ranked: {s.reason}." for s in self.ranking if np.isnan(s.score)
        )

    def summary(self) -> dict[str, Any]:
        return {
            "measure": self.measure.label,
            "unit": self.measure.unit,
            "ranking": [
                {"rank": rank, **s._asdict()} for rank, s in zip(self.ranks, self.ranking, strict=True)
            ],
            "criteria": self.criteria._asdict(),
            "terms": list(self.terms),
            "arrays": {
                array: [{"name": name, **p.summary()} for name, p in zip(self.names, profiles, strict=True)]
                for array, profiles in self.profiles.items()
            },
        }

    def tables(self) -> dict[str, Columns]:
        pairs = [
            ({"array": array, "object": name}, profile)
            for array, profiles in self.profiles.items()
            for name, profile in zip(self.names, profiles, strict=True)
        ]
        rows = [labels | profile.summary() for labels, profile in pairs]
        curves = [profile.columns(**labels) for labels, profile in pairs]
        return {
            "ranking": {
                "rank": self.ranks,
                **{key: [getattr(s, key) for s in self.ranking] for key in ("name", "score", "reason")},
            },
            "objects": {key: [row[key] for row in rows] for key in rows[0]},
            "depth_curves": {key: [value for curve in curves for value in curve[key]] for key in curves[0]},
        }
