"""A design's round trip: simulated anomalies, inverted blind and classified."""

import numpy as np

from emilab.base.errors import InputError
from emilab.design.coverage import CoverageObjective
from emilab.running.runner import Runner
from emilab.simulation.noise import Noise
from emilab.simulation.population import Population
from emilab.study.round_trip.result import RoundTripResult
from emilab.study.round_trip.study import RoundTripStudy
from emilab.study.trade_off.result import Entry, FieldCheck

#: Half of the anomalies are munitions, so that a few hundred say something about each of this many depths.
_MUNITION_SHARE, _LAYERS = 0.5, 4


def population_of(objective: CoverageObjective, noise: Noise | None) -> Population:
    """The typical site with the objective's munitions, depths, positioning error and `noise`.

    Objects lie from the surface down to the region's bottom, whether or not they would have been picked
    there.
    """
    if not all(isinstance(target, str) for target in objective.targets):
        raise InputError("population: give one, or checked=0, since the objective has objects of your own")
    typical = Population.preset("typical")
    return typical.replace(
        munitions=objective.targets,
        munition_share=_MUNITION_SHARE,
        depth=(typical.depth[0], max(-objective.region[0, 2], typical.depth[0])),
        offset=float(abs(objective.region[:, :2]).max(axis=0).min()),
        threshold=0,
        noise_factor=1,
        noise=noise,
        positioning=objective.positioning,
        ground=None,
    )


def field_check(
    entry: Entry, population: Population, anomalies: int, seed: int, runner: Runner
) -> FieldCheck:
    """What an untrained classifier makes of an entry's soundings."""
    assert entry.array is not None
    study = RoundTripStudy(
        entry.array, anomalies, population=population, sites=entry.sites, training=0, seed=seed
    )
    result = study._run(runner)
    assert isinstance(result, RoundTripResult)
    digs, is_munition = result.dig_lists[result.first], result.site.is_munition
    depths = np.array([-anomaly.scene.target.positions[0, 2] for anomaly in result.site.anomalies])
    edges = np.linspace(population.depth[0], population.depth[1], _LAYERS + 1)
    layer = np.clip(np.searchsorted(edges, depths) - 1, 0, _LAYERS - 1)
    named = digs.dig & (np.array(digs.matches) == np.array(result.classes))

    def share(happened: np.ndarray, among: np.ndarray) -> np.ndarray:
        counts = np.bincount(layer[among], minlength=_LAYERS)
        return np.bincount(layer[among & happened], minlength=_LAYERS) / np.where(counts, counts, np.nan)

    figures = result.figures()
    return FieldCheck(
        figures["clutter_fraction"],
        figures["clutter_fraction_low"],
        figures["clutter_fraction_high"],
        figures["munitions_left_at_stop"],
        (edges[1:] + edges[:-1]) / 2,
        share(named, is_munition),
        share(digs.dig, ~is_munition),
    )
