"""`emilab invert` on surveys. They are simulated with the model that inverts them."""

import json

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import emilab as em
from emilab.cli import invert as command
from emilab.cli import main
from emilab.cli.data_file import is_survey
from emilab.study.towed.logger import write_log

ORIGIN = 500_000, 5_400_000
PIPES = em.Population(munition_share=1, munitions=["81mm"])


@pytest.fixture
def emilab(capsys, tmp_path, monkeypatch):
    """Runs a command that writes its tables and no pictures. Returns the status and the messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "deliver", lambda result, _: results.append(result))

    def run(words):
        with pytest.raises(SystemExit) as stop:
            main(["invert", *words.split()])
        return stop.value.code, capsys.readouterr().err

    results = run.results = []
    return run


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One munition under an array that rides 0.15 m higher than its preset says."""
    tow = em.Tow(1.0, 1.0, 0.45, in_turn=False)
    site = em.TowedSite("ultratem", (3, 2), 1 / 6, population=PIPES, tow=tow, least_snr=100, seed=3)
    site = site.replace(array=site.array.replace(sampling=em.TimeGates([2e-4, 1e-3])))
    objects, folder = site.lay(), tmp_path_factory.mktemp("site")
    em.save_toml(site.array, folder / "array.toml")
    for name in ("wide.csv", "log.h5"):
        write_log(folder / name, site.array, site.pieces(objects))
    in_turn = site.replace(tow=tow.replace(in_turn=True))
    write_log(folder / "long.csv", site.array, in_turn.pieces(objects))
    return folder, objects[0].body.position * (1, 1, -1)


def found(result):
    return np.column_stack([result.targets[key] for key in ("x", "y", "depth")])


def test_a_survey_is_known_in_each_of_its_forms(emilab, site):
    folder, truth = site
    pd.read_csv(folder / "wide.csv").to_excel("wide.xlsx", sheet_name="Day2", index=False)
    pd.read_csv(folder / "long.csv").rename(columns={"tx": "Loop", "time (s)": "T"}).to_csv(
        "own.csv", index=False
    )
    array = f"--array {folder}/array.toml"
    own = "--columns transmitter=Loop --columns time=T"
    for words in (
        f"{folder}/log.h5",
        f"{folder}/long.csv {array}",
        f"wide.xlsx {array} --sheet Day2",
        f"own.csv {array} {own}",
    ):
        assert emilab(f"{words} --workers 1") == (0, "")
        np.testing.assert_allclose(found(emilab.results[-1]), [truth], atol=0.02)


def test_a_sounding_whose_columns_are_named_is_no_survey(tmp_path):
    (tmp_path / "s.csv").write_text("A,B,T,value,sigma\n0,0,0.001,1,0.1\n")
    assert not is_survey(tmp_path / "s.csv", {"columns": {"transmitter": "A", "receiver": "B", "time": "T"}})


def test_height_bearings_and_the_coordinate_system_are_given(emilab, site, tmp_path):
    folder, truth = site
    table = pd.read_csv(folder / "wide.csv").drop(columns="height (m)")
    table[["x (m)", "y (m)"]] += np.array(ORIGIN)
    table["heading (rad)"] = np.pi / 2 - table["heading (rad)"]
    table.to_csv("utm.csv", index=False)
    flags = "--height 0.45 --heading compass --crs EPSG:32632 --library 81mm,37mm --workers 1"
    assert emilab(f"utm.csv --array {folder}/array.toml {flags}") == (0, "")
    (result,) = emilab.results
    np.testing.assert_allclose(found(result.inverted), [truth + np.r_[ORIGIN, 0]], rtol=0, atol=0.02)
    result.files()["targets.geojson"](tmp_path / "targets.geojson")
    (feature,) = json.loads((tmp_path / "targets.geojson").read_bytes())["features"]
    degrees = Transformer.from_crs(32632, 4326, always_xy=True).transform(*(truth[:2] + ORIGIN))
    assert feature["geometry"]["coordinates"][:2] == pytest.approx(degrees, abs=3e-7)


def test_each_correction_can_be_set(emilab, site):
    flags = "--lag 0.05 --no-held-fixes --dropouts 0 --no-screen --heading track --threshold 1e6"
    assert emilab(f"{site[0]}/log.h5 {flags} --workers 1")[0] == 0
    read = em.read_survey(
        site[0] / "log.h5", lag=0.05, held_fixes=False, dropouts=0, screen=False, heading="track"
    )
    assert emilab.results[0].survey.notes == read.notes != em.read_survey(site[0] / "log.h5").notes


def test_a_stopped_survey_goes_on_unless_it_has_changed(emilab, site, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    words = f"{site[0]}/log.h5 --workers 1"
    with monkeypatch.context() as patch:
        patch.setattr(command, "deliver", stop)
        assert emilab(words)[0] == 130
    status, message = emilab(f"{words} --lag 0.1")
    assert (status, "unfinished run" in message) == (2, True)
    monkeypatch.setattr("emilab.survey.targets.searched", lambda *_: pytest.fail("a tile is searched again"))
    assert emilab(words) == (0, "")
    np.testing.assert_allclose(found(emilab.results[0]), [site[1]], atol=0.02)


def test_a_soundings_table_takes_a_height_unless_it_has_one(emilab):
    array = em.SensorArray.preset("temtads-2x2")
    ball = em.Sphere(0.05, em.ALUMINIUM, (0.1, 0, -0.3))
    em.Scene(array.replace(height=0.35), ball).measure(0).to_csv("with.csv")
    pd.read_csv("with.csv").filter(regex="^(?!z)").to_csv("without.csv", index=False)
    assert emilab("without.csv --array temtads-2x2 --height 0.35 --objects 1")[0] == 0
    np.testing.assert_allclose(emilab.results[0].fit.positions, [ball.position], atol=0.01)
    for flag, words in (
        ("--height 0.2", "records its own heights"),
        ("--lag 0", "does not apply to a sounding"),
    ):
        status, message = emilab(f"with.csv --array temtads-2x2 {flag}")
        assert (status, words in message) == (2, True)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--objects 1", "--objects does not apply to a survey"),
        ("--crs EPSG:4326", "counts in degree"),
        ("--crs nowhere", "no known coordinate system"),
        ("--heading compas", "Did you mean 'compass'"),
        ("--height nan", "height"),
        ("--dropouts -1", "dropouts"),
        ("--array em61", "holds its own array"),
        ("--decimal ,", "applies to tables"),
    ],
)
def test_a_bad_flag_gets_one_line_and_leaves_nothing(emilab, site, flags, words, tmp_path):
    status, message = emilab(f"{site[0]}/log.h5 {flags}")
    assert (status, words in message, message.count("\n")) == (2, True, 1)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
