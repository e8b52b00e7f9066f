"""Other minima that fit as well. A covariance sees only the one that it is computed in."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.evidence import Evidence
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.scanner import Scanner

#: A rival this much worse in χ² is no longer believed.
_CUTOFF = 12


def best_of_minima(problem: Problem, trial: Trial, method: str, random: np.random.Generator) -> Fit:
    """The best fit of as many dipoles as `trial` has, with uncertainties that cover its rivals."""
    trial, spread = _rivals(problem, trial)
    return finish(problem, trial, method, spread)


def _rivals(problem: Problem, trial: Trial) -> tuple[Trial, Floats]:
    """Restart each object from its mirror image in the track and from the scan's other peaks.

    Returns the best trial met, and each object's mean square offset (objects, 3, 3) to the minima
    that fit about as well, weighted by their likelihood.
    """
    objective, spread = problem.compressed, np.zeros((trial.size, 3, 3))
    scanner, evidence = Scanner(problem), Evidence(objective)
    sites = problem.sounding.sites.positions[:, :2]
    middle = sites.mean(axis=0)
    across = np.linalg.eigh((sites - middle).T @ (sites - middle))[1][:, 0]
    for index in range(trial.size):
        others = objective.at(np.delete(trial.positions, index, axis=0), slopes=False)
        mirrored = (
            trial.positions[index] - np.r_[2 * across * ((trial.positions[index, :2] - middle) @ across), 0]
        )
        found = [trial]
        peaks = scanner.peaks(scanner.gains(others), 4)
        for start in [mirrored, *peaks, *_along_valley(problem, trial, index)]:
            rival = objective.descend(
                np.insert(others.positions, index, start, axis=0), tolerance=1e-3, steps=25
            )
            apart = 0.05 * problem.region.distance(rival.positions)[index]
            same = [i for i, known in enumerate(found) if abs(_offsets(known, rival)).max() < apart]
            if not same:
                found.append(rival)
        best = min(found, key=lambda known: known.cost)
        worse = np.array([evidence.gain(known.energy, best.energy, best.size) for known in found])
        weights = np.exp(-np.maximum(worse, 0) / 2) * (worse < _CUTOFF)
        offsets = np.array([_offsets(best, known)[index] for known in found])
        spread[index] = (offsets.T * weights) @ offsets / weights.sum()
        trial = best
    return trial, spread


def _along_valley(problem: Problem, trial: Trial, index: int) -> Floats:
    """Starts along an object's least certain direction, if that is far from settled: a valley may curve."""
    own = slice(3 * index, 3 * index + 3)
    information, directions = np.linalg.eigh(trial.hessian[own, own])
    distance = problem.region.distance(trial.positions)[index]
    steps = [-1, -0.5, 0.5, 1] if information[0] * (0.05 * distance) ** 2 < 1 else []
    return trial.positions[index] + distance * np.outer(steps, directions[:, 0])


def _offsets(trial: Trial, rival: Trial) -> Floats:
    """From each of the trial's objects to the nearest of the rival's, since they may have swapped."""
    gaps = rival.positions - trial.positions[:, None]
    return gaps[np.arange(trial.size), np.square(gaps).sum(axis=2).argmin(axis=1)]
