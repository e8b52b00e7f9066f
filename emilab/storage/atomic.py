"""Paths that are safe to read, and writing a file whole or not at all."""

import errno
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
#: How file systems say that they have no locks. 524 is Linux's own ENOTSUPP, which Lustre and DVS let out.
NO_LOCKS = frozenset({errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524})


class AccessError(InputError):
    """The system keeps emilab from a file. That says nothing about what the file holds."""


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


@contextmanager
def refusals(verb: str, path: PathLike) -> Iterator[None]:
    """Turn an `OSError` into an `AccessError` that names the file, and says if another program holds it."""
    try:
        yield
    except OSError as error:
        # Windows denies permission for a file that is open, although the file's own permissions allow it.
        file, needed = as_path(path), os.R_OK if verb == "read" else os.W_OK
        allowed = os.access(file, needed) and os.access(file.parent, needed) and file.is_file()
        if allowed and (isinstance(error, PermissionError) or error.errno == errno.EBUSY):
            raise in_use(verb, path) from None
        raise AccessError(f"cannot {verb} {path}: {reason(error)}") from None


def in_use(verb: str, path: PathLike) -> AccessError:
    """The error for a file that another program holds."""
    return AccessError(f"cannot {verb} {path}: it is open in another program. Close it there, and try again")


def check_closed(path: Path) -> None:
    """Refuse a file that cannot be replaced while another program holds it. The file does not change."""
    with refusals("write", path):
        if path.is_file() and not path.is_symlink() and os.access(path, os.W_OK):
            path.open("r+b").close()
            path.replace(path)  # Windows refuses this even where the holder lets others write


def check_space(path: Path, size: int, freed: int = 0) -> None:
    """Refuse to begin a file of `size` bytes that its disk cannot take, even with `freed` bytes more."""
    try:
        disk = shutil.disk_usage(path.parent)
    except OSError:
        return
    room = disk.free + freed
    if disk.total and size > room:  # some network file systems give 0 for all sizes
        raise InputError(
            f"{path} needs {size / 1e6:,.1f} MB, and its disk has space for {room / 1e6:,.1f} MB: "
            "make room, write elsewhere, or ask for fewer samples"
        )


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
    target = Path(os.path.realpath(as_path(path)))
    temporary = target.parent / f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix[:20]}"
    try:
        with refusals("write", path):
            check_replaceable(path, is_ours)
            if target.parent.is_file():
                raise InputError(f"cannot write {path}: {target.parent} is a file, not a folder")
            target.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            with temporary.open("r+b") as file:  # or a power cut could leave the name without its content
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_replaceable(path: PathLike, is_ours: Callable[[Path], bool] | None) -> None:
    """Refuse what `atomic_path` may not replace."""
    given = as_path(path)
    if not given.exists():
        if given.is_symlink():
            raise InputError(f"cannot write {path}: it is a link that leads nowhere")
        return
    status = given.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"cannot write {path}: it is {_kind(given)}")
    if not status.st_mode & 0o222:
        raise InputError(f"cannot write {path}: it is read-only")
    if status.st_size and is_ours is not None and not is_ours(given.resolve()):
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


def is_csv_name(path: PathLike) -> bool:
    """Whether a file's name asks for CSV."""
    return as_path(path).suffix.lower() == ".csv"
