"""What a fitted length says about an object, beyond its polarizabilities.

A hypothesis's likelihood is multiplied by p(ℓ | its length L) / p(ℓ | any object with such curves). Both are
normal in ln ℓ about ln L, one narrow and one wide, and the first has the second as its tail. So the factor is
bounded on both sides, and a hypothesis without a length needs none.
"""

import numpy as np

from emilab.base.arrays import Floats
from emilab.classification.measurement import Measurement

#: The standard deviations of ln ℓ: among munitions that are like one known body, whose fuze or tail the data
#: may not see; and among all objects with like curves, from a stub to a bar.
_ALIKE, _ANY = 0.15, 0.6
#: The chance that a length says nothing, as when a neighbour or a wrong pose has lent it.
_WILD = 0.2


def length_evidence(found: Measurement, lengths: Floats) -> Floats:
    """The logarithm of the factor for each of the known `lengths`; zero where either length is NaN."""
    if not found.length > 0 or np.isnan(found.length_sigma):
        return np.zeros(len(lengths))
    narrow, wide = np.square([_ALIKE, _ANY]) + (found.length_sigma / found.length) ** 2
    squares = np.log(found.length / lengths) ** 2
    ratios = np.sqrt(wide / narrow) * np.exp(squares * (1 / wide - 1 / narrow) / 2)
    return np.nan_to_num(np.log(_WILD + (1 - _WILD) * ratios))
