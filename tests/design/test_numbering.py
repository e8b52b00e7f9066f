import numpy as np

import emilab as em
from emilab.design.numbering import receiver_names
from emilab.render.things import instrument


def test_cubes_are_numbered_as_sensors_and_single_coils_as_receivers():
    cubes = em.SensorArray.preset("temtads-2x2")
    assert receiver_names(cubes) == [f"sensor {k} {axis}" for k in range(4) for axis in "xyz"]
    assert "sensor 3 z" in instrument(cubes, em.Sites([(0, 0, 0.2)]))[2].names
    assert receiver_names(em.SensorArray.preset("temtads"))[24] == "receiver 24"


def test_turned_cubes_and_lone_coils_beside_them():
    coils = [em.PointCoil(1, (0, 0, 0), (1, 1, 0)), em.PointCoil(1, (1, 0, 0)), em.PointCoil(1)]
    array = em.SensorArray.preset("mpv").replace(receivers=coils, pairs=None)
    assert receiver_names(array) == ["sensor 0 coil 0", "sensor 1", "sensor 0 coil 1"]


def test_a_reason_names_the_sensor():
    cube = [em.PointCoil(1, (0, 0, 0), normal) for normal in np.eye(3)]
    array = em.SensorArray.preset("mpv").replace(receivers=cube * 4, pairs=None)
    reason = em.covariance(em.Scene(array, em.Sphere(0.04, em.STEEL, (0.1, 0, -0.3)))).reason
    assert "sensor 0 coil 0 and sensor 0 coil 3" in reason
