"""Setting the dotted keys of a scenario, as `--set` does."""

import re
from collections.abc import Mapping
from typing import Any

from emilab.base import checks
from emilab.base.errors import InputError, located
from emilab.base.limits import MOST_NESTING
from emilab.base.records import check_plain, entry, join, replaced, steps_of
from emilab.sensors.plain import plain
from emilab.sensors.presets import PRESETS
from emilab.simulation.placement import warn_of_unused_height
from emilab.storage.toml_text import parse_toml


def parse_override(text: str) -> tuple[str, Any]:
    """The key and the value in "KEY=VALUE". The value is TOML, but a word needs no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set takes KEY=VALUE, as in noise.relative=0.05, not {text!r}")
    try:
        parsed = parse_toml(f"v = {value}")
    except InputError as error:
        if value[0] in "[{" and key != "title":
            raise InputError(f"--set {key}: " + re.sub(r"line 1, column \d+: ", "", str(error))) from None
        parsed = {}
    if key == "title" and not isinstance(parsed.get("v"), str):
        return key, value
    return key, parsed["v"] if len(parsed) == 1 else value


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set. A list's entries count from 0, as "target.0" or "target[0]"."""
    for key, value in checks.instance("overrides", overrides, Mapping).items():  # type: ignore[type-abstract]
        steps = steps_of(checks.instance("overrides: a key", key, str))
        if not all(steps) or len(steps) > MOST_NESTING:
            raise InputError(f"cannot set {key!r}: a key is names and list indices joined by dots")
        with located(f"cannot set {key}"):
            check_plain(value, key)
            tables = _with_value(tables, steps, plain(value), "")
    if (
        "array.height" in overrides
        and "sites" in tables
        and not any(k.startswith("sites") for k in overrides)
    ):
        warn_of_unused_height(overrides["array.height"])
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
