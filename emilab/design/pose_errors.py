"""What errors of the sites' poses do to a fit, whether it takes the recorded poses or solves for them."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.overrides import overrides, refusal
from emilab.simulation.noise import PositioningError
from emilab.soundings.sites import Sites

#: The most χ² that pose errors of one standard deviation may cause. What the objects leave of it is found
#: by subtraction, which keeps six digits at this size. Cleaner data are taken to have that much noise.
_MOST_MISFIT = 1e10


def pose_slopes(values: Floats, levers: Floats) -> Floats:
    """Data per shift and turn of all objects about each site's origin: (n, sites, channels, 6).
    To the data, that is the opposite move of the array."""
    slopes = np.moveaxis(values[:, :, 1:], 2, -1).reshape(*levers.shape[:3], -1, 6)
    turns = slopes[..., 3:] + np.cross(levers[:, :, :, None], slopes[..., :3])
    return np.concatenate([slopes[..., :3], turns], axis=-1).sum(axis=1)


def site_products(columns: Floats, slopes: Floats) -> Floats:
    """The products of `columns` (n, k, rows) with each site's `slopes`: (n, k, 6 sites)."""
    n, k = columns.shape[:2]
    return (
        (columns.reshape(n, k, *slopes.shape[1:3]).swapaxes(1, 2) @ slopes).swapaxes(1, 2).reshape(n, k, -1)
    )


def per_draw(effects: Floats, poses: PositioningError, sites: Sites) -> Floats:
    """From effects per pose error (..., 6 sites), those per unit draw of `PositioningError.record`."""
    white, drift = _sigmas(poses)
    by_site = effects.reshape(*effects.shape[:-1], len(sites), 6)
    steps = np.zeros_like(by_site)
    for line in sites.by_line():
        # A step of the random walk moves every later site of its line.
        later = np.cumsum(by_site[..., line[:0:-1], :], axis=-2)[..., ::-1, :]
        steps[..., line[1:], :] = np.sqrt(_travel(sites, line))[:, None] * later
    return np.concatenate([by_site * white, steps * drift], axis=-1).reshape(*effects.shape[:-1], -1)


def can_gain(poses: PositioningError | None, sites: Sites) -> bool:
    """Whether solving for the poses can help. At one site, any error is only a move of the objects."""
    return poses is not None and len(sites) > 1 and bool(_reached(poses, sites).any())


def solved_spread(
    cross: Floats, grams: Floats, poses: PositioningError, sites: Sites, prior: PositioningError | None
) -> tuple[Floats, Floats]:
    """Z (n, unknowns, k) and signs s (k,), where solving for the poses adds Z diag(s) Zᵀ to the covariance.

    Let J be the weighted data's slopes by the unknowns, which are so chosen that JᵀJ = 1, and P those by the
    poses, whose prior covariance is Σ. `cross` is JᵀP (n, unknowns, 6 sites), and `grams` are the blocks of
    PᵀP (n, sites, 6, 6). With VᵀV = JᵀP (Σ⁻¹ + PᵀP)⁻¹ PᵀJ, the posterior covariance is C = (1 - VᵀV)⁻¹.
    V is found site by site, with no inverse of Σ, so the work grows only as the number of sites.

    Σ is that of the true errors `poses`, unless the fit has a `prior` of its own. Like the default method,
    it then takes each site as independent, and its covariance is C + E (Σ_true - Σ) Eᵀ, where E is its
    change per error of a pose.
    """
    white, drift = _sigmas(poses) if prior is None else (_reached(prior, sites), np.zeros(6))
    misfit = np.einsum("nsii,si->n", grams, _reached(prior or poses, sites) ** 2)[:, None, None]
    slack = np.sqrt(np.maximum(misfit / _MOST_MISFIT, 1))
    pulls = (cross / slack).mT.reshape(*grams.shape[:3], -1)

    first, grams, pulls = _eliminate(grams / slack[..., None] ** 2, pulls, white)
    rows = [first.reshape(len(cross), len(sites) * first.shape[2], cross.shape[1])]
    for line in sites.by_line() if drift.any() else []:
        # From the line's end, since a step of the walk moves its own site and every later one.
        gram, pull = np.zeros_like(grams[:, 0]), np.zeros_like(pulls[:, 0])
        for site, travel in zip(line[:0:-1], _travel(sites, line)[::-1], strict=True):
            step, gram, pull = _eliminate(gram + grams[:, site], pull + pulls[:, site], drift * travel**0.5)
            rows.append(step)
    v = np.concatenate(rows, axis=1)

    # VᵀV and VVᵀ have the same eigenvalues, so the smaller serves. None exceeds misfit / (1 + misfit).
    few_draws = v.shape[1] < v.shape[2]
    values, vectors = np.linalg.eigh(v @ v.mT if few_draws else v.mT @ v)
    values = values[:, None].clip(0)
    root = v.mT @ vectors if few_draws else vectors * np.sqrt(values)
    root = root / np.sqrt(np.maximum(1 - values, 1 / (1 + misfit / slack**2)))
    if prior is None:
        return slack * root, np.ones(root.shape[2])
    effects = pulls.reshape(cross.mT.shape).mT
    effects = effects + root @ (root.mT @ effects)
    added, removed = np.concatenate([root, per_draw(effects, poses, sites)], axis=2), effects * white.ravel()
    signs = np.repeat([1.0, -1.0], [added.shape[2], removed.shape[2]])
    return slack * np.concatenate([added, removed], axis=2), signs


def _eliminate(gram: Floats, pull: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
    """Eliminate a pose's error, with a prior `sigma` (..., 6), from PᵀP (..., 6, 6) and PᵀJ (..., 6, k).

    This gives its rows of V, and what is left of the two for a further error of the same pose.
    """
    prior = (sigma[..., None] * np.eye(6))[..., sigma.reshape(-1, 6).any(axis=0), :]
    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(prior.shape[-2]) + prior @ gram @ prior.mT)) @ prior
    own, rows = whiten @ gram, whiten @ pull
    return rows, gram - own.mT @ own, pull - own.mT @ rows


def _reached(poses: PositioningError, sites: Sites) -> Floats:
    """The standard deviation of each site's error, (sites, 6), with the drift that it has reached."""
    white, drift = _sigmas(poses)
    variances = np.tile(white**2, (len(sites), 1))
    for line in sites.by_line():
        variances[line[1:]] += np.outer(np.cumsum(_travel(sites, line)), drift**2)
    return np.sqrt(variances)


def _sigmas(poses: PositioningError) -> tuple[Floats, Floats]:
    """The white error and the drift, each (6,): shifts, then turns."""
    if overrides(poses, PositioningError, "record"):
        remedy = "a covariance is computed from its four arguments. Set those, or use a MonteCarloStudy"
        raise refusal(poses, "record", remedy)
    return np.r_[poses.position, poses.attitude], np.r_[poses.position_drift, poses.attitude_drift]


def _travel(sites: Sites, line: np.ndarray) -> Floats:
    return np.linalg.norm(np.diff(sites.positions[line], axis=0), axis=1)
