"""Sole use of a folder, on file systems with locks and without."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from emilab.base.errors import InputError
from emilab.storage.atomic import NO_LOCKS, PathLike, as_path, refusals

#: The file that the system locks, and the one whose presence is the lock where the system has none.
LOCK, MARKER = ".emilab-lock", ".emilab-in-use"


@contextmanager
def locked(folder: PathLike) -> Iterator[Path]:
    """The folder, made, locked and known to take a file. If it is new and stays empty, it goes again."""
    root = as_path(folder)
    with ExitStack() as stack:
        with refusals("write into", root):
            for path in reversed((root, *root.parents)):
                if not os.path.lexists(path):
                    path.mkdir(exist_ok=True)
                    stack.callback(_remove_if_empty, path)
                elif not path.is_dir():
                    raise InputError(f"cannot write into {folder}: {path} is a file, not a folder")
            with tempfile.TemporaryFile(dir=root, buffering=0) as probe:
                probe.write(b"\0")
            check_working_files(root, LOCK, MARKER)
            _acquire(root, stack)
        yield root


def check_working_files(root: Path, *names: str) -> None:
    """Refuse a link or a folder under the name of a file that is written in place."""
    for path in (root / name for name in names):
        if path.is_symlink() or (path.exists() and not path.is_file()):
            raise InputError(f"{path} is not a file that emilab wrote: remove it, or choose another folder")


def _acquire(root: Path, stack: ExitStack) -> None:
    from filelock import FileLock, SoftFileLock, Timeout

    try:
        try:
            # filelock falls back by itself, with a warning, for one of the ways to say "no locks".
            with warnings.catch_warnings(record=True) as fell_back:
                warnings.filterwarnings("always", "flock not supported")
                stack.enter_context(FileLock(root / LOCK, timeout=0))
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in NO_LOCKS:
                raise
            stack.enter_context(SoftFileLock(root / MARKER, timeout=0))
        # It goes while it is still held, so that no other run can hold a file that then goes.
        stack.callback(_remove, root / LOCK)
    except Timeout as error:
        # Only the system's own lock is sure to end with its process.
        is_marker = fell_back or error.lock_file.endswith(MARKER)
        advice = f". If that run was killed, remove {error.lock_file}" if is_marker else ""
        raise InputError(
            f"another run is writing into {root}: wait for it, or choose another folder{advice}"
        ) from None


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()
