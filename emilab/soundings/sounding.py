"""Measured data, with all that an inversion may know."""

from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.sampling import TimeGates
from emilab.soundings.sites import Sites, as_sites
from emilab.soundings.sounding_table import long_columns, read_long_table
from emilab.storage.atomic import PathLike, is_csv_name
from emilab.storage.stored import Stored
from emilab.tables.options import TableOptions
from emilab.tables.reader import is_table
from emilab.tables.writer import write_table


class Sounding(Stored, kind="sounding"):
    """`data` (sites, channels, gates) and their standard deviations, at the recorded `sites`.

    NaN marks a missing datum. `sigma` broadcasts against `data`; for complex data it holds for
    the real and the imaginary part each.
    """

    array: SensorArray
    data: Values
    #: As a read-only view with the shape of `data`.
    sigma: Floats
    sites: Sites

    def __init__(
        self,
        array: SensorArray | str,
        data: ArrayLike,
        sigma: ArrayLike,
        sites: Sites | ArrayLike | None = None,
    ) -> None:
        self.array = array = array_of(array)
        self.sites = as_sites(sites, array)
        values = checks.numbers("data", data, allow_complex=True)
        shape = (len(self.sites), array.channels, len(array.sampling))
        if values.shape != shape:
            raise InputError(f"data must have shape (sites, channels, gates) = {shape}, not {values.shape}")
        if np.iscomplexobj(values) == isinstance(array.sampling, TimeGates):
            raise InputError("data must be real for time gates, and complex for frequencies")
        if np.isinf(values).any():
            raise InputError("data must not be infinite: mark a missing datum with NaN")
        self.data = values
        spread = checks.numbers("sigma", _compact(sigma) if isinstance(sigma, np.ndarray) else sigma)
        checks.broadcastable("sigma", np.asarray(sigma), shape)
        unusable = ~(spread > 0) | np.isinf(spread)
        if unusable.any() and (unusable & ~np.isnan(values)).any():
            raise InputError("sigma must be positive and finite, except where the datum is NaN")
        self.sigma = np.broadcast_to(spread, shape)

    @classmethod
    def from_csv(cls, path: PathLike, array: SensorArray | str, **options: Unpack[TableOptions]) -> Self:
        """Read what `array` measured from a table with one row for each datum.

        The columns are `transmitter`, `receiver`, `time`, `value` and `sigma`, or for frequencies
        `frequency`, `real` and `imaginary` in place of time and value. `site`, `line`, `x`, `y`, `z`,
        `heading`, `pitch` and `roll` may give the poses. A datum with no row is NaN. The `options` are
        `encoding`, `decimal`, `columns` and `units`.
        """
        array = array_of(array)
        data, sigma, sites, _ = read_long_table(path, array, options)
        return cls(array, data, sigma, sites)

    def to_csv(self, path: PathLike) -> None:
        """Write the table that `from_csv` reads. It holds everything but the array, to the last digit."""
        write_table(path, long_columns(self.array, self.data, self.sigma, self.sites))

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, which `load` and plain h5py both read, or a table if the name ends in .csv."""
        if is_csv_name(path):
            self.to_csv(path)
        else:
            super().save(path)

    @classmethod
    def load(
        cls, path: PathLike, array: SensorArray | str | None = None, **options: Unpack[TableOptions]
    ) -> Self:
        """Read an HDF5 file that `save` wrote, or a table as `from_csv` does.

        A table needs its `array`. An HDF5 file holds its own, and one given must make the same measurement.
        """
        if is_table(path, options):
            if array is None:
                raise InputError(f"{path} is not an HDF5 file, and a table needs the array that recorded it")
            return cls.from_csv(path, array, **options)
        sounding = super().load(path)
        given = sounding.array if array is None else array_of(array)
        for part in ("transmitters", "receivers", "sampling", "current", "pairs"):
            if not np.array_equal(getattr(given, part), getattr(sounding.array, part)):
                raise InputError(f"{path} holds its own array, and the one given differs in its {part}")
        return sounding

    @property
    def compact_sigma(self) -> Floats:
        """`sigma`, with length 1 along each axis that it was not given for."""
        return _compact(self.sigma)

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "sigma": self.compact_sigma}

    def __repr__(self) -> str:
        sites, channels, gates = self.data.shape
        return f"Sounding({sites} sites, {channels} channels, {gates} gates)"


def _compact(array: Values) -> Values:
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]
