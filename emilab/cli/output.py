"""Where a subcommand's result goes."""

from pathlib import Path
from typing import TYPE_CHECKING

from emilab.base.errors import InputError

if TYPE_CHECKING:
    from emilab.storage.result import Result


def output_folder(out: Path | None, source: str | Path) -> Path:
    """The folder to write, checked before the work starts."""
    folder = Path("out", Path(source).stem) if out is None else out
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"--out: {path} is a file, not a folder")
    return folder


def deliver(result: "Result", folder: Path, *notes: str) -> None:
    """Write a result's folder, and `announce` it."""
    from emilab.running.progress import progress_bar

    with progress_bar("Writing the report"):
        report = result.save(folder)
    announce(result, report, *notes)


def announce(result: "Result", report: Path, *notes: str) -> None:
    """Print the answer, any notes, and the report's path."""
    print(result.headline(), *notes, f"Report: {report.resolve()}", sep="\n")
