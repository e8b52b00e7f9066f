"""What `multistart` and `gauss_newton` must both do."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import emilab as em
from studies.validation.random_scenes import random_scene, score

LAWS = [em.PowerLaw(0.2, 0.7, 0.012), em.PowerLaw(0.08, 0.9, 0.005), em.PowerLaw(0.03, 1.0, 0.003)]
ROD = em.Dipole(LAWS, (0.1, -0.15, -0.35), axis=(1, 0.4, 0.3), roll=0.5)
BALL = em.Sphere(0.04, em.ALUMINIUM, (-0.25, 0.2, -0.15))
TEMTADS = em.SensorArray.preset("temtads")
PAIR = em.Scene(TEMTADS, [ROD, BALL])

pytestmark = pytest.mark.parametrize("method", ["multistart", "gauss_newton"])


def recovered(scene, method, sounding=None, **options):
    fit = em.invert(sounding or scene.measure(3), method=method, **options)
    success, squares = score(scene, fit)
    assert success, fit.positions
    assert max(squares) < 40
    assert fit.misfit < 1.1
    return fit


def test_nine_of_ten_random_pairs_are_placed(method):
    random = np.random.default_rng(7)
    scenes = [random_scene(random, TEMTADS, 2, 0.8) for _ in range(10)]
    assert sum(score(scene, em.invert(scene.measure(random), 2, method))[0] for scene in scenes) >= 9


def test_the_count_and_the_polarizabilities_are_found(method):
    fit = recovered(PAIR, method)
    rod = min(fit.objects, key=lambda item: np.linalg.norm(item.position - ROD.position))
    assert fit.method == method
    assert abs(rod.axes[:, 0] @ ROD.axis) > 0.999
    assert (abs(rod.principal - ROD.principal(TEMTADS.sampling)) < 5 * rod.principal_sigma).all()
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).positions, fit.positions)


def test_noise_holds_no_object(method):
    for seed in range(3):
        noise = np.random.default_rng(seed).standard_normal((1, 625, 115))
        assert not em.invert(em.Sounding(TEMTADS, noise, 1.0), method=method).objects
    assert not em.invert(PAIR.measure(0), 0, method).objects
    assert len(em.invert(PAIR.measure(0), None, method, max_objects=1).objects) == 1


def test_map_coordinates_and_tilted_sites(method):
    shift = np.array([512_345.0, 4_212_345.0, 0])
    turns = Rotation.from_euler("zyx", [(70, 8, -5), (-20, -6, 4)], degrees=True)
    sites = em.Sites(shift + np.array([(0, 0, 0.3), (0.3, 0.1, 0.3)]), turns)
    items = [item.replace(position=item.position + shift) for item in (ROD, BALL)]
    recovered(em.Scene(em.SensorArray.preset("metalmapper"), items, sites), method, objects=2)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_scale_gaps_and_a_sigma_for_each_datum(method, scale):
    scene = em.Scene(em.SensorArray.preset("metalmapper"), [ROD, BALL], noise=em.Noise(relative=0.01))
    sounding = scene.measure(1)
    data = np.where(np.random.default_rng(0).random(sounding.data.shape) < 0.03, np.nan, sounding.data)
    data[:, 5], data[..., 9] = np.nan, np.nan
    recovered(scene, method, sounding.replace(data=data * scale, sigma=sounding.sigma * scale), objects=2)


def test_complex_data(method):
    array = TEMTADS.replace(sampling=em.Frequencies(np.geomspace(90, 20_000, 8)))
    scene = em.Scene(array, [BALL, em.Sphere(0.05, em.STEEL, (0.3, 0, -0.3))], noise=em.Noise(1.0))
    recovered(scene.replace(noise=em.Noise(abs(scene.predict()).max() / 1000)), method)


def test_the_region_is_kept(method):
    low, high = (1.5, 1.5, -0.8), (2.0, 2.5, -0.6)
    positions = em.invert(PAIR.measure(0), 1, method, region=(low, high)).positions
    assert ((positions >= low) & (positions <= high)).all()


def test_data_with_no_noise(method):
    sounding = PAIR.measure(0).replace(data=PAIR.predict())
    fit = em.invert(sounding, method=method)
    assert np.allclose(np.sort(fit.positions, axis=0), np.sort(PAIR.target.positions, axis=0), atol=1e-4)
