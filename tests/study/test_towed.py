"""The study of a towed site: its scores by hand, its log, and whole runs."""

import numpy as np
import pandas as pd
import pytest

import emilab as em
from emilab.render.pages import styled_page
from emilab.study.towed import study as module
from emilab.study.towed.logger import write_log
from emilab.study.towed.score import SiteScore, pair

ARRAY = em.SensorArray.preset("ultratem").replace(sampling=em.TimeGates([2e-4, 1e-3]))
CLEAR = em.Population(munition_share=0.5)
SMALL = {"population": CLEAR, "separation": 1.5, "least_snr": 50, "tow": em.Tow(pitch=0.02), "seed": 100}


def scored(objects, targets):
    """Objects are (x, is_munition), and targets (x, score); those that score above 0 are dug."""
    (x, munition), (at, score) = (np.reshape(rows, (-1, 2)).T for rows in (objects, targets))
    truth = {"x": x, "y": 0 * x, "depth": 0 * x + 0.3, "is_munition": munition.astype(bool)}
    listed = {"x": at, "y": 0 * at, "depth": 0 * at + 0.32, "score": score, "dig": score > 0}
    return SiteScore({}, truth, listed, 0.15).figures()


def test_a_target_finds_one_object_and_the_nearest_pair_comes_first():
    objects, targets = np.outer([0, 0.12, 5], [1, 0, 0]), np.outer([0.1, 5.1, 5, 9], [1, 0, 0])
    assert pair(objects, targets, 0.15).tolist() == [-1, 0, 2]


def test_scores_by_hand():
    objects = [(0, 1), (1, 1), (2, 0), (3, 0), (4, 0), (5, 0)]
    figures = scored(objects, [(0.01, 5), (1.02, -1), (2.03, 2), (3.04, -2), (4.2, -3), (0.1, -1)])
    expected = {
        **{"found": 4, "false_targets": 2, "map_error": 0.025, "depth_error": 0.02, "clutter": 4},
        **{"clutter_dug": 2, "stop": 2, "munitions_left_at_stop": 1, "clutter_dug_at_stop": 1},
    }
    assert {key: figures[key] for key in expected} == pytest.approx(expected)


def test_a_munition_that_is_not_found_is_left_whatever_is_dug():
    figures = scored([(0, 1), (1, 1), (2, 0)], [(0, 9), (1.2, 9), (2, -1e300)])
    assert (figures["munitions_not_found"], figures["munitions_left_at_stop"]) == (1, 1)
    assert figures["clutter_fraction"] == 1


def test_no_objects_or_no_targets_can_be_scored():
    assert scored([(0, 1)], [])["munitions_left_at_stop"] == 1
    assert scored([], [(0, 1)])["false_targets"] == 1
    assert np.isnan(scored([], [])["found_share"])


@pytest.mark.parametrize(("array", "in_turn"), [(ARRAY, True), (ARRAY, False), ("gem3", True)])
@pytest.mark.parametrize("name", ["log.csv", "log.h5"])
def test_the_log_is_read_back_with_the_true_poses(array, in_turn, name, tmp_path):
    tow = em.Tow(0.5, 1, 0.35, in_turn=in_turn, wander=0.05, roughness=0.01, pitch=0.03, roll=0.02)
    site = em.TowedSite(array, (2, 1), 0, population=CLEAR, tow=tow)
    read = em.read_survey(write_log(tmp_path / name, site.array, site.pieces([])), array).sites
    poses = np.concatenate([piece.poses for piece in site.pieces([])]).reshape(-1, 6)
    true, read = em.Sites.path(poses[:, :3], *poses[:, 3:].T), read.firings or read
    np.testing.assert_allclose(read.positions, true.positions, atol=1e-3)
    np.testing.assert_allclose(read.matrices, true.matrices, atol=1e-3)


@pytest.fixture(scope="module")
def result():
    return em.TowedStudy(ARRAY, (6, 3), 0.17, **SMALL).run(1)


def test_a_run_gives_a_log_that_leads_to_its_targets_and_the_truth_apart(result, tmp_path):
    truth, targets = result.to_pandas("truth"), result.to_pandas("targets")
    apart = np.linalg.norm(truth[["x", "y"]].to_numpy()[:, None] - targets[["x", "y"]].to_numpy(), axis=2)
    assert apart.shape == (3, 3) and apart.min(axis=1).max() < 0.05
    assert result.headline().startswith("3 of 3 objects are found within 0.15 m, with no false targets.")
    assert result.summary()["munitions"] == truth.is_munition.sum()
    result.files()["survey.csv"](tmp_path / "survey.csv")
    again = em.invert_survey(tmp_path / "survey.csv", ARRAY, gain=1, seed=100, workers=1)
    np.testing.assert_allclose(again.targets["x"], targets.x)


def test_a_sweep_compares_arrays_and_draws_empty_sites():
    sweep = {"array.preset": ["ultratem", "em61"], "study.density": [0, 0.1]}
    result = em.TowedStudy("ultratem", (5, 2), sweep=sweep, log="hdf5", **SMALL).run(1)
    cases = result.to_pandas()
    assert cases["array.preset"].tolist() == ["ultratem", "ultratem", "em61", "em61"]
    assert cases.objects.tolist() == cases.found.tolist() == [0, 1, 0, 1]
    found = styled_page(result).pictures[0].content.axes[0]
    np.testing.assert_equal([line.get_ydata() for line in found.lines], [[np.nan, np.nan], [100, 100]])


def test_the_threshold_reaches_the_search():
    result = em.TowedStudy(ARRAY, (5, 2), 0.1, threshold=1e6, **SMALL).run(1)
    assert result.headline().startswith("0 of 1 objects")


def test_a_site_too_small_to_level_is_refused_without_naming_a_temporary_file():
    with pytest.raises(em.InputError, match=r"^the simulated log has \d+ distinct positions"):
        em.TowedStudy(ARRAY, (2, 1), tow=em.Tow(speed=3, line_spacing=3)).run(1)


def test_a_bad_case_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(em.TowedSite, "lay", None)
    with pytest.raises(em.InputError, match=r"sweep at study.tow.height = 0.01: .*touch the ground"):
        em.TowedStudy("ultratem", sweep={"study.tow.height": [0.3, 0.01]}).run(1)


def test_training_comes_from_another_plot():
    offered = []

    def classifier(fits, library, training):
        offered.extend(training.fits)
        return [0.0] * len(fits)

    study = em.TowedStudy(ARRAY, (5, 2), 0.1, training=5, classifier=classifier, log="hdf5", **SMALL)
    result = study.run(1)
    assert result.trained == len(offered) == 5
    assert min(np.linalg.norm(fit.positions[0] - result.objects[0].body.position) for fit in offered) > 0.15


def test_a_stopped_run_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(em.TowedResult, "save", lambda *_: None)
    study = em.TowedStudy(ARRAY, (5, 2), 0.1, log="hdf5", sweep={"seed": [100, 101]}, **SMALL)
    whole, find, journals = study.run(1).to_pandas(), module.find_targets, []

    def stopping(survey, runner, journal, **options):
        if journals:
            raise KeyboardInterrupt
        journals.append(journal)
        return find(survey, runner, journal, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, "find_targets", stopping)
        study.run(1, folder=tmp_path)
    assert (tmp_path / ".emilab-journal").stat().st_size > 1000
    pd.testing.assert_frame_equal(study.run(1, folder=tmp_path).to_pandas(), whole)


def test_workers_rank_the_targets_as_one_process_does(result):
    alone = result.ranked
    with em.Runner(2) as runner:
        shared = em.rank_targets(alone.inverted, alone.library, runner=runner)
        assert runner._pool is not None
    np.testing.assert_array_equal(shared.dig_list.scores, alone.dig_list.scores)
