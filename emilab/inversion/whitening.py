"""From a sounding to a few whitened columns that hold all of its signal.

A row is a channel at a site. A column is a gate, or the real or imaginary part of one. Where
sigma is a row factor times a column factor, columns can be mixed freely, and a few singular
vectors replace them all. Where it is not, the columns are cut into bands in which it nearly is.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.kernels.products import orthonormalised
from emilab.soundings.sounding import Sounding

#: A band is cut in two while one weight a row keeps less than this share of its information.
_EFFICIENCY = 0.85
_MOST_VECTORS = 24


class Blocks(NamedTuple):
    """Whitened data as `kernels.projection` takes them."""

    #: (blocks, rows); zero for a row that the block lacks.
    weights: Floats
    #: (columns, rows), with noise of unit variance.
    data: Floats
    #: (blocks + 1,): block b owns the columns from starts[b] up to starts[b + 1].
    starts: Ints

    @property
    def column_weights(self) -> Floats:
        """Each column's row weights, (columns, rows)."""
        return np.repeat(self.weights, np.diff(self.starts), axis=0)

    @property
    def rows(self) -> Ints:
        """The number of rows with data in each column."""
        return (self.weights != 0).sum(axis=1).repeat(self.starts[1:] - self.starts[:-1])


class Band(NamedTuple):
    """Columns whose weights are close to `weights` (rows,) times a factor a column."""

    columns: slice
    weights: Floats


class Whitened:
    """A sounding's data as real columns, with their weights."""

    def __init__(self, sounding: Sounding) -> None:
        self.is_complex = np.iscomplexobj(sounding.data)
        sites, channels, gates = sounding.data.shape
        data, sigma = sounding.data.reshape(-1, gates), sounding.compact_sigma
        missing = np.isnan(data)
        if missing.all():
            raise InputError("sounding: every datum is missing")
        #: True if the weights are exactly a row factor times a column factor.
        self.separable = not missing.any() and (sigma.shape[2] == 1 or sigma.size == gates)
        if self.separable and sigma.size == gates and sigma.shape[2] == gates:
            self._rows, self.scales = np.ones(len(data)), self._paired(1 / sigma.ravel())
        elif self.separable:
            self._rows = 1 / np.broadcast_to(sigma[..., 0], (sites, channels)).ravel()
            self.scales = self._paired(np.ones(gates))
        else:
            data = np.where(missing, 0, data)
            self._factor(self._paired(1 / np.where(missing, np.inf, sounding.sigma.reshape(-1, gates))).T)
        #: (columns, rows): the data times each column's factor `scales`, with 0 where missing.
        self.scaled = (data.view(float) * self.scales).T

    def _paired(self, values: Floats) -> Floats:
        return np.repeat(values, 2, axis=-1) if self.is_complex else values

    def _factor(self, weights: Floats) -> None:
        # Mean weights would be skewed by scattered gaps; the rows' own factors are taken out first.
        weights = np.ascontiguousarray(weights)
        rows = _ratio(weights.sum(axis=0), np.count_nonzero(weights, axis=0))
        self.scales = _ratio(weights.sum(axis=1), (weights > 0) @ rows)
        #: (columns, rows): the squared weights that go with `scaled`.
        self._precision = np.square(weights * _ratio(np.ones(len(weights)), self.scales)[:, None])

    def gate_values(self, columns: Floats) -> Values:
        """Undo the scaling and the pairing: (..., columns) of scaled values become (..., gates)."""
        values = np.ascontiguousarray(columns * _ratio(np.ones(len(self.scales)), self.scales))
        return values.view(complex) if self.is_complex else values

    def scaled_values(self, values: Values) -> Floats:
        """The inverse of `gate_values`."""
        return np.array(values, complex if self.is_complex else float, order="C").view(float) * self.scales

    def normal_equations(self, design: Floats) -> tuple[Floats, Ints, Floats]:
        """With the true weights: Gram matrices of `design` (unknowns, rows), the index of each
        column's matrix, and the right-hand sides (columns, unknowns) for the scaled data."""
        count, size = len(self.scales), len(design)
        if self.separable:
            weighted = design * self._rows**2
            return (weighted @ design.T)[None], np.zeros(count, dtype=np.int64), self.scaled @ weighted.T
        first, second = np.triu_indices(size)
        grams = np.empty((count, size, size))
        grams[:, first, second] = grams[:, second, first] = (
            self._precision @ (design[first] * design[second]).T
        )
        return grams, np.arange(count), (self._precision * self.scaled) @ design.T

    @cached_property
    def bands(self) -> list[Band]:
        """The fewest runs of columns in which one weight a row loses little."""
        if self.separable:
            return [Band(slice(0, len(self.scales)), self._rows)]
        energy = self._precision * self.scaled**2 + self._precision.any(axis=0)
        return self._split(0, len(self.scales), energy)

    @cached_property
    def _variance(self) -> Floats:
        # A gate that is missing everywhere is scaled to zero, and so costs no row its place.
        with np.errstate(divide="ignore"):
            return np.where(self.scales[:, None] > 0, 1 / self._precision, 0)

    def _split(self, first: int, last: int, energy: Floats) -> list[Band]:
        columns = slice(first, last)
        count = np.count_nonzero(self.scales[columns])
        if not count:
            return []
        kept = count / self._variance[columns].sum(axis=0)
        offered = self._precision[columns].sum(axis=0) / count
        stake = energy[columns].sum(axis=0) * (offered > 0)
        if count == 1 or stake @ _ratio(kept, offered) >= _EFFICIENCY * stake.sum():
            return [Band(columns, np.sqrt(kept))]
        middle = (first + last) // 2
        return self._split(first, middle, energy) + self._split(middle, last, energy)

    @cached_property
    def compressed(self) -> Blocks:
        """One block a band, with the singular vectors that stand above the noise."""
        return _stack([self._block(band, *own) for band, own in zip(self.bands, self._signal, strict=True)])

    @cached_property
    def mixtures(self) -> Floats:
        """The orthonormal mixtures of `scaled` that the compressed columns are, (compressed, columns)."""
        rows = []
        for band, (vectors, _) in zip(self.bands, self._signal, strict=True):
            rows.append(np.zeros((len(vectors), len(self.scales))))
            rows[-1][:, band.columns] = vectors
        return np.concatenate(rows)

    @cached_property
    def total(self) -> Floats:
        """The weights on the compressed columns that sum a polarizability's positive part over all gates."""
        return self.mixtures @ self._signs

    @property
    def _signs(self) -> Floats:
        """Of a complex polarizability only the imaginary part has a fixed sign."""
        signs = np.ones(len(self.scales))
        if self.is_complex:
            signs[0::2], signs[1::2] = 0, -1
        return signs * (self.scales > 0)

    @cached_property
    def _signal(self) -> list[tuple[Floats, Floats]]:
        return [self._vectors(band, max(1, 3 // len(self.bands))) for band in self.bands]

    def binned(self, count: int = 12) -> Blocks:
        """About `count` blocks, each the sum of neighbouring gates, which keeps a decay positive."""
        step = -(-len(self.scales) // count)
        signs, blocks = self._signs, []
        for columns, weights in self.bands:
            for first in range(columns.start, columns.stop, step):
                part = slice(first, min(first + step, columns.stop))
                if (mixture := signs[part]).any():
                    blocks.append(
                        self._block(Band(part, weights), mixture[None] / np.linalg.norm(mixture), np.ones(1))
                    )
        return _stack(blocks)

    def _vectors(self, band: Band, least: int) -> tuple[Floats, Floats]:
        """Orthonormal mixtures (vectors, columns) of a band's columns, and each one's share of the energy."""
        whitened = self.scaled[band.columns]
        if (band.weights != 1).any():  # the copy would take a twentieth of a simple inversion
            whitened = whitened * band.weights
        present = self.scales[band.columns] > 0
        count = int(np.count_nonzero(present))
        # Noise alone has no singular value far above the sum of the square roots of the dimensions.
        edge = (np.sqrt(np.count_nonzero(band.weights)) + np.sqrt(count) + 1.5) ** 2
        energy, vectors = _above(whitened, edge)
        if (lacking := min(least, count) - len(energy)) > 0:
            # Decays are smooth, so slow cosines catch a signal too weak to be a singular vector.
            phases = np.pi * (np.cumsum(present) - 0.5) / count
            smooth = np.cos(np.arange(lacking)[:, None] * phases) * present
            vectors = orthonormalised(np.ascontiguousarray(np.concatenate([vectors.T, smooth]))).T
            energy = np.concatenate([energy, [edge] * lacking])
        return vectors.T, energy / energy.sum()

    def _block(self, band: Band, vectors: Floats, shares: Floats) -> tuple[Floats, Floats]:
        weights = band.weights
        if not self.separable:
            variance = shares @ vectors**2 @ np.where(weights > 0, self._variance[band.columns], 0)
            weights = _ratio(np.ones(len(weights)), np.sqrt(variance))
        return weights, vectors @ self.scaled[band.columns] * weights


def _above(whitened: Floats, edge: float) -> tuple[Floats, Floats]:
    """The squared singular values above `edge`, largest first, and their left vectors as columns."""
    count = len(whitened)
    # Decays are smooth, so one power step from a few slow cosines usually holds them all.
    for width in [width for width in (8, 16) if 3 * width < count]:
        basis = orthonormalised(_cosines(count, width) @ whitened @ whitened.T).T
        values, vectors = _eigenpairs(basis.T @ whitened, edge)
        if len(values) <= width - 2:
            return values, basis @ vectors
    return _eigenpairs(whitened, edge)


def _eigenpairs(matrix: Floats, edge: float) -> tuple[Floats, Floats]:
    values, vectors, _ = lapack.dsyevd(matrix @ matrix.T)
    found = min(np.count_nonzero(values > max(edge, 1e-14 * values[-1])), _MOST_VECTORS)
    return values[::-1][:found], vectors[:, ::-1][:, :found]


@lru_cache(maxsize=32)
def _cosines(count: int, width: int) -> Floats:
    return np.cos(np.outer(np.arange(width), np.pi * (np.arange(count) + 0.5) / count))


def _stack(blocks: list[tuple[Floats, Floats]]) -> Blocks:
    weights, data = zip(*blocks, strict=True)
    return Blocks(
        np.array(weights), np.ascontiguousarray(np.concatenate(data)), np.cumsum([0, *map(len, data)])
    )


def _ratio(top: Floats, bottom: Values) -> Floats:
    """top / bottom, with 0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
