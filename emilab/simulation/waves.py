"""Smooth random functions that can be read anywhere, in any order."""

from typing import NamedTuple, Self

import numpy as np

from emilab.base.arrays import Floats

#: A sum of this many waves is nearly Gaussian.
_WAVES = 24
#: Values are cut off at this many standard deviations, so that the worst pose is known beforehand.
GREATEST = 2.5


class Waves(NamedTuple):
    """Independent functions of place or time, with mean 0 and a standard deviation near 1."""

    #: (functions, waves, dimensions) and (functions, waves).
    wavenumbers: Floats
    phases: Floats

    @classmethod
    def draw(cls, random: np.random.Generator, functions: int, dimensions: int, length: float) -> Self:
        """Functions whose correlation over a distance d is exp(-d² / 2 `length`²)."""
        return cls(
            random.standard_normal((functions, _WAVES, dimensions)) / length,
            random.uniform(0, 2 * np.pi, (functions, _WAVES)),
        )

    def at(self, points: Floats) -> Floats:
        """The values (points, functions) at `points` (points, dimensions)."""
        angles = np.einsum("pd,fwd->pfw", points, self.wavenumbers) + self.phases
        return np.clip(np.sqrt(2 / _WAVES) * np.cos(angles).sum(axis=2), -GREATEST, GREATEST)
