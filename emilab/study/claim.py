"""Taking sole use of a study's folder, with its journal."""

import hashlib
import json
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emilab.base.errors import InputError
from emilab.base.model import Model
from emilab.base.version import __version__
from emilab.running.journal import JOURNAL, Journal
from emilab.sensors.plain import plain
from emilab.storage import hdf5
from emilab.storage.atomic import PathLike, as_path, reason
from emilab.study.dataset.file import fingerprint_in
from emilab.study.dataset.writer import DATASET, UNFINISHED, WHAT

LOCK = ".emilab-lock"
_FORMAT_VERSION = 1


@contextmanager
def journal_in(folder: PathLike, identity: str, overwrite: bool = False) -> Iterator[Journal]:
    """Sole use of `folder` for the study with this `fingerprint`. The journal goes when the block succeeds.

    The data set or the unfinished work of another study is refused or, with `overwrite`, removed.
    """
    root, header = as_path(folder), f"emilab {__version__} journal {_FORMAT_VERSION} {identity}\n".encode()
    if os.path.lexists(root) and not os.path.isdir(root):  # noqa: PTH112 (Path.is_dir can raise)
        raise InputError(f"cannot write into {folder}: it is a file, not a folder")
    for path in (root / JOURNAL, root / LOCK, root / UNFINISHED):
        if os.path.lexists(path) and not stat.S_ISREG(path.lstat().st_mode):
            raise InputError(f"{path} is not a file that emilab wrote: remove it, or choose another folder")
    made = [path for path in (root, *root.parents) if not os.path.lexists(path)]
    try:
        root.mkdir(parents=True, exist_ok=True)
        with _locked(root):
            _make_way(root, identity, header, overwrite)
            try:
                yield Journal(root, header)
            except BaseException:
                if not _progress_in(root):
                    _discard(root)
                raise
            _discard(root)
    except ChildProcessError:
        raise
    except OSError as error:
        advice = ". Run the same again to go on from here" * os.path.lexists(root / JOURNAL)
        raise InputError(f"cannot write into {folder}: {reason(error)}{advice}") from None
    finally:
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _make_way(root: Path, identity: str, header: bytes, overwrite: bool) -> None:
    if os.path.lexists(root / DATASET) and not hdf5.holds(root / DATASET, WHAT):
        raise InputError(
            f"{root / DATASET} exists, and is not a data set that emilab can read: "
            "remove it, or choose another folder"
        )
    advice = "choose another folder, or replace it with --overwrite"
    other_data = os.path.lexists(root / DATASET) and fingerprint_in(root / DATASET) != identity
    other_work = _progress_in(root) not in (b"", header)
    if other_data and not overwrite:
        raise InputError(f"{root / DATASET} exists, and is not the data set of this scenario: {advice}")
    if other_work and not overwrite:
        raise InputError(f"{root} holds an unfinished run of another scenario or emilab version: {advice}")
    if other_data:
        (root / DATASET).unlink()
    if _progress_in(root) != header:
        _discard(root)


def _progress_in(root: Path) -> bytes:
    """The header of the folder's journal; empty unless something follows it."""
    with suppress(FileNotFoundError), (root / JOURNAL).open("rb") as file:
        header = file.readline(1000)
        return header if file.read(1) else b""
    return b""


def _discard(root: Path) -> None:
    for name in (UNFINISHED, JOURNAL):
        (root / name).unlink(missing_ok=True)


@contextmanager
def _locked(root: Path) -> Iterator[None]:
    """A lock that the operating system lifts when its process dies."""
    path = root / LOCK
    with path.open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed this file, and another run locked a new one.
            ours = os.path.samestat(os.fstat(file.fileno()), path.stat())
        except (BlockingIOError, PermissionError, FileNotFoundError):
            ours = False
        if not ours:
            raise InputError(f"another run is writing into {root}: wait for it, or choose another folder")
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


def fingerprint(study: Model) -> str:
    """A digest of all that decides a study's numbers, however its scenario spells that."""
    arguments = {name: value for name, value in plain(study).items() if name != "title"}
    return hashlib.sha256(json.dumps(arguments).encode()).hexdigest()
