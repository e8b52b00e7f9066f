"""Mapping where a solver stops succeeding."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.base.limits import MOST_TRIALS
from emilab.base.model import Model
from emilab.base.plugins import call_offering
from emilab.design.covariance import covariance
from emilab.inversion.invert import invert
from emilab.inversion.method import FunctionMethod, Method, MethodLike, checked_method, method_of
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.scene import Scene
from emilab.soundings.sounding import Sounding
from emilab.study.edge.axes import AXES, Rung
from emilab.study.edge.result import DEFAULT, LIMIT, Edge, EdgeResult, Failure
from emilab.study.edge.staircase import Staircase
from emilab.study.kit.cases import Case, shrink
from emilab.study.kit.scope import checked_names
from emilab.study.kit.verdicts import Fault, judge
from emilab.study.names import distinct
from emilab.study.study import Study

#: The covariance is quick, so its limit gets this many times the trials.
_LIMIT_TRIALS = 3
#: The draws that give a scene's chance of success, and the trials that may be spent on simplifying one.
_DRAWS, _SHRINK_TRIALS = 200, 12
_LEAST_TRIALS = 10


class EdgeStudy(Study, kind="edge"):
    """Find, along each of `axes`, where a `method` succeeds in only half of the test kit's scenes.

    The axes are "separation", "depth", "snr", "count" and "position_error", and each gets `trials`
    soundings. Whatever an axis does not vary stays easy: objects lie `depth` metres deep, and the weakest
    has this `snr`. A success has the right count, with each object within `tolerance` metres. The count is
    told only if `count_given`. The default method and the covariance's limit are mapped alongside.
    """

    axes: tuple[str, ...]

    def __init__(
        self,
        array: SensorArray,
        method: MethodLike | None = None,
        trials: int = 40,
        *,
        axes: str | Iterable[str] = tuple(AXES),
        depth: float = 0.2,
        snr: float = 1000,
        tolerance: float = 0.02,
        count_given: bool = False,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.array = array_of(array)
        self.method = checked_method(method)
        self.trials = checks.count("trials", trials, _LEAST_TRIALS, MOST_TRIALS)
        self.axes = tuple(checked_names("axis", axes, AXES))
        if not self.axes:
            raise InputError(f"axes must name at least one of: {', '.join(AXES)}")
        self.depth = checks.positive("depth", depth)
        self.snr = checks.positive("snr", snr)
        self.tolerance = checks.positive("tolerance", tolerance)
        self.count_given = checks.flag("count_given", count_given)

    def things(self) -> list[Model]:
        return [self._case(self.axes[0], 0, 0).scene]

    def _run(self, runner: Runner) -> EdgeResult:
        own, usual = method_of(self.method), method_of(None)
        entrants: dict[str, Method | None] = {DEFAULT: usual, LIMIT: None}
        if own != usual:
            entrants = {distinct([*entrants, own.label])[-1]: own, **entrants}
        tasks = [
            (axis, name, method, not i)
            for axis in self.axes
            for i, (name, method) in enumerate(entrants.items())
        ]
        edges = list(runner.map(self._edge, tasks, "Finding edges"))
        title = self.title or f"Where {edges[0].solver} breaks"
        return EdgeResult(
            edges,
            self._case(self.axes[0], 0, 0).scene,
            self.depth,
            self.snr,
            self.tolerance,
            title,
            self.provenance,
        )

    def _rung(self, axis: str, rung: int) -> Rung:
        return Rung(self.array, self.depth, self.snr, axis, AXES[axis].levels[rung])

    def _case(self, axis: str, rung: int, trial: int) -> Case:
        return self._rung(axis, rung).draw(rng_for(self.seed, list(AXES).index(axis), trial))

    def _edge(self, task: tuple[str, str, Method | None, bool]) -> Edge:
        axis, name, method, is_own = task
        stairs, failed = Staircase(len(AXES[axis].levels)), []
        for trial in range(self.trials * (_LIMIT_TRIALS if method is None else 1)):
            case = self._case(axis, rung := stairs.next_rung(), trial)
            if method is None:
                success = bool(self._within(case)[0])
            else:
                success = not isinstance(verdict := self._judged(method, case), Fault)
                if isinstance(verdict, Fault) and is_own:
                    failed.append((rung, trial, case, verdict))
            stairs = stairs.after(rung, success)
        if method is None or not failed:
            return Edge(axis, name, stairs, None)
        rung, _, case, fault = min(failed, key=lambda each: each[:2])
        recipe, test = self._rung(axis, rung).compose, partial(self._judged, method)
        case, fault = shrink(recipe, case, fault, test, _SHRINK_TRIALS)
        chance = float(self._within(case).mean())
        return Edge(
            axis,
            name,
            stairs,
            Failure(axis, AXES[axis].levels[rung], case.scene, case.seed, fault.text, chance),
        )

    def _judged(self, method: Method, case: Case) -> Any:
        count = len(case.scene.target.members) if self.count_given else None
        return judge(partial(_solved, method, count), case.scene, case.seed, self.tolerance)

    def _within(self, case: Case) -> np.ndarray:
        """Whether a fit with the covariance's errors, and the true count, succeeds: for several draws."""
        scene: Scene = case.scene
        predicted = covariance(scene, poses="solved" if scene.positioning else "recorded")
        if not predicted.resolved:
            return np.zeros(_DRAWS, bool)
        variances = np.linalg.eigvalsh(predicted.position)
        squares = np.random.default_rng(case.seed).standard_normal((_DRAWS, *variances.shape)) ** 2
        return np.asarray(((squares * variances).sum(axis=2) <= self.tolerance**2).all(axis=1))


def _solved(method: Method, count: int | None, sounding: Sounding) -> Any:
    """A user's function is called bare, as the kit calls it, so that nothing mends its answer."""
    if isinstance(method, FunctionMethod):
        return call_offering(
            method.function, sounding, seed=0, **({} if count is None else {"objects": count})
        )
    return invert(sounding, count, method)
