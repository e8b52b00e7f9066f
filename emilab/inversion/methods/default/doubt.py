"""Which of a search's dipoles may only mend the misfit of the others.

Nothing is decided here. These tests spare work, by saying which models are worth scoring.
"""

import numpy as np

from emilab.base.arrays import Floats
from emilab.inversion.methods.default.choice import unphysical
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.problem import Trial
from emilab.kernels.dipoles import square

#: An extent or a wrong pose leaves less than this share of the data's energy unexplained.
SMALL = 0.1
#: Before its pose is refined, a move that will pay already has this share of the gain that it needs.
PROMISING = 0.3
#: The dipoles that stand in for a body gain less and less. One that gains this many prices is no such tail.
CLIFF = 100
#: Those dipoles lie within this share of their distance from the coils. Within the second share they need not
#: be alike, as a body and its fuze are not.
_CLOSE, _TOUCHING = 0.6, 0.25
#: Their tensors have at least this correlation, and the higher one if they are enough to reach the noise.
_ALIKE, _SAME = 0.7, 0.95
#: An error of the model shows most in the loudest two columns. Noise beyond its sigma fills eight or more.
_LOUD, _MANY = 2, 8
#: The variance that noise with the right sigma does not reach in most columns.
_CLEARLY = 2


class Doubt:
    """Tests on the trials of a `search`."""

    def __init__(self, search: Search) -> None:
        self.search, self.problem, self.evidence = search, search.problem, search.evidence

    def is_quiet(self, trial: Trial, prices: float = 1) -> bool:
        """Whether less is left above the noise than so many `prices`. Under one, nothing could pay."""
        evidence = self.evidence
        left = trial.cost - evidence.expected(trial.size)
        return left < prices * evidence.price or evidence.at_noise(trial) or self._is_understated(trial)

    def _is_understated(self, trial: Trial) -> bool:
        """Whether what is left is noise with too small a sigma, which does not grow with the signal."""
        evidence = self.evidence
        if len(trial.energy) < _MANY:
            return False
        variances = (trial.energy / evidence.freedom(trial.size))[np.argsort(-self.search.best[0].energy)]
        return bool(max(*variances[:_LOUD], _CLEARLY) < np.median(variances[_LOUD:]))

    def is_settled(self, trial: Trial) -> bool:
        """Whether a trial is quiet, and its last dipole beyond doubt."""
        fewer = self.search.best.get(trial.size - 1)
        if self._is_understated(trial):
            return True
        return self.is_quiet(trial) and not (fewer and fewer.size and self.is_suspect(fewer, trial))

    def is_slight(self, fewer: Trial, more: Trial) -> bool:
        """Whether the further dipole of `more` gains no more than the tail of a body could."""
        return fewer.cost - more.cost < CLIFF * self.evidence.price

    def is_suspect(self, fewer: Trial, more: Trial) -> bool:
        """Whether an extent or wrong poses might do the work of the further dipole of `more`."""
        if self._has_twins(more, _SAME if self.is_quiet(more) else _ALIKE):
            return True
        if fewer.cost - self.evidence.expected(fewer.size) > SMALL * self.search.best[0].cost:
            return False
        is_moving = len(self.problem.sounding.sites) > 1
        if self.is_slight(fewer, more) or (is_moving and more.cost > PROMISING * fewer.cost):
            return True
        tensors = square((self.problem.whitened.total @ more.unknowns).reshape(-1, 6))
        return bool(unphysical(np.linalg.eigvalsh(tensors)).any())

    def _has_twins(self, dipoles: Trial, correlation: float) -> bool:
        """Whether two dipoles are both close and alike, as the pieces of one body are."""
        pairs = self.close_pairs(dipoles.positions)
        if not pairs or self.close_pairs(dipoles.positions, _TOUCHING):
            return bool(pairs)
        tensors = dipoles.unknowns.reshape(-1, dipoles.size, 6).transpose(1, 0, 2).reshape(dipoles.size, -1)
        products = tensors @ tensors.T
        return any(products[i, j] ** 2 > correlation**2 * products[i, i] * products[j, j] for i, j in pairs)

    def close_pairs(self, positions: Floats, reach: float = _CLOSE) -> list[tuple[int, int]]:
        """The pairs that might be one body, the closest first."""
        distances = self.problem.region.distance(positions)
        gaps = np.linalg.norm(positions[:, None] - positions, axis=2) / (distances[:, None] + distances) * 2
        return sorted(((i, j) for i, j in np.argwhere(gaps < reach).tolist() if i < j), key=gaps.__getitem__)
