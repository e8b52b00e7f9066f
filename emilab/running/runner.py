"""The one way in which studies spread their work over processes, on one machine or on many."""

import os
import signal
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any, Self, TypeVar

import cloudpickle
import numpy as np
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from emilab.base import checks
from emilab.base.errors import warn
from emilab.base.limits import MOST_WORKERS
from emilab.running.batch import IN_TASK, Batch, run_batch, run_sent_batch, start_worker
from emilab.running.cluster import COUNT_SECONDS, Cluster
from emilab.running.progress import progress_bar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: A batch is sized to take this many seconds, and holds at most this many tasks.
_BATCH_SECONDS, _LARGEST_BATCH = 0.25, 1024
#: Unless a count is given, workers start only for more seconds of work than this.
_WORTH_WORKERS = 4.0
#: For each worker: the unfinished batches, and all batches held. The second bounds the memory, and
#: keeps the workers busy behind a slow batch.
_QUEUED, _AHEAD = 2, 8
_REMEMBERED_WARNINGS = 1000
#: Seconds to wait for a step of the shutdown that a dead worker can hold up for ever.
_PATIENCE = 1.0
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
}


def rng_for(seed: int, *indices: int) -> np.random.Generator:
    """The random stream of one task. It depends on `seed` and `indices` alone, and no two overlap."""
    key = tuple(checks.count("indices", index, 0) for index in indices)
    return np.random.default_rng(np.random.SeedSequence(checks.count("seed", seed, 0), spawn_key=key))


class Runner:
    """Runs tasks on at most `workers` processes: by default on every core, if the job is long enough.

    With a `client`, a `distributed.Client` or a scheduler's address, every task runs on that Dask cluster.
    Within a `with` block the workers, or the connection, last from one `map` to the next.
    """

    def __init__(self, workers: int | None = None, *, client: Any = None) -> None:
        self._automatic = workers is None
        most = MOST_WORKERS if client is None else None
        self.workers: int = cpu_count() if workers is None else checks.count("workers", workers, most=most)
        self._pool: ProcessPoolExecutor | None = None
        self._client = client
        self._cluster: Cluster | None = None
        self._unfinished: set[Future[Any]] = set()
        self._users = 0

    def __enter__(self) -> Self:
        if self._client is not None and self._cluster is None and not IN_TASK.get():
            self._cluster = Cluster(self._client)
        self._users += 1
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._users -= 1
        if self._cluster is not None and not self._users:
            cluster, self._cluster, self._unfinished = self._cluster, None, set()
            cluster.close()
        if self._pool is not None and (not self._users or kind in (KeyboardInterrupt, ChildProcessError)):
            pool, self._pool = self._pool, None
            unfinished, self._unfinished = self._unfinished, set()
            with _interrupts_held():
                _shut_down(pool, unfinished, kill=kind is not None)

    def map(
        self,
        function: Callable[[Item], Answer],
        items: Iterable[Item],
        label: str = "",
        *,
        total: int | None = None,
        warm_up: Callable[[], object] | None = None,
    ) -> Generator[Answer, None, None]:
        """`function(item)` for each item, in order. Items are taken and answers made only a little ahead.

        `label` names the progress bar, and `total` counts items that have no length. Give the function what
        all tasks share, as with `functools.partial`: each worker unpickles that once. A task's exception is
        raised in its place in the order, and each distinct warning is given once.

        The first task runs in this process, which compiles the kernels for all. Where tasks are few and
        long, give a quick `warm_up` to do that instead; the tasks then go straight to the workers.
        On a cluster they always do, and there is no warm-up.
        """
        total = len(items) if isinstance(items, Sized) else total
        said: set[object] = set()
        done = 0
        with self, progress_bar("" if IN_TASK.get() else label, total) as report:
            for batch in self._batches(function, iter(items), _Pace(total), warm_up):
                for warning in batch.warnings:
                    if warning[:2] not in said and not warning[2]:
                        warn(warning[0])
                    elif warning[:2] not in said:
                        warnings.warn_explicit(*warning)
                    if len(said) < _REMEMBERED_WARNINGS:
                        said.add(warning[:2])
                done += len(batch.results)
                report(done, total)
                yield from batch.results
                if batch.error is not None:
                    raise batch.error

    def _batches(
        self,
        function: Callable[[Any], Any],
        items: Iterator[Any],
        pace: "_Pace",
        warm_up: Callable[[], object] | None,
    ) -> Iterator[Batch]:
        def shared() -> bool:
            if self.workers == 1 or IN_TASK.get() or pace.left <= (0 if pace.done else 1):
                return False
            if warm_up is not None:
                return True
            return pace.done > 0 and (not self._automatic or self._pool is not None or pace.is_long)

        cluster = self._cluster
        while cluster is None and not shared():
            if not (chunk := pace.take(items, 1)):
                return
            yield pace.timed(run_batch(function, chunk))
        if cluster is None and warm_up is not None:
            warm_up()
        sent = cloudpickle.dumps(function)
        submit, answer = (self._submit, Future.result) if cluster is None else (cluster.submit, cluster.batch)
        pending: deque[Future[Any]] = deque()
        try:
            while True:
                self._unfinished = {future for future in self._unfinished if not future.done()}
                workers, queued = self._capacity()
                room = len(self._unfinished) < queued and len(pending) < _AHEAD * workers
                if room and (chunk := pace.take(items, workers)):
                    pending.append(submit(sent, chunk))
                    self._unfinished.add(pending[-1])
                elif pending and pending[0].done():
                    yield pace.timed(answer(pending.popleft()))
                elif room and not pending:
                    return
                else:
                    wait(self._unfinished, COUNT_SECONDS, FIRST_COMPLETED)
        except BrokenExecutor as error:
            raise ChildProcessError(
                "a worker process was lost, perhaps for want of memory: try fewer workers"
            ) from error

    def _capacity(self) -> tuple[int, int]:
        """The number of workers, which on a cluster comes and goes, and the most unfinished batches."""
        workers = self.workers if self._cluster is None else self._cluster.size
        if not self._automatic and workers > self.workers:
            return self.workers, self.workers  # a queued batch would start on another worker
        return workers, _QUEUED * workers

    def _submit(self, function: bytes, items: list[Any]) -> Future[Batch]:
        """Send one batch to a worker on this machine."""
        if self._pool is None:
            if os.name == "posix":  # starting the tracker lets interrupts through, so it comes first
                resource_tracker.ensure_running()
            self._pool = ProcessPoolExecutor(
                self.workers, initializer=start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        with _interrupts_held():
            future: Future[Batch] = self._pool.submit(run_sent_batch, function, items)
            self._unfinished.add(future)
        return future

    def __repr__(self) -> str:
        return f"Runner(workers={None if self._automatic else self.workers})"


class _Pace:
    """How quickly the tasks have gone, and so how many to put in a batch."""

    def __init__(self, total: int | None) -> None:
        self.left = np.inf if total is None else total
        self.done, self.seconds, self.size = 0, 0.0, 1

    @property
    def is_long(self) -> bool:
        if np.isinf(self.left):
            return self.seconds > _WORTH_WORKERS / 2
        # First calls fill caches, so a moment's work says little about the rest.
        return self.seconds > 2 * _BATCH_SECONDS and self.seconds / self.done * self.left > _WORTH_WORKERS

    def take(self, items: Iterator[Any], workers: int) -> list[Any]:
        # Batches shrink towards the end, so that the workers finish together.
        share = self.left / (2 * workers) if workers > 1 else np.inf
        chunk = list(islice(items, max(1, int(min(self.size, share)))))
        self.left -= len(chunk)
        return chunk

    def timed(self, batch: Batch) -> Batch:
        count = len(batch.results)
        self.done += count
        self.seconds += batch.seconds
        self.size = int(min(count * _BATCH_SECONDS / max(batch.seconds, 1e-9), 4 * count, _LARGEST_BATCH))
        return batch


def _shut_down(pool: ProcessPoolExecutor, unfinished: set[Future[Any]], kill: bool) -> None:
    """End the workers, at once if `kill` or if any batch is `unfinished`, and then the pool's threads."""
    # loky cannot kill its workers cleanly while a batch waits to enter their queue.
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline and not all(f.running() or f.done() for f in unfinished):
        time.sleep(0.005)
    feeder = getattr(getattr(pool, "_call_queue", None), "_thread", None)
    pool.shutdown(kill_workers=kill or not all(f.done() for f in unfinished))
    # loky does not wait for the daemon thread that feeds its queue, and that thread frees the queue's
    # semaphores. An exit that cuts it short has them reported as leaked.
    if feeder is not None:
        feeder.join(_PATIENCE)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C. A worker that starts meanwhile inherits this, and so is not caught while importing."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
