"""Data from another model than the one that inverts them."""

import numpy as np
import pytest

import emilab as em
from emilab.targets.catalogue import catalogue_item
from studies.papers.barrowes_six_objects import errors, six_objects
from studies.papers.barrowes_sweeps import BLIND, UP, calibration_item
from studies.papers.song_offsets import ARRAY, item, position_errors, stand
from studies.validation.dipole_limits import at_snr, munition_scene, with_neighbour
from studies.validation.random_scenes import random_scene, score
from studies.validation.site_errors import grid_scene
from studies.validation.whole_bodies import close_scene, judged, length_of, scenes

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


def test_close_munitions_are_counted_measured_and_covered():
    right, rows = zip(*(judged(scene, em.invert(sounding)) for scene, sounding in scenes(3, 7)), strict=True)
    rows = [row for own in rows for row in own]
    assert np.mean(right) >= 0.9
    assert np.median([row["error"] for row in rows]) < 0.02
    assert 0.85 < np.mean([row["covered"] for row in rows]) < 0.99


@pytest.mark.parametrize("name", ["ring", "SO3", "AO4"])
@pytest.mark.parametrize("array", ["temtads", "metalmapper"])
def test_rings_and_plates_are_one_object(array, name):
    random = np.random.default_rng(2)
    scene = close_scene(random, array, 1, [name])
    fit = em.invert(scene.measure(random))
    right, (row,) = judged(scene, fit)
    assert right
    assert row["error"] < 0.03
    assert fit.misfit < 1.2


def test_a_triaxial_slab_of_pieces_has_their_summed_polarizabilities():
    piece = em.Dipole([em.PowerLaw(0.1 * share, 0.8, 0.01) for share in (1, 0.6, 0.2)], axis=(1, 0, 0))
    pieces = [
        piece.replace(position=(x, y, -0.2)) for x in np.linspace(-0.1, 0.1, 5) for y in (-0.05, 0, 0.05)
    ]
    fit = em.invert(at_snr(em.Scene(TEMTADS, pieces), 2000).measure())
    (found,) = fit.objects
    whole = len(pieces) * piece.principal(TEMTADS.sampling).sum(axis=1)
    np.testing.assert_allclose(found.principal.sum(axis=1), whole, rtol=0.02)
    assert fit.misfit < 1.1


def test_a_near_pipe_shows_its_length_and_a_far_one_does_not(tmp_path):
    pipe = catalogue_item("large_pipe", (0.1, 0, -0.25), (1, 0.5, 0.4))
    near, far = (
        em.invert(
            em.Scene(
                TEMTADS, pipe.replace(position=(0.1, 0, z)), None, em.Noise(relative=0.01), response="full"
            ).measure()
        )
        for z in (-0.25, -1.6)
    )
    (found,) = near.objects
    assert found.length == pytest.approx(length_of(pipe), abs=2 * found.length_sigma)
    assert found.length_sigma < 0.2 * found.length
    assert abs(found.axes[:, found.long_axis] @ pipe.axis) > 0.99
    assert np.isnan([far.objects[0].length, far.objects[0].length_sigma]).all()
    for fit in (near, far):
        fit.save(tmp_path / "fit.h5")
        assert em.Fit.load(tmp_path / "fit.h5") == fit


def test_extended_can_be_turned_off():
    sounding = em.Scene(TEMTADS, catalogue_item("105mm", (0, 0, -0.3), (0, 0, 1)), response="full").measure()
    plain, whole = (em.invert(sounding, 1, em.Default(extended=flag)) for flag in (False, True))
    assert np.isnan(plain.objects[0].length)
    assert plain.misfit > 3 * whole.misfit


@pytest.mark.parametrize("case", range(len(BLIND)))
def test_the_reports_blind_cases_get_their_true_counts(case):
    scene = stand(METALMAPPER, list(map(calibration_item, BLIND[case])), "full")
    assert len(em.invert(scene.measure(case + 1)).objects) == len(BLIND[case])


def test_the_reports_six_objects_are_six():
    scene = six_objects("full")
    fit = em.invert(scene.measure(0))
    assert len(fit.objects) == 6
    assert errors(scene, fit).max() < 2


@pytest.mark.parametrize(("array", "count", "reach"), [(TEMTADS, 8, 0.8), (METALMAPPER, 5, 0.5)])
def test_extents_do_not_swallow_a_crowd_of_dipoles(array, count, reach):
    random = np.random.default_rng([31, count])
    drawn = (random_scene(random, array, count, reach, 0) for _ in range(10))
    assert all(score(scene, em.invert(scene.measure(random)))[0] for scene in drawn)


def test_a_given_count_parts_a_small_body_from_the_one_below_it():
    bodies = [item("105mm", 0, 0.6, (1, 0, 0)), item("SO2", 0.5, 0.49, UP), item("37mm", 0.5, 0.3, UP)]
    scene = stand(ARRAY, bodies, "full")
    assert max(position_errors(scene, em.invert(scene.measure(seed), 3)).max() for seed in (1, 2, 3)) < 3


def test_an_extent_does_not_take_up_wrong_poses():
    scene = grid_scene(0.75, (0, 0, 1))
    errors = [em.invert(scene.measure(seed), 1).positions[0] - scene.target.position for seed in range(10)]
    assert np.linalg.norm(errors, axis=1).max() < 0.15
