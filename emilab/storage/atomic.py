"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emilab.base.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """`path` as a `Path`, with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not a {type(path).__name__}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser fails on a name such as "~lock")


def reason(error: OSError) -> str:
    """The operating system's words for what went wrong."""
    return os.strerror(error.errno).lower() if error.errno else str(error)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary sibling of `path`, with the same suffix, that replaces `path` if the block succeeds.

    Missing folders are made. After a failure `path` is as it was, and the sibling is gone.
    """
    target = Path(os.path.realpath(as_path(path)))
    temporary = target.parent / f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not a regular file"
            raise InputError(f"cannot write {path}: it is {kind}")
        if target.parent.is_file():
            raise InputError(f"cannot write {path}: {target.parent} is a file, not a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()
