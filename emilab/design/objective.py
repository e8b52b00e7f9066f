"""How well a layout resolves polarizabilities: Smith and Morrison's Φ, and its variants."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emilab.base import checks
from emilab.base.arrays import MU0, Floats, Ints
from emilab.base.errors import InputError, unknown_name, warn
from emilab.base.model import Model
from emilab.base.orientation import frame
from emilab.base.overrides import check_override
from emilab.design.covariance import Covariance, covariance, per_draw
from emilab.design.layouts import Layouts, own_layout
from emilab.design.resolution import hemisphere
from emilab.kernels.dipoles import COLUMNS, ROWS, principal_bases
from emilab.kernels.layouts import information, variances
from emilab.sensors.array import SensorArray
from emilab.simulation.noise import Noise, PositioningError, tilt_factor
from emilab.simulation.scene import Scene
from emilab.soundings.sites import Sites, as_sites
from emilab.targets.decay import Poles
from emilab.targets.target import Dipole

_SHAPES = {"sphere": (1.0, 1.0, 1.0), "elongate": (1.0, 0.0, 0.0)}
#: The paper's seven orientations: three axes and four diagonals of a cube.
_SEVEN = np.vstack([np.eye(3), np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]]) / np.sqrt(3)])
#: Off-diagonal elements count twice; positions do not count.
_FACTORS = np.r_[np.where(ROWS == COLUMNS, 1.0, 2.0), np.zeros(3)]
#: Data at which a subclass's noise is tried: none, and more than any receiver reads.
_TRIAL_DATA = (0.0, 1.0)
#: The directions on which a search chooses among its ends, and the others on which a design is scored again.
_JUDGED, _DENSE = 3001, 8192
_MOST_STEPS, _MOST_ORIENTATIONS, _ORIENTATIONS_AT_ONCE = 1000, 100_000, 128


class LayoutObjective(Model, kind="layout_objective"):
    """The root of the weighted mean of the summed variances of a tensor's nine elements: Φ in m³/s.

    Objects lie under the middle of the sites, at the midpoints of `steps` equal steps between the two
    `depths` below the array, and are weighted by (depth / deepest)^-7. `objects` is "sphere", "elongate"
    (one non-zero principal value) or three principal values, the first along the object's axis.
    `orientations` is "mean", over the paper's seven, "worst", of 31 that cover a hemisphere, or a count of
    evenly spread directions for the mean.
    With a `separation` (3,) in metres there are two such objects, that far apart about each point.
    With `positioning`, the error that wrong poses cause is added, and `objects` must be real values in m³/s.
    `gate` picks the gate whose noise is used.
    """

    objects: str | Floats

    def __init__(
        self,
        objects: Literal["sphere", "elongate"] | ArrayLike = "sphere",
        *,
        depths: ArrayLike = (0.2, 1.6),
        steps: int | None = None,
        orientations: Literal["mean", "worst"] | int = "mean",
        separation: ArrayLike | None = None,
        positioning: PositioningError | None = None,
        gate: int = 0,
    ) -> None:
        if isinstance(objects, str) and objects not in _SHAPES:
            raise unknown_name("objects", objects, _SHAPES)
        self.objects = objects if isinstance(objects, str) else checks.floats("objects", objects, (3,))
        self.depths = checks.all_positive("depths", checks.floats("depths", depths, (2,)))
        self.steps = None if steps is None else checks.count("steps", steps, most=_MOST_STEPS)
        self.orientations: str | int = (
            checks.choice("orientations", orientations, ("mean", "worst"))
            if isinstance(orientations, str)
            else checks.count("orientations", orientations, most=_MOST_ORIENTATIONS)
        )
        self.separation = None if separation is None else checks.floats("separation", separation, (3,))
        self.positioning = (
            None if positioning is None else checks.instance("positioning", positioning, PositioningError)
        )
        self.gate = checks.count("gate", gate, 0)
        if not self.principal.any() or self.principal.min() < 0:
            raise InputError("objects must be three principal values, none negative and not all zero")
        if self.separation is not None and not self.separation.any():
            raise InputError("separation must not be zero")
        if self.points[..., 2].max() >= 0:
            raise InputError(
                "separation lifts an object to the array's level: make it smaller, or depths larger"
            )
        if positioning is not None and isinstance(objects, str):
            raise InputError(
                "objects must be three polarizabilities in m³/s, since positioning error grows with them"
            )

    @property
    def principal(self) -> Floats:
        """The test object's principal values (3,)."""
        return np.array(_SHAPES[self.objects]) if isinstance(self.objects, str) else self.objects

    @property
    def control_depths(self) -> Floats:
        """The depths below the array at which objects are put, in metres."""
        steps = self.steps or (10 if np.ptp(self.principal) else 20)
        return self.depths[0] + (self.depths[1] - self.depths[0]) * (np.arange(steps) + 0.5) / steps

    @cached_property
    def points(self) -> Floats:
        """The objects' places (depths, objects, 3), from the middle of the sites."""
        apart = np.zeros((1, 3)) if self.separation is None else np.outer([-0.5, 0.5], self.separation)
        return np.outer(self.control_depths, [0, 0, -1.0])[:, None] + apart

    @cached_property
    def axes(self) -> Floats:
        """The test object's axes in each orientation, (orientations, 3, 3)."""
        directions, rolls = _SEVEN if np.ptp(self.principal) else _SEVEN[:1], np.zeros(_MOST_ORIENTATIONS)
        if self.orientations == "worst" and len(directions) > 1:
            directions = _hemisphere()
        elif isinstance(self.orientations, int) and len(directions) > 1:
            # A Fibonacci spiral of equal areas, and rolls that advance by another irrational share of a turn.
            steps = np.arange(self.orientations) + 0.5
            directions = hemisphere(np.arccos(steps / len(steps)), [0])[:, 0]
            directions = Rotation.from_euler("z", np.pi * (1 + 5**0.5) * steps[:, None]).apply(directions)
            rolls = np.pi * 2**0.5 * steps
        frames = [frame(direction, roll) for direction, roll in zip(directions, rolls, strict=False)]
        return np.array(frames)[..., [2, 0, 1]].copy()

    def linearised(self, array: SensorArray, sites: Sites, noise: Noise | None = None) -> Covariance:
        """The same objects' covariance (orientations, depths) by the general route, which gives reasons."""
        law = Poles([1 / (float(array.sampling.values[self.gate]) or 1)], [1.0])
        sizes = self.principal / abs(law.sample(array.sampling)[self.gate])
        body = Dipole([law.replace(amplitudes=[size]) for size in sizes], (0, 0, -1))
        scene = Scene(array, [body] * self.points.shape[1], sites, noise, self.positioning)
        places = sites.positions.mean(axis=0) + self.points
        axes = np.repeat(self.axes[:, None, None], places.shape[1], axis=2)
        return covariance(scene, "tensor", self.gate, positions=places, axes=axes)

    def __call__(
        self, array: SensorArray, sites: Sites | ArrayLike | None = None, noise: Noise | None = None
    ) -> float:
        """The score of one layout. It is infinite if the layout cannot resolve the objects."""
        sites = as_sites(sites, array)
        self.check_buried(sites)
        return self.score(array, sites, noise)

    def score(self, array: SensorArray, sites: Sites, noise: Noise | None) -> float:
        """The same with no warning."""
        return float(self.scorer(array, sites, noise)(own_layout(array, sites))[0])

    def scorer(self, array: SensorArray, sites: Sites, noise: Noise | None) -> Callable[[Layouts], Floats]:
        """What gives Φ (layouts,) for variants of the array. Many orientations are taken a part at a time."""
        parts = np.array_split(self.axes, -(-len(self.axes) // _ORIENTATIONS_AT_ONCE))
        return partial(_together, self, [Scorer(self, array, sites, noise, axes) for axes in parts])

    @cached_property
    def judge(self) -> "LayoutObjective":
        """The objective by which a search chooses among its ends.

        Any few directions leave gaps in which a layout can be nearly blind, and a descent finds those. So
        where a count stands for all directions, the choice is made on thousands.
        """
        is_few = isinstance(self.orientations, int) and self.orientations < _JUDGED
        return self.replace(orientations=_JUDGED) if is_few else self

    def combined(self, squares: Floats) -> Floats:
        """Φ (layouts,) from Φ² in each orientation, (orientations, layouts)."""
        return np.sqrt(squares.max(axis=0) if self.orientations == "worst" else squares.mean(axis=0))

    def unseen(self, array: SensorArray, sites: Sites, noise: Noise | None) -> float:
        """Φ as the mean over thousands of other directions, and at depths between those that are scored."""
        count = _DENSE + (self.orientations == _DENSE)
        steps = min(2 * len(self.control_depths), _MOST_STEPS - (self.steps == _MOST_STEPS))
        return self.replace(orientations=count, steps=steps).score(array, sites, noise)

    def check_buried(self, sites: Sites) -> None:
        """Warn if any object lies above the ground."""
        height = float(sites.positions[:, 2].mean())
        if (aloft := int((height + self.points[..., 2].max(axis=1) > 0).sum())) > 0:
            warn(
                f"depths are measured from the array, which is {height:g} m up, so {aloft} of the "
                f"objective's {len(self.points)} depths lie in the air: start depths at {height:g} or more"
            )


def _together(objective: LayoutObjective, scorers: list["Scorer"], layouts: Layouts) -> Floats:
    return objective.combined(np.concatenate([scorer.squares(layouts) for scorer in scorers]))


def _hemisphere() -> Floats:
    """The 31 axes of an icosahedron: no direction is more than 17° from one."""
    vectors = Rotation.create_group("I").as_rotvec()
    axes = vectors[vectors.any(axis=1)] / np.linalg.norm(vectors[vectors.any(axis=1)], axis=1)[:, None]
    axes *= np.sign(axes @ [0.01, 0.1, 1])[:, None]
    return axes[np.unique(axes.round(6) + 0.0, axis=0, return_index=True)[1]]


class Scorer:
    """Scores populations of layouts that share an array's wiring, pairs and noise.

    `axes` are some of the objective's orientations; by default all.
    """

    def __init__(
        self,
        objective: LayoutObjective,
        array: SensorArray,
        sites: Sites,
        noise: Noise | None = None,
        axes: Floats | None = None,
    ) -> None:
        axes = objective.axes if axes is None else axes
        self.objective, self.array, self.sites = (
            objective,
            checks.instance("array", array, SensorArray),
            sites,
        )
        noise = Noise() if noise is None else checks.instance("noise", noise, Noise)
        checks.count("gate", objective.gate, 0, len(array.sampling) - 1)
        if noise.relative or noise.variation:
            raise InputError(
                "noise: a layout is scored on its noise floor alone, so leave out relative and variation"
            )
        if sites.firings is not None:
            raise InputError(
                "sites: a layout is scored with the array at rest at each site, so leave out firings"
            )
        if abs(sites.matrices - sites.matrices[0]).max() > 1e-9:
            raise InputError("sites: to score a layout, all sites must face the same way")
        remedy = "a layout is scored on the noise's `floor` alone. Set that, for each channel if need be"
        for size in _TRIAL_DATA:
            data = np.broadcast_to(size, (len(sites), array.channels, len(array.sampling)))
            check_override(noise, Noise, "sigma", array, sites, data, remedy=remedy)
        floor = noise.replace(tilt=None).floor_for(array.replace(noise_tilt=None), sites[0])
        floor = np.broadcast_to(floor, (1, array.channels, len(array.sampling)))[0, :, objective.gate]
        self._weights = MU0 / checks.all_positive("noise: floor", floor)
        self._tilt = noise.tilt or array.noise_tilt
        self._pairs = array.pairs + np.array([0, len(array.transmitters)])
        objects = objective.points.shape[1]
        #: (orientations, 4, 6): the tensor's elements, then their derivatives by turns about x, y and z.
        self._elements = objective.principal @ principal_bases(axes.copy())
        self._tensors = np.tile(self._elements[:, 0], (objects, 1, 1))
        self._entries, self._index = _bookkeeping(objects, len(axes))
        self._factors = np.tile(_FACTORS, objects) / objects
        self._depth_weights = (objective.control_depths / objective.depths.max()) ** -7 / len(
            objective.points
        )

    def __call__(self, layouts: Layouts) -> Floats:
        """Each layout's score, (layouts,)."""
        return self.objective.combined(self.squares(layouts))

    def squares(self, layouts: Layouts) -> Floats:
        """Φ² in each orientation, (orientations, layouts)."""
        return self.variances(layouts) @ self._depth_weights

    def variances(self, layouts: Layouts) -> Floats:
        """The summed variance of a tensor's elements, (orientations, layouts, depths)."""
        errors, turn = self.objective.positioning, self.sites.matrices[0]
        elements, weights = np.array(layouts.elements), np.outer(layouts.currents, self._weights)
        if (turn != np.eye(3)).any():
            elements[..., :3], elements[..., 3:6] = elements[..., :3] @ turn.T, elements[..., 3:6] @ turn.T
        if self._tilt:
            weights /= tilt_factor(layouts.normals @ turn[2], self._tilt)[:, self.array.pairs[:, 1]]
        _, kinds, starts = self.array.wiring
        entries = information(
            elements, kinds, starts, self._pairs, weights, np.array(layouts.offsets, order="C"),
            self.objective.points, self._tensors, self._entries, errors is not None,
        )  # fmt: skip
        total = entries[0] if len(entries) == 1 else entries.sum(axis=0)
        squares = variances(total, self._index, self._factors)
        if errors is not None:
            squares += self._from_poses(errors, layouts.offsets, entries, total, np.isfinite(squares))
        return squares.reshape(len(self._index), len(elements), -1)

    def _from_poses(
        self, errors: PositioningError, offsets: Floats, entries: Floats, total: Floats, solvable: np.ndarray
    ) -> Floats:
        """The variance (orientations, lanes) that a fit inherits from poses that it takes as true.

        A site that is moved or turned sees the objects moved and turned the other way.
        """
        objective, (sites, _, lanes) = self.objective, entries.shape
        arms = (objective.points[None, None] - offsets.transpose(1, 0, 2)[:, :, None, None]).reshape(
            sites, lanes, -1, 3
        )
        drifts = errors.position_drift.any() or errors.attitude_drift.any()
        poses = [self.sites.replace(positions=own) for own in offsets] if drifts else None
        squares = np.zeros(solvable.shape)
        for k, index in enumerate(self._index):
            changes = np.zeros((sites, lanes, arms.shape[2], 9, 6))
            changes[..., 6:, :3] = np.eye(3)
            changes[..., 6:, 3:] = np.cross(np.eye(3), arms[..., None, :]).swapaxes(-1, -2)
            changes[..., :6, 3:] = self._elements[k, 1:].T
            pulls = np.moveaxis(entries[:, index], 3, 1) @ changes.reshape(sites, lanes, -1, 6)
            matrices = np.where(
                solvable[k, :, None, None], np.moveaxis(total[index], 2, 0), np.eye(len(index))
            )
            shifts = np.moveaxis(np.linalg.inv(matrices) @ pulls, 0, 2).reshape(len(offsets), -1, 6 * sites)
            if poses is None:
                draws = per_draw(shifts, errors, self.sites)
            else:  # drift grows with the distance between sites, which differs from layout to layout
                draws = np.array(
                    [per_draw(own, errors, pose) for own, pose in zip(shifts, poses, strict=True)]
                )
            squares[k] = np.square(draws).sum(axis=2).reshape(lanes, -1) @ self._factors
        return squares


def _bookkeeping(objects: int, tensors: int) -> tuple[Ints, Ints]:
    """The distinct pairs of the kernel's columns, and where each orientation's matrix finds its own."""
    own = np.array([[*range(6), *range(6 + 3 * k, 9 + 3 * k)] for k in range(tensors)])
    columns = np.hstack([own + k * (6 + 3 * tensors) for k in range(objects)])
    pairs = np.sort(np.stack(np.broadcast_arrays(columns[:, :, None], columns[:, None]), axis=-1))
    entries, index = np.unique(pairs.reshape(-1, 2), axis=0, return_inverse=True)
    return entries, index.reshape(pairs.shape[:3])
