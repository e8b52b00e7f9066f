"""Cutting a survey into blocks of stations, so that memory does not grow with its size."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.soundings.track import stretches

#: A block holds about this many values, 24 MB, and the work on it some ten times that.
BLOCK_VALUES = 3_000_000
#: Where a run is cut, a block also holds this many anomaly widths beyond the cut, past the smoother's reach.
MARGIN = 10


class Block(NamedTuple):
    """The stations that are worked on together, `wide`, and those among them whose results are kept."""

    wide: slice
    own: slice

    @property
    def kept(self) -> slice:
        """`own`, counted from the start of `wide`."""
        return slice(self.own.start - self.wide.start, self.own.stop - self.wide.start)


def blocks_of(points: Floats, runs: Ints, width: float, size: int) -> list[Block]:
    """Blocks of whole runs, or of parts of long ones, for stations with `size` values each."""
    pieces = stretches(runs)
    margin = int(MARGIN * np.median([stations_in(width, points[run]) for run in pieces]))
    length = max(BLOCK_VALUES // size, 2 * margin)
    ends = np.array([0, *(run.stop for run in pieces)])
    cuts = np.linspace(0, len(runs), -(-len(runs) // length) + 1).astype(int)
    nearest = np.array([ends[abs(ends - cut).argmin()] for cut in cuts])
    found = []
    for start, stop in pairwise(
        np.unique(np.where(abs(nearest - cuts) < length / 3, nearest, cuts)).tolist()
    ):
        first, last = ends[ends <= start].max(), ends[ends >= stop].min()
        found.append(Block(slice(max(first, start - margin), min(last, stop + margin)), slice(start, stop)))
    return found


def stations_in(width: float, points: Floats) -> float:
    """How many of a run's stations, at `points` (n, 2), lie within `width`. At least 2."""
    steps = np.hypot(*np.diff(points, axis=0).T)
    return max(width / np.median(steps), 2.0) if steps.size and np.median(steps) else 2.0
