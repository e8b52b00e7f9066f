"""Spheroids and other bodies of revolution, whose responses come from their eddy currents."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.base.limits import MOST_OUTLINE_POINTS, MOST_REGIONS, check_size
from emilab.base.overrides import check_override, overrides
from emilab.sensors.coils import ORIGIN, UP
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.targets.decay import Poles
from emilab.targets.eddy import response
from emilab.targets.eddy.section import Section, check_apart, checked_outline
from emilab.targets.extent import Extent, arc, rectangle
from emilab.targets.materials import Material, metal
from emilab.targets.ports import Ports, Probe
from emilab.targets.target import USE_POLES, Body

if TYPE_CHECKING:
    from emilab.targets.eddy.currents import EddyCurrents

_MOST_ASPECT = 100


class Revolved(Body):
    """A body that is its `regions`, pairs of an outline (ρ, z) and a metal, turned about its `axis`."""

    regions: tuple[tuple[Floats, Material], ...]
    has_full_response = True

    @property
    def outlines(self) -> list[Floats]:
        """Each region's points (n, 2), with z measured along the axis from `position`."""
        return [outline for outline, _ in self.regions]

    @cached_property
    def section(self) -> Section:
        """The shape and metals, free of size and conductivity."""
        return Section(self.regions)

    def poles(self, sampling: Sampling | None = None) -> tuple[Poles, Poles]:
        """The axial and the transverse response, refined if `sampling` needs it."""
        return response.poles(self.section, self._level(sampling))

    def valid_times(self, sampling: Sampling | None = None) -> tuple[float, float]:
        """The range of times in seconds, or of 1/ω, for which `poles(sampling)` hold."""
        return self.section.earliest(self._level(sampling)), np.inf

    def principal(self, sampling: Sampling) -> Values:
        if overrides(self, Revolved, "poles"):  # the cache below knows only the section
            axial, transverse = (law.sample(sampling) for law in self.poles(sampling))
            return np.array([axial, transverse, transverse])
        section = self.section
        return _principal(
            section, section.size, section.time, checks.instance("sampling", sampling, Sampling)
        ).copy()

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        check_override(self, Revolved, "principal", sampling, remedy=USE_POLES)
        if probe is not None:
            check_override(self, Revolved, "poles", sampling, remedy=USE_POLES)
            return response.full_ports(
                self.section, self._level(sampling), self.position, self.axes[:, [1, 2, 0]], probe
            )
        axial, transverse = self.poles(sampling)
        return self._dipole_ports([axial, transverse, transverse], sampling)

    def eddy_currents(self, times: TimeGates | ArrayLike, transverse: bool = False) -> "EddyCurrents":
        """The currents in the section at `times` (s) after a uniform axial or transverse field ends."""
        from emilab.targets.eddy.currents import eddy_currents

        gates = times if isinstance(times, TimeGates) else TimeGates(times)
        return eddy_currents(self.section, gates, checks.flag("transverse", transverse))

    def _level(self, sampling: Sampling | None) -> int:
        return (
            0
            if sampling is None
            else response.level_for(self.section, checks.instance("sampling", sampling, Sampling))
        )


@lru_cache(maxsize=256)
def _principal(section: Section, size: float, time: float, sampling: Sampling) -> Values:
    """`size` and `time` are part of the cache's key, since sections compare equal without them."""
    axial, transverse = (
        law.sample(sampling) for law in response.poles(section, response.level_for(section, sampling))
    )
    return np.array([axial, transverse, transverse])


_ARC = arc(1024)


class Spheroid(Revolved, kind="spheroid"):
    """A solid spheroid, `length` metres along its `axis` and `diameter` across: prolate or oblate."""

    def __init__(
        self,
        diameter: float,
        length: float,
        material: Material | str,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        *,
        name: str = "",
    ) -> None:
        self.diameter = checks.positive("diameter", diameter)
        self.length = checks.positive("length", length)
        if not 1 / _MOST_ASPECT <= self.length / self.diameter <= _MOST_ASPECT:
            raise InputError(f"length and diameter must be within a factor of {_MOST_ASPECT} of each other")
        self.material = metal(material)
        self.axis = checks.direction("axis", axis)
        self.regions = ((_frozen(_ARC * (self.diameter / 2, self.length / 2)), self.material),)
        self._place(position, name, self.axis, extent=Extent(self.outlines))


class BodyOfRevolution(Revolved, kind="revolution"):
    """Any solid, hollow, open or ring-shaped body of one metal or several.

    `regions` are (outline, material) pairs. An outline is (n, 2) points (ρ ≥ 0, z) in metres, closed
    implicitly. Regions may touch, and then conduct into each other. The outlines' origin is put at
    `position`, where the equivalent dipole sits, so it should be near the body's middle.
    """

    def __init__(
        self,
        regions: Iterable[tuple[ArrayLike, Material | str]],
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        *,
        name: str = "",
    ) -> None:
        pairs = list(regions) if np.iterable(regions) else []
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise InputError("regions must be a list of one or more (outline, material) pairs")
        check_size("regions", len(pairs), most=MOST_REGIONS)
        points = sum(
            checks.numbers(f"regions[{i}]: the outline", pair[0]).size for i, pair in enumerate(pairs)
        )
        check_size("regions: the outlines' points", points // 2, most=MOST_OUTLINE_POINTS)
        self.regions = tuple(
            (_frozen(checked_outline(f"regions[{i}]: the outline", outline)), metal(material))
            for i, (outline, material) in enumerate(pairs)
        )
        check_apart(self.outlines)
        self.axis = checks.direction("axis", axis)
        self._place(position, name, self.axis, extent=Extent(self.outlines))

    @classmethod
    def rod(
        cls,
        diameter: float,
        length: float,
        material: Material | str,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        *,
        name: str = "",
    ) -> Self:
        """A solid cylinder."""
        outline = rectangle(0, checks.positive("diameter", diameter) / 2, checks.positive("length", length))
        return cls([(outline, material)], position, axis, name=name)

    @classmethod
    def disc(
        cls,
        diameter: float,
        thickness: float,
        material: Material | str,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        *,
        name: str = "",
    ) -> Self:
        """A flat plate; its `axis` is its normal."""
        return cls.rod(diameter, checks.positive("thickness", thickness), material, position, axis, name=name)

    @classmethod
    def pipe(
        cls,
        diameter: float,
        length: float,
        wall: float,
        material: Material | str,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        *,
        name: str = "",
    ) -> Self:
        """An open tube of outer `diameter`."""
        outer, thickness = _hollow(diameter, "wall", wall)
        outline = rectangle(outer - thickness, outer, checks.positive("length", length))
        return cls([(outline, material)], position, axis, name=name)

    @classmethod
    def ring(
        cls,
        diameter: float,
        thickness: float,
        material: Material | str,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        *,
        name: str = "",
    ) -> Self:
        """A loop of round wire, `thickness` across, with the outer `diameter`."""
        outer, wire = _hollow(diameter, "thickness", thickness)
        half = arc(256)[:-1] * wire / 2
        return cls(
            [(np.vstack([half, -half]) + np.array([outer - wire / 2, 0]), material)],
            position,
            axis,
            name=name,
        )

    @classmethod
    def shell(
        cls,
        diameter: float,
        wall: float,
        material: Material | str,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        *,
        length: float | None = None,
        name: str = "",
    ) -> Self:
        """A closed hollow sphere of outer `diameter` or, with a `length`, a hollow spheroid."""
        radius, thickness = _hollow(diameter, "wall", wall)
        outer = np.array([radius, radius if length is None else checks.positive("length", length) / 2])
        if thickness >= outer[1]:
            raise InputError("wall must be less than half of the length")
        return cls(
            [(np.vstack([_ARC * outer, _ARC[::-1] * (outer - thickness)]), material)],
            position,
            axis,
            name=name,
        )


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def _hollow(diameter: float, name: str, wall: float) -> tuple[float, float]:
    radius = checks.positive("diameter", diameter) / 2
    if checks.positive(name, wall) >= radius:
        raise InputError(f"{name} must be less than half of the diameter, {radius:g} m, not {wall:g}")
    return radius, float(wall)
