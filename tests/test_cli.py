import csv
import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import emilab as em
from emilab.cli import main


@pytest.fixture
def emilab(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        return stop.value.code, *capsys.readouterr()

    return command


def positions(path):
    with path.open(encoding="utf-8") as file:
        return np.array(
            sorted([float(row[key]) for key in ("x", "y", "depth")] for row in csv.DictReader(file))
        )


def test_the_test_stand_and_its_stored_sounding(emilab, tmp_path):
    status, out, _ = emilab("run", "test-stand", "--out", "a", "--set", "seed=7")
    assert status == 0
    assert "Found 2 objects" in out
    length, sigma = map(float, re.findall(r"Object 1 is (\d+) ± (\d+) cm long", out)[0])
    assert abs(length - 100 * em.catalogue_item("105mm").extent.length) < 2 * sigma < length / 2
    assert str(tmp_path / "a" / "report.html") in out
    found = positions(tmp_path / "a/targets.csv")
    assert np.linalg.norm(found - [[0, 0, 0.31], [0.5, 0, 0.14]], axis=1).max() < 0.01
    assert '"seed": 7' in json.dumps(json.loads((tmp_path / "a/results.json").read_text(encoding="utf-8")))

    assert emilab("invert", "a/sounding.h5", "--array", "temtads", "--seed", "7", "--out", "b")[0] == 0
    np.testing.assert_allclose(positions(tmp_path / "b/targets.csv"), found, atol=1e-6)
    status, _, error = emilab("invert", "a/sounding.h5", "--array", "mpv")
    assert (status, "holds its own array" in error) == (2, True)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run test-stnd", "Did you mean 'test-stand'"),
        ("run [/red].toml", "cannot read [/red].toml"),
        ("run test-stand --set seed", "KEY=VALUE"),
        ("run test-stand --set noise.relativ=1", "noise: unknown key 'relativ'. Did you mean 'relative'"),
        ("run test-stand --out table.csv/a", "table.csv is a file"),
        ("invert table.csv", "--array em61"),
        ("invert table.csv --array em16", "Did you mean 'em61'"),
        ("invert table.csv --array em61 --objects 2", "--objects does not apply"),
        ("invert absent.csv --array em61", "cannot read absent.csv"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(emilab, tmp_path, command, words):
    (tmp_path / "table.csv").write_text("x,y\n1,2\n")
    status, out, error = emilab(*command.split())
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert words in error


def test_show_writes_a_file_and_warns_in_one_line(emilab, tmp_path):
    status, _, error = emilab(
        "show", "own-array", "--set", "target.0.position.2=0.05", "--screenshot", "a.html"
    )
    assert status == 0
    assert (tmp_path / "a.html").stat().st_size
    assert error.count("target 0 is above the ground") == 1
    assert ".py" not in error


def test_examples_are_listed_and_copied_but_edits_are_kept(emilab, tmp_path):
    assert "test-stand" in emilab("examples")[1]
    assert emilab("examples", "mine")[0] == emilab("examples", "mine")[0] == 0
    assert em.load_scenario("mine/own-array.toml") == em.load_scenario("own-array")
    (tmp_path / "mine/test-stand.toml").write_text("edited")
    assert emilab("examples", "mine")[0] == 2
    assert (tmp_path / "mine/test-stand.toml").read_text() == "edited"


def test_a_survey_table_is_inverted_through_to_its_report(emilab, tmp_path, monkeypatch):
    """The survey is simulated with the model that inverts it."""
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    array, along = em.SensorArray.preset("em61"), np.arange(-5, 5, 0.125)
    track = [(x, y, array.height) for k, y in enumerate(np.arange(-2, 2.1, 0.5)) for x in along[:: (-1) ** k]]
    lines = np.repeat(np.arange(9), len(along))
    body = em.catalogue_item("medium_pipe", (0.6, -0.2, -0.3), (1, 0, 1))
    scene = em.Scene(array, body, em.Sites.path(track, lines=lines))
    floor = scene.predict().max(axis=(0, 1)) / 300
    data = scene.replace(noise=em.Noise(floor)).measure(seed=0).data[:, 0]
    table = np.column_stack([lines, np.array(track)[:, :2] + (500_000, 4_200_000), data])
    np.savetxt("s.csv", table, "%.12g", ",", header="line,x,y,ch1,ch2,ch3,ch4", comments="")

    status, out, _ = emilab("invert", "s.csv", "--array", "em61", "--out", "a")
    assert status == 0
    np.testing.assert_allclose(
        positions(tmp_path / "a/targets.csv"), [[500_000.6, 4_199_999.8, 0.3]], rtol=0, atol=0.03
    )
    report = (tmp_path / "a/report.html").read_text(encoding="utf-8")
    assert out.splitlines()[0] in html.unescape(report)
    assert report.count("data:image/png") == len(list((tmp_path / "a").glob("*.png"))) > 1


def test_the_catalogue_is_listed_with_its_sources(emilab):
    status, out, _ = emilab("catalogue")
    assert status == 0
    assert [line.split()[0] for line in out.splitlines() if line.startswith(" ")] == list(em.catalogue)
    assert all(entry.source in out and entry.assumed in out for entry in em.catalogue.values())


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("invrt table.csv", "Did you mean 'invert'"),
        ("run", "See 'emilab run --help'"),
        ("run test-stand --worker 2", "--workers"),
        ("run test-stand --workers two", "--workers"),
        ("invert . --array em61", "folder"),
        ("invert empty.csv --array em61", "empty.csv is empty"),
        ("invert table.csv --array em61 --columns x", "as in x=Easting"),
        ("invert table.csv --array em61", "--columns data=NAME,NAME,..."),
        ("invert table.csv --array em61 --library-decimal ,", "needs a library"),
        ("invert table.csv --array em61 --library table.csv", "--library-columns name=NAME"),
        ("invert table.csv --array em61 --library 37mm --library-decimal ,", "names no file"),
        ("invert table.csv --array em61 --library 37m", "Did you mean '37mm'"),
        ("invert table.csv --array em61 --library munition", "Did you mean 'munitions'"),
        ("convert table.csv table.xlsx", ".csv or .h5"),
    ],
)
def test_a_newcomers_mistake_gets_one_line_and_status_2(emilab, tmp_path, command, words):
    (tmp_path / "empty.csv").touch()
    test_bad_input_gets_one_line_and_status_2(emilab, tmp_path, command, words)


def test_a_preset_is_shown(emilab, tmp_path):
    assert emilab("show", "mpv", "--screenshot", "a.html")[0] == 0
    assert (tmp_path / "a.html").stat().st_size


def test_no_command_gives_the_help(emilab):
    status, out, _ = emilab()
    assert (status, "convert" in out) == (0, True)


def test_an_own_sounding_is_converted_inverted_and_ranked(emilab, tmp_path, monkeypatch):
    """The sounding is simulated with the model that inverts it."""
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    array = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates.logarithmic(1e-4, 1e-2, 5))
    em.save_toml(array, "own.toml")
    body = em.catalogue_item("81mm", (304.8, 609.6, -0.3), (1, 0, 1))
    sounding = em.Scene(array, body, [(304.7, 609.6, 0.2)], em.Noise(relative=0.01)).measure(0)
    sounding.save("a.h5")
    library = em.Library.from_targets(array.sampling, {"=small": "37mm", "=large": "81mm"})
    library.save("library.h5")
    for command in ("a.h5 a.csv", "a.csv b.h5 --array own.toml", "library.h5 library.csv"):
        assert emilab("convert", *command.split())[0] == 0
    assert em.Sounding.load("b.h5") == sounding
    assert "--array" in emilab("convert", "a.csv", "c.h5")[2]

    table = pd.read_csv("a.csv")
    table["Easting_ft"], table["Northing_ft"] = (table.pop(f"{axis} (m)") / 0.3048 for axis in "xy")
    table.to_csv("feet.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    for file, ranking, place in (
        ("feet.csv", "library.csv", (1000, 2000)),
        ("b.h5", "library.h5", (304.8, 609.6)),
    ):
        assert (
            emilab("invert", file, "--array", "own.toml", "--library", ranking, "--objects=1", "--out=a")[0]
            == 0
        )
        np.testing.assert_allclose(positions(tmp_path / "a/targets.csv"), [[*place, 0.3]], rtol=0, atol=0.03)
        assert pd.read_csv("a/targets.csv")["match"].tolist() == ["'=large"]


@pytest.mark.parametrize(("scenario", "home"), [("benchmark", "tiers.NAME"), ("site-easy", "population")])
def test_noise_for_a_simulated_site_is_pointed_to_its_place(scenario, home):
    with pytest.raises(em.InputError, match=f"Give it as study.{home}.noise"):
        em.load_scenario(scenario, {"noise.relative": 0.1})
    em.load_scenario(scenario, {f"study.{home.replace('NAME', 'easy')}.noise.relative": 0.1})
