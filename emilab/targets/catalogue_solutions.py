"""The solutions that are shipped with the catalogue, and their rebuilding."""

from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from emilab.sensors.sampling import Sampling, TimeGates
from emilab.targets.catalogue import FAMILIES, MUNITIONS, catalogue, catalogue_item
from emilab.targets.debris import round_pieces
from emilab.targets.eddy import store
from emilab.targets.eddy.modes import Modes
from emilab.targets.eddy.section import Section
from emilab.targets.materials import metal
from emilab.targets.revolution import Revolved
from emilab.targets.scrap import MIX, SHAPES, Fragment
from emilab.targets.target import Body, Dipole

#: The catalogue's dipole solutions hold from this time in seconds, which covers every instrument preset.
_EARLIEST = 5e-6
#: Variants and scrap hold from this time, which covers the time-domain presets; scrap up to this size in m.
_EARLIEST_SCRAP, _LARGEST_SCRAP = 4e-5, 0.8
#: The azimuthal orders that a munition three diameters deep calls for, under the presets.
_ORDERS = 5
#: The variants whose full response is shipped: those that the scenario `challenge` buries.
_WHOLE_VARIANTS = (
    *(name for family in ("37mm", "57mm", "60mm", "81mm", "105mm") for name in FAMILIES[family]),
    "rocket_d",
    "rocket_g",
)


class Solution(NamedTuple):
    """The arguments of one solve."""

    section: Section
    level: int
    order: int
    full: bool


#: By a file's name: its solutions, each with the body that it is for.
Bundles = dict[str, dict[Solution, str]]


def shipped_solutions() -> Bundles:
    """Every solution that is shipped, in the first bundle that needs it."""
    wanted: dict[Solution, tuple[str, str]] = {}

    def want(bundle: str, body: str, solutions: Iterable[Solution]) -> None:
        for solution in solutions:
            wanted.setdefault(solution, (bundle, body))

    variants = set(chain(*FAMILIES.values()))
    for name in catalogue:
        section = catalogue_item(name).section
        if name in variants:
            want("munition-variants", name, _dipole(section, _EARLIEST_SCRAP))
        else:
            want(
                "munitions" if name.startswith(tuple(FAMILIES)) else "test-objects",
                name,
                _dipole(section, _EARLIEST),
            )
        if name in MUNITIONS:
            want("munitions-full-response", name, _full(section))
        if name in _WHOLE_VARIANTS:
            want("munition-variants-full-response", name, _full(section))
    for name, (_, _, factor) in MIX.items():
        slowest = metal(name).replace(conductivity=factor * metal(name).conductivity)
        for shape, (make, aspects) in SHAPES.items():
            for aspect in aspects:
                body = make(_LARGEST_SCRAP, _LARGEST_SCRAP / aspect, slowest)
                want("scrap", f"{name} {shape}, {aspect} to 1", _dipole(body.section, _EARLIEST_SCRAP))
    for name, body in round_pieces():
        want("debris", name, _dipole(body.section, body.section.earliest(0)))
        want("debris-full-response", name, _full(body.section))
    bundles: Bundles = {}
    for solution, (bundle, body_name) in wanted.items():
        bundles.setdefault(bundle, {})[solution] = body_name
    return bundles


def _dipole(section: Section, earliest: float) -> list[Solution]:
    levels = range((section.level(earliest) or 0) + 1)
    return [Solution(section, level, order, False) for level in levels for order in (0, 1)]


def _full(section: Section) -> list[Solution]:
    return [Solution(section, 0, order, True) for order in range(_ORDERS)]


def as_shipped(body: Body, sampling: Sampling, full: bool) -> Body:
    """The body, or its dipole where the body itself would need a new finite-element solution."""
    if body.name in catalogue and not any(body.name in names for names in FAMILIES.values()):
        assert isinstance(body, Revolved)
        if not full or (body.name in MUNITIONS and body.valid_times(sampling) == body.valid_times()):
            return body
    elif sampling.shortest_time < _EARLIEST_SCRAP:
        sampling = TimeGates([_EARLIEST_SCRAP])
    elif not full or isinstance(body, Fragment):
        return body
    if isinstance(body, Fragment):
        return Dipole(body.poles(sampling), body.position, body.axis, body.roll, name=body.name)
    assert isinstance(body, Revolved)
    axial, transverse = body.poles(sampling)
    return Dipole([axial, transverse, transverse], body.position, body.axis, name=body.name)


def rebuild(bundles: Bundles, folder: Path, map: Callable[..., Iterable[list[Modes]]] = map) -> list[Path]:
    """Solve afresh into `folder`, and remove the other bundles that it holds. Gives the files.

    `map` is called as the built-in one is, with a task for each mesh, and may spread them over processes.
    """
    meshes: dict[tuple[Section, int], list[Solution]] = {}
    for solution in chain(*bundles.values()):
        meshes.setdefault((solution.section, solution.level), []).append(solution)
    solved = dict(zip(chain(*meshes.values()), chain(*map(_solve, list(meshes.values()))), strict=True))
    files = [folder / f"{name}.h5" for name in bundles]
    for file, bodies in zip(files, bundles.values(), strict=True):
        store.write_bundle(file, {store.name_of(*each): solved[each] for each in bodies}, [*bodies.values()])
    for stale in set(folder.glob("*.h5")) - set(files):
        stale.unlink()
    return files


def _solve(solutions: list[Solution]) -> list[Modes]:
    from threadpoolctl import threadpool_limits

    from emilab.targets.eddy.reduction import solve

    with threadpool_limits(1):
        return [solve(*solution) for solution in solutions]
