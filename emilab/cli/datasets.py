"""The subcommands that work on a data set."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emilab.cli.arguments import Columns, Decimal, Encoding, Overwrite, Sheet, Units, table_options
from emilab.cli.output import deliver

DatasetPath = Annotated[Path, Argument(help="A data set's file or folder.", show_default=False)]


def score(
    dataset: DatasetPath,
    answers: Annotated[
        Path,
        Argument(help="A table with sample, and a score or x, y and z or depth.", show_default=False),
    ],
    split: Annotated[
        str | None, Option(metavar="NAME", help="Mark only train, validation, test or shifted.")
    ] = None,
    tolerance: Annotated[float, Option(metavar="METRES", help="An object is found within this.")] = 0.1,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write a report there.")] = None,
    overwrite: Overwrite = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    columns: Columns = None,
    units: Units = None,
    sheet: Sheet = None,
) -> None:
    """Mark a table of answers against a data set's truth."""
    from emilab.storage.folder import claimed
    from emilab.study.dataset.scoring import score_answers
    from emilab.study.outputs import files_of

    options = table_options(encoding, decimal, columns, units, sheet)
    with nullcontext() if out is None else claimed(out, files_of("score"), overwrite):
        result = score_answers(dataset, answers, split, tolerance=tolerance, **options)
        if out is None:
            print(result.headline(), *result.notes, sep="\n")
        else:
            deliver(result, out, *result.notes)


def blind(
    dataset: DatasetPath, copy: Annotated[Path, Argument(help="The file to write.", show_default=False)]
) -> None:
    """Copy a data set without its truth, seed or scenario."""
    from emilab.study.dataset.blind import blind_copy

    blind_copy(dataset, copy)
    print(copy)
