"""Inverting anomalies one by one, as under a lone coil, where the count and the place have rivals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax

from emilab.base.arrays import Floats, Ints
from emilab.inversion.evidence import price
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.invert import invert
from emilab.inversion.minima import best_of_minima
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.scanner import Scanner
from emilab.inversion.shapes import Errors
from emilab.soundings.footprint import Footprint
from emilab.soundings.sounding import Sounding
from emilab.soundings.track import stretches
from emilab.survey.picking import pick
from emilab.survey.shared_errors import error_scale, is_smooth, systematic_misfit
from emilab.survey.tile import RELATIVE_ERROR
from emilab.survey.window import MAX_DEPTH

#: The error of the model that a dipole absorbs is taken to have gone, at worst, into its three coordinates.
FREEDOM = 3
#: One more object starts from this many peaks of the scan.
_PEAKS = 3
#: An anomaly is not taken for buried metal unless its fit explains this share of it.
LEAST_EXPLAINED = 0.5


class Anomaly(NamedTuple):
    """A `fit`, and the place (2,), signal over noise and station of the peak that it explains."""

    fit: Fit
    center: Floats
    strength: float
    station: int
    #: Whether buried objects explain it.
    is_explained: bool


def picked(
    sounding: Sounding,
    footprint: Footprint,
    threshold: float,
    most: int,
    low: Floats,
    high: Floats,
    seed: int,
) -> Iterator[Anomaly]:
    """Each peak between the corners `low` and `high` (2,), fitted with up to `most` objects."""
    sites, width = sounding.sites, footprint.width
    points, forward = sites.positions[:, :2], sites.matrices[:, :, 0]
    headings, look_tree = np.arctan2(forward[:, 1], forward[:, 0]), KDTree(footprint.centers)
    picks = pick(sounding.data / sounding.sigma, points, headings, footprint, threshold)
    reach = 1.5 * width + np.hypot(*footprint.centers.T).max()
    for center, strength, station in zip(picks.centers, picks.strengths, picks.stations, strict=True):
        if ((low <= center) & (center <= high)).all():
            local = np.einsum("si,sij->sj", center - points, sites.matrices[:, :2, :2])
            stations = np.flatnonzero(look_tree.query(local)[0] <= width)
            part = Sounding(sounding.array, sounding.data[stations], sounding.sigma[0], sites[stations])
            fit = fit_anomaly(cut_out(part, stations), center, reach, width, most, seed)
            yield Anomaly(fit, center, float(strength), int(station), fit.coherence >= LEAST_EXPLAINED)


def cut_out(sounding: Sounding, stations: Ints) -> Sounding:
    """Part of a survey with the relative error added to its sigma. `stations` are its indices."""
    size = np.fmax(abs(sounding.data), 0)
    # A slight shift makes a large error where the signal crosses zero, so neighbours set the size too.
    breaks = np.r_[0, (np.diff(stations) > 1) | (np.diff(sounding.sites.lines) != 0)]
    for part in stretches(np.cumsum(breaks)):
        size[part] = maximum_filter1d(size[part], 3, axis=0)
    return sounding.replace(sigma=np.sqrt(sounding.compact_sigma**2 + (RELATIVE_ERROR * size) ** 2))


def search_box(center: Floats, reach: float) -> tuple[Floats, Floats]:
    """The corners of the ground within `reach` metres of `center` (2,)."""
    return np.append(center - reach, -MAX_DEPTH), np.append(center + reach, 0)


def fit_anomaly(
    sounding: Sounding, center: Floats, reach: float, width: float, max_objects: int, seed: int
) -> Fit:
    """The fewest objects, within `reach` metres of `center` (2,), that the data call for.

    `width` is that of an anomaly. Uncertainties allow for correlated errors, other minima and other counts.
    """
    region = search_box(center, reach)

    def default(sounding: Sounding) -> Fit:
        problem = Problem(sounding, region)
        best, candidates = _counted(problem, width, max_objects)
        fit = best_of_minima(problem, best.trial, "default", best.errors)
        spreads = _spread_of_other_counts(problem, fit.positions, best, candidates)
        return fit.replace(
            objects=[
                found.replace(position_covariance=found.position_covariance + spread)
                for found, spread in zip(fit.objects, spreads, strict=True)
            ]
        )

    # Spikes are found along the track. What is left to screen is a channel among others, or a spectrum.
    screen = sounding.array.channels > 1 or np.iscomplexobj(sounding.data)
    return invert(sounding, method=default, seed=seed, region=region, screen=screen)


class _Candidate(NamedTuple):
    """Dipoles and their misfit. A dipole is taken to absorb as much of the model's error as it leaves."""

    trial: Trial
    #: χ², its `error_scale` and its `systematic_misfit`.
    cost: float
    shared: float
    systematic: float

    @property
    def errors(self) -> Errors:
        """What the misfit says of the errors."""
        return Errors(self.shared, self.systematic / FREEDOM, known_unit=False)

    def lead(self, other: "_Candidate") -> float:
        """The χ² by which this is the better, once each further dipole has paid for what it could take from
        noise and from the model's error."""
        more = max(self, other, key=lambda candidate: candidate.trial.size)
        each = price(len(more.trial.energy)) * more.shared + more.systematic
        return other.cost - self.cost - each * (self.trial.size - other.trial.size)


def _counted(problem: Problem, width: float, max_objects: int) -> tuple[_Candidate, list[_Candidate]]:
    """The best candidate, and all of them.

    Dipoles are added until two in a row have not paid, or no smooth misfit is left that could pay for one.
    """
    sounding, objective, scanner = problem.sounding, problem.compressed, Scanner(problem)
    noise = np.isfinite(sounding.data).sum() * (2 if np.iscomplexobj(sounding.data) else 1)
    trial, candidates = objective.empty(), list[_Candidate]()
    while trial.size < max_objects:
        grown = (objective.descend(start, tolerance=3e-3, steps=30) for start in _starts(scanner, trial))
        trial = min(grown, key=lambda own: own.cost)
        predicted = finish(problem, trial, "").predicted
        cost = float(np.nansum(np.abs((sounding.data - predicted) / sounding.sigma) ** 2))
        shared = error_scale(sounding, predicted, width / 2)
        candidate = _Candidate(trial, cost, shared, systematic_misfit(sounding, predicted))
        if all(candidate.lead(fewer) > 0 for fewer in candidates):
            best = candidate
        candidates.append(candidate)
        could_pay = cost - noise > price(len(trial.energy)) and is_smooth(sounding, predicted)
        if not could_pay or trial.size >= best.trial.size + 2:
            break
    return best, candidates


def _spread_of_other_counts(
    problem: Problem, positions: Floats, best: _Candidate, candidates: list[_Candidate]
) -> Floats:
    """What a doubtful count adds to the covariances (objects, 3, 3) of the `best` candidate's `positions`.

    Under another count, an object is one of the dipoles that are nearest it, by their shares of the signal.
    """
    scale = best.errors.scale + best.errors.bias
    chances = softmax([min(candidate.lead(best), 0) / (2 * scale) for candidate in candidates])
    spreads = np.zeros((len(positions), 3, 3))
    for candidate, chance in zip(candidates, chances, strict=True):
        if candidate is best:
            continue
        trial = candidate.trial
        tensors = trial.unknowns.reshape(-1, trial.size, 6).transpose(1, 0, 2)
        signals = tensors @ problem.geometry.tensor_columns(trial.positions)[:, 0]
        energies = np.square(signals * problem.compressed.blocks.column_weights).sum(axis=(1, 2))
        gaps = cdist(positions, trial.positions)
        is_own = (gaps == gaps.min(axis=0)) | (gaps == gaps.min(axis=1, keepdims=True))
        shares = is_own * (energies + np.finfo(float).tiny)
        shares /= shares.sum(axis=1, keepdims=True)
        offsets = trial.positions - positions[:, None]
        spreads += chance * np.einsum("kd,kdi,kdj->kij", shares, offsets, offsets)
    return spreads


def _starts(scanner: Scanner, trial: Trial) -> Iterator[Floats]:
    """Positions for one more dipole: the scan's peaks, the loudest site, and each dipole split two ways."""
    problem, positions = scanner.problem, trial.positions
    for peak in np.vstack([scanner.peaks(scanner.gains(trial), _PEAKS), scanner.loudest(trial)]):
        yield np.vstack([positions, peak])
    for index, distance in enumerate(problem.region.distance(positions)):
        others = np.delete(positions, index, axis=0)
        for offset in distance / 4 * problem.sounding.sites.matrices[0].T[:2]:
            yield np.vstack([others, positions[index] - offset, positions[index] + offset])
