"""The `emilab` command. Each subcommand imports what it needs, so that `--help` is quick."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from emilab.base.errors import InputError, InputWarning
from emilab.base.version import __version__
from emilab.study.dataset_commands import blind, score

if TYPE_CHECKING:
    from emilab.study.result import Result
    from emilab.study.study import Study

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)

Scenario = Annotated[str, Argument(help="A TOML file, or a bundled scenario's name.", show_default=False)]
Out = Annotated[Path | None, Option(metavar="DIR", help="The folder to write. By default out/NAME.")]
Workers = Annotated[int | None, Option(metavar="N", min=1, help="The most processes to use.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set a scenario key, such as noise.relative=0.05."),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"emilab {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """A laboratory for electromagnetic-induction sensing of buried metal."""


@app.command()
def run(
    scenario: Scenario,
    out: Out = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster, as in tcp://127.0.0.1:8786.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Remove another scenario's data set or unfinished run from DIR.")
    ] = False,
) -> None:
    """Run a scenario and write its report. A long study that was stopped goes on."""
    study, folder = _load(scenario, overrides), _folder(out, scenario)
    with _progress("Running"), _naming(scenario):
        result = study.run(workers, client=scheduler, folder=folder, overwrite=overwrite)
    _announce(result, folder / "report.html")


@app.command()
def invert(
    file: Annotated[Path, Argument(help="A survey table, or a stored sounding.", show_default=False)],
    array: Annotated[
        str | None, Option(metavar="PRESET_OR_TOML", help="The instrument that recorded a table.")
    ] = None,
    out: Out = None,
    seed: Annotated[int, Option(min=0, help="The seed of the search.")] = 0,
    max_objects: Annotated[
        int | None, Option(min=1, help="The most objects in a sounding or an anomaly.")
    ] = None,
    threshold: Annotated[
        float | None, Option(help="Tables: pick anomalies this many times the noise.")
    ] = None,
    objects: Annotated[int | None, Option(min=0, help="Soundings: the number of objects, if known.")] = None,
    method: Annotated[str | None, Option(help="Soundings: the inversion method.")] = None,
    library: Annotated[
        str | None,
        Option(
            metavar="FILE_OR_NAMES", help="Rank the targets: a file, 'munitions', or names as in 37mm,81mm."
        ),
    ] = None,
    classifier: Annotated[str | None, Option(help="With --library: by default likelihood.")] = None,
) -> None:
    """Find the targets in a survey table or a stored sounding."""
    from emilab.storage.hdf5 import is_hdf5
    from emilab.study.field_survey import invert_survey
    from emilab.study.scenario import load_array
    from emilab.study.sounding_study import invert_stored

    given = {"max_objects": max_objects, "threshold": threshold, "objects": objects, "method": method}
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    stored, folder = is_hdf5(file), _folder(out, file)
    for name in ("threshold",) if stored else ("objects", "method"):
        if name in settings:
            raise InputError(
                f"--{name} does not apply to a {'stored sounding' if stored else 'survey table'}"
            )
    if array is None and not stored:
        raise InputError(f"name the instrument that recorded {file}, as in --array em61")
    instrument = None if array is None else load_array(array)
    if library is None and classifier is not None:
        raise InputError("--classifier needs a library, as in --library munitions")
    rank = None if library is None else _ranker(library, classifier, file if stored else instrument)
    result: Any
    with _progress("Inverting") as progress:
        if stored:
            result = invert_stored(file, instrument, seed=seed, **settings)
        else:
            result = invert_survey(file, instrument, seed=seed, progress=progress, **settings)
    _deliver(result if rank is None else rank(result), folder)


@app.command()
def show(
    scenario: Scenario,
    overrides: Overrides = None,
    screenshot: Annotated[
        Path | None, Option(metavar="FILE", help="Write a .png or .html file instead.")
    ] = None,
) -> None:
    """Open the 3D view of a scenario or an array file."""
    from emilab.render.show import show as show_things
    from emilab.study.scenario import load_array
    from emilab.study.scenario_text import read_toml

    is_array = Path(scenario).suffix == ".toml" and read_toml(scenario).keys() == {"array"} and not overrides
    things = [load_array(scenario)] if is_array else _load(scenario, overrides).things()
    if not things:
        raise InputError(f"{scenario} has no array or target to show")
    show_things(*things, screenshot=screenshot)
    if screenshot is not None:
        print(screenshot)


@app.command()
def check(
    solver: Annotated[str, Argument(metavar="MODULE:FUNCTION", help="As in my_solver:locate.")],
    array: Annotated[
        list[str] | None, Option(metavar="PRESET_OR_TOML", help="An array to use; repeat it for more.")
    ] = None,
    objects: Annotated[list[int] | None, Option(metavar="N", help="A count to use; by default 0-3.")] = None,
    only: Annotated[list[str] | None, Option(metavar="PROPERTY", help="A property to check.")] = None,
    skip: Annotated[list[str] | None, Option(metavar="PROPERTY", help="A property to leave out.")] = None,
    seed: Annotated[int, Option(min=0, help="The seed of the scenes.")] = 0,
    out: Annotated[Path, Option(metavar="DIR", help="Where to save a failing scenario.")] = Path(),
) -> None:
    """Check your own solver. Exit status 1 if it fails."""
    from emilab.study.scenario import load_array
    from emilab.testing.check import check_inversion
    from emilab.testing.importing import import_solver

    given = {
        "arrays": list(map(load_array, array or [])),
        "objects": objects,
        "properties": only,
        "skip": skip,
    }
    scope: dict[str, Any] = {name: value for name, value in given.items() if value}
    function, folder = import_solver(solver), _folder(out, solver)
    try:
        passed = check_inversion(function, seed=seed, folder=folder, **scope)
    except AssertionError as failure:
        print(failure)
        raise typer.Exit(1) from None
    print(f"{solver} passes on {sum(passed.values())} scenes: {', '.join(passed) or 'none applies'}.")


@app.command()
def examples(
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="Where to copy them.")] = None,
) -> None:
    """List the bundled scenarios, or copy them."""
    from emilab.study.bundled import copy_scenarios, scenario_titles

    if folder is not None:
        print(*copy_scenarios(folder), sep="\n")
        return
    titles = scenario_titles()
    for name, title in titles.items():
        print(f"{name:{max(map(len, titles))}}  {title}")


@app.command()
def catalogue(
    rebuild: Annotated[bool, Option("--rebuild", help="Solve every shipped body afresh.")] = False,
    workers: Workers = None,
) -> None:
    """List the catalogue's objects, or rebuild their solutions."""
    if rebuild:
        from emilab.study.runner import Runner
        from emilab.targets import catalogue_solutions as solutions
        from emilab.targets.eddy.store import SHIPPED

        spread = partial(Runner(workers).map, label="Solving")
        files = solutions.rebuild(solutions.shipped_solutions(), SHIPPED, spread)
        print(f"{len(files)} solutions, {sum(file.stat().st_size for file in files) / 1e6:.1f} MB: {SHIPPED}")
        return
    from emilab.targets.catalogue import catalogue as entries

    origin = None
    for name, entry in entries.items():
        if origin != (origin := f"Source: {entry.source}. Assumed: {entry.assumed}."):
            print(origin)
        print(f"  {name:{max(map(len, entries))}}  {entry.description}")


app.command()(score)
app.command()(blind)


def _load(scenario: str, overrides: list[str] | None) -> "Study":
    from emilab.study.scenario import load_scenario
    from emilab.study.scenario_text import parse_override

    settings: dict[str, Any] = {}
    for key, value in map(parse_override, overrides or []):
        settings.pop(key, None)  # a key set twice takes its later place in the order
        settings[key] = value
    return load_scenario(scenario, settings)


def _ranker(library: str, classifier: str | None, instrument: Any) -> Callable[[Any], "Result"]:
    """The ranking step, checked before the work starts. `instrument` is an array, or a sounding's path."""
    from emilab.classification.classifier import classifier_of
    from emilab.study.ranked_targets import library_for, rank_targets
    from emilab.survey.sounding import Sounding

    method = classifier_of(classifier)
    array = Sounding.load(instrument).array if isinstance(instrument, Path) else instrument
    with _naming("--library"):
        munitions = library_for(library, array.sampling)
    return lambda result: rank_targets(result, munitions, method)


def _folder(out: Path | None, source: str | Path) -> Path:
    """The output folder, checked before the work starts."""
    folder = Path("out", Path(source).stem) if out is None else out
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"--out: {path} is a file, not a folder")
    return folder


def _deliver(result: "Result", folder: Path) -> None:
    with _progress("Writing the report"):
        report = result.save(folder)
    _announce(result, report)


def _announce(result: "Result", report: Path) -> None:
    print(result.headline())
    print(f"Report: {report.resolve()}")


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _progress(task: str) -> AbstractContextManager[Callable[[int, int], None]]:
    from emilab.study.progress import progress_bar

    return progress_bar(task)


def _say(label: str, message: object) -> None:
    text = " ".join(str(message).splitlines())
    print(f"{label}: {''.join(c if c.isprintable() else ascii(c)[1:-1] for c in text)}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Bad input gives one message and exit status 2; Ctrl-C gives 130."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # some consoles have no χ or ²
    said: set[str] = set()

    def warn(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("Warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = warn
        try:
            app(args=arguments, prog_name="emilab")
        except (InputError, OSError) as error:
            _say("Error", error)
            sys.exit(2)
        except KeyboardInterrupt:
            sys.exit(130)
        except MemoryError:
            _say("Error", "out of memory: use fewer sites, channels or gates")
            sys.exit(2)
