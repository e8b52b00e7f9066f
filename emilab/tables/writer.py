"""Writing a table as CSV."""

import csv
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emilab.base.errors import InputError
from emilab.storage.atomic import PathLike, as_path, atomic_path, digest_of
from emilab.tables.cells import escaped

_MARK = b"emilab sha256"


def write_table(path: PathLike, columns: Mapping[str, Collection[Any]]) -> None:
    """Write columns of equal length as UTF-8. Numbers keep every digit; NaN and None leave the cell empty.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Only a file that this function
    wrote, and that is unchanged since, is replaced. A mark inside would trip other programs' readers,
    so its digest is kept in a hidden file beside it.
    """
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"cannot write {path}: the columns differ in length, {lengths}")
    with atomic_path(path, _is_ours) as temporary:
        with temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, columns))
            writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
        # The old digest stays listed, so that an interruption leaves no file that looks foreign.
        target = as_path(path).resolve()
        digests = [digest_of(file).encode() for file in (target, temporary) if file.exists()]
        with atomic_path(_record(target), lambda file: file.read_bytes().startswith(_MARK)) as record:
            record.write_bytes(b"\n".join([_MARK, *digests]))


def _record(path: Path) -> Path:
    return path.with_name(f".{path.name}.emilab")


def _is_ours(path: Path) -> bool:
    return _record(path).is_file() and digest_of(path).encode() in _record(path).read_bytes()


def _cell(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return repr(value) if isinstance(value, int | float | complex) else escaped(str(value))
