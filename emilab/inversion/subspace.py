"""One site's data as transmitter x receiver matrices, and the subspaces in which their signal lies.

A dipole adds at most three to the rank of these matrices. Scaling whole transmitters, receivers or
gates keeps the rank, so those are the only weights used here.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.kernels.linalg import joint_diagonalise
from emilab.soundings.sounding import Sounding

#: How far above the edge of the noise's singular values a signal must stand, in standard deviations.
_MARGIN = 2.0
#: Below this share of the largest singular value lies rounding.
_ROUNDING = 1e-7


class Side(NamedTuple):
    """The transmitters' or the receivers' view of the matrices."""

    #: (coils,): their numbers among the site's transmitters followed by its receivers, and their weights.
    coils: Ints
    weights: Floats
    #: (coils, patterns), weighted, and the largest singular value that noise alone could give them.
    patterns: Floats
    edge: float
    #: (coils, n): the eigenvectors that all gates share, and (n,) the norm of each one's eigenvalue curve.
    vectors: Floats
    strengths: Floats

    def signal(self, threshold: float = 0.0) -> Floats:
        """The shared eigenvectors whose curves stand above the noise and `threshold` times the largest."""
        least = max(self.edge, max(threshold, _ROUNDING) * self.strengths.max(initial=0))
        return self.vectors[:, self.strengths > least]


class Matrices:
    """`values` (columns, transmitters, receivers): a site's data times `weights`, with gaps filled.

    A column is a gate, or the real or imaginary part of one. Those with no data are left out, as are
    such coils; `index` picks the rest from the full shape.
    """

    def __init__(self, sounding: Sounding, site: int) -> None:
        array = sounding.array
        data, sigma = sounding.data[site], sounding.sigma[site]
        precision = np.where(np.isnan(data), np.inf, sigma) ** -2.0
        data = np.where(np.isnan(data), 0, data).view(float)
        precision = np.repeat(precision, data.shape[1] // precision.shape[1], axis=1)
        self.shape = (data.shape[1], len(array.transmitters), len(array.receivers))
        total, weight = np.zeros(self.shape), np.zeros(self.shape)
        pairs = array.pairs[:, 0], array.pairs[:, 1]
        np.add.at(total.transpose(1, 2, 0), pairs, data * precision)
        np.add.at(weight.transpose(1, 2, 0), pairs, precision)
        self.kept = [np.flatnonzero(weight.any(axis=_others(axis))) for axis in range(3)]
        self.index = np.ix_(*self.kept)
        total, weight = total[self.index], weight[self.index]
        self.missing = weight == 0
        if max(weight.shape[1:]) < 4 or self.missing.mean() >= 0.5:
            raise InputError(
                "sounding: data matrices need at least 4 transmitters or receivers and data for most pairs, "
                f"but site {site} has {weight.shape[1]} x {weight.shape[2]} coils and "
                f"{np.count_nonzero(weight.any(axis=0))} pairs"
            )
        variance = 1 / np.where(self.missing, np.inf, weight)
        self.factors = _balance(variance)
        self.weights = np.einsum("g,t,r->gtr", *self.factors)
        self._variance = variance * self.weights**2
        self.values = total * variance * self.weights
        #: The axis with more coils.
        self.long = 1 if weight.shape[1] > weight.shape[2] else 2
        if self.missing.any():
            self.values = _completed(self.values, self.missing, self.long)

    @cached_property
    def sides(self) -> dict[int, Side]:
        """By axis. Gaps are filled to suit the longer side, which is then the only one."""
        flat = self.values.reshape(len(self.values), -1)
        mixtures, strengths, _ = np.linalg.svd(flat, full_matrices=False)
        edge = _edge(self._variance.reshape(flat.shape))
        mixtures = mixtures[:, strengths > max(edge, _ROUNDING * strengths[0])]
        values = np.tensordot(mixtures.T, self.values, 1)
        variance = np.tensordot(mixtures.T**2, self._variance, 1)
        return {
            axis: Side(
                self.kept[axis] + (axis == 2) * self.shape[1],
                self.factors[axis],
                _unfold(values, axis),
                _edge(_unfold(variance, axis)),
                *_shared_eigenvectors(values, axis),
            )
            for axis in ([self.long] if self.missing.any() else [1, 2])
        }

    def rank(self, threshold: float = 0.0) -> int:
        """The number of eigenvalues that stand above the noise."""
        return max(side.signal(threshold).shape[1] for side in self.sides.values())


def loudest_sites(sounding: Sounding) -> Ints:
    """The sites that have data, in falling order of their signal-to-noise ratio."""
    present = ~np.isnan(sounding.data)
    if not present.any():
        raise InputError("sounding: every datum is missing")
    ratio = np.where(present, abs(sounding.data), 0) / np.where(present, sounding.sigma, 1)
    order = np.argsort(-np.square(ratio).sum(axis=(1, 2)), kind="stable")
    return order[np.count_nonzero(present, axis=(1, 2))[order] > 0]


def usable_matrices(sounding: Sounding, most: int) -> dict[int, Matrices]:
    """The matrices of the `most` loudest sites that have enough data to form them, by site."""
    found: dict[int, Matrices] = {}
    refusals = []
    for site in map(int, loudest_sites(sounding)):
        try:
            found[site] = Matrices(sounding, site)
        except InputError as error:
            refusals.append(error)
        if len(found) == most:
            break
    if not found:
        raise refusals[0]
    return found


def _shared_eigenvectors(values: Floats, axis: int) -> tuple[Floats, Floats]:
    """The joint diagonalisation of H Hᵀ along `axis`, for the matrices H in `values` (n, tx, rx).

    Returns the vectors v as columns, and for each the norm of vᵀ H over all the matrices.
    """
    if not len(values):
        return np.empty((values.shape[axis], 0)), np.empty(0)
    # Squaring would round weak eigenvalues away, unless a first basis has set them apart from the strong.
    first, scales, _ = np.linalg.svd(_unfold(values, axis), full_matrices=False)
    turned = first.T @ np.moveaxis(values, axis, 1)
    unit = turned / scales[0]
    rotation = joint_diagonalise(np.array(unit @ unit.mT, order="C"))
    return first @ rotation, np.linalg.norm(rotation.T @ turned, axis=(0, 2))


def _others(axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(3) if other != axis)


def _unfold(values: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)


def _edge(variance: Floats) -> float:
    """A bound on the singular values of a matrix of independent noise with these variances."""
    sums = np.sqrt(variance.sum(axis=0).max(initial=0)) + np.sqrt(variance.sum(axis=1).max(initial=0))
    return float(sums + _MARGIN * np.sqrt(variance.max(initial=0)))


def _balance(variance: Floats) -> list[Floats]:
    """A factor along each axis, such that every slice of the scaled noise has a mean variance of 1."""
    factors, scaled = [np.ones(size) for size in variance.shape], variance.copy()
    counts = [np.count_nonzero(variance, axis=_others(axis)) for axis in range(3)]
    for axis in (0, 1, 2) * 6:
        mean = scaled.sum(axis=_others(axis)) / counts[axis]
        factors[axis] /= np.sqrt(mean)
        scaled /= np.expand_dims(mean, _others(axis))
    return factors


def _completed(values: Floats, missing: np.ndarray, axis: int) -> Floats:
    """Gaps filled so that the rank along `axis` is least, by iteratively reweighted least squares."""
    matrix, gaps = _unfold(values, axis).T.copy(), _unfold(missing, axis).T
    counts = gaps.sum(axis=1)
    groups = []
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        kinds, which = np.unique(np.nonzero(gaps[rows])[1].reshape(-1, count), axis=0, return_inverse=True)
        groups.append((rows[:, None], kinds, which.ravel()))
    known, level = matrix.copy(), float(np.linalg.norm(matrix))
    noise = max(np.sqrt(matrix.shape).sum(), _ROUNDING * level)
    for _ in range(300):
        level = max(0.75 * level, noise)
        energy, vectors = np.linalg.eigh(matrix.T @ matrix)
        penalty = vectors * (level**2 / np.maximum(energy, level**2)) @ vectors.T
        pull, before = known @ penalty, matrix.copy()
        for rows, kinds, which in groups:
            inverse = np.linalg.inv(penalty[kinds[:, :, None], kinds[:, None]])
            matrix[rows, kinds[which]] = -np.einsum("kij,kj->ki", inverse[which], pull[rows, kinds[which]])
        if level == noise and np.linalg.norm(matrix - before) < 0.05:
            break
    return np.moveaxis(matrix.T.reshape(np.moveaxis(values, axis, 0).shape), 0, axis)
