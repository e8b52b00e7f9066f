"""Changing plain nested data: tables, lists and values."""

import datetime
import re
from collections.abc import Mapping
from typing import Any, Self

from emilab.base.errors import InputError
from emilab.base.limits import MOST_NESTING

#: The ending of a key whose value is in degrees.
DEGREES = "_deg"


class Live(str):
    """Text that stands in plain data for a `value` that has no plain form, such as a user's function.

    A file gets the text, and whatever is built from the data in this program gets the value.
    """

    value: Any

    def __new__(cls, text: str, value: Any) -> Self:
        live = super().__new__(cls, text)
        live.value = value
        return live

    def __reduce__(self) -> tuple[Any, ...]:
        return Live, (str(self), self.value)

    def __deepcopy__(self, _: Any) -> Self:
        return self


def check_plain(value: Any, where: str = "", depth: int = 0) -> None:
    """Refuse data that are nested too deeply, dates, and whole numbers too long to print."""
    if depth > MOST_NESTING:
        raise InputError(f"{where[:40]}... is nested more than {MOST_NESTING} deep")
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            if type(item) is not float:
                check_plain(item, join(where, key), depth + 1)
    elif isinstance(value, datetime.date | datetime.time):
        raise InputError(
            f"{where}: no key takes a date or a time of day. If {value} is text, put it in quotes"
        )
    elif isinstance(value, int) and value.bit_length() > 256:
        raise InputError(f"{where}: the number has too many digits")


def merged(base: Any, changes: Any, where: str = "") -> Any:
    """`base` with `changes` laid over it; neither is altered. `where` is their dotted key, for messages.

    A table changes only the keys that it holds, and in a list the entries that its keys number from 0.
    A table that names its own `kind`, `preset` or `file` starts afresh, as does any other value.
    """
    if not isinstance(changes, Mapping) or (where and changes.keys() & {"kind", "preset", "file"}):
        return changes
    if hasattr(base, "tolist"):
        base = base.tolist()
    if not isinstance(base, Mapping | list):
        return changes
    for key, value in changes.items():
        twin = key.removesuffix(DEGREES) if key.endswith(DEGREES) else key + DEGREES
        if twin in changes and isinstance(base, Mapping):
            base = {**base, twin: changes[twin], key: value}  # the builder refuses the pair
        else:
            base = replaced(base, key, merged(entry(base, key, where), value, join(where, key)))
    return base


def entry(container: Any, key: str, where: str) -> Any:
    """What a table or a list holds under `key`; None where a table has no such key."""
    if isinstance(container, Mapping):
        return container.get(key)
    if not isinstance(container, list):
        raise InputError(f"{where} is a single value, so it has no {key!r}")
    if not key.isdecimal() or len(key) > 18 or int(key) >= len(container):
        raise InputError(f"{where} is a list of {len(container)}, numbered from 0, so it has no {key!r}")
    return container[int(key)]


def replaced(container: Any, key: str, value: Any) -> Any:
    """A copy of a table or a list with one entry set. An angle replaces the same one in the other unit."""
    if isinstance(container, list):
        return [value if index == int(key) else item for index, item in enumerate(container)]
    name = key.removesuffix(DEGREES)
    return {k: item for k, item in container.items() if k == key or k.removesuffix(DEGREES) != name} | {
        key: value
    }


def join(where: str, key: object) -> str:
    """The dotted key of `key` inside `where`."""
    return f"{where}.{key}" if where else str(key)


def steps_of(key: str) -> list[str]:
    """The names and list indices of a dotted key, in which "target[0]" is "target.0"."""
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".")
