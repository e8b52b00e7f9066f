"""Which parts of a layout are free, and the map from a vector of unknowns to layouts."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.orientation import frame
from emilab.design.constraints import MIRRORS, Constraints
from emilab.design.layouts import Layouts
from emilab.design.numbering import sensors_of
from emilab.design.rebuild import as_scored, own_move
from emilab.design.room import Motions
from emilab.design.transmitters import RESHAPING, Shapes, Transmitters
from emilab.sensors.array import SensorArray
from emilab.soundings.sites import Sites

FREE = ("positions", "directions", "spacing", *RESHAPING, "current", "turns")
#: The current and the turns may be this many times more or less than those given.
_DRIVE_RANGE = 100.0


def with_sensors(array: SensorArray, count: int) -> SensorArray:
    """The array with `count` copies of its first sensor, in a row, each heard with every transmitter."""
    sensor = [array.receivers[index] for index in sensors_of(array)[0]]
    return array.replace(
        receivers=[coil.moved((0.1 * k, 0, 0)) for k in range(count) for coil in sensor], pairs=None
    )


def is_lattice(sites: Sites) -> bool:
    """Whether the sites face one way and stand in evenly spaced rows and columns."""
    offsets = (sites.positions - sites.positions[0]) @ sites.matrices[0]
    steps = [np.diff(np.unique(offsets[:, axis].round(9))) for axis in range(2)]
    return np.allclose(sites.matrices, sites.matrices[0]) and all(
        np.allclose(step, step[:1]) for step in steps
    )


class Variables:
    """The unknowns of a design, between `low` and `high`, in the blocks that `slices` names.

    A sensor has x and y (or, if `polar`, a radius and an angle, as in the paper), and a declination from
    the vertical and an azimuth. A tilted transmitter has two angles and a lift. `start` is the given layout.
    """

    def __init__(
        self,
        array: SensorArray,
        sites: Sites,
        free: Iterable[str],
        constraints: Constraints,
        polar: bool = False,
    ) -> None:
        self.array, self.sites, self.constraints, self.polar = array, sites, constraints, polar
        self.sensors = sensors_of(array)
        #: Sensors with unknowns of their own; the rest are the images of the first ones.
        self.masters = -(-len(self.sensors) // 2) if constraints.symmetry else len(self.sensors)
        self.box = self._box()
        self._offsets = (sites.positions - sites.positions.mean(axis=0)) @ sites.matrices[0]
        steps = [np.diff(np.unique(self._offsets[:, axis].round(9))) for axis in range(2)]
        #: The present step between sites along the array's x and y, for each direction that has one.
        self.steps = {axis: float(step.min()) for axis, step in enumerate(steps) if len(step)}
        self.reach = reach = constraints.radius or float(np.hypot(*abs(self.box).max(axis=0)))
        self.transmitters, count = Transmitters(array), len(array.transmitters)
        self._homes = np.array([array.receivers[members[0]].center for members in self.sensors])
        facing = np.array([array.receivers[members[-1]].normal for members in self.sensors])
        (x, y, _), (u, v, w) = self._homes[: self.masters].T, facing[: self.masters].T
        drive = np.log([[1 / _DRIVE_RANGE], [_DRIVE_RANGE]])
        # For each block: the bounds of one item's unknowns, and every item's given values.
        blocks: dict[str, tuple[ArrayLike, ArrayLike]] = {
            "positions": (
                [[0, -np.pi], [reach if constraints.radius else 1.3 * reach, np.pi]] if polar else self.box,
                np.transpose([np.hypot(x, y), np.arctan2(y, x)] if polar else [x, y]),
            ),
            "directions": (
                [[0, -np.pi], [np.pi / 2, np.pi]],
                np.transpose(
                    [np.arccos(np.minimum(abs(w), 1)), np.arctan2(*np.where(w < 0, -1, 1) * [v, u])]
                ),
            ),
            "spacing": (constraints.spacing[:, None], list(self.steps.values())),
            "transmitter_size": (constraints.scale[:, None], np.ones(count)),
            "transmitter_position": (self.box, self.transmitters.anchors[:, :2]),
            "transmitter_sides": (constraints.scale[:, None], np.ones((count, 2))),
            "transmitter_tilt": (
                [[-np.pi / 2, -np.pi / 2, 0], [np.pi / 2, np.pi / 2, reach]],
                np.zeros((count, 3)),
            ),
            "current": (drive, [0.0]),
            "turns": (drive, [0.0]),
        }
        given = {
            name: np.ravel(blocks[name][1]) for name in FREE if name in free and np.size(blocks[name][1])
        }
        if not given:
            raise InputError("free leaves nothing to vary; one site has no spacing")
        ends = np.cumsum([0, *map(len, given.values())])
        self.slices = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(given)}
        self.low, self.high = np.hstack(
            [
                np.tile(blocks[name][0], len(own) // np.shape(blocks[name][0])[1])
                for name, own in given.items()
            ]
        )
        self.start = np.clip(np.concatenate(list(given.values())), self.low, self.high)

        table, coils = array.wiring, array.transmitters + array.receivers
        self._sensor_of = np.empty(len(array.receivers), dtype=np.int64)
        for index, members in enumerate(self.sensors):
            self._sensor_of[members] = index
        self._frames = np.array([frame(normal) for normal in facing])
        self._normals = np.array([coil.normal for coil in array.receivers])
        self._owner = np.repeat(np.arange(len(coils)), np.diff(table.starts))
        if any(map(own_move, coils)):  # so that it is refused before the search, if at all
            self.build(self.low + (self.high - self.low) / 3)

    def drawn(self, random: np.random.Generator) -> Floats:
        """Any layout between the bounds."""
        return np.asarray(random.uniform(self.low, self.high))

    def scattered(self, random: np.random.Generator, start: Floats) -> Floats:
        """The layout `start` with its sensors put anywhere."""
        point = self.drawn(random)
        for name in self.slices.keys() - {"positions", "directions"}:
            point[self.slices[name]] = start[self.slices[name]]
        return point

    @cached_property
    def reflects(self) -> bool:
        """Whether the region and every transmitter's outline are their own mirror images in x and in y."""
        outlines = [
            np.concatenate([*coil.wires(), [coil.center]]).round(9) + 0.0 for coil in self.array.transmitters
        ]
        return bool(np.allclose(self.box[0], -self.box[1])) and all(
            np.array_equal(np.unique(points, axis=0), np.unique(points * mirror + 0.0, axis=0))
            for points in outlines
            for mirror in ((-1, 1, 1), (1, -1, 1))
        )

    def _box(self) -> Floats:
        limits = self.constraints
        if limits.radius is not None:
            return np.outer([-1, 1], [limits.radius] * 2)
        box = limits.region
        if box is None:
            points = np.concatenate(
                [path for coil in self.array.transmitters for path in [*coil.wires(), [coil.center]]]
            )
            box = np.array([points.min(axis=0), points.max(axis=0)])[:, :2]
            if (box[1] - box[0] < 1e-9).any():
                raise InputError(
                    "constraints: the transmitters have no footprint, so give a region or a radius"
                )
        return box

    def places(self, x: Floats) -> Floats:
        """The sensors' x and y, (layouts, sensors, 2)."""
        if "positions" not in self.slices:
            return np.broadcast_to(self._homes[:, :2], (len(x), len(self.sensors), 2))
        own = x[:, self.slices["positions"]].reshape(len(x), -1, 2)
        if self.polar:
            own = own[..., :1] * np.stack([np.cos(own[..., 1]), np.sin(own[..., 1])], axis=-1)
            # A receiver outside the region is scored on its edge, so a corner is as easy to find as any spot.
            own = np.clip(own, *self.box)
        return self._with_images(own)

    def _with_images(self, vectors: Floats) -> Floats:
        if self.constraints.symmetry is None:
            return vectors
        mirror = (*MIRRORS[self.constraints.symmetry], 1)[: vectors.shape[2]]
        return np.concatenate([vectors, vectors[:, : len(self.sensors) - self.masters] * mirror], axis=1)

    def _turns(self, x: Floats) -> Floats | None:
        """The rotations (layouts, sensors, 3, 3) that carry each sensor from its present direction."""
        if "directions" not in self.slices:
            return None
        tilt, azimuth = x[:, self.slices["directions"]].reshape(len(x), -1, 2).transpose(2, 0, 1)
        normal = self._with_images(
            np.stack([np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)], axis=-1)
        )
        # The shortest rotation from +z; the normals stay in the upper hemisphere.
        lean = normal + np.array([0, 0, 1])
        turns = np.eye(3) - lean[..., :, None] * lean[..., None, :] / lean[..., 2:, None]
        turns[..., 2] = normal
        return turns @ self._frames.mT

    def spacing(self, x: Floats) -> Floats:
        """The steps between sites, (layouts, directions that have one)."""
        return (
            x[:, self.slices["spacing"]]
            if "spacing" in self.slices
            else np.tile(list(self.steps.values()), (len(x), 1))
        )

    def _shapes(self, x: Floats) -> Shapes:
        return self.transmitters.shapes({name: x[:, part] for name, part in self.slices.items()}, len(x))

    def motions(self, x: Floats) -> Motions:
        """What a population does to each transmitter and each sensor."""
        shapes, turns = self._shapes(x), self._turns(x)
        turns = np.broadcast_to(np.eye(3), (len(x), len(self.sensors), 3, 3)) if turns is None else turns
        matrices = np.concatenate([shapes.turn @ shapes.stretch, turns], axis=1)
        levels = np.broadcast_to(self._homes[:, 2:], (len(x), len(self.sensors), 1))
        places = np.concatenate([shapes.place, np.concatenate([self.places(x), levels], axis=2)], axis=1)
        origins = np.vstack([self.transmitters.anchors, self._homes])
        return Motions(matrices, places - np.einsum("nbij,bj->nbi", matrices, origins))

    def layouts(self, x: Floats) -> Layouts:
        """The layouts of a population `x` (layouts, unknowns)."""
        (rows, _, starts), count = self.array.wiring, len(self.array.transmitters)
        elements, split = np.tile(rows, (len(x), 1, 1)), starts[count]
        sensor, heard = self._sensor_of[self._owner[split:] - count], elements[:, split:]
        heard[..., :3] -= self._homes[sensor]
        normals = np.broadcast_to(self._normals, (len(x), *self._normals.shape))
        if (turns := self._turns(x)) is not None:
            heard[..., :6] = (heard[..., :6].reshape(len(x), -1, 2, 3) @ turns[:, sensor].mT).reshape(
                len(x), -1, 6
            )
            normals = (turns[:, self._sensor_of] @ self._normals[..., None])[..., 0]
        heard[..., :2] += self.places(x)[:, sensor]
        heard[..., 2] += self._homes[sensor, 2]
        if self.slices.keys() & {*RESHAPING, "turns"}:
            elements[:, :split] = self.transmitters.elements(self._shapes(x))
        stretch = np.ones((len(x), 1, 3))
        stretch[:, 0, list(self.steps)] = self.spacing(x) / list(self.steps.values())
        currents = np.full(len(x), self.array.current)
        if "current" in self.slices:
            currents *= np.exp(x[:, self.slices["current"].start])
        return Layouts(elements, normals, (self._offsets * stretch) @ self.sites.matrices[0].T, currents)

    def build(self, point: Floats) -> tuple[SensorArray, Sites]:
        """The array and the sites of one vector of unknowns."""
        x = point[None]
        turns, places, coils = self._turns(x), self.places(x)[0], self.transmitters.built(self._shapes(x))
        for coil, sensor in zip(self.array.receivers, self._sensor_of, strict=True):
            home, turn = self._homes[sensor], None if turns is None else turns[0, sensor]
            coils.append(coil.moved(-home).moved((*places[sensor], home[2]), turn))
        layouts, count = self.layouts(x), len(self.array.transmitters)
        rows, kinds = layouts.elements[0], self.array.wiring.kinds
        coils = [
            as_scored(coil, rows[self._owner == index], kinds[self._owner == index])
            for index, coil in enumerate(coils)
        ]
        array = self.array.replace(
            transmitters=coils[:count], receivers=coils[count:], current=layouts.currents[0]
        )
        if "spacing" not in self.slices:
            return array, self.sites
        return array, self.sites.replace(positions=self.sites.positions.mean(axis=0) + layouts.offsets[0])
