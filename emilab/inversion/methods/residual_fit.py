"""Bell's iterative residual fit, as Beran, Billings and Oldenburg (2012, section 4) describe it."""

from copy import copy

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.limits import MOST_STEPS
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.default import Default
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.scanner import Scanner


class ResidualFit(Method, kind="residual_fit"):
    """Fits one dipole at a time to the data less the others' predictions, in turn, until none changes.

    Objects enter one by one, each from the `starts` best peaks of a scan of the residual. The turns end
    after `sweeps`, or when a sweep changes the predictions by less than `tolerance` in units of χ².
    The method has no count of its own: with `objects=None` it takes the default method's.
    """

    def __init__(self, *, starts: int = 3, sweeps: int = 500, tolerance: float = 1e-3) -> None:
        self.starts = checks.count("starts", starts, most=MOST_STEPS)
        self.sweeps = checks.count("sweeps", sweeps, most=MOST_STEPS)
        self.tolerance = checks.positive("tolerance", tolerance)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        if objects is None:
            objects = len(Default(soil=False).solve(problem, None, max_objects, random).objects)
        scanner, residual = Scanner(problem), problem.compressed.blocks.data
        positions: list[Floats] = []
        predictions: list[Floats] = []
        sweep, change = 0, 0.0
        for count in range(1, objects + 1):
            positions.append(np.empty((0, 3)))
            predictions.append(np.zeros(residual.shape))
            earlier, cost, run = list(predictions), np.inf, 0
            for sweep in range(1, self.sweeps + 1):
                # Overlapping objects trade signal in tiny steps, so the predictions are carried on along
                # their last step: Nesterov's momentum, begun anew whenever the misfit rises.
                carried = [
                    run / (run + 3) * (now - old) for now, old in zip(predictions, earlier, strict=True)
                ]
                earlier, residual = predictions, residual - sum(carried)
                predictions = [now + step for now, step in zip(predictions, carried, strict=True)]
                change = 0.0
                for k in reversed(range(count)):
                    data = residual + predictions[k]
                    # A scan at every fourfold sweep lets an object leave a place that has become a poor one.
                    trial = self._single(scanner, data, positions[k], scan=sweep in (1, 4, 16, 64))
                    change += float(np.square(trial.residual - residual).sum())
                    positions[k], predictions[k], residual = (
                        trial.positions,
                        data - trial.residual,
                        trial.residual,
                    )
                before, cost = cost, float(np.square(residual).sum())
                run = run + 1 if cost < before < np.inf else 0
                change = max(change, abs(before - cost) if run > 1 else 0)
                if change < self.tolerance:
                    break
        fit = at_positions(problem, np.reshape(positions, (-1, 3)), self.label)
        unsettled = [f"The objects were still changing after {sweep} sweeps."] * (change >= self.tolerance)
        return fit.replace(notes=[*fit.notes, *unsettled], details={**fit.details, "sweeps": sweep})

    def _single(self, scanner: Scanner, data: Floats, position: Floats, *, scan: bool) -> Trial:
        """The one dipole that best fits whitened `data`, from its last `position` (0 or 1, 3)."""
        objective = copy(scanner.problem.compressed)
        objective.blocks = objective.blocks._replace(data=data)
        starts = list(position)
        if scan:
            starts += [*scanner.peaks(scanner.gains(objective.empty()), self.starts)]
        if not len(position):
            starts.append(scanner.loudest(objective.empty()))
        trials = [objective.descend(start[None], tolerance=1e-9, steps=30) for start in starts]
        return min(trials, key=lambda trial: trial.cost)
