"""From a simulated site to a scored dig list."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.limits import MOST_OBJECTS, MOST_TRIALS
from emilab.base.model import Model
from emilab.base.plugins import checked_plugins
from emilab.classification.classifier import Classifier, ClassifierLike, classifier_of
from emilab.classification.classify import classify
from emilab.classification.library import Library
from emilab.inversion.method import MethodLike, checked_method
from emilab.running.journal import Journal
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.population import Population
from emilab.soundings.sites import Sites, as_sites
from emilab.study.names import distinct
from emilab.study.round_trip.result import RoundTripResult
from emilab.study.round_trip.site import MAX_OBJECTS, SCORED, TRAINING, invert_site, library_of
from emilab.study.study import ResumableStudy

_CLASSIFYING = 2


class RoundTripStudy(ResumableStudy, kind="round_trip"):
    """Draw `count` anomalies of a `population`, measure them with an `array`, invert, classify and score.

    The array and the population may be presets' names. `method` is by default `Default`, told of the
    site's soil and positioning error; it finds up to `max_objects` objects. All `classifiers` rank the
    same fits, and are offered `training` further anomalies with their labels. The `library` is by default
    the catalogue's version of the population's munitions, less its `absent` ones.
    `sites` are the array's poses about each flag.
    """

    def __init__(
        self,
        array: SensorArray,
        count: int = 300,
        *,
        population: Population | None = None,
        sites: Sites | ArrayLike | None = None,
        method: MethodLike | None = None,
        max_objects: int = MAX_OBJECTS,
        classifiers: Iterable[ClassifierLike] | ClassifierLike = ("likelihood",),
        library: Library | None = None,
        training: int = 174,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.array = array_of(array)
        self.population = checked_population(population)
        self.count = checks.count("count", count, most=MOST_TRIALS)
        self.method = checked_method(method)
        self.classifiers = checked_plugins("classifiers", classifiers, classifier_of)
        self.training = checks.count("training", training, 0, MOST_TRIALS)
        self.sites = None if sites is None else as_sites(sites, self.array)
        self.library = None if library is None else checks.instance("library", library, Library)
        self.max_objects = checks.count("max_objects", max_objects, 1, MOST_OBJECTS)

    def things(self) -> list[Model]:
        return [self.population.draw(self.array, rng_for(self.seed, SCORED, 0), self.sites).scene]

    def _resume(self, runner: Runner, journal: Journal) -> RoundTripResult:
        sampling = self.array.sampling
        library = (
            library_of(self.population, sampling)
            if self.library is None
            else self.library.resampled(sampling)
        )
        site, dug = (
            invert_site(
                self.array,
                self.population,
                count,
                self.method,
                sites=self.sites,
                max_objects=self.max_objects,
                seed=self.seed,
                stream=stream,
                runner=runner,
                journal=journal,
            )
            for stream, count in ((SCORED, self.count), (TRAINING, self.training))
        )
        training = dug.training()
        lists = {
            name: classify(
                site.fits, library, classifier, training=training, seed=rng_for(self.seed, _CLASSIFYING)
            )
            for name, classifier in by_label(self.classifiers).items()
        }
        trained = 0 if training is None else self.training
        absent = tuple(name for name in self.population.absent if name not in library.names)
        return RoundTripResult(
            site, library, lists, trained, self.title or "A round trip", self.provenance, absent
        )


def checked_population(population: Population | str | None) -> Population:
    """A `Population` from itself or a preset's name; by default the typical one."""
    if isinstance(population, str | None):
        return Population.preset("typical" if population is None else population)
    return checks.instance("population", population, Population)


def by_label(classifiers: Iterable[ClassifierLike]) -> dict[str, Classifier]:
    """The classifiers under distinct names."""
    made = [classifier_of(each) for each in classifiers]
    return dict(zip(distinct([each.label for each in made]), made, strict=True))
