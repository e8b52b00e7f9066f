"""Drawing a site's anomalies and inverting them blind."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emilab.base import checks
from emilab.classification.classifier import Training
from emilab.classification.library import Library
from emilab.inversion.fit import Fit
from emilab.inversion.invert import invert
from emilab.inversion.method import Method, MethodLike, method_of
from emilab.inversion.methods.default import Default
from emilab.inversion.spool import Record, Spool, SpooledFit, record_of
from emilab.running.journal import Journal
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray
from emilab.sensors.sampling import Sampling
from emilab.simulation.population import Anomaly, Population, cued_sites
from emilab.soundings.sites import Sites

#: The random streams of the anomalies that are scored, and of those that are trained on.
SCORED, TRAINING = 0, 1
MAX_OBJECTS = 3


class InvertedSite(NamedTuple):
    """The truth and the fit of each anomaly."""

    anomalies: list[Anomaly]
    fits: list[Fit]

    @property
    def is_munition(self) -> NDArray[np.bool_]:
        """Whether each anomaly holds a munition."""
        return np.array([anomaly.is_munition for anomaly in self.anomalies], dtype=bool)

    @property
    def has_both_classes(self) -> bool:
        """Whether there are munitions and clutter."""
        return 0 < self.is_munition.sum() < len(self.fits)

    def training(self) -> Training | None:
        """The labelled fits; None if they lack a class."""
        return Training(self.fits, self.is_munition) if self.has_both_classes else None

    def __repr__(self) -> str:
        return f"InvertedSite({len(self.fits)} anomalies, {self.is_munition.sum()} munitions)"


def library_of(population: Population, sampling: Sampling) -> Library:
    """The catalogue's own version of each munition of a population, but for the absent ones."""
    listed = {name: item for name, item in population.items.items() if name not in population.absent}
    return Library.from_targets(sampling, listed)


def method_for(population: Population, sites: Sites, method: MethodLike | None = None) -> Method:
    """`method` or, by default, `Default` told of the site's soil and of the errors between several sites."""
    if method is not None:
        return method_of(method)
    soil = population.ground is not None and population.ground.susceptibility > 0
    return Default(positioning=population.positioning if len(sites) > 1 else None, soil=soil)


def invert_site(
    array: SensorArray,
    population: Population,
    count: int,
    method: MethodLike | None = None,
    *,
    sites: Sites | None = None,
    max_objects: int = MAX_OBJECTS,
    seed: int = 0,
    stream: int = SCORED,
    runner: Runner | None = None,
    journal: Journal | None = None,
) -> InvertedSite:
    """Draw, measure and invert `count` anomalies. Anomaly i depends on `seed`, `stream` and i alone.

    The fits' data wait in a temporary file, so memory does not grow with their size. They pickle whole.
    """
    sites = cued_sites(array) if sites is None else sites
    draw = partial(population.draw, array, sites=sites)
    task = partial(_blind_fit, draw, method_for(population, sites, method), max_objects, seed, stream)
    indices, spool = range(checks.count("count", count, 0)), Spool(array)
    label = "Inverting for training" if stream == TRAINING else "Inverting"
    spooled = partial(SpooledFit, spool=spool)
    fits = list(
        (journal or Journal()).map(runner or Runner(), task, indices, label, len(indices), restore=spooled)
    )
    # Drawing again is quicker than sending the truth back, and these scenes hold no data.
    return InvertedSite([draw(rng_for(seed, stream, index)) for index in indices], fits)


def _blind_fit(draw: Any, method: Method, max_objects: int, seed: int, stream: int, index: int) -> Record:
    """The fit as plain data, less the array that all fits share."""
    random = rng_for(seed, stream, index)
    measured = draw(random).scene.measure(random)
    fit = invert(measured, None, method, random, max_objects=max_objects)
    return record_of(fit, measured.array)
