"""Solutions, kept in memory, shipped with the catalogue, and cached on disk."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.storage.hdf5 import read_record, write_record
from emilab.targets.eddy.modes import Modes
from emilab.targets.eddy.section import Section

#: Part of every solution's name. Raise it when the solver's results change, and rebuild the catalogue.
SOLVER_VERSION = 1
SHIPPED = Path(__file__).parent / "solutions"
_WHAT, _BUNDLE = "eddy_modes", "eddy_mode_bundle"


def cache_folder() -> Path:
    """Where new solutions are kept: `EMILAB_CACHE`, or else the user's cache folder."""
    return Path(os.environ.get("EMILAB_CACHE") or user_cache_path("emilab")) / "eddy"


def name_of(section: Section, level: int, order: int, full: bool) -> str:
    """The name under which a solution is kept."""
    return f"v{SOLVER_VERSION}-{section.key}-{level}-{'full' if full else 'dipole'}{order}"


@lru_cache(maxsize=1024)
def modes(section: Section, level: int, order: int, full: bool) -> Modes:
    """A solution, computed only if no earlier one is found.

    Files appear atomically, so workers that race at worst repeat each other's work. A damaged file
    is replaced, and a folder that cannot be written only makes later runs slower.
    """
    if (name := name_of(section, level, order, full)) in shipped():
        return shipped()[name]
    path = cache_folder() / f"{name}.h5"
    with suppress(InputError, TypeError):
        return _checked(Modes(**read_record(path, _WHAT)))
    from emilab.targets.eddy.reduction import solve

    solution = solve(section, level, order, full)
    with suppress(InputError, OSError):
        path.unlink(missing_ok=True)
        write_record(path, _WHAT, solution._asdict())
    return solution


@cache
def shipped(folder: Path = SHIPPED) -> dict[str, Modes]:
    """The solutions in a folder's bundles, by name. Those of a damaged bundle are left to be solved."""
    found = {}
    for path in sorted(folder.glob("*.h5")):
        with suppress(InputError):
            bundle = read_record(path, _BUNDLE)
            values, start = bundle["values"], 0
            for name, (poles, fields, harmonics) in zip(
                bundle["names"], bundle["sizes"].tolist(), strict=True
            ):
                parts = []
                for shape in ((poles,), (poles, fields), (fields, fields), (fields, harmonics)):
                    parts.append(values[start : (start := start + math.prod(shape))].reshape(shape))
                found[str(name)] = Modes(*parts)
    return found


def write_bundle(path: Path, solutions: Mapping[str, Modes], bodies: Sequence[str]) -> None:
    """Write solutions by name, end to end. `bodies` says for a reader what each was solved for."""
    bundle = {
        "names": np.array(list(solutions)),
        "bodies": np.array(bodies),
        "sizes": np.array([(len(each.rates), *each.mixtures.shape) for each in solutions.values()]),
        "values": np.concatenate([part.ravel() for each in solutions.values() for part in each]),
    }
    write_record(path, _BUNDLE, bundle)


def _checked(stored: Modes) -> Modes:
    rates = checks.all_positive("rates", checks.series("rates", stored.rates))
    mixtures = checks.floats("mixtures", stored.mixtures, (None, None))
    couplings = checks.floats("couplings", stored.couplings, (len(rates), len(mixtures)))
    return Modes(rates, couplings, checks.floats("static", stored.static, (len(mixtures),) * 2), mixtures)
