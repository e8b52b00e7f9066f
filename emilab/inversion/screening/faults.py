"""The kinds of wild data, and the notes that name them."""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from emilab.base.arrays import Ints, Values
from emilab.sensors.array import SensorArray

#: A note names this many places, and counts the rest.
_MOST_NAMED = 8


class Fault(IntEnum):
    """Why a datum is left out. The numbers are those of `fit.details["wild_kind"]`; 0 is a sound datum."""

    SPIKE = 1
    DEAD = 2
    SATURATED = 3
    REVERSED = 4


_WORDS = {
    Fault.SPIKE: "spikes",
    Fault.DEAD: "dead, with no signal where the others call for one",
    Fault.SATURATED: "saturated",
    Fault.REVERSED: "wired backwards",
}


def listed(places: Iterable[str]) -> str:
    """The first few `places`, and how many more there are."""
    names = list(places)
    more = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + f"; and {more:,} more" * (more > 0)


def fault_notes(array: SensorArray, faults: Ints, missing: Values) -> list[str]:
    """A sentence for each kind in `faults` (sites, channels, gates). `missing` data were never there."""
    return [
        f"Left out as {words} ({np.count_nonzero(faults == kind):,} of {np.count_nonzero(~missing):,} data): "
        f"{listed(_places(array, faults == kind, missing))}."
        for kind, words in _WORDS.items()
        if (faults == kind).any()
    ]


def _places(array: SensorArray, wild: Values, missing: Values) -> list[str]:
    """Names that cover `wild`, of the largest parts first. All count from 0, as the data's indices do."""
    sites, channels, _ = wild.shape
    whole, left = np.asarray((wild | missing).all(axis=2)), np.asarray(wild.any(axis=2))
    places = []

    def name(words: list[str], site: int | slice, members: Values) -> None:
        if whole[site, members].all() and left[site, members].any():
            left[site, members] = False
            places.append(", ".join(filter(None, words)))

    def channel_name(channel: int) -> str:
        return "channel {} (transmitter {}, receiver {})".format(channel, *array.pairs[channel]) * (
            channels > 1
        )

    coils = [
        (f"{role} {coil}", numbers == coil)
        for role, numbers in zip(("transmitter", "receiver"), array.pairs.T, strict=True)
        for coil in np.unique(numbers)
    ]
    for words, members in coils:
        name([words], slice(None), members)
    for channel in np.flatnonzero(left.any(axis=0)).tolist():
        name([channel_name(channel)], slice(None), np.arange(channels) == channel)
    for site in np.flatnonzero(left.any(axis=1)).tolist():
        at = f"site {site}" * (sites > 1)
        for words, members in [("", np.ones(channels, bool)), *coils]:
            name([at, words], site, members)
        for channel in np.flatnonzero(left[site]).tolist():
            gates = "" if whole[site, channel] else _gate_names(np.flatnonzero(wild[site, channel]))
            places.append(", ".join(filter(None, [at, channel_name(channel), gates])))
    return places


def _gate_names(gates: Ints) -> str:
    runs = np.split(gates, np.flatnonzero(np.diff(gates) > 1) + 1)
    spans = (f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs)
    return f"gate{'s' * (len(gates) > 1)} {' and '.join(spans)}"
