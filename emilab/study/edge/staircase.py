"""Finding the level at which half the trials succeed, with most of them spent near it.

This is Watson and Pelli's QUEST. Success falls along the ladder as a logistic curve of unknown place and
width, from a plateau that may lie below 1. Each trial goes to a quantile of the place's posterior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from emilab.base.arrays import Floats

#: The curve's width as a share of the ladder, from a sharp step to a slow fall; and its plateau.
_WIDTHS, _PLATEAUS = np.array([0.002, 0.01, 0.03, 0.06, 0.12]), np.array([0.998, 0.95, 0.8])
#: The chance of a success far beyond the edge.
_LUCK = 0.002
#: The first trials span the ladder, so that a failure at its easy end is seen.
_FIRST = (0, 1, 0.5, 0.25, 0.75)
#: The later ones take these quantiles in turn, which keeps both sides of the edge in view.
_QUANTILES = (0.5, 0.15, 0.85)
#: Places are tried at this many points between two rungs, and this share of the ladder beyond each end.
_BETWEEN, _BEYOND = 4, 0.2


class Staircase(NamedTuple):
    """The trials so far on a ladder of `size` rungs: the index of each one's rung, and its success."""

    size: int
    rungs: Sequence[int] = ()
    successes: Sequence[bool] = ()

    def after(self, rung: int, success: bool) -> "Staircase":
        """With one more trial."""
        return Staircase(self.size, (*self.rungs, rung), (*self.successes, success))

    def next_rung(self) -> int:
        """Where the next trial should go."""
        count = len(self.rungs)
        if count < len(_FIRST):
            return round(_FIRST[count] * (self.size - 1))
        place = self.places(_QUANTILES[count % len(_QUANTILES)])
        # An edge between two rungs is tried from both.
        return int(np.clip(np.floor(place) + count % 2, 0, self.size - 1))

    def places(self, quantiles: float | Sequence[float]) -> Floats:
        """Quantiles of the edge's place, in rungs. Below 0 or above the last it is off the ladder."""
        beyond = int(np.ceil(_BEYOND * self.size))
        places = (np.arange(-beyond * _BETWEEN, (self.size - 1 + beyond) * _BETWEEN) + 0.5) / _BETWEEN
        plateaus, widths = _PLATEAUS[:, None, None, None], self.size * _WIDTHS[:, None, None]
        # The shift makes the curve pass one half at the place, whatever its plateau.
        odds = (places[:, None] - np.array(self.rungs)) / widths - np.log(2 * plateaus - 1)
        chances = _LUCK + (plateaus - _LUCK) * expit(odds)
        logs = np.log(np.where(self.successes, chances, 1 - chances)).sum(axis=-1)
        weights = np.exp(logs - logs.max()).sum(axis=(0, 1))
        return np.asarray(np.interp(quantiles, (np.cumsum(weights) - weights / 2) / weights.sum(), places))
