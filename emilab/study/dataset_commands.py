"""The subcommands that work on a data set. `cli` registers them."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

DatasetPath = Annotated[Path, Argument(help="A data set's file or folder.", show_default=False)]


def score(
    dataset: DatasetPath,
    answers: Annotated[
        Path,
        Argument(help="A table with sample, x, y and z or depth; one row an object.", show_default=False),
    ],
    split: Annotated[str | None, Option(help="Mark only train, validation or test.")] = None,
    tolerance: Annotated[float, Option(help="An object is found within this many metres.")] = 0.1,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write a report there.")] = None,
) -> None:
    """Mark a table of answers against a data set's truth."""
    from emilab.study.scoring import score_answers

    result = score_answers(dataset, answers, split, tolerance=tolerance)
    report = None if out is None else result.save(out)
    print(result.headline(), *result.notes, sep="\n")
    if report is not None:
        print(f"Report: {report.resolve()}")


def blind(
    dataset: DatasetPath, copy: Annotated[Path, Argument(help="The file to write.", show_default=False)]
) -> None:
    """Copy a data set without its truth, seed or scenario."""
    from emilab.study.dataset_file import blind_copy

    blind_copy(dataset, copy)
    print(copy)
