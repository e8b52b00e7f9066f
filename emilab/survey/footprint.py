"""The patch of ground that an array sees, worked out from its fields."""

from dataclasses import dataclass

import numpy as np

from emilab.base.arrays import Floats
from emilab.sensors.array import SensorArray

#: The depth, m, of the object whose anomaly sets the scale.
TYPICAL_DEPTH = 0.25
#: No anomaly is taken to be narrower than this, m, since a deeper object makes a wider one.
LEAST_WIDTH = 0.8


@dataclass(frozen=True, repr=False)
class Footprint:
    """Where each channel looks, `centers` (channels, 2) in the array's frame, and an anomaly's `width`.

    The width, in metres, is that of the patch where a strong channel has a fifth of its peak sensitivity.
    """

    centers: Floats
    width: float


def footprint_of(array: SensorArray) -> Footprint:
    """The footprint of `array` at its own height above level ground."""
    transmitter, receiver = np.transpose(array.pairs)
    for half in 3.0 * 2 ** np.arange(8):
        ticks = np.linspace(-half, half, 61)
        grid = np.stack(np.meshgrid(ticks, ticks, [-array.height - TYPICAL_DEPTH]), axis=-1).reshape(-1, 3)
        sent, received = (
            np.array([np.linalg.norm(coil.field(grid), axis=-1) for coil in coils])
            for coils in (array.transmitters, array.receivers)
        )
        sensitivity = np.nan_to_num(sent[transmitter] * received[receiver])
        peaks = sensitivity.max(axis=1)
        inside = sensitivity >= 0.2 * peaks[:, None]
        strong = peaks >= 0.5 * peaks.max()
        if not inside[strong][:, np.abs(grid[:, :2]).max(axis=1) == half].any():
            break
    area = np.median(inside[strong].sum(axis=1)) * (ticks[1] - ticks[0]) ** 2
    weights = sensitivity**2 + np.finfo(float).tiny
    centers = weights @ grid[:, :2] / weights.sum(axis=1, keepdims=True)
    return Footprint(centers, max(float(2 * np.sqrt(area / np.pi)), LEAST_WIDTH))
