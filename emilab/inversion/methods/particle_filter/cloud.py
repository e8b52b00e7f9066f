"""A cloud of poses that follows the posterior as the sites come in: a tempered sequential Monte Carlo.

With the principal values integrated out, the first s sites give a pose the deviance D_s = -2 log p(data |
pose). A new site is taken in through the densities exp(-((1 - β) D_s-1 + β D_s) / 2), as β rises from 0 to 1
in steps that each leave half of the particles in effect. After a step they are resampled, and moved by
Metropolis-Hastings.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from scipy.special import logsumexp

from emilab.base.arrays import Floats
from emilab.inversion.problem import Objective, Problem
from emilab.inversion.restarts import lone_track, mirror_of
from emilab.inversion.whitening import Blocks
from emilab.kernels.descent import turned

#: The share of the particles that is to stay in effect from one resampling to the next.
_EFFECTIVE = 0.5
#: Moves go on until a particle has on average been renewed this often, or for this many rounds.
_RENEWALS, _MOST_MOVES = 1.0, 8
#: The shares of a Gauss-Newton step that a move may take. The whole suits a straight valley, and less a bent
#: one.
_STRIDES = (1.0, 0.3, 0.05)
#: Fields change over the distance from the coils. No proposal is wider than this share of it, or than a
#: radian.
_WIDEST = 0.5
_DESIGN_VALUES = 500_000


class Particles(NamedTuple):
    """Poses, and what two objectives, without and with the newest site, make of them."""

    #: (particles, objects, 3) and (particles, objects, 3, 3).
    positions: Floats
    axes: Floats
    #: (particles, 2), and the Gauss-Newton systems (particles, 2, 6 objects) and (particles, 2, ...).
    deviances: Floats
    gradients: Floats
    hessians: Floats

    def chosen(self, indices: np.ndarray) -> "Particles":
        """Some of them."""
        return Particles._make(part[indices] for part in self)


class Cloud:
    """`count` particles for so many `objects`. `run` leaves them as equally weighted draws of the posterior.

    Beforehand every place in the region and every orientation is as likely as any other. Principal values are
    Gaussian, and of the size at which an object in that pose would make a signal as strong as the data's.
    """

    def __init__(self, problem: Problem, objects: int, count: int, random: np.random.Generator) -> None:
        self.problem, self.random, self._blocks = problem, random, problem.whitened.compressed
        sites, energy = len(problem.sounding.sites), np.square(self._blocks.data)
        #: The sites, loudest first: the object is then found before the quiet ones refine it.
        self.order = np.argsort(-energy.reshape(len(energy), sites, -1).sum(axis=(0, 2)), kind="stable")
        rows = self._blocks.rows
        self._signal = np.maximum(energy.sum(axis=1) - rows, np.sqrt(2 * rows))
        self._objectives: list[Objective | None] = [None, None]
        positions = random.uniform(problem.low, problem.high, (count, objects, 3))
        axes = Rotation.random(count * objects, random).as_matrix().reshape(count, objects, 3, 3)
        self.particles = self._scored(positions, axes, slopes=False)
        self._log_weights = np.zeros(count)
        #: The logarithm of the data's probability, over that of no object.
        self.log_evidence = float(energy.sum()) / 2
        #: After each site, the rms distance in metres of the first object from its mean.
        self.spreads: list[float] = []

    def run(self) -> "Cloud":
        """Take in every site."""
        for taken in range(1, len(self.order) + 1):
            self._objectives = [self._objectives[1], self._objective(taken)]
            before = self.particles.deviances[:, 1]
            self.particles = self._scored(*self.particles[:2], slopes=False, first=1)
            self.particles.deviances[:, 0] = before
            beta = 0.0
            while beta < 1:
                beta = self._advanced(beta)
                if beta < 1 or taken == len(self.order):
                    self._renew(beta)
            weights, first = np.exp(self._log_weights), self.particles.positions[:, 0]
            self.spreads.append(float(np.sqrt(np.cov(first.T, aweights=weights, ddof=0).trace())))
        return self

    def _objective(self, taken: int) -> Objective:
        is_taken = np.isin(np.arange(len(self.order)), self.order[:taken])
        rows = np.repeat(is_taken, self.problem.sounding.array.channels)
        return Objective(
            self.problem, Blocks(self._blocks.weights * rows, self._blocks.data * rows, self._blocks.starts)
        )

    def _scored(self, positions: Floats, axes: Floats, *, slopes: bool, first: int = 0) -> Particles:
        """The particles with these poses, under the objectives from the `first` on."""
        count, objects = positions.shape[:2]
        size, squares = 6 * objects * slopes, np.square(self._blocks.column_weights)
        out = Particles(positions, axes, *(np.zeros((count, 2, *[size] * rank)) for rank in range(3)))
        objectives = [(k, each) for k, each in enumerate(self._objectives) if each is not None and k >= first]
        step = max(_DESIGN_VALUES // (21 * objects * squares.shape[1]), 1)
        for start in range(0, count if objectives else 0, step):
            part = slice(start, start + step)
            designs = self.problem.geometry.principal_columns(
                positions[part].reshape(-1, 3), axes[part].reshape(-1, 3, 3), slopes=slopes
            )
            designs = designs.reshape(-1, objects, *designs.shape[1:])
            strengths = np.square(designs[:, :, 0]).mean(axis=2) @ squares.T
            precisions = np.repeat(strengths.mT / self._signal[:, None], 3, axis=2) + 1e-300
            for index, (design, precision) in enumerate(zip(designs, precisions, strict=True), start):
                for k, objective in objectives:
                    trial = objective.projected(positions[index], None, design, precision)
                    out.deviances[index, k] = trial.cost + 2 * trial.narrowing.sum()
                    out.gradients[index, k], out.hessians[index, k] = trial.gradient, trial.hessian
        on_wire = ~np.isfinite(out.deviances).all(axis=1)
        out.deviances[on_wire], out.gradients[on_wire], out.hessians[on_wire] = (0, 1e300), 0, 0
        return out

    def _advanced(self, beta: float) -> float:
        """Weigh the particles by as much more of the newest site as they can bear. Gives the new β."""
        change = -np.diff(self.particles.deviances)[:, 0] / 2
        top = change.max()

        def surplus(log_step: float) -> float:
            logs = self._log_weights + np.exp(log_step) * (change - top)
            weights = np.exp(logs - logs.max())
            return float(weights.sum() ** 2 / np.square(weights).sum() - _EFFECTIVE * len(weights))

        rest, least = np.log(1 - beta), -np.log(1e3 * (top - change.min()) + 1e3)
        is_last = surplus(rest) >= 0 or least >= rest
        step = 1 - beta if is_last else np.exp(brentq(surplus, least, rest) if surplus(least) > 0 else least)
        logs = self._log_weights + step * (change - top)
        self.log_evidence += step * top + logsumexp(logs) - logsumexp(self._log_weights)
        self._log_weights = logs - logs.max()
        return 1.0 if is_last else beta + float(step)

    def _renew(self, beta: float) -> None:
        """Resample systematically, and move the particles without changing their distribution."""
        count, shares = len(self._log_weights), np.array([1 - beta, beta])
        ends = np.cumsum(np.exp(self._log_weights))
        chosen = np.searchsorted(ends, (np.arange(count) + self.random.random()) / count * ends[-1])
        self.particles, self._log_weights = self.particles.chosen(chosen), np.zeros(count)
        if not self.particles.gradients.size:
            self.particles = self._scored(*self.particles[:2], slopes=True)
        if len(self.order) > 1 and lone_track(self.problem, self.problem.region.nearest) is not None:
            self._reflect(shares)
        renewals = 0.0
        for _ in range(_MOST_MOVES):
            if (renewals := renewals + self._move(shares)) >= _RENEWALS:
                break

    def precisions(self, particles: Particles, shares: Floats) -> Floats:
        """The inverse covariances (particles, 6 objects, 6 objects) of the posterior around each particle."""
        widths = _WIDEST * self.problem.region.distance(particles.positions.reshape(-1, 3))
        prior = np.repeat(np.column_stack([widths**-2.0, np.ones(len(widths))]), 3).reshape(
            len(particles.axes), -1
        )
        values, vectors = np.linalg.eigh(np.tensordot(particles.hessians, shares, (1, 0)))
        # Rounding must pass neither for information nor for its lack.
        floor = prior + 1e-13 * values[:, -1:].clip(0)
        return (vectors * values.clip(0)[:, None]) @ vectors.mT + floor[:, None] * np.eye(prior.shape[1])

    def _proposal(self, particles: Particles, shares: Floats, strides: Floats) -> tuple[Floats, Floats]:
        """The mean step, and the Cholesky factor of the precision, that would leave a Gaussian as it is."""
        precisions = self.precisions(particles, shares)
        newton = np.linalg.solve(precisions, (shares @ particles.gradients)[..., None])[..., 0]
        roots = np.linalg.cholesky(precisions / (strides * (2 - strides))[:, None, None])
        return strides[:, None] * newton, np.asarray(roots, dtype=float)

    def _move(self, shares: Floats) -> float:
        """One Gauss-Newton move of each particle. Gives the mean share by which they were renewed."""
        old, (count, objects) = self.particles, self.particles.positions.shape[:2]
        strides = self.random.choice(_STRIDES, count)
        mean, root = self._proposal(old, shares, strides)
        draws = self.random.standard_normal(mean.shape)
        steps = mean + np.linalg.solve(root.mT, draws[..., None])[..., 0]
        shifts, turns = np.moveaxis(steps.reshape(count, objects, 2, 3), 2, 0)
        axes = turned(old.axes.reshape(-1, 3, 3), turns.reshape(-1, 3).copy()).reshape(old.axes.shape)
        new, allowed = self._candidates(old.positions + shifts, axes)
        back_mean, back_root = self._proposal(new, shares, strides)
        back = (back_root.mT @ (-steps - back_mean)[..., None])[..., 0]
        hastings = np.log(back_root.diagonal(0, 1, 2) / root.diagonal(0, 1, 2)).sum(axis=1)
        hastings += (np.square(draws) - np.square(back)).sum(axis=1) / 2
        return float(
            np.mean(self._accept(new, shares, np.where(allowed, hastings, -np.inf)) * np.sqrt(strides))
        )

    def _reflect(self, shares: Floats) -> None:
        """Offer some objects their mirror images across a lone track, which no small move could reach."""
        old, (middle, mirror) = self.particles, mirror_of(self.problem)
        flips = self.random.random(old.positions.shape[:2])[..., None] < 0.5
        positions = np.where(flips, middle + (old.positions - middle) @ mirror, old.positions)
        new, allowed = self._candidates(positions, np.where(flips[..., None], -mirror @ old.axes, old.axes))
        self._accept(new, shares, np.where(allowed, 0, -np.inf))

    def _candidates(self, positions: Floats, axes: Floats) -> tuple[Particles, np.ndarray]:
        """Proposed particles, and which of them lie in the region."""
        inside = positions.clip(self.problem.low, self.problem.high)
        return self._scored(inside, axes, slopes=True), (inside == positions).all(axis=(1, 2))

    def _accept(self, new: Particles, shares: Floats, hastings: Floats) -> np.ndarray:
        odds = (self.particles.deviances - new.deviances) @ shares / 2 + hastings
        accepted = -self.random.exponential(size=len(odds)) < odds
        for own, proposed in zip(self.particles, new, strict=True):
            own[accepted] = proposed[accepted]
        return accepted
