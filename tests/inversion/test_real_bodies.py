"""Data from another model than the one that inverts them."""

import numpy as np
import pytest

import emilab as em
from emilab.targets.catalogue import catalogue_item
from studies.validation.dipole_limits import at_snr, munition_scene, with_neighbour

TEMTADS, METALMAPPER = em.SensorArray.preset("temtads"), em.SensorArray.preset("metalmapper")


@pytest.mark.parametrize("array", [TEMTADS, METALMAPPER])
def test_a_munition_is_one_object(array):
    random = np.random.default_rng(11)
    counts = [len(em.invert(munition_scene(random, array).measure(random)).objects) for _ in range(30)]
    assert np.mean(np.equal(counts, 1)) >= 0.9


@pytest.mark.parametrize("objects", [None, 2])
def test_a_weak_neighbour_is_not_hidden(objects):
    body = catalogue_item("105mm", (0, 0, -0.4), (1, 0, 1))
    scene = with_neighbour(np.random.default_rng(0), at_snr(em.Scene(TEMTADS, body, response="full"), 3000))
    fit = em.invert(scene.measure(), objects)
    assert len(fit.objects) == 2
    assert np.linalg.norm(fit.positions[:, None] - scene.target.positions, axis=2).min(axis=0).max() < 0.03


def test_a_row_of_pieces_is_reported_at_its_centroid_with_its_whole_polarizability():
    piece = em.Dipole([em.PowerLaw(0.1 * share, 0.8, 0.01) for share in (1, 0.4, 0.4)])
    pieces = [piece.replace(position=(0.1, 0, z)) for z in np.linspace(-0.55, -0.25, 7)]
    fit = em.invert(at_snr(em.Scene(TEMTADS, pieces), 2000).measure())
    (found,) = fit.objects
    np.testing.assert_allclose(found.position, (0.1, 0, -0.4), atol=0.01)
    np.testing.assert_allclose(
        found.principal.sum(axis=1), 7 * piece.principal(TEMTADS.sampling).sum(axis=1), rtol=0.03
    )
    assert "extent" in fit.notes[-1]


@pytest.mark.parametrize("offset", [(0.2, 0, 0), (0, 0, 0.17)])
def test_twin_spheres_stay_two(offset):
    ball = em.Sphere(0.04, em.STEEL, (0, 0, -0.31))
    assert (
        len(
            em.invert(
                em.Scene(TEMTADS, [ball, ball.replace(position=ball.position + offset)]).measure()
            ).objects
        )
        == 2
    )


def test_wrong_poses_seldom_add_an_object():
    sites, wrong = em.Sites.line(7, 0.25, (0, 0, 0.2)), em.PositioningError(0.01, 0.02)
    scene = em.Scene(
        em.SensorArray.preset("temtads-2x2"), em.Sphere(0.05, em.STEEL, (0.1, 0.15, -0.3)), sites, None, wrong
    )
    assert np.mean([len(em.invert(scene.measure(seed)).objects) == 1 for seed in range(10)]) >= 0.8
