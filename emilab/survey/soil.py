"""What a magnetic soil adds to a moving array's data, as the array rises and tilts."""

from itertools import product

import numpy as np
from scipy.linalg import qr

from emilab.base.arrays import Floats, Ints
from emilab.sensors.array import SensorArray
from emilab.simulation.soil import soil_coupling
from emilab.soundings.sites import Sites

#: The coupling is interpolated between poses by a polynomial of this degree in height and the two tilts.
_DEGREE = 3
#: A recorded pose that puts a coil nearer to the ground than this, m, is taken to be wrong, and is raised.
_CLEARANCE = 0.03
#: The steps in height (m), pitch and roll (radians) that give the coupling's slopes.
_STEPS = 0.005 * np.eye(4, 3, -1)


def soil_patterns(array: SensorArray, poses: Sites, pose: Ints) -> Floats:
    """A soil's coupling and its changes with height, pitch and roll: (4, stations, channels).

    `pose` (stations, channels) indexes the `poses` at which each channel was recorded.
    """
    up = poses.matrices[:, 2]
    heights = np.maximum(poses.positions[:, 2], _CLEARANCE - (up @ array.outline.T).min(axis=1))
    values = np.column_stack([heights, -np.arcsin(up[:, 0].clip(-1, 1)), np.arctan2(up[:, 1], up[:, 2])])
    scaled = (values - values.mean(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-3)
    powers = [own for own in product(range(_DEGREE + 1), repeat=3) if sum(own) <= _DEGREE]
    each = np.polynomial.polynomial.polyvander(scaled.T, _DEGREE)
    terms = np.array([each[0, :, i] * each[1, :, j] * each[2, :, k] for i, j, k in powers])
    # Pivoting picks the poses between which the polynomial interpolates best.
    triangle, order = qr(terms, mode="r", pivoting=True)
    nodes = order[: (abs(np.diag(triangle)) > 1e-6).sum()]
    height, pitch, roll = (values[nodes] + _STEPS[:, None]).reshape(-1, 3).T
    exact = soil_coupling(array, Sites.path(np.outer(height, (0, 0, 1)), 0, pitch, roll))
    exact = exact.reshape(4, len(nodes), -1)
    exact[1:] -= exact[0]
    factors = np.linalg.pinv(terms[:, nodes].T) @ exact
    out = np.empty((4, *pose.shape))
    for channels in (np.flatnonzero(array.pairs[:, 0] == k) for k in np.unique(array.pairs[:, 0])):
        out[:, :, channels] = terms[:, pose[:, channels[0]]].T @ factors[:, :, channels]
    return out


def soil_in(gates: Floats, coupling: Floats, runs: list[slice]) -> Floats:
    """The part of levelled `gates` (stations, channels, gates) that follows a soil's `coupling` (stations,
    channels). Each station tells the soil's strength, and a median passes over those near objects."""
    changes = np.concatenate([coupling[run] - coupling[run].mean(axis=0) for run in runs])
    weights = np.square(changes).sum(axis=1)
    if not weights.max() > 1e-12 * np.square(coupling).sum(axis=1).max():
        return np.zeros(())
    amounts = (changes[:, None] @ np.nan_to_num(gates))[:, 0] / np.maximum(weights, 1e-300)[:, None]
    return changes[..., None] * np.quantile(amounts, 0.5, axis=0, weights=weights, method="inverted_cdf")
