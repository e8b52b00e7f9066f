"""Model objects as plain data, in which an array is a preset with its changes."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from emilab.base.model import KINDS, Model
from emilab.base.records import Live
from emilab.sensors.array import SensorArray
from emilab.sensors.presets import PRESETS


def plain(value: Any) -> Any:
    """`value` as tables, lists, numbers and text that TOML and JSON hold. Default arguments are left out.

    What they cannot hold, and a class that declares no kind, become `Live` text.
    """
    if isinstance(value, SensorArray) and value.name in PRESETS:
        preset = SensorArray.preset(value.name)
        ours, theirs = plain(value.arguments()), plain(preset.arguments())
        if value.hardware is not None:  # which takes the place of the preset's floor
            del theirs["noise_floor"]
            theirs["noise_exponent"] = 0.0 if value.noise_floor is None else theirs["noise_exponent"]
        changes = {key: item for key, item in ours.items() if item != theirs.get(key)}
        # A key cannot be taken away from a preset, so such an array is written in full.
        if theirs.keys() <= ours.keys():
            return {"preset": value.name, **changes}
    if isinstance(value, Model):
        arguments = plain(value.arguments())
        defaults = {
            name: plain(p.default) for name, p in value.parameters.items() if p.default is not p.empty
        }
        cls = type(value)
        kind = value.kind if KINDS.get(getattr(value, "kind", "")) is cls else Live(cls.__name__, cls)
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
    if isinstance(value, float):
        return float(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int | None) else Live(repr(value), value)
