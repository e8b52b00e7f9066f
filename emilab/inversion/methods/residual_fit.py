"""Bell's iterative residual fit, as Beran, Billings and Oldenburg (2012, section 4) describe it."""

from collections.abc import Iterator
from copy import copy
from itertools import islice
from typing import NamedTuple

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.limits import MOST_STEPS
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.default import Default
from emilab.inversion.own_tensors import fit_of_tensors
from emilab.inversion.plain_count import counted, exceeds_noise
from emilab.inversion.problem import Objective, Problem, Trial
from emilab.inversion.scanner import Scanner
from emilab.inversion.starts import random_positions
from emilab.kernels.dipoles import square
from emilab.kernels.linalg import add_ridge, inverse_root

#: The paper gives no start, so the published form ranks random ones, as many and as deep as Song's.
_TRIALS, _DEPTHS = 300, (0.0, 0.55)
#: A scan at every fourfold sweep lets an object leave a place that has become a poor one.
_RESCANS = (4, 16, 64)


class _Turns(NamedTuple):
    """Each object's last single fit, the number of sweeps taken, and whether they had stopped changing."""

    singles: list[Trial]
    sweeps: int
    is_settled: bool


class ResidualFit(Method, kind="residual_fit"):
    """Fits one dipole at a time to the data less the others' predictions, in turn, until none changes.

    Objects enter one by one, each from the `starts` best peaks of a scan of the residual. The turns end
    after `sweeps`, or when a sweep changes the predictions by less than `tolerance` in units of χ².
    With `objects=None` the count is the default method's.

    With `published` the turns are plain, with no momentum and no scan. An object enters from the `starts`
    best of some random places, it keeps the tensors of its own last turn, and the count rests on the misfit.
    """

    def __init__(
        self, *, starts: int = 3, sweeps: int = 500, tolerance: float = 1e-3, published: bool = False
    ) -> None:
        self.starts = checks.count("starts", starts, most=MOST_STEPS)
        self.sweeps = checks.count("sweeps", sweeps, most=MOST_STEPS)
        self.tolerance = checks.positive("tolerance", tolerance)
        self.published = checks.flag("published", published)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        none, stages = _Turns([], 0, True), self._stages(problem, random)
        if objects is None and self.published:
            fits = (self._fit(problem, turns) for turns in islice(stages, max_objects))
            return counted(problem.sounding, fits) or self._fit(problem, none)
        if objects is None:
            objects = len(Default(soil=False).solve(problem, None, max_objects, random).objects)
        fit = self._fit(problem, [none, *islice(stages, objects)][-1])
        if self.published or objects < 2 or not exceeds_noise(fit):
            return fit
        # An object that settles between two others hides both from a scan of the residual.
        *_, again = islice(self._stages(problem, random, scans_residual=False), objects)
        return min(fit, self._fit(problem, again), key=lambda own: own.misfit)

    def _fit(self, problem: Problem, turns: _Turns) -> Fit:
        positions = np.reshape([single.positions for single in turns.singles], (-1, 3))
        if self.published and turns.singles:
            fit = fit_of_tensors(problem, positions, _last_turn(problem, turns.singles), self.label)
        else:
            fit = at_positions(problem, positions, self.label)
        unsettled = [f"The objects were still changing after {turns.sweeps} sweeps."] * (not turns.is_settled)
        return fit.replace(notes=[*fit.notes, *unsettled], details={**fit.details, "sweeps": turns.sweeps})

    def _stages(
        self, problem: Problem, random: np.random.Generator, scans_residual: bool = True
    ) -> Iterator[_Turns]:
        """How the turns end with 1, 2, ... objects."""
        scanner = None if self.published else Scanner(problem)
        residual = problem.compressed.blocks.data
        singles: list[Trial] = []
        predictions: list[Floats] = []
        while True:
            singles.append(problem.compressed.empty())
            predictions.append(np.zeros(residual.shape))
            earlier, cost, run = list(predictions), np.inf, 0
            for sweep in range(1, self.sweeps + 1):
                # Overlapping objects trade signal in tiny steps, so the predictions are carried on along
                # their last step: Nesterov's momentum, begun anew whenever the misfit rises.
                momentum = 0 if self.published else run / (run + 3)
                carried = [momentum * (now - old) for now, old in zip(predictions, earlier, strict=True)]
                earlier, residual = predictions, residual - sum(carried)
                predictions = [now + step for now, step in zip(predictions, carried, strict=True)]
                change = 0.0
                for k in reversed(range(len(singles))):
                    data = residual + predictions[k]
                    objective = _objective_of(problem, data)
                    starts = list(singles[k].positions)
                    if scanner is None:
                        starts = starts or self._drawn(problem, objective, random)
                    elif sweep == 1 or sweep in _RESCANS:
                        scanned = objective if scans_residual else problem.compressed
                        starts += [*scanner.peaks(scanner.gains(scanned.empty()), self.starts)]
                        starts += [] if singles[k].size else [scanner.loudest(scanned.empty())]
                    ends = [objective.descend(start[None], tolerance=1e-9, steps=30) for start in starts]
                    singles[k] = min(ends, key=lambda end: end.cost)
                    change += float(np.square(singles[k].residual - residual).sum())
                    predictions[k], residual = data - singles[k].residual, singles[k].residual
                before, cost = cost, float(np.square(residual).sum())
                run = run + 1 if cost < before < np.inf else 0
                change = max(change, abs(before - cost) if run > 1 else 0)
                if change < self.tolerance:
                    break
            yield _Turns(list(singles), sweep, change < self.tolerance)

    def _drawn(self, problem: Problem, objective: Objective, random: np.random.Generator) -> list[Floats]:
        """The random places at which one dipole fits best."""
        places = random_positions(problem, (max(_TRIALS, self.starts), 1), random, _DEPTHS)
        costs = [objective.at(place, slopes=False).cost for place in places]
        return list(places[np.argsort(costs)[: self.starts], 0])


def _objective_of(problem: Problem, data: Floats) -> Objective:
    """The problem's misfit to other compressed `data`."""
    objective = copy(problem.compressed)
    vars(objective).pop("_empty", None)
    objective.blocks = objective.blocks._replace(data=data)
    return objective


def _last_turn(problem: Problem, singles: list[Trial]) -> Values:
    """Equation 18 at every gate: tensors (objects, gates, 3, 3), each fitted to what the others leave."""
    whitened, count = problem.whitened, len(singles)
    positions = np.vstack([single.positions for single in singles])
    grams, which, rhs = whitened.normal_equations(
        problem.geometry.tensor_columns(positions).reshape(6 * count, -1)
    )
    elements = whitened.mixtures.T @ np.hstack(
        [single.unknowns for single in singles]
    )  # (columns, 6 * count)
    for gram in grams:
        add_ridge(gram, 6)
    for k in reversed(range(count)):
        own = slice(6 * k, 6 * k + 6)
        roots = np.array([inverse_root(gram[own, own].copy()) for gram in grams])[which]
        unexplained = rhs[:, own, None] - grams[:, own][which] @ elements[..., None]
        elements[:, own] += (roots.mT @ roots @ unexplained)[..., 0]
    return square(whitened.gate_values(elements.T).reshape(count, 6, -1).transpose(0, 2, 1))
