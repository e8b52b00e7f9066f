"""Write docs/scenario-keys.md from the constructors: python -m docs.tools.keys."""

from typing import get_args

import tomli_w

import emilab as em
from docs.tools.manual import DOCS
from emilab.base.builder import keys_of, makers_of
from emilab.study.scenario.tables import SCENE_KEYS, SETTINGS
from emilab.targets.materials import METALS

PAGE = DOCS / "scenario-keys.md"
INTRODUCTION = """\
# Scenario keys

<!-- Written from the constructors by docs/tools/keys.py. Change that, not this page. -->

This page lists every kind that a [scenario](scenarios.md) can name, with its keys.
**Bold** keys are required. The others are shown with their defaults, or alone if they are unset by default.
Each kind links to its Python form, which has the same arguments and gives their meaning and units.

`kind` may be left out where a section has only one kind, or says which is the default.

## The top level

{settings} stand above the first table, as do `response` and `coupled`.
The tables are {tables} and `[study]`.
A study takes each of these as its key of the same name or, if it has none, as a part of its `scene`.
"""
#: Each section's heading, where its kinds are used, and the type that is wanted there.
SECTIONS = (
    ("Studies", "`[study]` is of the kind `inversion` by default.", em.Study),
    ("Arrays", "`[array]` also takes `preset` or `file`.", em.SensorArray),
    ("Coils", "These go in `transmitters` and `receivers`.", em.Coil),
    ("Hardware", "This goes in an array's `hardware`, and needs no `kind`.", em.Hardware),
    ("Gates", "These go in `sampling`.", em.Sampling),
    ("Waveforms", "These go in `waveform`, whose default kind is `waveform`.", em.Waveform),
    ("Targets", "`[[target]]` also takes `preset`, a name from the [catalogue](catalogue.md).", em.Target),
    ("Decay laws", "These go in a dipole's `laws`.", em.DecayLaw),
    ("Metals", "`material` also takes a [metal's name](catalogue.md#metals).", em.Material),
    ("Sites", "`[sites]` is of the kind `sites` by default.", em.Sites),
    (
        "Errors and ground",
        "Each of these goes under the key of its own name, and needs no `kind`.",
        em.Noise | em.PositioningError | em.Ground | em.Clutter | em.Scene,
    ),
    ("Inversion methods", "These go in `method`, `methods` and `start`.", em.Method),
    ("Classifiers", "These go in `classifiers`.", em.Classifier),
    (
        "Libraries",
        "These go in `library`, whose default kind is `library`. A `path` starts at the scenario.",
        em.Library,
    ),
    ("Populations", "`population` and each of `tiers` also take `preset`.", em.Population),
    ("Tows", "This goes in a towed study's `tow`, and needs no `kind`.", em.Tow),
    ("Measures", "These go in a comparison's `measure`.", em.Measure),
    (
        "Design",
        "These go in `objective` and `constraints`, and need no `kind`: the keys say which is meant.",
        em.LayoutObjective | em.CoverageObjective | em.Constraints,
    ),
)


def key(parameter):
    default = parameter.default
    if default is parameter.empty:
        return f"**`{parameter.name}`**"
    if default is None:
        return f"`{parameter.name}`"
    if isinstance(default, em.Material):
        default = next(name for name, metal in METALS.items() if metal == default)
    text = tomli_w.dumps({parameter.name: default}, indent=0).replace(",\n]", "]").replace("[\n", "[")
    return f"`{' '.join(text.split())}`"


def rows(wanted):
    classes = get_args(wanted) or [wanted]
    for kind, maker in sorted(makers_of(classes, classes).items()):
        if maker.__module__.startswith("emilab."):
            name = maker.__qualname__
            keys = ", ".join(map(key, keys_of(maker).values())) or "none"
            yield f"| [`{kind}`](api.md#emilab.{name}) | {keys} |"


def text():
    em.load_scenario("test-stand")  # which imports every kind
    tables = [
        f"`[[{name}]]`" if name == "target" else f"`[{name}]`" for name in SCENE_KEYS if name != "response"
    ]
    parts = [INTRODUCTION.format(settings=" and ".join(f"`{s}`" for s in SETTINGS), tables=", ".join(tables))]
    for heading, sentence, wanted in SECTIONS:
        parts.append(
            "\n".join([f"## {heading}\n\n{sentence}\n\n| kind | keys |\n| --- | --- |", *rows(wanted), ""])
        )
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
