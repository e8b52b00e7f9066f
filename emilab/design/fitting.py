"""The first layout of a search: the given one, made to keep its constraints."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.design.limits import Limits
from emilab.design.variables import Variables

#: Flat receivers are stacked this many gaps apart, so that the polygons that stand for circles clear too.
_LAYER = 1.5


def first_layout(variables: Variables, outline: Floats, random: np.random.Generator) -> tuple[Limits, Floats]:
    """The limits of a search, and a layout that keeps them.

    What the user did not ask for gives way before the search is refused. Coils that were given in contact and
    cannot be parted stay as close as they were, and flat receivers that have no room side by side are
    stacked.
    """
    limits = Limits(variables, outline)
    point = limits.settled(random)
    if limits.kept(point):
        return limits, point
    complaint, lenient = limits.complaint(point), Limits(variables, outline, lenient=True)
    options = [] if np.array_equal(lenient.gaps, limits.gaps) else [lenient]
    array = variables.array
    is_flat = all(np.ptp(wire[:, 2]) < 1e-12 for coil in array.receivers for wire in coil.wires())
    if variables.constraints.clearance is None and is_flat and len(limits.gaps):
        lifts = {
            i: _LAYER * limits.room.winding * k for k, own in enumerate(variables.sensors, 1) for i in own
        }
        stacked = array.replace(receivers=[c.moved((0, 0, lifts[i])) for i, c in enumerate(array.receivers)])
        raised = Variables(stacked, variables.sites, variables.slices, variables.constraints, variables.polar)
        options.append(Limits(raised, outline, lenient=True))
    for option in options:
        if option.kept(point := option.settled(random)):
            return option, point
        complaint = option.complaint(point)
    raise InputError(complaint)
