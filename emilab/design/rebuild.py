"""Coils with the place and the shape that a search gave to their elements."""

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.base.orientation import frame
from emilab.base.overrides import overrides, refusal
from emilab.kernels.fields import SEGMENT
from emilab.sensors.coils import Coil, CompositeCoil, coil_of


def own_axes(coil: Coil) -> Floats:
    """Right-handed axes as columns: along the coil's first straight wire, across it, and its normal."""
    rows, kinds = coil.elements()
    runs = rows[kinds == SEGMENT, 3:6]
    runs = runs - np.outer(runs @ coil.normal, coil.normal)
    lengths = np.linalg.norm(runs, axis=1)
    if not lengths.any():
        return frame(coil.normal)
    index = np.argmax(lengths > 1e-6 * lengths.max())
    first = runs[index] / lengths[index]
    return np.column_stack([first, np.cross(coil.normal, first), coil.normal])


def anchor(coil: Coil) -> Floats:
    """The middle of a coil's lowest level, about which it grows, so that it keeps its clearance."""
    return np.array(
        [*coil.center[:2], min((wire[:, 2].min() for wire in coil.wires()), default=coil.center[2])]
    )


def stretched(coil: Coil, matrix: Floats, sides: Floats, gain: float) -> Coil:
    """A coil stretched about the origin by a symmetric `matrix`, which multiplies its two `sides`, and with
    `gain` times the turns, as far as its arguments' names say how."""
    if isinstance(coil, CompositeCoil) and "coils" in coil.parameters:
        return coil.replace(coils=[stretched(part, matrix, sides, gain) for part in coil.coils])
    given = coil.arguments()
    factors = {"size": sides if np.ptp(sides) else sides[0], "radius": sides[0], "turns": gain}
    try:
        return coil.replace(
            **{key: np.multiply(given[key], factors[key]) for key in factors.keys() & given.keys()},
            **{key: np.matmul(given[key], matrix) for key in {"center", "vertices"} & given.keys()},
        )
    except (TypeError, ValueError):  # a user's class may mean something else by them: see `as_scored`
        return coil


def as_scored(coil: Coil, rows: Floats, kinds: Ints) -> Coil:
    """`coil`, if it has the elements that the search scored; or else built-in coils that have them.

    A user's class may have no argument for its turns, for one of its lengths, or for its roll.
    """
    own = coil.elements()[0]
    if own.shape == rows.shape and np.allclose(own, rows, rtol=1e-9, atol=1e-9):
        return coil
    if mover := own_move(coil):
        remedy = (
            "a design moves, turns and enlarges a coil's `elements` as a whole, and this coil does not "
            "follow. Start from built-in coils, or leave it out of `free`"
        )
        raise refusal(mover, "moved", remedy)
    return coil_of(rows, kinds)


def own_move(coil: Coil) -> Coil | None:
    """The coil, or the first of its parts, that overrides `moved`."""
    if overrides(coil, Coil, "moved"):
        return coil
    return next(filter(None, map(own_move, coil.coils)), None) if isinstance(coil, CompositeCoil) else None
