"""The two passes over the data that every inversion pays for, compiled."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.kernels.compile import kernel

#: Values are compared in runs of this many, without a branch, so that the loop can be vectorised.
_RUN = 128


@kernel
def peak_index(values: Floats) -> int:
    """The index of the first of `values` (n,) with the largest magnitude. NaN is passed over."""
    index, peak = 0, 0.0
    for start in range(0, len(values), _RUN):
        run, above = values[start : start + _RUN], 0
        for k in range(len(run)):
            above += abs(run[k]) > peak
        for k in range(len(run) if above else 0):
            if abs(run[k]) > peak:
                index, peak = start + k, abs(run[k])
    return index


@kernel
def residual_sums(data: Floats, predicted: Floats, weights: Floats, limit: float) -> tuple[float, int, int]:
    """The weighted residuals' sum of squares, their number, and how many are beyond `limit`.

    `data` are (sites, channels, columns), with NaN where missing. `weights` may have one site or channel.
    """
    energy, count, beyond = 0.0, 0, 0
    for site in range(data.shape[0]):
        for channel in range(data.shape[1]):
            row, model = data[site, channel], predicted[site, channel]
            own = weights[min(site, weights.shape[0] - 1), min(channel, weights.shape[1] - 1)]
            for k in range(len(row)):
                square = np.square((row[k] - model[k]) * own[k])
                energy += square if square >= 0 else 0.0
                count += square >= 0
                beyond += square > limit * limit
    return energy, count, beyond
