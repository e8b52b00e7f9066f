"""What a search changed besides the sensors' places, in words."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.limits import Limits
from emilab.sensors.array import SensorArray
from emilab.sensors.budget import budget

#: A change of less than this share, or this many metres, is not mentioned.
_SLIGHT = 0.005
_TRANSMITTERS = {
    "transmitter_size": "sizes",
    "transmitter_sides": "sides",
    "transmitter_position": "places",
    "transmitter_tilt": "tilts",
}


def changes_of(limits: Limits, point: Floats, given: SensorArray, built: SensorArray) -> tuple[str, ...]:
    """One phrase for each, such as "the sites' spacing from 0.4 to 0.31 m"."""
    variables, phrases = limits.variables, []
    moved = {
        name for name, at in variables.slices.items() if abs(point - variables.start)[at].max() > _SLIGHT
    }
    old, new = list(variables.steps.values()), variables.spacing(point[None])[0]
    if not np.allclose(old, new, rtol=_SLIGHT):
        before, after = (" × ".join(f"{step:.3g}" for step in steps) for steps in (old, new))
        phrases.append(f"the sites' spacing from {before} to {after} m")
    if "directions" in moved:
        phrases.append("the sensors' directions")
    if variables.array.receivers[0].center[2] != given.receivers[0].center[2]:
        phrases.append("the receivers' heights, to stack those that have no room side by side")
    if parts := [word for name, word in _TRANSMITTERS.items() if name in moved]:
        phrases.append(f"the transmitters' {listed(parts)}")
    if "current" in moved:
        phrases.append(f"the current from {given.current:.3g} to {built.current:.3g} A")
    if "turns" in moved:
        phrases.append(
            f"the transmitters' turns by a factor of {np.exp(point[variables.slices['turns']][0]):.3g}"
        )
    if moved & {"transmitter_size", "current", "turns"}:
        was, now = budget(given).power[0], budget(built).power[0]
        if abs(now - was) > _SLIGHT * was:
            phrases.append(f"the power from {was:.3g} to {now:.3g} W")
    return tuple(phrases)


def listed(words: list[str] | tuple[str, ...]) -> str:
    """Words joined by commas and a last "and"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
