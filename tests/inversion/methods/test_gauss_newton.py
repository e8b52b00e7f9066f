import numpy as np
import pytest

import emilab as em
from emilab.inversion.methods.gauss_newton.step import iterate, paper_axes
from emilab.inversion.problem import Problem
from studies.validation.random_scenes import score

TEMTADS = em.SensorArray.preset("temtads")
LAWS = [em.PowerLaw(0.2, 0.7, 0.012), em.PowerLaw(0.08, 0.9, 0.005), em.PowerLaw(0.08, 0.9, 0.005)]
ROD = em.Dipole(LAWS, (0.1, -0.15, -0.35), axis=(1, 0.4, 0.3))
SCENE = em.Scene(TEMTADS, [ROD, em.Sphere(0.04, em.ALUMINIUM, (-0.25, 0.2, -0.15))])


def test_the_axes_are_the_papers_rotation():
    (ct, cp), (st, sp) = np.cos([0.7, 2.0]), np.sin([0.7, 2.0])
    rotation = [(ct * cp, ct * sp, -st), (-sp, cp, 0), (st * cp, st * sp, ct)]
    assert pytest.approx(np.array(rotation)) == paper_axes(np.array([0.7]), np.array([2.0]))[0].T


@pytest.mark.parametrize("step", [0.25, 0.5, 1.0])
def test_near_the_answer_a_step_covers_its_share_of_the_way(step):
    scene = em.Scene(TEMTADS, ROD)
    objective = Problem(scene.measure(0).replace(data=scene.predict())).compressed
    axes = paper_axes(np.arccos(ROD.axis[2:]), np.arctan2(ROD.axis[1:2], ROD.axis[:1]))
    offset = np.array([[1e-3, -2e-3, 1e-3]])
    end = iterate(objective, ROD.position + offset, axes, step, 2, True)
    assert end.positions - ROD.position == pytest.approx((1 - step) * offset, abs=3e-5)


def test_two_angles_suffice_for_a_body_of_revolution():
    fit = em.invert(SCENE.measure(0), 2, em.GaussNewton(roll=False, selection="frequent"))
    assert score(SCENE, fit)[0]
    assert fit.misfit < 1.05
    assert all(abs(item.axes[2]).min() < 1e-9 for item in fit.objects)
    assert fit.details["votes"].max() > 1


@pytest.mark.parametrize("seed", range(3))
def test_surplus_dipoles_are_removed(seed):
    fit = em.invert(SCENE.measure(seed), method=em.GaussNewton(dipoles=4, starts=3), seed=seed)
    assert fit.details["ends"].shape == (3, 4, 3)
    assert score(SCENE, fit)[0]


def test_a_cluster_becomes_one_object_with_the_summed_polarizabilities():
    halves = [ROD.replace(position=ROD.position + sign * 0.03 * ROD.axis) for sign in (-1, 1)]
    scene = em.Scene(TEMTADS, halves, noise=em.Noise(TEMTADS.noise_floor / 100))
    assert len(em.invert(scene.measure(0), method=em.GaussNewton(dipoles=2, merge=0)).objects) == 2
    (whole,) = em.invert(scene.measure(0), method=em.GaussNewton(dipoles=2)).objects
    assert whole.principal[:, :60] == pytest.approx(2 * ROD.principal(TEMTADS.sampling)[:, :60], rel=0.05)


@pytest.mark.parametrize(
    "bad", [{"step": 0}, {"step": 1.5}, {"selection": "best"}, {"roll": "no"}, {"dipoles": 0}, {"weak": 1}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(em.InputError, match=next(iter(bad))):
        em.GaussNewton(**bad)


def test_as_published_it_keeps_two_angles_and_its_own_polarizabilities():
    fit = em.invert(SCENE.measure(0), 2, em.GaussNewton(published=True, starts=3))
    assert fit.method == "gauss_newton as published"
    assert score(SCENE, fit)[0]
    assert all(abs(item.axes[2]).min() < 1e-6 for item in fit.objects)
    rod = fit.objects[np.linalg.norm(fit.positions - ROD.position, axis=1).argmin()]
    assert rod.principal[:, :40] == pytest.approx(ROD.principal(TEMTADS.sampling)[:, :40], rel=0.05)
    assert min(item.principal.min() for item in fit.objects) < 0  # the shared last step allows none


def test_as_published_a_cluster_is_summed_and_noise_is_no_object():
    halves = [ROD.replace(position=ROD.position + sign * 0.03 * ROD.axis) for sign in (-1, 1)]
    scene = em.Scene(TEMTADS, halves, noise=em.Noise(TEMTADS.noise_floor / 100))
    method = em.GaussNewton(published=True, starts=3)
    (whole,) = em.invert(scene.measure(0), method=method.replace(dipoles=2)).objects
    assert whole.principal[:, :60] == pytest.approx(2 * ROD.principal(TEMTADS.sampling)[:, :60], rel=0.05)
    noise = em.Sounding(TEMTADS, np.random.default_rng(0).standard_normal((1, 625, 115)), 1.0)
    assert not em.invert(noise, method=method).objects
