"""Finding anomalies by their peaks, for an array with too few channels to be searched source by source."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from emilab.base.arrays import Floats, Ints, Values
from emilab.soundings.footprint import Footprint

#: Peaks within this many anomaly widths are one anomaly: a level object gives two.
SEPARATION = 0.75


@dataclass(frozen=True, repr=False)
class Picks:
    """Anomalies, the strongest first: `centers` (n, 2) in metres, peak signal over noise, and its station."""

    centers: Floats
    strengths: Floats
    stations: Ints


def signal_to_noise(whitened: Values) -> Floats:
    """Each channel's signal over its noise, (stations, channels), from data over sigma.

    Gates are stacked in the proportions of the survey's dominant decay. Gates share some of their
    noise, so the stack's own noise is measured again, on the stations that are not anomalous.
    """
    present = np.isfinite(whitened)
    rows = np.nan_to_num(whitened).reshape(-1, whitened.shape[-1])
    # Capped, so that one huge object does not set the decay that all the others are sought with.
    capped = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True) / 20, 1)
    decay = np.linalg.eigh(capped.conj().T @ capped)[1][:, -1]
    share = np.sqrt(present @ np.abs(decay) ** 2)
    stacked = np.abs(rows @ decay).reshape(share.shape) / np.maximum(share, 1e-6)
    quiet = present.any(axis=-1) & ((np.abs(np.nan_to_num(whitened)) ** 2).mean(axis=-1) < 2.5**2)
    variance = (quiet * stacked**2).sum(axis=0) / np.maximum(quiet.sum(axis=0), 1)
    return stacked / np.sqrt(np.maximum(variance, 1))


def pick(whitened: Values, points: Floats, headings: Floats, footprint: Footprint, threshold: float) -> Picks:
    """The peaks of signal over noise that reach `threshold` and have no higher one next to them.

    `whitened` (stations, channels, gates) are data over sigma at `points` (stations, 2) and `headings`.
    """
    ratio = signal_to_noise(whitened)
    stations = np.flatnonzero(ratio.max(axis=1) >= threshold)
    stations = stations[np.argsort(-ratio[stations].max(axis=1), kind="stable")]
    strengths = ratio[stations].max(axis=1)
    # A wide array sees an object well to one side of its origin.
    weights = (ratio[stations] / strengths[:, None]) ** 4
    offsets = weights @ footprint.centers @ [1, 1j] / weights.sum(axis=1) * np.exp(1j * headings[stations])
    places = points[stations] + np.column_stack([offsets.real, offsets.imag])

    tree = KDTree(places)
    taken = np.zeros(len(places), bool)
    peaks = []
    for index, place in enumerate(places):
        if not taken[index] and min(tree.query_ball_point(place, 0.5 * footprint.width)) == index:
            peaks.append(index)
            taken[tree.query_ball_point(place, SEPARATION * footprint.width)] = True
    return Picks(places[peaks], strengths[peaks], stations[peaks])
