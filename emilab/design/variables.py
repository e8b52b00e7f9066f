"""Which parts of a layout are free, and the map from a vector of unknowns to layouts."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.base.orientation import frame
from emilab.base.overrides import overrides, refusal
from emilab.design.constraints import MIRRORS, Constraints
from emilab.design.objective import Layouts
from emilab.kernels.fields import POINT, SEGMENT
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import Coil, CompositeCoil, coil_of
from emilab.soundings.sites import Sites

FREE = ("positions", "directions", "spacing", "transmitter_size", "transmitter_position")
#: The power of a coil's scale by which each argument changes, if the moment is to stay the same.
_SCALING = {"center": 1, "size": 1, "radius": 1, "vertices": 1, "turns": -2}


def sensors_of(array: SensorArray) -> list[list[int]]:
    """The receivers' indices by place: coils that share a centre, as in a cube, move as one sensor."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, coil in enumerate(array.receivers):
        groups.setdefault(tuple(coil.center.round(9) + 0.0), []).append(index)
    return list(groups.values())


def with_sensors(array: SensorArray, count: int) -> SensorArray:
    """The array with `count` copies of its first sensor, in a row, each heard with every transmitter."""
    sensor = [array.receivers[index] for index in sensors_of(array)[0]]
    return array.replace(
        receivers=[coil.moved((0.1 * k, 0, 0)) for k in range(count) for coil in sensor], pairs=None
    )


class Variables:
    """The unknowns of a design, between `low` and `high`, in the blocks that `slices` names.

    A sensor has x and y (or, if `polar`, a radius and an angle, as in the paper), and a declination from
    the vertical and an azimuth. A transmitter keeps its moment when its size changes.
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
        transmitters = len(array.transmitters)
        bounds = {
            "positions": np.tile(
                [[0, -np.pi], [reach if constraints.radius else 1.3 * reach, np.pi]] if polar else self.box,
                self.masters,
            ),
            "directions": np.tile([[0, -np.pi], [np.pi / 2, np.pi]], self.masters),
            "spacing": np.tile(constraints.spacing[:, None], len(self.steps)),
            "transmitter_size": np.tile(constraints.scale[:, None], transmitters),
            "transmitter_position": np.tile(self.box, transmitters),
        }
        chosen = {name: bounds[name] for name in FREE if name in free and bounds[name].size}
        if not chosen:
            raise InputError("free leaves nothing to vary; one site has no spacing")
        ends = np.cumsum([0, *(block.shape[1] for block in chosen.values())])
        self.slices = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(chosen)}
        self.low, self.high = np.hstack(list(chosen.values()))

        table, coils = array.wiring, array.transmitters + array.receivers
        self._sensor_of = np.empty(len(array.receivers), dtype=np.int64)
        for index, members in enumerate(self.sensors):
            self._sensor_of[members] = index
        self._homes = np.array([array.receivers[members[0]].center for members in self.sensors])
        self._frames = np.array([frame(array.receivers[members[-1]].normal) for members in self.sensors])
        self._normals = np.array([coil.normal for coil in array.receivers])
        self._owner = np.repeat(np.arange(len(coils)), np.diff(table.starts))
        self._anchors = np.array([_anchor(coil) for coil in array.transmitters])
        if any(map(_own_move, coils)):  # so that it is refused before the search, if at all
            self.build(self.low + (self.high - self.low) / 3)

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

    def _transmitters(self, x: Floats) -> tuple[Floats, Floats]:
        """Each transmitter's scale (layouts, transmitters, 1), and its anchor (layouts, transmitters, 3)."""
        scales, anchors = np.ones((len(x), len(self._anchors), 1)), np.tile(self._anchors, (len(x), 1, 1))
        if "transmitter_size" in self.slices:
            scales[..., 0] = x[:, self.slices["transmitter_size"]]
        if "transmitter_position" in self.slices:
            anchors[..., :2] = x[:, self.slices["transmitter_position"]].reshape(len(x), -1, 2)
        return scales, anchors

    def layouts(self, x: Floats) -> Layouts:
        """The layouts of a population `x` (layouts, unknowns)."""
        (rows, kinds, starts), count = self.array.wiring, len(self._anchors)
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
        if "transmitter_size" in self.slices or "transmitter_position" in self.slices:
            owner, kind, sent = self._owner[:split], kinds[:split, None], elements[:, :split]
            scales, anchors = (values[:, owner] for values in self._transmitters(x))
            sent[..., :3] = anchors + scales * (sent[..., :3] - self._anchors[owner])
            sent[..., 3:6] *= np.where(kind == SEGMENT, scales, 1)
            sent[..., 6:7] *= scales
            sent[..., 7:] /= np.where(kind == POINT, 1, scales**2)
        stretch = np.ones((len(x), 1, 3))
        stretch[:, 0, list(self.steps)] = self.spacing(x) / list(self.steps.values())
        return Layouts(elements, normals, (self._offsets * stretch) @ self.sites.matrices[0].T)

    def violation(self, x: Floats) -> Floats:
        """By how many metres, in all, each layout breaks the region and the minimum spacing."""
        if "positions" not in self.slices:
            return np.zeros(len(x))
        places, limits = self.places(x), self.constraints
        if limits.radius is not None:
            broken = np.maximum(np.hypot(places[..., 0], places[..., 1]) - limits.radius, 0).sum(axis=1)
        else:
            broken = abs(places - np.clip(places, *self.box)).sum(axis=(1, 2))
        if limits.min_spacing:
            i, j = np.triu_indices(len(self.sensors), 1)
            broken += np.maximum(
                limits.min_spacing - np.linalg.norm(places[:, i] - places[:, j], axis=2), 0
            ).sum(axis=1)
        return broken

    def build(self, point: Floats) -> tuple[SensorArray, Sites]:
        """The array and the sites of one vector of unknowns."""
        x = point[None]
        turns, places, (scales, anchors) = self._turns(x), self.places(x)[0], self._transmitters(x)
        coils = [
            coil if scale == 1 and (old == new).all() else _scaled(coil.moved(-old), scale).moved(new)
            for coil, old, new, scale in zip(
                self.array.transmitters, self._anchors, anchors[0], scales[0, :, 0], strict=True
            )
        ]
        for coil, sensor in zip(self.array.receivers, self._sensor_of, strict=True):
            home, turn = self._homes[sensor], None if turns is None else turns[0, sensor]
            coils.append(coil.moved(-home).moved((*places[sensor], home[2]), turn))
        layouts, count = self.layouts(x), len(self._anchors)
        rows, kinds = layouts.elements[0], self.array.wiring.kinds
        coils = [
            _as_scored(coil, rows[self._owner == index], kinds[self._owner == index])
            for index, coil in enumerate(coils)
        ]
        array = self.array.replace(transmitters=coils[:count], receivers=coils[count:])
        return array, self.sites.replace(positions=self.sites.positions.mean(axis=0) + layouts.offsets[0])


def _anchor(coil: Coil) -> Floats:
    """The middle of a coil's lowest level, about which it grows, so that it keeps its clearance."""
    return np.array(
        [*coil.center[:2], min((wire[:, 2].min() for wire in coil.wires()), default=coil.center[2])]
    )


def _scaled(coil: Coil, factor: float) -> Coil:
    """A coil enlarged about the origin with the same moment, as far as its arguments' names say how."""
    if isinstance(coil, CompositeCoil) and "coils" in coil.parameters:
        return coil.replace(coils=[_scaled(part, factor) for part in coil.coils])
    arguments = coil.arguments()
    names = _SCALING.keys() & arguments.keys()
    try:
        return coil.replace(**{key: np.multiply(arguments[key], factor ** _SCALING[key]) for key in names})
    except (TypeError, ValueError):  # a user's class may mean something else by them: see `_as_scored`
        return coil


def _as_scored(coil: Coil, rows: Floats, kinds: Ints) -> Coil:
    """`coil`, if it has the elements that the search scored; or else built-in coils that have them.

    A user's class may have no argument for its turns, for one of its lengths, or for its roll.
    """
    own = coil.elements()[0]
    if own.shape == rows.shape and np.allclose(own, rows, rtol=1e-9, atol=1e-9):
        return coil
    if mover := _own_move(coil):
        remedy = (
            "a design moves, turns and enlarges a coil's `elements` as a whole, and this coil does not "
            "follow. Start from built-in coils, or leave it out of `free`"
        )
        raise refusal(mover, "moved", remedy)
    return coil_of(rows, kinds)


def _own_move(coil: Coil) -> Coil | None:
    """The coil, or the first of its parts, that overrides `moved`."""
    if overrides(coil, Coil, "moved"):
        return coil
    return next(filter(None, map(_own_move, coil.coils)), None) if isinstance(coil, CompositeCoil) else None
