"""What a 3D view is made of. Coordinates are metres; no drawing library is known here.

Items that share a `legend` text get one entry, and the report's viewer hides and shows them together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emilab.base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Lines:
    """Polylines, each (n, 3). `width` is in pixels."""

    paths: Sequence[Floats]
    color: str
    legend: str = ""
    width: float = 1.5
    opacity: float = 1.0

    @property
    def points(self) -> Floats:
        return np.concatenate([np.empty((0, 3)), *self.paths])


@dataclass(frozen=True, eq=False)
class Surface:
    """`triangles` (m, 3) that index `points` (n, 3)."""

    points: Floats
    triangles: Ints
    color: str
    legend: str = ""
    opacity: float = 1.0
    #: Whether the axes must span it. An open position's ellipsoid would dwarf all the rest.
    framed: bool = True


@dataclass(frozen=True, eq=False)
class Points:
    """Markers at `points` (n, 3), `size` pixels across at any zoom."""

    points: Floats
    color: str
    legend: str = ""
    size: float = 8.0


@dataclass(frozen=True, eq=False)
class Labels:
    """`texts` at `points` (n, 3). With `away`, a direction, each stands `gap` pixels clear that way."""

    points: Floats
    texts: Sequence[str]
    color: str
    legend: str = ""
    away: tuple[float, float, float] = (0.0, 0.0, 1.0)
    gap: float = 9.0


Primitive = Lines | Surface | Points | Labels
