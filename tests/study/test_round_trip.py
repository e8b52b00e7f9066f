import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import emilab as em
from emilab.cli import main
from emilab.inversion import spool
from emilab.running.runner import Runner
from emilab.study.round_trip.site import TRAINING, invert_site

ARRAY = em.SensorArray.preset("metalmapper")
EASY = em.Population.preset("easy").replace(munition_share=0.4)


@pytest.fixture(autouse=True)
def quick_pictures(monkeypatch):
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")


def constant(fits, library):
    return np.ones(len(fits))


@pytest.fixture(scope="module")
def result():
    return em.RoundTripStudy(
        ARRAY, 16, population=EASY, classifiers=["likelihood", constant], training=8
    ).run(1)


def test_an_easy_site_is_cleared_and_ties_dig_everything(result):
    """The data are simulated with the model that inverts them."""
    assert result.figures("likelihood")["clutter_dug"] == 0
    assert result.figures("constant")["clutter_fraction"] == 1
    confusion = result.confusion()
    for row, name in enumerate(confusion["class"]):
        if name in EASY.munitions:
            assert confusion[f"dug as {name}"][row] == result.classes.count(name)
    assert sum(sum(column) for key, column in confusion.items() if key != "class") == 16


def test_the_files_agree_with_the_truth(result, tmp_path):
    result.save(tmp_path)
    digs, truth = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("dig_list", "truth"))
    assert digs["score"].is_monotonic_decreasing
    both = digs.merge(truth, on="anomaly").query("is_munition")
    for key in ("x", "y", "depth"):
        np.testing.assert_allclose(both[f"{key}_x"], both[f"{key}_y"], atol=0.03)
    assert json.loads((tmp_path / "results.json").read_text())["munitions"] == len(both)
    assert em.Library.load(tmp_path / "library.h5") == result.library
    assert {"roc", "site", "features", "worst-munitions"} <= {path.stem for path in tmp_path.glob("*.png")}


@pytest.mark.parametrize(("share", "missing"), [(0, "munition"), (1, "clutter")])
def test_a_site_of_one_class_is_reported(share, missing, tmp_path):
    result = em.RoundTripStudy(ARRAY, 1, population=EASY.replace(munition_share=share), training=2).run(1)
    assert f"holds no {missing}" in result.save(tmp_path).read_text()
    assert json.loads((tmp_path / "results.json").read_text())["classifiers"]["likelihood"]["auc"] is None


def test_an_anomaly_depends_on_its_number_and_stream_alone(result):
    again = invert_site(ARRAY, EASY, 3, runner=Runner(2))
    assert again.fits == result.site.fits[:3]
    assert invert_site(ARRAY, EASY, 1, stream=TRAINING).anomalies[0] != again.anomalies[0]
    whole = pickle.loads(pickle.dumps(again.fits[0]))
    assert type(whole) is em.Fit
    assert whole == again.fits[0]


def test_fits_keep_their_data_out_of_memory(monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 1)
    array = em.SensorArray.preset("temtads")

    def run(count):
        return invert_site(array, EASY, count, lambda sounding: [(0, 0, -0.3)], runner=Runner(1))

    run(10)
    tracemalloc.start()
    site = run(10)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 * site.fits[0].sounding.data.nbytes


def test_soil_is_estimated_where_there_is_some(result):
    assert result.site.fits[0].method == "default"
    assert invert_site(ARRAY, em.Population.preset("hard"), 1).fits[0].method == "default+soil"


def test_a_comparison_ranks_by_clutter_dug(tmp_path):
    measure = em.ClutterDug(
        8, population=EASY.replace(munitions=["81mm"]), classifiers=[constant, "likelihood"], training=0
    )
    result = em.ComparisonStudy(["metalmapper", "mpv"], measure=measure).run(1)
    scores = {standing.name: standing.score for standing in result.ranking}
    assert list(scores.items())[2:] == [("metalmapper / constant", 100), ("mpv / constant", 100)]
    assert scores["metalmapper / likelihood"] == 0
    assert len(result.scenes["mpv"].sites) == 9
    assert "same 8 simulated anomalies" in result.save(tmp_path).read_text()


def test_a_method_that_refuses_is_not_ranked():
    def refusing(sounding):
        raise em.InputError("too few channels")

    measure = em.ClutterDug(
        8, population=EASY.replace(munitions=["81mm"]), methods=["default", refusing], training=0
    )
    first, last = em.ComparisonStudy([ARRAY], measure=measure).run(1).ranking
    assert (first.name, first.score) == ("metalmapper / default", 0)
    assert (last.name, last.reason) == ("metalmapper / refusing", "too few channels")


def invert_command(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["invert", *map(str, arguments)])
    return stopped.value.code


def test_invert_ranks_each_target_against_a_library(tmp_path, capsys):
    mortar = em.catalogue_item("60mm", (-0.2, 0, -0.3), (1, 0, 1))
    plate = em.Fragment("plate", 0.2, 0.1, 0.01, "aluminium", (0.25, 0.1, -0.1))
    em.Scene(ARRAY, [mortar, plate]).measure(1).save(file := tmp_path / "s.h5")
    assert invert_command(file, "--library", "37mm, 60mm", "--out", tmp_path / "out") == 0
    digs = pd.read_csv(tmp_path / "out/dig_list.csv")
    assert (digs["match"][0], list(digs["dig"])) == ("60mm", [True, False])
    np.testing.assert_allclose(digs["x"], (-0.2, 0.25), atol=0.01)
    assert sorted(pd.read_csv(tmp_path / "out/targets.csv")["rank"]) == [1, 2]
    for option, value in (("--library", "nothing.csv"), ("--library", "61mm"), ("--classifier", "svm")):
        capsys.readouterr()
        assert invert_command(file, option, value, "--out", tmp_path / "bad") == 2
        assert option in capsys.readouterr().err


def test_a_surveys_dig_list_is_in_the_files_coordinates(tmp_path):
    array, along = em.SensorArray.preset("em61"), np.arange(-5, 5, 0.125)
    track = [(x, y, array.height) for k, y in enumerate(np.arange(-2, 2.1, 0.5)) for x in along[:: (-1) ** k]]
    lines = np.repeat(np.arange(9), len(along))
    body = em.catalogue_item("81mm", (0.6, -0.2, -0.4), (1, 0, 1))
    data = em.Scene(array, body, em.Sites.path(track, lines=lines)).measure(0).data[:, 0]
    table = np.column_stack([lines, np.array(track)[:, :2] + (500_000, 4_200_000), data])
    np.savetxt(tmp_path / "s.csv", table, "%.12g", ",", header="line,x,y,ch1,ch2,ch3,ch4", comments="")
    survey = em.invert_survey(tmp_path / "s.csv", array)
    digs = em.rank_targets(survey, em.Library.from_targets(array.sampling)).dig_columns()
    assert digs["match"][0] == "81mm"
    assert digs["x"][0] == pytest.approx(500_000.6, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"count": 0}, "count"), ({"classifiers": []}, "classifiers"), ({"population": "harder"}, "harder")],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(em.InputError, match=words):
        em.RoundTripStudy(ARRAY, **arguments)


def test_a_scenario_reads_the_library_table_beside_it(tmp_path):
    library = em.Library.from_targets(em.TimeGates(ARRAY.sampling.centers), ["60mm", "81mm"])
    library.to_csv(tmp_path / "clean.csv")
    (tmp_path / "own.csv").write_bytes((tmp_path / "clean.csv").read_text().encode("cp500"))
    (tmp_path / "a.toml").write_text(
        'array = "temtads-2x2"\n[study]\nkind = "round_trip"\n'
        'library = { kind = "from_csv", path = "own.csv", encoding = "cp500" }'
    )
    assert em.load_scenario(tmp_path / "a.toml").library == em.Library.from_csv(tmp_path / "clean.csv")


def test_a_folder_with_someone_elses_report_is_refused_before_the_work(tmp_path):
    def never(sounding):
        raise AssertionError("the work began")

    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(em.InputError, match=r"report\.html: it exists"):
        em.RoundTripStudy(ARRAY, 2, method=never).run(1, folder=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
