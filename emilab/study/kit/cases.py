"""A scene with the choices that made it, and the search for a simpler one that still fails."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from emilab.simulation.scene import Scene
from emilab.study.kit.recipe import Choose
from emilab.study.kit.verdicts import Fault

#: Makes a scene by its choices, or None if they give none.
Recipe = Callable[[Choose], Scene | None]
#: The draws within which a recipe must give a scene.
ATTEMPTS = 200


class Case(NamedTuple):
    """A `scene`, the index of the option taken at each of its choices, and the seed of its noise."""

    scene: Scene
    choices: dict[str, int]
    seed: int


def build(recipe: Recipe, pick: Callable[[str, int], int], seed: int) -> Case | None:
    """The case in which `pick` gives each choice's index, from its name and number of options."""
    choices: dict[str, int] = {}

    def choose(name: str, options: Sequence[Any]) -> Any:
        choices[name] = min(pick(name, len(options)), len(options) - 1)
        return options[choices[name]]

    scene = recipe(choose)
    return None if scene is None else Case(scene, choices, seed)


def drawn(recipe: Recipe, pick: Callable[[str, int], int], random: np.random.Generator) -> Case | None:
    """The first case that a random `pick` gives, with a random seed; None if `ATTEMPTS` give none."""
    cases = (build(recipe, pick, int(random.integers(1000))) for _ in range(ATTEMPTS))
    return next(filter(None, cases), None)


def shrink(
    recipe: Recipe,
    case: Case,
    fault: Fault,
    test: Callable[[Case], Any],
    trials: int,
    seconds: float = math.inf,
) -> tuple[Case, Fault]:
    """The simplest failing case that is found by moving one choice at a time towards its first option."""
    deadline = time.monotonic() + seconds
    seen, moved = {tuple(case.choices.items())}, True
    while moved:
        moved = False
        for name in list(case.choices):
            index = case.choices.get(name, 0)
            for simpler in sorted({0, index // 8, index // 4, index // 2, index - 2, index - 1}):
                wanted = case.choices | {name: simpler}
                if not 0 <= simpler < index or tuple(wanted.items()) in seen:
                    continue
                if len(seen) > trials or time.monotonic() > deadline:
                    return case, fault
                seen.add(tuple(wanted.items()))
                trial = build(recipe, lambda key, _: wanted.get(key, 0), case.seed)  # noqa: B023
                if trial and isinstance(verdict := test(trial), Fault):
                    case, fault, moved = trial, verdict, True
                    break
    return case, fault
