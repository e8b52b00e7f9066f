"""Solutions, kept in memory, shipped with the catalogue, and cached on disk."""

import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from platformdirs import user_cache_path

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.storage.hdf5 import read_record, write_record
from emilab.targets.eddy.modes import Modes
from emilab.targets.eddy.section import Section

#: Part of every file's name. Raise it when the solver's results change, and rebuild the catalogue.
SOLVER_VERSION = 1
SHIPPED = Path(__file__).parent / "solutions"
_WHAT = "eddy_modes"


def cache_folder() -> Path:
    """Where new solutions are kept: `EMILAB_CACHE`, or else the user's cache folder."""
    return Path(os.environ.get("EMILAB_CACHE") or user_cache_path("emilab")) / "eddy"


def file_name(section: Section, level: int, order: int, full: bool) -> str:
    """The name under which a solution is kept."""
    return f"v{SOLVER_VERSION}-{section.key}-{level}-{'full' if full else 'dipole'}{order}.h5"


@lru_cache(maxsize=1024)
def modes(section: Section, level: int, order: int, full: bool) -> Modes:
    """A solution, computed only if no earlier one is found.

    Files appear atomically, so workers that race at worst repeat each other's work. A damaged file
    is replaced, and a folder that cannot be written only makes later runs slower.
    """
    name = file_name(section, level, order, full)
    for folder in (SHIPPED, cache_folder()):
        with suppress(InputError, TypeError):
            return _checked(Modes(**read_record(folder / name, _WHAT)))
    from emilab.targets.eddy.reduction import solve

    solution = solve(section, level, order, full)
    with suppress(InputError, OSError):
        (cache_folder() / name).unlink(missing_ok=True)
        save(solution, cache_folder() / name)
    return solution


def save(solution: Modes, path: Path) -> None:
    """Write one solution."""
    write_record(path, _WHAT, solution._asdict())


def _checked(stored: Modes) -> Modes:
    rates = checks.all_positive("rates", checks.series("rates", stored.rates))
    mixtures = checks.floats("mixtures", stored.mixtures, (None, None))
    couplings = checks.floats("couplings", stored.couplings, (len(rates), len(mixtures)))
    return Modes(rates, couplings, checks.floats("static", stored.static, (len(mixtures),) * 2), mixtures)
