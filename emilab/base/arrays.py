"""Array types and the one physical constant."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
#: Real for time gates, complex for frequencies.
Values = NDArray[Any]

#: Permeability of free space, H/m.
MU0 = 4e-7 * np.pi
