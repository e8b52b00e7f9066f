"""The power, mass and pick-up of an array, or of many variants of it at once.

`elements` (layouts, elements, 8) are variants of `array.wiring.elements` with the same kinds and starts, and
`currents` (layouts,) their amperes. None stands for the array's own. An array without hardware has the
default. Point coils have no wire: they weigh nothing and take no power, but they do couple.
"""

from typing import NamedTuple

from emilab.base.arrays import Floats
from emilab.sensors.array import SensorArray


class Budget(NamedTuple):
    """What each layout costs."""

    #: (layouts,): the mean watts that heat the transmitters, which fire in turn.
    power: Floats
    #: (layouts,): the kilograms of wire in all windings.
    mass: Floats


def budget(array: SensorArray, elements: Floats | None = None, currents: Floats | None = None) -> Budget:
    """The power and mass of each layout."""
    windings = array.windings(elements, currents)
    return Budget(windings.power[:, windings.firing].mean(axis=1), windings.mass.sum(axis=1))


def pickup(array: SensorArray, elements: Floats | None = None, currents: Floats | None = None) -> Floats:
    """The peak volts (layouts, transmitters, receivers) that each turn-off, or sine, puts on each receiver.

    It is |M dI/dt|. Windings have the thickness of their bundles, so it stays finite where they overlap.
    """
    return array.windings(elements, currents).pickup
