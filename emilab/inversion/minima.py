"""Every minimum that the data allow, and its probability. A covariance sees only the one that it is in.

Under one moving coil, depth trades against shape, and a track has a mirror image. Each object in turn is
restarted from many places as a sphere, a body of revolution and a triaxial body, which are equally likely
beforehand. The posterior is then a sum of Gaussians: one for each minimum, and a chain of them for a
valley that is too long to be straight.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from emilab.base.arrays import Floats, Ints
from emilab.inversion.finish import Linear, describe, finish, shared_axes
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.restarts import CUTOFF, Restarts, apart, lone_track
from emilab.inversion.shapes import TRIAXIAL, Errors, Pose, ShapedObjective, Window
from emilab.inversion.uncertainty import from_poses

#: The standard deviation, over the distance from the coils, within which a valley is taken as straight.
_STRAIGHT = 0.08
#: Gaussian windows that lie this many standard deviations apart add up to 1.
_WINDOW_STEP = float(np.sqrt(2 * np.pi))
#: Enough windows for half a circle about a track.
_MOST_WINDOWS = int(np.pi / (_STRAIGHT * _WINDOW_STEP))
#: A ball of radius a, at a distance d from the coils, looks like a dipole this share of a² / d nearer.
#: It is 1 for a perfect conductor under a point coil, and 0.2 to 0.3 for real metals and coils.
_NEARER = 1 / 3
#: Gates may see little of a slow decay, and so hide a size. A radius is then at least this share of d.
_USUAL_RADIUS = 0.1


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


def best_of_minima(problem: Problem, trial: Trial, method: str, errors: Errors | None = None) -> Fit:
    """The most probable fit of as many dipoles as `trial` has, with uncertainties that cover its rivals."""
    if not trial.size or np.isinf(trial.cost):
        return finish(problem, trial, method)
    objective, errors = ShapedObjective(problem), errors or Errors()
    best = objective.at(trial.positions, shared_axes(trial), (TRIAXIAL,) * trial.size)
    posteriors = []
    for index in range(trial.size):
        posteriors.append(posterior_of(objective, best, index, errors))
        best = posteriors[-1].best.pose
    along = _along_lone_track(problem, best.trial.positions)
    fit = covering_fit(problem, posteriors, method, along)
    if not errors.known_unit:
        return fit
    return fit.replace(objects=[_with_hidden_extent(problem, found) for found in fit.objects])


def posterior_of(objective: ShapedObjective, start: Pose, index: int, errors: Errors) -> Posterior:
    """Where object `index` may be, while the others follow it freely. This sets the objective's `scale`."""
    objective.noise_share = 1.0
    poses = Restarts(objective, start, index, errors).local_minima()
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
    return min((mode.deviance for mode in modes), default=np.inf) + CUTOFF


def _mode(objective: ShapedObjective, pose: Pose, window: Window | None = None) -> Mode:
    misfit, gradient = pose.trial.cost / objective.scale, pose.trial.gradient / objective.scale
    occam, precision = objective.laplace(pose)
    if window:
        own, offset = slice(6 * window.index_, 6 * window.index_ + 3), window.offset(pose.trial.positions)
        precision[own, own] += np.outer(window.slope, window.slope)
        gradient[own] -= offset * window.slope
        misfit += offset**2
    occam += np.linalg.slogdet(precision)[1]
    covariance = np.asarray(np.linalg.inv(precision), float)
    misfit += _cut_by_ground(objective.problem.high[2] - pose.trial.positions[:, 2], gradient, covariance)
    # Occam's factor is the price of fitting noise. An error of the model is no reason for a simpler object.
    return Mode(pose, misfit + objective.noise_share * occam, covariance)


def _cut_by_ground(depths: Floats, gradient: Floats, covariance: Floats) -> float:
    """-2 log of the share of a Gaussian that lies below the region's top, against its height at `depths`.

    Where an object rests against the top, the `gradient` says how far above it the Gaussian peaks.
    """
    sigma = np.sqrt(covariance.diagonal()[2::6])
    above = np.maximum(gradient[2::6], 0) * sigma * (depths <= 0)
    return float(-(2 * log_ndtr(depths / sigma - above) + above**2).sum())


def _window_width(objective: ShapedObjective, pose: Pose, index: int) -> float:
    return float(_STRAIGHT * objective.problem.region.distance(pose.trial.positions)[index])


def _is_known(objective: ShapedObjective, pose: Pose, modes: list[Mode], index: int) -> bool:
    """Whether a mode of the same shape already stands for this place: within its window and its spread."""
    reach = _WINDOW_STEP / 2 * _window_width(objective, pose, index)
    for mode in modes:
        if mode.pose.shapes[index] is pose.shapes[index] and apart(pose, mode.pose, index) < reach:
            offset = pose.trial.positions[index] - mode.pose.trial.positions[index]
            if offset @ np.linalg.solve(mode.position_covariance(index), offset) < CUTOFF:
                return True
    return False


def _valley(objective: ShapedObjective, minimum: Mode, known: list[Mode], index: int) -> list[Mode]:
    """A minimum as it is if it is narrow, or else cut into a chain of windows that follows its valley."""
    variances, directions = np.linalg.eigh(minimum.position_covariance(index))
    width = _window_width(objective, minimum.pose, index)
    if CUTOFF * variances[-1] < (_WINDOW_STEP * width) ** 2:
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


def covering_fit(problem: Problem, posteriors: list[Posterior], method: str, more: Floats | float = 0) -> Fit:
    """The fit at the most probable mode. Its variances are the posterior's mean squares about it.

    `more` (objects, 3, 3) is added to the position covariances.
    """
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
    spread += more
    linear.variance = linear.variance + variance.reshape(linear.variance.shape)
    return describe(problem, trial, linear, best.covariance, method, spread)


def _along_lone_track(problem: Problem, positions: Floats) -> Floats:
    """What a free tensor leaves open of each place along a lone track, as covariances (objects, 3, 3).

    There a tilt trades against a shift, in more minima than restarts can list.
    """
    distances = problem.region.distance(positions)
    if (along := lone_track(problem, distances.min())) is None:
        return np.zeros((len(positions), 3, 3))
    information = problem.compressed.at(positions).hessian
    prior = np.diag(np.repeat(distances, 3) ** -2.0 + 1e-12 * information.diagonal())
    blocks = np.linalg.inv(information + prior).reshape(len(positions), 3, -1, 3)
    return np.einsum("i,kikj,j->k", along, blocks, along).clip(0)[:, None, None] * np.outer(along, along)


def _principal(linear: Linear) -> Floats:
    return linear.values.reshape(len(linear.values), -1, 3)


def _ranks(problem: Problem, values: Floats) -> Ints:
    """The order in which a fit lists the axes that have these scaled principal `values` (columns, 3)."""
    return np.argsort(-abs(problem.whitened.gate_values(values.T)).sum(axis=1), kind="stable")


def _with_hidden_extent(problem: Problem, found: FittedObject) -> FittedObject:
    """The object with the doubt that its size casts on its depth. One coil takes that size for a shift.

    The radius is the least that the polarizability allows: a ball's is at most 4π a³.
    """
    volumes = np.maximum(abs(found.principal) - 3 * found.principal_sigma, 0).mean(axis=0)
    distance, least = problem.region.distance(found.position[None])[0], 0.0
    if not problem.whitened.is_complex:  # the time times the rate of any decay is at most 1 / e of its whole
        volumes, least = np.e * volumes * problem.sounding.array.sampling.values, _USUAL_RADIUS * distance
    radius = max(np.cbrt(volumes.max() / (4 * np.pi)), least)
    if radius > distance:  # it would hold the coils, so the data are in some other unit
        return found
    shift = np.diag([0, 0, _NEARER * radius**2 / distance])
    return found.replace(position_covariance=found.position_covariance + shift**2)
