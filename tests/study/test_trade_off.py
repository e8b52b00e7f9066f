import json

import numpy as np
import pytest

import emilab as em
from emilab.study.design import searches

ARRAY = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates.logarithmic(1e-4, 5e-3, 8))
JOB = em.CoverageObjective(["37mm", "81mm"], ((-0.2, -0.2, -1.2), (0.2, 0.2, -0.1)), samples=256)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(searches, "_COVERAGE_ROUNDS", [searches._Round(1, 32, 12, (300,))])
    monkeypatch.setattr(searches, "_JUDGED", 128)


def test_a_poor_layout_is_improved_on_objects_that_the_search_never_saw(monkeypatch):
    monkeypatch.undo()  # the whole search
    cubes = [coil for k in range(4) for coil in em.coil_cube(0.08, (0.2, 0.1 * k - 0.1, 0), 200)]
    study = em.DesignStudy(ARRAY.replace(receivers=cubes), objective=JOB)
    result, fresh = study.run(1), JOB.replace(seed=9)
    poor, design, instrument = (fresh.coverage(array).median for array in (study.array, result.array, ARRAY))
    assert poor > 1.2 * instrument and design < 1.03 * instrument
    assert result.phi == JOB(result.array) < result.start_phi
    assert f"knows {1 - result.phi:.1%} of the objects" in result.headline()


def test_a_design_with_position_errors_gives_both_fits_and_keeps_a_recorded_track():
    track = em.Sites.path([(-0.4, 0.01, 0.2), (0.02, 0, 0.21), (0.37, -0.02, 0.2)])
    job = JOB.replace(positioning=em.PositioningError(0.03), samples=32)
    result = em.DesignStudy(ARRAY, sites=track, objective=job, restarts=1).run(1)
    assert result.sites == track
    assert result.coverage.median < result.other_fit.median
    assert "takes the poses as recorded" in result.headline()


def test_power_is_spent_and_buys_the_square_root_in_uncertainty(tmp_path, monkeypatch):
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    named = ARRAY.replace(name="<b>$x^$")
    study = em.TradeOffStudy(
        ARRAY, JOB, "power", [40, 10], free=[], instruments=[named], checked=1, anomalies=16
    )
    result = study.run(1, folder=tmp_path)
    low, high, known = result.entries
    assert [em.data_sheet(entry.array).power for entry in (low, high)] == pytest.approx([10, 40], rel=1e-4)
    assert low.coverage.median == pytest.approx(2 * high.coverage.median, rel=1e-4)
    assert known.coverage.median == pytest.approx(low.coverage.median * np.sqrt(10 / known.cost), rel=1e-4)
    assert [entry.check is not None for entry in result.entries] == [False, True, True]
    assert em.load_array(tmp_path / "design-2.toml") == high.array
    assert json.loads((tmp_path / "results.json").read_text())["entries"][0]["share"] == low.coverage.share
    assert "<b>$" not in (tmp_path / "report.html").read_text()


def test_mass_is_spent_at_the_arrays_own_power():
    sheet = em.data_sheet(ARRAY)
    result = em.TradeOffStudy(ARRAY, JOB, "mass", [0.01, 2 * sheet.mass], free=[], checked=0).run(1)
    assert "mass is" in result.entries[0].reason
    built = em.data_sheet(result.entries[1].array)
    assert (built.mass, built.power) == pytest.approx((2 * sheet.mass, sheet.power), rel=1e-3)


def test_more_sensors_know_more():
    changes = {"study.values": [1, 3], "study.restarts": 1, "study.checked": 0, "study.objective.samples": 64}
    result = em.load_scenario("trade-off", changes).run(1)
    assert result.to_pandas()["sensors"].tolist() == [1, 3, 4, 7]
    # Three sensors at one place would gain √3, and three places must gain more.
    assert result.entries[0].coverage.median > 3**0.5 * result.entries[1].coverage.median


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost": "money"}, "cost"),
        ({"cost": "sensors", "values": [2.5]}, "values"),
        ({"constraints": em.Constraints(power=3)}, "power is the cost"),
        ({"objective": JOB.replace(targets=em.Sphere(0.05, em.STEEL))}, "population"),
    ],
)
def test_bad_arguments_are_named_before_any_search(options, words):
    with pytest.raises(em.InputError, match=words):
        em.TradeOffStudy(**{"array": ARRAY, "objective": JOB, "cost": "power", "values": [5], **options})
