import itertools
import json
import os
import socket
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import emilab as em
from emilab.cli import main
from emilab.running import cluster as cluster_module
from emilab.running.journal import Journal
from emilab.running.runner import Runner
from emilab.storage.result import Result

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore:a Dask worker runs one", "ignore:.* has no workers")

STUDIES = {"monte-carlo": {"study.trials": 4}, "benchmark": {"study.count": 100}}


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Dask:
    """A real `dask scheduler` on loopback, and its `dask worker` processes."""

    def __init__(self, folder):
        self.folder, self.processes = folder, {}

    def __enter__(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port=0", f"--scheduler-file={file}")
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        return self

    def start(self, *arguments):
        loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *loopback],
            cwd=self.folder,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "2", "DASK_TEMPORARY_DIRECTORY": str(self.folder)},
            stderr=subprocess.DEVNULL,
        )
        self.processes[process.pid] = process
        return process

    def worker(self):
        return self.start("worker", self.address, "--no-nanny", "--nthreads=2")

    def __exit__(self, *_):
        for process in self.processes.values():
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with Dask(tmp_path_factory.mktemp("dask")) as dask:
        dask.worker()
        yield dask


@pytest.fixture(scope="module")
def client(dask):
    with distributed.Client(dask.address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=120)
        yield client


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(Result, "save", lambda *_, **__: None)


def run(name, folder, monkeypatch, after_first=lambda: None, **where):
    """The bytes of a study's data set, or its tables to the last digit."""
    answers, append = [], Journal._append

    def record(journal, file, answer):
        append(journal, file, answer)
        answers.append(answer)
        if len(answers) == 1:
            after_first()

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "_append", record)
        result = em.load_scenario(name, STUDIES[name]).run(folder=folder, **where)
    if name == "benchmark":
        return result.path.read_bytes()
    tables = result.tables().values()
    return [{key: repr(np.asarray(column).tolist()) for key, column in table.items()} for table in tables]


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_is_the_same_here_on_a_cluster_and_with_its_worker_killed(
    name, dask, client, tmp_path, monkeypatch
):
    def replace_the_worker():
        for pid in client.run(os.getpid).values():
            dask.processes[pid].kill()
            killed.append(dask.processes[pid].wait())
        dask.worker()

    killed = []
    here = run(name, tmp_path / "here", monkeypatch, workers=1)
    assert run(name, tmp_path / "cluster", monkeypatch, client=dask.address) == here
    assert run(name, tmp_path / "killed", monkeypatch, replace_the_worker, client=client) == here
    assert len(killed) == 1
    assert client.submit(abs, -1).result() == 1


def test_threads_of_a_worker_keep_their_own_warnings_and_one_blas_thread(client):
    def task(item):
        time.sleep(0.01)
        warnings.warn(f"odd {item}", em.InputWarning, stacklevel=1)
        return max(library["num_threads"] for library in threadpool_info()), os.getpid()

    with pytest.warns(em.InputWarning) as caught:
        threads, pids = zip(*Runner(client=client).map(task, range(12)), strict=True)
    assert [str(w.message) for w in caught if w.category is em.InputWarning] == [
        f"odd {i}" for i in range(12)
    ]
    assert set(threads) == {1}
    assert os.getpid() not in pids


def test_items_and_errors_arrive_as_they_are(client):
    items = [(abs, -1), "key", {"a": [1]}]
    assert list(Runner(client=client).map(lambda item: item, items)) == items
    with pytest.raises(FileNotFoundError, match="absent"):
        list(Runner(client=client).map(open, ["absent"]))


def test_an_endless_job_holds_little_and_leaves_nothing_behind(client):
    def held():
        return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    source = itertools.count()
    answers = Runner(client=client).map(abs, source)
    assert list(itertools.islice(answers, 30_000)) == list(range(30_000))
    assert next(source) < 40_000
    assert held() <= 8
    answers.close()
    until(lambda: held() == 0)


def test_another_version_on_the_workers_is_refused(dask, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster_module, "__version__", "0.0.0")
    with pytest.raises(SystemExit, match="2"):
        main(["run", "monte-carlo", "--scheduler", dask.address, "--out", str(tmp_path)])
    assert f"has emilab {em.__version__}, not 0.0.0" in capsys.readouterr().err


def test_a_late_worker_gets_its_share(dask, client):
    dask.worker()
    deadline, pids = time.monotonic() + 120, set()
    for pid in Runner(client=client).map(lambda _: time.sleep(0.05) or os.getpid(), itertools.count()):
        pids.add(pid)
        if len(pids) == 2:
            break
        assert time.monotonic() < deadline


def test_a_task_that_dies_with_its_worker_is_done_again(dask, client, tmp_path):
    def task(index):
        if index == 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return index

    dask.worker()
    assert list(Runner(client=client).map(task, range(50))) == list(range(50))
    assert (tmp_path / "died").exists()


def test_a_task_that_kills_too_many_workers_is_reported(dask, client):
    def allow(count, dask_scheduler):
        dask_scheduler.allowed_failures = count

    dask.worker()
    client.run_on_scheduler(allow, 0)
    with pytest.raises(ChildProcessError, match="lost on one task"):
        list(Runner(client=client).map(os._exit, [1]))
    client.run_on_scheduler(allow, 3)


def test_a_wait_for_workers_and_a_lost_scheduler_are_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_PATIENCE", 0)
    with (
        ThreadPoolExecutor(1) as thread,
        Dask(tmp_path) as empty,
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always")
        job = thread.submit(list, Runner(client=empty.address).map(abs, range(9)))
        until(lambda: any("has no workers" in str(warning.message) for warning in said))
        empty.scheduler.kill()
        with pytest.raises(ChildProcessError, match=r"scheduler at .* was lost"):
            job.result(120)


def refusal(address, folder, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "monte-carlo", "--scheduler", address, "--out", str(folder / "out")])
    assert not (folder / "out").exists()
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("address", ["", "no port", "127.0.0.1:99999", "http://127.0.0.1:0"])
def test_a_bad_address_is_refused(address, tmp_path, capsys):
    assert "is not a scheduler's address" in refusal(address, tmp_path, capsys)


def test_a_dead_address_and_a_missing_extra_are_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        assert f"no Dask scheduler answers at {address}" in refusal(address, tmp_path, capsys)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "emilab[cluster]" in refusal(address, tmp_path, capsys)


def test_a_closed_client_or_none_at_all_is_refused(dask):
    closed = distributed.Client(dask.address, set_as_default=False)
    closed.close()
    for client, message in ((closed, "not open"), (8786, "not int")):
        with pytest.raises(em.InputError, match=message):
            em.load_scenario("monte-carlo").run(client=client)
