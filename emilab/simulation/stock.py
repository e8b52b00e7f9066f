"""The objects that a population draws from: the catalogue's by name, and a user's own."""

import reprlib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.targets.catalogue import catalogue, catalogue_item
from emilab.targets.debris import scaled
from emilab.targets.decay import Poles
from emilab.targets.fitted_dipole import FittedDipole
from emilab.targets.revolution import BodyOfRevolution, Spheroid
from emilab.targets.scrap import Fragment
from emilab.targets.sphere import Sphere
from emilab.targets.target import Body, Dipole, Target

#: Weights by catalogue name; or names and targets, each alone or with its weight.
Listed = Mapping[str, float] | Iterable[str | Target | tuple[str | Target, float]]
item_named = lru_cache(maxsize=256)(catalogue_item)


class Stock:
    """The `items` of the argument `what`, and their `weights`, by name. The names in `own` are the user's.

    A target with no name is called by its `kind` and its number in the list.
    """

    def __init__(self, what: str, given: Any, kind: str) -> None:
        self.items: dict[str, Body] = {}
        self.weights: dict[str, float] = {}
        self.own: set[str] = set()
        for number, (entry, weight) in enumerate(_pairs(what, given), 1):
            body = item_named(entry) if isinstance(entry, str) else _at_rest(what, entry, f"{kind} {number}")
            if body.name in self.items:
                raise InputError(f"{what} names {body.name} twice")
            if body.name not in catalogue or body != item_named(body.name):
                self.own.add(body.name)
            self.items[body.name] = body
            self.weights[body.name] = checks.non_negative(f"{what}: the weight of {body.name}", weight)
        if not any(self.weights.values()):
            raise InputError(f"{what} must name at least one catalogue item or target with a weight above 0")

    @property
    def listed(self) -> Listed:
        """The argument that gives this stock again."""
        if not self.own:
            return dict(self.weights)
        entries = (self.items[name] if name in self.own else name for name in self.items)
        return tuple(e if w == 1 else (e, w) for e, w in zip(entries, self.weights.values(), strict=True))

    def any_item(self, random: np.random.Generator) -> Body:
        """One item, by its weight."""
        weights = np.array(list(self.weights.values()))
        return list(self.items.values())[random.choice(len(weights), p=weights / weights.sum())]


def can_resize(body: Body) -> bool:
    """Whether the body's response is known to follow from its size and conductivity."""
    if type(body) in (Dipole, FittedDipole):
        return all(type(law) is Poles for law in body.arguments()["laws"])
    return type(body) in (BodyOfRevolution, Spheroid, Sphere, Fragment)


def resized(body: Any, size: float, conductivity: float, **pose: Any) -> Body:
    """The body with its lengths and conductivities multiplied, if it `can_resize`, and with a new `pose`.

    Polarizability goes as the volume, and every time constant as the conductivity times the size squared.
    """
    pose = {name: value for name, value in pose.items() if name in body.parameters}
    if isinstance(body, BodyOfRevolution | Spheroid) and can_resize(body):
        return scaled(body, size, conductivity, **{"position": body.position, "axis": body.axis} | pose)
    if isinstance(body, Dipole) and can_resize(body):
        laws: Any = body.laws
        pose["laws"] = [
            Poles(law.rates / (conductivity * size**2), law.amplitudes * size**3, law.static * size**3)
            for law in laws
        ]
    elif can_resize(body):
        lengths = body.parameters.keys() & {"radius", "length", "width", "thickness"}
        pose |= {name: size * getattr(body, name) for name in lengths}
        pose["material"] = body.material.replace(conductivity=conductivity * body.material.conductivity)
    return checks.instance("body", body.replace(**pose), Body)


def _pairs(what: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, set | frozenset):
        raise InputError(f"{what} must be a list, since their order counts")
    if isinstance(given, str | Target) or not isinstance(given, Iterable):
        given = [given]
    return [each if isinstance(each, tuple | list) and len(each) == 2 else (each, 1) for each in given]


def _at_rest(what: str, given: Any, name: str) -> Body:
    """A user's target at the origin, with a name."""
    if not isinstance(given, Body):
        raise InputError(f"{what} must hold catalogue names or single targets, not {reprlib.repr(given)}")
    if lacking := {"position", "name"} - given.parameters.keys():
        raise InputError(f"{what}: {type(given).__name__} must take the argument {min(lacking)}")
    upright = {"axis": (0, 0, 1)} if "axis" in given.parameters else {}
    return given.replace(position=(0, 0, 0), name=given.name or name, **upright)
