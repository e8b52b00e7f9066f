"""Where a subcommand's result goes."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emilab.storage.result import Result


def output_folder(out: Path | None, source: str | Path) -> Path:
    """The folder to write: the one given, or one named after the input."""
    return Path("out", Path(source).stem) if out is None else out


def deliver(result: "Result", folder: Path, *notes: str) -> None:
    """Write a result's folder, and `announce` it."""
    from emilab.running.progress import progress_bar

    with progress_bar("Writing the report"):
        report = result.save(folder)
    announce(result, report, *notes)


def announce(result: "Result", report: Path, *notes: str) -> None:
    """Print the answer, any notes, and the report's path."""
    print(result.headline(), *notes, f"Report: {report.resolve()}", sep="\n")
