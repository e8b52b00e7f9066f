"""Blind inversions of repeated noisy soundings."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import islice, product
from typing import Any

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.base.limits import MOST_OBJECTS, MOST_TRIALS, check_size
from emilab.inversion.method import MethodLike, checked_method
from emilab.running.journal import Journal
from emilab.running.runner import Runner
from emilab.simulation.scene import Scene
from emilab.study.monte_carlo.outcome import Outcome
from emilab.study.monte_carlo.result import MonteCarloResult
from emilab.study.monte_carlo.trial import Case, Trial, run_trial
from emilab.study.study import ResumableStudy
from emilab.study.sweep import settings_text, swept

_MOST_CASES = 10_000


class MonteCarloStudy(ResumableStudy, kind="monte_carlo"):
    """Measure a `scene` `trials` times, and invert each sounding blind with `objects` and `method`.

    `sweep` gives the values of dotted scenario keys, as in `{"noise.relative": [0.01, 0.03]}`; every
    combination is a case with its own trials. A trial fails if it finds the wrong number of objects, puts one
    more than `tolerance` metres from the truth, or raises an exception. All intervals have this `confidence`.
    """

    def __init__(
        self,
        scene: Scene,
        trials: int = 100,
        *,
        sweep: Mapping[str, Any] | None = None,
        objects: int | None = None,
        method: MethodLike | None = None,
        tolerance: float = 0.05,
        confidence: float = 0.95,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.scene = checks.instance("scene", scene, Scene)
        self.trials = checks.count("trials", trials)
        self.sweep = None if sweep is None else dict(swept(sweep)) or None
        self.objects = None if objects is None else checks.count("objects", objects, 0, MOST_OBJECTS)
        self.method = checked_method(method)
        self.tolerance = checks.positive("tolerance", tolerance)
        self.confidence = checks.number("confidence", confidence)
        if not 0 < self.confidence < 1:
            raise InputError(f"confidence must lie between 0 and 1, as 0.95 does, not {self.confidence:g}")
        if (count := math.prod(map(len, (self.sweep or {}).values()))) > _MOST_CASES:
            raise InputError(f"sweep has {count:,} combinations, and the most is {_MOST_CASES:,}")
        check_size("trials x combinations of sweep", self.trials, count, most=MOST_TRIALS)

    def cases(self) -> list[Case]:
        """Every combination of the sweep, with the last key changing fastest."""
        sweep = self.sweep or {}
        return [self._case(dict(zip(sweep, values, strict=True))) for values in product(*sweep.values())]

    def _case(self, settings: dict[str, Any]) -> Case:
        try:
            study = self.varied(settings) if settings else self
            assert isinstance(study, MonteCarloStudy)
            study.scene.measure()  # a scene that cannot be measured is refused before any trial
        except InputError as error:
            raise InputError(f"sweep at {settings_text(settings)}: {error}" if settings else error) from None
        return Case(
            settings, study.scene, study.trials, study.objects, study.method, study.tolerance, study.seed
        )

    def _resume(self, runner: Runner, journal: Journal) -> MonteCarloResult:
        cases = self.cases()
        tasks = ((index, trial) for index, case in enumerate(cases) for trial in range(case.trials))
        total = sum(case.trials for case in cases)
        trials = journal.map(
            runner, partial(run_trial, cases), tasks, "Inverting", total, restore=Trial._make
        )
        try:
            outcomes = [Outcome.of(case, islice(trials, case.trials), self.confidence) for case in cases]
        finally:
            trials.close()
        return MonteCarloResult(outcomes, self.title or "A Monte Carlo study", self.provenance)
