"""The whole posterior of the objects' poses, as a cloud of particles."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.inversion.evidence import Evidence
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.particle_filter.cloud import Cloud
from emilab.inversion.minima import Mode, Posterior, covering_fit
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.restarts import CUTOFF
from emilab.inversion.shapes import Pose
from emilab.inversion.uncertainty import excess_variance

#: Fewer particles than this cannot span a pose, and the modes are found from the distances of all pairs.
_FEWEST, _MOST = 20, 5000
#: A mode with less of the probability than this is not named in the notes.
_NOTABLE = 0.05
_LAST = np.array([0.0, 1.0])


class ParticleFilter(Method, kind="particle_filter"):
    """Draws `particles` poses from the posterior, taking the sites one at a time.

    The fit lies at the most probable particle, and its uncertainties cover all of them. Its `details` hold
    the `particles` and their `weights`, and the `modes` with their `mode_weights` and `mode_objects`.
    """

    def __init__(self, particles: int = 300) -> None:
        self.particles = checks.count("particles", particles, _FEWEST, _MOST)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        evidence, best, cloud = Evidence(problem.compressed), problem.compressed.empty(), None
        for count in range(1, max_objects + 1) if objects is None else [objects] * (objects > 0):
            if objects is None and evidence.at_noise(best):
                break
            more = Cloud(problem, count, self.particles, random).run()
            trial = problem.compressed.at(more.particles.positions[_most_probable(more)], slopes=False)
            if objects is None and not evidence.pays(best, trial):
                break
            best, cloud = trial, more
        if cloud is None:
            return at_positions(problem, best.positions, self.label)
        return _described(problem, cloud, best, self.label)


def _most_probable(cloud: Cloud) -> int:
    return int(cloud.particles.deviances[:, 1].argmin())


def _described(problem: Problem, cloud: Cloud, best: Trial, method: str) -> Fit:
    positions, axes = cloud.particles[:2]
    count, objects = positions.shape[:2]
    covariances = np.asarray(np.linalg.inv(cloud.precisions(cloud.particles, _LAST)), float)
    # A residual above the noise is an error of the model, which leaves each pose less sure than it seems.
    widening = excess_variance(problem.compressed, best) - 1
    draws = [
        Mode(Pose(problem.compressed.at(at, own, slopes=False), (), np.empty(0)), 0, widening * covariance)
        for at, own, covariance in zip(positions, axes, covariances, strict=True)
    ]
    fit = covering_fit(problem, [Posterior(draws[_most_probable(cloud)], draws)] * objects, method)

    # Objects have no order, so each particle's are matched to the fit's.
    orders = np.array([linear_sum_assignment(cdist(fit.positions, own))[1] for own in positions])
    particles = np.take_along_axis(positions, orders[..., None], axis=1)
    blocks = covariances.reshape(count, objects, 6, objects, 6)[
        np.arange(count)[:, None], orders, :3, orders, :3
    ]
    found = [_modes(particles[:, k], blocks[:, k], cloud.particles.deviances[:, 1]) for k in range(objects)]
    details = {
        "particles": particles,
        "weights": np.full(count, 1 / count),
        "modes": np.concatenate([places for places, _ in found]),
        "mode_weights": np.concatenate([weights for _, weights in found]),
        "mode_objects": np.repeat(np.arange(objects), [len(weights) for _, weights in found]),
        "log_evidence": np.array([cloud.log_evidence]),
        "site_order": cloud.order,
        "spread_by_site": cloud.spreads,
    }
    notes = [note for k, (places, weights) in enumerate(found) if (note := _rivals(k, places, weights))]
    return fit.replace(details={**fit.details, **details}, notes=(*fit.notes, *notes))


def _modes(places: Floats, covariances: Floats, deviances: Floats) -> tuple[Floats, Floats]:
    """The most probable place (modes, 3) and the weight of each group of particles, heaviest first.

    Two particles are of one group if each lies within the other's local Gaussian, out to the `CUTOFF`.
    """
    roots = np.linalg.cholesky(np.linalg.inv(covariances))
    near = np.array(
        [np.square((places - at) @ root).sum(axis=1) < CUTOFF for at, root in zip(places, roots, strict=True)]
    )
    groups, labels = connected_components(near & near.T)
    weights = np.bincount(labels) / len(labels)
    heads = [np.where(labels == group, deviances, np.inf).argmin() for group in range(groups)]
    order = np.argsort(-weights, kind="stable")
    return places[heads][order], weights[order]


def _rivals(index: int, places: Floats, weights: Floats) -> str:
    notable = [
        "{:.0%} near ({:.2f}, {:.2f}, {:.2f})".format(weight, *place)
        for place, weight in zip(places, weights, strict=True)
        if weight >= _NOTABLE
    ]
    return f"Object {index + 1} has rival places: {', '.join(notable)} m." * (len(notable) > 1)
