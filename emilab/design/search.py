"""Searches for the best layout: the paper's, and a default that adds restarts and a gradient finish."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize

from emilab.base.arrays import Floats
from emilab.design.evolution import Evolved, evolve
from emilab.design.layouts import Layouts
from emilab.design.limits import Limits

#: Ψ per metre of a broken constraint, and per radian metre of disorder (the paper's equation 10).
_PENALTY = 30.0
#: A receiver that is scored on the edge of the region pays this share of that for each metre beyond it.
_OUTSIDE = 0.003
_STEP = 1e-6
#: The weights of a squared violation beside log Φ. The first lets a coil slip past a wire. They rise until a
#: violation is too slight to matter to Φ, and that is then repaired.
STIFFNESS, _SLIGHT = (30.0, 3e3, 3e5, 3e7), 1e-5

Score = Callable[[Layouts], Floats]


class Found(NamedTuple):
    """A vector of unknowns, its score, and the evolutionary run if that alone found it.

    The score of a layout that breaks a constraint is infinite.
    """

    point: Floats
    value: float
    evolved: Evolved | None = None


class LayoutSearch:
    """The score of a design's unknowns, and the ways to minimise it.

    Descents follow the `scorer`. Their ends are compared by the `judge`, which sees objects that they do not.
    """

    def __init__(self, scorer: Score, limits: Limits, judge: Score | None = None) -> None:
        self.judge = judge or scorer
        self.scorer, self.limits, self.variables = scorer, limits, limits.variables

    def _broken(self, x: Floats) -> Floats:
        return self.variables.reach * self.limits.violation(x).sum(axis=1)

    def score(self, x: Floats) -> Floats:
        """(1 + Ψ) Φ of a population, with Ψ for broken constraints."""
        return self.scorer(self.variables.layouts(x)) * (1 + _PENALTY * self._broken(x))

    def found(self, point: Floats) -> Found:
        """The layout with what is left of any violation repaired, and its score."""
        point = self.limits.repaired(point)
        if not self.limits.kept(point):
            return Found(point, np.inf)
        return Found(point, float(self.judge(self.variables.layouts(point[None]))[0]))

    def ordered_score(self, x: Floats) -> Floats:
        """The same with the paper's terms that single out one of a layout's many equivalent descriptions."""
        variables = self.variables
        penalty = self._broken(x)
        if variables.polar and "positions" in variables.slices:
            radii, angles = x[:, variables.slices["positions"]].reshape(len(x), -1, 2).transpose(2, 0, 1)
            outside = radii - np.linalg.norm(variables.places(x)[:, : variables.masters], axis=2)
            penalty += _OUTSIDE * outside.sum(axis=1)
            paired = len(variables.sensors) - variables.masters or variables.masters
            disorder = np.maximum(angles[:, : paired - 1] - angles[:, 1:paired], 0)
            penalty += (disorder * np.minimum(radii[:, : paired - 1], radii[:, 1:paired])).sum(axis=1)
            if variables.constraints.symmetry == "pairs":  # either of a pair may stand for it
                penalty += (np.maximum(angles[:, :paired], 0) * radii[:, :paired]).sum(axis=1)
            if variables.reflects:
                outermost = np.arange(len(x)), radii[:, :paired].argmax(axis=1)
                penalty += np.maximum(angles[outermost] + np.pi / 2, 0) * radii[outermost]
        return self.scorer(variables.layouts(x)) * (1 + _PENALTY * penalty)

    def paper(self, seed: Any, **options: Any) -> Found:
        """One evolutionary run from a random population, with its simplex finish."""
        evolved = evolve(self.ordered_score, self.variables.low, self.variables.high, seed=seed, **options)
        return self.found(evolved.best)._replace(evolved=evolved)

    def restart(self, random: np.random.Generator, hops: int, start: Floats | None = None) -> Found:
        """A gradient descent from `start`, or from a short evolutionary run; then `hops` more, each
        after a sensor or two have been put elsewhere."""
        low, high = self.variables.low, self.variables.high
        if start is None:
            start = evolve(
                self.score,
                low,
                high,
                population=6 * len(low) + 20,
                generations=25,
                simplex=False,
                seed=random,
            ).best
        rough = partial(self.finish, iterations=60, tolerance=1e-5)
        best = rough(start)
        for _ in range(hops if np.isfinite(self.score(best.point[None])[0]) else 0):
            trials = self._hops(best.point, random)
            best = min(best, rough(trials[np.argmin(self.score(trials))]), key=_value)
        return min(self.finish(best.point, iterations=400, tolerance=1e-10), best, key=_value)

    def _hops(self, point: Floats, random: np.random.Generator) -> Floats:
        """A few copies of a point in which the same sensors, or else any unknowns, are drawn anew."""
        variables = self.variables
        fresh = random.uniform(variables.low, variables.high, (4, len(point)))
        chosen = np.repeat(random.permutation(variables.masters) < random.choice([1, 1, 2, 3]), 2)
        redrawn = random.random(len(point)) < 0.3
        for name in variables.slices.keys() & {"positions", "directions"}:
            redrawn[variables.slices[name]] = chosen
        if "directions" in variables.slices:
            # Tilt costs noise, so the best receivers are nearly always vertical or horizontal.
            fresh[:, variables.slices["directions"]][:, ::2] = (
                np.pi / 2 * (random.random(variables.masters) < 0.3)
            )
        return np.where(redrawn, fresh, point)

    def finish(
        self,
        start: Floats,
        iterations: int,
        tolerance: float,
        stiffnesses: Sequence[float] = STIFFNESS,
        stride: float = 1.0,
    ) -> Found:
        """Bounded quasi-Newton descent on log Φ, each gradient being one population.

        Its first step is `stride` times the unknowns' ranges.
        """
        variables = self.variables
        low, span = variables.low, stride * (variables.high - variables.low)
        bounds = np.tile([0.0, 1 / stride], (len(low), 1))
        if "directions" in variables.slices:
            bounds[variables.slices["directions"]][1::2] = -np.inf, np.inf

        def value_and_slope(unit: Floats, stiffness: float) -> tuple[float, Floats]:
            steps = np.where(unit * stride > 0.5, -_STEP, _STEP) / stride
            x = low + span * np.vstack([unit, unit + np.diag(steps)])
            # A quadratic penalty is smooth, and is stiffened until next to nothing of it is left.
            logs = np.log(np.minimum(self.scorer(variables.layouts(x)), 1e300))
            logs += stiffness * np.square(self.limits.violation(x)).sum(axis=1)
            return logs[0], (logs[1:] - logs[0]) / steps

        unit = (start - low) / span
        options = {"ftol": tolerance, "maxiter": iterations, "maxfun": 2 * iterations}
        for stiffness in stiffnesses:
            unit = minimize(
                value_and_slope, unit, (stiffness,), "L-BFGS-B", True, bounds=bounds, options=options
            ).x
            if self.limits.violation((low + span * unit)[None]).max(initial=0) < _SLIGHT:
                break
        return self.found(low + span * unit)

    def scatter(self, point: Floats, random: np.random.Generator) -> Floats:
        """Each sensor's rms scatter in metres among layouts that are nearly as good as `point`.

        As in the paper, these are the better half of a population whose median is 10% above the best.
        """
        variables = self.variables
        span = 0.3 * (variables.high - variables.low)
        low, high = (
            np.maximum(point - span, np.minimum(variables.low, point)),
            np.minimum(point + span, np.maximum(variables.high, point)),
        )
        least = self.score(point[None])[0]
        cloud = evolve(
            self.score,
            low,
            high,
            tolerance=0.04,
            generations=400,
            simplex=False,
            known_least=least,
            seed=random,
        ).cloud
        return self.scatter_of(point, cloud)

    def scatter_of(self, point: Floats, cloud: Floats) -> Floats:
        """The rms scatter of the sensors in a `cloud` of layouts, each matched to its place in `point`."""
        best, places = self.variables.places(point[None])[0], self.variables.places(cloud)
        matched = [
            own[linear_sum_assignment(np.square(best[:, None] - own).sum(axis=2))[1]] for own in places
        ]
        return np.sqrt(np.var(matched, axis=0).sum(axis=1))


def _value(found: Found) -> float:
    return found.value
