"""Putting different instruments on equal terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.builder import from_record
from emilab.base.errors import InputError, unknown_name
from emilab.base.overrides import overrides
from emilab.base.records import DEGREES
from emilab.kernels.fields import CIRCLE, SEGMENT
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import Coil, CompositeCoil, wiring
from emilab.sensors.sampling import Frequencies, Sampling, TimeGates
from emilab.simulation.noise import Noise, PositioningError
from emilab.soundings.sites import Sites

_SHARED_GATES = 5


def shared_sampling(arrays: Sequence[SensorArray]) -> Sampling:
    """The arrays' sampling if they all have the same; or else a few gates over the span that all cover."""
    samplings = [array.sampling for array in arrays]
    if all(sampling == samplings[0] for sampling in samplings):
        return samplings[0]
    if len({type(sampling) for sampling in samplings}) > 1:
        raise InputError(
            "arrays mixes time gates and frequencies: give the sampling on which to compare them"
        )
    first, last = max(s.values.min() for s in samplings), min(s.values.max() for s in samplings)
    if first > last:
        raise InputError("arrays have no span of gates in common: give the sampling on which to compare them")
    values = (
        [first] if first == last else (np.geomspace if first else np.linspace)(first, last, _SHARED_GATES)
    )
    return TimeGates(values) if isinstance(samplings[0], TimeGates) else Frequencies(values)


def effective_area(coil: Coil) -> float:
    """Area times turns, in m². The parts of a composite add, whichever way they are wound."""
    if isinstance(coil, CompositeCoil) and not overrides(coil, CompositeCoil, "elements"):
        return sum(map(effective_area, coil.coils))
    elements, kinds, _ = wiring((coil,))
    points, vectors, radii, weights = (
        elements[:, :3] - coil.center,
        elements[:, 3:6],
        elements[:, 6],
        elements[:, 7],
    )
    flat = vectors * np.where(kinds == CIRCLE, np.pi * radii**2, 1)[:, None]
    areas = np.where((kinds == SEGMENT)[:, None], np.cross(points, vectors) / 2, flat) * weights[:, None]
    area = float(np.linalg.norm(areas.sum(axis=0)))
    if area <= 1e-9 * np.linalg.norm(areas, axis=1).sum():
        raise InputError("a coil encloses no net area: give its lobes as the parts of a CompositeCoil")
    return area


def largest_moment(array: SensorArray) -> float:
    """The moment of the strongest transmitter that is used, in A m²."""
    return abs(array.current) * max(
        effective_area(array.transmitters[t]) for t in np.unique(array.pairs[:, 0])
    )


def firings(array: SensorArray, sites: Sites) -> int:
    """How many times a transmitter is fired for one sounding."""
    return len(sites) * len(np.unique(array.pairs[:, 0]))


def equal_noise(
    array: SensorArray, sites: Sites, noise: Noise, field_noise: float | None, shots: float | None
) -> Noise:
    """`noise` with `field_noise` through each receiver as its floor, over the time of `shots` firings."""
    if field_noise is not None:
        areas = np.array([effective_area(coil) for coil in array.receivers])
        noise = noise.replace(floor=field_noise * areas[array.pairs[:, 1], None])
    floor = noise.floor_for(array, sites)
    if shots is None:
        return noise
    # A floor from the hardware has shared the stacking time among the transmitters already.
    is_stacked = noise.floor is None and array.noise_floor is None
    count = len(sites) if is_stacked else firings(array, sites)
    return noise.replace(floor=floor * np.sqrt(count / shots), exponent=None, tilt=None)


def checked_positioning(
    given: Any, names: Sequence[str]
) -> PositioningError | dict[str, PositioningError] | None:
    """One error for all arrays, or some by name. A scenario gives either as a table."""
    if not isinstance(given, Mapping):
        return None if given is None else checks.instance("positioning", given, PositioningError)
    if not any(key in names or isinstance(value, PositioningError) for key, value in given.items()):
        return from_record(given, PositioningError, "positioning")
    for name in given:
        if str(name).removesuffix(DEGREES) in PositioningError.parameters and name not in names:
            raise InputError(
                f"positioning: give one error for all arrays or one for each, not {name} beside them"
            )
        if name not in names:
            raise InputError(f"positioning: {unknown_name('array', name, names)}")
    return {name: checks.instance(f"positioning of {name}", given[name], PositioningError) for name in given}


def error_words(error: PositioningError | None) -> str:
    """A positioning error in a few words, each part by its largest component."""
    error = error or PositioningError()
    parts = (
        (1e3 * error.position, " mm"),
        (np.degrees(error.attitude), "°"),
        (1e3 * error.position_drift, " mm/√m of drift"),
        (np.degrees(error.attitude_drift), "°/√m of drift"),
    )
    words = [f"{'up to ' * bool(np.ptp(v))}{v.max():.3g}{unit}" for v, unit in parts if v.any()]
    return ", ".join(words) or "none"
