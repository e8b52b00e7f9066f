"""The file of measurements that a subcommand is given: what it holds, and which instrument recorded it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from emilab.base.errors import InputError
from emilab.cli.arguments import is_stored

if TYPE_CHECKING:
    from emilab.sensors.array import SensorArray


def is_survey(file: Path, options: dict[str, Any]) -> bool:
    """Whether a table or an HDF5 file holds a survey, and not a sounding. The content decides."""
    from emilab.soundings.sounding_table import is_long_table
    from emilab.storage.hdf5 import attribute, open_file
    from emilab.survey.survey_file import WHAT

    if not is_stored(file, options):
        return not is_long_table(file, options)
    with open_file(file, None) as opened:
        what = attribute(opened, "what")
    if what not in (WHAT, "sounding"):
        raise InputError(f"{file} holds a {what}, not a sounding or a survey")
    return bool(what == WHAT)


def instrument_of(file: Path, array: str | None) -> "SensorArray":
    """The `array` that was named, or else the one that an HDF5 file holds."""
    from emilab.soundings.sounding import Sounding
    from emilab.study.scenario.load import load_array
    from emilab.survey.survey_file import open_recording

    if array is not None:
        return load_array(array)
    if not is_stored(file, {}):
        raise InputError(f"name the instrument that recorded {file}, as in --array em61")
    if not is_survey(file, {}):
        return Sounding.load(file).array
    with open_recording(file, None) as recording:
        return recording.array


def raised(file: Path, array: "SensorArray", height: float | None, options: dict[str, Any]) -> "SensorArray":
    """The `array` at the `height` that was given for a sounding, whose file must record no other."""
    from emilab.soundings.sounding import Sounding

    if height is None:
        return array
    if not is_stored(file, options):
        array = array.replace(height=height)
        if (Sounding.load(file, array, **options).sites.positions[:, 2] == height).all():
            return array
    raise InputError(f"--height does not apply to the sounding in {file}, which records its own heights")


def refuse(flags: dict[str, Any], file: Path, kind: str) -> None:
    """Refuse `flags` that were given, and are of no use for the `kind` of data in a file."""
    for name in flags:
        raise InputError(f"--{name.replace('_', '-')} does not apply to a {kind}, which {file} holds")
