"""The one way in which emilab knows its own files: it lists the name and the SHA-256 of each that it writes.

Nothing is added to a file, so a table stays plain. A result's folder carries its own list, which travels
with it. Single files are listed in the user's register, so nothing is left beside them.
"""

import hashlib
import json
import os
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_state_path

from emilab.storage.atomic import PathLike, as_path, atomic_path, check_closed, check_replaceable, refusals

#: A folder's list: each name with the digests that the file may have.
MANIFEST = ".emilab-files.json"
#: What the register would not take, as under a read-only home. It lasts as long as the process.
_UNREGISTERED: set[bytes] = set()
#: How emilab 0.1.0 marked its files, in a side file, a comment or a PNG chunk, and in a TOML file's stamp.
_MARK = b"emilab sha256"
_SEAL = re.compile(
    rb"\n<!-- %s (\w{64}) -->\n\Z|.{4}tEXtComment\0%s (\w{64}).{4}(?=.{12}\Z)" % (_MARK, _MARK), re.S
)
_STAMP = re.compile(rb"# Written by emilab \S+, format 1, checksum (\w{8})\r?\n")
#: A seal or a stamp lies within this many bytes of its end of the file.
_MARK_BYTES = 200


@contextmanager
def own_file(path: PathLike) -> Iterator[Path]:
    """As `atomic_path`, in place of no file but emilab's own, or one with the very same content."""
    with atomic_path(path) as temporary:
        yield temporary
        target, digest = as_path(path).resolve(), digest_of(temporary)
        _check(path, digest)
        register(target.name, digest)
    with suppress(OSError):
        if _side_record(target):
            _side_file(target).unlink()


def write_own(path: PathLike, content: bytes, first: Callable[[], object] | None = None) -> None:
    """Write `content` through `own_file`. `first` writes what it refers to, once `path` may be replaced."""
    with own_file(path) as temporary:
        temporary.write_bytes(content)
        if first is not None:
            _check(path, digest_of(temporary))
            first()


def _check(path: PathLike, digest: str) -> None:
    check_replaceable(path, lambda old: is_own(old) or digest_of(old) == digest)
    check_closed(as_path(path))


def is_own(path: Path) -> bool:
    """Whether emilab wrote a single file, and nobody has changed it since."""
    page, line = _entry(path.name, digest := digest_of(path))
    with suppress(OSError):
        if line in _UNREGISTERED or line in page.read_bytes():
            return True
    return digest.encode() in _side_record(path) or _is_marked(path)


def register(name: str, digest: str) -> None:
    """List a single file. Lines are only appended, so processes need no lock."""
    page, line = _entry(name, digest)
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
        with page.open("ab") as file:
            file.write(line)
    except OSError:
        _UNREGISTERED.add(line)


def manifest_of(files: Mapping[str, Path]) -> bytes:
    """The list of a folder that will hold these files under these names."""
    return json.dumps({name: [digest_of(path)] for name, path in files.items()}, indent=1).encode()


def listed_in(root: Path) -> dict[str, bool]:
    """The files of a folder that its list names, each with whether it is unchanged."""
    try:
        listed = json.loads((root / MANIFEST).read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return {}
    return {
        path.name: not path.is_symlink() and path.is_file() and digest_of(path) in listed[path.name]
        for path in sorted(root.iterdir())
        if isinstance(listed, dict) and isinstance(listed.get(path.name), list) and path.name != MANIFEST
    }


def digest_of(path: Path) -> str:
    """The SHA-256 of a file."""
    with refusals("read", path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _entry(name: str, digest: str) -> tuple[Path, bytes]:
    """A file's line in the register, and which of its 256 pages holds it, so that a search stays short."""
    key = hashlib.sha256(os.fsencode(name + digest)).hexdigest()
    folder = Path(os.environ.get("EMILAB_CACHE") or user_state_path("emilab"))
    return folder / "written" / key[:2], f"{key}\n".encode()


def _side_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.emilab")


def _side_record(path: Path) -> bytes:
    """The digests that emilab 0.1.0 left beside a table; empty if there are none."""
    with suppress(OSError):
        if _side_file(path).is_file() and (record := _side_file(path).read_bytes()).startswith(_MARK):
            return record
    return b""


def _is_marked(path: Path) -> bool:
    """Whether a file has the seal or the stamp of emilab 0.1.0, and still agrees with it."""
    with path.open("rb") as file:
        if stamp := _STAMP.fullmatch(file.readline(_MARK_BYTES)):
            return stamp[1] == b"%08x" % zlib.crc32(file.read().replace(b"\r\n", b"\n"))
        start = file.seek(max(path.stat().st_size - _MARK_BYTES, 0))
        if not (seal := _SEAL.search(end := file.read())):
            return False
        file.seek(0)
        content = file.read(start + seal.start()) + end[seal.end() :]
    return (seal[1] or seal[2]) == hashlib.sha256(content).hexdigest().encode()
