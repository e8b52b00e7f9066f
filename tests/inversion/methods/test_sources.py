"""`hap`, `nsms`, the library fit with the full response, and the classifiers made of them."""

from functools import cache

import numpy as np
import pytest

import emilab as em
from emilab.inversion.methods import hap
from emilab.inversion.problem import Objective

LOCATORS = ["hap", "nsms"]
GATES = em.TimeGates(np.geomspace(2e-4, 5e-3, 8))
SPECTRUM = em.Frequencies(np.geomspace(100, 1e4, 6))
SHELL = em.catalogue_item("60mm", (0.1, -0.15, -0.35), (1, 0.5, 0.6))
CLOSE = em.catalogue_item("81mm", (0.05, -0.1, -0.14), (1, 0.5, -0.6))
GRID = tuple((x, y, 0.3) for x in np.linspace(-0.6, 0.6, 5) for y in np.linspace(-0.6, 0.6, 5))


@cache
def measured(preset="temtads-2x2", target=SHELL, sites=None, sampling=GATES, response="dipole"):
    array = em.SensorArray.preset(preset).replace(sampling=sampling)
    scene = em.Scene(array, target, sites, response=response)
    data = scene.predict()
    sigma = abs(data).max(axis=(0, 1)) / 300
    noise = np.random.default_rng(1).standard_normal(data.view(float).shape).view(data.dtype)
    return em.Sounding(array, data + sigma * noise, sigma, scene.sites)


def error(fit, body):
    return np.linalg.norm(fit.positions[0] - body.position)


def test_a_dipole_obeys_the_identity_that_hap_solves():
    points, source = np.random.default_rng(0).normal(size=(5, 3)), np.array([0.2, -0.1, -2])
    terms = hap._terms(points, np.tile(source, (len(hap._SHEET), 1))).reshape(4, -1)
    np.testing.assert_allclose(source @ terms[:3], terms[3], atol=1e-12)


@pytest.mark.parametrize("method", LOCATORS)
@pytest.mark.parametrize(
    "case",
    [{"preset": "temtads"}, {"preset": "mpv"}, {"sampling": SPECTRUM}, {"preset": "mpv", "sites": GRID}],
)
def test_a_dipole_is_placed_with_no_least_squares_descent(method, case, monkeypatch):
    monkeypatch.delattr(Objective, "descend_from")
    fit = em.invert(measured(**case), None, method, screen=False)
    assert len(fit.objects) == 1 and error(fit, SHELL) < 0.02 and fit.misfit < 2


@pytest.mark.parametrize("method", LOCATORS)
def test_the_uncertainty_covers_an_error_that_least_squares_would_not_make(method):
    data = em.Scene(measured().array, SHELL).predict()
    sounding = measured().replace(data=data, sigma=measured().sigma / 1000)
    fit = em.invert(sounding, 1, method, screen=False)
    best = em.invert(sounding, 1).objects[0].position_sigma.max()
    assert 10 * best < error(fit, SHELL) < 2 * fit.objects[0].position_sigma.min()


@pytest.mark.parametrize("method", LOCATORS)
def test_gaps_noise_counts_and_regions(method):
    sounding, random = measured(), np.random.default_rng(2)
    data = np.where(random.random(sounding.data.shape) < 0.1, np.nan, sounding.data)
    data[..., 3] = np.nan
    assert error(em.invert(sounding.replace(data=data), 1, method), SHELL) < 0.02
    noise = sounding.replace(data=sounding.sigma * random.standard_normal(data.shape))
    assert not em.invert(noise, None, method).objects
    assert em.invert(noise, 1, method).objects[0].position_sigma.min() > 0.03
    assert not em.invert(sounding, 0, method).objects
    assert not em.invert(sounding, None, method, max_objects=0).objects
    with pytest.raises(em.InputError, match="one object, not 2"):
        em.invert(sounding, 2, method)
    fit = em.invert(sounding, 1, method, region=[(0.13, -1, -1), (1, 1, 0)], screen=False)
    assert fit.positions[0, 0] == 0.13 and any("edge" in note for note in fit.notes)


def test_one_receiver_is_too_few_for_hap_and_enough_for_nsms_on_a_grid():
    with pytest.raises(em.InputError, match="6 receivers"):
        em.invert(measured("em61", sites=GRID), 1, "hap")
    with pytest.raises(em.InputError, match="11 channels"):
        em.invert(measured("em61"), 1, "nsms")
    assert error(em.invert(measured("em61", sites=GRID), 1, "nsms"), SHELL) < 0.03


def test_hap_says_when_it_is_cut_short():
    assert "had not settled" in em.invert(measured(), 1, em.Hap(rounds=2), screen=False).notes[-1]


@pytest.mark.parametrize("sampling", [GATES, SPECTRUM])
def test_the_sources_add_up_to_the_tensor(sampling):
    fit = em.invert(measured(sampling=sampling), 1, em.Nsms(published=True))
    principal = SHELL.principal(sampling)
    np.testing.assert_allclose(fit.details["total_nsms"], principal.sum(axis=0), rtol=0.05)
    found = np.einsum("ik,kg,jk->gij", fit.objects[0].axes, fit.objects[0].principal, fit.objects[0].axes)
    assert np.linalg.norm(found - SHELL.tensor(sampling)) < 0.05 * np.linalg.norm(principal)
    assert fit.method == "nsms as published"


def test_the_spheroid_follows_a_long_body_better_than_a_dipole():
    body = em.catalogue_item("155mm", (0.1, 0.3, -0.35), (0.3, 0.2, 1))
    sounding = measured("temtads", body, response="full")
    fit = em.invert(sounding, 1, "nsms", screen=False)
    assert error(fit, body) < error(em.invert(sounding, 1, "hap", screen=False), body) / 2
    assert fit.details["axis"] @ body.axis > 0.99
    with pytest.raises(em.InputError, match="reaches the coils"):
        em.invert(measured(), 1, em.Nsms(diameter=9, length=9))


@pytest.mark.parametrize("sampling", [GATES, SPECTRUM])
def test_the_right_body_reaches_the_noise_and_shows_its_nose(sampling):
    sounding = measured(target=CLOSE, sampling=sampling, response="full")
    start = em.invert(sounding, 1)
    fits = em.rank_library_bodies(start, ["75mm", em.catalogue_item("81mm", (3, 2, -1), (1, 0, 0))])
    fit = fits["81mm"]
    assert list(fits) == ["81mm", "75mm"] and fit.misfit < 1.2 and fits["75mm"].misfit > 5
    assert error(fit, CLOSE) < 0.002 and fit.details["axis"] @ CLOSE.axis > 0.999
    assert em.library_fit(em.Fit(sounding, start.objects), CLOSE.principal(sampling)).misfit > 5
    there = CLOSE.replace(position=fit.positions[0], axis=fit.details["axis"])
    expected = em.Scene(sounding.array, there, response="full").predict()
    np.testing.assert_allclose(fit.predicted, expected, atol=1e-3 * abs(expected).max())


def test_the_method_picks_the_body_and_the_object(tmp_path):
    pair = em.MultiTarget([SHELL, em.catalogue_item("37mm", (-0.25, 0.25, -0.2))])
    fit = em.invert(measured(target=pair, response="full"), 2, em.LibraryBody(["105mm", "60mm"]))
    assert fit.notes[-1].endswith("fitted as 60mm.") and fit.misfit == fit.details["misfits"][1] < 1.5
    fit.save(tmp_path / "fit.h5")
    assert em.Fit.load(tmp_path / "fit.h5") == fit


def test_a_body_is_fitted_beside_the_soil():
    sounding = measured(target=SHELL, response="full")
    soil = em.Scene(sounding.array, [], ground=em.Ground(susceptibility=0.01)).predict()
    soil *= abs(sounding.data).max() / abs(soil).max()
    start = em.invert(sounding.replace(data=sounding.data + soil), 1, em.Default(soil=True))
    assert em.library_body_fit(start, "60mm").misfit < 1.5


@pytest.mark.parametrize(
    ("targets", "words"),
    [([], "at least one"), (["60mm", "60 mm"], "two are named"), ([3], "single body"), (["6mm"], "6mm")],
)
def test_bad_candidates_are_refused(targets, words):
    with pytest.raises(em.InputError, match=words):
        em.LibraryBody(targets)


@pytest.mark.parametrize("method", ["nsms", "body_match"])
@pytest.mark.parametrize("sampling", [GATES, SPECTRUM])
def test_the_classifiers_dig_the_munition_and_leave_the_ball(method, sampling):
    targets = em.Sphere(0.03, "aluminium", (0, 0, -0.2)), SHELL
    fits = [em.invert(measured(target=target, sampling=sampling), 1) for target in targets]
    digs = em.classify(fits, em.Library.from_targets(sampling, ["37mm", "60mm"]), method)
    assert digs.dig.tolist() == [False, True] and digs.matches[1] == "60mm" and digs.method == method


def test_the_nsms_score_is_the_log_ratio_of_the_totals():
    library = em.Library(GATES, {"larger": 1.5 * SHELL.principal(GATES)})
    digs = em.classify(em.invert(measured(), 1), library, "nsms")
    assert digs.scores[0] == pytest.approx(-np.log(1.5), abs=0.03)


def test_body_match_takes_no_body_for_other_curves():
    fit, curves = em.invert(measured(), 1), SHELL.principal(GATES)
    for name, factor in (("mine", 1), ("60mm", 2)):
        with pytest.raises(em.InputError, match=f"none with the curves of '{name}'"):
            em.classify(fit, em.Library(GATES, {name: factor * curves}), "body_match")
    method = em.BodyMatch([SHELL.replace(name="mine")])
    assert em.classify(fit, em.Library(GATES, {"mine": curves}), method).stop == 1


def test_scenarios_name_them():
    classifiers = ["nsms", {"kind": "nsms_match", "tolerance": 0.2}]
    settings = {
        "study.count": 4,
        "study.training": 0,
        "study.classifiers": classifiers,
        "study.method": {"kind": "nsms"},
    }
    assert len(em.load_scenario("site-easy", settings).run(1).dig_lists) == 2
