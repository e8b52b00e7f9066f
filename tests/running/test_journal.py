import json

import pytest

import emilab as em
from emilab.running.journal import JOURNAL
from emilab.running.runner import Runner
from emilab.storage.result import Result
from emilab.study.claim import journal_in
from emilab.study.dataset.writer import DATASET, UNFINISHED
from emilab.study.monte_carlo import study as monte_carlo
from emilab.study.round_trip import site as round_trip_site

ARRAY = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates.logarithmic(1e-4, 1e-2, 6))
SCENE = em.Scene(ARRAY, em.Sphere(0.04, em.STEEL, (0, 0, -0.2)))


@pytest.mark.parametrize(
    ("study", "module", "task"),
    [
        (em.MonteCarloStudy(SCENE, 3, sweep={"noise.relative": [0.01, 0.02]}), monte_carlo, "run_trial"),
        (
            em.RoundTripStudy(ARRAY, 3, population="easy", classifiers="size_shape", training=3),
            round_trip_site,
            "_blind_fit",
        ),
    ],
    ids=["monte_carlo", "round_trip"],
)
def test_an_interrupted_study_does_only_what_is_left(study, module, task, tmp_path, monkeypatch):
    def text(result):
        return json.dumps([result.summary(), result.tables()], default=lambda values: values.tolist())

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return original(*arguments)

    expected, calls, original = text(study.run(1)), [], getattr(module, task)
    monkeypatch.setattr(module, task, counted)
    monkeypatch.setattr(Result, "save", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        study.run(1, folder=tmp_path)
    with pytest.raises(em.InputError, match="another scenario"):
        study.replace(seed=1).run(1, folder=tmp_path)
    assert text(study.run(1, folder=tmp_path)) == expected
    # Four tasks were recorded. The fifth is done again, and a batch may have lost a neighbour's answer.
    assert 7 <= len(calls) < 5 + 6
    assert not list(tmp_path.iterdir())


def interrupted(folder, answers):
    with pytest.raises(KeyboardInterrupt), journal_in(folder, "same") as journal:
        list(journal.map(Runner(1), answers.__getitem__, range(len(answers)), "", len(answers)))
        raise KeyboardInterrupt


def test_a_journal_cut_or_damaged_anywhere_keeps_only_whole_records(tmp_path):
    answers = [[1.5, "é"], {"a": None}, 2**70]
    interrupted(tmp_path, answers)
    whole, kept = (tmp_path / JOURNAL).read_bytes(), set()
    for place in range(whole.index(b"\n") + 1, len(whole), 2):
        for content in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
            (tmp_path / JOURNAL).write_bytes(content)
            with journal_in(tmp_path, "same") as journal:
                found = list(journal.map(Runner(1), str, range(3), "", 3))
            count = sum(not isinstance(answer, str) for answer in found)
            assert found == answers[:count] + ["0", "1", "2"][count:]
            kept.add(count)
    assert kept == {0, 1, 2}


def test_a_record_of_the_wrong_form_is_worked_out_again(tmp_path):
    interrupted(tmp_path, [1.5, [3]])
    with journal_in(tmp_path, "same") as journal:
        assert list(journal.map(Runner(1), str, [0, 1], "", 2, restore=float)) == [1.5, 1.0]


@pytest.mark.parametrize("name", [JOURNAL, UNFINISHED, DATASET])
def test_a_link_to_the_users_file_is_never_written_through(tmp_path, name):
    (tmp_path / "notes").write_text("mine")
    (tmp_path / name).symlink_to(tmp_path / "notes")
    with pytest.raises(em.InputError, match="remove it"), journal_in(tmp_path, "same", overwrite=True):
        pass
    assert (tmp_path / name).read_text() == "mine"
