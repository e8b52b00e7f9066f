"""The subcommand that inverts the user's own data."""

import hashlib
import json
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
    LibrarySheet,
    LibraryUnits,
    Out,
    Scheduler,
    Seed,
    Sheet,
    Units,
    Workers,
    given,
    table_options,
)
from emilab.cli.corrections import Dropouts, Heading, Height, HeldFixes, Lag, Screen
from emilab.cli.data_file import instrument_of, is_survey, raised, refuse
from emilab.cli.output import deliver, output_folder
from emilab.storage.atomic import refusals
from emilab.storage.folder import claimed
from emilab.tables.options import naming_flags

if TYPE_CHECKING:
    from emilab.running.runner import Runner
    from emilab.sensors.array import SensorArray
    from emilab.sensors.sampling import Sampling
    from emilab.storage.result import Result


def invert(
    file: Annotated[
        Path, Argument(help="A survey or a sounding, as text, .xlsx or HDF5.", show_default=False)
    ],
    array: Array = None,
    out: Out = None,
    overwrite: Annotated[
        bool,
        Option("--overwrite", help="Set your own or edited files in DIR aside; drop another unfinished run."),
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    max_objects: Annotated[
        int | None, Option(metavar="N", min=1, help="The most objects in a sounding or an anomaly.")
    ] = None,
    threshold: Annotated[
        float | None, Option(metavar="X", help="Surveys: pick anomalies this many times the noise.")
    ] = None,
    crs: Annotated[
        str | None,
        Option(metavar="NAME", help="Surveys: the system of x and y, as in EPSG:32632, for targets.geojson."),
    ] = None,
    height: Height = None,
    heading: Heading = None,
    lag: Lag = None,
    held_fixes: HeldFixes = None,
    dropouts: Dropouts = None,
    screen: Screen = None,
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
    sheet: Sheet = None,
    library_encoding: LibraryEncoding = None,
    library_decimal: LibraryDecimal = None,
    library_columns: LibraryColumns = None,
    library_units: LibraryUnits = None,
    library_sheet: LibrarySheet = None,
) -> None:
    """Find the targets in a survey or a sounding. A survey that was stopped goes on."""
    from emilab.inversion.from_file import invert_file
    from emilab.running.progress import progress_bar
    from emilab.running.runner import Runner
    from emilab.study.claim import journal_in
    from emilab.study.outputs import files_of
    from emilab.survey.targets import invert_survey

    options = table_options(encoding, decimal, columns, units, sheet)
    of_library = table_options(
        library_encoding, library_decimal, library_columns, library_units, library_sheet, "--library-"
    )
    of_surveys = given(
        threshold=threshold, heading=heading, lag=lag, held_fixes=held_fixes, dropouts=dropouts
    )
    of_soundings = given(objects=objects, method=method)
    settings = given(seed=seed, max_objects=max_objects, gain=gain, screen=screen) | of_surveys | of_soundings
    surveyed, folder = is_survey(file, options), output_folder(out, file)
    if surveyed:
        refuse(of_soundings, file, "survey")
    else:
        refuse(of_surveys | given(crs=crs, scheduler=scheduler), file, "sounding")
    instrument = instrument_of(file, array)
    rank = _ranker(library, classifier, instrument.sampling, of_library)
    names = files_of("survey" if surveyed else "inversion", "" if library is None else "ranking")
    result: Result
    if not surveyed:
        instrument = raised(file, instrument, height, options)
        with claimed(folder, names, overwrite):
            with progress_bar("Inverting"):
                result = invert_file(file, instrument, options, **settings)
            deliver(rank(result, None), folder)
        return
    settings |= given(height=height) | options
    identity = _fingerprint(file, instrument, settings)
    # A cluster is reached first, so that a wrong address removes nothing from the folder.
    with (
        Runner(workers, client=scheduler) as runner,
        journal_in(folder, identity, overwrite, names) as journal,
    ):
        with progress_bar("Inverting"):
            inverted = invert_survey(
                file, instrument, workers=workers, client=scheduler, journal=journal, crs=crs, **settings
            )
            result = rank(inverted, runner)
        deliver(result, folder)


def _fingerprint(file: Path, array: "SensorArray", settings: dict[str, Any]) -> str:
    """A digest of all that decides a survey's targets: its content, and not its name."""
    from emilab.sensors.plain import plain

    with refusals("read", file), file.open("rb") as opened:
        digest = hashlib.file_digest(opened, "sha256")
    digest.update(json.dumps(plain([array, settings]), sort_keys=True).encode())
    return digest.hexdigest()


def _ranker(
    library: str | None, classifier: str | None, sampling: "Sampling", options: dict[str, Any]
) -> Callable[[Any, "Runner | None"], "Result"]:
    """The ranking step, checked before the work starts."""
    if library is None:
        for flag in [*given(classifier=classifier), *(f"library-{name}" for name in options)]:
            raise InputError(f"--{flag} needs a library, as in --library munitions")
        return lambda result, _: result
    from emilab.classification.classifier import classifier_of
    from emilab.survey.ranking import library_for, rank_targets

    method = classifier_of(classifier)
    with located("--library"), naming_flags("--library-"):
        munitions = library_for(library, sampling, options)
    return lambda result, runner: rank_targets(result, munitions, method, runner=runner)
