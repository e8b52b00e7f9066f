"""The solutions that are shipped with the catalogue, and their rebuilding."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from emilab.base import checks
from emilab.targets.catalogue import MUNITIONS, catalogue, catalogue_item
from emilab.targets.eddy import store
from emilab.targets.eddy.section import Section
from emilab.targets.materials import metal
from emilab.targets.scrap import MIX, SHAPES

#: The catalogue's dipole solutions hold from this time in seconds, which covers every instrument preset.
_EARLIEST = 5e-6
#: The azimuthal orders that a munition three diameters deep calls for, under the presets.
_ORDERS = 5


class Solution(NamedTuple):
    """The arguments of one solve."""

    section: Section
    level: int
    order: int
    full: bool


def shipped_solutions() -> list[Solution]:
    """Every solution that is shipped, those on one mesh together."""
    solutions = []
    for name in catalogue:
        section = catalogue_item(name).section
        if name in MUNITIONS:
            solutions += [Solution(section, 0, order, True) for order in range(_ORDERS)]
        levels = range((section.level(_EARLIEST) or 0) + 1)
        solutions += [Solution(section, level, order, False) for level in levels for order in (0, 1)]
    for make, aspects in SHAPES.values():
        sections = (make(1, 1 / aspect, metal(name)).section for aspect in aspects for name in MIX)
        solutions += [Solution(section, 0, order, False) for section in sections for order in (0, 1)]
    return list(dict.fromkeys(solutions))


def rebuild(
    solutions: Iterable[Solution],
    folder: Path,
    workers: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Path]:
    """Solve afresh into `folder`, and remove the other solutions that it holds. Gives the files."""
    meshes: dict[tuple[Section, int], list[Solution]] = {}
    for solution in solutions:
        meshes.setdefault((solution.section, solution.level), []).append(solution)
    count = min(os.cpu_count() or 1, 8) if workers is None else checks.count("workers", workers)
    files: list[Path] = []
    pool = ProcessPoolExecutor(count, get_context("spawn"))
    try:
        for done, written in enumerate(pool.map(_solve, meshes.values(), [folder] * len(meshes)), 1):
            files += written
            progress(done, len(meshes))
    finally:
        pool.shutdown(cancel_futures=True)
    for stale in set(folder.glob("v*-*.h5")) - set(files):
        stale.unlink()
    return files


def _solve(solutions: list[Solution], folder: Path) -> list[Path]:
    from threadpoolctl import threadpool_limits

    from emilab.targets.eddy.reduction import solve

    files = [folder / store.file_name(*solution) for solution in solutions]
    with threadpool_limits(1):
        for solution, file in zip(solutions, files, strict=True):
            store.save(solve(*solution), file)
    return files
