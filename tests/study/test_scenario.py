import json
import pickle
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pytest

import emilab as em
from emilab.inversion.matching import match_positions
from emilab.sensors.presets import PRESETS
from emilab.study.scenario.bundled import bundled_scenarios
from emilab.study.scenario.overrides import parse_override
from emilab.study.study import study_from


class Contest(em.Study, kind="test_contest"):
    def __init__(
        self,
        arrays: Iterable[em.SensorArray],
        target: em.Target | None = None,
        rule: Literal["best", "worst"] = "best",
        *,
        seed: int = 0,
        title: str = "",
    ):
        super().__init__(seed=seed, title=title)
        self.arrays, self.target, self.rule = tuple(arrays), target, rule


def test_declaring_a_study_is_enough():
    arrays = ["em61", {"preset": "mpv", "height": 0.4}]
    study = study_from({"seed": 4, "study": {"kind": "test_contest", "arrays": arrays}})
    assert study == Contest([em.load_array("em61"), em.load_array("mpv").replace(height=0.4)], seed=4)
    assert study.varied({"study.arrays.0.current": 2}).arrays[0].current == 2
    aimed = study.replace(target=em.Sphere(0.1, "lead"))
    assert study_from(aimed.scenario) == aimed
    with pytest.raises(em.InputError, match="rule: must be 'best' or 'worst'"):
        study.varied({"study.rule": "bets"})
    with pytest.raises(em.InputError, match=r"noise: .* no use"):
        study.varied({"noise.relative": 1})


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenarios_load_back_equal(name, tmp_path):
    study = em.load_scenario(name)
    for version in (study, study.replace()):
        em.save_toml(version, tmp_path / "a.toml")
        assert em.load_scenario(tmp_path / "a.toml") == study
        assert study_from(json.loads(json.dumps(version.provenance))["scenario"]) == study
    assert pickle.loads(pickle.dumps(study)).scenario == study.scenario


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize(
    "changes", [{}, {"name": ""}, {"noise_floor": None}, {"sampling": em.TimeGates([1e-3])}]
)
def test_arrays_load_back_equal(name, changes, tmp_path):
    array = em.load_array(name).replace(**changes)
    em.save_toml(array, tmp_path / "a.toml")
    assert em.load_array(tmp_path / "a.toml") == array


@pytest.mark.parametrize("target", [[], em.Sphere(0.1, "lead", (0, 0, -1))])
def test_scenes_load_back_equal(target, tmp_path):
    scene = em.Scene(em.load_array("gem3"), target, noise=em.Noise(background=[1e-9j] * 12))
    em.save_toml(scene, tmp_path / "a.toml")
    assert em.load_scenario(tmp_path / "a.toml").scene == scene


def test_overrides_reach_any_key():
    texts = ["sites.heading=0.5", "target[0].position.2=-1", "array.receivers.1.turns=3", "title=2024"]
    study = em.load_scenario("survey-line", dict(map(parse_override, texts)))
    assert study.scene.sites == em.Sites.line(7, 0.25, (0, 0, 0.2), 0.5)
    assert study.scene.target.positions[0, 2] == -1
    assert [coil.turns for coil in study.scene.array.receivers[:2]] == [200, 3]
    assert study.title == "2024"
    np.testing.assert_allclose(study.scene.positioning.attitude, 0.2 * np.pi / 180)
    assert em.load_scenario("own-array", {"array.preset": "mpv"}).scene.array == em.load_array("mpv")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("sed", 1, "Did you mean 'seed'"),
        ("seed", 1.5, "seed: must be a whole number"),
        ("target.0.kind", "spere", "target.0: unknown kind 'spere'. Did you mean 'sphere'"),
        ("target.0.kind", "circular", "unknown kind"),
        ("target.0.radius", "1+1", "target.0.radius: must be a number"),
        ("target.0.radius", -1, "target.0: radius must be positive"),
        ("target.0.radius_deg", 1, "not an angle"),
        ("target.0.position.0", True, "mixes numbers"),
        ("target.1.radius", 1, "list of 1"),
        ("sites", {"kind": "line"}, "sites: needs the key 'count'"),
        ("array.file", "absent.toml", "array.file: cannot read"),
    ],
)
def test_errors_name_the_file_and_the_key(key, value, message):
    with pytest.raises(em.InputError, match=f"^survey-line: .*{message}"):
        em.load_scenario("survey-line", {key: value})


def test_encodings_broken_text_and_circular_files(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(bundled_scenarios()["test-stand"].read_text(), encoding="utf-16", newline="\r\n")
    assert em.load_scenario(path) == em.load_scenario("test-stand")
    for text, message in [("\nseed = 1,5", "line 2.*1,5"), ("[array]\nfile = 'a.toml'", "back to itself")]:
        path.write_text(text)
        with pytest.raises(em.InputError, match=message):
            em.load_scenario(path)


def test_matching_is_optimal_where_nearest_first_is_not():
    true, fitted = np.outer([0, 3], [1, 0, 0]), np.outer([2, 5, 40], [1, 0, 0])
    assert match_positions(true, fitted) == [(0, 0, 2), (1, 1, 2)]
    assert match_positions(true, fitted[:0]) == []


@pytest.mark.parametrize("name", ["survey-line", "frequency-domain", "own-array"])
def test_the_small_examples_find_their_object(name):
    result = em.load_scenario(name).run()
    assert len(result.fit.objects) == 1
    assert result.matches[0].distance < 0.01


def test_ground_response_and_coupling_survive_saving(tmp_path):
    balls = [em.Sphere(0.03, "steel", (x, 0, -0.3)) for x in (0, 0.1)]
    ground = em.Ground(0.004, clutter=em.Clutter(2, material="brass", seed=7))
    array = em.SensorArray.preset("em61")
    pair = em.MultiTarget(balls, coupled=True)
    for target in (pair, em.MultiTarget([pair, balls[0].replace(position=(1, 0, -1))])):
        scene = em.Scene(array, target, response="full", ground=ground)
        for model in (scene, em.InversionStudy(scene)):
            em.save_toml(model, tmp_path / "a.toml")
            assert em.load_scenario(tmp_path / "a.toml").scene == scene


def test_ground_response_and_coupling_can_be_set():
    keys = {"coupled": True, "response": "full", "ground.clutter.density": 4}
    study = em.load_scenario("test-stand", keys)
    assert study.scene.target.coupled
    assert (study.scene.response, study.scene.ground.clutter.density) == ("full", 4)
    assert study.scenario["coupled"] is True
    assert study.varied({"coupled": False}).scene.target.coupled_groups == []
    for key, value in {"coupled": "yes", "response": "ful", "ground.susceptibility": -1}.items():
        with pytest.raises(em.InputError, match=key.split(".")[-1]):
            em.load_scenario("test-stand", {key: value})
