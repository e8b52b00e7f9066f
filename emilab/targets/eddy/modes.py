"""What the solver gives for one azimuthal order."""

from typing import NamedTuple

from emilab.base.arrays import Floats


class Modes(NamedTuple):
    """The response to the applied fields i and j of one azimuthal order, in the section's units:
    static[i, j] - Σ couplings[k, i] couplings[k, j] s / (s + rates[k])."""

    rates: Floats
    couplings: Floats
    static: Floats
    #: (fields, harmonics): the applied fields, as mixtures of those of `harmonics.gradients`.
    mixtures: Floats
