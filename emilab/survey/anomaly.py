"""Inverting one anomaly of a survey."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from emilab.base.arrays import Floats, Ints
from emilab.inversion.evidence import price
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.invert import invert
from emilab.inversion.minima import Errors, best_of_minima
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.scanner import Scanner
from emilab.soundings.sounding import Sounding
from emilab.soundings.track import stretches
from emilab.survey.shared_errors import error_scale, systematic_misfit

#: What errors of position, tilt and the dipole model add to a datum's sigma, as a share of the signal.
RELATIVE_ERROR = 0.05
#: The ways in which a dipole can take up an error of the model: a position and six tensor elements.
_FREEDOM = 9
#: One more object starts from this many peaks of the scan.
_PEAKS = 3
#: The greatest depth searched, m.
MAX_DEPTH = 2.0


def cut_out(sounding: Sounding, stations: Ints) -> Sounding:
    """The survey's `stations`, in the order travelled, with the relative error added to their sigma."""
    data = sounding.data[stations]
    size = np.abs(np.nan_to_num(data))
    # A slight shift makes a large error where the signal crosses zero, so neighbours set the size too.
    for part in stretches(
        stations - np.arange(len(stations)) + len(sounding.data) * sounding.sites.lines[stations]
    ):
        size[part] = maximum_filter1d(size[part], 3, axis=0)
    sigma = np.hypot(sounding.sigma[stations], RELATIVE_ERROR * size)
    return Sounding(sounding.array, data, sigma, sounding.sites[stations])


def search_box(center: Floats, reach: float) -> tuple[Floats, Floats]:
    """The corners of the ground within `reach` metres of `center` (2,)."""
    return np.append(center - reach, -MAX_DEPTH), np.append(center + reach, 0)


def fit_anomaly(
    sounding: Sounding, center: Floats, reach: float, width: float, max_objects: int, seed: int
) -> Fit:
    """The fewest objects, within `reach` metres of `center` (2,), that the data call for.

    `width` is that of an anomaly. Uncertainties allow for correlated errors and other minima.
    """
    region = search_box(center, reach)

    def default(sounding: Sounding) -> Fit:
        problem = Problem(sounding, region)
        found = _counted(problem, width, max_objects)
        return best_of_minima(problem, found.trial, "default", np.random.default_rng(seed), found.errors)

    return invert(sounding, method=default, seed=seed, region=region)


class _Candidate(NamedTuple):
    """Some dipoles and their misfit. A dipole is taken to absorb as much of the model's error as it leaves."""

    trial: Trial
    #: χ², its `error_scale` and its `systematic_misfit`.
    cost: float
    shared: float
    systematic: float

    @property
    def errors(self) -> Errors:
        """What the misfit says of the errors."""
        import os
        return Errors(self.shared, self.systematic / float(os.environ.get("F",3)))

    def beats(self, fewer: "_Candidate") -> bool:
        """Whether each further dipole explains more than it could take from noise and the model's error."""
        each = price(len(self.trial.energy)) * self.shared + self.systematic
        return fewer.cost - self.cost > each * (self.trial.size - fewer.trial.size)


def _counted(problem: Problem, width: float, max_objects: int) -> _Candidate:
    """Add dipoles until two in a row have not paid, or no misfit is left that could pay for one."""
    sounding, objective, scanner = problem.sounding, problem.compressed, Scanner(problem)
    trial, candidates = objective.empty(), list[_Candidate]()
    while trial.size < max_objects:
        grown = (objective.descend(start, tolerance=3e-3, steps=30) for start in _starts(scanner, trial))
        trial = min(grown, key=lambda own: own.cost)
        predicted = finish(problem, trial, "").predicted
        cost = float(np.nansum(np.abs((sounding.data - predicted) / sounding.sigma) ** 2))
        shared, systematic = error_scale(sounding, predicted, width / 2), systematic_misfit(sounding, predicted)
        candidate = _Candidate(trial, cost, shared, systematic)
        import os
        if os.environ.get("V"): print(sounding.sites.positions.mean(0)[:2].round(1)%100, trial.size, np.round(candidate[1:],1), (trial.positions%100).round(2).tolist())
        if all(map(candidate.beats, candidates)):
            best = candidate
        candidates.append(candidate)
        if not systematic or trial.size >= best.trial.size + 2:
            break
    return best


def _starts(scanner: Scanner, trial: Trial) -> Iterator[Floats]:
    """Positions for one more dipole: the scan's peaks, and each dipole split along and across the track."""
    problem, positions = scanner.problem, trial.positions
    for peak in scanner.peaks(scanner.gains(trial), _PEAKS):
        yield np.vstack([positions, peak])
    for index, distance in enumerate(problem.region.distance(positions)):
        others = np.delete(positions, index, axis=0)
        for offset in distance / 4 * problem.sounding.sites.matrices[0].T[:2]:
            yield np.vstack([others, positions[index] - offset, positions[index] + offset])
