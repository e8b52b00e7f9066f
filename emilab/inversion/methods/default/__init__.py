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
from emilab.inversion.problem import Problem, Trial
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
        def search(problem: Problem, soil: bool, most: int = max_objects) -> _Found:
            counts = (0, most) if objects is None else (objects, objects)
            own = Search(problem.with_soil() if soil else problem, random)
            return _Found(Refinement(own, *counts, self.extended), self.label)

        found = search(problem, self.soil is True)
        if self.soil == "auto" and found.suspects_soil():
            other = search(problem, True)
            if decays_like_soil(other.fit):
                # The soil costs less than one object, so a rival with many more cannot win.
                most = other.trial.size + 1
                rival = (
                    search(problem, False, most) if objects is None and most < found.dipoles.size else found
                )
                found = other if other.beats(rival) else found
        fit, soil = found.fit, found.problem.has_soil
        if self.positioning is not None:
            fit = adjusted_fit(problem, fit, self.positioning, lambda moved: search(moved, soil).fit)
        return fit.replace(notes=(*fit.notes, _SOIL_NOTE)) if soil and self.soil == "auto" else fit


class _Found:
    """What one `refinement` finds. Its bodies are fitted only when they are asked for."""

    def __init__(self, refinement: Refinement, label: str) -> None:
        self._refinement, self._label, self._search = refinement, label, refinement.search
        self.problem, self.dipoles = refinement.search.problem, refinement.dipoles

    @property
    def trial(self) -> Trial:
        best = self._refinement.best
        return self.dipoles if best is None else best.bodies.trial

    @cached_property
    def fit(self) -> Fit:
        best = self._refinement.best
        if best is not None and best.bodies.spans.any():
            return body_fit(best.bodies, self._label)
        dipoles = self.dipoles if best is None else self._search.objective.at(self.trial.positions)
        if self._search.rugged:
            return best_of_minima(self.problem, dipoles, self._label)
        return finish(self.problem, dipoles, self._label)

    def suspects_soil(self) -> bool:
        return soil_suspected(self._search, self.dipoles, lambda: self.fit)

    @property
    def score(self) -> float:
        """As `Candidate.score`. The soil has one unknown a column, which costs about a third of an object."""
        evidence, refinement = self._search.evidence, self._refinement
        if self.trial.size:
            own = (refinement.best or refinement.moves.as_dipoles(self.dipoles)).score
        else:
            own = evidence.deviance(self.trial.energy)
        return own + evidence.price / 3 * self.problem.has_soil

    def beats(self, other: "_Found") -> bool:
        """Whether this has the better score. Only a closer fit may leave no object."""
        return self.score < other.score and (self.trial.size > 0 or self.trial.cost < other.trial.cost)
