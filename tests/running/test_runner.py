import itertools
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from joblib.externals.loky.backend.queues import Queue
from threadpoolctl import threadpool_info

import emilab as em
from emilab.running.runner import Runner, rng_for

posix = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="reads /proc")


@pytest.fixture(scope="module")
def two():
    with Runner(2) as runner:
        yield runner


def test_answers_are_ordered_and_the_same_to_the_bit_for_any_worker_count(two):
    def task(index):
        matrix = rng_for(3, index).standard_normal((150, 150))
        threads = max(library["num_threads"] for library in threadpool_info()) if index < 4 else 1
        return np.linalg.inv(matrix @ matrix.T).sum(), threads, os.getpid()

    alone, shared = (list(runner.map(task, range(60))) for runner in (Runner(1), two))
    assert [row[:2] for row in alone] == [row[:2] for row in shared]
    assert {row[1] for row in shared} == {1}
    assert {row[2] for row in alone} == {os.getpid()} == {shared[0][2]}
    assert os.getpid() not in {row[2] for row in shared[1:]}


def test_streams_differ_between_tasks():
    keys = [(0,), (0, 0), (0, 0, 0), (0, 1), (1, 0), (1,), (0, 0, 1), (0, 1, 0)]
    assert len({rng_for(*key).random() for key in keys}) == len(keys)
    with pytest.raises(em.InputError, match="seed"):
        rng_for(-1)


def test_an_endless_job_is_read_only_a_little_ahead(two):
    source = itertools.count()
    answers = two.map(abs, source)
    assert list(itertools.islice(answers, 100_000)) == list(range(100_000))
    assert next(source) < 120_000
    answers.close()
    assert list(two.map(abs, [-1, -2, -3])) == [1, 2, 3]


def test_a_short_job_starts_no_worker():
    assert set(Runner().map(lambda _: os.getpid(), range(5000))) == {os.getpid()}
    assert list(Runner(2).map(abs, [])) == []


def test_a_warm_up_stands_in_for_the_first_task(two):
    warmed = []
    assert os.getpid() not in list(two.map(lambda _: os.getpid(), range(2), warm_up=lambda: warmed.append(1)))
    assert warmed == [1]


def test_a_runner_within_a_task_starts_no_more_workers(two):
    def task(_):
        return set(Runner(2).map(lambda _: os.getpid(), range(3))) == {os.getpid()}

    assert all(two.map(task, range(3)))


def test_an_exception_arrives_intact_in_its_place(two):
    class AwkwardError(Exception):
        def __init__(self, depth, unit):
            super().__init__(f"too deep: {depth} {unit}")
            self.depth = depth

    def task(index):
        if index == 40:
            raise AwkwardError(index, "m")
        return index

    for runner in (Runner(1), two):
        seen = []
        with pytest.raises(AwkwardError, match="too deep: 40 m") as caught:
            seen.extend(runner.map(task, range(1000)))
        assert seen == list(range(40))
        assert caught.value.depth == 40
    assert "in task" in caught.value.__notes__[0]


def test_each_warning_arrives_once(two):
    def task(index):
        if index > 5:
            warnings.warn("odd input", em.InputWarning, stacklevel=1)

    for runner in (Runner(1), two):
        with pytest.warns(em.InputWarning, match="odd input") as caught:
            list(runner.map(task, range(100)))
        assert [item.lineno for item in caught] == [task.__code__.co_firstlineno + 2]


def test_a_lost_worker_is_reported():
    with pytest.raises(ChildProcessError, match="worker process was lost"):
        list(Runner(2).map(lambda index: index and os._exit(1), range(4)))


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "from emilab.running.runner import Runner\n"
        "print('start')\n"
        "scale = 3\n"
        "def task(index): return scale * index\n"
        "print(sum(Runner(2).map(task, range(100), 'Summing')))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("start\n14850\n", "")


def members(group):
    """The command lines of the living processes in a process group."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            state, _, own = (folder / "stat").read_text().rpartition(")")[2].split()[:3]
            if int(own) == group and state != "Z":
                found.append((folder / "cmdline").read_text())
        except OSError:
            continue
    return found


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@posix
@pytest.mark.parametrize(("killed", "delay"), [(False, 0), (False, 3), (True, 1)])
def test_no_worker_outlives_ctrl_c_or_a_kill(tmp_path, killed, delay):
    command = ["-m", "emilab", "run", "monte-carlo", "--set=study.trials=100000", "--workers=2", "--out"]
    process = subprocess.Popen(
        [sys.executable, *command, tmp_path / "out"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        until(lambda: process.poll() is not None or any("LokyProcess" in c for c in members(process.pid)))
        time.sleep(delay)
        if killed:
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)  # a terminal signals the whole group
        errors = process.communicate(timeout=60)[1]
        until(lambda: not members(process.pid))
    finally:
        if members(process.pid):
            os.killpg(process.pid, signal.SIGKILL)
    said = [line for line in errors.splitlines() if line and "compiling its kernels" not in line]
    assert killed or (process.returncode, said) == (130, [])
    assert not (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_warning_of_emilabs_own_points_to_the_line_that_runs_the_tasks(workers):
    with pytest.warns(em.InputWarning, match="percentage") as caught:
        list(Runner(workers).map(partial(em.Noise, 1), [0, 0, 5]))
    assert [item.filename for item in caught] == [__file__]


def test_a_worker_ends_with_its_parent_though_a_launcher_stands_between():
    """As on Windows, where `os.getppid` names the launcher and never changes. This process is one."""
    work = "from emilab.running.batch import start_worker; start_worker({}); time.sleep(1); print(flush=True)"
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        command = [sys.executable, "-c", f"import time; {work.format(parent.pid)}; time.sleep(60)"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as worker:
            try:
                assert worker.stdout.readline()
                parent.kill()
                assert worker.wait(20) == 1
            finally:
                parent.kill()
                worker.kill()


def test_no_thread_is_still_freeing_semaphores_when_the_workers_have_ended(monkeypatch):
    feed = Queue._feed  # made slow to end, as on a busy machine
    monkeypatch.setattr(Queue, "_feed", staticmethod(lambda *values: (feed(*values), time.sleep(0.3))))
    before = set(threading.enumerate())
    with Runner(2) as runner:
        assert list(runner.map(abs, range(4))) == [0, 1, 2, 3]
        started = set(threading.enumerate()) - before
    assert started and not any(thread.is_alive() for thread in started)
