"""The keys and values of a sweep: checked, and as text."""

import json
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.base.plugins import function_name
from emilab.base.records import DEGREES, Live, join, steps_of
from emilab.sensors.plain import plain
from emilab.study.names import distinct

#: The unit of a key, by its last name, or by its last two where that name has several meanings.
_UNITS = {
    name: unit
    for unit, names in {
        "m": "position positions center size radius diameter length width thickness wall height spacing "
        "line_spacing tolerance wander roughness position_error separation depth offset scrap_size",
        "rad": "attitude attitude_error roll pitch heading headings angle",
        "s": "cycle lag fix_interval dropout_time ramp on_time off_time times first last",
        "m/s": "speed",
        "m/√m": "position_drift",
        "rad/√m": "attitude_drift",
        "per m²": "density",
        "A": "current",
        "S/m": "conductivity",
        "SI": "susceptibility",
        "Hz": "frequencies",
        "V or Wb": "floor noise_floor background",
        "noise floors": "drift tow.spike_size",
        "σ": "noise.spike_size",
        "fraction": "relative variation missing spikes dropouts viscous_fraction",
    }.items()
    for name in names.split()
}
#: Keys that read badly word for word.
_PHRASES = {
    "noise relative": "relative noise",
    "positioning position": "position error",
    "positioning attitude": "attitude error",
}
#: Tables whose name says nothing that their keys do not.
_UNSAID = ("study", "tow", "population")
#: Lists whose entries are x, y and z.
_VECTORS = ("position", "center", "axis", "normal", "attitude", "position_error")
_LONGEST_LIST, _LONGEST_NAME = 4, 40


def cell(value: Any) -> Any:
    """A swept value as one number or one piece of text."""
    if isinstance(value, Live):
        return value_text(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict | bool) else value


def value_text(value: Any) -> str:
    """A swept value in words."""
    if isinstance(value, Live):
        return function_name(value.value)
    if isinstance(value, dict):
        head = next((value[key] for key in ("name", "preset", "kind") if value.get(key)), "")
        rest = {key: item for key, item in value.items() if key not in ("name", "preset", "kind")}
        if value.get("name") and "preset" not in value:
            return value_text(head)
        words = [
            setting_words(key, item) for key, item in rest.items() if item != [0, 0, 0] or len(rest) == 1
        ]
        return ", ".join([value_text(head)] * bool(head) + words)
    if isinstance(value, list):
        if len(value) > _LONGEST_LIST or any(isinstance(item, list) for item in value):
            return f"{len(value)} values"
        return f"({', '.join(map(value_text, value))})"
    if isinstance(value, bool):
        return "on" if value else "off"
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def value_texts(values: Sequence[Any]) -> list[str]:
    """One key's values in words that tell them apart, without what all their tables share."""
    unique: list[Any] = []
    for value in values:  # tables cannot be hashed
        if value not in unique:
            unique.append(value)
    shown = unique
    if len(unique) > 1 and all(isinstance(value, dict) for value in unique):
        shared = {key for key, item in unique[0].items() if all(other.get(key) == item for other in unique)}
        shown = [{key: item for key, item in value.items() if key not in shared} for value in unique]
    texts = distinct([value_text(own) or value_text(whole) for own, whole in zip(shown, unique, strict=True)])
    return [texts[unique.index(value)] for value in values]


def key_words(key: str) -> tuple[str, str]:
    """A dotted key in words, and its unit: "target.0.position.2" is ("object 1 position z", "m")."""
    steps, words = steps_of(key), []
    for before, step in zip(["", *steps], steps, strict=False):
        if step.isdecimal():
            words.append("xyz"[int(step)] if before in _VECTORS and int(step) < 3 else str(int(step) + 1))
        elif step not in _UNSAID or step == steps[-1]:
            words.append("object" if step == "target" else step.removesuffix(DEGREES).replace("_", " "))
    names = [step for step in steps if not step.isdecimal()] or [""]
    unit = "°" if names[-1].endswith(DEGREES) else _UNITS.get(".".join(names[-2:]), _UNITS.get(names[-1], ""))
    text = " ".join(words).removesuffix(" preset")
    return _PHRASES.get(text, text), unit


def setting_words(key: str, value: Any, text: str | None = None) -> str:
    """One key and its value in words, as in "line spacing 0.5 m". `text` is the value's, if it is known."""
    words, unit = key_words(key)
    if text is None and isinstance(value, dict) and value.get("kind") == key and len(value) > 1:
        return value_text({f"{key}.{name}": item for name, item in value.items() if name != "kind"})
    if key.startswith("positioning.") and isinstance(value, list) and value == value[:1] * len(value):
        value, text = value[0], None
    is_number = type(value) in (int, float) or (isinstance(value, list) and len(value) <= _LONGEST_LIST)
    unit = unit if is_number and unit != "fraction" else ""
    return f"{words} {text or value_text(value)}{' ' * (unit != '°')}{unit}".rstrip()


def settings_text(settings: Mapping[str, Any]) -> str:
    """Swept keys, as a scenario spells them, and their values."""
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
