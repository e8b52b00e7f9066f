"""Filling an HDF5 file block by block, in a way that survives a kill or a full disk.

The HDF5 library survives neither, so it never touches the disk. It lays the file out in memory, with
contiguous datasets. Their rows are then written in place, and the structure last: until then the file is
not HDF5 at all.
"""

import io
import os
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emilab.running.journal import write_all
from emilab.storage.hdf5 import LAYOUT, header, write_items

WHAT = "data set"
#: A data set, and the same while it is being written.
DATASET, UNFINISHED = "dataset.h5", "dataset.unfinished"
#: The dataset (samples, columns) of each row's CRC-32, with the columns in the order of their names.
CHECKSUMS = "checksums"
#: A block's first row, and its rows by the name of their dataset.
Block = tuple[int, Mapping[str, NDArray[Any]]]
#: A written block's first row, number of rows and CRC-32.
Receipt = tuple[int, int, int]


class Column(NamedTuple):
    """A dataset with one row a sample."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    units: str = ""

    @property
    def row_bytes(self) -> int:
        return int(np.prod(self.shape)) * self.dtype.itemsize


def file_bytes(count: int, columns: Mapping[str, Column]) -> int:
    """The size of a file's rows, beside which its structure is slight."""
    return count * sum(column.row_bytes for column in _with_checksums(columns).values())


def checksums_of(rows: NDArray[Any]) -> list[int]:
    """The CRC-32 of the bytes of each row."""
    return [zlib.crc32(row.data) for row in np.ascontiguousarray(rows).reshape(len(rows), -1).view(np.uint8)]


def _with_checksums(columns: Mapping[str, Column]) -> dict[str, Column]:
    return {**columns, CHECKSUMS: Column((len(columns),), np.dtype("u4"))}


class BlockWriter:
    """Writes `count` rows of `columns` to an unbuffered `file`, beside a fixed `record` and `attributes`."""

    def __init__(
        self,
        file: BinaryIO,
        count: int,
        columns: Mapping[str, Column],
        record: Mapping[str, Any],
        attributes: Mapping[str, Any],
    ) -> None:
        import h5py

        self._file, self._columns, self._structure = file, _with_checksums(columns), _Sketch()
        self._summed = sorted(columns)
        self._offsets: dict[str, int] = {}
        with h5py.File(self._structure, "w", libver=LAYOUT) as sketch:
            sketch.attrs.update({**header(WHAT), **attributes})
            write_items(sketch, record)
            sketch["gates"].attrs["units"] = "Hz" if columns["data"].dtype.kind == "c" else "s"
            for name, column in self._columns.items():
                options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                dataset = sketch.create_dataset(name, (count, *column.shape), column.dtype, dcpl=options)
                if column.units:
                    dataset.attrs["units"] = column.units
                self._offsets[name] = dataset.id.get_offset()
            sketch[CHECKSUMS].attrs["columns"] = " ".join(self._summed)

    def write(self, block: Block) -> Receipt:
        """Put a block in its place."""
        (first, given), checksum = block, 0
        rows = {name: np.asarray(given[name], self._columns[name].dtype) for name in self._summed}
        rows[CHECKSUMS] = np.transpose(list(map(checksums_of, rows.values())))
        for name, column in self._visit(first):
            content = np.asarray(rows[name], column.dtype).tobytes()
            write_all(self._file, content)
            checksum = zlib.crc32(content, checksum)
        return first, len(rows["data"]), checksum

    def holds(self, receipt: Receipt) -> bool:
        """Whether the file still has a block as it was written."""
        (first, count, expected), checksum = receipt, 0
        for _, column in self._visit(first):
            checksum = zlib.crc32(self._file.read(count * column.row_bytes), checksum)
        return checksum == expected

    def finish(self) -> None:
        """Make the file HDF5. Its signature, at the very start, reaches the disk after all else."""
        self._file.truncate(self._structure.size)
        for place, content in self._structure.pieces:
            skipped = max(8 - place, 0)
            self._file.seek(place + skipped)
            write_all(self._file, content[skipped:])
        os.fsync(self._file.fileno())
        self._file.seek(self._structure.seek(0))
        write_all(self._file, self._structure.read(8))
        os.fsync(self._file.fileno())

    def _visit(self, row: int) -> Iterator[tuple[str, Column]]:
        for name, column in self._columns.items():
            self._file.seek(self._offsets[name] + row * column.row_bytes)
            yield name, column


class _Sketch(io.RawIOBase):
    """A file of any size that keeps in memory only the `pieces` written to it, in their order."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._place = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def truncate(self, size: int | None = None) -> int:
        self.size = self._place if size is None else size
        return self.size

    def write(self, content: Any) -> int:
        self.pieces.append((self._place, piece := bytes(content)))
        self.size = max(self.size, self.seek(len(piece), os.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, view[:] = self._place, bytes(len(view))
        for place, piece in self.pieces:
            low, high = max(start, place), min(start + len(view), place + len(piece))
            if low < high:
                view[low - start : high - start] = piece[low - place : high - place]
        self._place += len(view)
        return len(view)
