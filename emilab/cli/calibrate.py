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
    LibrarySheet,
    LibraryUnits,
    Seed,
    Sheet,
    Units,
    given,
    table_options,
)
from emilab.cli.corrections import Dropouts, Heading, Height, HeldFixes, Lag
from emilab.cli.data_file import instrument_of, is_survey, raised, refuse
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
    height: Height = None,
    heading: Heading = None,
    lag: Lag = None,
    held_fixes: HeldFixes = None,
    dropouts: Dropouts = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    columns: Columns = None,
    units: Units = None,
    sheet: Sheet = None,
    library_encoding: LibraryEncoding = None,
    library_decimal: LibraryDecimal = None,
    library_columns: LibraryColumns = None,
    library_units: LibraryUnits = None,
    library_sheet: LibrarySheet = None,
) -> None:
    """Find an instrument's gain from a known object."""
    from emilab.classification.calibration import find_gain
    from emilab.soundings.sounding import Sounding
    from emilab.survey.calibration import survey_gain
    from emilab.survey.field import read_survey

    options = table_options(encoding, decimal, columns, units, sheet)
    of_library = table_options(
        library_encoding, library_decimal, library_columns, library_units, library_sheet, "--library-"
    )
    of_surveys = given(heading=heading, lag=lag, held_fixes=held_fixes, dropouts=dropouts)
    surveyed = is_survey(file, options)
    if not surveyed:
        refuse(of_surveys | given(anomaly=anomaly), file, "sounding")
    instrument = instrument_of(file, array)
    known = _known(item, library, instrument.sampling, of_library)
    if surveyed:
        survey = read_survey(file, instrument, **given(height=height), **of_surveys, **options)
        found = survey_gain(survey, known, anomaly, seed)
    else:
        sounding = Sounding.load(file, raised(file, instrument, height, options), **options)
        found = find_gain(sounding, known, seed)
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
