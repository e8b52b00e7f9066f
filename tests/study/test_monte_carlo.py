import csv
import json

import numpy as np
import pytest
from scipy import stats

import emilab as em
from emilab.study import statistics
from emilab.study.monte_carlo import trial as monte_carlo_trial
from studies.validation.monte_carlo import ERRORS, scene_with

SCENE = scene_with(None)


@pytest.mark.parametrize("errors", ERRORS)
def test_the_spread_agrees_with_the_covariance_at_high_snr(errors):
    # 99% for the 21 spreads together, by Bonferroni.
    study = em.MonteCarloStudy(scene_with(ERRORS[errors]), 400, objects=1, confidence=1 - 0.01 / 21)
    (outcome,) = study.run(1).outcomes
    assert not outcome.failures
    assert outcome.position_spread.holds(outcome.prediction.position_sigma).all()
    assert outcome.principal_spread.holds(outcome.prediction.principal_sigma[..., None]).all()
    assert outcome.position_rms.holds(outcome.predicted_position_rms).all()
    assert outcome.principal_rms.holds(outcome.predicted_principal_rms).all()
    assert outcome.position_bias.holds(0).all()
    if errors != "none":
        exact = em.MonteCarloStudy(SCENE, 1).run().outcomes[0]
        assert not outcome.position_rms.holds(exact.predicted_position_rms).any()


def test_complex_data_agree_too_and_the_fits_own_ellipsoid_is_calibrated():
    array = SCENE.array.replace(sampling=em.Frequencies([30, 100, 400]))
    scene = SCENE.replace(array=array, noise=em.Noise(floor=0))
    scene = scene.replace(noise=em.Noise(floor=1e-3 * abs(scene.predict()).max()))
    (outcome,) = em.MonteCarloStudy(scene, 300, objects=1, confidence=0.99).run(1).outcomes
    assert outcome.position_spread.holds(outcome.prediction.position_sigma).all()
    assert outcome.principal_rms.holds(outcome.predicted_principal_rms).all()
    assert outcome.coverage.holds(0.99).all()


def test_intervals_match_scipy():
    samples = np.random.default_rng(0).normal(size=40)
    assert statistics.mean(samples, 0.9)[1:] == pytest.approx(
        stats.ttest_1samp(samples, 0).confidence_interval(0.9)
    )
    for hits in (0, 3, 20):
        expected = stats.binomtest(hits, 20).proportion_ci(0.9)
        assert statistics.share(np.arange(20) < hits, 0.9)[1:] == pytest.approx(expected)


@pytest.mark.parametrize(("law", "least"), [(stats.norm, 0.94), (stats.laplace, 0.91)])
def test_intervals_of_spread_hold_the_truth_as_often_as_they_say(law, least):
    samples = law.rvs(size=(100, 4000), random_state=0)
    assert least < statistics.spread(samples, 0.95).holds(law.std()).mean() < 0.97
    assert least < statistics.root_mean_square(abs(samples), 0.95).holds(law.std()).mean() < 0.97


def test_a_sweep_is_a_product_and_does_not_depend_on_the_workers():
    sweep = {"target.0.position.2": np.array([-0.2, -0.4]), "noise": {"relative": [0.01, 0.02, 0.05]}}
    study = em.MonteCarloStudy(SCENE, 4, sweep=sweep)
    alone, shared = study.run(1), study.run(2)
    scenes = [outcome.case.scene for outcome in alone.outcomes]
    assert [(scene.target.positions[0, 2], scene.noise.relative) for scene in scenes] == [
        (z, relative) for z in (-0.2, -0.4) for relative in (0.01, 0.02, 0.05)
    ]
    assert alone.tables() == shared.tables()
    assert len(set(alone.tables()["trials"]["x_error"])) == 24


def test_a_study_survives_its_file(tmp_path):
    study = em.MonteCarloStudy(SCENE, 3, sweep={"noise.relative": [0.01, 0.1], "study.objects": range(1, 3)})
    em.save_toml(study, tmp_path / "study.toml")
    assert em.load_scenario(tmp_path / "study.toml") == study
    changed = em.load_scenario("monte-carlo", {"study.sweep.positioning.position": [0.01]})
    assert [case.scene.positioning.position[0] for case in changed.cases()] == [0.01] * 4


def test_failures_are_counted_with_their_reasons(monkeypatch):
    calls = iter(range(8))

    def solver(sounding, *_):
        fit, call = em.invert(sounding, 1), next(calls) % 4
        if call == 0:
            raise np.linalg.LinAlgError("singular")
        moved = fit.objects[0].replace(position=fit.positions[0] + (0.2, 0, 0))
        return fit.replace(objects={1: [], 2: [moved], 3: fit.objects}[call])

    monkeypatch.setattr(monte_carlo_trial, "invert", solver)
    (outcome,) = em.MonteCarloStudy(SCENE, 8).run(1).outcomes
    assert outcome.failures == {"LinAlgError: singular": 2, "wrong count": 2, "beyond the tolerance": 2}
    assert outcome.failure_rate.value == 0.75
    assert outcome.position_bias.value[0] == pytest.approx([0.1, 0, 0], abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"trials": 0}, "trials"),
        ({"confidence": 95}, "confidence"),
        ({"method": "guess"}, "unknown method"),
        ({"sweep": [1, 2]}, "sweep must"),
        ({"sweep": {"noise.relative": 0.1}}, "needs a list"),
        ({"sweep": {"noise.relative": []}}, "needs a list"),
        ({"sweep": {"noise.relativ": [0.1]}}, "Did you mean 'relative'"),
        ({"sweep": {"noise.relative": [0.1, -1]}}, "sweep at noise.relative = -1"),
        ({"sweep": {"study.confidence": [0.9]}}, "cannot be swept"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(em.InputError, match=message):
        em.MonteCarloStudy(SCENE, **arguments).run()


@pytest.mark.parametrize(
    ("scene", "trials", "sweep", "words"),
    [
        (
            SCENE,
            3,
            {"target.name": ["<b>$a_$", "b"], "study.objects": [0, 1]},
            "6 of 12 blind inversions failed",
        ),
        (SCENE.replace(target=[]), 3, {"noise.relative": [0, 0.1]}, "0 of 6 blind"),
        (SCENE.replace(array=SCENE.array.replace(pairs=[(0, 0)]), sites=None), 1, None, "cannot be resolved"),
    ],
)
def test_the_report(tmp_path, scene, trials, sweep, words):
    result = em.MonteCarloStudy(scene, trials, sweep=sweep).run(1)
    page = result.save(tmp_path).read_text()
    assert words in page
    assert "<b>$" not in page
    assert len(json.loads((tmp_path / "results.json").read_text())["cases"]) == len(result.outcomes)
    with (tmp_path / "trials.csv").open() as file:
        assert len(list(csv.DictReader(file))) == trials * len(result.outcomes)


def test_the_prediction_is_for_the_fit_that_the_method_makes():
    error, array = (
        em.PositioningError(0.01),
        em.SensorArray.preset("mpv").replace(sampling=em.TimeGates([6e-4])),
    )
    ball, sites = em.Sphere(0.04, em.STEEL, (0, 0.1, -0.4)), em.Sites.grid((3, 3), 0.4, (0, 0, 0.1))
    scene = em.Scene(array, ball, sites, em.Noise(relative=0.01), error)
    for prior, poses in ((None, "recorded"), (error, "solved")):
        study = em.MonteCarloStudy(scene, 1, objects=1, method=em.Default(positioning=prior, extended=False))
        result = study.run(1)
        expected = em.covariance(scene, poses=poses)
        np.testing.assert_allclose(result.outcomes[0].prediction.uncertainty, expected.uncertainty)
        assert result.summary()["cases"][0]["poses"] == poses
