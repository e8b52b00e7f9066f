"""What a logger recorded, whichever kind of file held it."""

from dataclasses import dataclass
from typing import Protocol

from emilab.base.arrays import Floats, Ints, Values
from emilab.sensors.array import SensorArray
from emilab.tables.coordinates import Coordinates

#: What a logger may record beside x and y.
ANGLES = ("heading", "pitch", "roll")
OPTIONAL = ("time", "height", *ANGLES)


class RowValues(Protocol):
    """Values (rows, channels, gates) that need not be in memory."""

    def __getitem__(self, rows: Ints, /) -> Values: ...


@dataclass(frozen=True, repr=False)
class Recording:
    """The firing cycles of a survey, in the order of the file. Each is called a row.

    `log` holds "x", "y" and whichever of `OPTIONAL` were recorded, in SI units and with NaN where a value
    is lost. Each is (rows, 1), or (rows, transmitters) if every firing has its own; "turn" may then give
    their order. `values` are in the file's unit, with NaN where one is missing, and `lines` (rows,) are
    labels. `array` has the gates that were recorded, and `gain` is the file's own.
    """

    array: SensorArray
    log: dict[str, Floats]
    values: RowValues
    lines: Values
    coordinates: Coordinates
    notes: list[str]
    gain: float | None = None
    #: Whether the file calls its headings compass bearings. `log` holds them as they were recorded.
    bearings: bool = False
    #: Which rows hold a position and no reading.
    blank: Values | bool = False
