"""The multiple-dipole method of Barrowes and Shubitidze (SERDP MR-1664, section 4.2)."""

from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.limits import MOST_OBJECTS, MOST_STEPS
from emilab.inversion.evidence import Evidence
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.gauss_newton.step import iterate, paper_axes
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.starts import random_positions, separation

#: Starting depths, as shares of the array's width.
_DEPTHS = (0.02, 0.25)
#: Two solutions are the same at this `separation`.
_SAME = 0.03


class GaussNewton(Method, kind="gauss_newton"):
    """Steps every position, angle and polarizability together, by the share `step` of a Gauss-Newton step.

    Of `starts` realisations from random positions, each of at most `iterations` steps, `selection` takes the
    one of least `"error"` or the most `"frequent"`. `roll=False` keeps to the paper's two angles.

    With no count given it fits `dipoles` dipoles, or by default one more at a time until some are
    surplus. Those closer than `merge` times their distance from the coils become one. Those that are
    negative, lost in the noise, or weaker than `weak` times the dominant one are dropped.
    """

    def __init__(
        self,
        *,
        step: float = 0.5,
        starts: int = 10,
        iterations: int = 200,
        selection: Literal["error", "frequent"] = "error",
        roll: bool = True,
        dipoles: int | None = None,
        merge: float = 0.15,
        weak: float = 1e-3,
    ) -> None:
        self.step = checks.positive("step", step)
        if self.step > 1:
            raise InputError(f"step must be at most 1, not {step}")
        self.starts = checks.count("starts", starts, most=MOST_STEPS)
        self.iterations = checks.count("iterations", iterations, most=MOST_STEPS)
        self.selection = checks.choice("selection", selection, ("error", "frequent"))
        self.roll = checks.flag("roll", roll)
        self.dipoles = None if dipoles is None else checks.count("dipoles", dipoles, most=MOST_OBJECTS)
        self.merge = checks.non_negative("merge", merge)
        self.weak = checks.non_negative("weak", weak)
        if self.weak >= 1:
            raise InputError(f"weak must be below 1, not {weak}")

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        if objects is None:
            trial, details = self._count(problem, max_objects, random)
        else:
            trial, details = self._realise(problem, objects, random)
        fit = at_positions(problem, trial.positions, self.label, trial.axes)
        notes = list(fit.notes)
        if trial.size and details["votes"][details["end_misfits"].argmin()] < details["votes"].max():
            notes.append("The realisation of least error is not the most frequent one.")
        return fit.replace(notes=notes, details={**fit.details, **details})

    def _iterate(self, problem: Problem, positions: Floats, axes: Floats) -> Trial:
        if not len(positions):
            return problem.compressed.empty()
        return iterate(problem.compressed, positions, axes, self.step, self.iterations, self.roll)

    def _realise(
        self, problem: Problem, dipoles: int, random: np.random.Generator
    ) -> tuple[Trial, dict[str, np.ndarray]]:
        if not dipoles:
            return problem.compressed.empty(), {}
        ends = []
        for start in random_positions(problem, (self.starts, dipoles), random, _DEPTHS):
            axes = paper_axes(np.arccos(random.random(dipoles)), random.uniform(0, 2 * np.pi, dipoles))
            ends.append(self._iterate(problem, start, axes))
        places, costs = np.array([end.positions for end in ends]), np.array([end.cost for end in ends])
        votes = np.array([sum(separation(problem, own, other) < _SAME for other in places) for own in places])
        chosen = costs.argmin() if self.selection == "error" else np.lexsort((costs, -votes))[0]
        return ends[chosen], {"ends": places, "end_misfits": costs, "votes": votes}

    def _count(
        self, problem: Problem, max_objects: int, random: np.random.Generator
    ) -> tuple[Trial, dict[str, np.ndarray]]:
        evidence = Evidence(problem.compressed)
        best, details = self._realise(problem, 0, random)
        for dipoles in (
            range(1, max_objects + 1) if self.dipoles is None else [min(self.dipoles, max_objects)]
        ):
            trial, found = self._realise(problem, dipoles, random)
            while trial.size and (fewer := self._without_surplus(problem, evidence, trial)) is not None:
                trial = self._iterate(problem, *fewer)
            if evidence.merit(trial) < evidence.merit(best):
                best, details = trial, found
            if evidence.at_noise(best) or dipoles >= best.size + 2:
                break
        return best, details

    def _without_surplus(
        self, problem: Problem, evidence: Evidence, trial: Trial
    ) -> tuple[Floats, Floats] | None:
        """The positions and axes with one surplus dipole merged or dropped; None if all are objects."""
        assert trial.axes is not None
        positions, axes, objective = trial.positions, trial.axes, problem.compressed

        def without(index: np.intp | int, positions: Floats = positions) -> tuple[Floats, Floats]:
            return np.delete(positions, index, axis=0), np.delete(axes, index, axis=0)

        rests = [objective.at(*without(index), slopes=False) for index in range(trial.size)]
        gains = np.array([evidence.gain(rest.energy, trial.energy, trial.size) for rest in rests])
        if gains.min() <= evidence.price:
            return without(gains.argmin())
        gaps = cdist(positions, positions) / problem.region.distance(positions)
        np.fill_diagonal(gaps, np.inf)
        if gaps.min() < self.merge:
            pair = np.array(np.unravel_index(gaps.argmin(), gaps.shape))
            merged = positions.copy()
            merged[pair] = np.average(positions[pair], axis=0, weights=gains[pair])
            return without(pair[gains[pair].argmin()], merged)
        sizes = (
            problem.coarse.at(positions, axes, slopes=False).unknowns.sum(axis=0).reshape(-1, 3).sum(axis=1)
        )
        if sizes.min() < self.weak * abs(sizes[gains.argmax()]):
            return without(sizes.argmin())
        return None
