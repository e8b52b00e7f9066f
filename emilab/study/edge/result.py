"""The edges of a solver, beside those of the default method and of the covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emilab.base import checks
from emilab.simulation.scene import Scene
from emilab.storage.result import Columns, Result, columns_of
from emilab.study.edge.axes import AXES
from emilab.study.edge.staircase import Staircase
from emilab.study.inversion import InversionStudy
from emilab.study.scenario.files import save_toml

DEFAULT, LIMIT = "default", "covariance limit"
#: The median, and the ends of the 90% interval.
_QUANTILES = (0.5, 0.05, 0.95)
#: A failure is the solver's own if a fit as good as the covariance succeeds this often.
_AVOIDABLE = 0.95
FAILURE = "failure.toml"


class Failure(NamedTuple):
    """A `scene` at one `level` of an `axis`, on whose sounding of this `seed` the solver fails."""

    axis: str
    level: float
    scene: Scene
    seed: int
    text: str
    #: The chance that a fit as good as the covariance succeeds there.
    chance: float


@dataclass(frozen=True, repr=False, eq=False)
class Edge:
    """One `solver`'s `trials` along one `axis`, and for the solver under study its easiest `failure`."""

    axis: str
    solver: str
    trials: Staircase
    failure: Failure | None

    @cached_property
    def places(self) -> list[float]:
        """The edge, and the easy and the hard end of its 90% interval, in rungs of the ladder."""
        return [float(place) for place in self.trials.places(_QUANTILES)]

    @property
    def reach(self) -> str:
        """Either "edge" or, if that is off the ladder, where the solver holds: "nowhere" or "throughout"."""
        return (
            "nowhere"
            if self.places[0] < 0
            else "throughout"
            if self.places[0] > self.trials.size - 1
            else "edge"
        )

    @property
    def levels(self) -> list[float]:
        """The `places` as values of the axis, held within the ladder. A count is the most that succeeds."""
        ladder = AXES[self.axis].levels
        if self.axis == "count":
            return [float(np.clip(np.floor(place) + 1, 0, ladder[-1])) for place in self.places]
        return [float(x) for x in np.exp(np.interp(self.places, range(len(ladder)), np.log(ladder)))]

    @property
    def level(self) -> float:
        """The value at which half the trials succeed."""
        return self.levels[0]

    def in_words(self) -> str:
        """Where the solver holds, as a clause."""
        axis = AXES[self.axis]
        if self.reach == "nowhere":
            return f"fails even at {axis.at(axis.levels[0])}"
        way = "down" if axis.levels[0] > axis.levels[-1] else "up"
        return f"holds {way} to {axis.at(self.level)}" + ", the hardest tried" * (self.reach == "throughout")

    def against(self, other: "Edge") -> str:
        """It is "short of" or "beyond" the `other`; or "within error of" it, unless their intervals part."""
        own, others = (np.clip(edge.places, -0.5, edge.trials.size - 0.5) for edge in (self, other))
        if self.axis == "count":
            own, others = np.floor(own), np.floor(others)
        return "short of" if own[2] < others[1] else "beyond" if own[1] > others[2] else "within error of"

    def __repr__(self) -> str:
        return f"Edge({self.solver} {self.in_words()})"


@dataclass(frozen=True, repr=False, eq=False)
class EdgeResult(Result):
    """`edges` axis by axis: first the solver's, then the default's, then the covariance's limit."""

    edges: Sequence[Edge]
    #: One of the scenes.
    scene: Scene
    depth: float
    snr: float
    tolerance: float
    title: str
    provenance: dict[str, Any]

    @property
    def axes(self) -> list[str]:
        """The axes that were mapped."""
        return list(dict.fromkeys(edge.axis for edge in self.edges))

    def along(self, axis: str) -> list[Edge]:
        """The edges of one axis, the solver's first."""
        checks.choice("axis", axis, self.axes)
        return [edge for edge in self.edges if edge.axis == axis]

    @property
    def failure(self) -> Failure | None:
        """The failing scene with the fewest objects and sites, of those that noise does not excuse if any."""
        return min(
            (edge.failure for edge in self.edges if edge.failure),
            key=lambda own: (own.chance < _AVOIDABLE, len(own.scene.target.members), len(own.scene.sites)),
            default=None,
        )

    def sentences(self) -> list[str]:
        """Each axis in words."""
        found: list[str] = []
        for axis in self.axes:
            own, *others = self.along(axis)
            beside = (f"{own.against(other)} the {other.solver} ({_figure(other)})" for other in others)
            found.append(f"{'It' if found else own.solver} {own.in_words()}: {', and '.join(beside)}.")
        return found

    def _overview(self) -> list[str]:
        """All the axes in two sentences, against the default or, for that, the covariance's limit."""
        pairs = [self.along(axis)[:2] for axis in self.axes]
        solver, rival = (edge.solver for edge in pairs[0])
        held = f"{solver} {'; '.join(own.in_words() for own, _ in pairs)}."
        if short := [AXES[own.axis].words for own, other in pairs if own.against(other) == "short of"]:
            return [held, f"It falls short of the {rival} in {' and '.join(short)}."]
        return [held, f"It is nowhere clearly short of the {rival}."]

    def headline(self) -> str:
        lines = self._overview() if len(self.axes) > 1 else self.sentences()
        if failure := self.failure:
            where = AXES[failure.axis].at(failure.level)
            excuse = " Noise alone may explain it." * (failure.chance < _AVOIDABLE)
            lines.append(f"Its simplest failure, with {where}: {failure.text.splitlines()[0]}.{excuse}")
        return " ".join(lines)

    def summary(self) -> dict[str, Any]:
        failure = self.failure and {
            key: getattr(self.failure, key) for key in ("axis", "level", "text", "chance")
        }
        return {"tolerance": self.tolerance, "edges": list(map(_row, self.edges)), "failure": failure}

    def tables(self) -> dict[str, Columns]:
        edges = list(map(_row, self.edges))
        trials = [
            {
                "axis": edge.axis,
                "solver": edge.solver,
                "level": AXES[edge.axis].levels[rung],
                "success": success,
            }
            for edge in self.edges
            for rung, success in zip(edge.trials.rungs, edge.trials.successes, strict=True)
        ]
        return {"edges": columns_of(edges), "trials": columns_of(trials)}

    def files(self) -> dict[str, Callable[[Path], object]]:
        if (failure := self.failure) is None:
            return {}
        title = f"{self.edges[0].solver} fails with {AXES[failure.axis].at(failure.level)}"
        return {FAILURE: partial(save_toml, InversionStudy(failure.scene, seed=failure.seed, title=title))}


def _figure(edge: Edge) -> str:
    if edge.reach == "nowhere":
        return "which fails throughout"
    text = f"{float(f'{edge.level:.2g}'):,g} {AXES[edge.axis].unit}".rstrip()
    return text + " or further" * (edge.reach == "throughout")


def _row(edge: Edge) -> dict[str, Any]:
    level, *ends = edge.levels
    return {
        "axis": edge.axis,
        "solver": edge.solver,
        "edge": level,
        "edge_low": min(ends),
        "edge_high": max(ends),
        "unit": AXES[edge.axis].unit,
        "reach": edge.reach,
        "trials": len(edge.trials.rungs),
    }
