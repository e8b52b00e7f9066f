"""Inversion methods ranked on the same soundings."""

import time
from collections.abc import Iterable
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.limits import MOST_OBJECTS, MOST_TRIALS, check_size
from emilab.base.model import Model
from emilab.base.plugins import checked_plugins
from emilab.inversion.fit import Fit
from emilab.inversion.invert import invert
from emilab.inversion.matching import match_positions
from emilab.inversion.method import Method, MethodLike, method_of
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.noise import Noise
from emilab.simulation.placement import are_clear
from emilab.simulation.scene import Scene
from emilab.soundings.sites import Sites, as_sites
from emilab.study.methods.result import FIGURES, MethodResult
from emilab.study.names import distinct
from emilab.study.study import Study
from emilab.targets.catalogue import catalogue_item
from emilab.targets.target import Body

#: The methods that are compared unless others are named. Released studies rely on exactly these.
DEFAULT_METHODS = ("default", "multistart", "gauss_newton", "onvms", "music", "dispersion", "residual_fit")
_ITEMS = ("37mm", "60mm", "81mm", "small_pipe", "medium_pipe", "S3", "S8", "A2", "A7")
_APART, _DEPTHS, _TRIES = 0.25, (0.1, 0.4), 1000
#: In a close or a stacked scene, each further object lies this far beside or below the one before, in metres.
_STEPS = {"close": 0.15, "stacked": 0.2}


class MethodStudy(Study, kind="methods"):
    """Give each of `methods` the same `trials` soundings for each count of `objects` and each SNR.

    The objects are catalogue bodies at random under the array, 0.1 to 0.4 m deep and at least 0.25 m apart.
    In another `arrangement` they are "close", 0.15 m apart at one depth, or "stacked", 0.2 m below each
    other. With `published`, each method that can run as its paper has it does so too. `snr` is that of the
    weakest object's loudest datum. Methods are told the count if `count_given`. A trial succeeds if it finds
    that count with every object within `tolerance` metres.
    """

    def __init__(
        self,
        array: SensorArray,
        trials: int = 20,
        *,
        sites: Sites | ArrayLike | None = None,
        methods: Iterable[MethodLike] = DEFAULT_METHODS,
        objects: int | Iterable[int] = (1, 2, 3),
        snr: ArrayLike = (10, 100),
        count_given: bool = True,
        tolerance: float = 0.03,
        response: str = "dipole",
        arrangement: Literal["apart", "close", "stacked"] = "apart",
        published: bool = False,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.array = array_of(array)
        self.sites = None if sites is None else as_sites(sites, self.array)
        self.methods = checked_plugins("methods", methods, method_of)
        self.objects = checks.counts(
            "objects", objects if np.iterable(objects) else [objects], 1, MOST_OBJECTS
        )
        if not self.objects:
            raise InputError("objects must not be empty")
        self.snr = checks.all_positive("snr", checks.series("snr", snr))
        self.trials = checks.count("trials", trials)
        check_size("trials x objects x snr", self.trials, len(self.objects), len(self.snr), most=MOST_TRIALS)
        self.count_given = checks.flag("count_given", count_given)
        self.tolerance = checks.positive("tolerance", tolerance)
        self.response = Scene(array, [], response=response).response  # type: ignore[arg-type]
        self.arrangement = checks.choice("arrangement", arrangement, ("apart", *_STEPS))
        self.published = checks.flag("published", published)

    @cached_property
    def _entrants(self) -> list[Method]:
        entrants = []
        for method in map(method_of, self.methods):
            has_twin = self.published and method.arguments().get("published") is False
            entrants += [method, *([method.replace(published=True)] if has_twin else [])]
        return entrants

    def _scene(self, count: int, snr: float, random: np.random.Generator) -> Scene:
        """One random scene."""
        sites = as_sites(self.sites, self.array)
        corners = sites.place(self.array.outline).reshape(-1, 3)[:, :2]
        middle, reach = (
            (corners.max(axis=0) + corners.min(axis=0)) / 2,
            np.maximum(0.35 * np.ptp(corners, axis=0), 0.15 * np.sqrt(count)),
        )
        places: list[Floats] = []
        for _ in range(_TRIES * count):
            place = np.r_[middle + reach * random.uniform(-1, 1, 2), -random.uniform(*_DEPTHS)]
            if places and self.arrangement != "apart":
                bearing = random.uniform(0, 2 * np.pi)
                way = (0, 0, -1) if self.arrangement == "stacked" else (np.cos(bearing), np.sin(bearing), 0)
                place = places[-1] + _STEPS[self.arrangement] * np.array(way)
            least = _STEPS.get(self.arrangement, _APART) * (1 - 1e-9)
            if all(np.linalg.norm(place - other) >= least for other in places):
                places.append(place)
            if len(places) == count:
                break
        else:
            raise InputError(f"objects: {count} objects do not fit under this array")
        bodies = self._bodies(places, random)
        is_wired = self.array.hardware is not None and self.array.noise_floor is None
        shape = Noise() if is_wired else Noise(1.0, exponent=self.array.noise_exponent)
        floor = shape.floor_for(self.array, sites)
        weakest = min(abs(Scene(self.array, body, sites).predict() / floor).max() for body in bodies)
        noise = shape.scaled_for(self.array, weakest / snr)
        return Scene(self.array, bodies, sites, noise, response=self.response)  # type: ignore[arg-type]

    def _bodies(self, places: list[Floats], random: np.random.Generator) -> list[Body]:
        """Any items facing any way; if they lie close, such as do not touch."""
        for _ in range(_TRIES):
            bodies = [
                _buried(catalogue_item(_ITEMS[random.integers(len(_ITEMS))], at, random.standard_normal(3)))
                for at in places
            ]
            if self.arrangement == "apart" or are_clear(bodies):
                return bodies
        raise InputError(f"objects: {len(places)} {self.arrangement} objects always touch")

    def things(self) -> list[Model]:
        return [self._scene(self.objects[0], self.snr[0], rng_for(self.seed, 0, 0, 0))]

    def _run(self, runner: Runner) -> MethodResult:
        shape = len(self.objects), len(self.snr), self.trials
        outcomes = np.empty((len(self._entrants), *shape, len(FIGURES)))
        refusals: dict[str, str] = {}
        labels = distinct([method.label for method in self._entrants])
        tasks = list(np.ndindex(shape))
        worst = None
        for task, answers in zip(tasks, runner.map(self._trial, tasks, "Soundings"), strict=True):
            for index, (figures, refusal, _) in enumerate(answers):
                outcomes[(index, *task)] = figures
                if refusal:
                    refusals.setdefault(labels[index], refusal)
            success, errors = np.nan_to_num(outcomes[:, *task, :2], posinf=1e3).sum(axis=0)
            if worst is None or (-success, errors) > worst:
                worst, hardest, positions = (-success, errors), task, [answer[2] for answer in answers]
        scene = self._scene(self.objects[hardest[0]], self.snr.item(hardest[1]), rng_for(self.seed, *hardest))
        title = self.title or "Inversion methods compared"
        return MethodResult(
            tuple(labels),
            self.objects,
            self.snr,
            outcomes,
            refusals,
            (scene, positions),
            self.tolerance,
            self.response,
            title,
            self.provenance,
        )

    def _trial(self, task: tuple[int, ...]) -> list[tuple[tuple[float, ...], str, Floats]]:
        count, random = self.objects[task[0]], rng_for(self.seed, *task)
        scene = self._scene(count, self.snr[task[1]], random)
        sounding, answers = scene.measure(random), []
        for method in self._entrants:
            start = time.process_time()
            try:
                fit = invert(
                    sounding, count if self.count_given else None, method, rng_for(self.seed, *task, 1)
                )
            except InputError as error:
                answers.append(((np.nan,) * len(FIGURES), str(error), np.empty((0, 3))))
                continue
            seconds, (position, tensor) = time.process_time() - start, _errors(scene, fit)
            answers.append(((position <= self.tolerance, position, tensor, seconds), "", fit.positions))
        return answers


def _errors(scene: Scene, fit: Fit) -> tuple[float, float]:
    """The worst position error in metres, and the worst relative error of a tensor over all gates."""
    bodies = scene.target.members
    if len(fit.objects) != len(bodies):
        return np.inf, np.inf
    matches, errors = match_positions(scene.target.positions, fit.positions), []
    for true, fitted, _ in matches:
        item, tensor = fit.objects[fitted], bodies[true].tensor(scene.array.sampling)
        found = np.einsum("ik,kg,jk->gij", item.axes, item.principal, item.axes)
        errors.append(float(np.linalg.norm(found - tensor) / np.linalg.norm(tensor)))
    return max(match.distance for match in matches), max(errors)


def _buried(body: Body) -> Body:
    """The body, lowered if its end would stand out of the ground."""
    return body if body.top <= 0 else body.replace(position=body.position - (0, 0, body.top))
