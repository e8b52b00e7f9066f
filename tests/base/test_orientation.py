import numpy as np
from hypothesis import example, given
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from emilab.base.orientation import frame, roll_of
from emilab.testing.strategies import directions, hundredths


@given(directions(), hundredths(-3, 3))
@example((0, 0, -1), 0)
@example((1e-9, 2e-9, -1), 0)
def test_frame_is_the_shortest_rotation_then_the_roll(direction, roll):
    unit = np.array(direction) / np.linalg.norm(direction)
    pivot = np.cross((0, 0, 1), unit)
    sine = np.linalg.norm(pivot)
    tip = Rotation.from_rotvec(np.arctan2(sine, unit[2]) * (pivot / sine if sine else np.eye(3)[0]))
    expected = (Rotation.from_rotvec(roll * unit) * tip).as_matrix()
    assert_allclose(frame(unit, roll), expected, atol=1e-14)
    assert_allclose(roll_of(unit, expected[:, 0]), roll, atol=1e-14)
