"""Joint diagonalisation of the data matrices (Barrowes and Shubitidze, SERDP MR-1664, 4.3.d)."""

from typing import NamedTuple

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.inversion.subspace import Matrices, loudest_sites, usable_matrices
from emilab.kernels.linalg import joint_diagonalise
from emilab.soundings.sounding import Sounding

#: Of a longer survey, only this many of the loudest sites are examined.
MOST_SITES = 12
#: Square matrices count as symmetric while their antisymmetric part is below this share of them.
_ASYMMETRY = 0.15


class Eigenvalues(NamedTuple):
    """The jointly diagonalised matrices of one `site`."""

    #: (coils, gates) in the data's unit, strongest first; NaN at a gate with no data.
    curves: Values
    #: (coils, coils): the shared eigenvectors as columns, over the side with more coils that have data.
    vectors: Floats
    #: How many stand above the noise.
    rank: int
    site: int


def joint_eigenvalues(sounding: Sounding, site: int | None = None, threshold: float = 0.0) -> Eigenvalues:
    """The eigenvalue curves of one site's transmitter x receiver matrices H, by default the loudest's.

    Symmetric matrices give the diagonal of V^T H V (equation 4.28). Any others, rectangular ones
    included, give the square root of that of V^T H H^* V. `threshold` is as in `count_objects`.
    """
    checks.instance("sounding", sounding, Sounding)
    if site is None:
        [(site, matrices)] = usable_matrices(sounding, 1).items()
    else:
        matrices = Matrices(sounding, checks.count("site", site, 0, len(sounding.sites) - 1))
    rank = matrices.rank(checked_threshold(threshold))
    scales = matrices.factors[0] / (abs(matrices.values).max() or 1)
    values = np.moveaxis(matrices.values / matrices.weights * scales[:, None, None], matrices.long, 1)
    symmetric = np.array_equal(matrices.kept[1], matrices.kept[2]) and (
        np.linalg.norm(values - values.mT) / 2 <= _ASYMMETRY * np.linalg.norm(values)
    )
    square = np.array((values + values.mT) / 2 if symmetric else values @ values.mT, order="C")
    vectors = joint_diagonalise(square)
    diagonal = square.diagonal(axis1=1, axis2=2)
    order = np.argsort(-(diagonal**2 if symmetric else diagonal).sum(axis=0), kind="stable")
    curves = np.full((len(order), matrices.shape[0]), np.nan)
    curves[:, matrices.kept[0]] = (diagonal if symmetric else np.sqrt(abs(diagonal))).T[order] / scales
    paired = curves.view(sounding.data.dtype)
    return Eigenvalues(paired if symmetric else abs(paired), vectors[:, order], rank, int(site))


def count_objects(sounding: Sounding, threshold: float = 0.0) -> int:
    """A lower bound on the number of dipoles, with no inversion, by joint diagonalisation.

    It is a third of the eigenvalues above the noise, rounded up. Under few transmitters, objects that share
    a decay share their eigenvalues: of Barrowes and Shubitidze's nine MetalMapper cases it gets two right,
    and the rest too low. `invert` finds the count itself.

    A large, close body adds eigenvalues beyond its dipole's, and so can filled gaps. Those below `threshold`
    times the largest do not count. With several sites it is the most that one site sees.
    """
    checks.instance("sounding", sounding, Sounding)
    threshold = checked_threshold(threshold)
    return -(-max(site.rank(threshold) for site in usable_matrices(sounding, MOST_SITES).values()) // 3)


def denoise(sounding: Sounding, threshold: float = 0.0) -> Sounding:
    """The sounding without the eigenvalues that `count_objects` discounts, site by site.

    Missing data stay missing. Sigma is kept, although the remaining noise is smaller and correlated.
    """
    checks.instance("sounding", sounding, Sounding)
    threshold, data = checked_threshold(threshold), sounding.data.copy()
    transmitters, receivers = sounding.array.pairs.T
    for site in loudest_sites(sounding):
        matrices = Matrices(sounding, site)
        values = matrices.values
        for axis, side in matrices.sides.items():
            signal = side.signal(threshold)
            values = signal @ (signal.T @ values) if axis == 1 else values @ signal @ signal.T
        full = np.zeros(matrices.shape)
        full[matrices.index] = values / matrices.weights
        data[site] = np.ascontiguousarray(full[:, transmitters, receivers].T).view(data.dtype)
    return sounding.replace(data=np.where(np.isnan(sounding.data), np.nan, data))


def checked_threshold(threshold: float) -> float:
    """A share of the largest eigenvalue."""
    share = checks.non_negative("threshold", threshold)
    if share >= 1:
        raise InputError(f"threshold is a share of the largest eigenvalue and must be below 1, not {share:g}")
    return share
