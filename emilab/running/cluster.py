"""A runner's workers on a Dask cluster. Only this file knows Dask."""

import asyncio
import logging
import pickle
import re
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakSet

import cloudpickle

from emilab.base.errors import InputError
from emilab.base.version import __version__
from emilab.running.batch import Batch

#: Seconds: to reach a scheduler, between counts of its workers, and before a wait for them is mentioned.
_CONNECT_SECONDS, COUNT_SECONDS, _PATIENCE = 5.0, 0.5, 5.0
_ADDRESS = re.compile(r"(?:(?:tcp|tls|wss?|ucx)://)?(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})/?", re.ASCII)


class Cluster:
    """A connection through a `distributed.Client`, which stays open, or to a scheduler's address."""

    def __init__(self, client: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a cluster needs Dask: pip install 'emilab[cluster]'") from None
        self._owned = isinstance(client, str)
        if self._owned:
            client = _connect(client.strip())
        elif not isinstance(client, distributed.Client):
            raise InputError(
                f"client must be a distributed.Client or a scheduler's address, not {type(client).__name__}"
            )
        elif client.asynchronous or client.status != "running":
            raise InputError(f"client is {'asynchronous' if client.asynchronous else 'not open'}")
        self._client, self._address = client, client.scheduler.address
        self._sent: WeakSet[Any] = WeakSet()
        self._task = _task()
        self._size, self._counted, self._staffed = 0, -float("inf"), time.monotonic()
        self._said: set[str] = set()

    @property
    def size(self) -> int:
        """The number of worker processes just now, or 1 while there is none."""
        if (now := time.monotonic()) - self._counted > COUNT_SECONDS:
            with self._failures_named():
                threads = self._client.nthreads()
            self._size, self._counted = len(threads), time.monotonic()
            if threads:
                self._staffed = now
            elif now - self._staffed > _PATIENCE:
                self._say(f"the Dask scheduler at {self._address} has no workers: waiting for one")
            if max(threads.values(), default=1) > 1:
                self._say(
                    "a Dask worker runs one emilab task at a time, whatever its threads: "
                    "to use N cores, start it with --nworkers N --nthreads 1"
                )
        return max(self._size, 1)

    def submit(self, function: bytes, items: list[Any]) -> Future[Any]:
        """Send a batch. It holds all that it needs, so the scheduler can repeat it when a worker dies."""
        # As bytes, since Dask would take a tuple or a string among the items for a task or a key.
        sent = cloudpickle.dumps(items)
        with self._failures_named():
            task = self._client.submit(self._task, __version__, function, sent, pure=False)
            self._sent.add(task)
            # Dask's own executor never settles a future whose answer fails to arrive.
            answer = self._client.gather(task, asynchronous=True)
            return asyncio.run_coroutine_threadsafe(answer, self._client.loop.asyncio_loop)

    def batch(self, future: Future[Any]) -> Batch:
        """The answer to `submit`."""
        with self._failures_named():
            answer = future.result()
        if isinstance(answer, str):
            raise InputError(answer)
        return pickle.loads(answer)

    def close(self) -> None:
        """Withdraw the unfinished batches, and leave the cluster running."""
        if self._owned:
            from distributed.utils import silence_logging_cmgr

            # A client that is closed while it seeks a lost scheduler logs a traceback.
            with silence_logging_cmgr(logging.CRITICAL):
                self._client.close()
        elif self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(list(self._sent))

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            warnings.warn(text, stacklevel=2)

    @contextmanager
    def _failures_named(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise ChildProcessError(
                "several Dask workers in turn were lost on one task, perhaps for want of memory: "
                "see their logs and their --memory-limit"
            ) from error
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ChildProcessError(
                f"the Dask scheduler at {self._address} was lost, or has cancelled the work"
            ) from error


def _connect(address: str) -> Any:
    from distributed import Client

    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match[1]) < 2**16:
        raise InputError(f"{address!r} is not a scheduler's address, such as tcp://127.0.0.1:8786")
    try:
        return Client(address.rstrip("/"), timeout=_CONNECT_SECONDS, set_as_default=False, name="emilab")
    except Exception as error:  # whatever else listens there may answer with anything
        raise InputError(
            f"no Dask scheduler answers at {address}: {str(error) or type(error).__name__}"
        ) from None


def _task() -> Callable[[str, bytes, bytes], bytes | str]:
    """What a worker runs: it gives a pickled `Batch`, or the reason why it cannot.

    A nested function travels by value, and so runs where emilab is absent or of another version.
    """

    def emilab_batch(version: str, function: bytes, items: bytes) -> bytes | str:
        import cloudpickle
        from distributed import get_worker

        worker = f"the Dask worker at {get_worker().address}"
        try:
            from emilab.base.version import __version__ as installed

            if installed != version:
                return f"{worker} has emilab {installed}, not {version}: install the same everywhere"
            from emilab.running.batch import run_sent_batch

            return cloudpickle.dumps(run_sent_batch(function, cloudpickle.loads(items)))
        except ImportError as error:
            return f"{worker} lacks a module that the study needs: {error}"

    return emilab_batch
