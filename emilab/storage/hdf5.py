"""Nested records in versioned HDF5 files that plain h5py can read.

A dict or a list is a group, and everything else is a dataset under its key or index.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from emilab.base.errors import InputError
from emilab.base.version import __version__
from emilab.storage.atomic import PathLike, as_path, atomic_path, reason

FORMAT = "emilab"
FORMAT_VERSION = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write_record(path: PathLike, what: str, record: Mapping[str, Any]) -> None:
    """Store `record` as a `what`, such as "sounding". Only a file that emilab wrote is replaced."""
    import h5py

    with atomic_path(path) as temporary:
        if as_path(path).exists() and as_path(path).stat().st_size and not _is_ours(as_path(path)):
            raise InputError(
                f"{path} exists and is not a readable emilab file: remove it or choose another name"
            )
        with h5py.File(temporary, "w", track_order=True) as file:
            file.attrs.update(
                format=FORMAT, format_version=FORMAT_VERSION, emilab_version=__version__, what=what
            )
            write_items(file, record)


def read_record(path: PathLike, what: str | None = None) -> dict[str, Any]:
    """The record in a file of `write_record`. With `what`, a file that holds anything else is refused."""
    import h5py

    if not is_hdf5(path):
        raise InputError(f"{path} is not an HDF5 file")
    try:
        with h5py.File(as_path(path), "r") as file:
            check_header(path, file.attrs, what)
            return dict(read_item(file))
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, cut short or in use: {error}") from None


def is_hdf5(path: PathLike) -> bool:
    """Whether the file starts as HDF5 files do, whatever its name."""
    try:
        with as_path(path).open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None


def _is_ours(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return str(file.attrs.get("format")) == FORMAT
    except OSError:
        return False


def check_header(path: PathLike, header: Mapping[str, Any], what: str | None) -> None:
    if str(header.get("format")) != FORMAT:
        raise InputError(f"{path} is an HDF5 file that emilab did not write")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {header['format_version']}, from emilab {header['emilab_version']}; "
            f"emilab {__version__} reads formats up to {FORMAT_VERSION}: upgrade emilab"
        )
    if what is not None and header["what"] != what:
        raise InputError(f"{path} holds a {header['what']}, not a {what}")


def write_items(group: Any, items: Mapping[str, Any]) -> None:
    for key, value in items.items():
        if not isinstance(key, str) or not key:
            raise InputError(f"cannot store the key {key!r} in {group.name}: keys must be non-empty text")
        # HDF5 reads "/" and a lone "." as parts of a path, and ends a name at a null.
        name = "%2E" if key == "." else key.replace("%", "%25").replace("/", "%2F").replace("\0", "%00")
        _write(group, name, value)


def _write(group: Any, name: str, value: Any) -> None:
    import h5py

    if isinstance(value, Mapping):
        write_items(group.create_group(name, track_order=True), value)
    elif isinstance(value, list | tuple):
        child = group.create_group(name, track_order=True)
        child.attrs["type"] = "list"
        write_items(child, {str(index): item for index, item in enumerate(value)})
    elif value is None:
        group[name] = h5py.Empty("f")
    elif isinstance(value, int) and value.bit_length() > 63:
        group[name] = str(value)
        group[name].attrs["type"] = "integer"
    elif np.asarray(value).dtype.kind == "U" and "\0" not in "".join(np.ravel(value)):
        group.create_dataset(name, data=np.asarray(value).astype(object), dtype=h5py.string_dtype())
    elif np.asarray(value).dtype.kind in "biufc":
        group[name] = value
    else:
        raise InputError(f"cannot store {name!r} in {group.name}: it is not plain text or numbers")


def read_item(node: Any) -> Any:
    import h5py

    if isinstance(node, h5py.Group):
        if node.attrs.get("type") == "list":
            return [read_item(node[str(index)]) for index in range(len(node))]
        return {unquote(name): read_item(node[name]) for name in node}
    if node.shape is None:
        return None
    if h5py.check_string_dtype(node.dtype):
        text = node.asstr()[()]
        if node.shape:
            return text.astype(str)
        return int(text) if node.attrs.get("type") == "integer" else text
    return node[()] if node.shape else node[()].item()
