"""From a simulated site, through a logger's file, to a scored dig list."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.base.limits import MOST_TRIALS, check_size
from emilab.base.model import Model
from emilab.classification.classifier import ClassifierLike, Training, classifier_of
from emilab.classification.library import Library
from emilab.running.journal import Journal
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray
from emilab.simulation.laying import Buried, truth_columns
from emilab.simulation.population import Population
from emilab.simulation.tow import Tow
from emilab.simulation.towed_site import TowedSite
from emilab.study.round_trip.site import library_of
from emilab.study.study import ResumableStudy
from emilab.study.sweep import settings_text, swept
from emilab.study.towed.logger import write_log
from emilab.study.towed.result import TowedResult
from emilab.study.towed.score import SiteScore, pair, positions_of
from emilab.survey.field import read_survey
from emilab.survey.ranking import RankedResult, rank_targets, target_fits
from emilab.survey.result import SurveyResult
from emilab.survey.targets import THRESHOLD, find_targets

_MOST_CASES = 1000
#: By default a log of more data than this is HDF5: as text it would pass 100 MB.
_MOST_AS_TEXT = 8_000_000
#: A calibration plot has this many objects a square metre, and this many metres between them.
_PLOT_DENSITY, _PLOT_SEPARATION = 0.15, 1.5
#: The random stream of the plot's seed, which is none of a site's own.
_PLOT = 100


class TowedStudy(ResumableStudy, kind="towed"):
    """Simulate a towed survey of a whole site, process the logger's file blind, and score the outcome.

    The arguments up to `soil_patch` are those of `TowedSite`. The `log` is "csv" or "hdf5": by default
    text, unless that would be large. `threshold` is that of `invert_survey`. The `classifier` ranks the
    targets against the `library`, by default the population's munitions less its `absent` ones. It is offered
    the labelled targets of a separate calibration plot of `training` objects. An object is found by a target
    within `tolerance` metres of it.

    `sweep` gives the values of dotted scenario keys, as in `{"study.tow.speed": [1, 2]}`, and every
    combination is a case. Cases differ only as their keys do: each has the same seed.
    """

    #: The site that is simulated when nothing is swept.
    site: TowedSite

    def __init__(
        self,
        array: SensorArray,
        size: ArrayLike = 14,
        density: float = 0.15,
        *,
        population: Population | None = None,
        tow: Tow | None = None,
        separation: float = 0.5,
        least_snr: float = 0,
        soil_variation: float = 0,
        soil_patch: float = 5.0,
        log: Literal["csv", "hdf5"] | None = None,
        threshold: float = THRESHOLD,
        classifier: ClassifierLike = "likelihood",
        library: Library | None = None,
        training: int = 0,
        tolerance: float = 0.15,
        sweep: Mapping[str, Any] | None = None,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.site = TowedSite(
            array,
            size,
            density,
            population=population,
            tow=tow,
            separation=separation,
            least_snr=least_snr,
            soil_variation=soil_variation,
            soil_patch=soil_patch,
            seed=seed,
        )
        for name in TowedSite.parameters.keys() - {"seed"}:
            setattr(self, name, getattr(self.site, name))
        self.log = None if log is None else checks.choice("log", log, ("csv", "hdf5"))
        self.threshold = checks.positive("threshold", threshold)
        classifier_of(classifier)
        self.classifier = classifier
        self.library = None if library is None else checks.instance("library", library, Library)
        self.training = checks.count("training", training, 0, MOST_TRIALS)
        self.tolerance = checks.positive("tolerance", tolerance)
        self.sweep = None if sweep is None else dict(swept(sweep)) or None
        check_size("sweep: the combinations", *map(len, (self.sweep or {}).values()), most=_MOST_CASES)

    def things(self) -> list[Model]:
        return [self.site.array]

    def _resume(self, runner: Runner, journal: Journal) -> TowedResult:
        sweep = self.sweep or {}
        every = [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]
        # A case that cannot be built is refused before any work. Only the first one's fits are kept.
        (first, settings), *others = [(self._case(each), each) for each in every]
        objects, ranked, trained, score = first._survey(settings, runner, journal)
        scores = [score, *(case._survey(own, runner, journal)[-1] for case, own in others)]
        log, title = first._log_name(first.site), self.title or "A towed survey"
        return TowedResult(first.site, objects, ranked, scores, log, trained, title, self.provenance)

    def _case(self, settings: dict[str, Any]) -> "TowedStudy":
        try:
            study = self.varied(settings) if settings else self
        except InputError as error:
            raise InputError(f"sweep at {settings_text(settings)}: {error}") from None
        assert isinstance(study, TowedStudy)
        return study

    def _survey(
        self, settings: dict[str, Any], runner: Runner, journal: Journal
    ) -> tuple[list[Buried], RankedResult, int, SiteScore]:
        site = self.site
        library = library_of(site.population, site.array.sampling) if self.library is None else self.library
        training, objects = self._training(runner, journal), site.lay(runner)
        inverted = self._blind(site, objects, runner, journal)
        ranked = rank_targets(inverted, library, self.classifier, training=training, runner=runner)
        score = SiteScore(settings, truth_columns(objects), ranked.tables()["targets"], self.tolerance)
        return objects, ranked, len(training.fits) if training else 0, score

    def _blind(
        self, site: TowedSite, objects: Sequence[Buried], runner: Runner, journal: Journal
    ) -> SurveyResult:
        """The processing is given the logger's file and the instrument, and nothing else."""
        with tempfile.TemporaryDirectory(prefix="emilab-site-") as folder:
            path = write_log(Path(folder, self._log_name(site)), site.array, site.pieces(objects, runner))
            try:
                survey = replace(read_survey(path, site.array, gain=1), source=path.name)
            except InputError as error:
                raise InputError(str(error).replace(str(path), "the simulated log")) from None
        return find_targets(survey, runner, journal, seed=self.seed, threshold=self.threshold)

    def _training(self, runner: Runner, journal: Journal) -> Training | None:
        """Every target of the calibration plot, labelled as digging it would; None if they lack a class."""
        if not self.training:
            return None
        plot = self.site.replace(
            size=math.sqrt(self.training / _PLOT_DENSITY),
            density=_PLOT_DENSITY,
            separation=_PLOT_SEPARATION,
            seed=int(rng_for(self.seed, _PLOT).integers(2**62)),
        )
        objects = plot.lay(runner)
        inverted, truth = self._blind(plot, objects, runner, journal), truth_columns(objects)
        rows = pair(positions_of(truth), positions_of(inverted.targets), self.tolerance)
        labels = np.isin(np.arange(len(inverted.targets["x"])), rows[truth["is_munition"]])
        return Training(target_fits(inverted), labels) if 0 < labels.sum() < len(labels) else None

    def _log_name(self, site: TowedSite) -> str:
        data = site.drive.lines * site.drive.stations * site.array.channels * len(site.array.sampling)
        return (
            "survey.csv" if self.log == "csv" or (self.log is None and data <= _MOST_AS_TEXT) else "survey.h5"
        )
