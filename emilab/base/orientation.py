"""The project's one convention for turning a direction and a roll into three axes."""

import numpy as np

from emilab.base.arrays import Floats


def frame(direction: Floats, roll: float = 0.0) -> Floats:
    """Right-handed axes as columns: first transverse, second transverse, the unit `direction`.

    At `roll` = 0 the first is +x carried by the shortest rotation from +z to `direction`; for -z, +x.
    """
    x, y, z = direction
    across = np.hypot(x, y)
    # Written with the azimuth, so that directions next to -z lose no digits.
    cos, sin = (x / across, y / across) if across else (0.0, 1.0)
    first = np.array([z * cos * cos + sin * sin, (z - 1) * cos * sin, -x])
    second = np.array([(z - 1) * cos * sin, z * sin * sin + cos * cos, -y])
    c, s = np.cos(roll), np.sin(roll)
    return np.column_stack([c * first + s * second, c * second - s * first, direction])


def roll_of(direction: Floats, transverse: Floats) -> float:
    """The roll, in radians, that puts the first transverse axis of `direction` along `transverse`."""
    first, second, _ = transverse @ frame(direction)
    return float(np.arctan2(second, first))
