"""The one comparison that chooses among more objects, extended ones, soil and wrong poses.

A model's score is -2 ln of its evidence, so the lower is the better. docs/inversion.md derives it:

    score = D(χ² with the priors) + Occam terms + price × objects
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from emilab.base.arrays import Floats
from emilab.inversion.bodies import Bodies
from emilab.inversion.evidence import Evidence
from emilab.inversion.poses import pose_evidence

#: What the higher terms leave out is at most this share of what they explain, and so is what first-order
#: errors of pose leave out: the next order is smaller by about (span / distance)².
_TRUNCATION = 0.04
#: A polarizability has one sign. An object with more than this share of the other is unphysical, and
#: costs this many prices more. It is not barred, since a real one looks so until its neighbours are found.
_WRONG_SIGN, _UNPHYSICAL_PRICES = 0.1, 4


def unphysical(values: Floats) -> NDArray[np.bool_]:
    """Which objects' principal `values` (objects, 3), each summed over the gates, have the wrong sign."""
    sign = np.sign(values.ravel()[abs(values).argmax()])
    return (-sign * values).clip(0).sum(axis=1) > _WRONG_SIGN * abs(values).sum(axis=1)


class Candidate:
    """Fitted `bodies`, with their score."""

    def __init__(self, bodies: Bodies, evidence: Evidence) -> None:
        self.bodies, self._evidence, self.size = bodies, evidence, bodies.size

    @cached_property
    def at_noise(self) -> bool:
        """Whether the residual is what noise alone would leave."""
        return self._evidence.at_noise(self.bodies.trial)

    @cached_property
    def _wrong_poses(self) -> tuple[Floats, float]:
        """The energy that wrong poses would explain in each column, and their Occam term."""
        bodies, sites = self.bodies, self.bodies.problem.sounding.sites
        if self.at_noise or len(sites) == 1 or not np.isfinite(bodies.trial.cost):
            return np.zeros(1), 0
        return pose_evidence(bodies)

    @property
    def misfit(self) -> float:
        """χ² with the priors, less what wrong poses would gain."""
        explained, occam = self._wrong_poses
        return self.bodies.trial.cost - max(explained.sum() - occam, 0)

    @cached_property
    def score(self) -> float:
        """-2 ln of the evidence, less a constant. It takes the best account of what is left."""
        bodies, evidence, energy = self.bodies, self._evidence, self.bodies.trial.energy
        if not np.isfinite(bodies.trial.cost):
            return np.inf
        accounts = [evidence.deviance(energy) + bodies.occam(np.maximum(energy / evidence.rows, 1))]
        if not self.at_noise:
            explained, poses = self._wrong_poses
            with_poses = self._allowance + _TRUNCATION**2 * explained.sum()
            smooth = evidence.smooth_deviance(energy, self._allowance)
            accounts.append(
                bodies.occam() + min(smooth, evidence.smooth_deviance(energy - explained, with_poses) + poses)
            )
        return min(accounts) + evidence.price * (self.size + _UNPHYSICAL_PRICES * self.unphysical.sum())

    @property
    def _allowance(self) -> float:
        return _TRUNCATION**2 * self.bodies.gain

    @cached_property
    def unphysical(self) -> NDArray[np.bool_]:
        """Which objects have the wrong sign, lie inside another, or have no body's shape."""
        totals = np.tensordot(self.bodies.problem.whitened.total, self.bodies.amounts[..., :3], 1)
        return unphysical(totals) | self.bodies.overlapped | self.bodies.long_but_round

    @property
    def excess(self) -> float:
        """The misfit beyond the noise's, in prices of an object."""
        return (
            0 if self.at_noise else (self.misfit - self._evidence.expected(self.size)) / self._evidence.price
        )

    @property
    def needs_nothing_else(self) -> bool:
        """Whether the bodies alone come within a price of the noise."""
        return self._left(0) < 0

    @property
    def needs_only_poses(self) -> bool:
        """Whether the bodies reach the noise with wrong poses, but for their second order."""
        explained = self._wrong_poses[0].sum()
        return self._left(explained) < _TRUNCATION**2 * explained

    def _left(self, explained: float) -> float:
        """The χ² beyond what is `explained`, the noise and one price."""
        return self.bodies.trial.cost - explained - self._evidence.expected(self.size) - self._evidence.price

    @property
    def is_down_to_poses(self) -> bool:
        """Whether wrong poses explain all that a first-order account could. The rest would mislead."""
        return (
            self.excess * self._evidence.price
            < _TRUNCATION / 4 * self._wrong_poses[0].sum()
            > self._evidence.price
        )
