"""Writing a table as CSV."""

import csv
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from emilab.base.errors import InputError
from emilab.storage.atomic import PathLike
from emilab.storage.ownership import own_file
from emilab.tables.cells import escaped


def write_table(path: PathLike, columns: Mapping[str, Collection[Any]]) -> None:
    """Write columns of equal length as UTF-8. Numbers keep every digit; NaN and None leave the cell empty.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Only a file that emilab
    wrote, and that is unchanged since, is replaced.
    """
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"cannot write {path}: the columns differ in length, {lengths}")
    with (
        own_file(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return repr(value) if isinstance(value, int | float | complex) else escaped(str(value))
