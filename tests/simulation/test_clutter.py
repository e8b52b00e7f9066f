import numpy as np
import pytest

import emilab as em

ARRAY = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates([1e-4, 1e-3]))


@pytest.mark.filterwarnings("ignore:.*sticks out:emilab.InputWarning")
@pytest.mark.parametrize("aspects", [1, (1, 4)])
def test_the_layer_is_the_sum_of_its_pieces(aspects):
    clutter = em.Clutter(3, material="aluminium", aspects=aspects, seed=4)
    targets = []
    for position, axes, index in zip(*clutter.pieces((-9, 9), (-9, 9)), strict=True):
        body = clutter.bodies[index].replace(position=position)
        targets.append(body if isinstance(body, em.Sphere) else body.replace(axis=axes[:, 0]))
    sites = em.Sites.line(3, 0.7, (0, 0, 0.2), 0.5)
    expected = em.Scene(ARRAY, targets, sites).predict()
    error = abs(clutter.predict(ARRAY, sites) - expected).max(axis=(0, 1))
    assert (error < 1e-3 * abs(expected).max(axis=(0, 1))).all()


def test_a_sites_data_do_not_depend_on_the_other_sites():
    clutter = em.Clutter(5, seed=1)
    sites = em.Sites.line(40, 0.04, (512345.5, -6123456.2, 0.2))
    together = clutter.predict(ARRAY, sites)
    alone = clutter.predict(ARRAY, sites.positions[33:34])
    np.testing.assert_allclose(alone[0], together[33], rtol=1e-6)
    assert not np.allclose(clutter.replace(seed=2).predict(ARRAY, sites), together, atol=0, rtol=0.1)


def test_pieces_follow_their_distributions():
    clutter = em.Clutter(20, depths=(0.02, 0.06), sizes=(0.001, 0.1))
    positions, axes, bodies = clutter.pieces((-10, 10), (-5.5, 4.5))
    assert abs(len(positions) - 4000) < 4 * np.sqrt(4000)
    assert len(np.unique(positions[:, :2] % 1, axis=0)) == len(positions)
    np.testing.assert_allclose(np.quantile(-positions[:, 2], [0, 0.5, 1]), [0.02, 0.04, 0.06], atol=2e-3)
    np.testing.assert_allclose((axes[:, :, 0] ** 2).mean(axis=0), 1 / 3, atol=0.02)
    assert np.mean([np.log10(2 * clutter.bodies[i].radius) for i in bodies]) == pytest.approx(-2, abs=0.04)


def test_an_empty_layer_gives_nothing():
    assert not em.Clutter(0).predict(ARRAY).any()


@pytest.mark.parametrize(
    "bad", [{"density": -1}, {"depths": (-0.1, 0)}, {"sizes": (0.1, 0.01)}, {"aspects": 1e4}, {"seed": -1}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(em.InputError, match=next(iter(bad))):
        em.Clutter(**{"density": 1, **bad})


def test_a_layer_too_large_to_sum_is_refused():
    with pytest.raises(em.InputError, match=r"too much|the limit is"):
        em.Clutter(1e9).predict(ARRAY)


def test_tiles_beyond_the_range_of_whole_numbers_still_hold_floats():
    assert em.Clutter(5).pieces((1e20, 1e20), (0, 1)).positions.dtype == float
