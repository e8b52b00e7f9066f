"""Reading a data set."""

import json
import operator
import os
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.builder import from_record
from emilab.base.errors import InputError, located
from emilab.base.limits import MOST_TRIALS, check_size
from emilab.base.model import to_record
from emilab.base.records import check_plain
from emilab.sensors.array import SensorArray
from emilab.soundings.sites import Sites
from emilab.soundings.sounding import Sounding
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.hdf5 import attribute, if_sound, open_file, read_tree, reading
from emilab.storage.hdf5_checks import Tree, contents
from emilab.study.dataset.writer import CHECKSUMS, DATASET, UNFINISHED, WHAT, checksums_of

SPLITS = ("train", "validation", "test")
#: The further split, whose tiers no other split has.
SHIFTED = "shifted"
_BYTES_AT_ONCE = 2**23
#: Each column's kinds of NumPy type, and the shape of one sample's row.
_LAYOUT: dict[str, tuple[str, tuple[int | str, ...]]] = {
    "data": ("fc", ("sites", "channels", "gates")),
    "sigma": ("f", ("sites", "channels", "gates")),
    "sites/positions": ("f", ("sites", 3)),
    "sites/rotations": ("f", ("sites", 3, 3)),
    "sites/firings/positions": ("f", ("firings", 3)),
    "sites/firings/rotations": ("f", ("firings", 3, 3)),
    "split": ("S", ()),
    "truth/axes": ("f", ("objects", 3, 3)),
    "truth/class": ("S", ("objects",)),
    "truth/count": ("iu", ()),
    "truth/is_munition": ("b", ()),
    "truth/position": ("f", ("objects", 3)),
    "truth/principal": ("fc", ("objects", 3, "gates")),
    "truth/sites/positions": ("f", ("sites", 3)),
    "truth/sites/rotations": ("f", ("sites", 3, 3)),
    "truth/sites/firings/positions": ("f", ("firings", 3)),
    "truth/sites/firings/rotations": ("f", ("firings", 3, 3)),
    "truth/tier": ("S", ()),
}
_LONGEST_TEXT = 1000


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


class _Open(NamedTuple):
    process: int
    file: Any
    columns: dict[str, Any]
    checksums: Any


class Dataset:
    """The samples of a file, or of one `split`, each read when it is asked for. See `open_dataset`.

    `dataset[i]` is a dict of arrays and text, of the same shapes for every i, under the file's names with
    "_" for "/", and the sample's number in the file as "sample". It pickles, and survives a fork.
    What is read is checked against its checksum, but for what is taken straight from `columns`.
    """

    def __init__(self, path: PathLike, split: str | None = None) -> None:
        self.split = None if split is None else checks.choice("split", split, (*SPLITS, SHIFTED))
        self.path = _file_at(path)
        self._open: _Open | None = None
        self._last_sums: tuple[tuple[Any, Any], Any] | None = None
        file = open_file(self.path, WHAT)
        try:
            with reading(self.path):
                tree = contents(file)
                self.attributes = {name: attribute(file, name) for name in file.attrs}
                array = from_record(read_tree(_part(tree, "array")), SensorArray, "array")
                self.array = checks.instance("array", array, SensorArray)
                self.lines = np.asarray(read_tree(_part(tree, "sites/lines")))
                checks.floats("sites/lines", self.lines, (None,))
                self._open = self._opened(file, tree)
                columns = self._open.columns
                self.is_blind = "truth/count" not in columns
                if not self.is_blind and not str(self.attributes.get("seed")).isdecimal():
                    raise InputError("it is damaged: it has its truth, but no seed")
                #: Each sample's number in the file.
                self.samples: range | Ints = range(len(columns["data"]))
                if split is not None:
                    self.samples = np.flatnonzero(self.rows("split", slice(None)) == split.encode())
        except BaseException:
            file.close()
            raise

    @property
    def columns(self) -> dict[str, Any]:
        """The h5py datasets that have one row for each sample of the whole file, by name."""
        return self._file().columns

    def _file(self) -> _Open:
        if self._open is None or self._open.process != os.getpid():
            file = open_file(self.path, WHAT)
            with reading(self.path):
                self._open, self._last_sums = self._opened(file, contents(file)), None
        return self._open

    def _opened(self, file: Any, tree: Tree) -> _Open:
        columns, sums = _checked_columns(tree, self.array, len(self.lines)), None
        if self.attributes["format_version"] > 1:
            sums, members = _part(tree, CHECKSUMS)
            if (
                members is not None
                or sums.shape != (len(columns["data"]), len(columns))
                or sums.dtype != "u4"
            ):
                raise InputError(f"it is damaged: /{CHECKSUMS} does not fit its columns")
        return _Open(os.getpid(), file, columns, sums)

    def rows(self, name: str, part: slice) -> NDArray[Any]:
        """A run of rows of one of the `columns`, numbered as in the whole file, once their checksums hold."""
        _, _, columns, sums = self._file()
        with reading(self.path):
            rows: NDArray[Any] = columns[name][part]
            if sums is None or not len(rows):
                return rows
            if self._last_sums is None or self._last_sums[0] != (part.start, part.stop):
                self._last_sums = (part.start, part.stop), sums[part]
            for row in np.flatnonzero(
                checksums_of(rows) != self._last_sums[1][:, sorted(columns).index(name)]
            ):
                raise InputError(
                    f"it is damaged, or was edited: the checksum of /{name} fails at sample "
                    f"{(part.start or 0) + row}. Copy or write the data set again"
                )
        return rows

    def row(self, name: str, sample: int) -> Any:
        """One of the `rows`."""
        return self.rows(name, slice(sample, sample + 1))[0]

    def parts(self) -> Iterator[slice]:
        """The whole file's rows, in runs that fit in memory."""
        data = self.columns["data"]
        step = max(_BYTES_AT_ONCE // data[:1].nbytes, 1)
        return (slice(first, first + step) for first in range(0, len(data), step))

    def verify(self) -> None:
        """Read the whole file, and raise `InputError` at the first row whose checksum fails."""
        if self._file().checksums is None:
            raise InputError(f"{self.path} is of format 1, whose rows have no checksums")
        for part in self.parts():
            for name in self.columns:
                self.rows(name, part)

    @property
    def scenario(self) -> dict[str, Any] | None:
        """The tables of the scenario that made the file; None for a blind copy."""
        if "scenario" not in self.attributes:
            return None
        with reading(self.path):
            tables = checks.instance("its scenario", json.loads(self.attributes["scenario"]), dict)
            check_plain(tables)
        return tables

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> dict[str, Any]:
        rows = {name.replace("/", "_"): self._row(name, index) for name in self.columns}
        return {"sample": self._sample(index), **rows}

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (self[index] for index in range(len(self)))

    def sounding(self, index: int) -> Sounding:
        """What the instrument recorded, ready for `invert`."""
        data, sigma, sites = self._row("data", index), self._row("sigma", index), self._sites("sites", index)
        with located(f"{self.path}: sample {self._sample(index)}"):
            return Sounding(self.array, data, sigma, sites)

    def truth(self, index: int) -> Truth:
        """What was there."""
        self.require_truth()
        count = self._row("truth/count", index)
        classes, positions, axes, principal = (
            self._row(f"truth/{name}", index)[:count] for name in ("class", "position", "axes", "principal")
        )
        sites = self._sites("truth/sites", index)
        with located(f"{self.path}: sample {self._sample(index)}"):
            checks.count("truth/count", count, 0, len(classes))
        is_munition, tier = bool(self._row("truth/is_munition", index)), self._row("truth/tier", index)
        return Truth(tuple(classes), is_munition, positions, axes, principal, sites, tier)

    def require_truth(self) -> None:
        """Raise `InputError` for a blind copy."""
        if self.is_blind:
            raise InputError(f"{self.path} is a blind copy, which has no truth: use the full data set")

    def close(self) -> None:
        """Let go of the file. Reading opens it again."""
        if self._open is not None and self._open.process == os.getpid():
            self._open.file.close()
        self._open = None

    def _row(self, name: str, index: int) -> Any:
        row = self.row(name, self._sample(index))
        with reading(self.path):
            return _decoded(row)

    def _sites(self, group: str, index: int) -> Sites:
        own, firings = (
            [
                self._row(name, index)
                for name in (f"{at}/positions", f"{at}/rotations")
                if name in self.columns
            ]
            for at in (group, f"{group}/firings")
        )
        with located(f"{self.path}: sample {self._sample(index)}"):
            return Sites(own[0], own[1], self.lines, Sites(*firings) if firings else None)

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
    """Lazy access to a data set's file or folder: all, or "train", "validation", "test" or "shifted"."""
    return Dataset(path, split)


def fixed_record(array: SensorArray, lines: Ints) -> dict[str, Any]:
    """The part of a file that all samples share."""
    return {"array": to_record(array), "gates": array.sampling.values, "sites": {"lines": lines}}


def fingerprint_in(path: PathLike) -> str | None:
    """The fingerprint of the study that wrote a file; None unless that is a whole data set with its truth."""
    with if_sound(), open_dataset(path) as dataset:
        return dataset.attributes.get("fingerprint")
    return None


def _file_at(path: PathLike) -> Any:
    file = as_path(path).absolute()
    file = file / DATASET if file.is_dir() else file
    if file.name == UNFINISHED or (not file.exists() and file.with_name(UNFINISHED).exists()):
        raise InputError(f"the data set in {file.parent} is unfinished: run its scenario again to go on")
    return file


def _part(tree: Tree, path: str) -> Tree:
    for name in path.split("/"):
        if tree.members is None or name not in tree.members:
            raise InputError(f"it is damaged: it lacks /{path}")
        tree = tree.members[name]
    return tree


def _checked_columns(tree: Tree, array: SensorArray, sites: int) -> dict[str, Any]:
    """The columns, once they agree with the array and with one another."""
    lengths: dict[int | str, int] = {
        "sites": sites,
        "channels": array.channels,
        "gates": len(array.sampling),
        "firings": sites * len(array.transmitters),
        3: 3,
    }
    columns = {}
    lacking = {"truth", "firings"} - {*(tree.members or {}), *(_part(tree, "sites").members or {})}
    for name in (name for name in _LAYOUT if not lacking.intersection(name.split("/"))):
        (column, members), (kinds, row) = _part(tree, name), _LAYOUT[name]
        shape: tuple[int, ...] = (column.shape or ()) if members is None else ()
        axes = ("count", *row)
        if len(shape) != len(axes) or any(
            lengths.setdefault(a, n) != n for a, n in zip(axes, shape, strict=True)
        ):
            expected = ", ".join(str(lengths.get(axis, axis)) for axis in axes)
            raise InputError(f"/{name} must have shape ({expected}), not {shape}")
        if column.dtype.kind not in kinds or column.dtype.itemsize > _LONGEST_TEXT:
            raise InputError(f"/{name} cannot hold values of the type {column.dtype}")
        checks.count("the number of samples", lengths["count"], most=MOST_TRIALS)
        check_size(f"one sample of /{name}", *shape[1:])
        columns[name] = column
    checks.count("the number of sites", sites)
    return columns


def _decoded(row: NDArray[Any]) -> Any:
    return np.char.decode(row, "utf-8").tolist() if row.dtype.kind == "S" else row
