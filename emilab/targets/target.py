"""What every buried object offers, the plain dipole, and groups of objects."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks, units
from emilab.base.arrays import Floats, Values
from emilab.base.displayed import Displayed
from emilab.base.errors import InputError
from emilab.base.limits import MOST_COUPLED, MOST_TARGETS, check_size
from emilab.base.model import Model
from emilab.base.orientation import frame
from emilab.base.overrides import check_override
from emilab.sensors.coils import ORIGIN, UP
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.targets.decay import DecayLaw, Poles
from emilab.targets.extent import Extent
from emilab.targets.ports import Ports, Probe, dipole_ports

#: A `repr` places up to this many objects, and of more only half as many.
_MOST_SHOWN = 6
_USE_BODY = (
    "Target is a base class. For one object subclass Body, which takes position, axis, roll and name, "
    "and give it `principal(sampling)`; for several, subclass MultiTarget"
)
#: What to do about an override that the full response or mutual induction would pass over.
USE_POLES = (
    "the full response and coupling are not computed from it. Use response='dipole' without coupling; "
    "or, to couple a response of your own, make it a Dipole with three plain Poles"
)


class Target(Displayed, Model):
    """One object or several. A new kind of object is a subclass of `Body`."""

    #: Set by the package, since the catalogue is made of this class's descendants.
    _by_name: ClassVar[Callable[[str], "Body"]]

    def __init__(self, *values: Any, **keywords: Any) -> None:
        if values or keywords:
            raise TypeError(_USE_BODY)

    @staticmethod
    def preset(name: str) -> "Body":
        """The catalogue's item of that `name`, at the origin."""
        return Target._by_name(name)

    @property
    def members(self) -> tuple["Body", ...]:
        """The single objects, in order."""
        raise TypeError(_USE_BODY)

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

    def _in_brief(self) -> str:
        shown = [
            "{} at ({:z.10g}, {:z.10g}, {:z.10g})".format(
                repr(body.name) if body.name else type(body).__name__, *body.position.round(4)
            )
            for body in self.members[: _MOST_SHOWN // (1 + (len(self.members) > _MOST_SHOWN))]
        ]
        rest = len(self.members) - len(shown)
        return f"<{', '.join(shown + [f'and {rest:,} more'] * bool(rest)) or 'no object'}>"

    def check_overrides(self, sampling: Sampling) -> None:
        """Refuse an override that a simulation on `sampling`, which asks each member, would pass over."""
        if not all(isinstance(member, Body) for member in self.members):
            raise TypeError(_USE_BODY)
        remedy = "a target is simulated from its `members`. Change those, each a subclass of Body"
        check_override(self, Target, "positions", remedy=remedy)
        if len(self.members) == 1 and self.members[0] is self:
            remedy = "a body is simulated from `principal`. Override that, and turn it with `axis` and `roll`"
            check_override(self, Body, "tensor", sampling, remedy=remedy)
        else:
            check_override(self, Target, "principal", sampling, remedy=remedy)
            for part in self.targets if isinstance(self, MultiTarget) else self.members:
                part.check_overrides(sampling)


class Body(Target):
    """A single object at `position`, in metres. A subclass gives a `kind` and `principal(sampling)`.

    Its first principal direction is `axis`, and `roll` turns the other two about that, in radians.
    Its `name` only labels it. A subclass is a point dipole, under the full response too.
    """

    position: Floats
    name: str
    #: The principal directions as columns, in the order of `principal`.
    axes: Floats
    #: The space that the metal fills; None for a point.
    extent: Extent | None = None
    #: Whether `ports` can answer a field that varies over the body.
    has_full_response: ClassVar[bool] = False

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__(kind)
        if not cls.principal.__module__.startswith("emilab.") and not hasattr(cls.principal, "checked"):
            cls.principal = _checked(cls.principal)  # type: ignore[method-assign, assignment]

    def __init__(
        self, position: ArrayLike = ORIGIN, axis: ArrayLike = UP, roll: float = 0, name: str = ""
    ) -> None:
        self.axis = checks.direction("axis", axis)
        self.roll = checks.number("roll", roll)
        self._place(position, name, self.axis, self.roll)

    def _check_built(self) -> None:
        if not hasattr(self, "axes"):
            raise TypeError(
                f"{type(self).__name__}.__init__ must call super().__init__(position, axis, roll, name)"
            )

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
        """The polarizabilities (3, gates), along `axis` and then across it.

        They are -dM/dt in m³/s for time gates, and complex M(ω) in m³ for frequencies.
        """
        raise TypeError("Body is a base class: give a subclass `principal(sampling)`, of shape (3, gates)")

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        """The object as a linear system: a dipole or, given the fields to expect, its full response."""
        raise InputError(
            f"a {type(self).__name__} cannot be coupled, because `principal` does not say how it answers "
            "a neighbour. Subclass Dipole instead, and pass it three Poles"
        )

    def _dipole_ports(self, laws: Iterable[DecayLaw], sampling: Sampling) -> Ports:
        poles = []
        for law in laws:
            if not isinstance(law, Poles):
                raise InputError(
                    "laws: a coupled Dipole needs Poles, because a curve does not say how it answers "
                    "a neighbour"
                )
            check_override(law, Poles, "sample", sampling, remedy=USE_POLES)
            poles.append((law.rates, law.amplitudes, law.static))
        return dipole_ports(self.position, self.axes, poles)

    def tensor(self, sampling: Sampling) -> Values:
        """The polarizability tensor in the ground's frame, (gates, 3, 3)."""
        return np.einsum("ik,kg,jk->gij", self.axes, self.principal(sampling), self.axes)


def _checked(principal: Callable[[Body, Sampling], ArrayLike]) -> Callable[[Body, Sampling], Values]:
    """A subclass's `principal`, which then gives a finite array of the right shape or says why not."""

    @wraps(principal)
    def checked(body: Body, sampling: Sampling, *values: Any, **keywords: Any) -> Values:
        what = f"the result of {type(body).__name__}.principal"
        timed = isinstance(checks.instance("sampling", sampling, Sampling), TimeGates)
        given = checks.numbers(what, principal(body, sampling, *values, **keywords), allow_complex=not timed)
        if given.shape != (3, len(sampling)):
            raise InputError(
                f"{what} must have the shape (3, gates) = (3, {len(sampling)}), not {given.shape}"
            )
        if not np.isfinite(given).all():
            raise InputError(f"{what} must be finite")
        return given

    checked.checked = True  # type: ignore[attr-defined]
    return checked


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
        super().__init__(position, axis, roll, name)

    def principal(self, sampling: Sampling) -> Values:
        return np.array([law.sample(sampling) for law in self.laws])

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        check_override(self, Dipole, "principal", sampling, remedy=USE_POLES)
        return self._dipole_ports(self.laws, sampling)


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

    def __repr__(self) -> str:
        shown = self._in_brief() if self.members else "()"
        return f"{type(self).__name__}(targets={shown}{', coupled=True' * self.coupled})"
