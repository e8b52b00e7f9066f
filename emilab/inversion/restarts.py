"""The local minima of one object, found by restarting it from many places in each of its shapes."""

import math

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.finish import shared_axes
from emilab.inversion.problem import Problem
from emilab.inversion.scanner import Scanner
from emilab.inversion.shapes import REVOLUTION, SPHERE, TRIAXIAL, Errors, Pose, Shape, ShapedObjective
from emilab.kernels.descent import turned
from emilab.kernels.dipoles import square

#: A rival that is worse by this much in -2 log(probability), a factor of 1,000, is left out.
CUTOFF = 14.0
#: Minima that are closer than this share of their distance from the coils are the same one.
_SAME = 0.04
#: Restarts lie at these multiples of an object's distance from the coils, closer than basins are wide.
_LADDER = (0.6, 0.8, 1.25, 1.6)
#: They also lie at this many peaks of the scan: an object, its mirror image and one more.
_PEAKS = 3
#: Under a lone track they also lie at these angles from the vertical, in radians.
_ASIDE = (0.3, 0.6)
#: A body of revolution leaves its roll open, so it is restarted as a triaxial one at each of these.
_ROLLS = (0, np.pi / 6, np.pi / 3)


def mirror_of(problem: Problem) -> tuple[Floats, Floats]:
    """A point on the upright plane that the sites lie nearest, and the matrix that reflects in it."""
    sites = problem.sounding.sites.positions
    middle = sites.mean(axis=0)
    across = np.r_[np.linalg.eigh((sites - middle)[:, :2].T @ (sites - middle)[:, :2])[1][:, 0], 0]
    return middle, np.eye(3) - 2 * np.outer(across, across)


def lone_track(problem: Problem, distance: float) -> Floats | None:
    """The direction of travel, if the sites lie on one straight line as seen from this `distance`."""
    across = np.linalg.eigh(mirror_of(problem)[1])[1][:, 0]
    is_lone = np.ptp(problem.sounding.sites.positions @ across) < _SAME * distance
    return np.cross(across, (0, 0, 1)) if is_lone else None


def _places(scanner: Scanner, positions: Floats, index: int) -> Floats:
    """Where object `index` is, above and below it, beside it, its mirror image, and the scan's peaks."""
    problem = scanner.problem
    position, distance = positions[index], problem.region.distance(positions)[index]
    middle, mirror = mirror_of(problem)
    mirrored = middle + mirror @ (position - middle)
    ladder = position - distance * np.outer(np.subtract(_LADDER, 1), (0, 0, 1))
    others = problem.compressed.at(np.delete(positions, index, axis=0), slopes=False)
    peaks = scanner.peaks(scanner.gains(others), _PEAKS)
    # Seen from a lone track, all places at one range look much alike.
    across, below = np.linalg.eigh(mirror)[1][:, 0], (position + mirrored) / 2
    across *= np.sign(across @ (position - mirrored)) or 1
    is_lone = lone_track(problem, distance) is not None
    arc = [below + distance * (np.sin(a) * across + (0, 0, 1 - np.cos(a))) for a in _ASIDE if is_lone]
    return np.clip([position, *ladder, mirrored, *peaks, *arc], problem.low, problem.high)


class Restarts:
    """The search for the local minima of one object, in each of its shapes.

    It sets the objective's `scale` from the closest fit, and to no less than `errors.scale`.
    """

    def __init__(self, objective: ShapedObjective, start: Pose, index: int, errors: Errors) -> None:
        self.objective, self.problem = objective, objective.problem
        self.start, self.index, self.errors = start, index, errors
        self.found: list[Pose] = []

    def local_minima(self) -> list[Pose]:
        """The distinct minima. Those of each shape are starts for the next."""
        start, index = self.start, self.index
        self._rescale(start)
        self._descend(start, start.trial.positions[index], start.axes[index], TRIAXIAL)
        places = _places(Scanner(self.problem), start.trial.positions, index)
        for place in places:
            self._descend(start, place, start.axes[index], SPHERE)
        for place in [*places, *(pose.trial.positions[index] for pose in self._plausible())]:
            self._descend(start, place, self._axes_at(place), REVOLUTION)
        for place in places[2 + len(_LADDER) + _PEAKS :]:
            self._descend(start, place, self._axes_at(place), TRIAXIAL)
        for pose in self._plausible():
            if pose.shapes[index] is TRIAXIAL:
                self._revolve(pose, (0, 1, 2))
            else:
                place = pose.trial.positions[index]
                self._descend(pose, place, self._axes_at(place), TRIAXIAL)
        revolved = [pose for pose in self._plausible() if pose.shapes[index] is REVOLUTION]
        for pose in sorted(revolved, key=lambda own: own.trial.cost)[:1]:
            for roll in _ROLLS:
                axes = turned(pose.axes[index][None].copy(), roll * pose.axes[index][None, :, 0])[0]
                self._descend(pose, pose.trial.positions[index], axes, TRIAXIAL)
        middle, mirror = mirror_of(self.problem)
        for pose in self._plausible():
            positions, axes = pose.trial.positions.copy(), pose.axes.copy()
            positions[index], axes[index] = (
                middle + mirror @ (positions[index] - middle),
                -mirror @ axes[index],
            )
            image = self.objective.at(positions, axes, pose.shapes)
            # An exact image is as likely as its original, even beside a minimum that is turned otherwise.
            if abs(image.trial.cost - pose.trial.cost) < self.objective.scale:
                self.found.append(image)
            else:
                self._descend(pose, positions[index], axes[index], pose.shapes[index])
        # One place may hold a minimum for each choice of the axis.
        for pose in self._plausible():
            if pose.shapes[index] is REVOLUTION:
                self._revolve(pose, (1, 2))
        return self.found or [start]

    def _revolve(self, pose: Pose, about: tuple[int, ...]) -> None:
        """Restart the object where it is, as a body of revolution `about` each of these of its axes."""
        place, axes = pose.trial.positions[self.index], pose.axes[self.index]
        for first in about:
            self._descend(pose, place, np.roll(axes, -first, axis=1), REVOLUTION)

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
        near = _SAME * self.problem.region.distance(positions)[index]
        bar = self._highest_cost()

        def beside(pose: Pose) -> list[Pose]:
            return [known for known in alike if apart(pose, known, index) < near]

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
        return lowest + (3 * CUTOFF + 2 * len(self.start.trial.energy)) * (
            self.objective.scale + self.errors.bias
        )

    def _plausible(self) -> list[Pose]:
        return [pose for pose in self.found if pose.trial.cost <= self._highest_cost()]


def apart(one: Pose, other: Pose, index: int) -> float:
    """How far object `index` is moved between two poses, in metres."""
    return math.dist(one.trial.positions[index], other.trial.positions[index])
