"""What a design may do to the transmitters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from emilab.base.arrays import Floats
from emilab.design.rebuild import anchor, own_axes, stretched
from emilab.kernels.fields import CIRCLE, POINT, SEGMENT
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import Coil

#: The entries of `free` that change a transmitter's wire.
RESHAPING = ("transmitter_size", "transmitter_position", "transmitter_sides", "transmitter_tilt")


class Shapes(NamedTuple):
    """Each field is (layouts, transmitters, ...). A transmitter is stretched, then turned, about its
    anchor."""

    #: The factors (3,) along its own axes, and the matrix that applies them.
    sides: Floats
    stretch: Floats
    turn: Floats
    #: Where its anchor goes.
    place: Floats
    #: The factor on its turns.
    gain: Floats


class Transmitters:
    """An array's transmitters, under the blocks of unknowns that are named as in `free`.

    "transmitter_size" keeps the moment. "transmitter_sides" keeps the length of wire, and so, at the same
    current, both the copper and the power. "turns" holds the logarithm of one factor for all.
    """

    def __init__(self, array: SensorArray) -> None:
        self.coils = coils = array.transmitters
        rows, kinds, starts = array.wiring
        self._starts = starts[: len(coils)]
        self._rows, self._kinds = rows[: starts[len(coils)]], kinds[: starts[len(coils)]]
        self.owner = np.repeat(np.arange(len(coils)), np.diff(starts)[: len(coils)])
        self.anchors = np.array([anchor(coil) for coil in coils])
        self._axes = np.array([own_axes(coil) for coil in coils])
        self._straight = np.logical_and.reduceat(self._kinds == SEGMENT, self._starts)
        self._wired = np.logical_and.reduceat(self._kinds != POINT, self._starts)

    def shapes(self, blocks: Mapping[str, Floats], layouts: int) -> Shapes:
        """The shapes of a population."""
        shape = layouts, len(self.coils)
        sides, gain = np.ones((*shape, 3)), np.ones(shape)
        turn, place = np.broadcast_to(np.eye(3), (*shape, 3, 3)), np.tile(self.anchors, (layouts, 1, 1))
        if "transmitter_sides" in blocks:
            asked = blocks["transmitter_sides"].reshape(*shape, 2)
            sides[..., :2] = asked
            sides[:, ~self._straight] = asked[:, ~self._straight, :1]  # a circle stays a circle
            sides[:, ~self._wired] = 1
            gain = np.divide(
                self._lengths(sides[:1] * 0 + 1), self._lengths(sides), out=gain, where=self._wired
            )
        if "transmitter_size" in blocks:
            sides *= blocks["transmitter_size"][..., None]
            gain /= np.square(blocks["transmitter_size"])
        if "turns" in blocks:
            gain *= np.exp(blocks["turns"])
        if "transmitter_position" in blocks:
            place[..., :2] = blocks["transmitter_position"].reshape(*shape, 2)
        if "transmitter_tilt" in blocks:
            asked = blocks["transmitter_tilt"].reshape(*shape, 3)
            about = np.einsum("tij,ntj->nti", self._axes[..., :2], asked[..., :2])
            turn = Rotation.from_rotvec(about.reshape(-1, 3)).as_matrix().reshape(*shape, 3, 3)
            place[..., 2] += asked[..., 2]
        return Shapes(sides, (self._axes * sides[:, :, None]) @ self._axes.mT, turn, place, gain)

    def _lengths(self, sides: Floats) -> Floats:
        """Each transmitter's length of wire (layouts, transmitters), with its turns as they are."""
        rows, own = self._rows, sides[:, self.owner]
        straight = np.linalg.norm(np.einsum("ei,eij->ej", rows[:, 3:6], self._axes[self.owner]) * own, axis=2)
        pieces = np.where(self._kinds == CIRCLE, 2 * np.pi * rows[:, 6] * own[..., 0], straight)
        return np.add.reduceat(pieces * abs(rows[:, 7]), self._starts, axis=1)

    def elements(self, shapes: Shapes) -> Floats:
        """Their elements (layouts, elements, 8)."""
        rows, owner, kinds = self._rows, self.owner, self._kinds[:, None]
        matrices, scale = (shapes.turn @ shapes.stretch)[:, owner], shapes.sides[:, owner, :1]
        points, vectors = (
            np.einsum("neij,ej->nei", matrices, each)
            for each in (rows[:, :3] - self.anchors[owner], rows[:, 3:6])
        )
        # A point coil's weight is its area, which grows as a loop's does.
        weights = rows[:, 7:] * shapes.gain[:, owner, None] * np.where(kinds == POINT, scale**2, 1)
        vectors /= np.where(kinds == SEGMENT, 1, scale)
        return np.concatenate(
            [points + shapes.place[:, owner], vectors, rows[:, 6:7] * scale, weights], axis=2
        )

    def built(self, shapes: Shapes) -> list[Coil]:
        """The coils of the first layout, as nearly as their own arguments can give them."""
        coils = []
        for coil, old, sides, stretch, turn, new, gain in zip(
            self.coils, self.anchors, *(part[0] for part in shapes), strict=True
        ):
            is_same = (sides == 1).all() and gain == 1 and (old == new).all() and (turn == np.eye(3)).all()
            coils.append(
                coil if is_same else stretched(coil.moved(-old), stretch, sides[:2], gain).moved(new, turn)
            )
        return coils
