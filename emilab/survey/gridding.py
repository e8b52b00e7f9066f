"""A survey's signal on a regular grid, and its coverage, from one pass through the data."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from emilab.base.arrays import Floats, Values
from emilab.sensors.array import SensorArray
from emilab.soundings.footprint import footprint_of
from emilab.survey.coverage import Coverage, coverage_of
from emilab.survey.field import Survey

#: A larger site gets larger cells. A hectare's are 8 cm, about a pixel of the report's map.
MOST_CELLS = 1_500_000
#: Values read at a time, 8 MB of them.
_PIECE = 1_000_000
#: A receiver's reach in anomaly widths, where about half of its sensitivity is left, and its rounding in m.
_REACH, _ROUND = 1 / 3, 0.05
#: In reaches: the finest cell, and the smoothing, which is just enough to join lines two reaches apart.
_CELL, _SMOOTHING = 1 / 8, 1 / 2


@dataclass(frozen=True, repr=False, eq=False)
class SurveyMap:
    """`signal` (rows, columns) is the data's rms over the noise's, and NaN out of every receiver's reach.

    Rows rise in y and columns in x, from the `corner` (2,) of the first `cell`. Lengths are in metres.
    """

    signal: Floats
    corner: Floats
    cell: float
    coverage: Coverage

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest corner, (2, 2)."""
        return self.corner + self.cell * np.array([(0, 0), self.signal.shape[::-1]])


def map_of(survey: Survey) -> SurveyMap:
    """Grid the signal under each receiver, over all its channels and gates, and find the gaps."""
    sites, (receivers, members) = survey.sites, _receivers(survey.array)
    reach = round(_ROUND * round(_REACH * footprint_of(survey.array).width / _ROUND), 2)
    margin = np.hypot(*receivers.T).max() + reach
    corner = sites.positions[:, :2].min(axis=0) - margin
    size = np.ptp(sites.positions[:, :2], axis=0) + 2 * margin
    cell = float(max(_CELL * reach, np.sqrt(size.prod() / MOST_CELLS), size.max() / MOST_CELLS))
    sums, counts = np.zeros((2, *(size[::-1] // cell + 1).astype(int)), np.float32)
    working = np.zeros((len(sites), len(receivers)), bool)
    step = max(_PIECE // survey.noise.size, 1)
    for first in range(0, len(sites), step):
        stations = np.arange(first, min(first + step, len(sites)))
        part = survey.part(stations)
        power = _power(part.data / part.sigma, members)
        working[stations] = seen = np.isfinite(power)
        places = part.sites.place(np.pad(receivers, ((0, 0), (0, 1))))[seen][:, :2]
        column, row = ((places - corner) // cell).astype(int).T
        # Logarithms are averaged, or a strong anomaly would spread over its weak neighbours.
        np.add.at(sums, (row, column), np.log1p(power[seen]))
        np.add.at(counts, (row, column), 1)
    signal = np.sqrt(np.expm1(_smoothed(sums, counts, reach / cell)))
    return SurveyMap(signal, corner, cell, coverage_of(sites, receivers, working, reach))


def _receivers(array: SensorArray) -> tuple[Floats, Floats]:
    """The receivers' distinct places in plan (n, 2), and which of them has each channel, (channels, n)."""
    centers = np.array([array.receivers[receiver].center[:2] for _, receiver in array.pairs])
    places, which = np.unique(centers.round(2), axis=0, return_inverse=True)
    return places, np.eye(len(places))[which.ravel()]


def _power(whitened: Values, members: Floats) -> Floats:
    """The mean square of each receiver's real values, (stations, n); NaN where it has none."""
    squares = np.abs(whitened) ** 2 / (1 + np.iscomplexobj(whitened))
    present = np.isfinite(squares)
    counts = present.sum(axis=2) @ members
    return squares.sum(axis=2, where=present) @ members / np.where(counts > 0, counts, np.nan)


def _smoothed(sums: Floats, counts: Floats, reach: float) -> Floats:
    """The weighted mean of the samples near each cell; NaN beyond `reach` cells from all."""
    sigma = max(_SMOOTHING * reach, 0.5)
    total, weight = (
        ndimage.gaussian_filter(each, sigma, mode="constant", truncate=4) for each in (sums, counts)
    )
    near = (ndimage.distance_transform_edt(counts == 0) <= reach + 1) & (weight > 0)
    return np.divide(total, weight, out=np.full(total.shape, np.nan, total.dtype), where=near)
