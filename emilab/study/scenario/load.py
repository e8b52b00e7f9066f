"""From a scenario file to a study."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from emilab.base.builder import from_record
from emilab.base.errors import InputError, located, unknown_name
from emilab.sensors.array import SensorArray
from emilab.sensors.presets import PRESETS
from emilab.storage.atomic import PathLike, as_path
from emilab.study.scenario.bundled import bundled_scenarios
from emilab.study.scenario.files import ArrayFiles, read_toml
from emilab.study.scenario.overrides import with_overrides
from emilab.study.study import Study, study_from


def load_scenario(path_or_name: PathLike, overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in a TOML file or a bundled scenario. `overrides` sets dotted keys, as `--set` does."""
    bundled = bundled_scenarios()
    is_file = _is_file("scenario", path_or_name, bundled)
    path = as_path(path_or_name) if is_file else bundled[str(path_or_name).lower()]
    tables, files = read_toml(path), ArrayFiles()
    with located(path_or_name):
        # A file that the scenario names lies beside it; one that an override names, in the current folder.
        tables = with_overrides(files.inlined(tables, path.parent), overrides or {})
        return study_from(files.inlined(tables, Path()))


def load_array(preset_or_toml: PathLike) -> SensorArray:
    """The preset of this name, or the array in a TOML file, which may be a whole scenario."""
    if not _is_file("array", preset_or_toml, PRESETS):
        return SensorArray.preset(str(preset_or_toml))
    table = ArrayFiles().read(preset_or_toml)
    with located(preset_or_toml):
        array = from_record(table, SensorArray, "array")
        if not isinstance(array, SensorArray):
            raise InputError("array must be one table, written [array]")
    return array


def _is_file(what: str, value: PathLike, names: Iterable[str]) -> bool:
    """Whether `value` is a path and not one of the `names`. A file hides a name; a folder does not."""
    path = as_path(value)
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        return True
    if str(value).lower() in names:
        return False
    if path.suffix or len(path.parts) > 1:
        return True
    raise unknown_name(what, str(value), names)
