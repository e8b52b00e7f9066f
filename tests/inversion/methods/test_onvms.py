import numpy as np
import pytest

import emilab as em
from emilab.inversion.problem import Objective
from studies.papers.barrowes_counts import blind_scene
from studies.papers.barrowes_sweeps import BLIND
from studies.validation.random_scenes import score

METALMAPPER = em.SensorArray.preset("metalmapper")
PLACES = [(0.25, 0.2, -0.2), (-0.2, 0.1, -0.15), (0.05, -0.25, -0.2)]
PUBLISHED = [em.Onvms(published=True), em.Music(published=True, spectrum_points=0)]


def spheres(count):
    return em.Scene(METALMAPPER, [em.Sphere(0.05, em.STEEL, place) for place in PLACES[:count]])


def unlike_pair(array=METALMAPPER):
    laws = [[em.Poles([rate * k, 9 * rate], [1e-3 / k, 2e-3]) for k in (1, 2, 3)] for rate in (200, 500)]
    scene = em.Scene(array, [em.Dipole(laws[k], PLACES[k], (1, k, 1)) for k in (0, 1)])
    return scene.replace(noise=em.Noise(abs(scene.predict()).max() / 3e4))


@pytest.mark.parametrize("files", BLIND)
def test_the_blind_cases_are_counted_from_a_lower_bound(files):
    scene = blind_scene(files)
    sounding = scene.measure(sum(files))
    assert em.count_objects(sounding) <= len(files)
    assert score(scene, em.invert(sounding, method="onvms"))[0]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_like_spheres_share_their_eigenvalues_but_are_counted(count):
    sounding = spheres(count).measure(0)
    assert em.count_objects(sounding) == 1
    assert score(spheres(count), em.invert(sounding, method="onvms"))[0]


def test_the_most_objects_and_the_threshold_limit_the_added_sources():
    sounding = spheres(3).measure(0)
    assert len(em.invert(sounding, method="onvms", max_objects=2).objects) == 2
    assert not em.invert(sounding, method="onvms", max_objects=0).objects
    assert len(em.invert(sounding, method=em.Onvms(threshold=0.9)).objects) == 1


def test_a_long_body_with_surplus_eigenvalues_is_one_object():
    body = em.catalogue_item("105mm", (0.1, 0, -0.25), (1, 0.3, 0.4))
    sounding = em.Scene(METALMAPPER, body, noise=em.Noise(relative=0.02), response="full").measure(0)
    assert em.count_objects(sounding) > 1
    assert len(em.invert(sounding, method="onvms").objects) == 1


def test_as_published_the_evolution_alone_converges(monkeypatch):
    monkeypatch.delattr(Objective, "descend_from")
    sounding, method = spheres(3).measure(0), em.Onvms(published=True)
    assert score(spheres(3), em.invert(sounding, 3, method, screen=False))[0]
    assert not score(spheres(3), em.invert(sounding, 3, method.replace(generations=1), screen=False))[0]


@pytest.mark.parametrize("method", PUBLISHED)
def test_as_published_the_count_is_the_eigenvalues_and_says_so(method):
    fit = em.invert(spheres(2).measure(0), method=method)
    assert len(fit.objects) == 1
    assert any("lower bound" in note for note in fit.notes)


@pytest.mark.parametrize("method", [*PUBLISHED, em.GaussNewton(published=True, starts=4)])
@pytest.mark.parametrize("sampling", [METALMAPPER.sampling, em.Frequencies(np.geomspace(30, 3e3, 8))])
def test_as_published_the_polarizabilities_are_right_beside_a_missing_gate(method, sampling):
    scene = unlike_pair(METALMAPPER.replace(sampling=sampling))
    sounding = scene.measure(0)
    data = sounding.data.copy()
    data[..., 7] = np.nan
    fit = em.invert(sounding.replace(data=data), 2, method)
    assert fit.method == f"{method.kind} as published"
    assert score(scene, fit)[0]
    for body in scene.target.members:
        found = fit.objects[np.linalg.norm(fit.positions - body.position, axis=1).argmin()]
        trace = body.principal(sampling).sum(axis=0)
        np.testing.assert_allclose(found.principal.sum(axis=0)[:7], trace[:7], rtol=0.05)


def test_as_published_one_coil_is_inverted_without_denoising():
    scene = em.Scene(
        "em61", em.Sphere(0.06, em.STEEL, (0.1, 0, -0.2)), em.Sites.grid((5, 5), 0.3, (0, 0, 0.3))
    )
    fit = em.invert(scene.measure(0), 1, em.Onvms(published=True))
    assert np.linalg.norm(fit.positions[0, :2] - (0.1, 0)) < 0.03
    assert any("not de-noised" in note for note in fit.notes)


@pytest.mark.parametrize("kind", [em.Onvms, em.Music, em.GaussNewton])
def test_published_is_a_flag(kind):
    with pytest.raises(em.InputError, match="published"):
        kind(published="yes")
