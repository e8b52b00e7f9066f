import re

import numpy as np
import pandas as pd
import pytest

import emilab as em
from emilab.cli import main

ITEM = em.catalogue_item("60mm", (0.1, 0.05, -0.3), (1, 2, 1))
SCENE = em.Scene("metalmapper", ITEM)


def recorded(scene, gain, seed=0):
    true = scene.measure(seed)
    return em.Sounding(true.array, gain * true.data, abs(gain) * true.sigma, true.sites)


@pytest.mark.parametrize("gain", [1, 2.7, -0.4, 3e-15, -5e14])
@pytest.mark.parametrize("scene", [SCENE, em.Scene("gem3", ITEM, em.Sites.grid((4, 4), 0.2, (0, 0, 0.1)))])
def test_a_known_gain_comes_back_with_the_pose(scene, gain):
    found = em.find_gain(recorded(scene, gain), "60mm")
    assert abs(found.gain - gain) < 3 * found.gain_sigma < 0.01 * abs(gain)
    np.testing.assert_allclose(found.fit.positions[0], ITEM.position, atol=0.002)
    np.testing.assert_allclose(found.apply(recorded(scene, gain, 1)).data, scene.measure(1).data, rtol=0.01)


@pytest.mark.parametrize("body", [ITEM, em.Sphere(0.04, em.ALUMINIUM, (0, 0.1, -0.35))])
def test_the_uncertainty_is_the_scatter_of_repeats(body):
    found = [em.find_gain(recorded(SCENE.replace(target=body), 5, seed), body) for seed in range(30)]
    assert 0.7 < np.sqrt(np.mean([((each.gain - 5) / each.gain_sigma) ** 2 for each in found])) < 1.4


@pytest.mark.parametrize("gain", [2.7, -0.4])
def test_a_long_body_close_to_the_coils_gives_the_gain(gain):
    body = em.catalogue_item("105mm", (0.1, 0.05, -0.25), (1, 2, 1))
    scene = em.Scene("temtads", body, noise=em.Noise(relative=0.01), response="full")
    found = em.find_gain(recorded(scene, gain), body)
    assert found.gain == pytest.approx(gain, rel=0.01) and found.fit.misfit < 1.5


def test_the_wrong_object_warns_and_is_uncertain():
    with pytest.warns(em.InputWarning, match="does not explain"):
        found = em.find_gain(recorded(SCENE, 1), em.Sphere(0.04, em.ALUMINIUM))
    assert found.gain_sigma > 0.1 * abs(found.gain)


def test_soundings_that_hold_no_gain():
    with pytest.raises(em.InputError, match="does not stand out"):
        em.find_gain(SCENE.replace(target=[]).measure(), "60mm")
    with pytest.raises(em.InputError, match="cannot tell the gain"):
        em.find_gain(em.Scene("em61", ITEM).measure(), "60mm")
    with pytest.raises(em.InputError, match="shape"):
        em.find_gain(SCENE.measure(), np.ones((3, 2)))
    for gain in (0, np.nan, "2", 1j):
        with pytest.raises(em.InputError, match="gain must be"):
            em.apply_gain(SCENE.measure(), gain)


@pytest.fixture
def emilab(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, "".join(capsys.readouterr())

    return command


def test_a_sounding_in_an_unknown_unit_is_classified_from_the_command_line(emilab):
    recorded(SCENE, -4e6).save("known.csv")
    recorded(SCENE.replace(target=em.catalogue_item("81mm", (0, 0, -0.35), (1, 0, 1))), -4e6).save("other.h5")
    em.Library.from_targets(SCENE.array.sampling, {"mine": ITEM}).save("items.h5")
    for known in ("--item 60mm", "--item mine --library items.h5"):
        status, out = emilab(f"calibrate known.csv --array metalmapper {known}")
        flag, gain = re.search(r"(--gain=(\S+))", out).groups()
        assert status == 0 and float(gain) == pytest.approx(-4e6, rel=0.005)
    assert emilab(f"invert other.h5 {flag} --library 37mm,60mm,81mm,105mm --out a")[0] == 0
    assert pd.read_csv("a/targets.csv")[["match", "dig"]].to_numpy().tolist() == [["81mm", True]]
    for line, words in [
        ("calibrate known.csv --item 60mm", "--array"),
        ("calibrate other.h5 --item 61mm", "Did you mean"),
        ("calibrate other.h5 --item 60mm --anomaly 1", "does not apply"),
        ("invert other.h5 --gain 0", "other than zero"),
    ]:
        status, out = emilab(line)
        assert status == 2 and words in out


def test_a_survey_gives_its_gain_and_takes_it(emilab):
    array, gain = em.SensorArray.preset("em61"), -2e5
    along = np.arange(-7, 7, 0.1)
    path = np.concatenate([along[:: (-1) ** k] + 1j * y for k, y in enumerate(np.arange(-1, 1.1, 0.4))])
    points = np.column_stack([path.real, path.imag, np.full(len(path), array.height)])
    sites = em.Sites.path(points, lines=np.repeat(np.arange(6), len(along)))
    items = [em.catalogue_item("81mm", (-3, 0, -0.25), (1, 0, 2)), em.catalogue_item("60mm", (3, 0, -0.3))]
    clean = em.Scene(array, items, sites).predict()[:, 0]
    data = gain * np.random.default_rng(0).normal(clean, 1e-3 * clean.max(axis=0)) + 40
    columns = {"Line": sites.lines, "x": path.real, "y": path.imag}
    pd.DataFrame(columns | {f"Ch{k + 1}": data[:, k] for k in range(4)}).to_csv("strip.csv", index=False)

    status, out = emilab("calibrate strip.csv --array em61 --item 81mm")
    assert status == 2 and "has 2 anomalies" in out
    status, out = emilab("calibrate strip.csv --array em61 --item 81mm --anomaly 1")
    found, sigma = map(float, re.search(r"is (\S+) ± (\S+),", out).groups())
    assert abs(found - gain) < 3 * sigma < 0.15 * abs(gain)
    assert emilab(f"invert strip.csv --array em61 --gain {gain} --out a")[0] == 0
    expected = [item.principal(array.sampling).sum(axis=1).max() for item in items]
    np.testing.assert_allclose(pd.read_csv("a/targets.csv").polarizability_1, expected, rtol=0.1)
    with pytest.raises(em.InputError, match="gain does not apply"):
        em.invert_survey(em.read_survey("strip.csv", array), gain=2)
