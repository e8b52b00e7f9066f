"""Paths that are safe to read, and writing a file whole or not at all."""

import hashlib
import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from emilab.base.errors import InputError

PathLike = str | os.PathLike[str]
_MOST_NEIGHBOURS = 2000


def as_path(path: PathLike) -> Path:
    """`path` as a `Path`, with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not a {type(path).__name__}")
    try:
        usable = b"\0" not in os.fsencode(path)
    except UnicodeError:
        usable = False
    if not usable:
        raise InputError(f"{os.fspath(path)!r} cannot be a file's name")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser fails on a name such as "~lock")


def reason(error: OSError) -> str:
    """The operating system's words for what went wrong."""
    return os.strerror(error.errno).lower() if error.errno else str(error)


def regular_file(path: PathLike, most: int | None = None) -> Path:
    """`path`, once it is known to be a file that has an end, within `most` bytes."""
    file = as_path(path)
    try:
        status = file.stat()
    except OSError as error:
        missing = isinstance(error, FileNotFoundError)
        raise InputError(f"cannot read {path}: {reason(error)}{_neighbour(file) * missing}") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"cannot read {path}: it is {_kind(file)}")
    if most is not None and status.st_size > most:
        raise InputError(f"{path} has {status.st_size:,} bytes, and the limit is {most:,}")
    return file


@contextmanager
def atomic_path(path: PathLike, is_ours: Callable[[Path], bool] | None = None) -> Iterator[Path]:
    """A temporary sibling of `path`, with the same suffix, that replaces `path` if the block succeeds.

    With `is_ours`, a file that has content is replaced only if it passes that test. A link is followed,
    and missing folders are made. After a failure `path` is as it was, and the sibling is gone.
    """
    given = as_path(path)
    target = Path(os.path.realpath(given))
    temporary = target.parent / f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix[:20]}"
    try:
        if given.is_symlink() and not given.exists():
            raise InputError(f"cannot write {path}: it is a link that leads nowhere")
        if target.exists():
            _check_replaceable(path, target, is_ours)
        if target.parent.is_file():
            raise InputError(f"cannot write {path}: {target.parent} is a file, not a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as file:  # or a power cut could leave the new name without its content
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _check_replaceable(path: PathLike, target: Path, is_ours: Callable[[Path], bool] | None) -> None:
    status = target.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"cannot write {path}: it is {_kind(target)}")
    if not status.st_mode & 0o222:
        raise InputError(f"cannot write {path}: it is read-only")
    if status.st_size and is_ours is not None and not is_ours(target):
        raise InputError(
            f"{path} exists, and is not a file of this kind as emilab wrote it: "
            "remove it or choose another name"
        )


def _kind(path: Path) -> str:
    return "a folder" if path.is_dir() else "a device or a pipe, not a regular file"


def _neighbour(missing: Path) -> str:
    """The suggestion of a file with a like name."""
    with suppress(OSError), os.scandir(missing.parent) as entries:
        names = [entry.name for entry in islice(entries, _MOST_NEIGHBOURS) if entry.name != missing.name]
        if near := get_close_matches(missing.name, names, n=1, cutoff=0.8):
            return f". Did you mean {near[0]!r}?"
    return ""


def digest_of(path: Path) -> str:
    """The SHA-256 of a file, by which emilab knows its own again."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_csv_name(path: PathLike) -> bool:
    """Whether a file's name asks for CSV."""
    return as_path(path).suffix.lower() == ".csv"
