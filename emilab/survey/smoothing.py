"""A Whittaker smoother along the runs of a survey."""

import numpy as np
from scipy.linalg import solveh_banded

from emilab.base.arrays import Floats, Ints, Values
from emilab.soundings.track import stretches
from emilab.survey.blocks import stations_in

#: Every station keeps this share of its run's largest weight, so that the system can be solved.
_LEAST_WEIGHT = 1e-6


class Smoother:
    """Smooths values at `points` (stations, 2), in the order travelled, along each of their `runs`.

    It follows changes slower than about `length` metres, and a linear drift passes unchanged.
    """

    def __init__(self, points: Floats, runs: Ints, length: float) -> None:
        self.pieces = stretches(runs)
        #: The stations in that length, by run.
        self.spans = [stations_in(length, points[run]) for run in self.pieces]
        self._starts = [run.start for run in self.pieces]
        self._counts = np.diff([*self._starts, len(runs)])
        self._penalty = np.zeros((3, len(runs)))
        for run, span, count in zip(self.pieces, self.spans, self._counts, strict=True):
            if count == 2:  # too short for a slope, so the two are tied together
                self._penalty[:2, run] = span**4 * np.array([[1, 1], [-1, 0]])
            for offset, products in enumerate(([1, 4, 1], [-2, -2], [1]) if count > 2 else ()):
                band = span**4 * np.convolve(np.ones(count - 2), products)
                self._penalty[offset, run.start : run.stop - offset] = band

    def __call__(self, values: Values, weights: Floats | None = None, stiffness: float = 1.0) -> Values:
        """The z that minimises Σ w (values - z)² + (stiffness span)⁴ Σ (Δ²z)² on each run.

        `values` are (stations, ...), and may be NaN. Only the ratios of `weights` (stations,) in a run count.
        """
        columns = self.filled(values.reshape(len(values), -1))
        weights = np.ones(len(values)) if weights is None else weights + np.finfo(float).tiny
        weights = weights / np.maximum.reduceat(weights, self._starts).repeat(self._counts) + _LEAST_WEIGHT
        means = [weights[run] @ columns[run] / weights[run].sum() for run in self.pieces]
        mean = np.repeat(means, self._counts, axis=0)
        bands = stiffness**4 * self._penalty
        bands[0] += weights
        rest = weights[:, None] * (columns - mean)
        mean += solveh_banded(bands, rest, lower=True, overwrite_b=True, check_finite=False)
        return mean.reshape(values.shape)

    def filled(self, columns: Values) -> Values:
        """`columns` (stations, n) with NaN interpolated along each run, to share one linear system."""
        missing = np.isnan(columns)
        if not missing.any():
            return columns
        columns = columns.copy()
        for run in self.pieces:
            which = np.flatnonzero(missing[run].any(axis=0))
            gaps, own = missing[run][:, which], columns[run]
            count, index = len(own), np.arange(len(own))[:, None]
            row, column = np.nonzero(gaps)
            before = np.maximum.accumulate(np.where(gaps, -1, index))[row, column]
            after = np.minimum.accumulate(np.where(gaps, count, index)[::-1])[::-1][row, column]
            before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
            low, high = (own[ends.clip(0, count - 1), which[column]] for ends in (before, after))
            share = (row - before) / np.maximum(after - before, 1)
            own[row, which[column]] = np.nan_to_num(low + share * (high - low))
        return columns
