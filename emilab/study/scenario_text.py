"""Scenarios as text and as plain tables: reading, changing and writing them."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from emilab.base.errors import InputError
from emilab.base.model import KINDS, Model
from emilab.base.records import entry, join, merged, replaced
from emilab.sensors.array import SensorArray
from emilab.sensors.presets import PRESETS
from emilab.storage.atomic import PathLike, as_path, atomic_path
from emilab.storage.text import read_text
from emilab.survey.scene import Scene
from emilab.targets.target import MultiTarget

#: The keys that stand outside [study].
SETTINGS = ("title", "seed")
SCENE_KEYS = tuple(Scene.parameters)
MAX_NESTING = 32


def read_toml(path: PathLike) -> dict[str, Any]:
    """The tables of a TOML file in any usual encoding."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = ": " + repr(text.split("\n")[int(place[1]) - 1].strip()[:80]) if place else ""
        raise InputError(f"{path} is not valid TOML. {error}{line}") from None


def read_array(path: PathLike, opened: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The keys of an array file: its [array] table, or else its top level."""
    file = Path(os.path.realpath(as_path(path)))
    if file in opened:
        raise InputError(f"{path} refers back to itself")
    tables = read_toml(path)
    table = tables.get("array", tables)
    table = {"preset": table} if isinstance(table, str) else table
    return inlined(table, as_path(path).parent, "array", (*opened, file))


def inlined(value: Any, folder: Path, where: str = "", opened: tuple[Path, ...] = ()) -> Any:
    """`value` with each `file` key replaced by the array in that file, which is relative to `folder`."""
    if where.count(".") > MAX_NESTING:
        raise InputError(f"{where[:40]}... is nested more than {MAX_NESTING} deep")
    if isinstance(value, list):
        return [inlined(item, folder, join(where, i), opened) for i, item in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    table = {key: inlined(item, folder, join(where, key), opened) for key, item in value.items()}
    if not where or "file" not in table:
        return table
    name = table.pop("file")
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"{where}.file must be a file name in quotes, not {name!r}")
    if "preset" in table:
        raise InputError(f"{where}: give preset or file, not both")
    table.pop("kind", None)
    try:
        return merged(read_array(folder / as_path(name), opened), table, where)
    except InputError as error:
        raise InputError(f"{where}.file: {error}") from None


def parse_override(text: str) -> tuple[str, Any]:
    """The key and the value in "KEY=VALUE". The value is TOML, but a word needs no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set takes KEY=VALUE, as in noise.relative=0.05, not {text!r}")
    try:
        parsed = tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        parsed = {}
    if key == "title" and not isinstance(parsed.get("value"), str):
        return key, value
    return key, parsed["value"] if len(parsed) == 1 else value


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set. A list's entries count from 0, as "target.0" or "target[0]"."""
    for key, value in overrides.items():
        steps = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        if not all(steps) or len(steps) > MAX_NESTING:
            raise InputError(f"cannot set {key!r}: a key is names and list indices joined by dots")
        try:
            tables = _with_value(tables, steps, plain(value), "")
        except InputError as error:
            raise InputError(f"cannot set {key}: {error}") from None
    return dict(tables)


def _with_value(container: Any, steps: list[str], value: Any, where: str) -> Any:
    key, *rest = steps
    inner = entry(container, key, where)
    if rest:
        if isinstance(inner, str) and inner.lower() in PRESETS:
            inner = {"preset": inner}
        value = _with_value({} if inner is None else inner, rest, value, join(where, key))
    elif key in ("preset", "file") and container.keys() & {"preset", "file", "transmitters"}:
        # Another instrument takes the place of the old one, coils and all.
        container = {
            k: v
            for k, v in container.items()
            if "transmitters" not in container and k not in ("preset", "file")
        }
    return replaced(container, key, value)


def plain(value: Any) -> Any:
    """`value` as tables, lists, numbers and text that TOML and JSON hold. Default arguments are left out."""
    if isinstance(value, SensorArray) and value.name in PRESETS:
        preset = SensorArray.preset(value.name)
        ours, theirs = plain(value.arguments()), plain(preset.arguments())
        changes = {key: item for key, item in ours.items() if item != theirs.get(key)}
        # A key cannot be taken away from a preset, so such an array is written in full.
        if theirs.keys() <= ours.keys():
            return {"preset": value.name, **changes}
    if isinstance(value, Model):
        arguments = plain(value.arguments())
        defaults = {
            name: plain(p.default) for name, p in value.parameters.items() if p.default is not p.empty
        }
        kind = value.kind if KINDS.get(getattr(value, "kind", "")) is type(value) else type(value).__name__
        return {"kind": kind, **{key: item for key, item in arguments.items() if item != defaults.get(key)}}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | complex):
        array = np.asarray(value)
        if np.iscomplexobj(array):
            return {"real": array.real.tolist(), "imaginary": array.imag.tolist()}
        return array.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int | float | None) else repr(value)


def tables_of(model: Model) -> dict[str, Any]:
    """The scenario tables of an array, a scene or a study."""
    if isinstance(model, SensorArray):
        return {"array": plain(model)}
    own, arguments = plain(model), model.arguments()
    tables = {key: arguments[key] for key in SETTINGS if arguments.get(key, "") != ""}
    if isinstance(arguments.get("scene"), Scene):
        tables |= tables_of(arguments["scene"])
        del own["scene"]
    for key in SETTINGS:
        own.pop(key, None)
    tables |= {key: own.pop(key) for key in SCENE_KEYS if key in own}
    if isinstance(target := arguments.get("target"), MultiTarget):
        tables["target"] = tables["target"]["targets"]
        if target.coupled:
            tables["coupled"] = True
    if not isinstance(model, Scene):
        tables["study"] = own
    return tables


def save_toml(model: Model, path: PathLike) -> None:
    """Write an array, a scene or a study as TOML. `load_array` or `load_scenario` reads it back equal."""
    if not isinstance(model, SensorArray | Scene) and not hasattr(model, "scenario"):
        raise InputError(f"model must be a SensorArray, a Scene or a Study, not a {type(model).__name__}")
    text = tomli_w.dumps(getattr(model, "scenario", None) or tables_of(model))
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
