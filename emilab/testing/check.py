"""`check_inversion`: the properties that a solver must have, and the search for a scene that breaks one."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray
from emilab.sensors.plain import plain
from emilab.simulation.scene import Scene
from emilab.storage.atomic import PathLike, as_path
from emilab.study.inversion import InversionStudy
from emilab.study.kit import recipe, scope
from emilab.study.kit.cases import ATTEMPTS, Case, drawn, shrink
from emilab.study.kit.recipe import Choose
from emilab.study.kit.scope import ARRAYS, FIELD, PAIRS, VARIATIONS, Arrays
from emilab.study.kit.verdicts import Fault, Solver, judge, judge_batch, point
from emilab.study.scenario.files import save_toml

#: Each property, in the order of checking, and the variations that its scenes have.
PROPERTIES: dict[str, tuple[str, ...]] = {
    "recovery": (),
    "count": (),
    "noise": ("scale",),
    **{name: (name,) for name in VARIATIONS},
    "combined": tuple(VARIATIONS),
    "uncertainty": ("rotation",),
}

#: The properties that are checked only if they are named. "field" names them all.
FIELD_PROPERTIES: dict[str, tuple[str, ...]] = {name: (name,) for name in FIELD}
_EVERY_PROPERTY, _OPTIONS = PROPERTIES | FIELD_PROPERTIES, VARIATIONS | FIELD

_SHRINK_TRIALS, _SHRINK_SECONDS = 200, 8


@dataclass(frozen=True)
class Trials:
    """The scenes of the property `name`."""

    name: str
    vary: Sequence[str]
    arrays: Sequence[SensorArray]
    counts: Sequence[int]
    resolution: float

    def compose(self, choose: Choose) -> Scene | None:
        """The scene of these choices."""
        count, array = choose("objects", self.counts), choose("array", self.arrays)
        return recipe.compose(choose, array, count, self.vary, self.resolution)

    def draw(self, number: int, seed: int) -> Case:
        """Case `number`. Arrays, counts and variations come in turn, so that chance misses none."""
        random = np.random.default_rng([seed, zlib.crc32(self.name.encode()), number])

        def pick(name: str, options: int) -> int:
            if name == "array":
                return number % options
            if name == "objects":
                return (number + number // len(self.arrays) * (len(self.arrays) % options == 0)) % options
            if name in _OPTIONS:
                return 1 + (int(random.integers(options - 1)) if self.vary[1:] else number % (options - 1))
            # The first shape has three distinct axes, as the polarizabilities' calibration needs.
            return (
                0
                if self.name == "uncertainty" and name.startswith("shape")
                else int(random.integers(options))
            )

        if case := drawn(self.compose, pick, random):
            return case
        array, count = (
            self.arrays[pick("array", len(self.arrays))],
            self.counts[pick("objects", len(self.counts))],
        )
        raise InputError(f"arrays: {array} resolves {count} object(s) in none of {ATTEMPTS} scenes")


def check_inversion(
    solver: Solver,
    *,
    arrays: Arrays = ARRAYS,
    objects: int | Iterable[int] = (0, 1, 2, 3),
    properties: str | Iterable[str] | None = None,
    skip: str | Iterable[str] = (),
    examples: int = 6,
    resolution: float = 0.002,
    tolerance: float = 0.02,
    seed: int = 0,
    folder: PathLike | None = ".",
) -> dict[str, int]:
    """Check a function from a `Sounding` to a `Fit` or to positions (n, 3), in any order.

    `arrays`, the counts of `objects`, and the `properties` less those to `skip` are the solver's scope.
    The `FIELD_PROPERTIES` are checked only if `properties` names them, or names "field".
    Each property gets `examples` scenes, or one an array if that is more. They are resolved to `resolution`,
    and the solver must come within `tolerance`, both in metres. Returns the scenes passed, by property.

    Any failure raises one `AssertionError`, which names the property and shows the shrunk scene.
    A scenario file of that scene is saved in `folder`, unless that is None.
    """
    if not callable(solver):
        raise InputError(f"solver must be a function of a Sounding, not {solver!r}")
    instruments, counts = scope.checked_arrays(arrays), scope.checked_counts(objects)
    wanted, skipped = _named(PROPERTIES if properties is None else properties), _named(skip)
    examples, seed = max(checks.count("examples", examples), len(instruments)), checks.count("seed", seed, 0)
    resolution, tolerance = checks.positive("resolution", resolution), checks.positive("tolerance", tolerance)
    if tolerance < 5 * resolution:
        raise InputError(
            "tolerance must be at least 5 times the resolution, or noise alone may fail a solver"
        )
    folder = None if folder is None else as_path(folder)
    some = [count for count in counts if count]
    by_property = {
        "recovery": some[:1],
        "count": some[1:],
        "noise": counts[: 0 in counts],
        "uncertainty": some[:2],
        **{name: [count for count in counts if count > 1][:1] for name in PAIRS},
    }
    if "recovery" not in wanted or "recovery" in skipped:
        by_property["count"] = some
    plan = [
        Trials(name, [v for v in _EVERY_PROPERTY[name] if v not in skipped], instruments, own, resolution)
        for name in wanted
        if name not in skipped and (own := by_property.get(name, some))
    ]
    if not plan:
        raise InputError("properties, skip and objects leave nothing to check")

    passed = {}
    for trials in plan:
        batch = trials.name == "uncertainty"

        def test(case: Case, batch: bool = batch) -> Any:
            return (judge_batch if batch else judge)(solver, case.scene, case.seed, tolerance)

        for number in range(2 if batch else examples):
            case = trials.draw(number, seed)
            verdict = test(case)
            if isinstance(verdict, Fault):
                case, fault = shrink(trials.compose, case, verdict, test, _SHRINK_TRIALS, _SHRINK_SECONDS)
                raise AssertionError(_report(trials, case, fault, folder)) from fault.cause
            if batch and verdict.fit is None:
                break
            passed[trials.name] = number + 1
    return passed


def _named(names: str | Iterable[str]) -> list[str]:
    given = scope.checked_names("property", names, [*_EVERY_PROPERTY, "field"])
    return [name for name in _EVERY_PROPERTY if name in given or (name in FIELD and "field" in given)]


def _report(trials: Trials, case: Case, fault: Fault, folder: PathLike | None) -> str:
    name, scene = trials.name, case.scene
    varied = {key: _OPTIONS[key][case.choices[key]] for key in trials.vary if case.choices[key]}
    lines = [f"Property {name!r} fails: {fault.text}", "Shrunk scene:", f"  array     {scene.array}"]
    for position, angles in zip(
        scene.sites.positions[:3], scene.sites.rotations.as_euler("ZYX", degrees=True), strict=False
    ):
        pose = "heading {:z.0f}°, pitch {:z.0f}°, roll {:z.0f}°".format(*angles)
        lines.append(f"  site      {point(position)}, {pose}")
    if len(scene.sites) > 3:
        lines.append(f"            and {len(scene.sites) - 3} more")
    lines += [f"  object {i}  {point(position)}" for i, position in enumerate(scene.target.positions)]
    lines.append(f"  noise     floor {np.min(np.asarray(scene.noise.floor)):g}, seed {fault.seed}")
    if trials.vary:
        listed = ", ".join(f"{key} = {value}" for key, value in varied.items())
        lines.append(f"  varied    {listed or 'nothing: the fault shows without ' + ', '.join(trials.vary)}")
    if folder is not None:
        study = InversionStudy(scene, seed=fault.seed, title=f"A solver fails the property {name}")
        try:
            path = (
                as_path(folder).absolute()
                / f"failure-{name}-{zlib.crc32(str(plain(study)).encode()):08x}.toml"
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            save_toml(study, path)
        except (OSError, ValueError) as error:
            lines.append(f"The scenario could not be saved: {error}")
        else:
            lines.append(f"Scenario: {path}")
            lines.append(
                "Repeat it: study = emilab.load_scenario(path); solver(study.scene.measure(study.seed))"
            )
    return "\n".join(lines)
