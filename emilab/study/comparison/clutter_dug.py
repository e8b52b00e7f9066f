"""Ranking arrays, inversion methods and classifiers by the clutter that they dig."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.base.limits import MOST_TRIALS
from emilab.base.plugins import checked_plugins
from emilab.classification.classifier import ClassifierLike, classifier_of
from emilab.inversion.method import MethodLike, method_of
from emilab.running.runner import Runner
from emilab.simulation.noise import Noise
from emilab.simulation.population import Population
from emilab.simulation.scene import Scene
from emilab.simulation.stock import resized
from emilab.study.comparison.measures import Contest, Measure, Standing
from emilab.study.names import distinct
from emilab.study.round_trip.result import RoundTripResult
from emilab.study.round_trip.study import RoundTripStudy, by_label, checked_population
from emilab.targets.target import Target


class ClutterDug(Measure, kind="clutter_dug"):
    """The share of the clutter that is dug before the last munition, in a round trip on the same anomalies.

    Every array meets every one of `methods` and `classifiers`. The other arguments are those of
    `RoundTripStudy`. Noise and positioning error that the comparison gives replace the population's.
    """

    label, unit, larger_is_better = "clutter dug before the last munition", "%", False

    def __init__(
        self,
        count: int = 300,
        *,
        population: Population | None = None,
        methods: Iterable[MethodLike] | None = None,
        classifiers: Iterable[ClassifierLike] | ClassifierLike = ("likelihood",),
        training: int = 174,
    ) -> None:
        self.population = checked_population(population)
        self.count = checks.count("count", count, most=MOST_TRIALS)
        self.methods = None if methods is None else checked_plugins("methods", methods, method_of)
        self.classifiers = checked_plugins("classifiers", classifiers, classifier_of)
        self.training = checks.count("training", training, 0, MOST_TRIALS)

    def default_target(self) -> list[Target]:
        return [
            resized(item, 1, 1, position=(0, 0, -0.4), axis=(2, 1, 1))
            for item in self.population.items.values()
        ]

    def terms(self) -> list[str]:
        return [
            f"The ranking comes from the same {self.count:,} simulated anomalies for all, with "
            f"{self.training:,} more to train on. There the floor is multiplied by "
            f"{self.population.noise_factor:g}, and the site's own soil, relative noise and positioning "
            "error apply where none is given above."
        ]

    def standings(self, contest: Contest, runner: Runner) -> list[Standing]:
        given = self.methods or (None,)
        methods = dict(zip(distinct([method_of(method).label for method in given]), given, strict=True))
        several = len(methods) > 1, len(self.classifiers) > 1
        standings = []
        for (array, scene), (label, method) in product(contest.scenes.items(), methods.items()):
            study = RoundTripStudy(
                scene.array,
                self.count,
                population=self._on_terms(scene),
                method=method,
                classifiers=self.classifiers,
                training=self.training,
                sites=scene.sites,
                seed=contest.seed,
            )
            names = {
                name: " / ".join([array, *[label] * several[0], *[name] * several[1]])
                for name in by_label(self.classifiers)
            }
            try:
                result = study._run(runner)
            except InputError as error:  # as when a method does not suit an array
                standings += [Standing(name, np.nan, str(error).rstrip(".")) for name in names.values()]
            else:
                assert isinstance(result, RoundTripResult)
                standings += [_standing(name, result, classifier) for classifier, name in names.items()]
        return standings

    def _on_terms(self, scene: Scene) -> Population:
        changes = {key: value for key, value in scene.noise.arguments().items() if value is not None}
        own = self.population.noise or Noise()
        changes["gain"] *= own.gain
        noise = own.replace(
            **changes | {key: changes[key] or getattr(own, key) for key in ("relative", "variation")}
        )
        return self.population.replace(
            noise=noise, positioning=scene.positioning or self.population.positioning
        )


def _standing(name: str, result: RoundTripResult, classifier: str) -> Standing:
    if (curve := result.rocs.get(classifier)) is None:
        return Standing(name, np.nan, "the site lacks munitions or clutter")
    low, high = curve.clutter_fraction_interval
    details = {
        "95% from (%)": 100 * low,
        "95% to (%)": 100 * high,
        "AUC (%)": 100 * curve.auc,
        "Munitions left at the stop-dig point": result.figures(classifier)["munitions_left_at_stop"],
    }
    return Standing(name, 100 * curve.clutter_fraction, "", details)
