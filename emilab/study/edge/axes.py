"""The ways in which a scene is made harder, each as a ladder of levels from easy to hard."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray
from emilab.simulation.noise import PositioningError
from emilab.simulation.scene import Scene
from emilab.study.kit.cases import Case, drawn
from emilab.study.kit.recipe import Choose, compose
from emilab.study.kit.scope import Asked


class Axis(NamedTuple):
    """What is varied, in words and with its unit, and the ladder of its values."""

    words: str
    unit: str
    levels: tuple[float, ...]

    def at(self, level: float) -> str:
        """A level in words, as in "a depth of 0.5 m"."""
        if self.words == "count":
            return f"{level:g} object{'s' * (level != 1)}"
        article = "an" if self.words == "SNR" else "a"
        return f"{article} {self.words} of {float(f'{level:.2g}'):,g} {self.unit}".rstrip()


def _ladder(easy: float, hard: float, steps_a_decade: int) -> tuple[float, ...]:
    count = round(abs(np.log10(hard / easy)) * steps_a_decade) + 1
    return tuple(float(f"{level:.2g}") for level in np.geomspace(easy, hard, count))


AXES = {
    "separation": Axis("separation", "m", _ladder(0.5, 0.005, 16)),
    "depth": Axis("depth", "m", _ladder(0.1, 3, 24)),
    "snr": Axis("SNR", "", _ladder(10_000, 1, 10)),
    "count": Axis("count", "", tuple(range(1, 9))),
    "position_error": Axis("position error", "m", _ladder(1e-4, 0.1, 10)),
}


@dataclass(frozen=True)
class Rung:
    """The scenes at one `level` of an `axis`. But for that, objects lie at this `depth`, with this `snr`."""

    array: SensorArray
    depth: float
    snr: float
    axis: str
    level: float

    def compose(self, choose: Choose) -> Scene | None:
        """The scene of these choices."""
        axis, level = self.axis, self.level
        count = int(level) if axis == "count" else 1 + (axis == "separation")
        asked = Asked([level] * (axis == "separation"), [self.depth], [level if axis == "snr" else self.snr])

        # At one site a wrong position only moves the answer. At several it also bends the data.
        def at_most_sites(name: str, options: Sequence[Any]) -> Any:
            return options[-1] if name == "sites" else choose(name, options)

        scene = compose(at_most_sites, self.array, count, ["sites"] * (axis == "position_error"), None, asked)
        if scene is not None and axis == "position_error":
            return scene.replace(positioning=PositioningError(level))
        if scene is not None and axis == "depth":  # the noise stays, so the signal fades
            (body,) = scene.target.members
            return scene.replace(target=[body.replace(position=(*body.position[:2], -level))])
        return scene

    def draw(self, random: np.random.Generator) -> Case:
        """One case at random."""
        if case := drawn(self.compose, lambda _, options: int(random.integers(options)), random):
            return case
        raise InputError(f"array: there is no room under it for {AXES[self.axis].at(self.level)}")
