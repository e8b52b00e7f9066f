"""What every buried object offers, the plain dipole, and groups of objects."""

from collections.abc import Callable, Iterable
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks, units
from emilab.base.arrays import Floats, Values
from emilab.base.displayed import Displayed
from emilab.base.errors import InputError
from emilab.base.limits import MOST_COUPLED, MOST_TARGETS, check_size
from emilab.base.model import Model
from emilab.base.orientation import frame
from emilab.sensors.coils import ORIGIN, UP
from emilab.sensors.sampling import Sampling
from emilab.targets.decay import DecayLaw, Poles
from emilab.targets.extent import Extent
from emilab.targets.ports import Ports, Probe, dipole_ports


class Target(Displayed, Model):
    """One object or several."""

    #: Set by the package, since the catalogue is made of this class's descendants.
    _by_name: ClassVar[Callable[[str], "Body"]]

    @staticmethod
    def preset(name: str) -> "Body":
        """The catalogue's item of that `name`, at the origin."""
        return Target._by_name(name)

    @property
    def members(self) -> tuple["Body", ...]:
        """The single objects, in order."""
        raise TypeError("Target is a base class: use Sphere, Dipole, MultiTarget or another subclass")

    @property
    def coupled_groups(self) -> list[tuple["Body", ...]]:
        """The sets of members that induce currents in each other."""
        return []

    @property
    def positions(self) -> Floats:
        """The members' positions, (objects, 3) in metres."""
        return np.array([member.position for member in self.members]).reshape(-1, 3)

    def principal(self, sampling: Sampling) -> Values:
        """Principal polarizabilities: (3, gates) for one object, (objects, 3, gates) for a `MultiTarget`."""
        gates = len(checks.instance("sampling", sampling, Sampling))
        return np.array([member.principal(sampling) for member in self.members]).reshape(-1, 3, gates)


class Body(Target):
    """A single object at `position`. Its `name` only labels it."""

    position: Floats
    name: str
    #: The principal directions as columns, in the order of `principal`.
    axes: Floats
    #: The space that the metal fills; None for a point.
    extent: Extent | None = None

    def _place(
        self, position: ArrayLike, name: str, axis: Floats, roll: float = 0.0, extent: Extent | None = None
    ) -> None:
        self.position = checks.floats("position", position, (3,))
        self.name = checks.text("name", name)
        self.axes = frame(axis, roll)[:, [2, 0, 1]].copy()
        self.extent = extent
        if extent is not None and (
            extent.width >= units.OBJECT_WIDTH or extent.length >= units.OBJECT_LENGTH
        ):
            units.doubt_length(f"the {type(self).__name__} measures {extent.width:g} m by", extent.length)

    @property
    def top(self) -> float:
        """The z of the highest point, in metres: zero or less for a buried object."""
        return float(self.position[2]) + (0 if self.extent is None else self.extent.reach(self.axes[2]))

    @property
    def members(self) -> tuple[Self]:
        return (self,)

    def principal(self, sampling: Sampling) -> Values:
        raise TypeError("Body is a base class: use Sphere, Dipole or another subclass")

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        """The object as a linear system: a dipole or, given the fields to expect, its full response."""
        raise InputError(f"a {type(self).__name__} has no full response and cannot be coupled")

    def tensor(self, sampling: Sampling) -> Values:
        """The polarizability tensor in the ground's frame, (gates, 3, 3)."""
        return np.einsum("ik,kg,jk->gij", self.axes, self.principal(sampling), self.axes)


class Dipole(Body, kind="dipole"):
    """A point object with three decay `laws`: along `axis`, then its two transverse axes."""

    def __init__(
        self,
        laws: Iterable[DecayLaw],
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        roll: float = 0,
        *,
        name: str = "",
    ) -> None:
        self.laws = checks.instances("laws", laws, DecayLaw)
        if len(self.laws) != 3:
            raise InputError(
                f"laws must hold three decay laws, the first along the axis, not {len(self.laws)}"
            )
        self.axis = checks.direction("axis", axis)
        self.roll = checks.number("roll", roll)
        self._place(position, name, self.axis, self.roll)

    def principal(self, sampling: Sampling) -> Values:
        return np.array([law.sample(sampling) for law in self.laws])

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        poles = [(law.rates, law.amplitudes, law.static) for law in self.laws if isinstance(law, Poles)]
        if len(poles) < 3:
            raise InputError(
                "laws: a coupled Dipole needs Poles, because a curve does not say how it answers a neighbour"
            )
        return dipole_ports(self.position, self.axes, poles)


class MultiTarget(Target, kind="multi"):
    """Several objects, whose responses add. With none it is empty ground.

    If `coupled`, each also answers the fields of the others. `principal` stays that of each alone.
    """

    def __init__(self, targets: Iterable[Target], coupled: bool = False) -> None:
        self.targets = checks.instances("targets", targets, Target, allow_empty=True, most=MOST_TARGETS)
        self.coupled = checks.flag("coupled", coupled)
        what, most = ("coupled targets", MOST_COUPLED) if self.coupled else ("targets", MOST_TARGETS)
        check_size(what, len(self.members), most=most)

    @property
    def coupled_groups(self) -> list[tuple[Body, ...]]:
        if self.coupled and len(self.members) > 1:
            return [self.members]
        return [group for target in self.targets for group in target.coupled_groups]

    @property
    def members(self) -> tuple[Body, ...]:
        return tuple(member for target in self.targets for member in target.members)
