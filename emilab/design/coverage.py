"""How well an array does a job: named munitions, facing any way, anywhere in a box of ground."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emilab.base import checks, units
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, warn
from emilab.base.model import Model
from emilab.base.overrides import overrides
from emilab.design.covariance import covariance
from emilab.design.coverage_scorer import CoverageScorer, Placements
from emilab.design.layouts import own_layout
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.noise import Noise, PositioningError
from emilab.simulation.response import principals
from emilab.simulation.scene import Scene
from emilab.soundings.sites import Sites, as_sites
from emilab.targets.target import Body, Target

#: A depth is covered while this share of the objects there is known, in this many layers of the region.
COVERED, _LAYERS = 0.9, 8
_MOST_SAMPLES = 2**20


@dataclass(frozen=True, repr=False, eq=False)
class Coverage:
    """How well each of a sample of objects is known."""

    #: (objects, 3), in metres.
    positions: Floats
    #: (objects,): the relative uncertainty of the polarizabilities, as the median over the gates.
    uncertainty: Floats
    tolerance: float

    @property
    def share(self) -> float:
        """The share of the objects that is known to the `tolerance`."""
        return float(np.mean(self.uncertainty <= self.tolerance))

    @property
    def median(self) -> float:
        """The uncertainty that half of the objects keep within."""
        return float(np.median(self.uncertainty))

    @cached_property
    def layers(self) -> Floats:
        """(2, layers): the middle depth of layers with equal numbers of objects, and the share in each."""
        depths = 0.0 - self.positions[:, 2]
        groups = np.array_split(np.argsort(depths), min(_LAYERS, len(np.unique(depths))))
        return np.array(
            [(depths[g].mean(), np.mean(self.uncertainty[g] <= self.tolerance)) for g in groups]
        ).T

    @property
    def depth(self) -> float:
        """The depth in metres down to which 90% are known across the region; NaN if that fails at its top."""
        depths, shares = self.layers
        if (shares >= COVERED).all():
            return float(0.0 - self.positions[:, 2].min())
        k = int(np.argmax(shares < COVERED))
        return float(np.interp(COVERED, shares[[k, k - 1]], depths[[k, k - 1]])) if k else np.nan

    def __repr__(self) -> str:
        known = f"{self.share:.1%} of {len(self.uncertainty)} objects known to {100 * self.tolerance:g}%"
        return f"Coverage({known}, half to {self.median:.2%})"


class CoverageObjective(Model, kind="coverage_objective"):
    """The share of `targets` in a `region` whose polarizabilities are not known to the `tolerance`.

    `targets` are catalogue names or single objects. `samples` of them face every way and fill the box
    `region`, ((x, y, z) low, (x, y, z) high) in ground coordinates; `seed` draws them. An object's figure is
    that of `depth_limits`: its relative uncertainty, as the median over all gates.
    With `positioning`, the fit has the `poses` "solved" too, or takes them as "recorded".
    """

    targets: tuple[str | Target, ...]
    region: Floats

    def __init__(
        self,
        targets: Iterable[str | Target] | str | Target,
        region: ArrayLike,
        *,
        tolerance: float = 0.1,
        positioning: PositioningError | None = None,
        poses: Literal["solved", "recorded"] = "solved",
        samples: int = 2048,
        seed: int = 0,
    ) -> None:
        several = isinstance(targets, Iterable) and not isinstance(targets, str)
        self.targets = tuple(targets) if several else (targets,)  # type: ignore[arg-type, assignment]
        self.region = checks.floats("region", region, (2, 3))
        self.tolerance = checks.positive("tolerance", tolerance)
        self.positioning = (
            None if positioning is None else checks.instance("positioning", positioning, PositioningError)
        )
        self.poses = checks.choice("poses", poses, ("solved", "recorded"))
        self.samples = checks.count("samples", samples, most=_MOST_SAMPLES)
        self.seed = checks.count("seed", seed, 0)
        if not self.bodies:
            raise InputError("targets must hold at least one catalogue name or object")
        if (self.region[0] > self.region[1]).any():
            raise InputError("region must be ((x, y, z) low, (x, y, z) high); the deeper z is the lower")
        if self.region[1, 2] > 0:
            warn(f"region reaches {self.region[1, 2]:g} m into the air: z is up, so depths are negative")
        if -self.region[0, 2] >= units.DEPTH:
            units.doubt_length("region reaches a depth of", -self.region[0, 2])
        if self.tolerance >= 1:
            warn(f"tolerance is {self.tolerance:g}, which looks like a percentage: 10% is 0.1")

    @cached_property
    def bodies(self) -> list[Body]:
        """The `targets` as objects."""
        found = [Target.preset(each) if isinstance(each, str) else each for each in self.targets]
        for index, each in enumerate(found):
            if not isinstance(each, Body):
                raise InputError(
                    f"targets[{index}] must be a catalogue name or a single object, not {type(each).__name__}"
                )
        return found  # type: ignore[return-value]

    def placements(self, count: int | None = None, random: np.random.Generator | None = None) -> Placements:
        """The objects that are scored; or `count` others, drawn with `random`. A scrambled Sobol' sequence
        spreads them more evenly than chance would."""
        from scipy.stats import qmc

        count = count or self.samples
        sequence = qmc.Sobol(7, seed=random or np.random.default_rng(self.seed))
        unit = sequence.random_base2(int(np.ceil(np.log2(count))))[:count]
        angles = np.column_stack([2 * np.pi * unit[:, 4], np.arcsin(unit[:, 3]), 2 * np.pi * unit[:, 6]])
        positions = self.region[0] + unit[:, [1, 2, 0]] * (self.region[1] - self.region[0])
        kinds = (unit[:, 5] * len(self.bodies)).astype(np.int64)
        return Placements(kinds, positions, Rotation.from_euler("ZYX", angles).as_matrix())

    def scorer(
        self,
        array: SensorArray,
        sites: Sites,
        noise: Noise | None,
        objects: Placements,
        bands: int | None = None,
    ) -> CoverageScorer:
        """What scores variants of the array on some `objects`, with its gates merged into `bands`."""
        noise = Noise() if noise is None else checks.instance("noise", noise, Noise)
        for body in self.bodies:
            body.check_overrides(array.sampling)
        if overrides(noise, Noise, "sigma"):  # the general covariance refuses one that it cannot follow
            self.obstacle(array, sites, noise)
        principal = principals(self.bodies, array.sampling)
        return CoverageScorer(
            array, sites, noise, principal, objects, self.tolerance, self.positioning, self.poses, bands
        )

    def obstacle(self, array: SensorArray, sites: Sites, noise: Noise | None = None) -> str:
        """Why the array cannot resolve the first object at all, by the general covariance; else nothing."""
        kinds, positions, axes = self.placements(1)
        body = self.bodies[kinds[0]].replace(position=np.r_[positions[0, :2], self.region[0, 2] - 1])
        scene = Scene(array, body, sites, noise, self.positioning)
        return covariance(scene, positions=positions, axes=axes).reason

    def coverage(
        self, array: SensorArray | str, sites: Sites | ArrayLike | None = None, noise: Noise | None = None
    ) -> Coverage:
        """How well an array, at its `sites` and with its `noise`, knows the objects."""
        array, objects = array_of(array), self.placements()
        sites = as_sites(sites, array)
        found = self.scorer(array, sites, noise, objects).uncertainties(own_layout(array, sites))[0]
        return Coverage(objects.positions, found, self.tolerance)

    def __call__(
        self, array: SensorArray | str, sites: Sites | ArrayLike | None = None, noise: Noise | None = None
    ) -> float:
        """The share of the objects that the array misses, from 0 to 1. As for Φ, less is better."""
        return 1 - self.coverage(array, sites, noise).share
