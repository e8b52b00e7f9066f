"""Inverting a sounding from a file."""

from collections.abc import Mapping
from typing import Any

from emilab.inversion.invert import invert
from emilab.inversion.result import InversionResult
from emilab.sensors.array import SensorArray
from emilab.sensors.plain import plain
from emilab.soundings.gain import apply_gain
from emilab.soundings.sounding import Sounding
from emilab.soundings.sounding_table import read_long_table
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.result import provenance_of
from emilab.tables.reader import is_table


def invert_file(
    path: PathLike,
    array: SensorArray,
    options: Mapping[str, Any],
    *,
    seed: int = 0,
    gain: float | None = None,
    **settings: Any,
) -> InversionResult:
    """Invert what `Sounding.load` reads with `options`, less any `gain`, with `invert`'s `settings`."""
    if is_table(path, options):
        data, sigma, sites, coordinates = read_long_table(path, array, options)
        sounding = Sounding(array, data, sigma, sites)
    else:
        sounding, coordinates = Sounding.load(path, array), None
    fit = invert(sounding if gain is None else apply_gain(sounding, gain), seed=seed, **settings)
    if gain is not None:
        settings["gain"] = gain
    record = plain({"sounding": path, "array": sounding.array, **options, **settings})
    return InversionResult(fit, None, as_path(path).name, provenance_of(record, seed), coordinates)
