"""Which dipoles of a trial are objects, and which only mend another object's misfit.

Real objects are not dipoles and recorded poses are not exact, so at high SNR one more dipole always
lowers the misfit. A floor on the misfit would hide weak neighbours too. Instead the spare dipoles
are fitted, and then known by what they are: unphysical, coincident, unstable, or strung along one axis.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from emilab.base.arrays import Floats, Ints
from emilab.inversion.evidence import Evidence
from emilab.inversion.poses import poses_explain
from emilab.inversion.problem import Problem, Trial
from emilab.kernels.dipoles import COLUMNS, ROWS, square
from emilab.kernels.linalg import inverse_root

# Lengths are fractions of the distance from the coils, which sets what the data can tell apart.
_COINCIDENT, _LONGEST, _STEADY = 0.2, 0.65, 0.15
_SPIRAL = np.arange(40) + 0.5
#: Directions spread over a hemisphere. Sums of their outer products are the physical tensors.
_DIRECTIONS = np.column_stack(
    [
        np.sqrt(1 - (_SPIRAL / 40) ** 2)[:, None]
        * np.column_stack([np.cos(2.4 * _SPIRAL), np.sin(2.4 * _SPIRAL)]),
        _SPIRAL / 40,
    ]
)


class Sorted(NamedTuple):
    """A trial, the object that each dipole is part of, and the `strays`, which merely joined the nearest."""

    trial: Trial
    labels: Ints
    strays: np.ndarray

    @property
    def objects(self) -> int:
        """The number of objects."""
        return int(self.labels.max(initial=-1)) + 1


class Grouping:
    """Sorts the dipoles of a search's trials into objects. `best` is the best trial of each size."""

    def __init__(self, problem: Problem, evidence: Evidence, best: dict[int, Trial]) -> None:
        self.problem, self.evidence, self.best = problem, evidence, best
        self._known: dict[float, tuple[Ints, np.ndarray]] = {}
        self._posed: dict[float, bool] = {}

    def choose(self, trial: Trial) -> Sorted:
        """Of the trials with the most objects, the fullest with no stray dipole, or else the simplest."""
        if trial.size < 2 or self.is_clean(trial):
            return Sorted(trial, np.arange(trial.size), np.zeros(trial.size, dtype=bool))
        rows, most = self.problem.compressed.rows.max(), self.enough(trial.size)
        options = [
            self._sorted(self.best[size]) for size in range(1, most + 1) if size == 1 or 9 * size <= rows
        ]
        return max(options, key=lambda o: (o.objects, -o.trial.size if o.strays.any() else o.trial.size))

    def enough(self, size: int) -> int:
        """The fewest dipoles, up to `size`, beyond which wrong poses would explain the rest."""
        for fewer in range(1, size):
            trial = self.best[fewer]
            if trial.cost not in self._posed:
                self._posed[trial.cost] = poses_explain(self.problem, trial)
            if self._posed[trial.cost]:
                return fewer
        return size

    def is_clean(self, trial: Trial) -> bool:
        """Whether separate, physical dipoles explain the data down to the noise."""
        return self.evidence.at_noise(trial) and self.count(trial) == trial.size

    def count(self, trial: Trial) -> int:
        """The number of physical groups in a trial, steady or not."""
        groups, physical = self._linked(trial)
        return len(np.unique(groups[physical]))

    def _sorted(self, trial: Trial) -> Sorted:
        groups, credible = self._linked(trial)
        if trial.size > 1 and not self.is_clean(trial):
            real = [
                group
                for group in np.unique(groups[credible])
                if self._stands(trial, credible & (groups == group))
            ]
            credible = credible & np.isin(groups, real)
        if not credible.any():
            return Sorted(trial, np.zeros(trial.size, dtype=np.int64), ~credible & (trial.size > 1))
        gaps = np.linalg.norm(trial.positions[:, None] - trial.positions[credible], axis=2)
        return Sorted(
            trial, np.unique(groups[credible][gaps.argmin(axis=1)], return_inverse=True)[1], ~credible
        )

    def _linked(self, trial: Trial) -> tuple[Ints, np.ndarray]:
        """Each dipole's group, and whether it is physical."""
        if trial.cost not in self._known:
            self._known[trial.cost] = self._link(trial)
        return self._known[trial.cost]

    def _link(self, trial: Trial) -> tuple[Ints, np.ndarray]:
        objective = self.problem.coarse
        fit = objective.at(trial.positions, slopes=False)
        tensors = fit.unknowns.reshape(-1, trial.size, 6).transpose(1, 0, 2)
        values, vectors = np.linalg.eigh(square(tensors))
        physical = values.min(axis=(1, 2)) >= 0
        if not physical.all():
            physical = self._physical(fit, tensors, values, vectors)

        quiet, fewer = self.evidence.at_noise(trial), self.best.get(trial.size - 1, trial)
        # The pieces of one body seldom bring a large misfit all the way down to the noise.
        decisive = quiet and physical.all() and fewer.cost - trial.cost > 1000 * self.evidence.price
        leeway = 0.2 if decisive else 1 if quiet and physical.all() else 3
        links = np.eye(trial.size, dtype=bool)
        distances = self.problem.region.distance(trial.positions)
        loudest = square(tensors[:, np.argsort(-np.square(objective.blocks.data).sum(axis=1))[:2]])
        for i, j in combinations(np.flatnonzero(physical).tolist(), 2):
            line = trial.positions[i] - trial.positions[j]
            distance = distances[[i, j]].mean()
            if line @ line < (_COINCIDENT * min(leeway / 2, 1) * distance) ** 2:
                links[i, j] = True
            elif line @ line < (_LONGEST * distance) ** 2:
                blur = self._blur(trial, i, j)
                links[i, j] = _one_long_body(loudest[[i, j]], line, blur, blur / distance, leeway)
        groups = (
            connected_components(links, directed=False)[1]
            if links.sum() > trial.size
            else np.arange(trial.size)
        )
        return groups, physical

    def _blur(self, trial: Trial, i: int, j: int) -> float:
        """The standard deviation of the offset between two dipoles, in metres."""
        root = inverse_root(trial.hessian)
        noise = max(1, trial.cost / self.evidence.freedom(trial.size).sum())
        return float(np.sqrt(noise) * np.linalg.norm(root[:, 3 * i : 3 * i + 3] - root[:, 3 * j : 3 * j + 3]))

    def _physical(self, fit: Trial, tensors: Floats, values: Floats, vectors: Floats) -> np.ndarray:
        """Whether a positive semi-definite tensor would explain nearly as much as each dipole's does."""
        objective = self.problem.coarse
        columns = self.problem.geometry.tensor_columns(fit.positions)[:, 0].reshape(6 * fit.size, -1)
        noise = np.maximum(fit.energy / np.maximum(objective.rows - 6 * fit.size, 1), 1)
        lost, allowed = np.zeros(fit.size), np.zeros(fit.size)
        for block, weights in enumerate(objective.blocks.weights):
            weighted = columns * weights
            gram = weighted @ weighted.T
            covariance = np.linalg.inv(
                gram + 1e-11 * np.diag(np.repeat(gram.diagonal().reshape(-1, 6).mean(axis=1), 6))
            )
            for k, tensor in enumerate(tensors[:, block]):
                # Measured with the other dipoles free, so that what they could absorb does not count.
                variances, directions = np.linalg.eigh(covariance[6 * k : 6 * k + 6, 6 * k : 6 * k + 6])
                root = directions.T / np.sqrt(np.maximum(variances, 1e-14 * variances[-1]))[:, None]
                allowed[k] += 5 * noise[block] + 0.02 * np.square(root @ tensor).sum()
                if values[k, block, 0] < 0:
                    rays = np.vstack([vectors[k, block].T, _DIRECTIONS])
                    lost[k] += (
                        nnls(root @ (rays[:, ROWS] * rays[:, COLUMNS]).T, root @ tensor, maxiter=1000)[1] ** 2
                    )
        return lost <= allowed + 10

    def _stands(self, trial: Trial, members: np.ndarray) -> bool:
        """Whether a group stays put when a dipole is added, and stands clear of the misfit around it."""
        positions, objective = trial.positions[members], self.problem.compressed
        without = objective.at(trial.positions[~members], slopes=False)
        change = np.square(without.residual - trial.residual)
        # Close to a body that needs several dipoles, what is far below that body's own misfit is more of it.
        others = self.count(trial) - 1
        if 0 < others < trial.size - 1 and change.sum() < 0.1 * (self.best[others].cost - trial.cost):
            gaps = np.linalg.norm(positions[:, None] - trial.positions[~members], axis=2)
            if gaps.min() < _LONGEST * self.problem.region.distance(positions).min():
                return False
        more = self.best.get(trial.size + 1)
        if more is not None and not self.evidence.at_noise(trial) and change.sum() < 30 * trial.cost:
            moved = np.linalg.norm(positions[:, None] - more.positions, axis=2).min(axis=1)
            if (moved > _STEADY * self.problem.region.distance(positions)).all():
                return False
        freedom = self.evidence.freedom(trial.size)
        squares = trial.residual**2 * (objective.rows / freedom)[:, None]
        if (sites := len(self.problem.sounding.sites)) > 1:
            # A wrong pose spoils a whole site at once, so the sites are what must be outweighed.
            effect, excess = (
                values.sum(axis=0).reshape(sites, -1).sum(axis=1) for values in (change, squares - 1)
            )
            if change.sum() < 3 * excess[effect > 0.02 * effect.max()].sum():
                return False
        return bool(change.sum() > self.evidence.price * max(1, 2 * (change * squares).sum() / change.sum()))


def _one_long_body(tensors: Floats, line: Floats, blur: float, vagueness: float, leeway: float) -> bool:
    """Whether two dipoles with these tensors (2, bins, 3, 3) are alike, and lie along their common axis.

    `line` joins them, to within `blur` metres. A weak piece, whose position is vague, is allowed a poor
    tensor. `leeway` scales the tolerances: it is 1 for a fit that has reached the noise.
    """
    sizes = np.trace(tensors, axis1=2, axis2=3)
    slack = 0.05 * leeway + 4 * vagueness
    if (sizes > 0).all() and np.ptp(np.log(sizes[:, -1] / sizes[:, 0])) > 0.4 + 4 * slack:
        return False
    first, second = tensors[:, 0]
    if np.sum(first * second) < (1 - slack) * np.linalg.norm(first) * np.linalg.norm(second):
        return False
    values, vectors = np.linalg.eigh(first + second)
    if values[2] - values[0] < 0.05 * values[2]:
        return False
    axis = vectors[:, 2 if values[2] - values[1] > values[1] - values[0] else 0]
    along = line @ axis
    return bool(np.linalg.norm(line - along * axis) < 0.13 * leeway * abs(along) + 2 * blur)
