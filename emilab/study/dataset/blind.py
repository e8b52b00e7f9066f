"""Copying a data set without its truth."""

import os

import numpy as np

from emilab.base.errors import InputError
from emilab.storage.atomic import PathLike, as_path, atomic_path, check_space
from emilab.storage.hdf5 import attribute, if_sound
from emilab.study.dataset.file import Dataset, fixed_record, open_dataset
from emilab.study.dataset.writer import BlockWriter, Column, file_bytes


def blind_copy(path: PathLike, copy: PathLike) -> None:
    """Write a new file with the soundings and splits of a data set, and no truth, tier, seed or scenario.

    No file is replaced. One that is this very copy already is left as it is.
    """
    with open_dataset(path) as dataset:
        if os.path.lexists(as_path(copy)):
            if _is_copy(copy, dataset):
                return
            raise InputError(f"{copy} exists: remove it, or choose another name")
        kept = {name: dataset.columns[name] for name in _measured(dataset)}
        columns = {
            name: Column(c.shape[1:], c.dtype, str(attribute(c, "units") or "")) for name, c in kept.items()
        }
        with atomic_path(copy) as temporary, temporary.open("wb", buffering=0) as file:
            check_space(as_path(copy), file_bytes(len(dataset), columns))
            writer = BlockWriter(file, len(dataset), columns, fixed_record(dataset.array, dataset.lines), {})
            for part in dataset.parts():
                writer.write((part.start, {name: dataset.rows(name, part) for name in kept}))
            writer.finish()


def _is_copy(path: PathLike, dataset: Dataset) -> bool:
    """Whether a file is blind, and has the same instrument and soundings as `dataset`."""
    with if_sound(), open_dataset(path) as other:
        return (
            other.columns.keys() == set(_measured(dataset))
            and (len(other), other.array) == (len(dataset), dataset.array)
            and np.array_equal(other.lines, dataset.lines)
            and all(
                other.rows(name, part).tobytes() == dataset.rows(name, part).tobytes()
                for name in other.columns
                for part in dataset.parts()
            )
        )
    return False


def _measured(dataset: Dataset) -> list[str]:
    return [name for name in dataset.columns if not name.startswith("truth/")]
