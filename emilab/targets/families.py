"""Families of generic munitions: bodies of one type that differ as the marks of a real one do.

No body here is a real munition. Every size but the calibre is assumed, and is given in millimetres.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from emilab.base.arrays import Floats
from emilab.targets.materials import COPPER, STEEL, Material, metal

#: Each part of a body: its outline (ρ, z) with the base at z = 0, and its metal.
Parts = list[tuple[Floats, Material]]
Range = tuple[float, float]

#: The letters of the variants that each family has, beside the body that bears its name.
VARIANTS = "abcdefgh"
#: The steels of the variants: from a hard alloy steel to a soft iron.
_CONDUCTIVITIES, _PERMEABILITIES = (3e6, 6.5e6), (50, 160)
_INCH = 25.4


class Round(NamedTuple):
    """A flat base, a conical tail, a cylinder and a blunt tangent ogive, around a closed cavity."""

    diameter: float
    length: float
    #: Zero for solid shot.
    wall: float
    #: The lengths of the ogive and of the tail, and the base's diameter as a share of the body's.
    ogive: float
    tail: float = 0
    taper: float = 1
    #: The metals of the nose fuze and of the tail boom, or "" for none.
    fuze: str = ""
    boom: str = ""
    band: bool = False
    steel: Material = STEEL
    #: The metal of the body, where it is not the steel.
    casing: str = ""
    #: The base's thickness; by default 1.7 walls.
    base: float = 0

    def describe(self) -> str:
        """The body in a line."""
        build = f"wall {self.wall:g} mm" if self.wall else "solid"
        extras = [f"{self.fuze} fuze"] * bool(self.fuze) + ["copper band"] * self.band
        extras += [f"{self.boom} tail boom"] * bool(self.boom)
        size = f"{self.casing or 'steel'} body, {self.diameter:g} x {self.length:g} mm"
        return ", ".join([size, build, *extras]) + _steel_text(self.steel) * (not self.casing)

    def outline(self) -> Floats:
        """The body as one piece. The ogive's last two steps are solid, in place of a fuze."""
        radius, shoulder = self.diameter / 2, self.length - self.ogive
        drop = 0.8 * radius
        arc = (self.ogive**2 + drop**2) / (2 * drop)
        along = self._steps()
        nose = np.column_stack([radius - arc + np.sqrt(arc**2 - along**2), shoulder + along])
        side = np.vstack([[(self.taper * radius, 0), (radius, self.tail)][: 2 if self.tail else 1], nose])
        outside = np.vstack([(0, 0), side, (0, self.length)])
        if not self.wall:
            return outside
        base = self.base or 1.7 * self.wall
        heights = np.r_[base, side[1:-2, 1][side[1:-2, 1] > base]]
        cavity = np.column_stack([np.interp(heights, side[:, 1], side[:, 0]) - self.wall, heights])
        cavity = cavity[cavity[:, 0] > 0]
        return np.vstack([outside, (0, cavity[-1, 1]), cavity[::-1], (0, cavity[0, 1])])

    def parts(self) -> Parts:
        """The casing, and then its fuze, band and boom."""
        casing, radius = self.outline(), self.diameter / 2
        fitted: Parts = []
        if self.fuze:
            # The fuze takes the ogive's last three steps, or on a large round its last two.
            # Its seat is at one of the outline's own heights, so that the cut leaves no sliver.
            seat = self._steps()[-4 if self.diameter < 70 else -3] + (self.length - self.ogive)
            fitted.append((between(casing, seat, self.length), self._metal(self.fuze)))
            casing = between(casing, 0, seat)
        if self.band:
            width, thickness = 2.4 * np.sqrt(self.diameter), 0.3 * np.sqrt(self.diameter)
            fitted.append((_box(radius, radius + thickness, self.tail + width / 2, width), COPPER))
        if self.boom:
            outer, length = 0.8 * self.taper * radius, 1.2 * self.diameter
            fitted.append((_box(0.6 * outer, outer, -length, length), self._metal(self.boom)))
        return [(casing, self._metal(self.casing or "steel")), *fitted]

    def _steps(self) -> Floats:
        """The heights above the shoulder at which the ogive has its corners."""
        return np.linspace(0, self.ogive, 8)

    def _metal(self, name: str) -> Material:
        if name == "steel":
            return self.steel
        # Fuzes, booms and casings are of alloys, which conduct about half as well as the pure metal.
        return Material(2e7) if name == "aluminium" else metal(name)


class Pipe(NamedTuple):
    """A pipe nipple with a tapered thread at each end, which is cut as rings."""

    diameter: float
    length: float
    wall: float
    pitch: float
    #: The threaded length at each end.
    thread: float
    schedule: int
    steel: Material = STEEL

    def describe(self) -> str:
        """The body in a line."""
        size = f"{self.diameter:.1f} x {self.length:.1f} mm"
        return f"threaded steel pipe, {size}, schedule {self.schedule}{_steel_text(self.steel)}"

    def parts(self) -> Parts:
        """Its one part."""
        outer, turns = self.diameter / 2, round(self.thread / self.pitch)
        along = np.arange(2 * turns + 1) * self.pitch / 2
        # A pipe thread is 0.8 pitches deep, and its roots rise by 1 in 32 until they run out.
        roots = outer - 0.8 * self.pitch + (along - 0.65 * self.thread) / 32
        crests = np.arange(len(along)) % 2 == 0
        end = np.column_stack([np.minimum(roots + 0.8 * self.pitch * crests, outer), along])
        bore = [(outer - self.wall, self.length), (outer - self.wall, 0)]
        return [(np.vstack([end, end[::-1] * (1, -1) + (0, self.length), bore]), self.steel)]


class Type(NamedTuple):
    """The ranges over which a family varies. The first of each choice is the most usual."""

    diameter: float
    length: Range
    wall: Range
    #: The shares of the length that the ogive and the tail take, and the tail's taper.
    shape: tuple[float, float, float]
    fuzes: tuple[str, ...]
    booms: tuple[str, ...] = ("",)
    casings: tuple[str, ...] = ("",)
    #: The shares of the variants that have a driving band, and that are solid.
    banded: float = 0
    solid: float = 0

    def at(self, *places: float) -> Round:
        """The body at these nine places in the ranges, each from 0 to 1."""
        length, wall, solid, band, fuze, boom, casing, *steel = places
        long, (ogive, tail, taper) = round(_within(self.length, length)), self.shape
        return Round(
            self.diameter,
            long,
            0 if solid < self.solid else round(_within(self.wall, wall), 1),
            round(ogive * long),
            round(tail * long),
            taper,
            self.fuzes[int(fuze * len(self.fuzes))],
            self.booms[int(boom * len(self.booms))],
            band < self.banded,
            _steel(*steel),
            self.casings[int(casing * len(self.casings))],
        )

    @property
    def usual(self) -> Round:
        """The body in the middle of the ranges, with the most usual fittings."""
        return self.at(0.5, 0.5, 1, 0.5, 0, 0, 0, 0, 0)._replace(steel=STEEL)


_SHELL, _LONG_SHELL, _MORTAR = (0.46, 0, 1), (0.53, 0.14, 0.85), (0.38, 0.41, 0.44)
_ANY_FUZE, _BOOMS = ("steel", "aluminium", "brass", ""), ("", "steel", "aluminium")
TYPES = {
    "20mm": Type(20, (60, 90), (3, 5), _SHELL, _ANY_FUZE, banded=0.4, solid=0.4),
    "25mm": Type(25, (80, 125), (3.5, 6), _SHELL, _ANY_FUZE, banded=0.4, solid=0.4),
    "37mm": Type(37, (85, 150), (5, 10), _SHELL, _ANY_FUZE, banded=0.7, solid=0.3),
    "40mm": Type(
        40, (70, 180), (4, 9), _SHELL, _ANY_FUZE[1:], casings=("", "", "aluminium"), banded=0.7, solid=0.2
    ),
    "57mm": Type(57, (150, 240), (7, 14), _SHELL, _ANY_FUZE, banded=0.7, solid=0.3),
    "60mm": Type(60, (125, 260), (4, 9), _MORTAR, _ANY_FUZE, _BOOMS),
    "75mm": Type(75, (210, 320), (8, 16), (0.48, 0.12, 0.85), _ANY_FUZE, banded=0.7, solid=0.2),
    "81mm": Type(81, (220, 420), (6, 12), _MORTAR, _ANY_FUZE, _BOOMS),
    "105mm": Type(105, (330, 500), (9, 18), _LONG_SHELL, _ANY_FUZE, banded=0.8, solid=0.1),
    "155mm": Type(155, (560, 800), (13, 24), _LONG_SHELL, _ANY_FUZE, banded=0.8),
    "rocket": Type(70, (270, 420), (4, 9), (0.35, 0, 1), _ANY_FUZE, ("", "", "aluminium")),
    "grenade": Type(57, (70, 110), (1.2, 6), (0.5, 0.33, 0.55), ("steel", "aluminium", "brass")),
    "fuze": Type(40, (45, 95), (5, 11), (0.6, 0, 1), ("",), casings=("aluminium", "brass", ""), solid=0.3),
}
#: Inches: the outer diameter, length, walls of schedules 40 and 80, threads an inch and threaded length.
PIPES = {
    "small_pipe": (1.315, 4, 0.133, 0.179, 11.5, 0.9845),
    "medium_pipe": (2.375, 8, 0.154, 0.218, 11.5, 1.0582),
    "large_pipe": (4.5, 12, 0.237, 0.337, 8, 1.7337),
}
#: Their permeabilities and schedules. Few of these, since threads are slow to solve.
_PIPE_VARIANTS = list(product((70, 140, 100, 100), (40, 80)))


def threaded(name: str, schedule: int) -> Pipe:
    """One of the `PIPES`, in schedule 40 or 80."""
    diameter, length, *walls, per_inch, thread = (_INCH * value for value in PIPES[name])
    return Pipe(diameter, length, walls[schedule == 80], _INCH**2 / per_inch, thread, schedule)


def variants(name: str) -> Sequence[Round | Pipe]:
    """A family's variants. Multiples of irrational numbers spread them evenly over all its ranges at once."""
    first = len(VARIANTS) * [*TYPES, *PIPES].index(name) + 1
    places = np.outer(first + np.arange(len(VARIANTS)), np.sqrt([2, 3, 5, 7, 11, 13, 19, 23, 29])) % 1
    if name in TYPES:
        return [TYPES[name].at(*row) for row in places.tolist()]
    return [
        threaded(name, schedule)._replace(steel=_steel(place, 0).replace(permeability=permeability))
        for place, (permeability, schedule) in zip(places[:, 0].tolist(), _PIPE_VARIANTS, strict=True)
    ]


def between(outline: Floats, low: float, high: float) -> Floats:
    """The part of an outline between two heights, which must be one piece."""
    piece = shapely.clip_by_rect(shapely.Polygon(outline), -1, low, outline.max() + 1, high)
    return shapely.get_coordinates(shapely.normalize(piece))[:-1]


def in_metres(parts: Parts) -> Parts:
    """The parts in metres, moved along the axis so that the centroid of all their metal is at z = 0."""
    volumes, moments = np.transpose([_volume_and_moment(outline) for outline, _ in parts])
    middle = moments @ np.sign(volumes) / abs(volumes).sum()
    return [((outline - (0, middle)) / 1000, material) for outline, material in parts]


def centred(outline: Floats) -> Floats:
    """An outline (n, 2) moved along the axis, so that the centroid of the solid it sweeps is at z = 0."""
    volume, moment = _volume_and_moment(outline)
    return outline - (0, moment / volume)


def _volume_and_moment(outline: Floats) -> tuple[float, float]:
    """∫ ρ and ∫ ρ z over the outline's area; both are negative if it runs clockwise."""
    (r0, z0), (r1, z1) = outline.T, np.roll(outline, -1, axis=0).T
    cross = r0 * z1 - r1 * z0
    return cross @ (r0 + r1) / 6, cross @ (r0 * (2 * z0 + z1) + r1 * (z0 + 2 * z1)) / 24


def _box(inner: float, outer: float, low: float, height: float) -> Floats:
    return np.array([(inner, low), (outer, low), (outer, low + height), (inner, low + height)])


def _within(ends: Range, place: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** place


def _steel(conductivity: float, permeability: float) -> Material:
    return Material(
        round(_within(_CONDUCTIVITIES, conductivity), -5), round(_within(_PERMEABILITIES, permeability), -1)
    )


def _steel_text(steel: Material) -> str:
    return f"; steel of {steel.conductivity / 1e6:g} MS/m, µr {steel.permeability:g}" * (steel != STEEL)
