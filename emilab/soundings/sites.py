"""Where the array stands, and which way it faces."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.limits import MOST_SITES
from emilab.base.model import Model
from emilab.base.overrides import check_override
from emilab.sensors.array import SensorArray
from emilab.sensors.layouts import grid_points
from emilab.soundings.track import exact_headings


class Sites(Model, kind="sites"):
    """Poses of the array: `positions` (n, 3) of its origin, and `rotations` from array to ground.

    `rotations` is a SciPy `Rotation` (one, or one a site) or its matrices; by default the array is
    level and faces +x. `lines` numbers the survey line of each site; by default there is one line.

    A moving array fires its transmitters in turn. `firings` then holds the array's pose at each firing,
    site by site and within a site in the order of the transmitters. A site's own pose stands for the cycle.
    """

    #: The rotations as matrices, (n, 3, 3).
    matrices: Floats

    def __init__(
        self,
        positions: ArrayLike,
        rotations: Rotation | ArrayLike | None = None,
        lines: ArrayLike | None = None,
        firings: "Sites | None" = None,
    ) -> None:
        self.positions = checks.floats(
            "positions", np.atleast_2d(checks.numbers("positions", positions)), (None, 3)
        )
        if not len(self):
            raise InputError("positions must hold at least one site")
        self.matrices = _matrices(rotations, len(self))
        numbers = np.zeros(len(self)) if lines is None else checks.floats("lines", lines, (len(self),))
        if (numbers != np.round(numbers)).any() or abs(numbers).max() >= 1e15:
            raise InputError("lines must be whole numbers of at most 15 digits")
        self.lines = numbers.astype(np.int64)
        self.firings = None if firings is None else checks.instance("firings", firings, Sites)
        if firings is not None and (len(firings) % len(self) or firings.firings is not None):
            raise InputError(
                f"firings must hold one plain pose for each transmitter at each of {len(self)} sites, "
                f"not {len(firings)} in all"
            )

    def _check_built(self) -> None:
        remedy = "coils are placed by the `positions` and `rotations` that are passed to super().__init__"
        check_override(self, Sites, "place", np.eye(4, 3), remedy=remedy)
        check_override(self, Sites, "rotations", remedy=remedy)

    @classmethod
    def line(cls, count: int, spacing: float, center: ArrayLike, heading: float = 0) -> Self:
        """`count` sites `spacing` metres apart about `center`, whose z is the array's height.
        `heading` is in radians from +x towards +y."""
        return cls.grid(
            (checks.count("count", count, most=MOST_SITES), 1),
            checks.positive("spacing", spacing),
            center,
            heading,
        )

    @classmethod
    def grid(cls, shape: Sequence[int], spacing: ArrayLike, center: ArrayLike, heading: float = 0) -> Self:
        """`shape` = (sites a line, lines) about `center`. `spacing` is one step, or (along, across)."""
        turn = Rotation.from_rotvec([0, 0, checks.number("heading", heading)])
        positions = checks.floats("center", center, (3,)) + turn.apply(grid_points(shape, spacing))
        return cls(positions, turn, np.arange(len(positions)) // shape[0])

    @classmethod
    def path(
        cls,
        positions: ArrayLike,
        headings: ArrayLike | None = None,
        pitch: ArrayLike = 0,
        roll: ArrayLike = 0,
        lines: ArrayLike | None = None,
    ) -> Self:
        """Sites along a free path. By default the array faces the way it travels.

        Angles are radians, one or one a site: `headings` about z, then `pitch` about the array's y,
        then `roll` about its x.
        """
        level = cls(positions, lines=lines)
        if headings is None:
            headings = np.zeros(len(level))
            for line in level.by_line():
                headings[line] = exact_headings(level.positions[line, :2])
        angles = np.empty((len(level), 3))
        for i, (name, value) in enumerate({"headings": headings, "pitch": pitch, "roll": roll}.items()):
            given = checks.floats(name, value)
            angles[:, i] = checks.floats(name, given, (len(level),)) if given.ndim else given
        return level.replace(rotations=Rotation.from_euler("ZYX", angles))

    @cached_property
    def rotations(self) -> Rotation:
        """One SciPy `Rotation` a site, from array to ground."""
        return Rotation.from_matrix(self.matrices.copy())

    def by_line(self) -> list[np.ndarray]:
        """The indices of each line's sites, in the order that they were visited."""
        order = np.argsort(self.lines, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.lines[order])) + 1)

    def place(self, points: Floats) -> Floats:
        """Points (n, 3) of the array's frame in the ground's, at every site: (sites, n, 3)."""
        return points @ self.matrices.transpose(0, 2, 1) + self.positions[:, None]

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A site that is moved or turned takes its firings along."""
        if self.firings is None or "firings" in changes or not changes.keys() & {"positions", "rotations"}:
            return super().replace(**changes)
        new, count = super().replace(**changes, firings=None), len(self)
        if len(new) != count:
            raise InputError(f"firings are those of {count} sites, so give them anew for {len(new)}")
        turns = new.matrices @ self.matrices.mT
        arms = self.firings.positions.reshape(count, -1, 3) - self.positions[:, None]
        firings = self.firings.replace(
            positions=(new.positions[:, None] + arms @ turns.mT).reshape(-1, 3),
            rotations=(turns[:, None] @ self.firings.matrices.reshape(count, -1, 3, 3)).reshape(-1, 3, 3),
        )
        return new.replace(firings=firings)

    def arguments(self) -> dict[str, Any]:
        level = (self.matrices == np.eye(3)).all()
        lines = self.lines if self.lines.any() else None
        rotations = None if level else self.matrices
        return {"positions": self.positions, "rotations": rotations, "lines": lines, "firings": self.firings}

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: Any) -> Self:
        own = self.positions[index], self.matrices[index], np.atleast_1d(self.lines[index])
        if self.firings is None:
            return type(self)(*own)
        return type(self)(
            *own, self.firings[np.arange(len(self.firings)).reshape(len(self), -1)[index].ravel()]
        )


def as_sites(sites: Sites | ArrayLike | None, array: SensorArray) -> Sites:
    """`Sites` from themselves, from positions, or from None: one level site at the array's height."""
    if isinstance(sites, Sites):
        if sites.firings is not None and len(sites.firings) != len(sites) * len(array.transmitters):
            raise InputError(
                f"sites: firings has {len(sites.firings) // len(sites)} poses a site, and the array has "
                f"{len(array.transmitters)} transmitters"
            )
        return sites
    try:
        return _standing(array.height) if sites is None else Sites(sites)
    except InputError as error:
        raise InputError(f"sites: {error}") from None


@lru_cache(maxsize=8)
def _standing(height: float) -> Sites:
    return Sites((0, 0, height))


def _matrices(rotations: Any, count: int) -> Floats:
    if rotations is None:
        return np.tile(np.eye(3), (count, 1, 1))
    given = rotations.as_matrix() if isinstance(rotations, Rotation) else rotations
    matrices = checks.floats("rotations", given, (..., 3, 3)).reshape(-1, 3, 3)
    if len(matrices) not in (1, count):
        raise InputError(
            f"rotations must be one rotation or one for each of {count} sites, not {len(matrices)}"
        )
    if (
        abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max() > 1e-6
        or np.linalg.det(matrices).min() < 0
    ):
        raise InputError("rotations must be a SciPy Rotation, or rotation matrices")
    return np.broadcast_to(matrices, (count, 3, 3)).copy()
