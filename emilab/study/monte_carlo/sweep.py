"""The keys and values of a sweep: checked, and as text."""

import json
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.base.records import join
from emilab.sensors.plain import plain


def cell(value: Any) -> Any:
    """A swept value as one number or one piece of text."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict | bool) else value


def value_text(value: Any) -> str:
    """A swept value, short enough for a label."""
    if isinstance(value, dict):
        value = value.get("name") or (value.get("preset") if len(value) == 1 else None) or value
    text = f"{value:g}" if isinstance(value, float) else str(cell(value))
    return text if len(text) <= 40 else text[:39] + "…"


def settings_text(settings: Mapping[str, Any]) -> str:
    """Swept keys and their values, for a label."""
    return ", ".join(f"{key} = {value_text(value)}" for key, value in settings.items())


#: Keys that belong to the study as a whole.
_FIXED = ("title", "study.kind", "study.sweep", "study.confidence")


def swept(sweep: Any, where: str = "") -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Each dotted key with its values. TOML reads a dotted key that has no quotes as nested tables."""
    if not isinstance(sweep, Mapping):
        raise InputError(f"sweep must give scenario keys their lists of values, not {reprlib.repr(sweep)}")
    for name, values in sweep.items():
        key = join(where, checks.instance("a key of sweep", name, str))
        if isinstance(values, Mapping):
            yield from swept(values, key)
            continue
        if key == "study" or any(f"{key}.".startswith(f"{fixed}.") for fixed in _FIXED):
            raise InputError(f"sweep: {key} is the same for the whole study, so it cannot be swept")
        listed = isinstance(values, list | tuple | range) or (isinstance(values, np.ndarray) and values.ndim)
        if not listed or not len(values):
            raise InputError(f"sweep: {key} needs a list of one or more values, not {reprlib.repr(values)}")
        if any(value is None for value in values):
            raise InputError(f"sweep: {key} cannot be None, which a scenario has no way to write")
        yield key, tuple(map(plain, values))
