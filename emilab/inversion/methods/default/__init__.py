"""The default method."""

from functools import cached_property
from typing import Literal

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.default.adjustment import adjusted_fit
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.methods.default.merging import merged_fit
from emilab.inversion.methods.default.soil_check import decays_like_soil, soil_suspected
from emilab.inversion.minima import best_of_minima
from emilab.inversion.problem import Problem
from emilab.simulation.noise import PositioningError

_SOIL_NOTE = "The data hold the response of a magnetic soil, which was estimated with the objects."


class Default(Method, kind="default"):
    """Adds dipoles one at a time by variable projection, and keeps those that are objects.

    With `positioning`, the accuracy of the recorded poses, each site's error is estimated together with
    the objects. With `soil=True`, so is the response of a uniform magnetic ground, one number a gate.
    With "auto" that is done if time-domain data clearly hold a viscous soil's response.
    """

    soil: bool | Literal["auto"]

    def __init__(
        self, *, positioning: PositioningError | None = None, soil: bool | Literal["auto"] = "auto"
    ) -> None:
        self.positioning = (
            None if positioning is None else checks.instance("positioning", positioning, PositioningError)
        )
        if isinstance(soil, str) and soil != "auto":
            raise InputError(f'soil must be true, false or "auto", not {soil!r}')
        self.soil = "auto" if isinstance(soil, str) else checks.flag("soil", soil)

    @property
    def label(self) -> str:
        extras = ["poses"] * (self.positioning is not None) + ["soil"] * (self.soil is True)
        return "+".join([self.kind, *extras])

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        def search(problem: Problem, soil: bool) -> _Found:
            return _Found(problem.with_soil() if soil else problem, objects, max_objects, random, self.label)

        found = search(problem, self.soil is True)
        if self.soil == "auto" and soil_suspected(problem, found.search.evidence, found.trial, found.fit):
            other = search(problem, True)
            found = other if other.beats(found) and decays_like_soil(other.fit) else found
        fit, soil = found.fit, found.search.problem.has_soil
        if self.positioning is not None:
            fit = adjusted_fit(problem, fit, self.positioning, lambda moved: search(moved, soil).fit)
        return fit.replace(notes=(*fit.notes, _SOIL_NOTE)) if soil and self.soil == "auto" else fit


class _Found:
    """One search's best `trial` of dipoles, and the `fit` of the objects that they make up."""

    def __init__(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator, label: str
    ) -> None:
        self.search, self.objects, self.label = Search(problem, random), objects, label
        self.trial = self.search.run(*((0, max_objects) if objects is None else (objects, objects)))

    @cached_property
    def fit(self) -> Fit:
        search, trial = self.search, self.trial
        found = search.grouping.choose(trial if self.objects is None else search.fullest(trial))
        if self.objects in (None, found.objects):
            trial = found.trial
            if found.objects < trial.size:
                return merged_fit(search.problem, found, self.label)
        if search.rugged:
            return best_of_minima(search.problem, trial, self.label, search.random)
        return finish(search.problem, trial, self.label)

    def beats(self, other: "_Found") -> bool:
        """Whether this trial is clearly the better supported. Only a closer fit may leave no object."""
        evidence = other.search.evidence
        if not self.trial.size and self.trial.cost > other.trial.cost:
            return False
        # Steel decays much as soil does, so soil also takes up some of what a large body adds to its dipole.
        left, before = (own.cost - evidence.freedom(own.size).sum() for own in (self.trial, other.trial))
        if self.trial.size >= other.trial.size and left > 0.1 * before and not evidence.at_noise(self.trial):
            return False
        return evidence.merit(self.trial) + evidence.price / 3 < evidence.merit(other.trial)
