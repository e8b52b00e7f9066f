"""The patch of ground that an array sees, worked out from its fields."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.limits import check_size
from emilab.sensors.array import SensorArray
from emilab.soundings.sites import Sites, as_sites

#: The depth, m, of the object whose anomaly sets the scale.
TYPICAL_DEPTH = 0.25
#: No anomaly is taken to be narrower than this, m, since a deeper object makes a wider one.
LEAST_WIDTH = 0.8
_TICKS = 61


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
    check_size("array: channels x points of its footprint", array.channels, _TICKS**2)
    for half in 3.0 * 2 ** np.arange(8):
        ticks = np.linspace(-half, half, _TICKS)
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


@lru_cache(maxsize=16)
def cued_sites(array: SensorArray) -> Sites:
    """Where an array stands over a flag: at one site or, if it has one transmitter, on a grid.

    The grid is 7 by 7 sites, a fifth of the footprint apart; with several receivers, 3 by 3 at twice that.
    """
    if len(array.transmitters) > 1:
        return as_sites(None, array)
    count, share = (7, 0.2) if len(array.receivers) < 3 else (3, 0.4)
    return Sites.grid((count, count), round(share * footprint_of(array).width, 3), (0, 0, array.height))
