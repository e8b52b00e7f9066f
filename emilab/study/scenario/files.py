"""Reading and writing scenario and array files."""

import os
import re
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from emilab.base.errors import InputError, located
from emilab.base.limits import MOST_ARRAY_FILES, MOST_NESTING, MOST_SCENARIO_BYTES
from emilab.base.model import Model
from emilab.base.records import check_plain, join, merged
from emilab.base.version import __version__
from emilab.sensors.array import SensorArray
from emilab.simulation.scene import Scene
from emilab.storage.atomic import PathLike, as_path, regular_file
from emilab.storage.ownership import write_own
from emilab.storage.text import read_text
from emilab.storage.toml_text import parse_toml
from emilab.study.scenario.tables import tables_of

#: The version of the scenario format, and the first line of a file that `save_toml` wrote.
_FORMAT_VERSION = 1
_STAMP = re.compile(r"# Written by emilab (\S+), format (\d{1,9})\b")


def read_toml(path: PathLike) -> dict[str, Any]:
    """The tables of a TOML file in any usual encoding."""
    text = read_text(path)
    with located(path):
        if (stamp := _STAMP.match(text)) and int(stamp[2]) > _FORMAT_VERSION:
            raise InputError(f"it has the newer format {stamp[2]}, from emilab {stamp[1]}: upgrade emilab")
        tables = parse_toml(text)
        check_plain(tables)
    return tables


class ArrayFiles:
    """Reads the array files of one scenario, which may name one another, within the limits."""

    def __init__(self) -> None:
        self._count = self._bytes = 0

    def read(self, path: PathLike, opened: tuple[Path, ...] = ()) -> Any:
        """The keys of an array file: its [array] table, or else its top level."""
        file = Path(os.path.realpath(regular_file(path)))
        if file in opened:
            raise InputError(f"{path} refers back to itself")
        self._count, self._bytes = self._count + 1, self._bytes + file.stat().st_size
        if len(opened) >= MOST_NESTING or self._count > MOST_ARRAY_FILES or self._bytes > MOST_SCENARIO_BYTES:
            raise InputError(
                f"{path} is beyond the limits for array files: {MOST_ARRAY_FILES} in all, "
                f"{MOST_NESTING} deep, and {MOST_SCENARIO_BYTES:,} bytes together"
            )
        tables = read_toml(path)
        table = tables.get("array", tables)
        table = {"preset": table} if isinstance(table, str) else table
        return self.inlined(table, as_path(path).parent, "array", (*opened, file))

    def inlined(self, value: Any, folder: Path, where: str = "", opened: tuple[Path, ...] = ()) -> Any:
        """`value` with each `file` key replaced by the array in that file, which is relative to `folder`.

        The `path` of a table is made absolute in the same way.
        """
        if where.count(".") > MOST_NESTING:
            raise InputError(f"{where[:40]}... is nested more than {MOST_NESTING} deep")
        if isinstance(value, list):
            return [self.inlined(item, folder, join(where, i), opened) for i, item in enumerate(value)]
        if not isinstance(value, Mapping):
            return value
        table = {key: self.inlined(item, folder, join(where, key), opened) for key, item in value.items()}
        if table.get("kind") == "from_csv" and isinstance(table.get("path"), str):
            table["path"] = str((folder / as_path(table["path"])).absolute())
        if not where or "file" not in table:
            return table
        name = table.pop("file")
        if not isinstance(name, str):
            raise InputError(f"{where}.file must be a file name in quotes, not {reprlib.repr(name)}")
        if "preset" in table:
            raise InputError(f"{where}: give preset or file, not both")
        table.pop("kind", None)
        with located(f"{where}.file"):
            array = self.read(folder / as_path(name), opened)
            check_plain(array, where, where.count("."))
            return merged(array, table, where)


def save_toml(model: Model, path: PathLike) -> None:
    """Write an array, a scene or a study as TOML. `load_array` or `load_scenario` reads it back equal.

    Only a file that `save_toml` wrote, and that nobody has edited since, is replaced.
    """
    if not isinstance(model, SensorArray | Scene) and not hasattr(model, "scenario"):
        raise InputError(f"model must be a SensorArray, a Scene or a Study, not a {type(model).__name__}")
    text = tomli_w.dumps(getattr(model, "scenario", None) or tables_of(model))
    stamp = f"# Written by emilab {__version__}, format {_FORMAT_VERSION}\n"
    if (size := len(content := (stamp + text).encode(errors="backslashreplace"))) > MOST_SCENARIO_BYTES:
        raise InputError(f"{path} would have {size:,} bytes, and the limit is {MOST_SCENARIO_BYTES:,}")
    write_own(path, content)
