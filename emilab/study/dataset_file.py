"""Reading a data set, and copying it without its truth."""

import json
import operator
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.builder import from_record
from emilab.base.errors import InputError, unknown_name
from emilab.base.model import to_record
from emilab.sensors.array import SensorArray
from emilab.storage.atomic import PathLike, as_path, atomic_path
from emilab.storage.hdf5 import check_header, is_hdf5, read_item
from emilab.study.dataset_writer import WHAT, BlockWriter, Column
from emilab.study.journal import DATASET, UNFINISHED
from emilab.survey.sites import Sites
from emilab.survey.sounding import Sounding

SPLITS = ("train", "validation", "test")
#: All that a blind copy keeps of each sample.
_MEASURED = ("data", "sigma", "sites/positions", "sites/rotations", "split")
_COPIED_BYTES = 2**23


class Truth(NamedTuple):
    """What lay under one sounding. The first object is the one that was flagged."""

    classes: tuple[str, ...]
    is_munition: bool
    #: (objects, 3), in metres.
    positions: Floats
    #: (objects, 3, 3): the principal directions as columns.
    axes: Floats
    #: (objects, 3, gates), in the order of `axes`.
    principal: Values
    #: The array's true poses.
    sites: Sites
    tier: str


class Dataset:
    """The samples of a file, or of one `split`, each read when it is asked for. See `open_dataset`.

    `dataset[i]` is a dict of arrays and text, of the same shapes for every i, under the file's names with
    "_" for "/", and the sample's number in the file as "sample". It pickles, and survives a fork.
    """

    def __init__(self, path: PathLike, split: str | None = None) -> None:
        if split is not None and split not in SPLITS:
            raise unknown_name("split", split, SPLITS)
        self.path, self.split = _file_at(path), split
        self._open: tuple[int, Any, dict[str, Any]] | None = None
        try:
            columns, file = self.columns, self._file
            self.attributes = dict(file.attrs)
            self.array: SensorArray = from_record(read_item(file["array"]))
            self.lines = file["sites/lines"][()]
            #: Each sample's number in the file.
            self.samples: range | Ints = range(len(columns["data"]))
            if split is not None:
                self.samples = np.flatnonzero(columns["split"][()] == split.encode())
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"{self.path} is damaged or cut short: {error}") from None
        self.is_blind = "truth/count" not in columns

    @property
    def columns(self) -> dict[str, Any]:
        """The h5py datasets that have one row for each sample of the whole file, by name."""
        import h5py

        if self._open is None or self._open[0] != os.getpid():
            file = h5py.File(self.path, "r")
            check_header(self.path, file.attrs, WHAT)
            names = list(_MEASURED)
            if "truth" in file:
                file["truth"].visit(lambda name: names.append(f"truth/{name}"))
            found = {name: node for name in names if isinstance(node := file[name], h5py.Dataset)}
            self._open = os.getpid(), file, found
        return self._open[2]

    @property
    def _file(self) -> Any:
        return self.columns["data"].file

    @property
    def scenario(self) -> dict[str, Any] | None:
        """The tables of the scenario that made the file; None for a blind copy."""
        return json.loads(self.attributes["scenario"]) if "scenario" in self.attributes else None

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> dict[str, Any]:
        sample = self._sample(index)
        rows = {name.replace("/", "_"): _decoded(column[sample]) for name, column in self.columns.items()}
        return {"sample": sample, **rows}

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (self[index] for index in range(len(self)))

    def sounding(self, index: int) -> Sounding:
        """What the instrument recorded, ready for `invert`."""
        data, sigma, positions, rotations = (self._row(name, index) for name in _MEASURED[:4])
        return Sounding(self.array, data, sigma, Sites(positions, rotations, self.lines))

    def truth(self, index: int) -> Truth:
        """What was there."""
        self.require_truth()
        count = self._row("truth/count", index)
        classes, positions, axes, principal = (
            self._row(f"truth/{name}", index)[:count] for name in ("class", "position", "axes", "principal")
        )
        poses = (self._row(f"truth/sites/{name}", index) for name in ("positions", "rotations"))
        sites = Sites(next(poses), next(poses), self.lines)
        is_munition, tier = bool(self._row("truth/is_munition", index)), self._row("truth/tier", index)
        return Truth(tuple(classes), is_munition, positions, axes, principal, sites, tier)

    def require_truth(self) -> None:
        """Raise `InputError` for a blind copy."""
        if self.is_blind:
            raise InputError(f"{self.path} is a blind copy, which has no truth: use the full data set")

    def close(self) -> None:
        """Let go of the file. Reading opens it again."""
        if self._open is not None and self._open[0] == os.getpid():
            self._open[1].close()
        self._open = None

    def _row(self, name: str, index: int) -> Any:
        return _decoded(self.columns[name][self._sample(index)])

    def _sample(self, index: int) -> int:
        try:
            return int(self.samples[operator.index(index)])
        except TypeError:
            raise InputError(f"index must be one whole number, not {index!r}") from None
        except IndexError:
            raise IndexError(f"index {index} is beyond the {len(self):,} samples") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Dataset, (self.path, self.split)

    def __repr__(self) -> str:
        words = [f"{len(self):,}", self.split, "blind" * self.is_blind, "samples"]
        return f"Dataset({self.path.name!r}, {' '.join(filter(None, words))})"


def open_dataset(path: PathLike, split: str | None = None) -> Dataset:
    """Lazy access to a data set's file or folder: to all, or to "train", "validation" or "test"."""
    return Dataset(path, split)


def blind_copy(path: PathLike, copy: PathLike) -> None:
    """Write a new file with the soundings and splits of a data set, and no truth, tier, seed or scenario."""
    with open_dataset(path) as dataset:
        if os.path.lexists(as_path(copy)):
            raise InputError(f"{copy} exists: remove it, or choose another name")
        kept = {name: dataset.columns[name] for name in _MEASURED}
        columns = {name: Column(c.shape[1:], c.dtype, c.attrs.get("units", "")) for name, c in kept.items()}
        step = max(1, _COPIED_BYTES // columns["data"].row_bytes)
        with atomic_path(copy) as temporary, temporary.open("wb", buffering=0) as file:
            writer = BlockWriter(file, len(dataset), columns, fixed_record(dataset.array, dataset.lines), {})
            for first in range(0, len(dataset), step):
                writer.write((first, {name: column[first : first + step] for name, column in kept.items()}))
            writer.finish()


def fixed_record(array: SensorArray, lines: Ints) -> dict[str, Any]:
    """The part of a file that all samples share."""
    return {"array": to_record(array), "gates": array.sampling.values, "sites": {"lines": lines}}


def fingerprint_in(path: PathLike) -> str | None:
    """The fingerprint of the study that wrote a file; None unless that is a whole data set with its truth."""
    with suppress(InputError), open_dataset(path) as dataset:
        return dataset.attributes.get("fingerprint")
    return None


def _file_at(path: PathLike) -> Any:
    file = as_path(path).absolute()
    file = file / DATASET if file.is_dir() else file
    if file.name == UNFINISHED or (not file.exists() and file.with_name(UNFINISHED).exists()):
        raise InputError(f"the data set in {file.parent} is unfinished: run its scenario again to go on")
    if not is_hdf5(file):
        raise InputError(f"{file} is not an HDF5 file")
    return file


def _decoded(row: NDArray[Any]) -> Any:
    return np.char.decode(row, "utf-8").tolist() if row.dtype.kind == "S" else row
