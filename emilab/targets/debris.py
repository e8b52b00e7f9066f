"""What a firing range leaves: pieces of burst munitions, and some hardware.

This is the clutter that no classifier is told of. It shares no shape statistics with `scrap`: a piece is cut
from a munition, and takes its size from that. Every share and proportion is assumed.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.sensors.coils import ORIGIN, UP
from emilab.targets.catalogue import FAMILIES, catalogue_item
from emilab.targets.families import TYPES, Parts, Round, between, in_metres
from emilab.targets.materials import COPPER, STEEL, Material
from emilab.targets.revolution import BodyOfRevolution, Revolved
from emilab.targets.scrap import FLAT, Fragment
from emilab.targets.target import Body

#: Each kind of piece, with its share of all.
SHARES = {
    "splinter": 0.3,
    "split body": 0.2,
    "fuze": 0.12,
    "base plate": 0.1,
    "tail": 0.1,
    "nose": 0.05,
    "driving band": 0.03,
    "bolt": 0.06,
    "can": 0.04,
}
#: The munitions that have burst, of which the mortars leave tails.
_MORTARS = ("60mm", "81mm")
_BURST = ("37mm", "75mm", "105mm", "155mm", *_MORTARS)
#: The log-normal spreads of a round piece's size, and of any piece's conductivity.
_SIZE_SPREAD, _CONDUCTIVITY_SPREAD = 0.12, 0.25


def debris(seed: Any, *, kind: str | None = None, position: ArrayLike = ORIGIN) -> Body:
    """A random piece of a burst munition or of hardware, facing any way. `kind` is drawn unless it is given.

    A "fuze", "base plate", "tail", "nose", "bolt" or "can" is a body of revolution with its true response.
    A "splinter", "split body" or "driving band" is a triaxial `Fragment`, whose response is approximate.
    """
    random = checks.generator(seed)
    drawn = list(SHARES)[random.choice(len(SHARES), p=list(SHARES.values()))]
    kind = drawn if kind is None else checks.choice("kind", kind, SHARES)
    parent = TYPES[random.choice(_MORTARS if kind == "tail" else _BURST)].usual
    size, conductivity = np.exp(random.standard_normal(2).clip(-2, 2) * (_SIZE_SPREAD, _CONDUCTIVITY_SPREAD))
    if kind in _shapes():
        body = _shapes()[kind][random.integers(len(_shapes()[kind]))]
        if kind in ("base plate", "tail", "nose"):
            size *= parent.diameter / _CUT_FROM.diameter
        piece: Body = scaled(body, size, conductivity)
    else:
        piece = _torn(kind, parent, conductivity, random)
    return piece.replace(position=position, axis=random.normal(size=3), name=f"scrap {kind}")


def scaled(
    body: Revolved, size: float, conductivity: float, axis: ArrayLike = UP, position: ArrayLike = ORIGIN
) -> Revolved:
    """A body with its lengths and its conductivities multiplied. It needs no new solution."""
    regions = [
        (size * outline, metal.replace(conductivity=conductivity * metal.conductivity))
        for outline, metal in body.regions
    ]
    return BodyOfRevolution(regions, position, axis, name=body.name)


def round_pieces() -> Iterator[tuple[str, Revolved]]:
    """Each kind's bodies of revolution, whose solutions are shipped."""
    return ((kind, body) for kind, bodies in _shapes().items() for body in bodies)


def _torn(kind: str, parent: Round, conductivity: float, random: np.random.Generator) -> Fragment:
    """A piece of the parent's wall or band, of the nearest proportions that its shape has solutions for."""
    metal, along, across = STEEL, *random.random(2)
    if kind == "split body":  # opened lengthwise, with a quarter to a half of its girth left
        shape, thickness = "shard", parent.wall
        length, width = (0.35 + 0.5 * along) * parent.length, (0.7 + 0.6 * across) * parent.diameter
    elif kind == "splinter":
        shape, thickness = "lump", 0.8 * parent.wall
        length, width = (5 + 3 * along) * thickness, (1.5 + 2.5 * across) * thickness
    else:
        shape, thickness, metal = "plate", 0.4 * np.sqrt(parent.diameter), COPPER
        length, width = (0.6 + along) * parent.diameter, 6 * thickness
    least, *_, most = FLAT[shape].aspects
    length, width = np.clip([max(length, width), min(length, width)], least * thickness, most * thickness)
    metal = metal.replace(conductivity=conductivity * metal.conductivity)
    return Fragment(
        shape, length / 1000, width / 1000, thickness / 1000, metal, roll=random.uniform(0, np.pi)
    )


#: The pieces of all calibres are those of one, scaled.
_CUT_FROM = TYPES["81mm"].usual


@cache
def _shapes() -> dict[str, list[Revolved]]:
    shell, mortar = _CUT_FROM._replace(tail=30, taper=0.85, wall=10), _CUT_FROM._replace(fuze="")

    def cut(design: Round, low: float, high: float) -> Parts:
        return [(between(design.outline(), low, high), STEEL)]

    def boom(metal: str) -> Parts:
        return mortar._replace(boom=metal).parts()[1:]

    def bolt(length: float) -> Parts:
        return [(np.array([(0, 0), (13, 0), (13, 10), (8, 10), (8, length), (0, length)]), STEEL)]

    def can(metal: Material) -> Parts:
        return [(np.array([(0, 0), (37, 0), (37, 110), (36.4, 110), (36.4, 0.6), (0, 0.6)]), metal)]

    pieces = {
        "base plate": [cut(shell, 0, height) for height in (20, 45, 80)],
        "tail": [
            boom("steel"),
            boom("aluminium"),
            cut(mortar, 0, 60) + boom("aluminium"),
            cut(mortar, 0, 90),
        ],
        "nose": [cut(shell, shell.length - height, shell.length - 10) for height in (60, 100)],
        "bolt": [bolt(60), bolt(140)],
        "can": [can(STEEL), can(Material(2e7))],
    }
    bodies: dict[str, list[Revolved]] = {
        kind: [BodyOfRevolution(in_metres(parts)) for parts in each] for kind, each in pieces.items()
    }
    return bodies | {"fuze": [catalogue_item(name) for name in FAMILIES["fuze"]]}
