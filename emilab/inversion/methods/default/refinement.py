"""From a search's dipoles to the bodies with the best score, by moves that each must lower it."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.bodies import FIRST_SPAN, Bodies
from emilab.inversion.body_terms import DIPOLE, REVOLVED, TRIAXIAL
from emilab.inversion.finish import shared_axes
from emilab.inversion.methods.default.choice import Candidate, unphysical
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.problem import Objective, Trial
from emilab.kernels.dipoles import square

#: These only spare work, by saying which moves are worth scoring. The dipoles that stand in for one body lie
#: within this share of their distance from the coils.
_CLOSE = 0.6
#: An extent or a wrong pose leaves less than this share of the data's energy unexplained.
_SMALL = 0.1
#: Before its pose is refined, a move that will pay already has this share of the gain that it needs.
_PROMISING = 0.3
#: The dipoles that stand in for one body have tensors with at least this correlation, and the higher one if
#: they are enough to reach the noise.
_ALIKE, _SAME = 0.7, 0.95
#: A dipole or an extent that explains fewer than this many prices may not be needed.
_MARGINAL = 30
#: One more object costs its price, and about twice that in Occam terms.
_WORTH_A_MOVE = 3
#: A search for dipoles is cheap, so it may add this many before the last one is doubted.
_LAG = 2
#: The dipoles that stand in for a body gain less and less. One that gains this many prices and thereby
#: reaches the noise is an object.
_CLIFF = 100
_score = attrgetter("score")


class Refinement:
    """Turns the dipoles of a `search` into bodies. Unless `extended`, they stay dipoles."""

    def __init__(self, search: Search, extended: bool) -> None:
        self.search, self.problem, self.evidence = search, search.problem, search.evidence
        self._terms = REVOLVED if extended else DIPOLE
        #: A start that `is_extended` found to be better than more dipoles.
        self._start: Candidate | None = None

    def is_extended(self, latest: Trial) -> bool:
        """Whether an extent or wrong poses do as well as the last `_LAG` dipoles of a search, or better."""
        fewer, more = (self.search.best.get(latest.size - _LAG + step) for step in (0, 1))
        if (
            fewer
            and more
            and fewer.size
            and not self.evidence.at_noise(latest)
            and self._is_suspect(fewer, more)
        ):
            start = self._promising(fewer, more)
            self._start = start if start and start.misfit < latest.cost else None
        return self._start is not None

    def _promising(self, fewer: Trial, more: Trial) -> Candidate | None:
        """The dipoles of `fewer` as settled bodies, unless these fall far short of what `more` gains."""
        start = self._judged(self._held(fewer))
        if fewer.cost - start.misfit < _PROMISING * (fewer.cost - more.cost):
            return None
        return self._judged(start.bodies.settled())

    def _first(self, trial: Trial, least: int) -> Candidate | None:
        """The bodies to go on from, if the search ran to its end."""
        quiet, starts = self._is_quiet(trial), []
        if quiet and (trial.size <= least or self._is_beyond_doubt(trial)):
            return None
        for size in range(max(trial.size - _LAG, least, 1), trial.size):
            fewer, more = self.search.best[size], self.search.best[size + 1]
            is_last = quiet and more.size == trial.size
            if is_last or self._is_suspect(fewer, more):
                start = self._promising(fewer, more)
                if is_last and fewer.cost - more.cost < _CLIFF * self.evidence.price:
                    start = start or self._judged(self._held(fewer).settled())
                if start and start.misfit < more.cost + _MARGINAL * self.evidence.price:
                    starts.append(self._pruned(start, least))
                    if start.at_noise:
                        break
        if not quiet and not any(start.at_noise for start in starts):
            starts.append(self._pruned(self._judged(self._held(trial).settled()), least))
        elif starts:
            starts.append(self.as_dipoles(trial))
        best = min(starts, key=_score, default=None)
        return self._pruned(best, least) if best and quiet and best.size == trial.size else best

    def run(self, least: int, most: int) -> tuple[Trial, Candidate | None]:
        """The search's dipoles, and the best `least` to `most` bodies unless those are beyond doubt."""
        trial = self.search.run(least, most, self.is_extended)
        if not self._start:
            first = self._first(trial, least) if trial.size else None
            return trial, first and self._grown(first, least, most)
        best = self._grown(self._pruned(self._start, least), least, most)
        if best.excess > _WORTH_A_MOVE and (self.search.has_few_rows or not best.is_within_truncation):
            # An extent may have taken up objects that were yet to be found, so the search goes on.
            limit = most if self.search.has_few_rows else min(most, trial.size + _LAG)
            trial = self.search.run(least, limit, lambda _: False)
            if self._is_quiet(trial):
                best = min(best, self.as_dipoles(trial), key=_score)
        return trial, best

    def _is_beyond_doubt(self, trial: Trial) -> bool:
        return trial.size < 2 or not self._is_suspect(self.search.best[trial.size - 1], trial)

    def _grown(self, best: Candidate, least: int, most: int) -> Candidate:
        """After every move that lowers the score."""
        # A spare object lets the others out of a wrong minimum, and is dropped afterwards.
        room = self.search.room(least, most)
        current = best
        while current.size < least or current.excess > _WORTH_A_MOVE:
            moved = next(
                (each for each in self._moves(current, room) if self._accepts(current, each, least)), None
            )
            if moved is None:
                break
            # While objects are missing, a real one may not pay by itself, so the way on is kept open.
            pays = moved.score < current.score
            current = self._pruned(moved, least) if pays and moved.size > current.size else moved
            best = current if best.size < least else min(best, current, key=_score)
        while best.size > most:
            best = min(
                (self._judged(self._without(best.bodies, k).settled()) for k in range(best.size)), key=_score
            )
        return self._simplest(best)

    def _is_quiet(self, trial: Trial) -> bool:
        """Whether too little is left above the noise to pay for anything."""
        left = trial.cost - self.evidence.expected(trial.size)
        return left < self.evidence.price or self.evidence.at_noise(trial)

    def as_dipoles(self, trial: Trial) -> Candidate:
        """A free-tensor trial as bodies with no extent."""
        return self._judged(self._held(trial, extended=False).descended(8))

    def _accepts(self, best: Candidate, other: Candidate, least: int) -> bool:
        if other.size > best.size and (best.size < least or _MARGINAL < best.excess > other.excess / _SMALL):
            return True
        return other.score < best.score - self.evidence.price / 3

    def _judged(self, bodies: Bodies) -> Candidate:
        return Candidate(bodies, self.evidence)

    def _is_suspect(self, fewer: Trial, more: Trial) -> bool:
        """Whether some of the dipoles of `more` may only mend the misfit of the others."""
        if self._has_twins(more, _SAME if self._is_quiet(more) else _ALIKE):
            return True
        if fewer.cost - self.evidence.expected(fewer.size) > _SMALL * self.search.best[0].cost:
            return False
        if fewer.cost - more.cost < _CLIFF * self.evidence.price:
            return True
        if len(self.problem.sounding.sites) > 1 and more.cost > _PROMISING * fewer.cost:
            return True
        tensors = square((self.problem.whitened.total @ more.unknowns).reshape(-1, 6))
        return bool(unphysical(np.linalg.eigvalsh(tensors)).any())

    def _has_twins(self, dipoles: Trial, correlation: float) -> bool:
        """Whether two dipoles are both close and alike, as the pieces of one body are."""
        tensors = dipoles.unknowns.reshape(-1, dipoles.size, 6).transpose(1, 0, 2).reshape(dipoles.size, -1)
        products = tensors @ tensors.T
        pairs = self._close_pairs(dipoles.positions)
        return any(products[i, j] ** 2 > correlation**2 * products[i, i] * products[j, j] for i, j in pairs)

    def _close_pairs(self, positions: Floats) -> list[tuple[int, int]]:
        """The pairs that might be one body, the closest first."""
        distances = self.problem.region.distance(positions)
        gaps = np.linalg.norm(positions[:, None] - positions, axis=2) / (distances[:, None] + distances) * 2
        return sorted(zip(*np.nonzero(np.triu(gaps < _CLOSE, 1)), strict=True), key=lambda pair: gaps[pair])

    def _held(self, dipoles: Trial, known: Bodies | None = None, *, extended: bool = True) -> Bodies:
        """Bodies at a free-tensor trial's positions. Those that have hardly moved keep their `known` shape."""
        axes, distances = _odd_axis_first(dipoles), self.problem.region.distance(dipoles.positions)
        terms = self._terms if extended else DIPOLE
        spans = FIRST_SPAN * distances * (terms is not DIPOLE)
        if known is not None:
            terms = known.objective.terms
            gaps = np.linalg.norm(known.positions[:, None] - dipoles.positions, axis=2)
            for old, new in enumerate(gaps.argmin(axis=1)):
                if gaps[old, new] < _SMALL * distances[new]:
                    axes[new], spans[new] = known.axes[old], known.spans[old]
        principal = np.einsum(
            "kia,ckij,kja->cka", axes, square(dipoles.unknowns.reshape(-1, dipoles.size, 6)), axes
        )
        return Bodies.held(self.problem, terms, dipoles.positions, axes, spans, principal)

    def _moves(self, best: Candidate, room: int) -> Iterator[Candidate]:
        """One more object beside the bodies or in place of one's extent, other axes, and no symmetry."""
        bodies, objective = best.bodies, self.problem.compressed
        grown = []
        if bodies.size < room:
            plain = Objective(
                self.problem,
                objective.blocks._replace(data=objective.blocks.data - bodies.extent.sum(axis=0)),
            )
            for own in (plain, objective) if bodies.spans.any() else (objective,):
                dipoles = self.search.add(own, own.at(bodies.positions, slopes=False), tries=2)
                grown.append(self._judged(self._held(dipoles, bodies if own is plain else None).settled()))
                if grown[-1].at_noise:
                    break
            yield min(grown, key=_score)
        if self._terms is DIPOLE:
            return
        for index in np.argsort(-np.square(bodies.extent).sum(axis=(1, 2)))[:2]:
            yield min((self._judged(self._rolled(bodies, index, shift)) for shift in (1, 2)), key=_score)
        if bodies.objective.terms is REVOLVED:
            yield self._judged(bodies.changed(TRIAXIAL).settled())

    def _rolled(self, bodies: Bodies, index: int, shift: int) -> Bodies:
        """The bodies with one's extent along another of its axes."""
        axes, principal, spans = bodies.axes.copy(), bodies.amounts[..., :3].copy(), bodies.spans.copy()
        axes[index], principal[:, index] = (
            np.roll(axes[index], shift, 1),
            np.roll(principal[:, index], shift, 1),
        )
        rolled = Bodies.held(
            self.problem, bodies.objective.terms, bodies.positions, axes, spans, principal
        ).descended(3)
        return rolled.settled() if _PROMISING * rolled.trial.cost < bodies.trial.cost else rolled

    def _pruned(self, best: Candidate, least: int) -> Candidate:
        """Without the objects that do not pay: one of a close pair, or the weakest."""
        while best.size > max(least, 1):
            bodies = best.bodies
            energies = np.square(bodies.slopes[:, :3]).sum(axis=(1, 2, 3))
            energies *= self.problem.region.distance(bodies.positions) ** 2
            weaker = [
                (i, j) if energies[i] < energies[j] else (j, i)
                for i, j in self._close_pairs(bodies.positions)
            ]
            doubted = [int(index) for index in energies.argsort() if best.unphysical[index]] or [
                int(energies.argmin())
            ]
            for index, into in [(doubted[0], None), *weaker[:2]]:
                fewer = self._without(bodies, index, into)
                if into is not None or fewer.trial.cost < _SMALL * self.search.best[0].cost:
                    fewer = fewer.descended(2)
                # Longer spans would take up much of what is left, but not a whole object's signal.
                hopeful = (
                    fewer.trial.cost - bodies.trial.cost
                    < _MARGINAL * self.evidence.price + _SMALL * fewer.gain
                )
                if (hopeful or best.unphysical[index]) and (
                    other := self._judged(fewer.settled())
                ).score < best.score:
                    best = other
                    break
            else:
                break
        return best

    def _without(self, bodies: Bodies, index: int, into: int | None = None) -> Bodies:
        """The bodies less one, which may be merged `into` another."""
        positions, spans, terms = bodies.positions.copy(), bodies.spans.copy(), bodies.objective.terms
        if into is None and spans.any():
            rest = (np.delete(part, index, axis=0) for part in (positions, bodies.axes, spans))
            return Bodies.held(self.problem, terms, *rest)  # type: ignore[call-arg]
        if into is not None:
            sizes = np.linalg.norm(bodies.amounts[:, [index, into], :3], axis=(0, 2)) + 1e-300
            positions[into] = sizes @ positions[[index, into]] / sizes.sum()
        dipoles = self.problem.compressed.at(np.delete(positions, index, axis=0), slopes=False)
        return self._held(dipoles, bodies if spans.any() else None)

    def _simplest(self, best: Candidate) -> Candidate:
        """As dipoles, unless their extent pays. If it does for one, all are real bodies, and keep theirs."""
        if not best.bodies.spans.any() or best.bodies.gain > _MARGINAL * self.evidence.price:
            return best
        dipoles = best.bodies.changed(DIPOLE, 0 * best.bodies.spans)
        return min(self._judged(dipoles.descended(4)), best, key=_score)


def _odd_axis_first(dipoles: Trial) -> Floats:
    """Each object's axes, beginning with the one whose two companions are most alike."""
    axes = shared_axes(dipoles)
    values = np.einsum("kia,ckij,kja->kac", axes, square(dipoles.unknowns.reshape(-1, dipoles.size, 6)), axes)
    gaps = np.linalg.norm(np.roll(values, 1, axis=1) - np.roll(values, 2, axis=1), axis=2)
    return np.array([np.roll(own, -odd, axis=1) for own, odd in zip(axes, gaps.argmin(axis=1), strict=True)])
