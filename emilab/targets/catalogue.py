"""Named objects: generic munitions, standard pipe sections, and published test objects."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.errors import unknown_name
from emilab.sensors.coils import ORIGIN, UP
from emilab.targets.families import PIPES, TYPES, VARIANTS, Pipe, Round, in_metres, threaded, variants
from emilab.targets.revolution import BodyOfRevolution, Revolved, Spheroid

_INCH = 0.0254
_REPORT = "Barrowes and Shubitidze, SERDP MR-1664"

#: The plainest bodies, of one piece of steel, bear the names of their families.
_PLAIN = {
    "20mm": Round(20, 75, 3.5, 34, base=5),
    "37mm": Round(37, 115, 6, 55, base=10),
    "60mm": Round(60, 180, 7, 70, 75, 0.45, base=14),
    "81mm": Round(81, 280, 9, 105, 115, 0.42, base=20),
    "105mm": Round(105, 400, 13, 210, 55, 0.85, base=22),
    "155mm": Round(155, 610, 18, 330, 85, 0.85, base=32),
}
#: The pipes' nominal bores, in inches.
_BORES = {"small_pipe": 1, "medium_pipe": 2, "large_pipe": 4}
# Millimetres: diameter and length. A name's first letter is its metal.
_TABLE_1 = {
    "S1": (90.62, 90.62), "S2": (30.02, 182.19), "S3": (29.94, 90.28), "S4": (14.97, 90.76),
    "S5": (29.32, 4.56), "S6": (29.59, 9.65), "S7": (29.87, 29.87), "S8": (89.85, 28.39),
    "S9": (89.95, 15.32), "A1": (30.17, 180.23), "A2": (29.9, 91.29), "A3": (15.04, 91.14),
    "A4": (29.36, 4.34), "A5": (29.36, 8.88), "A6": (29.91, 29.91), "A7": (89.92, 30.38),
    "A8": (89.98, 15.94),
}  # fmt: skip
# Each of these was made in both metals.
_TABLE_2 = {
    "S1": (100, 100), "S2": (150, 150), "P1": (100, 200), "P2": (66.7, 200), "P3": (50, 200),
    "P4": (40, 200), "P5": (60, 300), "P6": (125, 500), "P7": (100, 500), "P8": (100, 300),
    "P9": (150, 300), "P10": (75, 300), "O1": (200, 80), "O2": (200, 40), "O3": (200, 26.7),
    "O4": (200, 20),
}  # fmt: skip
_METALS = {"S": "steel", "A": "aluminium"}


class Entry(NamedTuple):
    """What an item is, where its figures come from, and which of them are assumed."""

    description: str
    source: str
    assumed: str
    #: Makes the body from `position`, `axis` and `name`.
    make: Callable[..., Revolved]


def _built(design: Round | Pipe, **place: Any) -> Revolved:
    return BodyOfRevolution(in_metres(design.parts()), **place)


def _generic(design: Round | Pipe) -> Entry:
    assumed = "all but the diameter" if isinstance(design, Round) else "the steel"
    return Entry(
        f"generic {design.describe()}", "generic: no real munition", assumed, partial(_built, design)
    )


def _entries() -> dict[str, Entry]:
    entries = {name: _generic(_PLAIN.get(name) or family.usual) for name, family in TYPES.items()}
    for name, (outer, length, wall, *_) in PIPES.items():
        source = f"industry standard object: {_BORES[name]} x {length} inch schedule-{{}} nipple"
        entries[name] = Entry(
            f"steel pipe, {outer * 25.4:.1f} x {length * 25.4:.1f} mm, wall {wall * 25.4:.2f} mm",
            source.format(40),
            "metal's constants; no threads",
            partial(BodyOfRevolution.pipe, outer * _INCH, length * _INCH, wall * _INCH, "steel"),
        )
        for schedule in (40, 80):
            pipe, assumed = threaded(name, schedule), "metal's constants; threads are rings"
            entries[f"{name}_{schedule}"] = Entry(
                pipe.describe(), source.format(schedule), assumed, partial(_built, pipe)
            )
    larger = {letter + name: sizes for letter in _METALS for name, sizes in _TABLE_2.items()}
    for number, table in enumerate([_TABLE_1, larger], 1):
        for name, (across, along) in table.items():
            shape = "sphere" if across == along else f"{'prolate' if along > across else 'oblate'} spheroid"
            entries[name] = Entry(
                f"{_METALS[name[0]]} {shape}, {across:g} x {along:g} mm",
                f"{_REPORT}, Table {number}",
                "iron taken as steel" if name == "S1" else "metal's constants",
                partial(Spheroid, across / 1000, along / 1000, _METALS[name[0]]),
            )
    for name, description, make in (
        ("sphere", "steel sphere, 100 mm", partial(Spheroid, 0.1, 0.1, "steel")),
        ("rebar", "steel rod, 16 x 130 mm", partial(BodyOfRevolution.rod, 0.016, 0.13, "steel")),
        ("ring", "copper ring, 210 mm, wire 6 mm", partial(BodyOfRevolution.ring, 0.21, 0.006, "copper")),
    ):
        assumed = "the metal" if name == "sphere" else "thickness; metal's constants"
        entries[name] = Entry(description, f"{_REPORT}, Table 9", assumed, make)
    for family, names in FAMILIES.items():
        entries |= {name: _generic(design) for name, design in zip(names, variants(family), strict=True)}
    return entries


#: The names of each family's variants, by the name of its type.
FAMILIES: Mapping[str, tuple[str, ...]] = MappingProxyType(
    {name: tuple(f"{name}_{letter}" for letter in VARIANTS) for name in (*TYPES, *PIPES)}
)
#: Every item's `Entry`, by name.
catalogue: Mapping[str, Entry] = MappingProxyType(_entries())
#: The generic bodies and the pipe sections that stand in for munitions: each type but the loose fuze.
MUNITIONS = (*_PLAIN, *PIPES, "25mm", "40mm", "57mm", "75mm", "rocket", "grenade")


def _folded(name: str) -> str:
    return "".join(letter for letter in name.lower() if letter not in " _-")


_NAMES = {_folded(name): name for name in catalogue}


def catalogue_item(name: str, position: ArrayLike = ORIGIN, axis: ArrayLike = UP) -> Revolved:
    """The item of that `name`, with its metal's centroid at `position` and its nose along `axis`.

    Case, spaces, hyphens and underscores in the name do not matter.
    """
    known = _NAMES.get(_folded(checks.instance("name", name, str)))
    if known is None:
        raise unknown_name("catalogue item", name, catalogue)
    return catalogue[known].make(position=position, axis=axis, name=known)
