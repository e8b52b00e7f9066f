"""The subcommand that lists the catalogue."""

from functools import partial
from typing import Annotated

from typer import Option

from emilab.cli.arguments import Workers


def catalogue(
    rebuild: Annotated[bool, Option("--rebuild", help="Solve every shipped body afresh.")] = False,
    workers: Workers = None,
) -> None:
    """List the catalogue's objects, or rebuild their solutions."""
    if rebuild:
        from emilab.running.runner import Runner
        from emilab.targets import catalogue_solutions as solutions
        from emilab.targets.eddy.store import SHIPPED

        spread = partial(Runner(workers).map, label="Solving")
        files = solutions.rebuild(solutions.shipped_solutions(), SHIPPED, spread)
        print(f"{len(files)} files, {sum(file.stat().st_size for file in files) / 1e6:.1f} MB: {SHIPPED}")
        return
    from emilab.targets.catalogue import catalogue as entries

    origin = None
    for name, entry in entries.items():
        if origin != (origin := f"Source: {entry.source}. Assumed: {entry.assumed}."):
            print(origin)
        print(f"  {name:{max(map(len, entries))}}  {entry.description}")
