import errno
import gc
import json
import os
import pickle
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

import emilab as em
from emilab.cli import main
from emilab.running.journal import JOURNAL
from emilab.running.runner import rng_for
from emilab.storage.result import Result
from emilab.study.claim import journal_in
from emilab.study.dataset import writer as dataset_writer
from emilab.study.dataset.writer import UNFINISHED

COUNT = 100


def study(count=COUNT, seed=987654321):
    return em.load_scenario("benchmark", {"study.count": count, "seed": seed})


def rows(path, stop=None):
    with em.open_dataset(path) as dataset:
        return {name: column[:stop].tobytes() for name, column in dataset.columns.items()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return study().run(1, folder=tmp_path_factory.mktemp("whole")).path


@pytest.fixture(autouse=True)
def no_card(whole, monkeypatch):
    monkeypatch.setattr(Result, "save", lambda *_, **__: None)


@pytest.fixture
def drawn(monkeypatch):
    indices, sample = [], em.DatasetStudy.sample
    monkeypatch.setattr(em.DatasetStudy, "sample", lambda self, i: indices.append(i) or sample(self, i))
    return indices


def test_plain_h5py_reads_it_and_the_card_agrees(whole):
    card = json.loads(whole.with_name("results.json").read_text())
    with h5py.File(whole) as file:
        assert file["data"].shape == file["sigma"].shape == (COUNT, 1, 48, 115)
        assert (file["data"].dtype, file["data"].attrs["units"]) == (np.float32, "V")
        assert file["truth/position"].dtype == file["sites/positions"].dtype == np.float64
        assert file["sigma"][()].min() > 0
        assert file.attrs["seed"] == json.loads(file.attrs["scenario"])["seed"] == 987654321
        assert card["munitions"] == file["truth/is_munition"][()].sum() > 0
        assert card["splits"]["test"] == (file["split"][()] == b"test").sum() > 0
        assert card["tiers"]["hard"] == (file["truth/tier"][()] == b"hard").sum() > 0
        assert (file["sites/positions"][()] != file["truth/sites/positions"][()]).any()


def test_the_stored_truth_explains_the_stored_data(whole):
    with em.open_dataset(whole) as dataset:
        easy = [index for index in range(30) if dataset[index]["truth_tier"] == "easy"]
        assert easy
        for index in easy:
            sounding, truth = dataset.sounding(index), dataset.truth(index)
            ball = em.Sphere(0.01, em.STEEL, truth.positions[0])
            columns = em.Scene(dataset.array, ball, truth.sites).jacobian().tensor[:, :, 0]
            tensor = np.einsum("ik,kg,jk->ijg", truth.axes[0], truth.principal[0], truth.axes[0])
            clean = columns @ tensor[[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]
            assert np.mean(((sounding.data - clean) / sounding.sigma) ** 2) == pytest.approx(1, abs=0.1)


def test_a_sample_is_the_round_trips(whole):
    with em.open_dataset(whole) as dataset:
        truth = dataset.truth(7)
        anomaly = em.Population.preset(truth.tier).draw(dataset.array, rng_for(987654321, 0, 7))
    assert truth.classes == anomaly.classes
    assert np.array_equal(truth.positions, anomaly.scene.target.positions)


def test_a_smaller_count_gives_the_first_samples_and_save_keeps_them(whole, tmp_path):
    result = study(21).run(1)
    result.save(tmp_path)
    with pytest.raises(em.InputError, match="not the data set of this scenario"):
        result.save(whole.parent)
    temporary = result.path
    del result
    gc.collect()
    assert not temporary.exists()
    assert rows(tmp_path) == rows(whole, 21)


def test_splits_share_out_the_samples_and_pickle(whole):
    parts = [pickle.loads(pickle.dumps(em.open_dataset(whole, s))) for s in ("train", "validation", "test")]
    assert sorted(item["sample"] for part in parts for item in part) == list(range(COUNT))
    assert {item["split"] for item in parts[2]} == {"test"}
    with pytest.raises(IndexError):
        parts[0][COUNT]


def started(folder, workers):
    """A command that has recorded its first block."""
    settings = ["--set", f"study.count={COUNT}", "--set", "seed=987654321", "--workers", str(workers)]
    command = [sys.executable, "-m", "emilab", "run", "benchmark", "--out", str(folder), *settings]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    while not (folder / JOURNAL).exists() or not (folder / JOURNAL).read_bytes().partition(b"\n")[2]:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    return process


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_is_unfinished_and_goes_on(whole, tmp_path, drawn):
    with started(tmp_path, 1) as process:
        process.kill()
    assert not (tmp_path / "dataset.h5").exists()
    with pytest.raises(OSError, match="signature"):
        h5py.File(tmp_path / UNFINISHED)
    with pytest.raises(em.InputError, match="unfinished"):
        em.open_dataset(tmp_path)
    with pytest.raises(em.InputError, match="unfinished run of another scenario"):
        study(seed=1).run(1, folder=tmp_path)
    study().run(1, folder=tmp_path)
    assert 0 < len(drawn) < COUNT
    assert rows(tmp_path) == rows(whole)
    assert [path.name for path in tmp_path.iterdir()] == ["dataset.h5"]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_two_workers_go_on_after_a_worker_is_killed(whole, tmp_path):
    psutil = pytest.importorskip("psutil")
    with started(tmp_path, 2) as process:
        workers = []
        while not workers:
            children = psutil.Process(process.pid).children()
            workers = [child for child in children if "LokyProcess" in " ".join(child.cmdline())]
            time.sleep(0.02)
        workers[0].send_signal(signal.SIGKILL)
        assert "worker process was lost" in process.communicate()[1]
    study().run(2, folder=tmp_path)
    assert rows(tmp_path) == rows(whole)


@pytest.mark.parametrize(("damage", "first"), [("none", 32), ("journal", 16), ("data", 0)])
def test_a_full_disk_loses_no_more_than_was_damaged(whole, tmp_path, monkeypatch, drawn, damage, first):
    def write_all(file, content):
        if len(drawn) > 32:
            file.write(content[:100])
            raise OSError(errno.ENOSPC, "full")
        file.write(content)

    with monkeypatch.context() as patch:
        patch.setattr(dataset_writer, "write_all", write_all)
        patch.setattr("emilab.running.runner._LARGEST_BATCH", 1)  # so that each block is written once drawn
        with pytest.raises(em.InputError, match=r"no space left.*again"):
            study(35).run(1, folder=tmp_path)
    if damage == "journal":
        os.truncate(tmp_path / JOURNAL, (tmp_path / JOURNAL).stat().st_size - 3)
    if damage == "data":
        (tmp_path / UNFINISHED).unlink()
    drawn.clear()
    study(35).run(1, folder=tmp_path)
    assert drawn == list(range(first, 35))
    assert rows(tmp_path) == rows(whole, 35)


def test_only_the_same_scenario_may_run_again_unasked(tmp_path, drawn):
    before = study(2).run(1, folder=tmp_path).path.read_bytes()
    study(2).replace(title="Another title").run(1, folder=tmp_path)
    for other in (study(3), study(2, seed=1), em.load_scenario("test-stand")):
        with pytest.raises(em.InputError, match="--overwrite"):
            other.run(1, folder=tmp_path)
    assert (drawn, (tmp_path / "dataset.h5").read_bytes()) == ([0, 1], before)
    assert study(3).run(1, folder=tmp_path, overwrite=True).summary()["count"] == 3


def test_two_runs_do_not_share_a_folder(tmp_path):
    with journal_in(tmp_path, "first"), pytest.raises(em.InputError, match="another run"):
        study(2).run(1, folder=tmp_path, overwrite=True)


def test_a_blind_copy_gives_nothing_away(whole, tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["blind", str(whole), str(copy := tmp_path / "blind.h5")])
    with h5py.File(copy) as file:
        assert set(file) == {"array", "checksums", "data", "gates", "sigma", "sites", "split"}
        assert set(file.attrs) == {"format", "format_version", "emilab_version", "what"}
    assert not any(word in copy.read_bytes() for word in (b"987654321", b"scrap", b"truth", b"easy"))
    assert rows(copy).items() <= rows(whole).items()
    with pytest.raises(em.InputError, match="blind copy"), em.open_dataset(copy) as blind:
        blind.truth(0)
    with pytest.raises(em.InputError, match="exists"):
        em.blind_copy(copy, whole)
    em.blind_copy(whole, copy)  # a script can be run twice
    with h5py.File(copy, "r+") as file:
        file["data"][-1] *= 2
    with pytest.raises(em.InputError, match="exists"):
        em.blind_copy(whole, copy)


def test_single_precision_refuses_to_underflow(tmp_path):
    array = em.SensorArray.preset("temtads-2x2").replace(current=1e-40, noise_floor=1e-50)
    faint = em.DatasetStudy(array, 1, tiers={"easy": "easy"})
    with pytest.raises(em.InputError, match="precision"):
        faint.run(1, folder=tmp_path / "out")
    assert not list(tmp_path.iterdir())
    result = faint.replace(precision="double").run(1, folder=tmp_path)
    assert 0 < result.open().sounding(0).sigma.max() < 1e-45


def test_frequencies_and_several_sites(tmp_path):
    array = em.SensorArray.preset("temtads-2x2").replace(
        sampling=em.Frequencies([90, 900]), noise_floor=1e-15
    )
    made = em.DatasetStudy(array, 2, tiers={"léger": "easy"}, sites=em.Sites.line(3, 0.2, (0, 0, 0.2)))
    with made.run(1, folder=tmp_path).open() as dataset:
        assert (dataset[1]["data"].dtype, dataset.truth(1).tier) == (np.complex64, "léger")
        np.testing.assert_allclose(dataset.sounding(1).data, made.sample(1)[1].data, rtol=2e-7)
