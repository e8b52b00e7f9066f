"""Under one moving coil, the best minimum is reported and the uncertainty covers its rivals.

Unless a test asks for the full response, its data come from the model that inverts them.
"""

import numpy as np
import pytest
from scipy.integrate import quad

import emilab as em
from emilab.inversion.minima import _cut_by_ground, best_of_minima
from emilab.inversion.problem import Problem
from emilab.inversion.shapes import Errors

GRIDS = {
    "em61": em.Sites.grid((13, 5), (0.2, 0.5), (0, 0, 0.55)),
    "gem3": em.Sites.grid((5, 5), 0.2, (0, 0, 0.1)),
}
BALL = em.Sphere(0.05, em.STEEL, (0.1, 0.05, -0.3))
SCRAP = em.Dipole(
    [em.Poles([rate], [size]) for rate, size in [(700, 4e-4), (1500, 2e-4), (3000, 1e-4)]],
    (0.1, 0.3, -0.2),
    (1, 2, 2),
    0.4,
)


def scene_of(name, target, snr, sites=None, **options):
    scene = em.Scene(name, target, GRIDS[name] if sites is None else sites, **options)
    return scene.replace(noise=em.Noise(abs(scene.predict()).max(axis=(0, 1)) / snr))


def exact(scene):
    return em.Sounding(scene.array, scene.predict(), scene.noise.floor, scene.sites)


def from_start(sounding, start, errors=None):
    problem = Problem(sounding)
    return best_of_minima(problem, problem.compressed.descend(np.array([start])), "default", errors)


@pytest.mark.parametrize("response", ["dipole", "full"])
@pytest.mark.parametrize("name", GRIDS)
def test_a_ball_has_its_depth_within_a_useful_uncertainty(name, response):
    random, errors, sigmas = np.random.default_rng(11), [], []
    for metal, depth in [(em.STEEL, 0.2), (em.ALUMINIUM, 0.25), (em.STEEL, 0.35), (em.ALUMINIUM, 0.45)]:
        ball = em.Sphere(0.07, metal, (*random.uniform(-0.2, 0.2, 2), -depth))
        clean = em.Scene(name, ball, GRIDS[name], response=response).predict()
        sigma = abs(clean).max(axis=(0, 1)) / 200
        for _ in range(5):
            noise = em.Scene(name, [], GRIDS[name], em.Noise(sigma)).measure(random)
            (found,) = em.invert(noise.replace(data=noise.data + clean)).objects
            errors.append(abs(found.position[2] + depth))
            sigmas.append(found.position_sigma[2])
    assert np.mean(np.less(errors, 2.5 * np.array(sigmas))) >= 0.9
    assert np.median(sigmas) < 0.01


@pytest.mark.parametrize("depth", [0.05, 0.39, 0.57, 0.9])
@pytest.mark.parametrize("name", GRIDS)
def test_the_start_does_not_decide(name, depth):
    fit = from_start(scene_of(name, BALL, 200).measure(3), (0.1, 0.05, -depth))
    np.testing.assert_allclose(fit.positions[0], BALL.position, atol=0.01)


def test_a_lone_minimum_has_the_spread_of_repeated_measurements():
    scene = scene_of("em61", SCRAP, 3000, em.Sites.grid((13, 9), 0.25, (0, 0, 0.55)))
    point = Errors(known_unit=False)  # repetition does not show what a hidden extent would add
    found = [from_start(scene.measure(seed), (0, 0, -0.4), point).objects[0] for seed in range(40)]
    scatter = np.sqrt(np.mean([(one.position - SCRAP.position) ** 2 for one in found], axis=0))
    np.testing.assert_allclose(np.median([one.position_sigma for one in found], axis=0), scatter, rtol=0.35)


def test_one_line_keeps_the_mirror_image_however_good_the_data():
    scene = scene_of(
        "em61", BALL.replace(position=(0.1, 0.3, -0.2)), 1e5, em.Sites.line(41, 0.15, (0, 0, 0.55))
    )
    (found,) = em.invert(exact(scene), 1).objects
    assert abs(found.position[1]) == pytest.approx(0.3, abs=0.01)
    # Half the weight lies 0.6 m away.
    assert found.position_sigma[1] == pytest.approx(0.6 / np.sqrt(2), rel=0.1)
    assert found.position_sigma[0] < 0.01


def test_an_error_of_the_model_widens_the_fit_and_does_not_move_it():
    sounding = scene_of("em61", SCRAP, 300).measure(0)
    plain, wide = (
        from_start(sounding, SCRAP.position, Errors(bias=bias, known_unit=False)).objects[0]
        for bias in (0, 8)
    )
    np.testing.assert_allclose(wide.position, plain.position, atol=1e-3)
    assert (wide.position_sigma > 2 * plain.position_sigma).all()


def test_data_in_another_unit_tell_no_size():
    sounding = scene_of("gem3", BALL, 200).measure(0)
    scaled = sounding.replace(data=1e6 * sounding.data, sigma=1e6 * sounding.sigma)
    unknown = from_start(sounding, BALL.position, Errors(known_unit=False)).objects[0]
    np.testing.assert_allclose(em.invert(scaled).objects[0].position_sigma, unknown.position_sigma, rtol=0.1)


@pytest.mark.parametrize(("depth", "slope"), [(1, 0), (0.02, 0), (0, 0), (0, 60)])
def test_only_the_ground_holds_probability(depth, slope):
    sigma = 0.03
    below = quad(lambda z: np.exp(slope * z - z**2 / (2 * sigma**2)), -0.5, min(depth, 0.5))[0]
    cut = _cut_by_ground(np.array([depth]), np.array([0, 0, slope, 0, 0, 0]), sigma**2 * np.eye(6))
    assert cut == pytest.approx(-2 * np.log(below / (sigma * np.sqrt(2 * np.pi))), abs=1e-6)
