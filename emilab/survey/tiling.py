"""Cutting a survey into tiles that can be searched apart, and one tile's task."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.inversion.spool import record_of
from emilab.sensors.array import SensorArray
from emilab.soundings.footprint import Footprint
from emilab.soundings.sounding import Sounding
from emilab.survey.anomaly import picked
from emilab.survey.field import Survey
from emilab.survey.finder import Finder
from emilab.survey.groups import grouped
from emilab.survey.tile import Tile

#: A tile's greatest side, in anomaly widths: the margins then add less than half to the work.
_SIDE = 18
#: Tiles shrink, to no less than a third of that, until they hold about this many values, to bound memory.
_MOST_VALUES = 6e6
#: A tile also holds the stations that look this many widths beyond it, and lists objects to this many.
_MARGIN, _OVERLAP = 1.5, 0.1


class Piece(NamedTuple):
    """A tile's `stations`, and the corners (2,) between which it lists objects."""

    stations: Ints
    low: Floats
    high: Floats


def pieces_of(survey: Survey, footprint: Footprint) -> list[Piece]:
    """Tiles of equal size that cover the survey. Those at its edge list whatever lies beyond."""
    points, width = survey.sites.positions[:, :2], footprint.width
    margin = _MARGIN * width + np.hypot(*footprint.centers.T).max()
    low, extent, side = points.min(axis=0), np.ptp(points, axis=0), _SIDE * width
    fullest = np.unique((points - low) // side, axis=0, return_counts=True)[1].max()
    side *= np.clip(np.sqrt(_MOST_VALUES / (fullest * survey.noise.size)), 1 / 3, 1)
    counts = np.maximum(np.ceil(extent / side), 1).astype(int)
    step = np.maximum(extent, width) / counts
    # Only cells that some station comes near are visited, so far-flung lines cost nothing.
    near = np.concatenate([points + offset for offset in product((-margin, 0, margin), repeat=2)])
    cells = np.unique(((near - low) // step).clip(0, counts - 1), axis=0)
    order, pieces = np.argsort(points[:, 0], kind="stable"), []
    for cell in cells:
        first = np.where(cell > 0, low + cell * step, -np.inf)
        last = np.where(cell < counts - 1, low + (cell + 1) * step, np.inf)
        strip = order[slice(*np.searchsorted(points[order, 0], [first[0] - margin, last[0] + margin]))]
        stations = np.sort(
            strip[(points[strip, 1] >= first[1] - margin) & (points[strip, 1] <= last[1] + margin)]
        )
        if len(stations) > 2:
            pieces.append(Piece(stations, first - _OVERLAP * width, last + _OVERLAP * width))
    return pieces


def tasks_of(survey: Survey, pieces: list[Piece]) -> Iterator[tuple[Sounding, Piece]]:
    """Each piece with its data, read only when it is asked for. A run that leaves and returns becomes two."""
    for piece in pieces:
        part = survey.part(piece.stations)
        breaks = (np.diff(piece.stations, prepend=-2) > 1) | (np.diff(part.sites.lines, prepend=-1) != 0)
        yield part.replace(sites=part.sites.replace(lines=np.cumsum(breaks))), piece


def is_picked(array: SensorArray) -> bool:
    """Whether an array's surveys are picked by their peaks, and not searched source by source.

    A free tensor explains whatever fewer channels than its six elements see, so removing one harms the rest.
    """
    return array.channels < 6


def searched(
    footprint: Footprint, threshold: float, most: int, seed: int, task: tuple[Sounding, Piece]
) -> list[dict[str, Any]]:
    """The anomalies of one tile as plain data."""
    sounding, (stations, low, high) = task
    if np.isnan(sounding.data).all():
        return []
    if is_picked(sounding.array):
        anomalies = picked(sounding, footprint, threshold, most, low, high, seed)
    else:
        finder = Finder(Tile(sounding, footprint), threshold, most)
        finder.run()
        anomalies = grouped(finder, low, high)
    records = []
    for fit, center, strength, station, is_explained in anomalies:
        pick = {"center": center, "strength": strength, "station": int(stations[station])}
        records.append({"fit": record_of(fit), "is_explained": bool(is_explained), **pick})
    return records
