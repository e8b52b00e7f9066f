"""The subcommand that checks the user's own solver."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from emilab.base.errors import InputError
from emilab.cli.arguments import Overwrite, given
from emilab.cli.output import announce, output_folder
from emilab.storage.lock import locked


def check(
    solver: Annotated[str, Argument(metavar="MODULE:FUNCTION", help="As in my_solver:locate.")],
    array: Annotated[
        list[str] | None, Option(metavar="PRESET_OR_TOML", help="An array to use; repeat it for more.")
    ] = None,
    objects: Annotated[
        list[int] | None, Option(metavar="N", help="A count of objects; by default 0-3.")
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="PROPERTY", help="One to check, as in recovery or field; repeat it.")
    ] = None,
    skip: Annotated[
        list[str] | None, Option(metavar="PROPERTY", help="One to leave out, as in tilt; repeat it.")
    ] = None,
    examples: Annotated[
        int | None, Option(metavar="N", help="Scenes for each property; by default 6, or 40 an axis.")
    ] = None,
    resolution: Annotated[
        float | None, Option(metavar="METRES", help="The rms error that the noise causes; by default 0.002.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(metavar="METRES", help="The error allowed; by default 0.02.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The seed of the scenes.")] = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to save a failing scenario; by default here.")
    ] = None,
    map_: Annotated[
        bool, Option("--map", help="Find where it breaks, and write a report. --only then names axes.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Check your own solver. Exit status 1 if it fails.

    The solver takes a Sounding, and returns a Fit or positions of shape (n, 3) in metres, with z up.
    """
    from emilab.study.scenario.load import load_array
    from emilab.testing.check import check_inversion
    from emilab.testing.importing import import_solver

    if map_:
        from emilab.study.edge.axes import AXES
        from emilab.study.edge.study import EdgeStudy
        from emilab.study.kit.scope import ARRAYS, checked_names

        if objects or resolution is not None or len(array or []) > 1:
            raise InputError("--map takes one --array, and has no use for --objects or --resolution")
        skipped = checked_names("axis", skip or [], AXES)
        study = EdgeStudy(
            load_array(array[0] if array else ARRAYS[0]),
            import_solver(solver),
            axes=[axis for axis in only or AXES if axis not in skipped],
            seed=seed,
            **given(trials=examples, tolerance=tolerance),
        )
        folder = output_folder(out, "edges")
        announce(study.run(folder=folder, overwrite=overwrite), folder / "report.html")
        return
    scope = given(
        arrays=list(map(load_array, array or [])) or None,
        objects=objects or None,
        properties=only or None,
        skip=skip or None,
        examples=examples,
        resolution=resolution,
        tolerance=tolerance,
    )
    function = import_solver(solver)
    try:
        # The current folder is not locked: several checks may run there, and one that passes writes nothing.
        with nullcontext(Path()) if out is None else locked(out) as held:
            passed = check_inversion(function, seed=seed, folder=held, **scope)
    except AssertionError as failure:
        print(failure)
        raise typer.Exit(1) from None
    print(f"{solver} passes on {sum(passed.values())} scenes: {', '.join(passed) or 'none applies'}.")
