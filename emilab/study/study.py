"""The base of every study."""

import copy
import importlib
import pkgutil
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import cache
from typing import Any, Self

from threadpoolctl import threadpool_limits

from emilab.base import checks
from emilab.base.builder import HELPERS, annotations, from_record, maker_of, takes_list
from emilab.base.errors import InputError, unknown_name
from emilab.base.model import Model
from emilab.running.journal import Journal
from emilab.running.runner import Runner
from emilab.sensors.array import SensorArray
from emilab.sensors.layouts import coil_cube, coil_grid
from emilab.simulation.population import Population
from emilab.simulation.scene import Scene
from emilab.storage.atomic import PathLike
from emilab.storage.result import Result, provenance_of
from emilab.study.claim import fingerprint, journal_in
from emilab.study.outputs import files_of
from emilab.study.scenario.overrides import with_overrides
from emilab.study.scenario.tables import SCENE_KEYS, SETTINGS, as_made, tables_of
from emilab.targets.target import MultiTarget, Target

HELPERS.update(cube=coil_cube, grid=coil_grid)


class Study(Model):
    """A question put to the laboratory. `run` answers it.

    A subclass names its `kind`, annotates its constructor, takes `seed` and `title`, and writes `_run`.
    Scenario files can then hold it: see `study_from`.
    """

    seed: int
    title: str
    #: The tables that the study was read from. They keep keys such as `sites.spacing` that objects do not.
    _source: dict[str, Any]

    def __init__(self, *, seed: int = 0, title: str = "") -> None:
        self.seed = checks.count("seed", seed, 0)
        self.title = checks.instance("title", title, str)

    def run(
        self,
        workers: int | None = None,
        *,
        client: Any = None,
        folder: PathLike | None = None,
        overwrite: bool = False,
    ) -> Result:
        """Do the work, on at most `workers` processes. The result does not depend on their number.

        With a `client`, a `distributed.Client` or a scheduler's address, they are that Dask cluster's.
        With a `folder` the result is saved there, and a `ResumableStudy` that was stopped goes on. Another
        scenario's data set or unfinished work in that folder is refused or, with `overwrite`, removed.
        A file in the way that is the user's, or was edited, is refused or, with `overwrite`, set aside.
        """
        with ExitStack() as held, ExitStack() as working:
            journal, overwrite = Journal(), checks.flag("overwrite", overwrite)
            # A cluster is reached first, so that a wrong address removes nothing from the folder.
            runner = working.enter_context(Runner(workers, client=client))
            if folder is not None:
                names, size = files_of(getattr(self, "kind", "")), self._dataset_bytes()
                journal = held.enter_context(journal_in(folder, fingerprint(self), overwrite, names, size))
            with working, threadpool_limits(1):
                result = self._resume(runner, journal)
            if folder is not None:
                result.save(folder)
        return result

    def _dataset_bytes(self) -> int:
        """The size of the data set that the study writes, if any."""
        return 0

    def _resume(self, runner: Runner, journal: Journal) -> Result:
        return self._run(runner)

    def _run(self, runner: Runner) -> Result:
        raise TypeError("Study is a base class: use InversionStudy or another subclass")

    @property
    def scenario(self) -> dict[str, Any]:
        """The tables of a scenario file that describes this study, with any array file written out."""
        return copy.deepcopy(self._source) if hasattr(self, "_source") else tables_of(self)

    @property
    def provenance(self) -> dict[str, Any]:
        """The scenario, seed and versions, for the result."""
        return provenance_of(self.scenario, self.seed)

    def varied(self, overrides: Mapping[str, Any]) -> "Study":
        """The study with some scenario keys set anew, as in `{"target.0.position.2": -0.5}`."""
        tables = self.scenario
        numbered = any(re.match(r"target(\.|\[)\d", key) for key in overrides)
        if numbered and isinstance(tables.get("target"), Mapping):  # a lone target is also the first
            tables["target"] = [tables["target"]]
        if not hasattr(self, "_source"):
            tables = with_overrides(tables, as_made(self, overrides))
        return study_from(with_overrides(tables, overrides))

    def things(self) -> list[Model]:
        """The scenes, arrays and targets among the arguments, for `show`."""
        values = (value if isinstance(value, tuple) else (value,) for value in self.arguments().values())
        return [item for group in values for item in group if isinstance(item, Scene | SensorArray | Target)]

    def read_from(self, tables: Mapping[str, Any]) -> Self:
        """Record the scenario that a new study was built from."""
        self._source = copy.deepcopy(dict(tables))
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_source": self._source} if hasattr(self, "_source") else None


class ResumableStudy(Study):
    """A study of many tasks. A subclass writes `_resume`, and runs its tasks through `Journal.map`."""

    def _run(self, runner: Runner) -> Result:
        return self._resume(runner, Journal())

    def _resume(self, runner: Runner, journal: Journal) -> Result:
        raise TypeError("ResumableStudy is a base class: use DatasetStudy or another subclass")


def study_from(tables: Mapping[str, Any]) -> Study:
    """The study that a scenario's tables describe.

    The keys of [study] are its arguments. Each other table goes to the argument of the same name, or,
    if the study has none, into its `scene`. `coupled = true` makes the targets one coupled group.
    """
    _import_kinds()
    for key in tables:
        if key not in (known := (*SETTINGS, *SCENE_KEYS, "coupled", "study")):
            raise unknown_name("key", key, known)
    if not isinstance(tables.get("study", {}), Mapping):
        raise InputError("study must be one table, written [study]")
    record = {"kind": "inversion", **tables.get("study", {})}
    types = annotations(maker_of(record, Study, "study"))
    scene = {}
    for key, value in _grouped(tables).items():
        if key == "study":
            continue
        if key in record:
            raise InputError(f"{key} is given twice: take it out of [study]")
        if key == "target" and key in types and isinstance(value, list) and not takes_list(types[key]):
            targets = from_record(value, Iterable[Target], key)
            record[key] = targets[0] if len(targets) == 1 else MultiTarget(targets)
        elif key in types:
            record[key] = from_record(value, types[key], key)
        elif "scene" in types and key in SCENE_KEYS:
            scene[key] = value
        else:
            homes = [name for name in ("population", "tiers.NAME") if name.partition(".")[0] in types]
            hint = f". Give it as study.{homes[0]}.{key}" if homes and key in annotations(Population) else ""
            raise InputError(f"{key}: a study of kind {record['kind']!r} has no use for it{hint}")
    if "scene" in types and "scene" not in record:
        record["scene"] = from_record(scene, Scene)
    study: Study = from_record(record, Study, "study")
    return study.read_from(tables)


def _grouped(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables with the key `coupled` turned into the `MultiTarget` that it stands for."""
    rest = dict(tables)
    if checks.flag("coupled", rest.pop("coupled", False)):
        if "target" not in rest:
            raise InputError("coupled: there is no [[target]] to couple")
        rest["target"] = MultiTarget(from_record(rest["target"], Iterable[Target], "target"), coupled=True)
    return rest


@cache
def _import_kinds() -> None:
    """Import every module that may declare a kind, so that declaring the class is all it takes."""
    for name in ("targets", "inversion", "classification", "study"):
        package = importlib.import_module(f"emilab.{name}")
        # The eddy-current solver declares no kind, and is slow to import.
        find = pkgutil.iter_modules if name == "targets" else pkgutil.walk_packages
        for module in find(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
