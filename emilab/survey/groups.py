"""From a tile's sources to a `Fit` for each group of neighbours."""

from collections.abc import Iterator

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem
from emilab.soundings.sounding import Sounding
from emilab.survey.anomaly import FREEDOM, LEAST_EXPLAINED, Anomaly, cut_out
from emilab.survey.finder import Finder
from emilab.survey.picking import SEPARATION
from emilab.survey.tile import SHIFT, Source, Tile
from emilab.survey.window import Window


def grouped(finder: Finder, low: Floats, high: Floats) -> Iterator[Anomaly]:
    """The groups of a finished search that have a source between the corners `low` and `high` (2,)."""
    tile, left = finder.tile, sorted(finder.tile.sources, key=lambda source: -source.strength)
    while left:
        first = left[0]
        gaps = np.array([np.linalg.norm(source.position[:2] - first.position[:2]) for source in left])
        group = [
            left[k] for k in gaps.argsort(kind="stable")[: finder.most] if gaps[k] < SEPARATION * tile.width
        ]
        left = [source for source in left if source not in group]
        if any(((low <= source.position[:2]) & (source.position[:2] <= high)).all() for source in group):
            peak = first.rows[np.square(first.signal).sum(axis=0).argmax()]
            fit, share = _cleaned(tile, group)
            yield Anomaly(
                fit, first.position[:2], first.strength, int(tile.station[peak]), share >= LEAST_EXPLAINED
            )


def _rows_of(tile: Tile, points: Floats) -> tuple[Ints, Ints]:
    """The stations that look within an anomaly's width of `points`, and all their rows that have data."""
    stations = np.unique(tile.station[tile.rows_near(points, np.full(len(points), tile.width))])
    rows = (stations[:, None] * tile.shape[1] + np.arange(tile.shape[1])).ravel()
    return stations, rows[tile.is_present[rows]]


def _alone(tile: Tile, group: list[Source], rows: Ints) -> Floats:
    """The whitened gates (rows, gates) less every source outside the group."""
    return tile.gates[rows] - tile.as_gates(tile.model[:, rows] - tile.signal_of(group, rows))


def _sounding(tile: Tile, stations: Ints, rows: Ints, gates: Floats) -> Sounding:
    """Whitened `gates` in the survey's unit, missing where they were recorded so."""
    whole, recorded = tile.sounding, tile.sounding.data[stations]
    values = np.zeros((len(stations), tile.shape[1], gates.shape[1]))
    values[np.searchsorted(stations, tile.station[rows]), tile.channel[rows]] = gates
    data = (values / (tile.channel_weights[:, None] * tile.gate_weights)).view(recorded.dtype)
    data[np.isnan(recorded) | ~tile.is_present.reshape(tile.shape)[stations, :, None]] = np.nan
    return cut_out(Sounding(whole.array, data, whole.sigma[0], whole.sites[stations]), stations)


def _cleaned(tile: Tile, group: list[Source]) -> tuple[Fit, float]:
    """The fit at the group's places, to data without the errors of pose and the soil that they show; and
    the share of what is not noise that it explains."""
    positions = np.array([source.position for source in group])
    stations, rows = _rows_of(tile, positions[:, :2])
    if not len(rows):
        stations, rows = _rows_of(tile, tile.looks[group[0].rows[:1]])
    gates = Window(tile, rows, _alone(tile, group, rows).T, positions[:, :2])
    free = gates.at(positions, slopes=False)
    design = gates.geometry.tensor_columns(positions).reshape(-1, len(rows))
    clean = free.unknowns @ design * tile.channel_weights[tile.channel[rows]] + gates.noise(free)
    fit = at_positions(
        Problem(_sounding(tile, stations, rows, clean.T), (gates.low, gates.high)), positions, "default"
    )

    window = gates.with_data(tile.without_others(group, rows))
    trial = window.at(positions)
    gain, systematic = window.empty().cost - trial.cost, window.systematic(trial)
    variance = max(trial.cost / window.total, 1) + systematic / FREEDOM
    prior = np.diag(np.tile(12 / window.region.sides**2, len(group)))
    blocks = np.linalg.inv(trial.hessian / variance + prior).reshape(len(group), 3, -1, 3)
    objects = []
    for found in fit.objects:
        k = np.linalg.norm(positions - found.position, axis=1).argmin()
        # Errors of position persist along a line, so a share of one stays however many stations there are.
        objects.append(found.replace(position_covariance=blocks[k, :, k] + (SHIFT / 2) ** 2 * np.eye(3)))
    return fit.replace(objects=objects), gain / max(gain + systematic, 1)
