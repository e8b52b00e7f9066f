import json
import pickle

import numpy as np
import pytest

import emilab as em
from emilab.render.page import page_of

BALL = em.Sphere(0.04, em.STEEL, (0.05, 0, -0.3), name="<b>$x^$")
MAPPER = em.SensorArray.preset("metalmapper")


def test_the_bundled_scenario_reports_songs_figure(tmp_path):
    em.load_scenario("resolution", {"study.gate": 48}).run(workers=1).save(tmp_path)
    numbers = json.loads((tmp_path / "results.json").read_text())
    traces = np.array(numbers["separation"]["trace"])
    assert traces[1, 25] / traces[0, 0] == pytest.approx(0.0935, abs=5e-5)
    assert 0.31 < numbers["objects"][0]["resolution_depth"] < numbers["objects"][0]["detection_depth"]
    assert {"view", "sections", "orientations", "separation"} <= {p.stem for p in tmp_path.glob("*.png")}


def test_an_array_that_cannot_resolve_is_reported_in_words(tmp_path):
    result = em.ResolutionStudy(em.Scene(em.SensorArray.preset("gem3"), BALL), gate=6).run(workers=1)
    assert "cannot be resolved: there are too few data" in result.headline()
    assert result.headline().startswith("With 1 of the 12 gates, ")
    assert "<b>$x" not in result.save(tmp_path).read_text()
    numbers = json.loads((tmp_path / "results.json").read_text())
    assert not numbers["resolved"]
    assert numbers["objects"][0]["resolution_depth"] is None
    assert numbers["objects"][0]["detection_depth"] > 0


@pytest.mark.parametrize("gate", [None, "all", 3, [1, -1]])
def test_a_study_survives_a_file_and_a_pickle(gate, tmp_path):
    study = em.ResolutionStudy(em.Scene(MAPPER, BALL), model="tensor", gate=gate, rises=[0.1])
    em.save_toml(study, tmp_path / "a.toml")
    assert em.load_scenario(tmp_path / "a.toml") == study == pickle.loads(pickle.dumps(study))


@pytest.mark.parametrize(
    "options", [{"gate": 42}, {"gate": "any"}, {"index": 1}, {"min_snr": 0}, {"model": "x"}, {"width": -1}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(em.InputError, match=next(iter(options))):
        em.ResolutionStudy(em.Scene(MAPPER, BALL), **options)


def test_the_default_depth_is_that_of_depth_limits_and_other_gates_show_it_too():
    scene = em.Scene("temtads-2x2", BALL, noise=em.Noise(relative=0.02))
    limits = em.depth_limits(scene)
    result, one = (em.ResolutionStudy(scene, gate=gate).run(1) for gate in (None, 50))
    assert result.profiles[0].limits == one.profiles[0].all_gates == limits != one.profiles[0].limits
    assert f"With all gates it is resolved to a depth of {limits.resolution:.2f} m" in one.headline()
    assert result.solved is None
    points, figures = result.maps["xz"]
    exact = em.position_map(scene, points[::10, ::8])
    np.testing.assert_allclose(figures.relative[::10, ::8], exact.relative, rtol=0.05)


def test_a_positioning_error_gives_both_fits():
    array = em.SensorArray.preset("mpv").replace(sampling=em.TimeGates([6e-4]))
    scene = em.Scene(array, BALL, em.Sites.grid((2, 2), 0.4, (0, 0, 0.1)), None, em.PositioningError(0.03))
    result = em.ResolutionStudy(scene).run(1)
    solved = em.depth_limits(scene, poses="solved")
    assert result.solved.profiles[0].limits == solved
    better, worse = result.headline().split("If the fit takes the recorded poses as true")
    assert f"Default(positioning=...) does, it is resolved to a depth of {solved.resolution:.2f} m" in better
    assert "cannot be resolved" in worse
    assert (result.solved.maps["xz"][1].relative < result.maps["xz"][1].relative).all()
    assert result.summary()["poses_solved"]["objects"][0]["resolution_depth"] == solved.resolution
    assert page_of(result).facts["Resolution depth, poses solved for"] == f"{solved.resolution:.2f} m"
