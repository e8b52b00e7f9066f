"""A population of layouts, as the searches and their scorers exchange it."""

from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats
from emilab.sensors.array import SensorArray
from emilab.soundings.sites import Sites


class Layouts(NamedTuple):
    """Variants of one array, each as a `Wiring`'s elements in the array's frame."""

    #: (layouts, elements, 8).
    elements: Floats
    #: (layouts, receivers, 3): the receivers' normals.
    normals: Floats
    #: (layouts, sites, 3): the sites, about their own middle.
    offsets: Floats
    #: (layouts,): in amperes.
    currents: Floats


def own_layout(array: SensorArray, sites: Sites) -> Layouts:
    """The array and the sites themselves, as a population of one."""
    offsets = sites.positions - sites.positions.mean(axis=0)
    normals = np.array([coil.normal for coil in array.receivers])
    return Layouts(array.wiring.elements[None], normals[None], offsets[None], np.array([array.current]))
