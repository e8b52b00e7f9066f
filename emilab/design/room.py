"""The room that coils take, and the gaps between them."""

from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.design.rebuild import own_axes
from emilab.kernels.fields import CIRCLE, SEGMENT
from emilab.kernels.gaps import shortfalls
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import Coil, coil_of

#: With no clearance given, coils keep this share of the narrowest one's width apart, as room for windings,
#: or the thickest winding's width if their hardware gives a greater one.
_WINDING = 0.05
#: A circle lies outside the polygon that traces it by less than this share of its radius.
_BULGE = 1e-3
#: Coils are moved level to part them, and a gap that is missed straight up counts as 1 / this much of that.
_LEAN = 0.002


class Motions(NamedTuple):
    """What a design does to each transmitter and then to each sensor: a point p goes to matrix p + shift."""

    #: (layouts, bodies, 3, 3) and (layouts, bodies, 3).
    matrices: Floats
    shifts: Floats


class _Loop(NamedTuple):
    body: int
    points: Floats
    #: (3, 3), as rows.
    axes: Floats
    solid: bool
    bulge: float


class Room:
    """The gaps between an array's `sensors`, between them and its transmitters, and, if the transmitters
    are `movable`, between those. Point coils count only if a `clearance` is given."""

    def __init__(
        self, array: SensorArray, sensors: list[list[int]], clearance: float | None, movable: bool
    ) -> None:
        groups = [[coil] for coil in array.transmitters] + [[array.receivers[i] for i in s] for s in sensors]
        loops = [loop for body, coils in enumerate(groups) for loop in _loops(body, coils)]
        loops = [loop for loop in loops if clearance is not None or len(loop.points) > 1]
        widths = [coil.width for coils in groups for coil in coils if coil.width]
        self.winding = _WINDING * min(widths, default=0)
        if array.hardware is not None:
            self.winding = max(self.winding, 2 * float(array.windings().bundle_radii.max()))
        self._senders, self._body = len(array.transmitters), np.array([loop.body for loop in loops], int)
        self._points = np.concatenate([np.empty((0, 3)), *(loop.points for loop in loops)])
        self._starts = np.cumsum([0, *(len(loop.points) for loop in loops)])
        self._axes = np.reshape([loop.axes for loop in loops], (-1, 3, 3))
        self._solid = np.array([loop.solid for loop in loops], np.int64)
        self._bulges = np.array([loop.bulge for loop in loops])
        pairs = np.column_stack(np.triu_indices(len(loops), 1))
        first, second = self._body[pairs].T
        self.pairs = pairs[(first != second) & (movable | (second >= self._senders))]
        #: Which pairs are of two transmitters.
        self.transmitting = self._body[self.pairs[:, 1]] < self._senders
        #: The gap that each pair must keep, in metres.
        self.gaps = np.where(self.transmitting | (clearance is None), self.winding, clearance or 0.0)

    def shortfalls(self, motions: Motions, gaps: Floats, liftable: np.ndarray) -> Floats:
        """How far (layouts, pairs) one of each pair must move to keep `gaps`; not positive if it does.

        The move is level, unless the pair is `liftable` (pairs,).
        """
        owner = np.repeat(self._body, np.diff(self._starts))
        points = (
            np.einsum("npij,pj->npi", motions.matrices[:, owner], self._points) + motions.shifts[:, owner]
        )
        matrices = motions.matrices[:, self._body]
        bulges = self._bulges * np.linalg.norm(matrices, axis=2).max(axis=(0, 2))
        return shortfalls(
            np.ascontiguousarray(points), self._starts, np.ascontiguousarray(self._axes @ matrices.mT),
            self._solid, self.pairs, gaps + bulges[self.pairs].sum(axis=1), np.where(liftable, 1, _LEAN),
        )  # fmt: skip

    def distances(self) -> Floats:
        """The gaps (pairs,) of the array as it is, or a little less. A negative one is an overlap."""
        bodies = self._body.max(initial=0) + 1
        still = Motions(np.broadcast_to(np.eye(3), (1, bodies, 3, 3)), np.zeros((1, bodies, 3)))
        return -self.shortfalls(still, np.zeros(len(self.pairs)), np.ones(len(self.pairs), bool))[0]

    def names(self, pair: int) -> str:
        """The two coils of a pair, in words."""
        return " and ".join(
            f"transmitter {body}" if body < self._senders else f"sensor {body - self._senders}"
            for body in self._body[self.pairs[pair]]
        )


def _loops(body: int, coils: list[Coil]) -> list[_Loop]:
    """The loops of one transmitter or sensor. Coils that face several ways about one centre fill a box."""
    loops = []
    for coil in coils:
        plain = coil_of(*coil.elements())
        for part in getattr(plain, "coils", [plain]):
            (path,) = part.wires() or [part.center[None]]
            bulge = _BULGE * getattr(part, "radius", 0)
            loops.append(_Loop(body, path, own_axes(part).T, len(path) == 1, bulge))
    finite = [loop for loop in loops if not loop.solid]
    if not finite or np.linalg.matrix_rank([coil.normal for coil in coils], tol=1e-6) == 1:
        return loops
    axes = finite[0].axes
    along = np.concatenate([loop.points for loop in loops]) @ axes.T
    corners = np.stack(np.meshgrid(*np.array([along.min(axis=0), along.max(axis=0)]).T), axis=-1)
    return [_Loop(body, corners.reshape(-1, 3) @ axes, axes, True, max(loop.bulge for loop in loops))]


def extents(elements: Floats, kinds: Ints) -> tuple[Floats, Floats]:
    """The least and the greatest x, y and z (..., elements, 3) of a circle, and of any other's first point.
    Loops are closed, so together they bound the wires."""
    across = np.sqrt(np.maximum(1 - np.square(elements[..., 3:6]) * (kinds != SEGMENT)[:, None], 0))
    reach = np.where((kinds == CIRCLE)[:, None], elements[..., 6:7] * across, 0)
    return elements[..., :3] - reach, elements[..., :3] + reach


def bounding_box(array: SensorArray) -> Floats:
    """(2, 3): the least and the greatest x, y and z of the array's wires."""
    low, high = extents(*array.wiring[:2])
    return np.array([low.min(axis=0), high.max(axis=0)])
