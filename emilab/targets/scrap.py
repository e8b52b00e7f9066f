"""Irregular scrap, made by scaling a few base shapes whose solutions are shipped."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Values
from emilab.base.errors import InputError
from emilab.base.overrides import check_override
from emilab.sensors.coils import ORIGIN, UP
from emilab.sensors.sampling import Sampling
from emilab.targets.decay import Poles
from emilab.targets.eddy.response import level_for, pole_terms
from emilab.targets.eddy.section import Section
from emilab.targets.extent import Extent, rectangle
from emilab.targets.families import centred
from emilab.targets.materials import Material, metal
from emilab.targets.ports import Ports, Probe, side_by_side
from emilab.targets.revolution import BodyOfRevolution, Revolved, Spheroid
from emilab.targets.target import USE_POLES, Body

#: Each metal's share of the pieces, and the range of the factor on its conductivity. All are assumed.
MIX = {
    "steel": (0.72, 0.6, 1.6),
    "aluminium": (0.14, 0.5, 1.0),
    "brass": (0.05, 0.7, 1.3),
    "copper": (0.04, 0.7, 1.0),
    "stainless_steel": (0.03, 0.9, 1.1),
    "lead": (0.02, 0.8, 1.0),
}
_SYMMETRIES = ("any", "axial", "triaxial")
_TRIAXIAL_SHARE = 0.7
#: The range of a drawn fragment's length over its width.
_STRETCH = 1.25, 3.0


class Shape(NamedTuple):
    """A family of base shapes."""

    #: Makes a body from its greatest dimension, a lesser one, and its metal.
    make: Callable[[float, float, Material], Revolved]
    #: The ratios of the two dimensions for which solutions are shipped.
    aspects: tuple[int, ...]


def _shard(diameter: float, wall: float, material: Material) -> Revolved:
    """A spherical cap of 35° half-angle, like a piece of a burst casing."""
    angles = np.radians(np.linspace(0, 35, 49))
    arc = np.column_stack([np.sin(angles), np.cos(angles)])
    radius = diameter / 2 / arc[-1, 0]
    return BodyOfRevolution([(centred(np.vstack([radius * arc, (radius - wall) * arc[::-1]])), material)])


def _cup(length: float, diameter: float, material: Material) -> Revolved:
    """A tube with one closed end, like a cartridge case."""
    outer, inner, base = diameter / 2, 0.42 * diameter, 0.15 * diameter
    outline = np.array([(0, 0), (outer, 0), (outer, length), (inner, length), (inner, base), (0, base)])
    return BodyOfRevolution([(centred(outline), material)])


#: Shapes that are wider than thick, and so can be stretched into a `Fragment`.
FLAT = {
    "plate": Shape(BodyOfRevolution.disc, (2, 4, 8, 16, 32, 64)),
    "shard": Shape(_shard, (4, 8, 16, 32)),
    "washer": Shape(lambda d, t, material: BodyOfRevolution.pipe(d, t, d / 5, material), (4, 8, 16, 32)),
    "lump": Shape(Spheroid, (1, 2, 4, 8)),
}
SHAPES = FLAT | {
    "rod": Shape(lambda length, d, material: BodyOfRevolution.rod(d, length, material), (2, 3, 5, 10, 20)),
    "tube": Shape(lambda length, d, material: BodyOfRevolution.pipe(d, length, d / 16, material), (1, 3, 8)),
    "cup": Shape(_cup, (1, 2, 4)),
    "ring": Shape(BodyOfRevolution.ring, (8, 24)),
}


@lru_cache(maxsize=256)
def _unit_round(shape: str, aspect: float, permeability: float) -> Section:
    """The section of a round piece of unit thickness and conductivity."""
    # Built small, to be of a plausible size, and scaled by a power of two, which changes no digit.
    return FLAT[shape].make(aspect / 64, 1 / 64, Material(1, permeability)).section.scaled(64, 1)


class Fragment(Body, kind="fragment"):
    """A flat `shape` with an elliptical plan, `length` by `width` metres. Its response is approximate.

    `axis` is its normal, and the length lies along the first transverse axis. Each polarizability is
    that of a round piece of the same `thickness`, scaled to this one's plan area. The round piece is as
    wide as the fragment is along the field; for the normal, the geometric mean of length and width.
    """

    def __init__(
        self,
        shape: str,
        length: float,
        width: float,
        thickness: float,
        material: Material | str,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        roll: float = 0,
        *,
        name: str = "",
    ) -> None:
        self.shape = checks.choice("shape", shape, FLAT)
        self.length = checks.positive("length", length)
        self.width = checks.positive("width", width)
        self.thickness = checks.positive("thickness", thickness)
        least, *_, most = FLAT[shape].aspects
        for side, value in (("length", self.length), ("width", self.width)):
            if not least <= round(value / self.thickness, 9) <= most:
                raise InputError(f"{side} must be {least} to {most} times the thickness of a {shape}")
        self.material = metal(material)
        self.axis = checks.direction("axis", axis)
        self.roll = checks.number("roll", roll)
        slab = Extent([rectangle(0, self.length / 2, self.thickness)], self.width / self.length)
        self._place(position, name, self.axis, self.roll, slab)

    @cached_property
    def unstretched(self) -> Revolved:
        """The round piece of the same plan area and thickness, at the origin."""
        return FLAT[self.shape].make(np.sqrt(self.length * self.width), self.thickness, self.material)

    def poles(self, sampling: Sampling | None = None) -> list[Poles]:
        """The responses along the normal, the length and the width, refined if `sampling` needs it."""
        aspects = FLAT[self.shape].aspects
        area, laws = self.length * self.width, []
        rounds: dict[int, tuple[Section, int]] = {}
        for diameter, direction in ((np.sqrt(area), 0), (self.length, 1), (self.width, 1)):
            # Between two shipped aspects the responses are mixed, which keeps every amplitude positive.
            place = np.interp(np.log(diameter / self.thickness), np.log(aspects), range(len(aspects)))
            rates, amplitudes, static = [], [], 0.0
            for index, aspect in enumerate(aspects):
                if (share := 1 - abs(place - index)) > 1e-9:
                    across = aspect * self.thickness
                    if aspect not in rounds:
                        unit = _unit_round(self.shape, aspect, self.material.permeability)
                        section = unit.scaled(self.thickness, self.material.conductivity)
                        rounds[aspect] = section, 0 if sampling is None else level_for(section, sampling)
                    own, weight = pole_terms(*rounds[aspect], direction), share * area / across**2
                    rates.append(own[0])
                    amplitudes.append(weight * own[1])
                    static += weight * own[2]
            laws.append(Poles(np.concatenate(rates), np.concatenate(amplitudes), static))
        return laws

    def principal(self, sampling: Sampling) -> Values:
        if checks.instance("sampling", sampling, Sampling) not in self._sampled:
            self._sampled[sampling] = np.array([law.sample(sampling) for law in self.poles(sampling)])
        return self._sampled[sampling].copy()

    @cached_property
    def _sampled(self) -> dict[Sampling, Values]:
        return {}

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        check_override(self, Fragment, "principal", sampling, remedy=USE_POLES)
        return self._dipole_ports(self.poles(sampling), sampling)


class WholeFragment(Fragment, kind="whole_fragment"):
    """A `Fragment` that has a full response, approximately: its poles are spread over its plan.

    Four equal parts lie where they give the ellipse's second moments. In a uniform field nothing changes.
    """

    has_full_response = True

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        point = super().ports(sampling)
        if probe is None:
            return point
        offsets = [(0, i * self.length / 4, j * self.width / 4) for i in (-1, 1) for j in (-1, 1)]
        part = point._replace(weights=point.weights / 2)
        return side_by_side([part._replace(points=(self.position + self.axes @ at)[None]) for at in offsets])


def scrap(
    seed: Any,
    size: float | tuple[float, float] = (0.03, 0.25),
    *,
    symmetry: Literal["any", "axial", "triaxial"] = "any",
    shape: str | None = None,
    material: Material | str | None = None,
    position: ArrayLike = ORIGIN,
    axis: ArrayLike | None = None,
) -> Body:
    """A random piece of scrap: a body of revolution, or a triaxial `Fragment`.

    `size` is its greatest dimension in metres, or a range from which that is drawn log-uniformly.
    `shape` (a name in `SHAPES`), `material` and `axis` are drawn unless they are given.
    """
    random = checks.generator(seed)
    sizes = checks.all_positive("size", checks.series("size", size))
    if len(sizes) > 2 or sizes[0] > sizes[-1]:
        raise InputError("size must be one length, or the least and the greatest")
    checks.choice("symmetry", symmetry, _SYMMETRIES)
    if shape is not None:
        checks.choice(
            *(("triaxial shape", shape, FLAT) if symmetry == "triaxial" else ("shape", shape, SHAPES))
        )

    # Everything is drawn, wanted or not, so that giving one property leaves the others as they were.
    extent = _log_uniform(random, sizes[0], sizes[-1])
    name = list(MIX)[random.choice(len(MIX), p=[share for share, *_ in MIX.values()])]
    alloy = metal(name).replace(conductivity=metal(name).conductivity * _log_uniform(random, *MIX[name][1:]))
    direction, roll = random.normal(size=3), random.uniform(0, np.pi)
    chance, pick, slenderness = random.random(3)
    stretch = _log_uniform(random, *_STRETCH)

    triaxial = symmetry == "triaxial" or (symmetry == "any" and chance < _TRIAXIAL_SHARE)
    shapes = list(FLAT if triaxial else SHAPES)
    shape = shape or shapes[int(pick * len(shapes))]
    make, aspects = SHAPES[shape]
    alloy = alloy if material is None else metal(material)
    place = {"position": position, "axis": direction if axis is None else axis, "name": f"scrap {shape}"}
    if triaxial and shape in FLAT:
        least = aspects[0] * stretch
        thickness = extent / (least * (aspects[-1] / least) ** slenderness)
        return Fragment(shape, extent, extent / stretch, thickness, alloy, roll=roll, **place)  # type: ignore[arg-type]
    return make(extent, extent / aspects[int(slenderness * len(aspects))], alloy).replace(**place)


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())
