"""What lies buried at a site, and how it is measured: the source of simulated anomalies."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks, units
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, unknown_name, warn
from emilab.base.model import Model
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.sampling import Sampling
from emilab.simulation.burial import depth_range, detected, half_sizes, least_depth, strength
from emilab.simulation.ground import Ground
from emilab.simulation.noise import Noise, PositioningError
from emilab.simulation.population_presets import PRESETS
from emilab.simulation.scene import Scene
from emilab.simulation.stock import Listed, Stock, can_resize, item_named, resized
from emilab.soundings.footprint import cued_sites
from emilab.soundings.sites import Sites
from emilab.targets.catalogue import FAMILIES
from emilab.targets.catalogue_solutions import as_shipped
from emilab.targets.debris import debris
from emilab.targets.families import VARIANTS
from emilab.targets.materials import STEEL
from emilab.targets.scrap import MIX, SHAPES, Fragment, WholeFragment, scrap
from emilab.targets.target import Body, MultiTarget

#: The shapes of scrap, with their length over diameter, that have a munition's proportions.
_DECOYS = ("rod", 3), ("rod", 5), ("tube", 3), ("cup", 2), ("cup", 4)
_TRIES, _DEPTH_STEPS = 500, 24
#: To match a munition's strength, scrap grows or shrinks by at most this factor, in so many steps.
_RESIZING, _RESIZING_STEPS = 1.5, 3
#: An object's reading goes as about this power of its size: between its area, early, and its volume.
_POWER = 2.5
_MOST_NEIGHBOURS = 20


class Anomaly(NamedTuple):
    """One flagged spot. The first object of its `scene` is the one that was picked."""

    scene: Scene
    #: Each object's class: a munition's name among the population's, or "scrap" and its shape.
    classes: tuple[str, ...]
    is_munition: bool


class Population(Model, kind="population"):
    """The statistics of a site. `Population.preset` gives five, whose figures are all assumed.

    A `munition_share` of the anomalies hold one of the `munitions`: catalogue names or targets, each alone
    or paired with its weight, or weights by name. Its size and conductivity differ from the entry's by the
    log-normal `size_spread` and `conductivity_spread`. The others hold scrap. A `decoy_share` of that is
    steel rods, tubes and cups as long as a munition. The rest has a greatest dimension within `scrap_size`
    (m), and its `axial_share` is axisymmetric. An `overlap_share` of all anomalies has a further piece
    of scrap, `separation` metres away on the map, and that share of those has another, up to `neighbours`.

    With `variants`, letters from "a" to "h", a munition is one of those variants of its family, and so
    unlike the library's entry. The `absent` munitions are buried, and left out of the site's library.
    A `debris_share` of the scrap comes from `debris`: pieces of burst munitions, and hardware.
    With `clutter`, listed as the munitions are, a `clutter_share` of the scrap is first taken from that.
    If `matched`, flagged scrap takes the depth and the strength of a munition, which then tell nothing.

    An object lies within `offset` metres of the flag, with its centre within `depth` metres, and no
    deeper than an `em61` right above it reads `threshold` times its noise floor. `noise_factor`
    multiplies that floor, and the floor of `noise`. The other arguments are those of `Scene`.
    The full `response` is given where it is shipped: to `MUNITIONS`, at gates that their coarsest mesh
    resolves. It is also given to a user's targets and, if `matched`, to every object. The rest are dipoles.
    """

    munitions: Mapping[str, float]
    clutter: Mapping[str, float] | None
    absent: tuple[str, ...]
    scrap_size: Floats
    separation: Floats
    depth: Floats
    _munitions: Stock
    _clutter: Stock | None

    def __init__(
        self,
        munitions: Listed = ("37mm", "60mm", "81mm", "105mm"),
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
        clutter: Listed | None = None,
        clutter_share: float = 1,
        neighbours: int = 1,
        matched: bool = False,
    ) -> None:
        self._munitions = Stock("munitions", munitions, "munition")
        self._clutter = None if clutter is None else Stock("clutter", clutter, "clutter")
        self.munitions = MappingProxyType(self._munitions.weights)
        self.clutter = None if self._clutter is None else MappingProxyType(self._clutter.weights)
        if both := self.munitions.keys() & (self.clutter or {}).keys():
            raise InputError(f"{min(both)} is among both the munitions and the clutter")
        self.clutter_share = checks.fraction("clutter_share", clutter_share)
        self.neighbours = checks.count("neighbours", neighbours, 1, _MOST_NEIGHBOURS)
        self.matched = checks.flag("matched", matched)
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
            if name not in self._own:
                checks.choice("munition with variants", name, FAMILIES)
        names = checks.instances("absent", absent, str, allow_empty=True)
        self.absent = tuple(
            checks.choice("absent munition", n if n in self._own else item_named(n).name, self.munitions)
            for n in names
        )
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
        fixed = [name for name, body in self._own.items() if not can_resize(body)]
        if fixed and (self.size_spread or self.conductivity_spread):
            warn(
                f"size_spread and conductivity_spread leave {', '.join(fixed)} unchanged: "
                "they scale only emilab's own shapes, and dipoles of plain Poles"
            )

    @staticmethod
    def preset(name: str) -> "Population":
        """The site of that `name`: "easy", "typical", "hard", "realistic" or "challenge"."""
        if checks.instance("name", name, str).lower() not in PRESETS:
            raise unknown_name("population", name, PRESETS)
        return Population(**PRESETS[name.lower()])

    @property
    def items(self) -> dict[str, Body]:
        """Each munition as it was given, or the catalogue's own version of it, by name."""
        return dict(self._munitions.items)

    @cached_property
    def _own(self) -> dict[str, Body]:
        stocks = filter(None, (self._munitions, self._clutter))
        return {name: body for stock in stocks for name, body in stock.items.items() if name in stock.own}

    def draw(self, array: SensorArray | str, random: Any, sites: Sites | ArrayLike | None = None) -> Anomaly:
        """One anomaly, flagged at the origin. Its objects depend on `random`, a generator or seed, alone.

        `sites` are by default those of `cued_sites`.
        """
        array = array_of(array)
        random = checks.generator(random)
        is_munition = bool(random.random() < self.munition_share)
        item = self._munitions.any_item(random)
        bodies = [self._picked(random, item, is_munition)]
        while len(bodies) <= self.neighbours and random.random() < self.overlap_share:
            bodies.append(self._neighbour(random, bodies))
        bodies = [self._as_simulated(body, array.sampling) for body in bodies]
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
        clutter = self._clutter and self._clutter.listed
        return {**super().arguments(), "munitions": self._munitions.listed, "clutter": clutter}

    @property
    def _all_whole(self) -> bool:
        return self.matched and self.response == "full"

    def _as_simulated(self, body: Body, sampling: Sampling) -> Body:
        if self._all_whole and type(body) is Fragment:
            return WholeFragment(**body.arguments())
        if self._all_whole or body.name in self._own:
            return body
        return as_shipped(body, sampling, self.response == "full")

    def _noise_for(self, array: SensorArray) -> Noise:
        return _scaled_noise(self.noise, array, self.noise_factor)

    def _picked(self, random: np.random.Generator, item: Body, is_munition: bool) -> Body:
        """An object that the detection survey would have flagged, at a depth where it would have."""
        decoy = random.random() < self.decoy_share
        resembling, least = item if decoy else None, self.threshold * self.noise_factor
        # Matched scrap takes the place of a munition that is drawn for it.
        as_munition = is_munition or self.matched
        for _ in range(_TRIES):
            body = self._munition(random, item) if as_munition else self._scrap(random, resembling)
            depths = np.linspace(*depth_range(body, self.depth, as_munition), _DEPTH_STEPS)
            seen = np.logical_and.accumulate(detected(body, depths) >= least) if least else depths > 0
            if seen[0]:
                spot = self.offset * np.sqrt(random.random()) * _bearing(random)
                body = body.replace(position=(*spot, -random.uniform(depths[0], depths[seen][-1])))
                return body if is_munition == as_munition else self._scrap_like(random, body, resembling)
        raise InputError(
            f"population: {f'the {item.name}' if as_munition else 'the scrap'} is too weak to be picked: "
            "lower the threshold, the noise_factor or the least depth"
        )

    def _scrap_like(self, random: np.random.Generator, munition: Body, resembling: Body | None) -> Body:
        """A piece of scrap in the munition's place, of the size that gives it the same strength."""
        wanted, depth = strength(munition), -munition.position[2]
        for _ in range(_TRIES):
            piece, size = self._scrap(random, resembling), 1.0
            body = piece
            for _ in range(_RESIZING_STEPS):
                size *= (wanted / strength(body)) ** (1 / _POWER)
                if not 1 / _RESIZING <= size <= _RESIZING:
                    break
                body = resized(piece, size, 1)
            else:
                if least_depth(body, self._all_whole) <= depth:
                    return body.replace(position=munition.position)
        raise InputError(
            f"population: matched finds no scrap as strong as the {munition.name}: "
            "change scrap_size, debris_share or clutter, so that some is of its size"
        )

    def _neighbour(self, random: np.random.Generator, placed: list[Body]) -> Body:
        """A piece of scrap beside the first of those `placed`, and clear of all."""
        picked, body = placed[0], self._scrap(random, None)
        z = -random.uniform(*depth_range(body, self.depth, False, self._all_whole))
        touching = [np.hypot(*half_sizes(other)) + np.hypot(*half_sizes(body)) for other in placed]
        least = np.sqrt(max(touching[0] ** 2 - (z - picked.position[2]) ** 2, 0))
        distance, way = max(random.uniform(*self.separation), least), _bearing(random)
        while True:
            place = np.r_[picked.position[:2] + distance * way, z]
            gaps = (
                np.linalg.norm(place - b.position) - t for b, t in zip(placed[1:], touching[1:], strict=True)
            )
            if (gap := min(gaps, default=0)) >= 0:
                return body.replace(position=place)
            distance += max(-gap, units.MARGIN)

    def _munition(self, random: np.random.Generator, item: Body) -> Body:
        if self.variants and item.name not in self._own:
            item = item_named(f"{item.name}_{random.choice(list(self.variants))}")
        return self._varied(random, item)

    def _varied(self, random: np.random.Generator, item: Body) -> Body:
        errors = random.standard_normal(2).clip(-3, 3) * (self.size_spread, self.conductivity_spread)
        roll = {"roll": random.uniform(0, np.pi)} if "roll" in item.parameters else {}
        return resized(item, *np.exp(errors), axis=random.normal(size=3), **roll)

    def _scrap(self, random: np.random.Generator, resembling: Body | None) -> Body:
        if self._clutter and random.random() < self.clutter_share:
            return self._varied(random, self._clutter.any_item(random))
        if self.debris_share and random.random() < self.debris_share:
            return debris(random)
        if resembling is None or resembling.extent is None:
            axial = random.random() < self.axial_share
            return scrap(random, tuple(self.scrap_size), symmetry="axial" if axial else "triaxial")
        shape, aspect = _DECOYS[random.integers(len(_DECOYS))]
        length = 2 * half_sizes(resembling)[1] * random.uniform(0.6, 1.2)
        steel = STEEL.replace(conductivity=STEEL.conductivity * random.uniform(*MIX["steel"][1:]))
        body = SHAPES[shape].make(length, length / aspect, steel)
        return body.replace(axis=random.normal(size=3), name=f"scrap {shape}")


@lru_cache(maxsize=16)
def _scaled_noise(noise: Noise | None, array: SensorArray, factor: float) -> Noise:
    return (noise or Noise()).scaled_for(array, factor)


def _bearing(random: np.random.Generator) -> Floats:
    angle = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle)])
