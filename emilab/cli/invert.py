"""The subcommand that inverts the user's own data."""

from collections.abc import Callable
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
    Out,
    Overwrite,
    Seed,
    Units,
    given,
    is_stored,
    table_options,
)
from emilab.cli.output import deliver, output_folder
from emilab.storage.folder import claimed
from emilab.tables.options import naming_flags

if TYPE_CHECKING:
    from emilab.sensors.sampling import Sampling
    from emilab.storage.result import Result


def invert(
    file: Annotated[
        Path, Argument(help="A survey table, a sounding's table, or a stored sounding.", show_default=False)
    ],
    array: Array = None,
    out: Out = None,
    overwrite: Overwrite = False,
    seed: Seed = 0,
    max_objects: Annotated[
        int | None, Option(metavar="N", min=1, help="The most objects in a sounding or an anomaly.")
    ] = None,
    threshold: Annotated[
        float | None, Option(metavar="X", help="Surveys: pick anomalies this many times the noise.")
    ] = None,
    objects: Annotated[
        int | None, Option(metavar="N", min=0, help="Soundings: the number of objects, if known.")
    ] = None,
    method: Annotated[str | None, Option(metavar="NAME", help="Soundings: the inversion method.")] = None,
    gain: Annotated[
        float | None, Option(metavar="X", help="Divide the data by this gain, as calibrate finds it.")
    ] = None,
    library: Annotated[
        str | None,
        Option(
            metavar="FILE_OR_NAMES", help="Rank the targets: a file, 'munitions', or names as in 37mm,81mm."
        ),
    ] = None,
    classifier: Annotated[
        str | None, Option(metavar="NAME", help="With --library: by default likelihood.")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    columns: Columns = None,
    units: Units = None,
    library_encoding: LibraryEncoding = None,
    library_decimal: LibraryDecimal = None,
    library_columns: LibraryColumns = None,
    library_units: LibraryUnits = None,
) -> None:
    """Find the targets in a survey or a sounding."""
    from emilab.inversion.from_file import invert_file
    from emilab.running.progress import progress_bar
    from emilab.soundings.sounding import Sounding
    from emilab.soundings.sounding_table import is_long_table
    from emilab.study.outputs import files_of
    from emilab.study.scenario.load import load_array
    from emilab.survey.targets import invert_survey

    options = table_options(encoding, decimal, columns, units)
    of_library = table_options(
        library_encoding, library_decimal, library_columns, library_units, "--library-"
    )
    settings = given(max_objects=max_objects, threshold=threshold, objects=objects, method=method, gain=gain)
    stored, folder = is_stored(file, options), output_folder(out, file)
    is_survey = not stored and not is_long_table(file, options)
    for name in settings.keys() & ({"objects", "method"} if is_survey else {"threshold"}):
        raise InputError(f"--{name} does not apply to a {'survey table' if is_survey else 'sounding'}")
    if array is None and not stored:
        raise InputError(f"name the instrument that recorded {file}, as in --array em61")
    instrument = Sounding.load(file).array if array is None else load_array(array)
    rank = _ranker(library, classifier, instrument.sampling, of_library)
    names = files_of("survey" if is_survey else "inversion", "" if library is None else "ranking")
    result: Result
    with claimed(folder, names, overwrite):
        with progress_bar("Inverting") as progress:
            if is_survey:
                result = invert_survey(file, instrument, seed=seed, progress=progress, **settings, **options)
            else:
                result = invert_file(file, instrument, options, seed=seed, **settings)
        deliver(rank(result), folder)


def _ranker(
    library: str | None, classifier: str | None, sampling: "Sampling", options: dict[str, Any]
) -> Callable[[Any], "Result"]:
    """The ranking step, checked before the work starts."""
    if library is None:
        for flag in [*given(classifier=classifier), *(f"library-{name}" for name in options)]:
            raise InputError(f"--{flag} needs a library, as in --library munitions")
        return lambda result: result
    from emilab.classification.classifier import classifier_of
    from emilab.survey.ranking import library_for, rank_targets

    method = classifier_of(classifier)
    with located("--library"), naming_flags("--library-"):
        munitions = library_for(library, sampling, options)
    return lambda result: rank_targets(result, munitions, method)
