"""Fits whose large arrays wait in a temporary file."""

import weakref
from collections.abc import Mapping
from tempfile import SpooledTemporaryFile
from typing import Any

from emilab.base.arrays import Values
from emilab.base.builder import from_record
from emilab.base.model import to_record
from emilab.inversion.fit import Fit
from emilab.sensors.array import SensorArray
from emilab.soundings.sounding import Sounding
from emilab.storage.atomic import PathLike
from emilab.storage.packing import pack, unpack

#: Soundings beyond this many bytes go to a temporary file.
_IN_MEMORY = 2**26
Record = dict[str, Any]
#: Where a record starts in a file, and its length.
Place = tuple[int, int]


class Spool:
    """Whole fits under one array, in an anonymous file that lasts as long as any of them."""

    def __init__(self, array: SensorArray) -> None:
        self._array, self._file = array, SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._last: dict[Place, Fit] = {}
        weakref.finalize(self, self._file.close)

    def write(self, record: Record) -> Place:
        return self._file.seek(0, 2), self._file.write(pack(record))

    def read(self, place: Place) -> Fit:
        if place not in self._last:
            self._file.seek(place[0])
            self._last = {place: self.fit(unpack(self._file.read(place[1])))}
        return self._last[place]

    def fit(self, record: Record) -> Fit:
        return from_record({**record, "sounding": {"array": self._array, **record["sounding"]}}, Fit)


class SpooledFit(Fit):
    """A fit that holds its objects, and reads its large arrays when they are asked for."""

    _spool: Spool
    _place: Place

    def __init__(self, record: Record, spool: Spool) -> None:
        fit = spool.fit(record)
        self._spool, self._place = spool, spool.write(record)
        self.__dict__.update(
            {name: getattr(fit, name) for name in ("objects", "method", "notes", "misfit", "coherence")}
        )

    @property
    def _whole(self) -> Fit:
        return self._spool.read(self._place)

    @property
    def sounding(self) -> Sounding:  # type: ignore[override]
        return self._whole.sounding

    @property
    def predicted(self) -> Values:  # type: ignore[override]
        return self._whole.predicted

    @property
    def details(self) -> Mapping[str, Values]:  # type: ignore[override]
        return self._whole.details

    @property
    def _key(self) -> Any:
        return self._whole._key

    def arguments(self) -> dict[str, Any]:
        return self._whole.arguments()

    def replace(self, **changes: Any) -> Any:
        return self._whole.replace(**changes)

    def save(self, path: PathLike) -> None:
        self._whole.save(path)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._whole.__reduce__()


def record_of(fit: Fit, array: SensorArray | None = None) -> Record:
    """A fit as plain data, less the `array` that a spool's fits share: by default its own."""
    sounding = fit.sounding.arguments()
    if array is None or sounding["array"] == array:
        del sounding["array"]
    return to_record(fit.arguments() | {"sounding": sounding})  # type: ignore[no-any-return]
