"""The multiple-dipole method of Barrowes and Shubitidze (SERDP MR-1664, section 4.2)."""

from collections.abc import Sequence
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
from emilab.inversion.methods.gauss_newton.reading import every_gate, objects_among, tensors_of
from emilab.inversion.methods.gauss_newton.step import iterate, paper_axes
from emilab.inversion.own_tensors import fit_of_tensors
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.starts import random_positions, separation

#: Starting depths, as shares of the array's width.
_DEPTHS = (0.02, 0.25)
#: Two solutions are the same at this `separation`.
_SAME = 0.03
#: The count is settled once this many more dipoles have given no more objects.
_SURPLUS = 2


class GaussNewton(Method, kind="gauss_newton"):
    """Steps every position, angle and polarizability together, by the share `step` of a Gauss-Newton step.

    Of `starts` realisations from random positions, each of at most `iterations` steps, `selection` takes the
    one of least `"error"` or the most `"frequent"`. `roll=False` keeps to the paper's two angles.

    With no count given it fits `dipoles` dipoles, or by default one more at a time until some are
    surplus. Those closer than `merge` times their distance from the coils become one. Those that are
    negative, lost in the noise, or weaker than `weak` times the dominant one are dropped.

    If `published`, it keeps to the paper's two angles whatever `roll` is, and reports the polarizabilities
    that it iterated, free in sign. The misfit then plays no part in the count: clusters are summed, and weak
    or unphysical dipoles are dropped, with no further fit.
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
        published: bool = False,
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
        self.published = checks.flag("published", published)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        if objects is not None:
            trial, details = self._realise(problem, objects, random)
        elif self.published:
            trial, details = self._count_by_reading(problem, max_objects, random)
        else:
            trial, details = self._count(problem, max_objects, random)
        if self.published and trial.size:
            fit = self._own_fit(problem, trial, objects is None)
        else:
            fit = at_positions(problem, trial.positions, self.label, trial.axes)
        notes = list(fit.notes)
        if trial.size and details["votes"][details["end_misfits"].argmin()] < details["votes"].max():
            notes.append("The realisation of least error is not the most frequent one.")
        return fit.replace(notes=notes, details={**fit.details, **details})

    def _iterate(self, problem: Problem, positions: Floats, axes: Floats) -> Trial:
        if not len(positions):
            return problem.compressed.empty()
        roll = self.roll and not self.published
        return iterate(problem.compressed, positions, axes, self.step, self.iterations, roll)

    def _own_fit(self, problem: Problem, trial: Trial, has_surplus: bool) -> Fit:
        """The iteration continued over every gate, and the objects among its dipoles."""
        assert trial.axes is not None
        objective, columns = every_gate(problem)
        end = iterate(objective, trial.positions, trial.axes, self.step, self.iterations, roll=False)
        scaled = np.zeros((trial.size, 3, 3, len(problem.whitened.scales)))
        scaled[..., columns] = np.moveaxis(tensors_of(end), 1, -1)
        positions, tensors = end.positions, np.moveaxis(problem.whitened.gate_values(scaled), -1, 1)
        if has_surplus:
            shares = objects_among(problem, trial, self.merge, self.weak)
            positions, tensors = shares @ positions, np.tensordot(shares > 0, tensors, 1)
        return fit_of_tensors(problem, positions, tensors, self.label)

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

    def _dipole_counts(self, max_objects: int) -> Sequence[int]:
        return range(1, max_objects + 1) if self.dipoles is None else [min(self.dipoles, max_objects)]

    def _count_by_reading(
        self, problem: Problem, max_objects: int, random: np.random.Generator
    ) -> tuple[Trial, dict[str, np.ndarray]]:
        """The fewest dipoles among which there are the most objects."""
        best, most = self._realise(problem, 0, random), 0
        error = best[0].cost
        for dipoles in self._dipole_counts(max_objects):
            realised = self._realise(problem, dipoles, random)
            count = len(objects_among(problem, realised[0], self.merge, self.weak)) if dipoles else 0
            if count > most:
                best, most = realised, count
            # Too few dipoles look unphysical too, but then one more still halves the error.
            if dipoles >= most + _SURPLUS and 2 * realised[0].cost > error:
                break
            error = realised[0].cost
        return best

    def _count(
        self, problem: Problem, max_objects: int, random: np.random.Generator
    ) -> tuple[Trial, dict[str, np.ndarray]]:
        evidence = Evidence(problem.compressed)
        best, details = self._realise(problem, 0, random)
        for dipoles in self._dipole_counts(max_objects):
            trial, found = self._realise(problem, dipoles, random)
            while trial.size and (fewer := self._without_surplus(problem, evidence, trial)) is not None:
                trial = self._iterate(problem, *fewer)
            if evidence.merit(trial) < evidence.merit(best):
                best, details = trial, found
            if evidence.at_noise(best) or dipoles >= best.size + _SURPLUS:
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
