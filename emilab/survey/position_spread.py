"""How far an anomaly's data leave an object's position open.

A fit's own covariance is linearised and takes errors as independent. On a survey neither holds:
one line has a mirror solution and a curved valley of misfit, and errors persist along a pass.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from emilab.base.arrays import Floats, Values
from emilab.soundings.geometry import place
from emilab.soundings.sounding import Sounding

_PARTICLES = 200
_MOVES = 3
#: The most rows of data that a profile uses. Leaving some out can only widen it.
_ROWS = 1000
#: A cloud of positions narrower than this, m, is not followed further.
_RESOLUTION = 0.003


def error_scale(sounding: Sounding, predicted: Values, length: float) -> float:
    """The factor, at least 1, by which a difference in χ² overstates the evidence.

    It is the residual's variance, counting what each channel shares between its gates and between sites
    within `length` metres, with a triangular kernel. Independent errors of size sigma give 1.
    """
    residual = (sounding.data - predicted) / sounding.sigma
    parts = 2 if np.iscomplexobj(residual) else 1
    stacked = np.nansum(residual, axis=-1)
    tree = KDTree(sounding.sites.positions[:, :2])
    near = tree.sparse_distance_matrix(tree, length, output_type="ndarray")
    shared = (1 - near["v"] / length) @ (stacked @ stacked.conj().T).real[near["i"], near["j"]]
    return max(1.0, max(shared, np.nansum(np.abs(residual) ** 2)) / (parts * np.isfinite(residual).sum()))


def position_spread(
    sounding: Sounding,
    predicted: Values,
    positions: Floats,
    index: int,
    scale: float,
    reach: float,
    random: np.random.Generator,
) -> Floats:
    """The second moment (3, 3), about `positions[index]`, of the places where that object could be.

    Each place within `reach` metres and below the ground has the weight exp(-χ² / (2 `scale`)), with χ²
    the least that any polarizability tensors and zero level give while the other objects stay put.
    """
    misfit = _profile(sounding, predicted, np.delete(positions, index, axis=0))
    center = positions[index]
    low, high = center - reach, np.minimum(center + reach, (np.inf, np.inf, 0))
    cloud = _sample(lambda points: misfit(points) / (2 * scale), low, high, random) - center
    return cloud.T @ cloud / len(cloud)


def model_spread(sounding: Sounding, predicted: Values, width: float) -> float:
    """The shift, in metres, that would change an anomaly by as much as the fit fails to explain.

    An error of the model does not average out, and may as well have moved the object. A Gaussian
    anomaly, `width` across at a fifth of its peak, changes by the share f when it moves 0.4 f `width`.
    """
    noise = np.isfinite(sounding.data).sum() * (2 if np.iscomplexobj(sounding.data) else 1)
    left, whole = (
        np.nansum(np.abs(values / sounding.sigma) ** 2)
        for values in (sounding.data - predicted, sounding.data)
    )
    return float(0.4 * width * np.sqrt(max(left - noise, 0) / whole))


def across_lone_track(sounding: Sounding, width: float) -> Floats | None:
    """The unit vector (2,) across the track, if one channel's passes wander by under a fifth of `width`."""
    variances, directions = np.linalg.eigh(np.cov(sounding.sites.positions[:, :2].T, bias=True))
    return None if variances[0] > (0.2 * width) ** 2 or sounding.array.channels > 1 else directions[:, 0]


def mirror_spread(sounding: Sounding, position: Floats, across: Floats, width: float) -> Floats:
    """The second moment (3, 3) of what a lone track leaves open: the object's side, and its offset.

    Its wander tells these only through a perfect model. The other side gets an even chance, and the
    offset is uncertain by a quarter of `width`.
    """
    offset_from_track = (position - sounding.sites.positions.mean(axis=0))[:2] @ across
    jump = np.append(2 * offset_from_track * across, 0)
    offset = np.append(0.25 * width * across, 0)
    return np.outer(jump, jump) / 2 + np.outer(offset, offset)


def peak_spread(position: Floats, peak: Floats, across: Floats) -> Floats:
    """The second moment (3, 3) of an even chance that the object lies abreast of its anomaly's `peak` (2,).

    Under a lone track, a dipole that fits badly can slide along it by tilting.
    """
    apart = position[:2] - peak
    jump = np.append(apart - (apart @ across) * across, 0)
    return np.outer(jump, jump) / 2


def _profile(sounding: Sounding, predicted: Values, others: Floats) -> Callable[[Floats], Floats]:
    """χ², less a constant, as a function of the positions (n, 3) of one more object beside `others`."""
    gates = sounding.data.shape[-1]
    present = np.isfinite(sounding.data).reshape(-1, gates)
    data = np.where(present, sounding.data.reshape(-1, gates), np.nan_to_num(predicted).reshape(-1, gates))
    # Sigma as a product of a row's and a gate's factor lets all gates share one normal matrix.
    logs = np.log(np.broadcast_to(sounding.sigma, sounding.data.shape)).reshape(-1, gates)
    row_weights = np.exp(logs.mean() - logs.mean(axis=1)) * np.sqrt(present.mean(axis=1))
    data = row_weights[:, None] * data * np.exp(-logs.mean(axis=0))
    strongest = np.argsort(-np.linalg.norm(data, axis=1))
    rest = strongest[_ROWS // 2 :]
    rows = np.concatenate([strongest[: _ROWS // 2], rest[:: 1 + len(rest) // (_ROWS // 2)]])
    data, row_weights = data[rows], row_weights[rows]
    left, strengths, _ = np.linalg.svd(data.view(float), full_matrices=False)
    data = (left * strengths)[:, :6]
    geometry = place(sounding.array, sounding.sites)
    geometry = geometry._replace(transmitters=geometry.transmitters[rows], receivers=geometry.receivers[rows])

    def columns(points: Floats) -> Floats:
        weighted = np.nan_to_num(geometry.tensor_columns(points)[:, 0]) * row_weights
        return weighted / (np.linalg.norm(weighted, axis=(1, 2), keepdims=True) + np.finfo(float).tiny)

    # Levelling takes some of an anomaly's tails for background, so the zero of the data is an unknown too.
    neighbours = columns(others).reshape(-1, len(data)) if len(others) else np.empty((0, len(data)))
    known = np.linalg.qr(np.array([row_weights, *neighbours]).T)[0]
    data = data - known @ (known.T @ data)

    def misfit(points: Floats) -> Floats:
        explained = []
        for block in np.array_split(points, 1 + len(points) * len(data) // 500_000):
            basis = columns(block)
            overlap, projected = basis @ known, basis @ data
            normal = basis @ basis.mT - overlap @ overlap.mT + 1e-12 * np.eye(6)
            explained.append((projected * np.linalg.solve(normal, projected)).sum(axis=(1, 2)))
        return -np.concatenate(explained)

    return misfit


def _sample(
    energy: Callable[[Floats], Floats], low: Floats, high: Floats, random: np.random.Generator
) -> Floats:
    """Points of a box with density exp(-energy), by sequential Monte Carlo with tempering."""
    cloud = random.uniform(low, high, (4 * _PARTICLES, 3))
    energies, remaining = energy(cloud), 1.0
    while remaining > 0 and cloud.std(axis=0).max() > _RESOLUTION:
        # The largest step in temperature that leaves a fair share of the points their weight.
        step = remaining
        while _effective(weights := np.exp(step * (energies.min() - energies))) < 0.4 * _PARTICLES:
            step /= 1.5
        remaining -= step
        marks = (np.arange(_PARTICLES) + random.random()) / _PARTICLES
        kept = np.searchsorted(np.cumsum(weights), marks * weights.sum() * (1 - 1e-12))
        cloud, energies = cloud[kept], energies[kept]
        for _ in range(_MOVES):
            # Differences between points follow a valley, and at full length they cross between mirror images.
            difference = random.permutation(cloud) - random.permutation(cloud)
            trial = cloud + random.choice([0.15, 0.5, 1], (_PARTICLES, 1)) * difference
            trial_energies = energy(np.clip(trial, low, high))
            moved = (1 - remaining) * (trial_energies - energies) < random.exponential(size=_PARTICLES)
            moved &= ((trial >= low) & (trial <= high)).all(axis=1)
            cloud[moved], energies[moved] = trial[moved], trial_energies[moved]
    return cloud


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())
