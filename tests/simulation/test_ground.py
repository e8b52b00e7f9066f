import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import ellipe, ellipk

import emilab as em
from emilab.base.arrays import MU0

GATES = em.TimeGates.logarithmic(1e-5, 1e-2, 7)
TILT = Rotation.from_rotvec([0.3, -0.2, 0.7])
COILS = [
    em.RectangularCoil((0.3, 0.2), (0.1, 0, 0), (1, 0, 1), turns=3, roll=0.4),
    em.CircularCoil(0.15, (0, 0.1, 0), (0, 1, 1), turns=-2),
    em.PointCoil(0.1, (-0.1, 0, 0.05), (1, 1, 0)),
    em.PolygonCoil([(0, 0, 0), (0.3, 0, 0.1), (0.1, 0.1, 0), (0.2, 0.3, -0.1), (-0.1, 0.2, 0)], turns=2),
    em.CompositeCoil([em.RectangularCoil(0.2), em.PolygonCoil(0.2 * np.eye(3), -1), em.CircularCoil(0.1)]),
]


@pytest.mark.parametrize("height", [0.004, 0.05, 0.3, 3])
@pytest.mark.parametrize("b", [0.05, 0.4])
def test_coaxial_circles_follow_maxwell(height, b):
    a = 0.4
    m = 4 * a * b / ((a + b) ** 2 + 4 * height**2)
    mutual = MU0 * np.sqrt(a * b / m) * ((2 - m) * ellipk(m) - 2 * ellipe(m))
    array = em.SensorArray(em.CircularCoil(a), em.CircularCoil(b), GATES, current=3, height=height)
    assert em.soil_coupling(array)[0, 0] == pytest.approx(3 * mutual / 2, rel=1e-7, abs=0)


@pytest.mark.parametrize("height", [0.01, 0.3])
def test_a_square_follows_neumanns_formula(height):
    def parallel(d):
        return MU0 / (2 * np.pi) * (np.arcsinh(1 / d) - np.hypot(1, d) + d)

    mutual = 4 * (parallel(2 * height) - parallel(np.hypot(1, 2 * height)))
    array = em.SensorArray(em.RectangularCoil(1), em.RectangularCoil(1), GATES, height=height)
    np.testing.assert_allclose(em.soil_coupling(array), mutual / 2, rtol=1e-7)


def test_a_tilted_dipole_sees_its_image():
    tilts = np.linspace(0, np.pi, 7)
    sites = em.Sites([(5e5, 6e6, 0.2)] * 7, Rotation.from_rotvec(np.outer(tilts, (0, 1, 0))))
    coupling = em.soil_coupling(em.SensorArray(em.PointCoil(1), em.PointCoil(1), GATES), sites)
    np.testing.assert_allclose(coupling[:, 0], MU0 * (1 + np.cos(tilts) ** 2) / (8 * np.pi * 0.4**3))


def test_every_coil_class_matches_the_volume_integral():
    u, w = np.polynomial.legendre.leggauss(70)
    r, dr = 0.5 * (1 + u) / (1 - u), w / (1 - u) ** 2
    rho, angle, z = np.meshgrid(r, np.arange(48) * np.pi / 24, -r, indexing="ij")
    points = np.stack([rho * np.cos(angle), rho * np.sin(angle), z], axis=-1)
    volume = rho * dr[:, None, None] * dr * np.pi / 24
    h = np.array([coil.moved((0, 0, 0.4), TILT).field(points) for coil in COILS])
    expected = MU0 * np.einsum("tabci,rabci,abc->tr", h, h, volume).ravel()
    sites = em.Sites([(0, 0, 0.7), (3, 2, 0.4)], TILT)
    coupling = em.soil_coupling(em.SensorArray(COILS, COILS, GATES), sites)[1]
    np.testing.assert_allclose(coupling, expected, rtol=1e-6)
    some = em.SensorArray(COILS, COILS, GATES, pairs=[(3, 1), (0, 4)])
    np.testing.assert_allclose(em.soil_coupling(some, sites)[1], expected[[16, 4]], rtol=1e-6)


def test_a_step_off_decays_as_one_over_time():
    ground = em.Ground(1e-5)
    per_log = 1e-5 / np.log(1e10)
    np.testing.assert_allclose(ground.law.sample(GATES), per_log / GATES.centers, rtol=2e-4)
    wide = em.TimeGates([2e-4], [2e-4])
    np.testing.assert_allclose(ground.law.sample(wide), per_log * np.log(3) / 2e-4, rtol=2e-5)


@pytest.mark.parametrize(
    ("susceptibility", "fraction", "times", "tolerance"),
    [(0.005, 1, (1e-8, 1e2), 1e-6), (0.1, 0.3, (1e-6, 1), 1e-5), (1, 1, (1e-4, 1e-3), 5e-3)],
)
def test_the_spectrum_is_that_of_log_uniform_relaxation(susceptibility, fraction, times, tolerance):
    hertz = np.geomspace(1, 1e5, 11)
    s, (short, long) = 2j * np.pi * hertz, times
    chi = susceptibility * (1 - fraction * np.log((1 + s * long) / (1 + s * short)) / np.log(long / short))
    found = em.Ground(susceptibility, fraction, times).law.sample(em.Frequencies(hertz))
    np.testing.assert_allclose(found, 2 * chi / (2 + chi), rtol=0, atol=tolerance * susceptibility)


@pytest.mark.parametrize("preset", ["temtads-2x2", "gem3", "metalmapper", "mpv"])
def test_a_scene_adds_the_ground_to_its_targets(preset):
    array, ball = em.SensorArray.preset(preset), em.Sphere(0.04, "steel", (0, 0, -0.3))
    ground = em.Ground(0.005, clutter=em.Clutter(3))
    scene = em.Scene(array, ball, ground=ground)
    soil = em.soil_coupling(array)[..., None] * ground.law.sample(array.sampling)
    expected = em.Scene(array, ball).predict() + soil + ground.clutter.predict(array)
    np.testing.assert_allclose(scene.predict(), expected, rtol=1e-9)
    assert scene.target.members == (ball,)
    assert pickle.loads(pickle.dumps(scene)) == scene


def test_coils_must_clear_the_surface():
    array = em.SensorArray(em.PointCoil(1), em.CircularCoil(0.5), GATES)
    tilted = em.Sites([(0, 0, 1), (0, 0, 0.1)], TILT)
    with pytest.raises(em.InputError, match="site 1, receiver 0 reaches down"):
        em.Scene(array, [], tilted, ground=em.Ground(0.01))
    with pytest.raises(em.InputError, match="site 0, transmitter 0"):
        em.soil_coupling(array)
    with pytest.raises(em.InputError, match="too little"):
        em.soil_coupling(array, [(0, 0, 1e-6)])


@pytest.mark.parametrize(
    "bad",
    [
        {"susceptibility": -1},
        {"susceptibility": 500},
        {"viscous_fraction": 2},
        {"relaxation_times": (1, 1e-6)},
        {"relaxation_times": 1},
        {"clutter": 5},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(em.InputError, match=next(iter(bad))):
        em.Ground(**bad)
