"""Inversion methods ranked on the same soundings."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.inversion.fit import Fit
from emilab.inversion.invert import MOST_OBJECTS, invert
from emilab.inversion.method import METHODS, MethodLike, checked_method, method_of
from emilab.sensors.array import SensorArray
from emilab.study.matching import match_positions
from emilab.study.result import Columns, Result
from emilab.study.runner import Runner, rng_for
from emilab.study.study import Study
from emilab.survey.noise import Noise
from emilab.survey.scene import Scene
from emilab.survey.sites import Sites, as_sites
from emilab.targets.catalogue import catalogue_item

_ITEMS = ("37mm", "60mm", "81mm", "small_pipe", "medium_pipe", "S3", "S8", "A2", "A7")
_APART, _DEPTHS = 0.25, (0.1, 0.4)
#: What is measured in each cell, by the name of its column.
FIGURES = ("success", "position_error", "polarizability_error", "seconds")


@dataclass(frozen=True, repr=False, eq=False)
class MethodResult(Result):
    """`outcomes` (methods, counts, SNRs, trials, 4) holds each trial's FIGURES.

    A failed trial has infinite errors, and a refused one NaN; `refusals` gives each method's reason.
    """

    labels: tuple[str, ...]
    counts: tuple[int, ...]
    snr: Floats
    outcomes: Floats
    refusals: dict[str, str]
    tolerance: float
    response: str
    title: str
    provenance: dict[str, Any]

    @cached_property
    def cells(self) -> Floats:
        """(methods, counts, SNRs, 4, 3): each figure with its 95% interval. All but success are medians."""
        from scipy.stats import beta, binom

        trials, ordered = self.outcomes.shape[3], np.sort(self.outcomes, axis=3)
        rank = max(int(binom.ppf(0.025, trials, 0.5)) - 1, 0)
        cells = np.moveaxis(ordered[:, :, :, [trials // 2, rank, trials - 1 - rank]], 3, 4)
        wins = self.outcomes[..., 0].sum(axis=3)
        low, high = (
            beta.ppf(0.025, np.maximum(wins, 1e-9), trials - wins + 1),
            beta.ppf(0.975, wins + 1, np.maximum(trials - wins, 1e-9)),
        )
        cells[..., 0, :] = np.stack([wins / trials, low, high], axis=-1)
        return cells

    @cached_property
    def beaten(self) -> list[str]:
        """Where another method's interval lies wholly on the better side of the first method's."""
        signs = np.array([-1, 1, 1])[:, None]
        bounds = np.sort(self.cells[..., :3, 1:] * signs, axis=-1)
        return [
            f"{self.labels[m]} in {FIGURES[f].replace('_', ' ')}, "
            f"with {self.counts[c]} objects at SNR {self.snr[s]:g}"
            for m, c, s, f in np.argwhere(bounds[..., 1] < bounds[0, ..., 0])
        ]

    @cached_property
    def ranking(self) -> list[int]:
        """The methods by success over all cells (a refusal fails), and then by position error."""
        success, errors = (
            np.nan_to_num(self.outcomes[..., 0]).mean(axis=(1, 2, 3)),
            np.nan_to_num(self.outcomes[..., 1], nan=np.inf),
        )
        return np.lexsort((np.median(errors.reshape(len(errors), -1), axis=1), -success)).tolist()

    def headline(self) -> str:
        best = self.ranking[0]
        success = np.nan_to_num(self.outcomes[best, ..., 0]).mean()
        text = f"{self.labels[best]} ranks first, with {success:.0%} success. "
        if self.beaten:
            return f"{text}{self.labels[0]} is clearly beaten by {'; '.join(self.beaten[:3])}."
        return f"{text}In no cell is another method clearly more accurate than {self.labels[0]}."

    def summary(self) -> dict[str, Any]:
        ranking = [self.labels[index] for index in self.ranking]
        return {
            "ranking": ranking,
            "beaten": self.beaten,
            "refusals": self.refusals,
            "cells": self.tables()["methods"],
        }

    def tables(self) -> dict[str, Columns]:
        method, objects, snr = zip(*product(self.labels, self.counts, self.snr.tolist()), strict=True)
        columns: dict[str, Any] = {"method": list(method), "objects": list(objects), "snr": list(snr)}
        for (f, name), (b, suffix) in product(enumerate(FIGURES), enumerate(("", "_low", "_high"))):
            columns[name + suffix] = [
                x if np.isfinite(x) else None for x in self.cells[..., f, b].ravel().tolist()
            ]
        return {"methods": columns}


class MethodStudy(Study, kind="methods"):
    """Give each of `methods` the same `trials` soundings for each count of objects and each SNR.

    The objects are catalogue bodies at random under the array, 0.1 to 0.4 m deep and at least 0.25 m apart.
    `snr` is that of the weakest object's loudest datum. Methods are told the count if `count_given`.
    A trial succeeds if it finds that count with every object within `tolerance` metres.
    """

    def __init__(
        self,
        array: SensorArray,
        sites: Sites | ArrayLike | None = None,
        *,
        methods: Iterable[MethodLike] = METHODS,
        counts: Iterable[int] = (1, 2, 3),
        snr: ArrayLike = (10, 100),
        trials: int = 20,
        count_given: bool = True,
        tolerance: float = 0.03,
        response: str = "dipole",
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.array = checks.instance("array", array, SensorArray)
        self.sites = None if sites is None else as_sites(sites, array)
        listed = [methods] if isinstance(methods, str) or not isinstance(methods, Iterable) else methods
        self.methods = tuple(checked_method(method) for method in listed)
        if not self.methods:
            raise InputError("methods must hold at least one method")
        self.counts = checks.counts("counts", counts, 1, MOST_OBJECTS)
        if not self.counts:
            raise InputError("counts must not be empty")
        self.snr = checks.all_positive("snr", checks.series("snr", snr))
        self.trials = checks.count("trials", trials, most=1_000_000)
        self.count_given = checks.flag("count_given", count_given)
        self.tolerance = checks.positive("tolerance", tolerance)
        self.response = Scene(array, [], response=response).response  # type: ignore[arg-type]

    def scene(self, count: int, snr: float, random: np.random.Generator) -> Scene:
        """One random scene."""
        sites = as_sites(self.sites, self.array)
        corners = sites.place(self.array.outline).reshape(-1, 3)[:, :2]
        middle, reach = (
            (corners.max(axis=0) + corners.min(axis=0)) / 2,
            np.maximum(0.35 * np.ptp(corners, axis=0), 0.15 * np.sqrt(count)),
        )
        places: list[Floats] = []
        for _ in range(1000 * count):
            place = np.r_[middle + reach * random.uniform(-1, 1, 2), -random.uniform(*_DEPTHS)]
            if len(places) < count and all(np.linalg.norm(place - other) >= _APART for other in places):
                places.append(place)
            if len(places) == count:
                break
        else:
            raise InputError(f"counts: {count} objects do not fit under this array")
        bodies = [
            catalogue_item(_ITEMS[random.integers(len(_ITEMS))], at, random.standard_normal(3))
            for at in places
        ]
        shape = Noise(1.0, exponent=self.array.noise_exponent)
        floor = shape.floor_for(self.array, sites)
        weakest = min(abs(Scene(self.array, body, sites).predict() / floor).max() for body in bodies)
        return Scene(self.array, bodies, sites, shape.replace(floor=weakest / snr), response=self.response)  # type: ignore[arg-type]

    def _run(self, runner: Runner) -> MethodResult:
        shape = len(self.counts), len(self.snr), self.trials
        outcomes = np.empty((len(self.methods), *shape, len(FIGURES)))
        refusals: dict[str, str] = {}
        labels = [method_of(method).label for method in self.methods]
        labels = [
            name if labels.count(name) == 1 else f"{name} {labels[: i + 1].count(name)}"
            for i, name in enumerate(labels)
        ]
        tasks = list(np.ndindex(shape))
        for task, answers in zip(tasks, runner.map(self._trial, tasks, "Soundings"), strict=True):
            for index, (figures, refusal) in enumerate(answers):
                outcomes[(index, *task)] = figures
                if refusal:
                    refusals.setdefault(labels[index], refusal)
        title = self.title or "Inversion methods compared"
        return MethodResult(
            tuple(labels),
            self.counts,
            self.snr,
            outcomes,
            refusals,
            self.tolerance,
            self.response,
            title,
            self.provenance,
        )

    def _trial(self, task: tuple[int, ...]) -> list[tuple[tuple[float, ...], str]]:
        count, random = self.counts[task[0]], rng_for(self.seed, *task)
        scene = self.scene(count, self.snr[task[1]], random)
        sounding, answers = scene.measure(random), []
        for method in self.methods:
            start = time.process_time()
            try:
                fit = invert(
                    sounding, count if self.count_given else None, method, rng_for(self.seed, *task, 1)
                )
            except InputError as error:
                answers.append(((np.nan,) * len(FIGURES), str(error)))
                continue
            seconds, (position, tensor) = time.process_time() - start, _errors(scene, fit)
            answers.append(((position <= self.tolerance, position, tensor, seconds), ""))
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
