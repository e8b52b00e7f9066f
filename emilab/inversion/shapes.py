"""Dipoles that are spheres, bodies of revolution or triaxial: their best poses, and the evidence for them.

With the linear unknowns and the pose integrated out by Laplace's method, a local minimum has

    -2 log(probability) = χ² / T + Occam(principal values) + log det(H / T + P) - log det(P of the turns)

up to a constant. T is the error scale, H the Gauss-Newton matrix of the pose and P its prior precision.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.problem import NO_PRIOR, Objective, Problem, Trial
from emilab.inversion.uncertainty import excess_variance
from emilab.inversion.whitening import Blocks
from emilab.kernels.descent import damped_step, turned
from emilab.kernels.projection import project


class Shape(NamedTuple):
    """A symmetry of the polarizability tensor."""

    #: (3, 3): row j marks the principal values that unknown j stands for. A row of zeros is unused.
    ties: Floats
    #: The variance, in rad², of a Gaussian that is as roomy as all of the shape's distinct orientations.
    turn_variance: float


SPHERE = Shape(np.array([[1.0, 1, 1], [0, 0, 0], [0, 0, 0]]), 1.0)
#: Its axis is the first. Axes fill half of the unit sphere, 2π = 2π σ².
REVOLUTION = Shape(np.array([[1.0, 0, 0], [0, 1, 1], [0, 0, 0]]), 1.0)
#: Of all rotations, 8π², 24 give the same three lines: 8π² / 24 = (2π σ²)^(3/2).
TRIAXIAL = Shape(np.eye(3), (np.pi**2 / 3) ** (2 / 3) / (2 * np.pi))

#: The prior variances of a principal value, over the object's mean square value in that column. One part
#: is the decay that all axes share, one the axis's own strength, and one the axis's own decay.
_SHARED_DECAY, _OWN_STRENGTH = 1.0, 0.5
#: Axes may decay alike to 3%, 10%, 30% or not at all. Each is given the same chance.
_OWN_DECAYS = np.array([0.03, 0.1, 0.3, 1.0]) ** 2
#: Decays are smooth: a difference between two persists over this share of the gates.
_SMOOTHNESS = 0.25
#: A descent ends when a step promises less than this in χ² / T, which moves it by a tenth of a sigma.
_SETTLED = 0.01
_MOST_STEPS = 30
#: The most bins of frequencies.
_BINS = 12


class Errors(NamedTuple):
    """What is known of the errors beyond their sigma."""

    #: The least factor by which a difference in χ² overstates the evidence.
    scale: float = 1.0
    #: The χ² by which an error of the model may have moved each parameter. It favours no minimum, so it
    #: widens the posterior and does not choose the fit.
    bias: float = 0.0
    #: Whether the data's unit is known, so that a polarizability tells an object's size.
    known_unit: bool = True


class Window(NamedTuple):
    """The factor exp(-(`slope` · (position - `center`))² / 2) on the probability of object `index`."""

    index_: int
    center: Floats
    slope: Floats

    def offset(self, positions: Floats) -> float:
        """How far the object is from the window's middle, in its standard deviations."""
        return float(self.slope @ (positions[self.index_] - self.center))


class Pose(NamedTuple):
    """A `trial` whose unknowns are those of its objects' `shapes`, with the `design` that gave it."""

    trial: Trial
    shapes: tuple[Shape, ...]
    design: Floats

    @property
    def axes(self) -> Floats:
        """(objects, 3, 3)."""
        assert self.trial.axes is not None
        return self.trial.axes


class ShapedObjective:
    """The misfit in the model that is reported: one set of axes an object, and no negative decay."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        #: T, the factor by which a difference in χ² overstates the evidence.
        self.scale = 1.0
        #: The share of T that stands for noise, and not for an error of the model.
        self.noise_share = 1.0
        self._parts = _quadrature_and_in_phase(problem) if problem.whitened.is_complex else [problem.positive]
        self._weights = np.concatenate([part.blocks.column_weights for part in self._parts])
        self._nuisance = np.concatenate([part.nuisance for part in self._parts])

    def at(self, positions: Floats, axes: Floats, shapes: tuple[Shape, ...]) -> Pose:
        """The best fit with the objects held as they are."""
        ties = np.array([shape.ties for shape in shapes])[:, None]
        design = ties @ self.problem.geometry.principal_columns(positions, axes, slopes=True)
        fitted, *others = (
            project(design, part.nuisance, *part.blocks, part.nonnegative, NO_PRIOR)[:5]
            for part in self._parts
        )
        for other in others:
            unknowns, residual, energy = (np.concatenate([fitted[k], other[k]]) for k in range(3))
            fitted = unknowns, residual, energy, fitted[3] + other[3], fitted[4] + other[4]
        cost = float(fitted[2].sum())
        return Pose(Trial(positions, axes, *fitted, cost if cost >= 0 else np.inf), shapes, design)

    def excess_variance(self, pose: Pose) -> float:
        """The residual's variance, if it is clearly above 1."""
        first = self._parts[0]
        return excess_variance(first, pose.trial._replace(energy=pose.trial.energy[: len(first.rows)]))

    def descend(
        self,
        positions: Floats,
        axes: Floats,
        shapes: tuple[Shape, ...],
        window: Window | None = None,
        futile: Callable[[Pose, float], bool] | None = None,
    ) -> Pose | None:
        """Levenberg-Marquardt to a local minimum, of the misfit alone or as seen through a `window`.

        It gives None on a wire, or once `futile(pose, the fall in χ² that is promised)` holds.
        """
        low, high, region = self.problem.low, self.problem.high, self.problem.region

        def cost(pose: Pose) -> float:
            return pose.trial.cost + (self.scale * window.offset(pose.trial.positions) ** 2 if window else 0)

        pose, damping = self.at(np.clip(positions, low, high), axes, shapes), 1e-4
        if np.isinf(pose.trial.cost):
            return None
        # A turn that changes nothing has a slope of rounding errors, which must not be followed.
        stiffness = np.diag(np.tile([0, 0, 0, 1.0, 1, 1], len(shapes))) * self.scale
        if window:
            own = slice(6 * window.index_, 6 * window.index_ + 3)
            stiffness[own, own] = self.scale * np.outer(window.slope, window.slope)
        for _ in range(_MOST_STEPS):
            trial, gradient = pose.trial, pose.trial.gradient.copy()
            if window:
                gradient[own] -= self.scale * window.offset(trial.positions) * window.slope
            reach = 0.5 * region.distance(trial.positions)
            moved, turns, promise, most = damped_step(
                trial.hessian + stiffness, gradient, trial.positions, low, high, reach, damping
            )
            if futile and futile(pose, most):
                return None
            if promise < _SETTLED * self.scale:
                break
            attempt = self.at(moved, turned(pose.axes, turns), shapes)
            gain = cost(pose) - cost(attempt)
            if gain > 0:
                pose = attempt
                damping *= 0.1 if gain > 0.6 * promise else 1 if gain > 0.25 * promise else 4
            else:
                damping = max(8 * damping, 1e-3)
        return pose

    def laplace(self, pose: Pose) -> tuple[float, Floats]:
        """Occam(principal values) - log det(P of the turns), and H / T + P (objects * 6, objects * 6)."""
        count, columns = len(pose.shapes), len(self._weights)
        ties = np.array([shape.ties for shape in pose.shapes])
        values = pose.trial.unknowns.reshape(columns, count, 3)
        size, relative = _relative(values, ties, len(self._parts))

        # The data's slopes by each value, in units of its object's size, and then by the pose.
        by_value = (size[:, :, None, None] * pose.design[:, 0]).reshape(columns, 3 * count, -1)
        by_pose = (values[:, :, None, None] @ pose.design[:, 1:]).reshape(columns, 6 * count, -1)
        slopes = np.concatenate([by_value, by_pose], axis=1) * self._weights[:, None]
        slopes -= slopes @ self._nuisance.mT @ self._nuisance
        gram = slopes @ slopes.mT / self.scale
        linear, mixed = gram[:, : 3 * count, : 3 * count], gram[:, : 3 * count, 3 * count :]
        absorbed = mixed.mT @ np.linalg.solve(_steadied(linear), mixed)
        information, directions = np.linalg.eigh((gram[:, 3 * count :, 3 * count :] - absorbed).sum(axis=0))

        # Fields change over the distance from the coils, so no minimum is wider than that.
        distance = self.problem.region.distance(pose.trial.positions)
        turn = np.array([shape.turn_variance for shape in pose.shapes])
        prior = np.repeat(np.column_stack([distance**2, turn]).ravel(), 3)
        # Rounding must not pass for information.
        information[information < 1e-13 * information[-1]] = 0
        precision = directions * information @ directions.T + np.diag(1 / prior + 1e-14 * information[-1])

        occam = _occam(linear, relative.ravel(), len(self._parts)) + 3 * np.log(turn).sum()
        return occam, precision


def _quadrature_and_in_phase(problem: Problem) -> list[Objective]:
    """χ² of the two parts of a frequency response, in the same bins. Only the first has a fixed sign."""
    data = problem.sounding.data.reshape(-1, problem.sounding.data.shape[-1])
    sigma = problem.sounding.sigma.reshape(data.shape)
    present = np.flatnonzero(~np.isnan(data).all(axis=0))
    sums, weights = [], []
    for gates in np.array_split(present, min(len(present), _BINS)):
        mixture = 1 / np.nanmedian(sigma[:, gates], axis=0)
        total = data[:, gates] @ mixture
        weights.append(np.where(np.isnan(total), 0, 1 / np.linalg.norm(sigma[:, gates] * mixture, axis=1)))
        sums.append(np.nan_to_num(total) * weights[-1])
    quadrature = Blocks(np.array(weights), -np.imag(sums), np.arange(len(sums) + 1))
    in_phase = quadrature._replace(data=np.real(sums).copy())
    return [Objective(problem, quadrature, nonnegative=True), Objective(problem, in_phase)]


def _relative(values: Floats, ties: Floats, parts: int) -> tuple[Floats, Floats]:
    """Each object's root mean square principal value (columns, objects), and its `values` over that.

    Complex values, in two `parts`, lose their common phase too, so that their ratios are nearly real.
    """
    joined = np.tensordot([1, 1j][:parts], values.reshape(parts, -1, *values.shape[1:]), 1)
    principal = np.einsum("cku,kuj->ckj", joined, ties)
    size = np.sqrt(np.square(abs(principal)).mean(axis=2))
    unit = np.where(size > 0, size, 1) * np.exp(1j * np.angle(principal.sum(axis=2)))
    relative = joined / unit[..., None]
    return np.tile(size, (parts, 1)), np.array([relative.real, relative.imag][:parts])


def _steadied(information: Floats) -> Floats:
    """`information` (..., n, n) on values of size 1, plus their prior's, which rounding must not swamp."""
    largest = information.max(axis=(-2, -1), keepdims=True)
    return information + np.eye(information.shape[-1]) * (1 + 1e-13 * largest)


def _occam(information: Floats, values: Floats, parts: int) -> float:
    """What fitted `values` x cost under their prior Σ: log det(1 + Σ G) + x' (Σ + 1 / G)^-1 x.

    `information` (columns, objects * 3, objects * 3) holds the diagonal blocks of G.
    """
    columns, size, _ = information.shape
    roots, inverse_roots = _prior_roots(parts, columns // parts, size // 3)
    weighted = (information @ roots.reshape(len(roots), columns, size, -1)).reshape(roots.shape)
    posterior = _steadied(roots.mT @ weighted)
    whitened = inverse_roots @ values
    unexplained = whitened - np.linalg.solve(posterior, whitened[..., None])[..., 0]
    costs = np.linalg.slogdet(posterior)[1] + (whitened * unexplained).sum(axis=1)
    return float(-2 * np.logaddexp.reduce(-costs / 2))


@lru_cache(maxsize=16)
def _prior_roots(parts: int, bins: int, objects: int) -> tuple[Floats, Floats]:
    """The Cholesky factor of Σ for each of `_OWN_DECAYS`, and its inverse."""
    each_value, real_part = np.eye(3 * objects), np.repeat([1.0, 0.0][:parts], bins)
    shared_decay = np.kron(np.eye(parts * bins * objects), np.ones((3, 3)))
    own_strength = np.kron(np.outer(real_part, real_part), each_value)
    lags = abs(np.subtract.outer(np.arange(bins), np.arange(bins))) / (_SMOOTHNESS * bins)
    smooth = np.kron(np.eye(parts), (1 + lags) * np.exp(-lags))  # Matérn's correlation of order 3/2
    own_decay = _OWN_DECAYS[:, None, None] * np.kron(smooth, each_value)
    roots = np.linalg.cholesky(_SHARED_DECAY * shared_decay + _OWN_STRENGTH * own_strength + own_decay)
    return roots, np.linalg.inv(roots)
