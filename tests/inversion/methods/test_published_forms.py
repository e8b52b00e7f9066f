"""The reach of `dispersion`, and the published forms of Bell's and Song's methods."""

import numpy as np
import pytest

import emilab as em
from studies.papers.bell_reach import arrays, outcome, quiet_scene
from studies.validation.random_scenes import score

ARRAYS = arrays()
ARRAY = ARRAYS["metalmapper"]
LAWS = [em.PowerLaw(0.2, 0.7, 0.012), em.PowerLaw(0.08, 0.9, 0.005), em.PowerLaw(0.02, 1.0, 0.003)]
PLATE = em.Dipole(LAWS, (-0.2, 0.1, -0.2), axis=(0, 1, 1))
ROD = em.Dipole([LAWS[0], LAWS[1], LAWS[1]], (0.25, -0.2, -0.25), axis=(1, 0.4, 0.3))
DISPERSION, RESIDUAL = em.Dispersion(published=True), em.ResidualFit(published=True)
SONG = em.Multistart(trials=60, starts=4, published=True)


def tensor(item):
    return np.einsum("ia,ag,ja->gij", item.axes, item.principal, item.axes)


def quiet(array, target, sites=None):
    scene = em.Scene(array, target, sites)
    return scene.replace(noise=em.Noise(1e-6 * abs(scene.predict()).max()))


@pytest.fixture
def no_default(monkeypatch):
    def refuse(*_):
        raise AssertionError("the default method was called")

    monkeypatch.setattr(em.Default, "solve", refuse)


@pytest.mark.usefixtures("no_default")
@pytest.mark.parametrize("name", ARRAYS)
def test_dispersion_finds_any_quiet_dipole(name):
    random = np.random.default_rng(3)
    for _ in range(3):
        error, note, _ = outcome(quiet_scene(random, ARRAYS[name]), "dispersion")
        assert error < 1e-3
        assert not note


@pytest.mark.parametrize(("name", "cause"), [("ring of cubes", "simplex missed"), ("one row", "false zero")])
def test_bells_own_search_says_when_and_why_it_misses(name, cause):
    random = np.random.default_rng(0)
    outcomes = [outcome(quiet_scene(random, ARRAYS[name]), DISPERSION) for _ in range(4)]
    assert all((error > 0.03) == bool(note) for error, note, _ in outcomes)
    assert any(cause in note for _, note, _ in outcomes)


@pytest.mark.usefixtures("no_default")
@pytest.mark.parametrize("method", [DISPERSION, RESIDUAL, SONG], ids=lambda method: method.kind)
@pytest.mark.parametrize(
    "sampling", [ARRAY.sampling, em.Frequencies([100, 1e3, 1e4])], ids=["gates", "hertz"]
)
def test_a_published_form_counts_and_gives_the_true_tensor(method, sampling):
    body = em.catalogue_item("60mm", (0.1, -0.1, -0.2), axis=(1, 0.4, 0.3))
    scene = quiet(ARRAY.replace(sampling=sampling), body, em.Sites([(0, 0.1, 0.21)]))
    sounding = scene.measure(0)
    data = np.where(np.random.default_rng(0).random(sounding.data.shape) < 0.01, np.nan, sounding.data)
    fit = em.invert(sounding.replace(data=data), method=method, screen=False)
    true = body.tensor(sampling)
    assert fit.method == f"{method.kind} as published"
    assert score(scene, fit)[0]
    assert tensor(fit.objects[0]) == pytest.approx(true, abs=2e-3 * abs(true).max())
    assert not em.invert(scene.replace(target=[]).measure(0), method=method).objects
    assert not em.invert(sounding, method=method, max_objects=0, screen=False).objects


@pytest.mark.usefixtures("no_default")
@pytest.mark.parametrize("method", [RESIDUAL, SONG], ids=lambda method: method.kind)
def test_a_published_form_counts_and_parts_two_objects(method):
    scene = em.Scene(ARRAY, [PLATE, ROD])
    fit = em.invert(scene.measure(0), method=method, screen=False)
    assert score(scene, fit)[0]
    for body in (PLATE, ROD):
        item = fit.objects[np.linalg.norm(fit.positions - body.position, axis=1).argmin()]
        true = body.tensor(ARRAY.sampling)
        assert tensor(item) == pytest.approx(true, abs=0.02 * true.max())


def test_plain_turns_need_more_sweeps_than_those_with_momentum():
    sounding = em.Scene(ARRAY, [PLATE, ROD.replace(position=(0, 0, -0.3))]).measure(0)
    plain, fast = (em.invert(sounding, 2, method).details["sweeps"] for method in (RESIDUAL, "residual_fit"))
    assert plain > fast


def test_the_direct_tensor_uses_the_loudest_site_alone():
    sounding = quiet(ARRAY, PLATE, em.Sites([(0, 0, 0.21), (0.6, 0, 0.21)])).measure(0)
    data = sounding.data.copy()
    data[1] = 0
    data[0, :, -1] = np.nan
    fit = em.invert(sounding.replace(data=data), 1, DISPERSION, screen=False)
    (item,) = fit.objects
    assert item.principal[:, 0] == pytest.approx(PLATE.principal(ARRAY.sampling)[:, 0], rel=1e-3)
    assert np.isinf(item.principal_sigma[:, -1]).all()
    assert any("no set has all nine" in note for note in fit.notes)


def test_dispersion_takes_firings_only_if_they_stand_still():
    still = em.Sites([(0, 0, 0.21)], firings=em.Sites([(0.05, 0, 0.21)] * 3))
    assert outcome(quiet(ARRAY, PLATE, still), "dispersion")[0] < 1e-3
    moving = still.replace(firings=em.Sites([(x, 0, 0.21) for x in (0, 0.05, 0.1)]))
    with pytest.raises(em.InputError, match="firings move"):
        outcome(quiet(ARRAY, PLATE, moving), "dispersion")


@pytest.mark.parametrize("method", [em.Dispersion, em.ResidualFit, em.Multistart])
def test_published_must_be_a_flag(method):
    with pytest.raises(em.InputError, match="published"):
        method(published="yes")
