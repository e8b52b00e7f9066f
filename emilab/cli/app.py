"""The list of subcommands, and how their errors and warnings reach the user."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from emilab.base.errors import InputError, InputWarning, unknown_name
from emilab.base.version import __version__
from emilab.cli.calibrate import calibrate
from emilab.cli.catalogue import catalogue
from emilab.cli.check import check
from emilab.cli.convert import convert
from emilab.cli.datasets import blind, score
from emilab.cli.invert import invert
from emilab.cli.scenarios import examples, run, show
from emilab.tables.options import naming_flags

_COMMANDS = run, invert, calibrate, convert, show, check, score, blind, examples, catalogue
#: Typer exports the class of its usage errors only through this subclass.
_UsageError: Any = next(kind for kind in typer.BadParameter.__mro__ if kind.__name__ == "UsageError")

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in _COMMANDS:
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"emilab {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A laboratory for electromagnetic-induction sensing of buried metal."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Bad input gives one message and exit status 2; Ctrl-C gives 130."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # some consoles have no χ or ²
    said: set[str] = set()

    def warn(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("Warning", message)

    with warnings.catch_warnings(), naming_flags():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = warn
        sys.exit(_status(list(sys.argv[1:] if arguments is None else arguments)))


def _status(arguments: list[str]) -> int:
    names = [command.__name__ for command in _COMMANDS]
    if arguments[:1] == ["help"] or not arguments:
        arguments = [*arguments[1:2], "--help"]
    try:
        if not arguments[0].startswith("-") and arguments[0] not in names:
            raise unknown_name("command", arguments[0], names)
        return app(args=arguments, prog_name="emilab", standalone_mode=False) or 0
    except _UsageError as error:
        command = f"emilab {arguments[0]}" if arguments[0] in names else "emilab"
        _say("Error", f"{error.format_message().rstrip('.')}. See '{command} --help'")
    except (InputError, OSError) as error:
        _say("Error", error)
    except MemoryError:
        _say("Error", "out of memory: use fewer sites, channels or gates")
    except (KeyboardInterrupt, typer.Abort):
        return 130
    return 2


def _say(label: str, message: object) -> None:
    text = " ".join(str(message).splitlines())
    print(f"{label}: {''.join(c if c.isprintable() else ascii(c)[1:-1] for c in text)}", file=sys.stderr)
