"""What a comparison finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.resolution import ResolutionFigures
from emilab.simulation.scene import Scene
from emilab.storage.result import Columns, Result, columns_of
from emilab.study.comparison.measures import Measure, ResolutionDepth, Standing
from emilab.study.names import object_names
from emilab.study.resolution.profile import IF_SOLVED, Criteria, Profile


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
    #: Whether any array is read at other gates than its own.
    regated: bool = False
    #: The same comparison for fits that solve for the poses; None where that gains nothing.
    solved: "ComparisonResult | None" = None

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
        text = self._ranked()
        if self.solved is None or self.solved._ranked() == text:
            return text[0].upper() + text[1:]
        return f"If the fit takes the recorded poses as true, {text} {IF_SOLVED}, {self.solved._ranked()}"

    def _ranked(self) -> str:
        label, unit = self.measure.label, self.measure.unit
        scored = []
        for figure, group in groupby((s for s in self.ranking if not np.isnan(s.score)), _rounded):
            names = [s.name for s in group]
            scored.append(f"{' and '.join(names)} ({'a tie at ' * (len(names) > 1)}{figure} {unit})")
        text = f"ranked by {label}: {', '.join(scored)}." if scored else f"none has a {label}."
        text += "".join(f" {s.name} is not ranked: {s.reason}." for s in self.ranking if np.isnan(s.score))
        if not isinstance(self.measure, ResolutionDepth):
            return text
        # A depth is the greatest that meets the criterion, and wrong poses harm shallow objects most.
        for array, profiles in self.profiles.items():
            for name, z, p in zip(
                self.names, self.scenes[array].target.positions[:, 2], profiles, strict=True
            ):
                if -z < p.limits.resolution and p.buried.relative > self.criteria.max_uncertainty:
                    text += f" Yet {array} does not resolve {name} where it lies, {0 - z:.2g} m deep."
        if self.regated:
            depths = {
                s.name: np.mean(
                    [p.all_gates.resolution if p.all_gates else np.nan for p in self.profiles[s.name]]
                )
                for s in self.ranking
            }
            if own := [f"{name} ({depth:.3g} m)" for name, depth in depths.items() if not np.isnan(depth)]:
                count = len(next(iter(self.scenes.values())).array.sampling)
                gates = "1 common gate" if count == 1 else f"{count} common gates"
                text += f" That is on {gates}; on all of their own: {', '.join(own)}."
        return text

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
            **({"poses_solved": self.solved.summary()} if self.solved else {}),
        }

    def tables(self) -> dict[str, Columns]:
        pairs = [
            ({"array": array, "object": name}, profile)
            for array, profiles in self.profiles.items()
            for name, profile in zip(self.names, profiles, strict=True)
        ]
        rows = [labels | profile.summary() for labels, profile in pairs]
        curves = [profile.columns(**labels) for labels, profile in pairs]
        solved = self.solved.tables() if self.solved else {}
        return {
            **{f"{name}_poses_solved": table for name, table in solved.items()},
            "ranking": {
                "rank": self.ranks,
                **{key: [getattr(s, key) for s in self.ranking] for key in ("name", "score", "reason")},
            },
            "objects": columns_of(rows),
            "depth_curves": {key: [value for curve in curves for value in curve[key]] for key in curves[0]},
        }


def _rounded(standing: Standing) -> str:
    return f"{standing.score:.3g}"
