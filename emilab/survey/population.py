"""What lies buried at a site, and how it is measured: the source of simulated anomalies."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, unknown_name
from emilab.base.model import Model
from emilab.sensors.array import SensorArray
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.survey.clutter import interval
from emilab.survey.footprint import footprint_of
from emilab.survey.geometry import place
from emilab.survey.ground import Ground
from emilab.survey.noise import Noise, PositioningError
from emilab.survey.scene import Scene
from emilab.survey.sites import Sites, as_sites
from emilab.targets.catalogue import MUNITIONS, catalogue, catalogue_item
from emilab.targets.materials import STEEL
from emilab.targets.revolution import BodyOfRevolution, Revolved
from emilab.targets.scrap import MIX, SHAPES, Fragment, scrap
from emilab.targets.target import Body, Dipole, MultiTarget

#: Nothing lies deeper than this many diameters: the rule of thumb for the depth of detection.
_DIAMETERS = 11
#: A munition's axis keeps three diameters from a coil this high, m, so azimuthal orders 0 to 4 suffice.
_LOWEST_COIL = 0.1
#: The shapes of scrap, with their length over diameter, that have a munition's proportions.
_DECOYS = ("rod", 3), ("rod", 5), ("tube", 3), ("cup", 2), ("cup", 4)
#: Scrap is never refined beyond this gate, for which its solutions are shipped.
_EARLIEST_SCRAP = TimeGates([4e-5])
_TRIES, _DEPTH_STEPS = 500, 24
_item = lru_cache(maxsize=128)(catalogue_item)


class Anomaly(NamedTuple):
    """One flagged spot. The first object of its `scene` is the one that was picked."""

    scene: Scene
    #: Each object's class: a munition's name in the catalogue, or "scrap" and its shape.
    classes: tuple[str, ...]
    is_munition: bool


class Population(Model, kind="population"):
    """The statistics of a site. `Population.preset` gives "easy", "typical" and "hard", all assumed.

    A `munition_share` of the anomalies hold one of the catalogue's `munitions`, given as names or as
    weights by name. Its size and conductivity differ from the catalogue's by the log-normal
    `size_spread` and `conductivity_spread`. The others hold scrap. A `decoy_share` of that is steel
    rods, tubes and cups as long as a munition. The rest has a greatest dimension within `scrap_size`
    (m), and its `axial_share` is axisymmetric. An `overlap_share` of all anomalies has a further piece
    of scrap, `separation` metres away on the map.

    An object lies within `offset` metres of the flag, with its centre within `depth` metres, and no
    deeper than an `em61` right above it reads `threshold` times its noise floor. `noise_factor`
    multiplies that floor, and the floor of `noise`. The other arguments are those of `Scene`.
    The full `response` is given where it is shipped: to `MUNITIONS`, at gates that their coarsest mesh
    resolves. Everything else stays a dipole.
    """

    munitions: Mapping[str, float]
    scrap_size: Floats
    separation: Floats
    depth: Floats

    def __init__(
        self,
        munitions: Mapping[str, float] | Iterable[str] = ("37mm", "60mm", "81mm", "105mm"),
        munition_share: float = 0.15,
        *,
        size_spread: float = 0,
        conductivity_spread: float = 0,
        scrap_size: ArrayLike = (0.03, 0.2),
        axial_share: float = 0.3,
        decoy_share: float = 0,
        overlap_share: float = 0,
        separation: ArrayLike = (0.15, 0.5),
        depth: ArrayLike = (0.03, 1.0),
        offset: float = 0.2,
        threshold: float = 5,
        noise_factor: float = 1,
        noise: Noise | None = None,
        positioning: PositioningError | None = None,
        ground: Ground | None = None,
        response: Literal["dipole", "full"] = "dipole",
    ) -> None:
        self.munitions = MappingProxyType(_weights(munitions))
        self.munition_share = _fraction("munition_share", munition_share)
        self.size_spread = _fraction("size_spread", size_spread)
        self.conductivity_spread = _fraction("conductivity_spread", conductivity_spread)
        self.scrap_size = interval("scrap_size", scrap_size)
        self.axial_share = _fraction("axial_share", axial_share)
        self.decoy_share = _fraction("decoy_share", decoy_share)
        self.overlap_share = _fraction("overlap_share", overlap_share)
        self.separation = interval("separation", separation)
        self.depth = interval("depth", depth)
        self.offset = checks.non_negative("offset", offset)
        self.threshold = checks.non_negative("threshold", threshold)
        self.noise_factor = checks.positive("noise_factor", noise_factor)
        self.noise = None if noise is None else checks.instance("noise", noise, Noise)
        self.positioning = (
            None if positioning is None else checks.instance("positioning", positioning, PositioningError)
        )
        self.ground = None if ground is None else checks.instance("ground", ground, Ground)
        if response not in ("dipole", "full"):
            raise unknown_name("response", response, ("dipole", "full"))
        self.response = response

    @staticmethod
    def preset(name: str) -> "Population":
        """The site of that `name`: "easy", "typical" or "hard"."""
        if checks.instance("name", name, str).lower() not in PRESETS:
            raise unknown_name("population", name, PRESETS)
        return Population(**PRESETS[name.lower()])

    @cached_property
    def items(self) -> dict[str, Revolved]:
        """The catalogue's own version of each munition, by name."""
        return {name: _item(name) for name in self.munitions}

    def draw(self, array: SensorArray, random: Any, sites: Sites | ArrayLike | None = None) -> Anomaly:
        """One anomaly, flagged at the origin. Its objects depend on `random`, a generator or seed, alone.

        `sites` are by default those of `cued_sites`.
        """
        checks.instance("array", array, SensorArray)
        random = checks.generator(random)
        is_munition = bool(random.random() < self.munition_share)
        bodies = [self._picked(random, is_munition)]
        if random.random() < self.overlap_share:
            bodies.append(self._neighbour(random, bodies[0]))
        bodies = [_as_shipped(body, array.sampling, self.response == "full") for body in bodies]
        scene = Scene(
            array,
            MultiTarget(bodies),
            cued_sites(array) if sites is None else sites,
            self._noise_for(array),
            self.positioning,
            response=self.response,
            ground=self.ground,
        )
        return Anomaly(scene, tuple(body.name for body in bodies), is_munition)

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "munitions": dict(self.munitions)}

    def _noise_for(self, array: SensorArray) -> Noise:
        noise = self.noise or Noise()
        if noise.floor is not None:
            return noise.replace(floor=noise.floor * self.noise_factor)
        if array.noise_floor is None:
            return noise
        exponent = array.noise_exponent if noise.exponent is None else noise.exponent
        return noise.replace(floor=np.multiply(array.noise_floor, self.noise_factor), exponent=exponent)

    def _picked(self, random: np.random.Generator, is_munition: bool) -> Body:
        """An object that the detection survey would have flagged, at a depth where it would have."""
        item, decoy = self._any_item(random), random.random() < self.decoy_share
        for _ in range(_TRIES):
            body = (
                self._munition(random, item) if is_munition else self._scrap(random, item if decoy else None)
            )
            depths = np.linspace(*self._depths(body, is_munition), _DEPTH_STEPS)
            seen = np.logical_and.accumulate(_detected(body, depths) >= self.threshold * self.noise_factor)
            if seen[0]:
                spot = self.offset * np.sqrt(random.random()) * _bearing(random)
                return body.replace(position=(*spot, -random.uniform(depths[0], depths[seen][-1])))
        raise InputError(
            f"population: {f'the {item.name}' if is_munition else 'the scrap'} is too weak to be picked: "
            "lower the threshold, the noise_factor or the least depth"
        )

    def _neighbour(self, random: np.random.Generator, picked: Body) -> Body:
        body = self._scrap(random, None)
        z = -random.uniform(*self._depths(body, False))
        touching = (np.hypot(*_half_sizes(picked)) + np.hypot(*_half_sizes(body))) ** 2
        least = np.sqrt(max(touching - (z - picked.position[2]) ** 2, 0))
        spot = picked.position[:2] + max(random.uniform(*self.separation), least) * _bearing(random)
        return body.replace(position=(*spot, z))

    def _any_item(self, random: np.random.Generator) -> Revolved:
        weights = np.array(list(self.munitions.values()))
        return list(self.items.values())[random.choice(len(weights), p=weights / weights.sum())]

    def _munition(self, random: np.random.Generator, item: Revolved) -> Body:
        errors = random.standard_normal(2).clip(-3, 3) * (self.size_spread, self.conductivity_spread)
        size, conductivity = np.exp(errors)
        regions = [
            (size * outline, metal.replace(conductivity=conductivity * metal.conductivity))
            for outline, metal in item.regions
        ]
        return BodyOfRevolution(regions, axis=random.normal(size=3), name=item.name)

    def _scrap(self, random: np.random.Generator, resembling: Revolved | None) -> Body:
        if resembling is None:
            axial = random.random() < self.axial_share
            return scrap(random, tuple(self.scrap_size), symmetry="axial" if axial else "triaxial")
        shape, aspect = _DECOYS[random.integers(len(_DECOYS))]
        length = 2 * _half_sizes(resembling)[1] * random.uniform(0.6, 1.2)
        steel = STEEL.replace(conductivity=STEEL.conductivity * random.uniform(*MIX["steel"][1:]))
        body = SHAPES[shape].make(length, length / aspect, steel)
        return body.replace(axis=random.normal(size=3), name=f"scrap {shape}")

    def _depths(self, body: Body, is_munition: bool) -> tuple[float, float]:
        """The least and the greatest depth of a body's centre. Being wholly buried comes before `depth`."""
        radius, half_length = _half_sizes(body)
        upright = abs(body.axes[2, 0])
        cover = radius * np.sqrt(max(1 - upright**2, 0))
        if is_munition:
            cover = max(cover, 6 * radius - _LOWEST_COIL)
        least = max(self.depth[0], cover + half_length * upright)
        # Scrap is thrown or dropped, not driven in, so it lies within a few of its lengths of the surface.
        most = 2 * _DIAMETERS * radius if is_munition else 0.1 + 4 * max(radius, half_length)
        return least, max(least, min(self.depth[1], most))


@lru_cache(maxsize=16)
def cued_sites(array: SensorArray) -> Sites:
    """Where an array stands over a flag: at one site or, if it has one transmitter, on a grid.

    The grid is 7 by 7 sites, a fifth of the footprint apart; with several receivers, 3 by 3 at twice that.
    """
    if len(array.transmitters) > 1:
        return as_sites(None, array)
    count, share = (7, 0.2) if len(array.receivers) < 3 else (3, 0.4)
    return Sites.grid((count, count), round(share * footprint_of(array).width, 3), (0, 0, array.height))


@lru_cache(maxsize=1)
def _detector() -> tuple[SensorArray, Sites]:
    array = SensorArray.preset("em61")
    return array, as_sites(None, array)


def _detected(body: Body, depths: Floats) -> Floats:
    """The detector's best gate over its typical noise floor, with the body right below it at each depth."""
    array, sites = _detector()
    axes = np.tile(body.axes, (len(depths), 1, 1))
    columns = place(array, sites).principal_columns(np.outer(depths, (0, 0, -1)), axes)
    data = columns.reshape(len(depths), 3) @ body.principal(array.sampling)
    return (abs(data) / Noise().floor_for(array, sites)).reshape(data.shape).max(axis=1)


def _half_sizes(body: Body) -> tuple[float, float]:
    """The radius and the half-length of a cylinder about the body's axis that holds it."""
    if isinstance(body, Fragment):
        return body.length / 2, body.thickness / 2
    assert isinstance(body, Revolved)
    radius, half_length = abs(np.concatenate(body.outlines)).max(axis=0)
    return radius, half_length


def _as_shipped(body: Body, sampling: Sampling, full: bool) -> Body:
    """The body, or its dipole where the body itself would need a new finite-element solution."""
    if body.name in catalogue:
        assert isinstance(body, Revolved)
        if not full or (body.name in MUNITIONS and body.valid_times(sampling) == body.valid_times()):
            return body
    elif sampling.shortest_time < _EARLIEST_SCRAP.shortest_time:
        sampling = _EARLIEST_SCRAP
    elif not full or isinstance(body, Fragment):
        return body
    if isinstance(body, Fragment):
        return Dipole(body.poles(sampling), body.position, body.axis, body.roll, name=body.name)
    assert isinstance(body, Revolved)
    axial, transverse = body.poles(sampling)
    return Dipole([axial, transverse, transverse], body.position, body.axis, name=body.name)


def _bearing(random: np.random.Generator) -> Floats:
    angle = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle)])


def _fraction(name: str, value: float) -> float:
    if (fraction := checks.non_negative(name, value)) > 1:
        raise InputError(f"{name} is a fraction, so it must be at most 1, not {fraction:g}")
    return fraction


def _weights(munitions: Any) -> dict[str, float]:
    if isinstance(munitions, Mapping):
        pairs = list(munitions.items())
    else:
        pairs = [(name, 1) for name in checks.instances("munitions", munitions, str)]
    weights: dict[str, float] = {}
    for given, weight in pairs:
        if (name := _item(checks.instance("munitions: a name", given, str)).name) in weights:
            raise InputError(f"munitions names {name} twice")
        weights[name] = checks.non_negative(f"munitions: the weight of {name}", weight)
    if not any(weights.values()):
        raise InputError("munitions must name at least one catalogue item with a weight above 0")
    return weights


_SURVEYED = PositioningError(position=(0.01, 0.01, 0.003), attitude=0.003)
PRESETS: dict[str, dict[str, Any]] = {
    "easy": {"munitions": ("60mm", "81mm", "105mm"), "axial_share": 0.1, "threshold": 30},
    "typical": {
        "size_spread": 0.02,
        "conductivity_spread": 0.08,
        "decoy_share": 0.1,
        "overlap_share": 0.1,
        "noise_factor": 3,
        "noise": Noise(relative=0.02),
        "positioning": _SURVEYED,
        "ground": Ground(0.0005),
        "response": "full",
    },
    "hard": {
        "munitions": {"37mm": 3, "small_pipe": 1, "60mm": 2, "81mm": 2, "105mm": 1},
        "size_spread": 0.04,
        "conductivity_spread": 0.15,
        "scrap_size": (0.04, 0.25),
        "axial_share": 0.4,
        "decoy_share": 0.3,
        "overlap_share": 0.3,
        "offset": 0.3,
        "noise_factor": 10,
        "noise": Noise(relative=0.03),
        "positioning": _SURVEYED,
        "ground": Ground(0.002),
        "response": "full",
    },
}
