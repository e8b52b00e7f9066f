"""A survey's values, station by station: in memory while they are few, and else in a temporary file."""

import tempfile
import weakref
from typing import Any

import numpy as np

from emilab.base.arrays import Ints, Values
from emilab.storage.atomic import refusals

#: Values that take more bytes than this in double precision go to a file, in single precision.
MOST_IN_MEMORY = 32_000_000


class Spool:
    """An array of `shape` (stations, channels, gates) that is written and read some stations at a time."""

    def __init__(self, shape: tuple[int, ...], is_complex: bool) -> None:
        self.shape, self.dtype = shape, np.dtype(complex if is_complex else float)
        self._stored = np.dtype(np.complex64 if is_complex else np.float32)
        self._values: Values | None = None
        if np.prod(shape) * self.dtype.itemsize <= MOST_IN_MEMORY:
            self._values = np.empty(shape, self.dtype)
            return
        with refusals("write", tempfile.gettempdir()):
            self._file = tempfile.TemporaryFile(prefix="emilab-survey-")  # noqa: SIM115 (it lives as long as self)
        weakref.finalize(self, self._file.close)

    def write(self, first: int, values: Values) -> None:
        """Keep the `values` of the stations from `first` on."""
        if self._values is not None:
            self._values[first : first + len(values)] = values
            return
        with refusals("write", tempfile.gettempdir()):
            self._file.seek(first * int(np.prod(self.shape[1:])) * self._stored.itemsize)
            self._file.write(np.ascontiguousarray(values, self._stored).data)
            self._file.flush()

    def __getitem__(self, stations: Ints | slice) -> Values:
        """A copy of some stations' values, in double precision."""
        if self._values is not None:
            return np.array(self._values[stations])
        # A map that stayed open would in the end hold the whole file in the process's memory.
        return np.array(np.memmap(self._file, self._stored, "r", shape=self.shape)[stations], self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return spooled, (self[:],)


def spooled(values: Values) -> Spool:
    """A spool that holds `values`."""
    spool = Spool(values.shape, np.iscomplexobj(values))
    spool.write(0, values)
    return spool
