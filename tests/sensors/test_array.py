import numpy as np
import pytest
from numpy.testing import assert_allclose

import emilab as em

COIL = em.CircularCoil(0.1)
ARRAY = em.SensorArray([COIL] * 2, [COIL] * 3, em.TimeGates([1e-3]))
preset = em.SensorArray.preset


def centers(coils):
    return {tuple(np.round(coil.center, 9)) for coil in coils}


def test_all_pairs_are_transmitter_major_and_follow_the_coils():
    assert ARRAY.pairs.tolist() == [[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]]
    assert ARRAY.replace(receivers=[COIL] * 5).channels == 10


@pytest.mark.parametrize("pairs", [[], [(2, 0)], [(0, 3)], [(-1, 0)], [(0.5, 0)], [(0, 0)] * 2, (0, 0)])
def test_bad_pairs(pairs):
    with pytest.raises(em.InputError, match="pairs"):
        ARRAY.replace(pairs=pairs)


@pytest.mark.parametrize(
    ("name", "value"), [("current", 0), ("height", -1), ("receivers", []), ("sampling", [1])]
)
def test_bad_arguments(name, value):
    with pytest.raises(em.InputError, match=name):
        ARRAY.replace(**{name: value})


def test_a_grid_of_cubes():
    coils = em.coil_grid(em.coil_cube(0.1, (0, 0, 1)), (2, 3), (1, 2))
    assert_allclose([coil.moment for coil in coils], np.tile(0.01 * np.eye(3), (6, 1)), atol=1e-15)
    assert_allclose(
        [coil.center for coil in coils[::3]], [(x, y, 1) for y in (-2, 0, 2) for x in (-0.5, 0.5)]
    )


@pytest.mark.parametrize("shape", [3, (0, 1), (1.5, 2), (1, 2, 3), (1, (2, 3)), "ab", (10**9, 1)])
def test_bad_grid(shape):
    with pytest.raises(em.InputError, match="shape"):
        em.coil_grid(COIL, shape, 1)


@pytest.mark.parametrize(
    ("name", "coils", "gates", "first", "last"),
    [
        ("temtads", (25, 25), 115, 42e-6, 24.35e-3),
        ("temtads-2x2", (4, 12), 115, 42e-6, 24.35e-3),
        ("metalmapper", (3, 21), 42, 106e-6, 7.91e-3),
        ("mpv", (1, 15), 30, 0.4e-3, 23e-3),
        ("gem3", (1, 1), 12, 90, 30e3),
    ],
)
def test_channels_and_gates_of_presets(name, coils, gates, first, last):
    array = preset(name)
    assert (len(array.transmitters), len(array.receivers), array.channels) == (*coils, np.prod(coils))
    assert_allclose(array.sampling.values, np.geomspace(first, last, gates))
    assert array.name == name and "Published:" in array.notes and "Assumed:" in array.notes


def test_temtads():
    array, steps = preset("temtads"), (-0.8, -0.4, 0, 0.4, 0.8)
    assert (
        centers(array.transmitters) == centers(array.receivers) == {(x, y, 0) for x in steps for y in steps}
    )
    assert {tuple(coil.size) for coil in array.transmitters} == {(0.35, 0.35)}
    assert {tuple(coil.size) for coil in array.receivers} == {(0.25, 0.25)}
    assert array.height == 0.3


def test_temtads_2x2():
    array, steps = preset("temtads-2x2"), (-0.2, 0.2)
    assert (
        centers(array.transmitters) == centers(array.receivers) == {(x, y, 0) for x in steps for y in steps}
    )
    assert (array.transmitters[0].size[0], array.receivers[0].size[0]) == (0.35, 0.08)


def test_metalmapper():
    array = preset("metalmapper")
    assert_allclose([coil.moment / coil.turns for coil in array.transmitters], np.eye(3), atol=1e-15)
    assert [coil.center[2] for coil in array.transmitters] == [0.56, 0.56, 0]
    places = (0, 0), (0.13, 0.13), (0.26, -0.26), (0.39, 0.39)
    assert centers(array.receivers) == {(s * x, s * y, 0.05) for x, y in places for s in (1, -1)}
    assert (array.receivers[0].size[0], array.height) == (0.1, 0.21)


def test_mpv():
    lower, upper = preset("mpv").transmitters[0].coils
    assert lower.radius == 0.375 and lower.moved((0, 0, 0.156)) == upper
    assert {tuple(coil.size) for coil in preset("mpv").receivers} == {(0.1, 0.1)}


def test_em61():
    array = preset("em61")
    assert array.transmitters == array.receivers and (array.channels, array.height) == (1, 0.55)
    assert_allclose(np.ptp(array.outline, axis=0), (0.5, 1, 0))
    assert_allclose(array.sampling.centers, [216e-6, 366e-6, 660e-6, 1266e-6])


def test_gem3_bucks_the_primary_field():
    array = preset("gem3")
    assert isinstance(array.sampling, em.Frequencies)
    assert_allclose(array.transmitters[0].field(array.receivers[0].center), 0, atol=1e-12)


def test_preset_names():
    assert preset("TEMTADS") == preset("temtads")
    with pytest.raises(em.InputError, match="Did you mean 'metalmapper'"):
        preset("metal-mapper")
    with pytest.raises(em.InputError, match="preset"):
        preset(["em61"])
