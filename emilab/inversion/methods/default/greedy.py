"""The default search: add one object at a time, then drop those that do not pay."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.evidence import Evidence, price
from emilab.inversion.problem import Objective, Problem, Trial
from emilab.inversion.scanner import PATTERNS, Scanner

_TOLERANCE = 8e-3
_RESTARTS = 5
#: With fewer rows than this, wrong minima abound, and a step of the search costs little.
_FEW_ROWS = 150
#: These only spare work. No other dipole can stand in for one that is this share of its distance from the
#: coils away from all, and explains this many times what is at stake.
_NEIGHBOURS, _STRONG = 0.3, 1000


class Search:
    """Finds the count and the positions of a problem's objects, each with a free tensor."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self.problem, self.random = problem, random
        self.objective = problem.compressed
        self.evidence = Evidence(self.objective)
        self.scanner = Scanner(problem)
        #: The best trial so far with each number of objects.
        self.best = {0: self.objective.empty()}
        self.has_few_rows = self.objective.rows.max() < _FEW_ROWS
        array = problem.sounding.array
        #: With one transmitter or one receiver the misfit has many minima, and more starts are needed.
        self.rugged = min(len(array.transmitters), len(array.receivers)) == 1

    def room(self, least: int, most: int) -> int:
        """The most objects to try. A spare one or two let the others out of a wrong minimum."""
        return max(least, 1, min(most + 2, (int(self.objective.rows.max()) - 4) // 6))

    def run(self, least: int, most: int, stop: Callable[[Trial], bool]) -> Trial:
        """The best supported trial with `least` to `most` objects.

        It ends early with a trial of which `stop` says that its last dipoles are no objects.
        """
        room, rows = self.room(least, most), self.objective.rows.max()
        trial, stopped = self._grow(self.best[0], least, room, stop)
        if stopped:
            return trial
        trial = self._shrink(trial, least, most)
        for _ in range(_RESTARTS):
            quiet = self.evidence.at_noise(trial)
            # A search that explained too little to keep may have gone astray too.
            astray = not quiet and trial.cost > 0.2 * self.best[0].cost and self.has_few_rows
            source = self.best[max(self.best)] if astray else trial
            crowded = astray or trial.size * (10 if quiet else 25) > rows
            if source.size < 2 or not crowded:
                break
            other = self._shrink(
                self._grow(self._shaken(source), least, room, lambda *_: False)[0], least, most
            )
            trial = min(trial, other, key=self.evidence.merit)
        return trial

    def go_on(self, least: int, most: int, stop: Callable[[Trial], bool]) -> Trial:
        """After an early end, add dipoles until `stop`. Those at the end that gain nothing are dropped."""
        trial, _ = self._grow(self.best[max(self.best)], least, self.room(least, most), stop)
        is_idle = not self.evidence.pays(self.best[trial.size - 1], trial)
        return self._shrink(trial, least, most) if is_idle or self.evidence.at_noise(trial) else trial

    def _shaken(self, trial: Trial) -> Trial:
        """A fresh start from some of a trial's objects."""
        size = self.random.integers(1, min(trial.size, 5))
        kept = self.random.permutation(self.best[int(self.random.integers(size, trial.size)) + 1].positions)[
            :size
        ]
        jitter = 0.2 * self.problem.region.distance(kept)[:, None] * self.random.standard_normal(kept.shape)
        return self.objective.descend(kept + jitter, tolerance=_TOLERANCE, steps=30)

    def _grow(self, trial: Trial, least: int, room: int, stop: Callable[[Trial], bool]) -> tuple[Trial, bool]:
        idle = 0
        while trial.size < room:
            quiet = self.evidence.at_noise(trial) and trial.size >= least
            gains = self.scanner.gains(trial)
            if quiet and gains.max() < 0.7 * price(PATTERNS):
                break
            grown = self.add(self.objective, trial, gains, tries=1 if quiet else None)
            self._keep(grown)
            if stop(grown):
                return grown, True
            idle = 0 if self.evidence.pays(trial, grown) else idle + 1
            trial = grown
            # Among several unfound objects one step can gain little, most of all with few rows.
            patience = 0 if self.evidence.at_noise(trial) else 2 if self.has_few_rows else 1
            if trial.size >= least and idle > patience:
                break
        return trial, False

    def add(
        self, objective: Objective, trial: Trial, gains: Floats | None = None, *, tries: int | None
    ) -> Trial:
        """The best trial of `objective` with one more dipole, from at most `tries` starts."""
        noise, best = self.evidence.expected(trial.size + 1), None
        starts = self._starts(trial, self.scanner.gains(trial) if gains is None else gains)
        for tried, start in enumerate(islice(starts, tries), 1):
            grown = objective.descend(start, tolerance=_TOLERANCE, steps=30)
            best = grown if best is None or grown.cost < best.cost else best
            halved = best.cost - noise < 0.6 * (trial.cost - noise) and tried >= (4 if self.rugged else 1)
            if self.evidence.at_noise(best) or halved:
                break
        assert best is not None
        return best

    def _starts(self, trial: Trial, gains: Floats) -> Iterator[Floats]:
        """Positions for one more object: the scan's peak, each object split in two, then lesser peaks."""
        positions = trial.positions
        yield np.vstack([positions, self.scanner.peaks(gains, 1)])
        if len(self.problem.sounding.sites) > 1:
            yield np.vstack([positions, self.scanner.loudest(trial)])
        spans = 0.1 * self.problem.region.distance(positions)
        for index in self._suspects(trial)[:3]:
            offset = self.random.standard_normal(3)
            offset *= spans[index] / np.linalg.norm(offset)
            yield np.vstack(
                [np.delete(positions, index, axis=0), positions[index] - offset, positions[index] + offset]
            )
        for peak in self.scanner.peaks(gains, 5 if self.rugged else 2)[1:]:
            yield np.vstack([positions, peak])

    def _suspects(self, trial: Trial) -> np.ndarray:
        """The objects in order of how much residual lies in the rows that each one dominates."""
        if trial.size < 2:
            return np.arange(trial.size)
        columns = self.problem.geometry.tensor_columns(trial.positions)[:, 0]
        tensors = trial.unknowns.reshape(-1, trial.size, 6).transpose(1, 0, 2)
        power = np.square(tensors @ columns).sum(axis=1)
        return np.argsort(-(power / (power.sum(axis=0) + 1e-300)) @ np.square(trial.residual).sum(axis=0))

    def _shrink(self, trial: Trial, least: int, most: int) -> Trial:
        trial = self.best[trial.size]
        while trial.size > least:
            fewer = self._drop(trial, forced=trial.size > most)
            if trial.size <= most and (self.evidence.pays(fewer, trial) or self._needed(trial)):
                break
            trial = fewer
        return trial

    def _needed(self, trial: Trial) -> bool:
        """Whether a trial reaches the noise and one dipole fewer is far above it. With few rows the gain,
        judged against a residual that is another object, can fall short of the price."""
        fewer = self.best[trial.size - 1]
        return self.evidence.at_noise(trial) and fewer.cost - trial.cost > 3 * self.evidence.price

    def one_more(self, positions: Floats) -> tuple[Trial, Trial]:
        """The best trial near `positions`, and the best with one more dipole."""
        trial = self.objective.descend(positions, tolerance=_TOLERANCE)
        starts = self._starts(trial, self.scanner.gains(trial))
        grown = [self.objective.descend(start, tolerance=_TOLERANCE, steps=20) for start in starts]
        return trial, min(grown, key=lambda own: own.cost)

    def _drop(self, trial: Trial, *, forced: bool) -> Trial:
        """The best trial with one object fewer."""
        rival = self.best[trial.size - 1].cost
        bar = (
            rival
            if forced
            else min(rival, trial.cost + 3 * self.evidence.price * max(1, trial.cost / self.objective.total))
        )

        def hopeless(fewer: Trial, promise: float) -> bool:
            return fewer.cost - 2 * promise > bar

        for index in range(trial.size if trial.size > 1 else 0) if forced else self._dispensable(trial, bar):
            start = np.delete(trial.positions, index, axis=0)
            fewer = self._keep(
                self.objective.descend(start, tolerance=_TOLERANCE, steps=30, hopeless=hopeless)
            )
            if fewer.cost < rival and not self.evidence.pays(fewer, trial):
                break
        return self.best[trial.size - 1]

    def _dispensable(self, trial: Trial, bar: float) -> list[int]:
        """The objects without which the cost might stay under the `bar`: weak ones, and close neighbours.

        An object's signal changes by about itself over its distance from the coils, as the Hessian shows.
        """
        if trial.size < 2:
            return []
        distances = self.problem.region.distance(trial.positions)
        energies = trial.hessian.diagonal().reshape(-1, 3).sum(axis=1) * distances**2
        gaps = np.linalg.norm(trial.positions[:, None] - trial.positions, axis=2)
        is_close = (gaps < _NEIGHBOURS * distances).sum(axis=0) > 1
        is_sure = self.evidence.at_noise(trial) and not self.has_few_rows
        return [
            k
            for k in range(trial.size)
            if not is_sure or is_close[k] or energies[k] < _STRONG * (bar - trial.cost)
        ]

    def _keep(self, trial: Trial) -> Trial:
        known = self.best.get(trial.size)
        if known is None or trial.cost < known.cost:
            self.best[trial.size] = trial
        return self.best[trial.size]
