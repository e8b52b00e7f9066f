"""Surveys as HDF5 files, written and read a piece at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.builder import from_record
from emilab.base.errors import InputError
from emilab.base.limits import MOST_SITES, check_size
from emilab.base.model import to_record
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.sampling import TimeGates
from emilab.soundings.gain import checked_gain
from emilab.soundings.track import stretches
from emilab.storage.atomic import PathLike, atomic_path, check_space
from emilab.storage.hdf5 import LAYOUT, header, holds, open_file, read_tree, reading, write_items
from emilab.storage.hdf5_checks import Tree, contents
from emilab.survey.logged import OPTIONAL, Recording
from emilab.tables.coordinates import Coordinates

WHAT = "survey"
#: The values are stored, and checksummed, in chunks of about this many bytes.
_CHUNK_BYTES = 250_000
#: The room, in bytes, that is kept on the disk for the file's structure.
_SPARE_BYTES = 2_000_000


class SurveyWriter:
    """Takes a survey's rows in the order recorded. A row is one firing cycle. `write_survey` makes one."""

    def __init__(self, path: Path, file: Any, array: SensorArray) -> None:
        self._path, self._array = path, array
        self._log: list[dict[str, Floats]] = []
        shape = array.channels, len(array.sampling)
        kind = np.dtype(np.float32 if isinstance(array.sampling, TimeGates) else np.complex64)
        rows = int(np.clip(_CHUNK_BYTES // (np.prod(shape) * kind.itemsize), 1, 256))
        self._values = file.create_dataset(
            "values", (0, *shape), kind, maxshape=(None, *shape), chunks=(rows, *shape), fletcher32=True
        )

    def add(
        self,
        values: ArrayLike,
        x: ArrayLike,
        y: ArrayLike,
        *,
        line: ArrayLike = 0,
        time: ArrayLike | None = None,
        height: ArrayLike | None = None,
        heading: ArrayLike | None = None,
        pitch: ArrayLike | None = None,
        roll: ArrayLike | None = None,
    ) -> None:
        """Append `values` (rows, channels, gates), with NaN where one is missing.

        `line` is a whole number, or one a row. The rest are in metres, seconds and radians, as
        `Sites.path` takes them. Each is one number, (rows,), or (rows, transmitters) if every firing has its
        own, with NaN for a lost fix. Every piece must give the same quantities.
        """
        data = checks.numbers("values", values, allow_complex=self._values.dtype.kind == "c")
        if data.shape[1:] != self._values.shape[1:]:
            _, channels, gates = self._values.shape
            raise InputError(f"values must have shape (rows, {channels}, {gates}), not {data.shape}")
        given = {"line": line, "x": x, "y": y}
        given |= zip(OPTIONAL, (time, height, heading, pitch, roll), strict=True)  # type: ignore[arg-type]
        log = {
            name: _checked(name, own, len(data), self._array)
            for name, own in given.items()
            if own is not None
        }
        forms = [{name: own.shape[1:] for name, own in piece.items()} for piece in (log, *self._log[:1])]
        if forms[0] != forms[-1]:
            raise InputError("every piece of a survey must give the same quantities, by row or by firing")
        with np.errstate(over="ignore"):
            data = data.astype(self._values.dtype)
        if np.isinf(data).any():
            raise InputError("values must be finite in single precision: mark a missing one with NaN")
        count = len(self._values)
        check_size("a survey's rows", count + len(data), most=MOST_SITES)
        # HDF5 does not survive a full disk.
        logged = (count + len(data)) * sum(own[:1].nbytes for own in log.values())
        check_space(self._path, data.nbytes + logged + _SPARE_BYTES)
        self._values.resize(count + len(data), axis=0)
        self._values[count:] = data
        self._log.append(log)

    def _whole_log(self) -> dict[str, Values]:
        if not len(self._values):
            raise InputError("a survey needs at least one row")
        log: dict[str, Values] = {
            name: np.concatenate([piece[name] for piece in self._log]) for name in self._log[0]
        }
        return log | {"line": log["line"].astype(np.int64)}


@contextmanager
def write_survey(
    path: PathLike, array: SensorArray | str, *, gain: float | None = None
) -> Iterator[SurveyWriter]:
    """A writer of the HDF5 file that `read_survey` reads. The file appears when the block ends.

    `gain` is the values' unit, as `read_survey` takes it: 1 for volts or webers, and None if it is not known.
    """
    import h5py

    array = array_of(array)
    record = {"array": to_record(array)} | ({} if gain is None else {"gain": checked_gain(gain)})
    with atomic_path(path, partial(holds, what=WHAT)) as temporary:
        check_space(temporary, _SPARE_BYTES)
        with h5py.File(temporary, "w", libver=LAYOUT, track_order=True, locking=False) as file:
            file.attrs.update(header(WHAT))
            write_items(file, record)
            writer = SurveyWriter(temporary, file, array)
            yield writer
            write_items(file, writer._whole_log())


@contextmanager
def open_recording(path: PathLike, array: SensorArray | None) -> Iterator[Recording]:
    """The recording in a survey's file. Its values can be read until the block ends."""
    with open_file(path, WHAT) as file:
        with reading(path):
            recording = _recording(path, contents(file).members or {}, array)
        yield recording


def _recording(path: PathLike, members: dict[str, Tree], given: SensorArray | None) -> Recording:
    for name in {"array", "values", "x", "y"} - members.keys():
        raise InputError(f"it has no /{name}")
    own = checks.instance("/array", from_record(read_tree(members["array"])), SensorArray)
    array = given or own
    for part in ("transmitters", "receivers", "sampling", "current", "pairs"):
        if not np.array_equal(getattr(array, part), getattr(own, part)):
            raise InputError(f"it holds its own array, and the one given differs in its {part}")
    values, shape = members["values"].node, (array.channels, len(array.sampling))
    kinds = "fiu" if isinstance(array.sampling, TimeGates) else "c"
    if (
        (getattr(values, "shape", None) or ())[1:] != shape
        or values.dtype.kind not in kinds
        or not len(values)
    ):
        raise InputError(
            f"/values must be {'complex' if kinds == 'c' else 'real'}, "
            f"of shape (rows, {shape[0]}, {shape[1]})"
        )
    check_size("/values: rows", len(values), most=MOST_SITES)
    log = {
        name: _checked(name, read_tree(members[name]), len(values), array).reshape(len(values), -1)
        for name in ("line", "x", "y", *OPTIONAL)
        if name in members
    }
    lines = log.pop("line", np.zeros(len(values))).ravel().astype(np.int64).astype(str)
    gain = checked_gain(read_tree(members["gain"])) if "gain" in members else None
    return Recording(array, log, _StoredValues(path, values), lines, Coordinates(), [], gain)


def _checked(name: str, given: Any, rows: int, array: SensorArray) -> Floats:
    """One logged quantity, as (rows,) or (rows, transmitters)."""
    values = checks.floats(name, given) if name == "line" else checks.numbers(name, given)
    shapes = [(rows,)] if name == "line" else [(rows,), (rows, len(array.transmitters))]
    if values.ndim and values.shape not in shapes:
        raise InputError(f"{name} must have shape {' or '.join(map(str, shapes))}, not {values.shape}")
    if name == "line" and ((values != values.round()) | (abs(values) >= 1e15)).any():
        raise InputError("line must be whole numbers of at most 15 digits")
    if (abs(values) >= 1e15).any():
        raise InputError(f"{name} is too large: mark a lost value with NaN")
    return values if values.ndim else np.full(rows, values)


class _StoredValues:
    def __init__(self, path: PathLike, dataset: Any) -> None:
        self._path, self._dataset = path, dataset

    def __getitem__(self, rows: Ints) -> Values:
        # HDF5 reads slices far faster than lists of rows.
        with reading(self._path):
            pieces = [rows[own] for own in stretches(rows - np.arange(len(rows)))]
            values = np.concatenate([self._dataset[own[0] : own[-1] + 1] for own in pieces])
            if np.isinf(values).any():
                raise InputError("/values must not be infinite: mark a missing one with NaN")
        return values.astype(complex if np.iscomplexobj(values) else float)
