import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import emilab as em
from emilab.cli import main
from emilab.tables.writer import write_table

COUNT = 30


@pytest.fixture(scope="module")
def made():
    array = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates.logarithmic(1e-4, 1e-2, 3))
    tiers = {"<b>$mixed": em.Population(munition_share=0.5, overlap_share=0.4)}
    return em.DatasetStudy(array, COUNT, tiers=tiers, splits=(0.5, 0, 0.5)).run(1)


def true_rows(made):
    with made.open() as dataset:
        truths = [dataset.truth(index) for index in range(COUNT)]
    return [
        {"sample": index, "x": x, "y": y, "depth": -z, "score": float(truth.is_munition) + np.sin(index)}
        | {f"polarizability_{a + 1}_{g + 1}": value for (a, g), value in np.ndenumerate(principal[::-1])}
        for index, truth in enumerate(truths)
        for (x, y, z), principal in zip(truth.positions, truth.principal, strict=True)
    ][::-1]


def written(path, rows):
    write_table(path, {name: [row[name] for row in rows] for name in rows[0]})
    return path


def test_known_errors_get_their_marks_in_any_order(made, tmp_path):
    rows = true_rows(made)
    for row in rows:
        row.update({name: 1.25 * row[name] for name in row if name.startswith("pol")}, x=row["x"] + 0.03)
    score = em.score_answers(made.path, written(tmp_path / "a.csv", rows))
    marks = score.summary()
    assert (marks["count_correct"], marks["found"], marks["spurious"]) == (1, len(rows), 0)
    assert marks["position_error_90"] == pytest.approx(0.03)
    np.testing.assert_allclose(score.objects["polarizability_error"], 0.25)
    labels = score.samples["is_munition"]
    assert marks["auc"] == pytest.approx(roc_auc_score(labels, labels + np.sin(np.arange(COUNT))))
    assert em.score_answers(made.path, tmp_path / "a.csv", tolerance=0.02).summary()["found"] == 0


def test_leaving_out_or_adding_answers_costs_marks(made, tmp_path, capsys):
    rows = true_rows(made)
    kept = [row for row in rows if row["sample"] >= 10]
    path = written(tmp_path / "a.csv", [*kept, kept[0]])
    marks = em.score_answers(made.path, path).summary()
    assert (marks["objects"], marks["found"], marks["spurious"]) == (len(rows), len(kept), 1)
    assert (marks["unanswered"], marks["count_correct"], marks["clutter_fraction"]) == (10, 19 / 30, 1)
    with pytest.raises(SystemExit, match="0"):
        main(["score", str(made.path), str(path), "--split", "test", "--out", str(tmp_path / "out")])
    assert f"of {len(made.open('test'))} samples" in capsys.readouterr().out
    assert "<b>$mixed" not in (tmp_path / "out/report.html").read_text()


def test_units_sums_and_empty_answers(made, tmp_path):
    truth = made.open().truth(0)
    cells = ",".join(map(str, [*100 * truth.positions[0], *truth.principal[0].sum(axis=1)]))
    header = "Sample,x (cm),y (cm),z (cm),polarizability_1,polarizability_2,polarizability_3"
    (tmp_path / "a.csv").write_text(f"{header}\n1,,,,,,\n0,{cells}\n")
    marks = em.score_answers(made.path, tmp_path / "a.csv").summary()
    assert (marks["found"], marks["spurious"], marks["unanswered"], marks["auc"]) == (1, 0, 28, None)
    assert marks["position_error_median"] + marks["polarizability_error_median"] < 1e-12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample,x,y,z\n30,0,0,0", "line 2.*from 0 to 29"),
        ("sample,x,y,z\n0.5,0,0,0", "line 2.*sample's number"),
        ("sample,x,y,z\n0,0,,0", "line 2, column 'y'"),
        ("sample,x,y,z\n0,0,1e300,0", "too far"),
        ("sample,x,y,z (yd)\n0,0,0,0", "'yd' is none of m, cm"),
        ("sample,x,y\n0,0,0", "z or depth"),
        ("sample,x,y,z,polarizability_1\n0,0,0,0,1", "no column polarizability_2"),
    ],
)
def test_bad_answers_are_named(made, tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(em.InputError, match=message):
        em.score_answers(made.path, tmp_path / "a.csv")


def test_the_command_names_and_takes_the_options_of_a_table(made, tmp_path, capsys):
    x, y, z = made.open().truth(0).positions[0] / 0.3048
    (tmp_path / "a.csv").write_text(f"Nr;Easting;Northing;Depth\n0;{x};{y};{-z}".replace(".", ","))
    command = ["score", str(made.path), str(tmp_path / "a.csv"), "--tolerance", "1e-9"]
    with pytest.raises(SystemExit, match="2"):
        main(command)
    assert "--columns sample=NAME" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--columns=sample=Nr", *(f"--units={name}=ft" for name in ("x", "y", "depth"))])
    assert "Found 1 of" in capsys.readouterr().out
