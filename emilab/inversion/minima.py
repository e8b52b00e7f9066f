"""Every minimum that the data allow, and its probability. A covariance sees only the one that it is in.

Under one moving coil, depth trades against shape, and a track has a mirror image. Each object in turn is
restarted from many places as a sphere, a body of revolution and a triaxial body, which are equally likely
beforehand. The posterior is then a sum of Gaussians: one for each minimum, and a chain of them for a
valley that is too long to be straight.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from emilab.base.arrays import Floats, Ints
from emilab.inversion.finish import Linear, describe, finish, shared_axes
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.scanner import Scanner
from emilab.inversion.shapes import REVOLUTION, SPHERE, TRIAXIAL, Pose, Shape, ShapedObjective, Window
from emilab.inversion.uncertainty import from_poses
from emilab.kernels.dipoles import square

#: A rival that is worse by this much in -2 log(probability), a factor of 1,000, is left out.
_CUTOFF = 14.0
#: The standard deviation, over the distance from the coils, within which a valley is taken as straight.
_STRAIGHT = 0.08
#: Gaussian windows that lie this many standard deviations apart add up to 1.
_WINDOW_STEP = float(np.sqrt(2 * np.pi))
#: Enough windows for half a circle about a track.
_MOST_WINDOWS = int(np.pi / (_STRAIGHT * _WINDOW_STEP))
#: Restarts lie at these multiples of an object's distance from the coils, closer than basins are wide.
_LADDER = (0.6, 0.8, 1.25, 1.6)
_PEAKS = 3


class Mode(NamedTuple):
    """One Gaussian of the posterior."""

    pose: Pose
    #: -2 log(probability), up to a constant.
    deviance: float
    #: Of every object's position and turn, (objects * 6, objects * 6).
    covariance: Floats

    def position_covariance(self, index: int) -> Floats:
        """(3, 3), of one object."""
        return self.covariance[6 * index : 6 * index + 3, 6 * index : 6 * index + 3]


class Errors(NamedTuple):
    """What is known of the errors beyond their sigma."""

    #: The least factor by which a difference in χ² overstates the evidence.
    scale: float = 1.0
    #: The χ² by which an error of the model may have moved each parameter. It favours no minimum, so it
    #: widens the posterior and does not choose the fit.
    bias: float = 0.0


class Posterior(NamedTuple):
    """One object's most probable minimum, and the `modes` whose sum is its posterior."""

    best: Mode
    modes: list[Mode]

    @property
    def probabilities(self) -> Floats:
        """Each mode's share."""
        deviances = np.array([mode.deviance for mode in self.modes])
        weights = np.exp((deviances.min() - deviances) / 2)
        return weights / weights.sum()


def best_of_minima(
    problem: Problem, trial: Trial, method: str, random: np.random.Generator, errors: Errors | None = None
) -> Fit:
    """The most probable fit of as many dipoles as `trial` has, with uncertainties that cover its rivals.

    Nothing is drawn from `random`, so the same trial gives the same fit.
    """
    if not trial.size or np.isinf(trial.cost):
        return finish(problem, trial, method)
    objective = ShapedObjective(problem)
    best = objective.at(trial.positions, shared_axes(trial), (TRIAXIAL,) * trial.size)
    posteriors = []
    for index in range(trial.size):
        posteriors.append(posterior_of(objective, best, index, errors or Errors()))
        best = posteriors[-1].best.pose
    return _covering_fit(problem, posteriors, method)


def posterior_of(objective: ShapedObjective, start: Pose, index: int, errors: Errors) -> Posterior:
    """Where object `index` may be, while the others follow it freely. This sets the objective's `scale`."""
    objective.noise_share = 1.0
    poses = _Restarts(objective, start, index, errors).local_minima()
    minima = [_mode(objective, pose) for pose in poses]
    chosen = int(np.argmin([minimum.deviance for minimum in minima]))
    if errors.bias:
        objective.noise_share = objective.scale / (objective.scale + errors.bias)
        objective.scale += errors.bias
        minima = [_mode(objective, pose) for pose in poses]
    modes: list[Mode] = []
    for minimum in sorted(minima, key=lambda mode: mode.deviance):
        if minimum.deviance < _bar(modes) and not _is_known(objective, minimum.pose, modes, index):
            modes += _valley(objective, minimum, modes, index)
    bar = _bar(modes)
    return Posterior(minima[chosen], [mode for mode in modes if mode.deviance <= bar])


def _bar(modes: list[Mode]) -> float:
    """The deviance beyond which a rival of these is left out."""
    return min((mode.deviance for mode in modes), default=np.inf) + _CUTOFF


class _Restarts:
    """The search for the local minima of one object, in each of its shapes."""

    def __init__(self, objective: ShapedObjective, start: Pose, index: int, errors: Errors) -> None:
        self.objective, self.problem = objective, objective.problem
        self.start, self.index, self.errors = start, index, errors
        self.found: list[Pose] = []

    def local_minima(self) -> list[Pose]:
        """The distinct minima. Those of each shape are starts for the next."""
        start, index = self.start, self.index
        self._rescale(start)
        self._descend(start, start.trial.positions[index], start.axes[index], TRIAXIAL)
        places = self._places()
        for place in places:
            self._descend(start, place, start.axes[index], SPHERE)
        for place in [*places, *(pose.trial.positions[index] for pose in self._plausible())]:
            self._descend(start, place, self._axes_at(place), REVOLUTION)
        for pose in self._plausible():
            place, axes = pose.trial.positions[index], pose.axes[index]
            if pose.shapes[index] is TRIAXIAL:
                for first in range(3):
                    self._descend(pose, place, np.roll(axes, -first, axis=1), REVOLUTION)
            else:
                self._descend(pose, place, self._axes_at(place), TRIAXIAL)
        return self.found or [start]

    def _places(self) -> Floats:
        """Where the object is, its mirror image in the track, above and below it, and the scan's peaks."""
        problem, positions = self.problem, self.start.trial.positions
        position, distance = positions[self.index], problem.region.distance(positions)[self.index]
        sites = problem.sounding.sites.positions[:, :2]
        middle = sites.mean(axis=0)
        across = np.linalg.eigh((sites - middle).T @ (sites - middle))[1][:, 0]
        mirrored = position - np.r_[2 * across * ((position[:2] - middle) @ across), 0]
        ladder = position - distance * np.outer(np.subtract(_LADDER, 1), (0, 0, 1))
        scanner, others = Scanner(problem), np.delete(positions, self.index, axis=0)
        peaks = scanner.peaks(scanner.gains(problem.compressed.at(others, slopes=False)), _PEAKS)
        return np.clip([position, *ladder, mirrored, *peaks], problem.low, problem.high)

    def _axes_at(self, place: Floats) -> Floats:
        """The axes of the free tensor there, with that of the most distinct principal value first."""
        positions = self.start.trial.positions.copy()
        positions[self.index] = place
        free = self.problem.compressed.at(positions, slopes=False)
        if np.isinf(free.cost):
            return np.eye(3)
        axes = shared_axes(free)[self.index]
        tensors = square(free.unknowns.reshape(-1, free.size, 6)[:, self.index])
        principal = np.einsum("ij,cik,kj->cj", axes, tensors, axes)
        distinct = np.square(principal - principal.mean(axis=1, keepdims=True)).sum(axis=0).argmax()
        return np.roll(axes, -distinct, axis=1)

    def _descend(self, others: Pose, place: Floats, axes: Floats, shape: Shape) -> None:
        index = self.index
        positions, all_axes = others.trial.positions.copy(), others.axes.copy()
        positions[index], all_axes[index] = place, axes
        shapes = (*others.shapes[:index], shape, *others.shapes[index + 1 :])
        alike = [pose for pose in self.found if pose.shapes[index] is shape]
        near = _STRAIGHT / 2 * self.problem.region.distance(positions)[index]
        bar = self._highest_cost()

        def beside(pose: Pose) -> list[Pose]:
            return [known for known in alike if _apart(pose, known, index) < near]

        def futile(pose: Pose, promise: float) -> bool:
            # A quadratic model can underrate the fall, so twice its promise is allowed for.
            floor = pose.trial.cost - 2 * promise
            return floor > bar or any(
                pose.trial.cost - promise > known.trial.cost - self.objective.scale for known in beside(pose)
            )

        pose = self.objective.descend(positions, all_axes, shapes, futile=futile)
        if pose is not None and all(pose.trial.cost < known.trial.cost for known in beside(pose)):
            beaten = {id(known) for known in beside(pose)}
            self.found = [known for known in self.found if id(known) not in beaten] + [pose]
            self._rescale(min(self.found, key=lambda known: known.trial.cost))

    def _rescale(self, closest: Pose) -> None:
        self.objective.scale = max(self.errors.scale, self.objective.excess_variance(closest))

    def _highest_cost(self) -> float:
        """The χ² beyond which no Occam factor saves a minimum: one cutoff more for each tied value."""
        lowest = min((pose.trial.cost for pose in self.found), default=np.inf)
        return lowest + (3 * _CUTOFF + 2 * len(self.start.trial.energy)) * (self.objective.scale + self.errors.bias)

    def _plausible(self) -> list[Pose]:
        return [pose for pose in self.found if pose.trial.cost <= self._highest_cost()]


def _apart(one: Pose, other: Pose, index: int) -> float:
    return math.dist(one.trial.positions[index], other.trial.positions[index])


def _mode(objective: ShapedObjective, pose: Pose, window: Window | None = None) -> Mode:
    misfit = pose.trial.cost / objective.scale
    occam, precision = objective.laplace(pose)
    if window:
        own = slice(6 * window.index_, 6 * window.index_ + 3)
        precision[own, own] += np.outer(window.slope, window.slope)
        misfit += window.offset(pose.trial.positions) ** 2
    occam += np.linalg.slogdet(precision)[1]
    # Occam's factor is the price of fitting noise. An error of the model is no reason for a simpler object.
    return Mode(pose, misfit + objective.noise_share * occam, np.linalg.inv(precision))


def _window_width(objective: ShapedObjective, pose: Pose, index: int) -> float:
    return float(_STRAIGHT * objective.problem.region.distance(pose.trial.positions)[index])


def _is_known(objective: ShapedObjective, pose: Pose, modes: list[Mode], index: int) -> bool:
    """Whether a mode of the same shape already stands for this place: within its window and its spread."""
    reach = _WINDOW_STEP / 2 * _window_width(objective, pose, index)
    for mode in modes:
        if mode.pose.shapes[index] is pose.shapes[index] and _apart(pose, mode.pose, index) < reach:
            offset = pose.trial.positions[index] - mode.pose.trial.positions[index]
            if offset @ np.linalg.solve(mode.position_covariance(index), offset) < _CUTOFF:
                return True
    return False


def _valley(objective: ShapedObjective, minimum: Mode, known: list[Mode], index: int) -> list[Mode]:
    """A minimum as it is if it is narrow, or else cut into a chain of windows that follows its valley."""
    variances, directions = np.linalg.eigh(minimum.position_covariance(index))
    width = _window_width(objective, minimum.pose, index)
    if _CUTOFF * variances[-1] < (_WINDOW_STEP * width) ** 2:
        return [minimum]
    position, tangent = minimum.pose.trial.positions[index], directions[:, -1]
    chain = [_mode(objective, minimum.pose, Window(index, position, tangent / width))]
    for direction in (tangent, -tangent):
        for mode in _walk(objective, minimum.pose, direction, index):
            if mode.deviance > _bar(known + chain) or _is_known(objective, mode.pose, known, index):
                break
            chain.append(mode)
    return chain


def _walk(objective: ShapedObjective, pose: Pose, direction: Floats, index: int) -> Iterator[Mode]:
    """The modes seen through successive windows, each of which lies ahead of the last along the valley."""
    lag = 0.0
    for _ in range(_MOST_WINDOWS):
        width, positions = _window_width(objective, pose, index), pose.trial.positions.copy()
        center = positions[index] + (_WINDOW_STEP - lag) * width * direction
        window = Window(index, center, direction / width)
        positions[index] += _WINDOW_STEP * width * direction / (1 + lag**2)
        ahead = objective.descend(positions, pose.axes, pose.shapes, window)
        if ahead is None:
            return
        yield _mode(objective, ahead, window)
        step = ahead.trial.positions[index] - pose.trial.positions[index]
        if (length := np.linalg.norm(step)) > width:
            direction = step / length
        pose, lag = ahead, window.offset(ahead.trial.positions)


def _covering_fit(problem: Problem, posteriors: list[Posterior], method: str) -> Fit:
    """The fit at the most probable mode. Its variances are the posterior's mean squares about it."""
    best = posteriors[-1].best
    trial = problem.compressed.at(best.pose.trial.positions, best.pose.axes)
    linear, spread = Linear(problem, trial), from_poses(problem, trial)
    principal = _principal(linear)
    variance = np.zeros(principal.shape)
    for index, posterior in enumerate(posteriors):
        ranks = _ranks(problem, principal[:, index])
        spread[index] -= best.position_covariance(index)  # `describe` adds it
        for mode, probability in zip(posterior.modes, posterior.probabilities, strict=True):
            rival = mode.pose.trial
            own = linear_sum_assignment(cdist(trial.positions, rival.positions))[1][index]  # they may swap
            offset = rival.positions[own] - trial.positions[index]
            spread[index] += probability * (np.outer(offset, offset) + mode.position_covariance(own))
            values = _principal(Linear(problem, rival))[:, own]
            change = values[:, _ranks(problem, values)] - principal[:, index, ranks]
            variance[:, index, ranks] += probability * change**2
    linear.variance = linear.variance + variance.reshape(linear.variance.shape)
    return describe(problem, trial, linear, best.covariance, method, spread)


def _principal(linear: Linear) -> Floats:
    return linear.values.reshape(len(linear.values), -1, 3)


def _ranks(problem: Problem, values: Floats) -> Ints:
    """The order in which a fit lists the axes that have these scaled principal `values` (columns, 3)."""
    return np.argsort(-abs(problem.whitened.gate_values(values.T)).sum(axis=1), kind="stable")
