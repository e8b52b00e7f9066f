"""What a user may ask of the test scenes."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray, array_of

Arrays = str | SensorArray | Iterable[str | SensorArray]

ARRAYS = ("temtads-2x2", "metalmapper", "temtads")
MOST_OBJECTS = 6

#: The ways in which a scene may depart from a preset at its usual site. The first option is no departure.
VARIATIONS: dict[str, Sequence[Any]] = {
    "height": (0, 0.05, 0.1, 0.2),
    "rotation": (0, 90, 180, -90, 30, -135, 5),
    "tilt": ((0, 0), (10, 0), (0, 10), (-10, 0), (0, -10), (5, -5), (-8, 6)),
    "sites": (1, 2, 3),
    "translation": (
        (0, 0),
        (1, 0),
        (0, -1),
        (-120.5, 340.25),
        (500_000, 4_000_000),
        (431_207.13, 5_411_862.71),
        (712_345.67, 9_876_543.21),
    ),
    "channel_order": ("as listed", "reversed", "receiver-major", "shuffled"),
    "pairs": (0, 7, 5, 4),
    "scale": (1, 1e-3, 1e3, 1e-6, 1e6, 1e-9, 1e9),
    "weights": (1, 1000, 10_000),
}
#: What the field brings, which is only asked for by name. Again the first option is no departure.
FIELD: dict[str, Sequence[Any]] = {
    # Shares of the data.
    "missing": (0, 0.01, 0.05, 0.2),
    "spikes": (0, 0.002, 0.005),
    "whole_bodies": (False, True),
    # The second object's distance beside or below the first, cm.
    "close_pairs": (0, 15, 12, 10),
    "stacked_pairs": (0, 25, 20, 15),
    # The first object's SNR over the second's.
    "weak_neighbours": (1, 30, 100, 300),
    # The susceptibility, SI.
    "soil": (0, 0.001, 0.005),
    # The error of each of three sites along each axis, in resolutions.
    "wrong_poses": (0, 1, 0.5),
}
#: Those that need a second object.
PAIRS = ("close_pairs", "stacked_pairs", "weak_neighbours")
RESOLUTION = 0.002

#: The steps in which an asked range is offered.
_STEPS = 21


class Asked(NamedTuple):
    """The values that a scene may take in place of the usual ones, each simplest first."""

    #: Metres across the ground from each object to the one before.
    separation: Sequence[float] = ()
    depth: Sequence[float] = ()
    #: The weakest object's, which sets the noise.
    snr: Sequence[float] = ()


def offered(name: str, given: Any, or_zero: bool = False) -> list[float]:
    """The values of an argument that is None, one number, or a range (low, high)."""
    if given is None:
        return []
    low, high = checks.interval(name, given, or_zero=or_zero).tolist()
    steps = (np.geomspace if low else np.linspace)(low, high, _STEPS)
    return list(dict.fromkeys(min(max(float(f"{step:.2g}"), low), high) for step in steps))


def checked_arrays(arrays: Arrays) -> list[SensorArray]:
    """One or more arrays, from themselves or their presets' names."""
    given = [arrays] if isinstance(arrays, str) or not isinstance(arrays, Iterable) else arrays
    built = [array_of(item, f"arrays[{index}]") for index, item in enumerate(given)]
    return list(checks.instances("arrays", built, SensorArray))


def checked_counts(objects: int | Iterable[int]) -> list[int]:
    """One or more numbers of objects, in rising order."""
    given = objects if isinstance(objects, Iterable) else [objects]
    counts = sorted({checks.count("objects", count, 0, MOST_OBJECTS) for count in given})
    if not counts:
        raise InputError("objects must hold at least one count")
    return counts


def checked_names(what: str, names: str | Iterable[str], known: Collection[str]) -> list[str]:
    """The `names`, in the order of those `known`."""
    given = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    for name in given:
        checks.choice(what, name, known)
    return [name for name in known if name in given]
