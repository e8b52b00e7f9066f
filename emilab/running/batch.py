"""One batch of a runner's tasks. The same code runs it in this process and in a worker."""

import os
import pickle
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import cloudpickle
import psutil
import scipy.linalg  # noqa: F401 (a BLAS must be loaded before its threads can be limited)
from numba.core.event import install_timer
from threadpoolctl import threadpool_limits

from emilab.base.errors import InputWarning, outside

#: True while a task runs. A runner within a task starts no workers and shows no bar.
IN_TASK: ContextVar[bool] = ContextVar("in_task", default=False)
#: Warning filters, BLAS limits and the unpickled function are the whole process's, so threads take turns.
_TURN = threading.Lock()
#: Seconds between a worker's looks at its parent: soon enough for a user, and no load.
_WATCH_SECONDS = 0.5


@dataclass
class Batch:
    """The `results` up to the first `error`, the `warnings` given, and the `seconds` of work."""

    results: list[Any] = field(default_factory=list)
    #: Each as (text, category, file, line). The file is empty where no line of a task is the user's.
    warnings: list[tuple[str, type[Warning], str, int]] = field(default_factory=list)
    error: Exception | None = None
    seconds: float = 0.0


def run_batch(function: Callable[[Any], Any], items: list[Any]) -> Batch:
    """Call `function` on each item, with single-threaded arithmetic."""
    batch, token = Batch(), IN_TASK.set(True)
    compiling: list[float] = []
    try:
        with threadpool_limits(1), _own_warnings() as caught:
            start = time.perf_counter()
            with install_timer("numba:compiler_lock", compiling.append):
                try:
                    for item in items:
                        batch.results.append(function(item))
                except Exception as error:
                    batch.error = error
            batch.seconds = max(time.perf_counter() - start - sum(compiling), 0.0)
    finally:
        IN_TASK.reset(token)
    batch.warnings = list(caught)
    return batch


@contextmanager
def _own_warnings() -> Iterator[dict[tuple[str, type[Warning], str, int], None]]:
    """Collect this thread's distinct warnings. Those of others, such as Dask's own, pass by."""
    caught: dict[tuple[str, type[Warning], str, int], None] = {}
    thread, show = threading.get_ident(), warnings.showwarning
    beyond = (InputWarning, *outside()[1:])

    def collect(text: Any, category: type[Warning], file: str, line: int, *rest: Any) -> None:
        if threading.get_ident() == thread:
            caught[str(text), category, "" if (category, file, line) == beyond else file, line] = None
        else:
            show(text, category, file, line, *rest)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = collect  # type: ignore[assignment]
        yield caught


def run_sent_batch(function: bytes, items: list[Any]) -> Batch:
    """`run_batch` in a worker, of a pickled function."""
    with _TURN:
        batch = run_batch(_unpickled(function), items)
    if (error := batch.error) is not None:
        error.add_note("In a worker:\n" + "".join(traceback.format_exception(error)).rstrip())
        try:
            intact = str(pickle.loads(cloudpickle.dumps(error))) == str(error)
        except Exception:
            intact = False
        if not intact:
            batch.error = _Portable(error)
    return batch


def start_worker(parent: int) -> None:
    """Leave Ctrl-C to the `parent` process, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # Not os.getppid: on Windows that never changes, and a launcher may stand between.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@lru_cache(maxsize=1)
def _unpickled(function: bytes) -> Any:
    """The function lasts from batch to batch, and so does whatever its objects have cached."""
    return pickle.loads(function)


class _Portable(Exception):
    """Unpickles as an error that pickle cannot rebuild, as when its constructor has other arguments."""

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.args[0]
        state = {name: _sendable(value) for name, value in vars(error).items()}
        return _bare_error, (type(error), tuple(map(_sendable, error.args)), state)


def _sendable(value: Any) -> Any:
    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return repr(value)
    return value


def _bare_error(kind: type[Exception], arguments: tuple[Any, ...], state: dict[str, Any]) -> Exception:
    error = kind.__new__(kind)
    error.args = arguments
    vars(error).update(state)
    return error
