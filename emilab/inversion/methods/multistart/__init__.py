"""The method of Song, Pasion, Billings and Oldenburg (2011)."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.limits import MOST_GATES, MOST_STEPS
from emilab.inversion.evidence import Evidence
from emilab.inversion.finish import Linear, at_positions, describe, shared_axes
from emilab.inversion.fit import Fit
from emilab.inversion.method import PUBLISHED, Method
from emilab.inversion.methods.multistart.constraints import Constrained, gate_tensors
from emilab.inversion.own_tensors import fit_of_tensors
from emilab.inversion.plain_count import counted, is_beyond_model_error
from emilab.inversion.problem import Objective, Problem, Trial
from emilab.inversion.starts import random_positions, separation
from emilab.inversion.uncertainty import pose_covariance

#: Song's trials reach about 1.1 m into the ground under an array 2 m wide.
_DEPTHS = (0.0, 0.55)
#: Starts are distinct, and ends the same, at these values of `separation`.
_DISTINCT, _SAME = 0.4, 0.02


class Multistart(Method, kind="multistart"):
    """Ranks `trials` random sets of positions, and descends from up to `starts` distinct good ones.

    The tensors, in `bins` bins of gates, obey the paper's `"linear"` constraints or are fully
    `"semidefinite"`. Joint diagonalisation then gives each object's axes, which are refined in place.
    With `positions` (n, 3) in metres there is no search: the objects are held there.

    With no count given, objects are added while each pays for its parameters. Once the relative misfit
    beyond the noise is under `model_error`, another must also remove most of what is left.

    With `published`, every start is descended, the axes come from the constrained tensors of all gates, their
    refinement is kept only if it fits better, and the count rests on the misfit alone.
    """

    def __init__(
        self,
        *,
        trials: int = 300,
        starts: int = 20,
        constraint: Literal["linear", "semidefinite"] = "linear",
        bins: int = 6,
        positions: ArrayLike | None = None,
        model_error: float = 0.1,
        published: bool = False,
    ) -> None:
        self.trials = checks.count("trials", trials, most=MOST_STEPS)
        self.starts = checks.count("starts", starts, most=MOST_STEPS)
        self.constraint = checks.choice("constraint", constraint, ("linear", "semidefinite"))
        self.bins = checks.count("bins", bins, most=MOST_GATES)
        self.positions = None if positions is None else checks.floats("positions", positions, (None, 3))
        self.model_error = checks.non_negative("model_error", model_error)
        self.published = checks.flag("published", published)

    @property
    def label(self) -> str:
        extras = ["semidefinite"] * (self.constraint != "linear") + ["held"] * (self.positions is not None)
        return "+".join([self.kind, *extras]) + PUBLISHED * self.published

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        objective = Constrained(problem, self.bins, self.constraint == "semidefinite")
        details: dict[str, Floats] = {}
        if self.positions is not None:
            if objects not in (None, len(self.positions)):
                raise InputError(f"objects is {objects}, but positions holds {len(self.positions)}")
            trial = objective.at(np.array(self.positions))
        elif objects is not None:
            trial, details = self._locate(problem, objective, objects, random)
        elif self.published:
            fits = (
                self._fit(problem, objective, *self._locate(problem, objective, count, random))
                for count in range(1, max_objects + 1)
            )
            fit = counted(problem.sounding, fits, self.model_error)
            return fit or self._fit(problem, objective, objective.empty(), details)
        else:
            trial, evidence = objective.empty(), Evidence(objective)
            while trial.size < max_objects and not (trial.size and evidence.at_noise(trial)):
                more, found = self._locate(problem, objective, trial.size + 1, random)
                if not (evidence.pays(trial, more) and self._improves(objective, trial, more)):
                    break
                trial, details = more, found
        return self._fit(problem, objective, trial, details)

    def _fit(self, problem: Problem, objective: Constrained, trial: Trial, details: dict[str, Floats]) -> Fit:
        """Song's section III-B: the axes and principal polarizabilities of the objects located in `trial`."""
        if np.isinf(trial.cost):
            raise InputError("positions: an object lies on a coil's wire")
        if not trial.size:
            return at_positions(problem, trial.positions, self.label)
        if self.published:
            tensors = gate_tensors(problem, trial.positions, objective.semidefinite)
            diagonal = fit_of_tensors(problem, trial.positions, tensors, self.label)
            own = cdist(trial.positions, diagonal.positions).argmin(axis=1)
            axes = np.array([diagonal.objects[index].axes for index in own])
            fit = min(diagonal, self._refined(problem, objective, trial, axes), key=lambda fit: fit.misfit)
        else:
            fit = self._refined(problem, objective, trial, shared_axes(trial))
        details["tensors"] = gate_tensors(problem, fit.positions, objective.semidefinite)
        # Song's equation 21.
        observed = np.nansum(abs(fit.sounding.data / fit.sounding.sigma) ** 2)
        details["relative_misfit"] = np.sqrt(np.nansum(abs(fit.residual) ** 2) / (observed or 1))
        return fit.replace(details={**fit.details, **details})

    def _refined(self, problem: Problem, objective: Constrained, trial: Trial, axes: Floats) -> Fit:
        """Song's equations 19 and 20, from these `axes`."""
        oriented = _Turning(problem).descend(trial.positions, axes, tolerance=1e-5)
        oriented = problem.compressed.at(trial.positions, oriented.axes)
        covariance = _covariance(problem, objective, trial, oriented)
        return describe(problem, oriented, Linear(problem, oriented), covariance, self.label)

    def _improves(self, objective: Constrained, fewer: Trial, more: Trial) -> bool:
        signal, before, after = (trial.cost - objective.total for trial in (objective.empty(), fewer, more))
        return is_beyond_model_error(signal, before, after, self.model_error)

    def _locate(
        self, problem: Problem, objective: Constrained, objects: int, random: np.random.Generator
    ) -> tuple[Trial, dict[str, Floats]]:
        if not objects:
            return objective.empty(), {}
        trials = random_positions(problem, (self.trials, objects), random, _DEPTHS)
        costs = np.array([objective.at(positions, slopes=False).cost for positions in trials])
        evidence = Evidence(objective)
        starts: list[Floats] = []
        ends: list[Trial] = []
        for start in trials[np.argsort(costs)]:
            if any(separation(problem, start, other) < _DISTINCT for other in starts):
                continue
            starts.append(start)
            ends.append(objective.descend(start, tolerance=1e-5))
            best = min(ends, key=lambda end: end.cost)
            votes = sum(separation(problem, best.positions, end.positions) < _SAME for end in ends)
            if len(starts) == self.starts or (not self.published and votes >= 3 and evidence.at_noise(best)):
                break
        return best, {
            "trial_misfits": np.sort(costs),
            "starts": np.array(starts),
            "ends": np.array([end.positions for end in ends]),
            "end_misfits": np.array([end.cost for end in ends]),
        }


def _covariance(problem: Problem, objective: Constrained, located: Trial, oriented: Trial) -> Floats:
    """The poses' covariance. Positions from binned, free tensors are less sure than all the data allow."""
    best = pose_covariance(problem.compressed, oriented)
    moves = np.ix_(*[np.flatnonzero(np.arange(len(best)) % 6 < 3)] * 2)
    hessian = np.zeros(best.shape)
    hessian[moves] = located.hessian
    own = pose_covariance(objective, located._replace(hessian=hessian))
    excess, directions = np.linalg.eigh(own[moves] - best[moves])
    # The axes were fitted at those positions, so they follow the positions' error.
    follow = best[:, moves[1][0]] @ np.linalg.pinv(best[moves], hermitian=True) @ directions
    return best + follow * np.maximum(excess, 0) @ follow.T


class _Turning(Objective):
    """Song's equations 19 and 20: the misfit as a function of the axes, with the positions held."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, problem.positive.blocks, nonnegative=True)
        self.low, self.high = np.full(3, -np.inf), np.full(3, np.inf)

    def at(self, positions: Floats, axes: Floats | None = None, *, slopes: bool = True) -> Trial:
        trial = super().at(positions, axes)
        turns = np.tile(np.repeat([0.0, 1.0], 3), trial.size)
        return trial._replace(gradient=trial.gradient * turns, hessian=trial.hessian * np.outer(turns, turns))
