"""The subcommand that finds an instrument's gain."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from emilab.base.errors import InputError, located
from emilab.cli.arguments import (
    Array,
    Columns,
    Decimal,
    Encoding,
    LibraryColumns,
    LibraryDecimal,
    LibraryEncoding,
    LibraryUnits,
    Seed,
    Units,
    is_stored,
    table_options,
)
from emilab.tables.options import naming_flags

if TYPE_CHECKING:
    from emilab.base.arrays import Values
    from emilab.sensors.sampling import Sampling


def calibrate(
    file: Annotated[Path, Argument(help="A sounding or a survey of a known object.", show_default=False)],
    item: Annotated[
        str,
        Option(
            metavar="NAME", help="The object: a name in the catalogue, or in --library.", show_default=False
        ),
    ],
    array: Array = None,
    library: Annotated[Path | None, Option(metavar="FILE", help="A library that holds the item.")] = None,
    anomaly: Annotated[
        int | None, Option(metavar="N", min=1, help="Surveys: the object's anomaly, as invert numbers them.")
    ] = None,
    seed: Seed = 0,
    encoding: Encoding = None,
    decimal: Decimal = None,
    columns: Columns = None,
    units: Units = None,
    library_encoding: LibraryEncoding = None,
    library_decimal: LibraryDecimal = None,
    library_columns: LibraryColumns = None,
    library_units: LibraryUnits = None,
) -> None:
    """Find an instrument's gain from a known object."""
    from emilab.classification.calibration import find_gain
    from emilab.soundings.sounding import Sounding
    from emilab.soundings.sounding_table import is_long_table
    from emilab.study.scenario.load import load_array
    from emilab.survey.calibration import survey_gain
    from emilab.survey.field import read_survey

    options = table_options(encoding, decimal, columns, units)
    of_library = table_options(
        library_encoding, library_decimal, library_columns, library_units, "--library-"
    )
    stored = is_stored(file, options)
    if array is None and not stored:
        raise InputError(f"name the instrument that recorded {file}, as in --array em61")
    instrument = Sounding.load(file).array if array is None else load_array(array)
    known = _known(item, library, instrument.sampling, of_library)
    if not stored and not is_long_table(file, options):
        found = survey_gain(read_survey(file, instrument, **options), known, anomaly, seed)
    elif anomaly is not None:
        raise InputError("--anomaly does not apply to a sounding")
    else:
        found = find_gain(Sounding.load(file, instrument, **options), known, seed)
    print(
        f"The gain is {found.gain:.5g} ± {found.gain_sigma:.2g}, with {item} at a depth of "
        f"{-found.fit.positions[0, 2]:.3f} m. χ² per datum is {found.fit.misfit:.3g}.\n"
        f"Give emilab invert: --gain={found.gain:.5g}"
    )


def _known(item: str, library: Path | None, sampling: "Sampling", options: dict[str, Any]) -> "Values":
    from emilab.base.checks import choice
    from emilab.classification.library import Library

    if library is None:
        for name in options:
            raise InputError(f"--library-{name} needs a library, as in --library items.csv")
        with located("--item"):
            return Library.from_targets(sampling, [item]).principal[0]
    with located("--library"), naming_flags("--library-"):
        items = Library.load(library, **options).resampled(sampling).items
    return items[choice("item", item, items)]
