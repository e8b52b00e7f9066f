import numpy as np
import pytest

import emilab as em
from emilab.cli import main
from emilab.study.edge.staircase import Staircase

FAST = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates([2e-4, 5e-4, 1e-3, 2e-3]))


def merges_within_20_cm(sounding):
    found = em.invert(sounding).positions
    return found[:1] if len(found) == 2 and np.linalg.norm(found[0] - found[1]) < 0.2 else found


def stops_at_30_cm(sounding):
    return np.maximum(em.invert(sounding).positions, (-9, -9, -0.3))


def finds_at_most_two(sounding):
    return em.invert(sounding, max_objects=2)


def needs_an_snr_of_300(sounding):
    is_loud = np.sum((sounding.data / sounding.sigma) ** 2) > 300**2
    return em.invert(sounding) if is_loud else []


@pytest.mark.parametrize(
    ("solver", "axis", "low", "high"),
    [
        (merges_within_20_cm, "separation", 0.18, 0.22),
        (stops_at_30_cm, "depth", 0.29, 0.35),  # its own 30 cm, and the tolerance
        (finds_at_most_two, "count", 2, 2),
        (needs_an_snr_of_300, "snr", 250, 340),
    ],
)
def test_the_known_edge_of_a_limited_solver_is_found(solver, axis, low, high):
    result = em.EdgeStudy(FAST, solver, 16, axes=axis, seed=3).run(1)
    own, default, limit = result.along(axis)
    assert low <= own.level <= high
    assert own.against(default) == own.against(limit) == "short of"
    assert (
        result.headline().startswith(f"{solver.__name__} holds")
        and "short of the default" in result.headline()
    )
    rungs = np.array(own.trials.rungs[5:])  # the first five span the ladder
    assert np.mean(abs(rungs - own.places[0]) <= 2) > 0.5
    assert result.failure.chance > 0.95


def test_a_soft_edge_lies_in_its_interval_about_nine_times_in_ten():
    random, held = np.random.default_rng(0), 0
    for _ in range(40):
        stairs, edge = Staircase(35), random.uniform(5, 30)
        for _ in range(30):
            rung = stairs.next_rung()
            stairs = stairs.after(rung, random.random() < 1 / (1 + np.exp((rung - edge) / 1.5)))
        low, high = stairs.places([0.05, 0.95])
        held += low < edge < high
    assert 31 <= held < 40


def test_the_limit_of_snr_is_where_the_covariance_reaches_the_tolerance():
    study = em.EdgeStudy(FAST, None, 20, axes="snr")
    default, limit = study.run(1).edges
    scenes = (study._case("snr", 0, trial).scene for trial in range(20))
    products = [np.linalg.norm(own.position_sigma) * own.snr[0] for own in map(em.covariance, scenes)]
    # Half of a Gaussian's draws lie within 0.7 to 0.9 of its rms length.
    assert 0.5 < limit.level / (np.median(products) / study.tolerance) < 1.2
    assert 0.6 < default.level / limit.level < 1.8


def test_a_solver_that_crashes_fails_everywhere_and_its_scene_is_saved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    (tmp_path / "crashing_solver.py").write_text("def solve(sounding):\n    return 1 / 0\n")
    em.save_toml(FAST, "array.toml")
    options = "--map --only snr --examples 10 --array array.toml --out map"
    with pytest.raises(SystemExit, match="0"):
        main(["check", "crashing_solver:solve", *options.split()])
    said = capsys.readouterr().out
    assert "solve fails even at an SNR of 10,000" in said and "ZeroDivisionError" in said
    saved = em.load_scenario("map/failure.toml").scene
    assert saved.target.positions.tolist() == [[0, 0, -0.2]]
    assert em.covariance(saved).snr[0] == pytest.approx(10_000)
    assert (tmp_path / "map" / "edges.png").exists()


def test_an_unknown_axis_is_named():
    with pytest.raises(em.InputError, match="Did you mean 'depth'"):
        em.EdgeStudy(FAST, axes="deph")
