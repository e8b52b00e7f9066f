"""The subcommand that turns soundings and libraries into tables, and back."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from emilab.base.errors import InputError
from emilab.cli.arguments import Array, Columns, Decimal, Encoding, Sheet, Units, is_stored, table_options


def convert(
    file: Annotated[Path, Argument(help="A sounding or a library, as HDF5 or a table.", show_default=False)],
    copy: Annotated[Path, Argument(help="The file to write: NAME.csv or NAME.h5.", show_default=False)],
    array: Array = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    columns: Columns = None,
    units: Units = None,
    sheet: Sheet = None,
) -> None:
    """Convert a sounding or a library between CSV and HDF5."""
    from emilab.classification.library import Library
    from emilab.soundings.sounding import Sounding
    from emilab.soundings.sounding_table import is_long_table
    from emilab.storage.hdf5 import read_record
    from emilab.study.scenario.load import load_array

    options = table_options(encoding, decimal, columns, units, sheet)
    if copy.suffix.lower() not in (".csv", ".h5", ".hdf5"):
        raise InputError(f"{copy} must end in .csv or .h5, which tells the format to write")
    instrument = None if array is None else load_array(array)
    if is_stored(file, options):
        is_library = array is None and "principal" in read_record(file)
    else:
        is_library = array is None
        if is_library and is_long_table(file, {"encoding": encoding, "sheet": sheet}):
            raise InputError(f"name the instrument that recorded {file}, as in --array temtads")
    content = Library.load(file, **options) if is_library else Sounding.load(file, instrument, **options)
    content.save(copy)
    print(f"{copy}: {content!r}")
