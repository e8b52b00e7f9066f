"""Taking sole use of a study's folder, with its journal."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emilab.base.errors import InputError
from emilab.base.model import Model
from emilab.base.version import __version__
from emilab.running.journal import JOURNAL, Journal
from emilab.sensors.plain import plain
from emilab.storage import hdf5
from emilab.storage.atomic import PathLike, check_space, reason
from emilab.storage.folder import claimed, write_folder
from emilab.storage.lock import check_working_files
from emilab.storage.ownership import is_own
from emilab.study.dataset.file import fingerprint_in
from emilab.study.dataset.writer import DATASET, UNFINISHED, WHAT

_FORMAT_VERSION = 1
#: The unit of `st_blocks`, in bytes, on every file system.
_BLOCK = 512


@contextmanager
def journal_in(
    folder: PathLike, identity: str, overwrite: bool = False, names: Iterable[str] = (), size: int = 0
) -> Iterator[Journal]:
    """Sole use of `folder` for the study with this `fingerprint`. The journal goes when the block succeeds.

    The study will write the files `names`, and a data set of `size` bytes. The data set or the unfinished
    work of another study is refused or, with `overwrite`, removed; a data set that was edited is set aside.
    """
    header = f"emilab {__version__} journal {_FORMAT_VERSION} {identity}\n".encode()
    with claimed(folder, names, overwrite) as root:
        try:
            _make_way(root, identity, header, overwrite, size)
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


def _make_way(root: Path, identity: str, header: bytes, overwrite: bool, size: int) -> None:
    """Nothing is removed until all is known to be in order."""
    check_working_files(root, JOURNAL, UNFINISHED)
    path, advice = root / DATASET, "choose another folder, or replace it with --overwrite"
    present = os.path.lexists(path)
    if present and (path.is_symlink() or not overwrite) and not hdf5.holds(path, WHAT):
        raise InputError(
            f"{path} exists, and is not a data set that emilab can read: remove it, or choose another folder"
        )
    other_data = present and (not path.is_file() or fingerprint_in(path) != identity)
    if other_data and not overwrite:
        raise InputError(f"{path} exists, and is not the data set of this scenario: {advice}")
    if _progress_in(root) not in (b"", header) and not overwrite:
        raise InputError(f"{root} holds an unfinished run of another scenario or emilab version: {advice}")
    unedited = other_data and path.is_file() and not path.is_symlink() and is_own(path)
    if other_data or not present:
        check_space(path, size, _taken(root / UNFINISHED) + (_taken(path) if unedited else 0))
    if other_data:  # its card goes with it, or would describe the new one until that has its own
        write_folder(root, {}, remove=[DATASET] * unedited, keep=[DATASET] * (not unedited))
    if _progress_in(root) != header:
        _discard(root)


def _taken(path: Path) -> int:
    """The bytes of the disk that a file takes, which for a sparse one are fewer than its size."""
    with suppress(FileNotFoundError):
        status = path.stat()
        return status.st_blocks * _BLOCK if hasattr(status, "st_blocks") else status.st_size
    return 0


def _progress_in(root: Path) -> bytes:
    """The header of the folder's journal; empty unless something follows it."""
    with suppress(FileNotFoundError), (root / JOURNAL).open("rb") as file:
        header = file.readline(1000)
        return header if file.read(1) else b""
    return b""


def _discard(root: Path) -> None:
    for name in (UNFINISHED, JOURNAL):
        (root / name).unlink(missing_ok=True)


def fingerprint(study: Model) -> str:
    """A digest of all that decides a study's tasks, however its scenario spells that."""
    left_out = ("title", *getattr(study, "_report_only", ()))
    arguments = {name: value for name, value in plain(study).items() if name not in left_out}
    return hashlib.sha256(json.dumps(arguments).encode()).hexdigest()
