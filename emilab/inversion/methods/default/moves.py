"""The ways from one model of bodies to another."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.bodies import FIRST_SPAN, Bodies
from emilab.inversion.body_terms import DIPOLE, REVOLVED, TRIAXIAL, Terms
from emilab.inversion.finish import shared_axes
from emilab.inversion.methods.default.choice import Candidate
from emilab.inversion.methods.default.doubt import PROMISING, SMALL
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.problem import Objective, Trial
from emilab.kernels.dipoles import square

score = attrgetter("score")


class Moves:
    """Makes bodies with these `terms` from the dipoles of a `search`, and from each other."""

    def __init__(self, search: Search, terms: Terms) -> None:
        self.search, self.problem, self.terms = search, search.problem, terms

    def judged(self, bodies: Bodies) -> Candidate:
        """The bodies with their score."""
        return Candidate(bodies, self.search.evidence)

    def as_dipoles(self, trial: Trial) -> Candidate:
        """A free-tensor trial as bodies with no extent."""
        return self.judged(Moves(self.search, DIPOLE).held(trial).descended(8))

    def held(self, dipoles: Trial, known: Bodies | None = None) -> Bodies:
        """Bodies at a free-tensor trial's positions. Those that hardly moved keep their `known` shape."""
        axes, distances = _odd_axis_first(dipoles), self.problem.region.distance(dipoles.positions)
        terms = self.terms if known is None else known.objective.terms
        spans = FIRST_SPAN * distances * (terms is not DIPOLE)
        if known is not None:
            gaps = np.linalg.norm(known.positions[:, None] - dipoles.positions, axis=2)
            for old, new in enumerate(gaps.argmin(axis=1)):
                if gaps[old, new] < SMALL * distances[new]:
                    axes[new], spans[new] = known.axes[old], known.spans[old]
        principal = _principal(dipoles, axes)
        return Bodies.held(self.problem, terms, dipoles.positions, axes, spans, principal)

    def richer(self, current: Candidate, room: int) -> Iterator[Candidate]:
        """One more object beside the bodies or in place of one's extent, other axes, and no symmetry."""
        bodies = current.bodies
        if bodies.size < room:
            yield self._with_another(current)
        if self.terms is DIPOLE:
            return
        for index in np.argsort(-np.square(bodies.extent).sum(axis=(1, 2)))[:2]:
            yield min((self.judged(self._rolled(bodies, index, shift)) for shift in (1, 2)), key=score)
        if bodies.objective.terms is REVOLVED:
            yield self.judged(bodies.changed(TRIAXIAL).settled())

    def _with_another(self, current: Candidate) -> Candidate:
        bodies, whole, grown = current.bodies, self.problem.compressed, []
        plain = Objective(
            self.problem, whole.blocks._replace(data=whole.blocks.data - bodies.extent.sum(axis=0))
        )
        for own in (plain, whole) if bodies.spans.any() else (whole,):
            dipoles = self.search.add(own, own.at(bodies.positions, slopes=False), tries=2)
            grown.append(self.judged(self.held(dipoles, bodies if own is plain else None).settled()))
            if grown[-1].at_noise and grown[-1].score < current.score:
                break
        return min(grown, key=score)

    def _rolled(self, bodies: Bodies, index: int, shift: int) -> Bodies:
        """The bodies with one's extent along another of its axes."""
        axes, principal = bodies.axes.copy(), bodies.amounts[..., :3].copy()
        axes[index] = np.roll(axes[index], shift, 1)
        principal[:, index] = np.roll(principal[:, index], shift, 1)
        terms = bodies.objective.terms
        rolled = Bodies.held(self.problem, terms, bodies.positions, axes, bodies.spans, principal).descended(
            3
        )
        return rolled.settled() if PROMISING * rolled.trial.cost < bodies.trial.cost else rolled

    def without(self, bodies: Bodies, index: int, into: int | None = None) -> Bodies:
        """The bodies less one, which may be merged `into` another."""
        positions, kept = bodies.positions.copy(), np.arange(bodies.size) != index
        if into is None and bodies.spans.any():
            terms = bodies.objective.terms
            return Bodies.held(self.problem, terms, positions[kept], bodies.axes[kept], bodies.spans[kept])
        if into is not None:
            sizes = np.linalg.norm(bodies.amounts[:, [index, into], :3], axis=(0, 2)) + 1e-300
            positions[into] = sizes @ positions[[index, into]] / sizes.sum()
        dipoles = self.problem.compressed.at(positions[kept], slopes=False)
        return self.held(dipoles, bodies if bodies.spans.any() else None)


def _principal(dipoles: Trial, axes: Floats) -> Floats:
    """The free tensors' values along `axes`, (columns, objects, 3)."""
    return np.einsum("kia,ckij,kja->cka", axes, square(dipoles.unknowns.reshape(-1, dipoles.size, 6)), axes)


def _odd_axis_first(dipoles: Trial) -> Floats:
    """Each object's axes, beginning with the one whose two companions are most alike."""
    axes = shared_axes(dipoles)
    values = _principal(dipoles, axes)
    gaps = np.linalg.norm(values[..., [2, 0, 1]] - values[..., [1, 2, 0]], axis=0)
    return np.array([np.roll(own, -odd, axis=1) for own, odd in zip(axes, gaps.argmin(axis=1), strict=True)])
