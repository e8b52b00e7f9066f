"""What errors in the recorded poses do to the data."""

import numpy as np
from scipy.linalg import block_diag

from emilab.base.arrays import Floats
from emilab.inversion.bodies import Bodies
from emilab.kernels.dipoles import COLUMNS, ROWS, square
from emilab.kernels.linalg import inverse_root
from emilab.soundings.sites import Sites

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)[:, None]
#: (3, 6, 6): how each tensor element changes the six, per radian of a turn about x, y and z.
TURNS = (_CROSS @ square(np.eye(6)) - square(np.eye(6)) @ _CROSS)[..., ROWS, COLUMNS]
#: The sizes of pose error that are tried, in radians and in distances to the objects. More is not believed.
_SIZES = np.geomspace(1e-4, 0.1, 10)


def pose_slopes(design: Floats, unknowns: Floats, positions: Floats, sites: Sites) -> tuple[Floats, Floats]:
    """The data's derivatives by the objects' positions (columns, rows, objects, 3), and by the pose of
    each row's own site (columns, rows, 6)."""
    tensors = unknowns.reshape(len(unknowns), -1, 6)
    moves = (tensors.transpose(1, 0, 2)[:, None] @ design[:, 1:]).transpose(2, 3, 0, 1)
    turns = (tensors.transpose(1, 0, 2)[:, None] @ TURNS @ design[:, :1]).sum(axis=0).transpose(1, 2, 0)
    return moves, _by_site(moves, turns, positions, sites)


def pose_evidence(bodies: Bodies) -> tuple[Floats, float]:
    """Each column's residual energy that errors of the recorded poses would explain, and their Occam term.

    Each site has its own small shift and turn, Gaussian with the size that has the most evidence. With the
    whitened data's slopes J, the sum over sites of rᵀJ (1 + JᵀJ)⁻¹ Jᵀr - ln det(1 + JᵀJ) is twice the log
    of that evidence.
    """
    slopes, residual, sites = bodies.slopes, bodies.trial.residual, bodies.problem.sounding.sites
    moves, turns = slopes[:, :3].transpose(2, 3, 0, 1), slopes[:, 3:].sum(axis=0).transpose(1, 2, 0)
    distance = bodies.problem.region.distance(bodies.positions).min()
    by_site = _by_site(moves, turns, bodies.positions, sites) * np.repeat([distance, 1], 3)
    by_site = by_site.reshape(len(residual), len(sites), -1, 6)
    grams, pulls = by_site.mT @ by_site, by_site.mT @ residual.reshape(*by_site.shape[:3], 1)
    values, vectors = np.linalg.eigh(grams.sum(axis=0))
    values, pull = values.clip(0), (vectors.mT @ pulls.sum(axis=0))[..., 0]
    shrunk = 1 / (values + _SIZES[:, None, None] ** -2.0)
    occam = np.log1p(values * _SIZES[:, None, None] ** 2).sum(axis=(1, 2))
    best = np.argmax(np.sum(pull**2 * shrunk, axis=(1, 2)) - occam)
    errors = vectors @ (pull * shrunk[best])[..., None]
    explained = (errors.mT @ (2 * pulls - grams @ errors)).sum(axis=(1, 2, 3))
    left, root = (bodies.trial.energy - explained).clip(1e-300), np.sqrt(shrunk[best])
    regained = _regained(bodies, by_site @ (vectors * root[:, None]), (pull * root).ravel())
    explained += left * min(regained / left.sum(), 1)
    return explained, float(occam[best] + np.square(errors).sum() / _SIZES[best] ** 2)


def _regained(bodies: Bodies, patterns: Floats, pull: Floats) -> float:
    """The further χ² that the errors explain once the bodies no longer bend to take them up.

    `patterns` (columns, sites, channels, 6) are the errors' slopes, scaled to a unit posterior, and `pull`
    is the residual's product with them. This is one Gauss-Newton step over all the bodies' unknowns.
    """
    objective, (count, sites, channels, _) = bodies.objective, patterns.shape
    terms = bodies.design[:, 0].reshape(-1, sites * channels) * objective.blocks.column_weights[:, None]
    moves, size = bodies.slopes.reshape(-1, count, sites * channels).transpose(1, 0, 2), terms.shape[1]
    both = np.concatenate([terms, moves], axis=1)
    grams = both @ both.mT
    shared = (both.reshape(count, -1, sites, channels).transpose(0, 2, 1, 3) @ patterns).transpose(0, 2, 1, 3)
    shared = shared.reshape(count, -1, 6 * sites)
    shared = np.vstack([*shared[:, :size], shared[:, size:].sum(axis=0)])
    gram = block_diag(*grams[:, :size, :size], grams[:, size:, size:].sum(axis=0))
    own = np.arange(count * size)
    gram[own, own] += objective.precisions.ravel()
    gram[len(own) :, own] = np.hstack(list(grams[:, size:, :size]))  # only the lower triangle is read
    return float(
        np.square(
            inverse_root(gram - shared @ shared.T + 1e-9 * np.diag(gram.diagonal())) @ shared @ pull
        ).sum()
    )


def _by_site(moves: Floats, turns: Floats, positions: Floats, sites: Sites) -> Floats:
    """A site that is moved or turned sees the objects moved and turned the other way."""
    arms = np.repeat(positions - sites.positions[:, None], moves.shape[1] // len(sites), axis=0)
    return -np.concatenate([moves.sum(axis=2), turns + np.cross(arms, moves).sum(axis=2)], axis=2)
