"""The default method."""

from functools import cached_property
from typing import Literal

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.inversion.body_fit import body_fit
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.default.adjustment import adjusted_fit
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.methods.default.refinement import Refinement
from emilab.inversion.methods.default.soil_check import decays_like_soil, soil_suspected
from emilab.inversion.minima import best_of_minima
from emilab.inversion.problem import Problem
from emilab.simulation.noise import PositioningError

_SOIL_NOTE = "The data hold the response of a magnetic soil, which was estimated with the objects."


class Default(Method, kind="default"):
    """Adds dipoles one at a time by variable projection, and keeps the model with the most evidence.

    If `extended`, an object gains higher terms about its centre where the data pay for them.
    With `positioning`, the accuracy of the recorded poses, each site's error is estimated together with
    the objects. With `soil=True`, so is the response of a uniform magnetic ground, one number a gate.
    With "auto" that is done if time-domain data clearly hold a viscous soil's response.
    """

    soil: bool | Literal["auto"]

    def __init__(
        self,
        *,
        positioning: PositioningError | None = None,
        soil: bool | Literal["auto"] = "auto",
        extended: bool = True,
    ) -> None:
        self.positioning = (
            None if positioning is None else checks.instance("positioning", positioning, PositioningError)
        )
        if isinstance(soil, str) and soil != "auto":
            raise InputError(f'soil must be true, false or "auto", not {soil!r}')
        self.soil = "auto" if isinstance(soil, str) else checks.flag("soil", soil)
        self.extended = checks.flag("extended", extended)

    @property
    def label(self) -> str:
        extras = ["poses"] * (self.positioning is not None) + ["soil"] * (self.soil is True)
        return "+".join([self.kind, *extras])

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        def search(problem: Problem, soil: bool) -> _Found:
            return _Found(problem.with_soil() if soil else problem, objects, max_objects, random, self)

        found = search(problem, self.soil is True)
        if self.soil == "auto" and soil_suspected(problem, found.search.evidence, found.trial, found.fit):
            other = search(problem, True)
            found = other if other.beats(found) and decays_like_soil(other.fit) else found
        fit, soil = found.fit, found.search.problem.has_soil
        if self.positioning is not None:
            fit = adjusted_fit(problem, fit, self.positioning, lambda moved: search(moved, soil).fit)
        return fit.replace(notes=(*fit.notes, _SOIL_NOTE)) if soil and self.soil == "auto" else fit


class _Found:
    """One search's best `trial`, and its `fit`."""

    def __init__(
        self,
        problem: Problem,
        objects: int | None,
        max_objects: int,
        random: np.random.Generator,
        method: Default,
    ) -> None:
        self.search, self._label = Search(problem, random), method.label
        self._refinement = Refinement(self.search, method.extended)
        counts = (0, max_objects) if objects is None else (objects, objects)
        self._dipoles, self._best = (
            self._refinement.run(*counts) if counts[1] else (self.search.best[0], None)
        )
        self.trial = self._dipoles if self._best is None else self._best.bodies.trial

    @cached_property
    def fit(self) -> Fit:
        search, dipoles = self.search, self._dipoles
        if self._best is not None:
            if self._best.bodies.spans.any():
                return body_fit(self._best.bodies, self._label)
            dipoles = search.objective.at(self.trial.positions)
        if search.rugged:
            return best_of_minima(search.problem, dipoles, self._label)
        return finish(search.problem, dipoles, self._label)

    @property
    def score(self) -> float:
        """As `Candidate.score`, with the price of the soil, which has one unknown a column where an object has six."""
        evidence = self.search.evidence
        if not self.trial.size:
            own = evidence.deviance(self.trial.energy)
        else:
            own = (self._best or self._refinement.as_dipoles(self._dipoles)).score
        return own + evidence.price / 3 * self.search.problem.has_soil

    def beats(self, other: "_Found") -> bool:
        """Whether this has the better score. Only a closer fit may leave no object."""
        return self.score < other.score and (self.trial.size > 0 or self.trial.cost < other.trial.cost)
