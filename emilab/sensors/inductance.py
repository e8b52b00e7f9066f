"""Self and mutual inductance of any coils."""

import numpy as np
from scipy.constants import mu_0

from emilab.base import checks
from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.kernels.fields import CIRCLE, POINT, SEGMENT, Wiring
from emilab.kernels.inductance import linkages
from emilab.sensors.coils import Coil, wiring

#: A wire is a filament at this fraction of its coil's size, and at this one of its coordinates.
_FILAMENT, _ROUNDING = 1e-11, 1e-15
#: Filaments coincide if making them ten times as thick changes their coupling by this share of its scale.
#: Those that only cross or touch change it by the square root of their thickness at most.
_DIVERGING = 1e-4


def self_inductance(coil: Coil, wire_radius: float) -> float:
    """The inductance in henries, turns included, for a uniform current in a round wire of this radius (m).

    All turns of a loop share that one section, so for a winding give the radius of its bundle, as
    `data_sheet` does. The loops of a composite are in series, with their mutual terms.
    """
    table = wiring([checks.instance("coil", coil, Coil)])
    radius = checks.positive("wire_radius", wire_radius)
    if (table.kinds == POINT).any():
        raise InputError("coil: a point coil has no wire, and so no self-inductance. Use a CircularCoil")
    if radius >= (reach := _reach(table)):
        raise InputError(
            f"wire_radius is {radius:g} m, which fills a coil {2 * reach:g} m across: lengths are in metres"
        )
    if radius < _ROUNDING * max(reach, abs(table.elements[:, :3]).max()):
        raise InputError("wire_radius is lost in rounding beside the coil's size or its center")
    return _inductance(table, radius, 0)


def mutual_inductance(a: Coil, b: Coil, wire_radius: float | None = None) -> float:
    """The flux in webers through one coil for an ampere in the other, turns included.

    The wires are filaments, which may cross or touch. Where they run along each other the value is infinite,
    unless they have a `wire_radius` in metres. That changes nothing for wires that do not overlap.
    """
    table = wiring([checks.instance("a", a, Coil), checks.instance("b", b, Coil)])
    if wire_radius is not None:
        return _inductance(table, checks.positive("wire_radius", wire_radius), 1)
    own = wiring([a]), wiring([b])
    size = min(map(_reach, own))
    radius = max(_FILAMENT * (size or 1), _ROUNDING * abs(table.elements[:, :7]).max())
    thin, thick = _inductance(table, radius, 1), _inductance(table, 10 * radius, 1)
    scale = abs(thin) + mu_0 * size * np.prod([abs(each.elements[:, 7]).max() for each in own])
    points = [each.elements[each.kinds == POINT, :3] for each in own]
    is_on_wire = np.isnan(b.field(points[0])).any() or np.isnan(a.field(points[1])).any()
    if is_on_wire or not abs(thin - thick) <= _DIVERGING * scale:
        raise InputError(
            "a and b coincide along a wire or at a point coil, where the mutual inductance of filaments is "
            "infinite: part them, or give a wire_radius"
        )
    return thin


def wire_lengths(elements: Floats, kinds: Ints) -> Floats:
    """Metres of wire, turns included, in each of `elements` (..., elements, 8). A point coil has none."""
    straight, round_ = np.linalg.norm(elements[..., 3:6], axis=-1), 2 * np.pi * elements[..., 6]
    return abs(elements[..., 7]) * np.select([kinds == SEGMENT, kinds == CIRCLE], [straight, round_])


def _inductance(table: Wiring, radius: float, other: int) -> float:
    radii = np.full((1, len(table.kinds)), radius)
    elements, kinds = table.elements[None].astype(float), table.kinds.astype(np.int64)
    return mu_0 * float(linkages(elements, kinds, table.starts, radii, np.array([[0, other]]))[0, 0])


def _reach(table: Wiring) -> float:
    """Half of the greatest extent of some elements along x, y or z, or their greatest radius."""
    return float(max(np.ptp(table.elements[:, :3], axis=0).max() / 2, table.elements[:, 6].max()))
