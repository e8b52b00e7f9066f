"""From the eigenvalues' count to the number of objects.

That count is too low where objects share a decay or coils are few, so sources are added while they pay.
A whole body also pays for several sources, and adds eigenvalues. So where a source may only be mending the
dipole model, the default method's score decides, in which each source can spread along its axis.
"""

from typing import NamedTuple

from emilab.inversion.body_terms import REVOLVED
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.methods.default.moves import Moves
from emilab.inversion.methods.onvms.search import SourceSearch
from emilab.inversion.problem import Trial
from emilab.inversion.surplus import each_fewer

#: While objects are missing one more source may not pay, so the count goes this far past the best,
#: and farther while each source divides χ² by the second number.
_LOOK_AHEAD, _PROGRESS = 2, 2


class _Scored(NamedTuple):
    """Point sources, and the lower of their scores as dipoles and as bodies."""

    trial: Trial
    score: float
    #: Whether they come close to the noise as physical bodies, and so need no further source.
    is_spread: bool
    is_physical: bool


class _Judge:
    """Chooses between sets of sources for one search."""

    def __init__(self, search: SourceSearch) -> None:
        self.evidence, self.moves = search.evidence, Moves(Search(search.problem, search.random), REVOLVED)

    def scored(self, trial: Trial) -> _Scored:
        evidence, moves = self.evidence, self.moves
        if not trial.size:
            return _Scored(trial, evidence.deviance(trial.energy), False, True)
        dipoles = moves.as_dipoles(trial)
        bodies = moves.judged(moves.held(trial).settled())
        is_spread = bodies.needs_nothing_else and not bodies.unphysical.any()
        return _Scored(trial, min(dipoles.score, bodies.score), is_spread, not dipoles.unphysical.any())

    def better(self, first: _Scored, second: _Scored) -> _Scored:
        fewer, more = sorted([first, second], key=lambda each: each.trial.size)
        if more.is_physical and self.evidence.at_noise(more.trial) and not fewer.is_spread:
            return min(fewer, more, key=lambda each: self.evidence.merit(each.trial))
        return min(fewer, more, key=lambda each: each.score)


def counted_sources(search: SourceSearch, estimate: int, most: int, threshold: float) -> Trial:
    """One source an object, up to `most`, from the eigenvalues' `estimate` of their number.

    An added source must explain more than the share `threshold` of the data's norm.
    """
    objective, evidence, judge = search.objective, search.evidence, _Judge(search)
    least_gain = threshold**2 * objective.empty().cost
    trial = search.place(estimate)
    best, is_falling = judge.scored(trial), True
    while trial.size < most:
        more = search.add(trial)
        if trial.cost - more.cost < least_gain or (
            evidence.at_noise(trial) and not evidence.pays(trial, more)
        ):
            break
        grown = judge.scored(more)
        if not grown.is_physical and evidence.at_noise(more):
            # Two sources can cancel in one place, to mimic two objects on either side of it.
            grown = judge.better(grown, judge.scored(search.place(more.size)))
        is_falling = _PROGRESS * grown.trial.cost < trial.cost
        trial, best = grown.trial, judge.better(best, grown)
        if trial.size >= best.trial.size + _LOOK_AHEAD and (best.is_spread or not is_falling):
            break
    if trial.size == most and is_falling and search.is_far_off(trial) and not best.is_spread:
        return trial  # there are more objects than are allowed
    # A surplus source can lead the others out of a false minimum, so the way down starts from the most.
    while trial.size > max(1, best.trial.size - _LOOK_AHEAD):
        trial = objective.descend(each_fewer(objective, trial.positions)[0])
        best = judge.better(best, judge.scored(trial))
    return best.trial
