"""From a search's dipoles to the bodies with the best score."""

from functools import cached_property

import numpy as np

from emilab.inversion.body_terms import DIPOLE, REVOLVED, TRIAXIAL
from emilab.inversion.methods.default.choice import Candidate
from emilab.inversion.methods.default.doubt import PROMISING, SMALL, Doubt
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.methods.default.moves import Moves, score
from emilab.inversion.problem import Trial

#: A dipole or an extent that explains fewer than this many prices may not be needed.
_MARGINAL = 30
#: The prices that bodies can regain from the Occam terms of a dipole that they replace, with room to spare.
_NEARLY = 10
#: One more object costs its price, and about twice that in Occam terms.
_WORTH_A_MOVE = 3
#: A search for dipoles is cheap, so it may add this many before the first of them is doubted.
_LAG = 2
#: One body's extent can pass for about this many objects.
_PIECES = 3


class Refinement:
    """Runs a `search` for `least` to `most` objects, and turns its `dipoles` into bodies if `extended`."""

    def __init__(self, search: Search, least: int, most: int, extended: bool) -> None:
        self.search, self.least, self.most, self._price = search, least, most, search.evidence.price
        self.doubt, self.moves = Doubt(search), Moves(search, REVOLVED if extended else DIPOLE)
        #: Bodies that did as well as more dipoles, and so ended the search.
        self._start: Candidate | None = None
        self.dipoles = search.run(least, most, self._is_outdone) if most else search.best[0]
        # Several bodies cost more to refine than the rest of the search, which may show them to be dipoles.
        is_crowd = self._start and self._start.size >= _PIECES and self._may_hide(self._start)
        if is_crowd and self.doubt.is_settled(self._further):
            self.dipoles, self._start = self._further, None

    def _may_hide(self, bodies: Candidate) -> bool:
        """Whether extents may have taken up objects: they leave much misfit, or few rows would hide it."""
        if self.search.has_few_rows:
            return bodies.excess > _WORTH_A_MOVE or bodies.size > _PIECES
        return bodies.excess > _MARGINAL

    @cached_property
    def _further(self) -> Trial:
        """The search for dipoles, continued past its early end."""
        if self.search.has_few_rows:
            return self.search.run(self.least, self.most, lambda _: False)
        return self.search.go_on(self.least, self.most, self._has_tailed_off)

    @cached_property
    def best(self) -> Candidate | None:
        """The bodies with the best score; None if the dipoles are beyond doubt."""
        if not self._start:
            first = self._first()
            return first and self._grown(first)
        best = self._grown(self._pruned(self._start))
        trial = self._further if self._may_hide(best) else self.dipoles
        if self.least <= trial.size <= self.most and self.doubt.is_quiet(trial, _WORTH_A_MOVE):
            return min(best, self.moves.as_dipoles(trial), key=score)
        return best

    def _is_outdone(self, latest: Trial) -> bool:
        """Whether an extent or wrong poses do as well as the search's last `_LAG` dipoles."""
        fewer, more = (self.search.best.get(latest.size - _LAG + step) for step in (0, 1))
        if not (fewer and more and fewer.size) or self.doubt.is_settled(latest):
            return False
        is_idle = fewer.cost - latest.cost < _LAG * self._price
        if not is_idle and self.doubt.is_suspect(fewer, more) and (start := self._promising(fewer, more)):
            self._start = start if start.misfit < latest.cost or start.excess < 1 else None
        return self._start is not None

    def _has_tailed_off(self, latest: Trial) -> bool:
        """Whether the dipoles outnumber what the bodies could hide, or the last `_LAG` gain only a tail."""
        assert self._start is not None
        is_many = latest.size > _PIECES * self._start.size
        return is_many or self.doubt.is_slight(self.search.best[latest.size - _LAG], latest)

    def _promising(self, fewer: Trial, more: Trial, *, always: bool = False) -> Candidate | None:
        """The dipoles of `fewer` as settled bodies, unless these fall far short of what `more` gains."""
        moves, rivals = self.moves, []
        if len(self.search.problem.sounding.sites) > 1:
            rivals.append(moves.as_dipoles(fewer))
            if rivals[0].is_down_to_poses:
                return rivals[0]
        start = moves.judged(moves.held(fewer))
        if not always and fewer.cost - start.misfit < PROMISING * (fewer.cost - more.cost):
            return None
        start = moves.judged(start.bodies.settled())
        rivals.append(start)
        if _WORTH_A_MOVE < start.excess < SMALL * fewer.cost / self._price and start.bodies.lacks_symmetry:
            rivals.append(moves.judged(start.bodies.changed(TRIAXIAL).settled()))
        return min(rivals, key=score) if len(rivals) > 1 else start

    def _first(self) -> Candidate | None:
        """The bodies to go on from, if the search ran to its end."""
        trial, doubt, moves, starts = self.dipoles, self.doubt, self.moves, []
        quiet = doubt.is_quiet(trial)
        if not trial.size or (quiet and trial.size <= self.least) or doubt.is_settled(trial):
            return None
        for size in range(max(trial.size - _LAG, self.least, 1), trial.size):
            fewer, more = self.search.best[size], self.search.best[size + 1]
            is_tail = quiet and more.size == trial.size and doubt.is_slight(fewer, more)
            start = doubt.is_suspect(fewer, more) and self._promising(fewer, more, always=is_tail)
            # Against dipoles that reach the noise, bodies have no chance unless they nearly do.
            margin = _NEARLY if quiet and more.size == trial.size else _MARGINAL
            if start and start.misfit < more.cost + margin * self._price:
                starts.append(self._pruned(start))
                if start.at_noise:
                    break
        if not quiet and not any(start.at_noise for start in starts):
            starts.append(self._pruned(moves.judged(moves.held(trial).settled())))
        elif starts:
            starts.append(moves.as_dipoles(trial))
        best = min(starts, key=score, default=None)
        return self._pruned(best) if best and quiet and best.size == trial.size else best

    def _grown(self, best: Candidate) -> Candidate:
        """After every move that lowers the score, with no more objects than are allowed."""
        moves, current, room = self.moves, best, self.search.room(self.least, self.most)
        # In few rows the others take up much of a missing object, so less is left to show it.
        worth = _WORTH_A_MOVE / (2 if self.search.has_few_rows else 1)
        while current.size < self.least or (current.excess > worth and not current.is_down_to_poses):
            richer = moves.richer(current, room)
            if (moved := next((each for each in richer if self._accepts(current, each)), None)) is None:
                break
            pays = moved.score < current.score
            current = self._pruned(moved) if pays and moved.size > current.size else moved
            best = current if best.size < self.least else min(best, current, key=score)
        while best.size > self.most:
            best = min(
                (moves.judged(moves.without(best.bodies, k).settled()) for k in range(best.size)), key=score
            )
        return self._simplest(best)

    def _accepts(self, best: Candidate, other: Candidate) -> bool:
        # While objects are missing, a real one may not pay by itself, so the way on is kept open.
        is_progress = best.size < self.least or _MARGINAL < best.excess > other.excess / SMALL
        return (other.size > best.size and is_progress) or other.score < best.score - self._price / 3

    def _pruned(self, best: Candidate) -> Candidate:
        """Without the objects that do not pay."""
        while best.size > max(self.least, 1) and (fewer := self._one_fewer(best)):
            best = fewer
        return best

    def _one_fewer(self, best: Candidate) -> Candidate | None:
        """Better bodies without the weakest or an unphysical one, or with a close pair merged."""
        bodies = best.bodies
        energies = np.square(bodies.slopes[:, :3]).sum(axis=(1, 2, 3))
        energies *= self.search.problem.region.distance(bodies.positions) ** 2
        pairs = [
            (i, j) if energies[i] < energies[j] else (j, i)
            for i, j in self.doubt.close_pairs(bodies.positions)
        ]
        doubted = min(range(best.size), key=lambda k: (not best.unphysical[k], energies[k]))
        for index, into in [(doubted, None), *pairs[:2]]:
            fewer = self.moves.without(bodies, index, into)
            if into is not None or fewer.trial.cost < SMALL * self.search.best[0].cost:
                fewer = fewer.descended(2)
            # Longer spans would take up much of what is left, but not a whole object's signal.
            is_hopeful = fewer.trial.cost - bodies.trial.cost < _MARGINAL * self._price + SMALL * fewer.gain
            if is_hopeful or best.unphysical[index]:
                other = self.moves.judged(fewer.settled())
                if other.score < best.score:
                    return other
        return None

    def _simplest(self, best: Candidate) -> Candidate:
        """As dipoles, unless their extent pays. If it does for one, all are real bodies, and keep theirs."""
        is_marginal = best.bodies.gain < _MARGINAL * self._price
        is_unsure = len(self.search.problem.sounding.sites) > 1 and not best.needs_nothing_else
        if not best.bodies.spans.any() or not (is_marginal or is_unsure):
            return best
        dipoles = self.moves.judged(best.bodies.changed(DIPOLE, 0 * best.bodies.spans).descended(4))
        if is_unsure and best.size in self.search.best:
            dipoles = min(dipoles, self.moves.as_dipoles(self.search.best[best.size]), key=score)
        # With few channels, an extent can take up most errors of pose, and would then misplace the object.
        return dipoles if is_unsure and dipoles.needs_only_poses else min(dipoles, best, key=score)
