"""Placing volume sources by differential evolution."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.differential_evolution import evolve
from emilab.inversion.evidence import Evidence
from emilab.inversion.expansion import Expansion
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.region import trial_grid
from emilab.inversion.surplus import each_fewer

#: While sources are sought, at most this many bands of gates are scored.
_BANDS = 3
#: Trial places for each member of a population that seeks new sources; the best are kept.
_DRAWS = 6
#: A population has found a basin, or its floor, once it agrees to these shares of the distance to the coils.
_BASIN, _FLOOR = 0.02, 1e-4
#: A restart that gains less than this share of χ² has found the same minimum.
_SAME = 1e-3
#: Sources in the wrong places leave more than this share of the data's energy. Most whole bodies leave less.
_TRAPPED = 1e-4
#: A fresh population of all the sources keeps above a depth between these shares of the deepest one's.
_UPPER = (0.1, 0.5)


class SourceSearch:
    """Evolves sources for one problem. The settings are those of `Onvms`."""

    def __init__(
        self,
        problem: Problem,
        random: np.random.Generator,
        population: int,
        generations: int,
        restarts: int,
        polish: bool,
    ) -> None:
        self.problem, self.random, self.objective = problem, random, problem.compressed
        self.population, self.generations, self.restarts = population, generations, restarts
        self.polish, self.evidence = polish, Evidence(self.objective)
        self.points = trial_grid(problem.sounding.array, problem.sounding.sites, problem.region).points

    def place(self, count: int) -> Trial:
        """`count` sources, from no guess."""
        return self._restarted(self._bred(np.empty((0, 3)), count)) if count else self.objective.empty()

    def add(self, trial: Trial) -> Trial:
        """One source more than `trial` has."""
        return self._restarted(self._bred(trial.positions, 1))

    def is_far_off(self, trial: Trial) -> bool:
        """Whether more is left than noise or the extent of bodies would leave."""
        return not self.evidence.at_noise(trial) and trial.cost > _TRAPPED * self.objective.empty().cost

    def _restarted(self, best: Trial) -> Trial:
        """After evolving sources afresh while the misfit is high: one at a time, and then all together."""
        best = self._one_at_a_time(best)
        for _ in range(self.restarts if best.size > 1 else 0):
            if not self.is_far_off(best):
                break
            # A deep source mimics several shallow ones, and its wide basin draws in a whole population.
            top, deepest = self.problem.high[2], best.positions[:, 2].min()
            floor = top - self.random.uniform(*_UPPER) * (top - deepest)
            trial = self._bred(best.positions[:0], best.size, floor)
            if trial.cost < (1 - _SAME) * best.cost:
                best = self._one_at_a_time(trial)
        return best

    def _one_at_a_time(self, best: Trial) -> Trial:
        """After each source in turn is evolved afresh, the least useful first."""
        failures = 0
        for _ in range(self.restarts * best.size):
            if self.evidence.at_noise(best) or failures > best.size:
                break
            held = each_fewer(self.objective, best.positions)[failures % best.size]
            trial = self._bred(self.objective.descend(held).positions if self.polish else held, 1)
            failures = 0 if trial.cost < (1 - _SAME) * best.cost else failures + 1
            best = min(best, trial, key=lambda one: one.cost)
        return best

    def _bred(self, held: Floats, sources: int, floor: float = -np.inf) -> Trial:
        """So many new `sources` evolved beside the `held` ones, above `floor`, and then all refined."""
        score, region = Expansion(self.problem, held, _BANDS), self.problem.region
        region = region._replace(low=(*region.low[:2], max(region.low[2], floor)))
        points = self.points[self.points[:, 2] >= min(floor, self.points[:, 2].max())]
        drawn = self._scattered(self.random.choice(points, (_DRAWS * self.population, sources)), 0.2)
        # Sources are interchangeable, so members can only be mixed once they list them in one order.
        drawn = np.take_along_axis(drawn, np.argsort(drawn[..., :1], axis=1), axis=1)
        costs = np.concatenate([score(part) for part in np.split(drawn, _DRAWS)])
        start = drawn[np.argsort(costs)[: self.population]]
        new = evolve(score, start, region, self.generations, _BASIN, self.random)
        found = np.vstack([held, new])
        return self.objective.descend(found) if self.polish else self._evolved_together(found)

    def _evolved_together(self, found: Floats) -> Trial:
        others = self._scattered(np.tile(found, (self.population - 1, 1, 1)), 0.1)
        score, start = Expansion(self.problem, found[:0]), np.concatenate([found[None], others])
        generations = 2 * len(found) * self.generations
        best = evolve(score, start, self.problem.region, generations, _FLOOR, self.random)
        return self.objective.at(best, slopes=False)

    def _scattered(self, positions: Floats, share: float) -> Floats:
        """`positions` (..., 3), each moved at random by about this share of its distance from the coils."""
        reach = self.problem.region.distance(positions.reshape(-1, 3)).reshape(*positions.shape[:-1], 1)
        moved = positions + share * reach * self.random.standard_normal(positions.shape)
        return np.clip(moved, self.problem.low, self.problem.high)
