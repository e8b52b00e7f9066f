"""Nested records in versioned HDF5 files that plain h5py can read.

A dict or a list is a group, and everything else is a dataset under its key or index. HDF5's own checksums
cover the structure and the values, so damage is noticed.
"""

import io
import math
import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from emilab.base.errors import InputError, located
from emilab.base.limits import MOST_VALUES, check_size
from emilab.base.version import __version__
from emilab.storage.atomic import (
    NO_LOCKS,
    AccessError,
    PathLike,
    as_path,
    atomic_path,
    in_use,
    refusals,
    regular_file,
)
from emilab.storage.hdf5_checks import Tree, check_heaps, contents

FORMAT = "emilab"
FORMAT_VERSION = 1
#: The kinds of file whose format has moved on.
_LATER_VERSIONS = {"data set": 2}
#: The oldest layout of HDF5 files that has checksums. Every library since 2008 reads it.
LAYOUT = ("v108", "v108")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: Values of up to this many bytes lie in their dataset's header, under its checksum.
_COMPACT_BYTES = 60_000
_LOCKED = re.compile("unable to lock file|file is already open for")


def write_record(path: PathLike, what: str, record: Mapping[str, Any]) -> None:
    """Store `record` as a `what`, such as "sounding". Only a `what` that emilab wrote is replaced."""
    import h5py

    # HDF5 does not survive a full disk, so it writes to memory.
    with atomic_path(path, partial(holds, what=what)) as temporary:
        with h5py.File(image := io.BytesIO(), "w", libver=LAYOUT, track_order=True) as file:
            file.attrs.update(header(what))
            write_items(file, record)
        temporary.write_bytes(image.getbuffer())


def header(what: str) -> dict[str, Any]:
    """The attributes at the root of a file that holds a `what`."""
    version = _LATER_VERSIONS.get(what, FORMAT_VERSION)
    return {"format": FORMAT, "format_version": version, "emilab_version": __version__, "what": what}


def read_record(path: PathLike, what: str | None = None) -> dict[str, Any]:
    """The record in a file of `write_record`. With `what`, a file that holds anything else is refused."""
    with open_file(path, what) as file, reading(path):
        return dict(read_tree(contents(file)))


def open_file(path: PathLike, what: str | None) -> Any:
    """An open `h5py.File`, once it is known to be emilab's, of a known format, and to hold a `what`."""
    if not is_hdf5(path):
        raise InputError(f"{path} is not an HDF5 file" + ": it is empty" * (not _start(path)))
    with reading(path):
        check_heaps(as_path(path))
        file = _opened(as_path(path))
    try:
        with reading(path):
            found = {name: attribute(file, name) for name in header("")}
        _check_header(path, found, what)
    except BaseException:
        file.close()
        raise
    return file


def _opened(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        # HDF5 also refuses to lock a file that this process already has open without a lock.
        if error.errno not in NO_LOCKS and "locking flag" not in str(error):
            raise
    return h5py.File(path, "r", locking=False)


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turn whatever the HDF5 library has against a file into an `InputError` that names the file."""
    try:
        with located(path):
            yield
    except InputError:
        raise
    except (OSError, KeyError, OverflowError, RuntimeError, TypeError, ValueError, struct.error) as error:
        # On Windows only HDF5's words tell of a lock, or a read within the locked range that is denied.
        if isinstance(error, BlockingIOError | PermissionError) or _LOCKED.search(str(error)):
            raise in_use("read", path) from None
        raise InputError(f"{path} is damaged or cut short: {error}") from None


def attribute(node: Any, name: str) -> Any:
    """An attribute that is one text or number; None if it is absent or anything else."""
    if name not in node.attrs or (stored := node.attrs.get_id(name)).shape != ():
        return None
    value = node.attrs[name] if _is_text(stored.dtype) or stored.dtype.kind in "biuf" else None
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode() if isinstance(value, bytes) else value


def is_hdf5(path: PathLike) -> bool:
    """Whether the file starts as HDF5 files do, whatever its name."""
    return _start(path) == _SIGNATURE


def holds(path: Path, what: str) -> bool:
    """Whether emilab wrote the file, and it holds a `what`. One that cannot be looked into is an error."""
    with if_sound(), open_file(path, what):
        return True
    return False


@contextmanager
def if_sound() -> Iterator[None]:
    """Leave the block at a fault in a file's content. A file that is locked has no such fault."""
    try:
        yield
    except AccessError:
        raise
    except InputError:
        pass


def _start(path: PathLike) -> bytes:
    with refusals("read", path), regular_file(path).open("rb") as file:
        return file.read(len(_SIGNATURE))


def _check_header(path: PathLike, found: Mapping[str, Any], what: str | None) -> None:
    if found["format"] != FORMAT:
        raise InputError(f"{path} is an HDF5 file that emilab did not write")
    if type(version := found["format_version"]) is not int or version < 1:
        raise InputError(f"{path} is damaged: its format_version is {version!r}")
    if version > (newest := header(str(found["what"]))["format_version"]):
        raise InputError(
            f"{path} has the newer format version {version}, from emilab {found['emilab_version']}; "
            f"emilab {__version__} reads formats up to {newest}: upgrade emilab"
        )
    if what is not None and found["what"] != what:
        raise InputError(f"{path} holds a {found['what']}, not a {what}")


def write_items(group: Any, items: Mapping[str, Any]) -> None:
    """Put each item into an open group, under its key."""
    for key, value in items.items():
        if not isinstance(key, str) or not key:
            raise InputError(f"cannot store the key {key!r} in {group.name}: keys must be non-empty text")
        # HDF5 reads "/" and a lone "." as parts of a path, and ends a name at a null.
        name = "%2E" if key == "." else key.replace("%", "%25").replace("/", "%2F").replace("\0", "%00")
        try:
            _write(group, name, value)
        except UnicodeError:
            raise InputError(f"cannot store {name!r} in {group.name}: it is not valid text") from None


def _write(group: Any, name: str, value: Any) -> None:
    import h5py

    if isinstance(value, Mapping):
        write_items(group.create_group(name, track_order=True), value)
    elif isinstance(value, list | tuple):
        child = group.create_group(name, track_order=True)
        child.attrs["type"] = np.bytes_("list")
        write_items(child, {str(index): item for index, item in enumerate(value)})
    elif value is None:
        group[name] = h5py.Empty("f")
    elif isinstance(value, int) and value.bit_length() > 63:
        _write(group, name, str(value))
        group[name].attrs["type"] = np.bytes_("integer")
    elif (array := np.asarray(value)).dtype.kind == "U" and "\0" not in "".join(np.ravel(value)):
        encoded = np.char.encode(array, "utf-8")
        _write_array(group, name, encoded.astype(h5py.string_dtype("utf-8", max(encoded.itemsize, 1))))
    elif array.dtype.kind in "biufc":
        _write_array(group, name, array)
    else:
        raise InputError(f"cannot store {name!r} in {group.name}: it is not plain text or numbers")


def _write_array(group: Any, name: str, array: np.ndarray) -> None:
    from h5py import h5d, h5p, h5s, h5t

    if array.shape and array.nbytes > _COMPACT_BYTES:
        group.create_dataset(name, data=array, fletcher32=True)
        return
    options = h5p.create(h5p.DATASET_CREATE)
    options.set_obj_track_times(False)
    if 0 < array.nbytes <= _COMPACT_BYTES:
        options.set_layout(h5d.COMPACT)
    kind, space = h5t.py_create(array.dtype, logical=True), h5s.create_simple(array.shape)
    dataset = h5d.create(group.id, name.encode(), kind, space, options)
    dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(array))


def read_tree(tree: Tree) -> Any:
    """The values in a group of `contents`, or in one of its datasets."""
    check_size("the numbers in the file", _numbers_in(tree), most=2 * MOST_VALUES)
    return _read(tree)


def _numbers_in(tree: Tree) -> float:
    if tree.members is not None:
        return sum(map(_numbers_in, tree.members.values()))
    size = math.prod(tree.node.shape or ()) * (max(tree.node.dtype.itemsize / 16, 1))
    check_size(tree.node.name, size)
    return size


def _read(tree: Tree) -> Any:
    node, members = tree
    if members is not None:
        if attribute(node, "type") == "list":
            return [_read(members[str(index)]) for index in range(len(members))]
        return {unquote(name): _read(member) for name, member in members.items()}
    if node.shape is None:
        return None
    if _is_text(node.dtype):
        text = node.asstr("utf-8")[()]
        if node.shape:
            return text.astype(str)
        return int(text) if attribute(node, "type") == "integer" else text
    return node[()] if node.shape else node[()].item()


def _is_text(dtype: np.dtype[Any]) -> bool:
    import h5py

    return h5py.check_string_dtype(dtype) is not None
