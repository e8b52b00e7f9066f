"""Models that are saved as HDF5."""

from typing import Self

from emilab.base import checks
from emilab.base.builder import from_record
from emilab.base.displayed import Displayed
from emilab.base.errors import InputError, located
from emilab.base.model import Model, to_record
from emilab.storage.atomic import PathLike, is_csv_name
from emilab.storage.hdf5 import read_record, write_record


class Stored(Displayed, Model):
    """A model that has an HDF5 file of its own."""

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, which `load` and plain h5py both read."""
        if is_csv_name(path):
            raise InputError(f"cannot write {path}: a {self.kind} is saved as HDF5, so name the file .h5")
        write_record(path, self.kind, to_record(self))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote."""
        record = read_record(path, cls.kind)
        with located(path):
            return checks.instance("its content", from_record(record), cls)
