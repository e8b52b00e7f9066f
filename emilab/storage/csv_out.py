"""Writing a table as CSV."""

import csv
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from emilab.base.errors import InputError
from emilab.storage.atomic import PathLike, atomic_path


def write_table(path: PathLike, columns: Mapping[str, Collection[Any]]) -> None:
    """Write columns of equal length as UTF-8. Numbers keep every digit; NaN and None leave the cell empty.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"cannot write {path}: the columns differ in length, {lengths}")
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float | complex):
        return repr(value)
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
