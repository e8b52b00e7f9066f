"""How well a layout resolves polarizabilities: Smith and Morrison's Φ, and its variants."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emilab.base import checks
from emilab.base.arrays import MU0, Floats, Ints
from emilab.base.errors import InputError, unknown_name
from emilab.base.model import Model
from emilab.base.orientation import frame
from emilab.base.overrides import check_override
from emilab.design.covariance import Covariance, covariance, per_draw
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


class LayoutObjective(Model, kind="layout_objective"):
    """The root of the weighted mean of the summed variances of a tensor's nine elements: Φ in m³/s.

    Objects lie under the middle of the sites, at the midpoints of `steps` equal steps between the two
    `depths` below the array, and are weighted by (depth / deepest)^-7. `objects` is "sphere", "elongate"
    (one non-zero principal value) or three principal values, the first along the object's axis.
    `orientations` is "mean", over the paper's seven, or "worst", of 31 that cover a hemisphere.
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
        orientations: Literal["mean", "worst"] = "mean",
        separation: ArrayLike | None = None,
        positioning: PositioningError | None = None,
        gate: int = 0,
    ) -> None:
        if isinstance(objects, str) and objects not in _SHAPES:
            raise unknown_name("objects", objects, _SHAPES)
        checks.choice("orientations", orientations, ("mean", "worst"))
        self.objects = objects if isinstance(objects, str) else checks.floats("objects", objects, (3,))
        self.depths = checks.all_positive("depths", checks.floats("depths", depths, (2,)))
        self.steps = None if steps is None else checks.count("steps", steps, most=1000)
        self.orientations = orientations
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
        directions = _SEVEN if np.ptp(self.principal) else _SEVEN[:1]
        if self.orientations == "worst" and len(directions) > 1:
            directions = _hemisphere()
        return np.array([frame(direction)[:, [2, 0, 1]] for direction in directions], order="C")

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
        scorer = Scorer(self, array, as_sites(sites, array), noise)
        return float(scorer(scorer.own)[0])


def _hemisphere() -> Floats:
    """The 31 axes of an icosahedron: no direction is more than 17° from one."""
    vectors = Rotation.create_group("I").as_rotvec()
    axes = vectors[vectors.any(axis=1)] / np.linalg.norm(vectors[vectors.any(axis=1)], axis=1)[:, None]
    axes *= np.sign(axes @ [0.01, 0.1, 1])[:, None]
    return axes[np.unique(axes.round(6) + 0.0, axis=0, return_index=True)[1]]


class Layouts(NamedTuple):
    """Variants of one array, each as a `Wiring`'s elements in the array's frame."""

    #: (layouts, elements, 8).
    elements: Floats
    #: (layouts, receivers, 3): the receivers' normals.
    normals: Floats
    #: (layouts, sites, 3): the sites, about their own middle.
    offsets: Floats


class Scorer:
    """Scores populations of layouts that share an array's wiring, pairs and noise."""

    def __init__(
        self, objective: LayoutObjective, array: SensorArray, sites: Sites, noise: Noise | None = None
    ) -> None:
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
        self._weights = MU0 * array.current / checks.all_positive("noise: floor", floor)
        self._tilt = noise.tilt or array.noise_tilt
        self._pairs = array.pairs + np.array([0, len(array.transmitters)])
        objects = objective.points.shape[1]
        #: (orientations, 4, 6): the tensor's elements, then their derivatives by turns about x, y and z.
        self._elements = objective.principal @ principal_bases(objective.axes.copy())
        self._tensors = np.tile(self._elements[:, 0], (objects, 1, 1))
        self._entries, self._index = _bookkeeping(objects, len(objective.axes))
        self._factors = np.tile(_FACTORS, objects) / objects
        self._depth_weights = (objective.control_depths / objective.depths.max()) ** -7 / len(
            objective.points
        )

    @property
    def own(self) -> Layouts:
        """The array and the sites themselves, as a population of one."""
        offsets = self.sites.positions - self.sites.positions.mean(axis=0)
        normals = np.array([coil.normal for coil in self.array.receivers])
        return Layouts(self.array.wiring.elements[None], normals[None], offsets[None])

    def __call__(self, layouts: Layouts) -> Floats:
        """Each layout's score, (layouts,)."""
        squares = self.variances(layouts) @ self._depth_weights
        return np.sqrt(
            squares.max(axis=0) if self.objective.orientations == "worst" else squares.mean(axis=0)
        )

    def variances(self, layouts: Layouts) -> Floats:
        """The summed variance of a tensor's elements, (orientations, layouts, depths)."""
        errors, turn = self.objective.positioning, self.sites.matrices[0]
        elements, weights = np.array(layouts.elements), np.tile(self._weights, (len(layouts.elements), 1))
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
