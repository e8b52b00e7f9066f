"""Statistical limits are four or more standard errors wide."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import emilab as em

ARRAY = em.SensorArray(em.CircularCoil(0.3), em.coil_cube(0.1), em.TimeGates([1e-3, 4e-3]), height=0.2)
BALL = em.Sphere(0.05, em.ALUMINIUM, (0.2, 0.1, -0.2))
STILL = np.tile((0, 0, 0.2), (5000, 1))


def errors(noise, array=ARRAY, **options):
    scene = em.Scene(array, BALL, STILL, noise)
    sounding = scene.measure(1, **options)
    return sounding.data - scene.predict(), sounding.sigma


def test_floor_varies_with_gate_and_tilt():
    error, sigma = errors(em.Noise(1e-9, exponent=-0.5, tilt=3))
    assert_allclose(sigma[0], 1e-9 * np.outer([3, 3, 1], [1, 0.5]))
    assert_allclose(np.cov((error / sigma).reshape(-1, 6).T), np.eye(6), atol=0.08)
    assert abs((error / sigma).mean()) < 0.025


def test_tilt_is_measured_from_the_grounds_vertical():
    sites = em.Sites.path([(0, 0, 1)], pitch=np.pi / 6)
    expected = [0.5 + 3 * 0.75**0.5, 3, 0.75**0.5 + 1.5]
    assert_allclose(em.Noise(1, tilt=3).floor_for(ARRAY, sites).ravel(), expected)


def test_relative_part_adds_in_quadrature():
    clean = em.Scene(ARRAY, BALL).predict()[0]
    floor = 0.02 * abs(clean).mean()
    error, sigma = errors(em.Noise(floor, 0.02))
    assert_allclose(error.std(axis=0), np.hypot(floor, 0.02 * clean), rtol=0.04)
    assert_allclose(sigma.mean(axis=0), np.hypot(floor, 0.02 * clean), rtol=0.002)


def test_complex_noise_has_sigma_on_each_part():
    error, sigma = errors(em.Noise(1e-9), ARRAY.replace(sampling=em.Frequencies([90])))
    assert_allclose(np.cov((error / sigma).view(float).reshape(-1, 6).T), np.eye(6), atol=0.08)


def test_background_varies_by_shot_and_channel_with_all_gates_together():
    noise = em.Noise(0, background=[2e-6, 1e-6], variation=0.1)
    error, sigma = errors(noise)
    assert_allclose(sigma[0], [[2e-7, 1e-7]] * 3)
    assert_allclose(np.cov((error / sigma).reshape(-1, 6).T), np.kron(np.eye(3), np.ones((2, 2))), atol=0.08)
    assert_allclose(errors(noise, raw=True)[0] - error, np.broadcast_to([2e-6, 1e-6], error.shape))


def test_no_noise_gives_clean_data_and_a_usable_sigma():
    error, sigma = errors(em.Noise(0))
    assert not error.any() and (sigma > 0).all()


def test_the_default_floor_is_the_presets():
    array = em.SensorArray.preset("em61")
    expected = array.noise_floor * (array.sampling.centers / 1e-3) ** array.noise_exponent
    assert_allclose(em.Scene(array, BALL).measure().sigma[0, 0], expected)
    with pytest.raises(em.InputError, match="floor"):
        em.Scene(ARRAY, BALL).measure()


def pose_errors(error, sites):
    recorded = error.record(sites, np.random.default_rng(2))
    return np.c_[
        recorded.positions - sites.positions, (recorded.rotations * sites.rotations.inv()).as_rotvec()
    ]


def test_each_site_has_its_own_pose_error():
    spread = np.array([0.01, 0.02, 0.03, 0.04, 0.05, 0.06])
    found = pose_errors(em.PositioningError(spread[:3], spread[3:]), em.Sites.line(5000, 1, (0, 0, 1), 1))
    assert_allclose(np.cov((found / spread).T), np.eye(6), atol=0.08)


def test_drift_is_a_random_walk_in_distance_that_restarts_on_each_line():
    error = em.PositioningError(position_drift=0.01, attitude_drift=0.01)
    walks = pose_errors(error, em.Sites.grid((4, 1000), 0.25, (0, 0, 1))).reshape(1000, 4, 6) / 0.01
    travel = 0.25 * np.arange(4)
    assert not walks[:, 0].any()
    assert_allclose(
        np.cov(walks.transpose(1, 0, 2).reshape(4, -1)), np.minimum.outer(travel, travel), atol=0.06
    )


def test_data_come_from_true_poses_and_the_sounding_carries_recorded_ones():
    scene = em.Scene(ARRAY, BALL, STILL[:3], em.Noise(0), em.PositioningError(0.05, 0.05))
    sounding = scene.measure(3)
    assert_array_equal(sounding.data, scene.replace(positioning=None).predict())
    assert (sounding.sites.positions != STILL[:3]).all() and sounding.sites.rotations.magnitude().all()
    assert sounding == scene.measure(3) != scene.measure(4)


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("floor", lambda: em.Noise(-1)),
        ("relative", lambda: em.Noise(1, -0.1)),
        ("variation", lambda: em.Noise(1, variation=0.1)),
        ("floor", lambda: em.Scene(ARRAY, BALL, noise=em.Noise([1, 2, 3]))),
        ("background", lambda: em.Scene(ARRAY, BALL, noise=em.Noise(1, background=[1, 2, 3]))),
        ("background", lambda: em.Scene(ARRAY, BALL, noise=em.Noise(1, background=1j))),
        ("exponent", lambda: errors(em.Noise(1, exponent=-1), ARRAY.replace(sampling=em.Frequencies([0])))),
        ("position", lambda: em.PositioningError((1, 2))),
        ("attitude_drift", lambda: em.PositioningError(attitude_drift=-1)),
    ],
)
def test_bad_input(name, build):
    with pytest.raises(em.InputError, match=name):
        build()
