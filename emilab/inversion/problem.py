"""The least-squares problem that every method shares, and its local descent."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emilab.base.arrays import Floats
from emilab.inversion.region import search_region
from emilab.inversion.whitening import Blocks, Whitened
from emilab.kernels.descent import damped_step, turned
from emilab.kernels.projection import project
from emilab.simulation.soil import soil_coupling
from emilab.soundings.geometry import place
from emilab.soundings.sounding import Sounding

NO_PRIOR = np.empty((0, 0))


class Trial(NamedTuple):
    """Dipoles at trial positions, with the polarizabilities that fit best there."""

    positions: Floats
    #: (objects, 3, 3), or None when each object has a free tensor in every column.
    axes: Floats | None
    #: (columns, objects * 6) tensor elements, or (columns, objects * 3) principal values.
    unknowns: Floats
    #: (columns, rows), and its sum of squares (columns,).
    residual: Floats
    energy: Floats
    #: The Gauss-Newton system over each object's position and, if it has axes, its turn.
    gradient: Floats
    hessian: Floats
    #: χ² over all columns.
    cost: float
    #: With a prior on the unknowns: ln of how much the data narrow each, (columns, unknowns).
    narrowing: Floats = NO_PRIOR

    @property
    def size(self) -> int:
        """The number of objects."""
        return len(self.positions)


class Problem:
    """What a `Method` is given: a `sounding`, whitened, and the region in which its objects are sought.

    `low` and `high` (3,) are the corners of that region, in metres.
    """

    def __init__(self, sounding: Sounding, region: ArrayLike | None = None) -> None:
        self.sounding = sounding
        self.geometry = place(sounding.array, sounding.sites)
        self.region = search_region(sounding.array, sounding.sites, region)
        self.whitened = Whitened(sounding)
        self.low, self.high = np.array(self.region.low), np.array(self.region.high)
        #: (patterns, rows): what else the data may hold, in any amount at each gate.
        self.nuisance = np.empty((0, len(self.geometry.receivers)))
        self.has_soil = False
        self._bare: Problem | None = None

    @property
    def bare(self) -> "Problem":
        """The problem with no nuisance but the soil."""
        return self._bare or self

    def with_nuisance(self, patterns: Floats) -> "Problem":
        """The same problem, with more `patterns` (n, rows) free."""
        wider = copy(self)
        for name in ("compressed", "coarse", "positive"):
            vars(wider).pop(name, None)
        wider._bare = self.bare
        wider.nuisance = np.vstack([self.nuisance, patterns])
        return wider

    def with_soil(self) -> "Problem":
        """The same problem, with the response of a uniform ground free. It is the first pattern."""
        wider = self.with_nuisance(soil_coupling(self.sounding.array, self.sounding.sites).reshape(1, -1))
        wider.has_soil, wider._bare = True, None
        return wider

    @cached_property
    def compressed(self) -> "Objective":
        """χ² of the few columns that hold the signal."""
        return Objective(self, self.whitened.compressed)

    @cached_property
    def coarse(self) -> "Objective":
        """χ² of an early, a middle and a late bin of gates, in which a physical tensor is positive."""
        return Objective(self, self.whitened.binned(3))

    @cached_property
    def positive(self) -> "Objective":
        """χ² of binned gates, with principal values that may not be negative."""
        return Objective(self, self.whitened.binned(), nonnegative=True)


class Objective:
    """The misfit to `blocks` as a function of the dipoles' positions and, optionally, axes."""

    def __init__(self, problem: Problem, blocks: Blocks, *, nonnegative: bool = False) -> None:
        self.geometry, self.region, self.low, self.high = (
            problem.geometry,
            problem.region,
            problem.low,
            problem.high,
        )
        self.nuisance = orthonormal(problem.nuisance * blocks.weights[:, None])
        if len(problem.nuisance):
            patterns = np.repeat(self.nuisance, np.diff(blocks.starts), axis=0)
            blocks = blocks._replace(data=blocks.data - (blocks.data[:, None] @ patterns.mT @ patterns)[:, 0])
        self.blocks, self.nonnegative = blocks, nonnegative
        self.rows = np.maximum(blocks.rows - len(problem.nuisance), 1)
        self.total = float(self.rows.sum())

    def empty(self) -> Trial:
        """No object at all."""
        return self._empty

    @cached_property
    def _empty(self) -> Trial:
        data, none = self.blocks.data, np.empty(0)
        energy = np.einsum("kn,kn->k", data, data)
        return Trial(
            np.empty((0, 3)), None, data[:, :0], data, energy, none, np.empty((0, 0)), float(energy.sum())
        )

    def at(self, positions: Floats, axes: Floats | None = None, *, slopes: bool = True) -> Trial:
        """The best fit with the dipoles held where they are."""
        if not len(positions):
            return self.empty()
        if axes is None:
            design = self.geometry.tensor_columns(positions, slopes=slopes)
        else:
            design = self.geometry.principal_columns(positions, axes, slopes=slopes)
        return self.projected(positions, axes, design, NO_PRIOR)

    def projected(self, positions: Floats, axes: Floats | None, design: Floats, precisions: Floats) -> Trial:
        """The trial of a `design` and a prior, as `kernels.projection.project` takes them."""
        unknowns, residual, energy, gradient, hessian, narrowing = project(
            design, self.nuisance, *self.blocks, self.nonnegative, precisions
        )
        cost = float(energy.sum())
        cost = cost if cost >= 0 else np.inf  # NaN: a wire was hit
        return Trial(positions, axes, unknowns, residual, energy, gradient, hessian, cost, narrowing)

    def descend(
        self,
        positions: Floats,
        axes: Floats | None = None,
        *,
        tolerance: float = 1e-6,
        steps: int = 60,
        hopeless: Callable[[Trial, float], bool] | None = None,
    ) -> Trial:
        """Levenberg-Marquardt from a start to a local minimum inside the region.

        It stops when a step promises less than `tolerance` of the χ² that noise does not explain,
        plus a small fraction of one unit, or when `hopeless(trial, promise)` says so.
        """
        start = self.at(positions.clip(self.low, self.high), axes)
        return self.descend_from(start, tolerance=tolerance, steps=steps, hopeless=hopeless)

    def descend_from(
        self,
        trial: Trial,
        *,
        tolerance: float,
        steps: int,
        hopeless: Callable[[Trial, float], bool] | None = None,
    ) -> Trial:
        """As `descend`, from a trial that has its slopes."""
        damping = 1e-5
        for _ in range(steps if trial.size and trial.cost < np.inf else 0):
            reach = 0.5 * self.region.distance(trial.positions)
            moved, turns, promise, most = damped_step(
                trial.hessian, trial.gradient, trial.positions, self.low, self.high, reach, damping
            )
            enough = tolerance * (100 + max(trial.cost - self.total, 0)) + 1e-3 * min(
                1, trial.cost / self.total
            )
            if most < enough or (hopeless and hopeless(trial, most)):
                break
            attempt = self.at(moved, None if trial.axes is None else turned(trial.axes, turns))
            gain = trial.cost - attempt.cost
            if gain > 0:
                trial = attempt
                damping *= 0.1 if gain > 0.6 * promise else 1 if gain > 0.25 * promise else 4
            else:
                damping = max(8 * damping, 1e-3)
            if promise < enough or 0 < gain < 0.3 * enough:
                break
        return trial


def orthonormal(patterns: Floats) -> Floats:
    """Orthonormal rows that span those of `patterns` (..., n, rows). A dependent one becomes zero."""
    if not patterns.size:
        return patterns
    unit = patterns / np.maximum(np.linalg.norm(patterns, axis=-1, keepdims=True), 1e-300)
    _, values, rows = np.linalg.svd(unit, full_matrices=False)
    return np.ascontiguousarray(rows * (values > 1e-9)[..., None])
