"""The public surface as plain data. At a release: python tests/compatibility/surface.py > COMMIT.json."""

import dataclasses
import inspect
import json
import re

import typer

import emilab as em
from emilab.base.model import KINDS
from emilab.cli.app import app


def parameters(function):
    """Each parameter as text: "name", "*name" if it is keyword-only, and "name=default"."""
    stars = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        stars.get(each.kind.name, "")
        + each.name
        + ("" if each.default is each.empty else "=" + re.sub(r" at 0x\w+", "", repr(each.default)))
        for each in inspect.signature(function).parameters.values()
    ]


def _is_method(value):
    return inspect.isfunction(value) or inspect.ismethod(value)


def members(cls):
    """The public attributes that emilab gives a class: a method's parameters, or None for a value."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("emilab.")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    names |= set(getattr(cls, "parameters", ()))
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return {
        name: parameters(member) if _is_method(member := getattr(cls, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_")
    }


def surface():
    """Every name, command, flag, kind, preset and scenario, with its parameters or None."""
    found = {}
    for package in (em, em.testing):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[path] = parameters(value) if callable(value) and not is_error else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": listed for member, listed in members(value).items()}
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"command {name} {flag}": None for option in command.params for flag in option.opts}
    from emilab.sensors.presets import PRESETS
    from emilab.study.scenario.bundled import bundled_scenarios

    em.load_scenario("test-stand")  # which imports every kind
    kinds = [kind for kind, cls in KINDS.items() if cls.__module__.startswith("emilab.")]
    named = {"kind": kinds, "preset": PRESETS, "scenario": bundled_scenarios(), "item": em.catalogue}
    return found | {f"{what} {name}": None for what, names in named.items() for name in sorted(names)}


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(listed)}" for name, listed in surface().items())
    print("{", ",\n".join(rows), "}", sep="\n")
