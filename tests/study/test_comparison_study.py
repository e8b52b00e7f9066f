import json
import pickle

import numpy as np
import pytest

import emilab as em
from emilab.study.comparison.measures import Measure, PolarizabilityUncertainty, Standing
from emilab.study.comparison.terms import effective_area

BALL = em.Sphere(0.04, em.STEEL, (0.05, 0, -0.3))
MAPPER = em.SensorArray.preset("metalmapper").replace(sampling=em.TimeGates([6e-4]))


def test_the_bundled_comparison_makes_its_report(tmp_path):
    em.load_scenario("comparison").run(workers=1).save(tmp_path)
    ranking = json.loads((tmp_path / "results.json").read_text())["ranking"]
    assert {row["name"] for row in ranking} == {"temtads", "temtads-2x2", "metalmapper", "mpv", "optimised"}
    assert [row["rank"] for row in ranking] == [1, 2, 3, 4, 5]
    assert (np.diff([row["score"] for row in ranking]) < 0).all()
    assert {"arrays", "depth-curves", "sections"} <= {path.stem for path in tmp_path.glob("*.png")}


def test_equal_terms_leave_only_the_geometry():
    rewound = MAPPER.replace(
        receivers=[coil.replace(turns=7) for coil in MAPPER.receivers],
        current=-40,
        noise_floor=1,
        noise_tilt=5,
    )
    twice = {"metalmapper (2)": [(0, 0, MAPPER.height)] * 2}
    terms = {"moment": 180, "field_noise": 2e-9, "shots": 3, "measure": PolarizabilityUncertainty()}
    first, second = em.ComparisonStudy([MAPPER, rewound], BALL, sites=twice, **terms).run(workers=1).ranking
    assert first.score == pytest.approx(second.score, rel=1e-9)


def test_twice_the_current_halves_the_uncertainty_and_the_unresolved_come_last(tmp_path):
    arrays = ["mpv", MAPPER, MAPPER.replace(current=10, name="<i>$^$")]
    result = em.ComparisonStudy(
        arrays, BALL, sites={"mpv": [0, 0, 0.1]}, measure=PolarizabilityUncertainty()
    ).run(workers=1)
    strong, weak, single = result.ranking
    assert (strong.name, result.ranks) == ("<i>$^$", [1, 2, None])
    assert weak.score == pytest.approx(2 * strong.score)
    assert "one direction" in single.reason
    assert "mpv is not ranked" in result.headline()
    assert "<i>$" not in result.save(tmp_path).read_text()


def test_a_neighbour_costs_resolution():
    objects = [BALL, BALL.replace(position=(0.2, 0, -0.2))]
    alone, together = (
        em.ComparisonStudy([MAPPER], objects, together=flag).run(workers=1).profiles["metalmapper"][0]
        for flag in (False, True)
    )
    assert together.buried.uncertainty > alone.buried.uncertainty


def test_another_measure_can_rank():
    class Channels(Measure):
        label, unit, larger_is_better = "cost", "channels", False

        def standings(self, contest, runner):
            return [Standing(name, scene.array.channels) for name, scene in contest.scenes.items()]

    result = em.ComparisonStudy([MAPPER, "temtads-2x2"], BALL, measure=Channels()).run(workers=1)
    assert [(s.name, s.score) for s in result.ranking] == [("temtads-2x2", 48), ("metalmapper", 63)]


def test_arrays_share_the_gates_that_all_cover():
    scenes = em.ComparisonStudy(["metalmapper", "mpv"], BALL).scenes.values()
    for scene in scenes:
        np.testing.assert_allclose(scene.array.sampling.values[[0, -1]], [0.4e-3, 7.91e-3])


@pytest.mark.parametrize(
    ("coil", "area"),
    [
        (em.RectangularCoil((0.5, 2), (3, 1, 0), (1, 1, 0), turns=3), 3),
        (em.CircularCoil(2, turns=-2), 8 * np.pi),
        (em.PointCoil(0.3), 0.3),
        (em.CompositeCoil([em.PointCoil(1), em.PointCoil(1, (0, 0, 1), (0, 0, -1))]), 2),
    ],
)
def test_effective_areas(coil, area):
    assert effective_area(coil) == pytest.approx(area)


def test_a_study_survives_a_file_and_a_pickle(tmp_path):
    sites = {"mpv": em.Sites.line(3, 0.3, (0, 0, 0.1))}
    study = em.ComparisonStudy([MAPPER, "mpv"], BALL, sites=sites, measure=PolarizabilityUncertainty())
    em.save_toml(study, tmp_path / "a.toml")
    assert em.load_scenario(tmp_path / "a.toml") == study == pickle.loads(pickle.dumps(study))


@pytest.mark.parametrize(
    ("arrays", "options", "words"),
    [
        ([], {}, "arrays must hold"),
        (["temtad"], {}, "Did you mean"),
        (["mpv", "gem3"], {}, "mixes"),
        (["mpv"], {"sites": {"mvp": [0, 0, 1]}}, "sites: unknown array"),
        (["mpv"], {"positioning": {"mvp": em.PositioningError(0.01)}}, "positioning: unknown array"),
        (["mpv"], {"positioning": {"mpv": 0.01}}, "positioning of mpv"),
        (["mpv"], {"positioning": {"mpv": em.PositioningError(0.01), "position": 0.01}}, "for all arrays"),
        (["mpv"], {"field_noise": 1e-9, "noise": em.Noise(1e-8)}, "not both"),
        ([MAPPER.replace(noise_floor=None)], {}, "metalmapper: this array has no typical noise"),
    ],
)
def test_bad_arguments_are_named(arrays, options, words):
    with pytest.raises(em.InputError, match=words):
        em.ComparisonStudy(arrays, BALL, **options)


def test_each_array_has_its_own_positioning_error_and_a_hand_held_one_its_usual_sites(tmp_path):
    error = em.PositioningError(0.003, 0.002)
    study = em.ComparisonStudy(["metalmapper", "mpv"], BALL, positioning={"mpv": error})
    result = study.run(1)
    assert [len(scene.sites) for scene in study.scenes.values()] == [1, 9]
    assert "mpv was given no sites" in " ".join(result.terms)
    assert "metalmapper: none; mpv: 3 mm, 0.115°" in " ".join(result.terms)
    assert result.solved.profiles["mpv"][0].buried.relative < result.profiles["mpv"][0].buried.relative
    hand_held = em.Scene("mpv", BALL, study.scenes["mpv"].sites, positioning=error)
    for own, limits in (
        (result.profiles["metalmapper"], em.depth_limits(em.Scene("metalmapper", BALL))),
        (result.profiles["mpv"], em.depth_limits(hand_held)),
        (result.solved.profiles["mpv"], em.depth_limits(hand_held, poses="solved")),
    ):
        assert own[0].all_gates == limits != own[0].limits
        assert f"({limits.resolution:.3g} m)" in result.headline()
    em.save_toml(study, tmp_path / "a.toml")
    assert em.load_scenario(tmp_path / "a.toml") == study == pickle.loads(pickle.dumps(study))


def test_a_scenario_gives_one_positioning_error_or_one_for_each_array():
    error = em.PositioningError([0.01, 0.01, 0.02], np.radians(1))
    keys = {"position": [0.01, 0.01, 0.02], "attitude_deg": 1}
    for prefix, fixed in (("positioning", error), ("positioning.mpv", None)):
        scenes = em.load_scenario("comparison", {f"{prefix}.{key}": v for key, v in keys.items()}).scenes
        assert (scenes["mpv"].positioning, scenes["temtads"].positioning) == (error, fixed)
