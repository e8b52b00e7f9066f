"""What lies buried at a site, and how it is measured: the source of simulated anomalies."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks, units
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, unknown_name
from emilab.base.model import Model
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.burial import depth_range, detected, half_sizes
from emilab.simulation.ground import Ground
from emilab.simulation.noise import Noise, PositioningError
from emilab.simulation.scene import Scene
from emilab.soundings.footprint import cued_sites
from emilab.soundings.sites import Sites
from emilab.targets.catalogue import FAMILIES, catalogue_item
from emilab.targets.catalogue_solutions import as_shipped
from emilab.targets.debris import debris, scaled
from emilab.targets.families import VARIANTS
from emilab.targets.materials import STEEL
from emilab.targets.revolution import Revolved
from emilab.targets.scrap import MIX, SHAPES, scrap
from emilab.targets.target import Body, MultiTarget

#: The shapes of scrap, with their length over diameter, that have a munition's proportions.
_DECOYS = ("rod", 3), ("rod", 5), ("tube", 3), ("cup", 2), ("cup", 4)
_TRIES, _DEPTH_STEPS = 500, 24
_item = lru_cache(maxsize=256)(catalogue_item)


class Anomaly(NamedTuple):
    """One flagged spot. The first object of its `scene` is the one that was picked."""

    scene: Scene
    #: Each object's class: a munition's name among the population's, or "scrap" and its shape.
    classes: tuple[str, ...]
    is_munition: bool


class Population(Model, kind="population"):
    """The statistics of a site. `Population.preset` gives four, whose figures are all assumed.

    A `munition_share` of the anomalies hold one of the catalogue's `munitions`, given as names or as
    weights by name. Its size and conductivity differ from the catalogue's by the log-normal
    `size_spread` and `conductivity_spread`. The others hold scrap. A `decoy_share` of that is steel
    rods, tubes and cups as long as a munition. The rest has a greatest dimension within `scrap_size`
    (m), and its `axial_share` is axisymmetric. An `overlap_share` of all anomalies has a further piece
    of scrap, `separation` metres away on the map.

    With `variants`, letters from "a" to "h", a munition is one of those variants of its family, and so
    unlike the library's entry. The `absent` munitions are buried, and left out of the site's library.
    A `debris_share` of the scrap comes from `debris`: pieces of burst munitions, and hardware.

    An object lies within `offset` metres of the flag, with its centre within `depth` metres, and no
    deeper than an `em61` right above it reads `threshold` times its noise floor. `noise_factor`
    multiplies that floor, and the floor of `noise`. The other arguments are those of `Scene`.
    The full `response` is given where it is shipped: to `MUNITIONS`, at gates that their coarsest mesh
    resolves. Everything else stays a dipole.
    """

    munitions: Mapping[str, float]
    absent: tuple[str, ...]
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
        variants: str = "",
        absent: Iterable[str] = (),
        debris_share: float = 0,
    ) -> None:
        self.munitions = MappingProxyType(_weights(munitions))
        self.munition_share = checks.fraction("munition_share", munition_share)
        self.size_spread = checks.fraction("size_spread", size_spread)
        self.conductivity_spread = checks.fraction("conductivity_spread", conductivity_spread)
        self.scrap_size = checks.interval("scrap_size", scrap_size)
        self.axial_share = checks.fraction("axial_share", axial_share)
        self.decoy_share = checks.fraction("decoy_share", decoy_share)
        self.overlap_share = checks.fraction("overlap_share", overlap_share)
        self.separation = checks.interval("separation", separation)
        self.depth = checks.interval("depth", depth)
        self.offset = checks.non_negative("offset", offset)
        self.threshold = checks.non_negative("threshold", threshold)
        self.noise_factor = checks.positive("noise_factor", noise_factor)
        self.noise = None if noise is None else checks.instance("noise", noise, Noise)
        self.positioning = (
            None if positioning is None else checks.instance("positioning", positioning, PositioningError)
        )
        self.ground = None if ground is None else checks.instance("ground", ground, Ground)
        self.response = checks.choice("response", response, ("dipole", "full"))
        self.variants = checks.text("variants", variants)
        for letter in self.variants:
            checks.choice("variants: letter", letter, tuple(VARIANTS))
        for name in self.munitions if self.variants else ():
            checks.choice("munition with variants", name, FAMILIES)
        names = checks.instances("absent", absent, str, allow_empty=True)
        self.absent = tuple(checks.choice("absent munition", _item(n).name, self.munitions) for n in names)
        if self.munitions.keys() <= set(self.absent):
            raise InputError("absent names every munition, which leaves the library empty")
        self.debris_share = checks.fraction("debris_share", debris_share)
        for name, greatest, doubted in (
            ("scrap_size reaches", self.scrap_size[1], units.OBJECT_WIDTH),
            ("depth starts at", self.depth[0], units.OBJECT_WIDTH),
            ("offset is", self.offset, units.DEPTH),
        ):
            if greatest >= doubted:
                units.doubt_length(name, greatest)

    @staticmethod
    def preset(name: str) -> "Population":
        """The site of that `name`: "easy", "typical", "hard" or "realistic"."""
        if checks.instance("name", name, str).lower() not in PRESETS:
            raise unknown_name("population", name, PRESETS)
        return Population(**PRESETS[name.lower()])

    @cached_property
    def items(self) -> dict[str, Revolved]:
        """The catalogue's own version of each munition, by name."""
        return {name: _item(name) for name in self.munitions}

    def draw(self, array: SensorArray | str, random: Any, sites: Sites | ArrayLike | None = None) -> Anomaly:
        """One anomaly, flagged at the origin. Its objects depend on `random`, a generator or seed, alone.

        `sites` are by default those of `cued_sites`.
        """
        array = array_of(array)
        random = checks.generator(random)
        is_munition = bool(random.random() < self.munition_share)
        item = self._any_item(random)
        bodies = [self._picked(random, item, is_munition)]
        if random.random() < self.overlap_share:
            bodies.append(self._neighbour(random, bodies[0]))
        bodies = [as_shipped(body, array.sampling, self.response == "full") for body in bodies]
        scene = Scene(
            array,
            MultiTarget(bodies),
            cued_sites(array) if sites is None else sites,
            self._noise_for(array),
            self.positioning,
            response=self.response,
            ground=self.ground,
        )
        picked = item if is_munition else bodies[0]
        return Anomaly(scene, tuple(body.name for body in (picked, *bodies[1:])), is_munition)

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "munitions": dict(self.munitions)}

    def _noise_for(self, array: SensorArray) -> Noise:
        return (self.noise or Noise()).scaled_for(array, self.noise_factor)

    def _picked(self, random: np.random.Generator, item: Revolved, is_munition: bool) -> Body:
        """An object that the detection survey would have flagged, at a depth where it would have."""
        decoy = random.random() < self.decoy_share
        for _ in range(_TRIES):
            body = (
                self._munition(random, item) if is_munition else self._scrap(random, item if decoy else None)
            )
            depths = np.linspace(*depth_range(body, self.depth, is_munition), _DEPTH_STEPS)
            seen = np.logical_and.accumulate(detected(body, depths) >= self.threshold * self.noise_factor)
            if seen[0]:
                spot = self.offset * np.sqrt(random.random()) * _bearing(random)
                return body.replace(position=(*spot, -random.uniform(depths[0], depths[seen][-1])))
        raise InputError(
            f"population: {f'the {item.name}' if is_munition else 'the scrap'} is too weak to be picked: "
            "lower the threshold, the noise_factor or the least depth"
        )

    def _neighbour(self, random: np.random.Generator, picked: Body) -> Body:
        body = self._scrap(random, None)
        z = -random.uniform(*depth_range(body, self.depth, False))
        touching = (np.hypot(*half_sizes(picked)) + np.hypot(*half_sizes(body))) ** 2
        least = np.sqrt(max(touching - (z - picked.position[2]) ** 2, 0))
        spot = picked.position[:2] + max(random.uniform(*self.separation), least) * _bearing(random)
        return body.replace(position=(*spot, z))

    def _any_item(self, random: np.random.Generator) -> Revolved:
        weights = np.array(list(self.munitions.values()))
        return list(self.items.values())[random.choice(len(weights), p=weights / weights.sum())]

    def _munition(self, random: np.random.Generator, item: Revolved) -> Body:
        if self.variants:
            item = _item(f"{item.name}_{random.choice(list(self.variants))}")
        errors = random.standard_normal(2).clip(-3, 3) * (self.size_spread, self.conductivity_spread)
        size, conductivity = np.exp(errors)
        return scaled(item, size, conductivity, axis=random.normal(size=3))

    def _scrap(self, random: np.random.Generator, resembling: Revolved | None) -> Body:
        if self.debris_share and random.random() < self.debris_share:
            return debris(random)
        if resembling is None:
            axial = random.random() < self.axial_share
            return scrap(random, tuple(self.scrap_size), symmetry="axial" if axial else "triaxial")
        shape, aspect = _DECOYS[random.integers(len(_DECOYS))]
        length = 2 * half_sizes(resembling)[1] * random.uniform(0.6, 1.2)
        steel = STEEL.replace(conductivity=STEEL.conductivity * random.uniform(*MIX["steel"][1:]))
        body = SHAPES[shape].make(length, length / aspect, steel)
        return body.replace(axis=random.normal(size=3), name=f"scrap {shape}")


def _bearing(random: np.random.Generator) -> Floats:
    angle = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle)])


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
    "realistic": {
        "munitions": {"37mm": 3, "40mm": 1, "small_pipe": 1, "60mm": 2, "81mm": 2, "105mm": 1, "rocket": 1},
        "variants": "efgh",
        "absent": ("rocket",),
        "debris_share": 1,
        "size_spread": 0.02,
        "conductivity_spread": 0.1,
        "overlap_share": 0.15,
        "noise_factor": 3,
        "noise": Noise(relative=0.02, gain=1.1),
        "positioning": _SURVEYED,
        "ground": Ground(0.0005),
    },
}
