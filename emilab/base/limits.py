"""The stated limits, set well above real use. Whatever exceeds one is refused before it is allocated."""

import math
from typing import SupportsFloat

from emilab.base.errors import InputError

#: Bytes in a text file that holds a table, and in a scenario or array file.
MOST_TABLE_BYTES = 2_000_000_000
MOST_SCENARIO_BYTES = 20_000_000
#: Lines and columns in a table, and characters in one of its lines.
MOST_LINES, MOST_COLUMNS, MOST_LINE_CHARACTERS = 20_000_000, 200_000, 10_000_000
#: Levels of tables, lists or groups within one another, and of array files that name one another.
MOST_NESTING = 32
#: Numbers in one array that is held in memory: 2 GB of floats.
MOST_VALUES = 250_000_000
#: Trials, samples, anomalies or other tasks in one study.
MOST_TRIALS = 10_000_000
MOST_GATES = 10_000
#: Transmitters, or receivers, in one array; its recorded pairs; and the straight or round pieces of its wire.
MOST_COILS, MOST_CHANNELS, MOST_WIRE_PIECES = 10_000, 1_000_000, 200_000
MOST_SITES = 10_000_000
#: Objects in one target, and in one coupled group.
MOST_TARGETS, MOST_COUPLED = 10_000, 100
#: Objects in one fit, and the starts, steps or trials that an inversion method may be asked for.
MOST_OBJECTS, MOST_STEPS = 32, 100_000
#: Regions in one body of revolution, and points in all its outlines.
MOST_REGIONS, MOST_OUTLINE_POINTS = 100, 100_000
#: Pieces of clutter within an array's reach.
MOST_CLUTTER = 5_000_000
#: Times that a scenario names an array file, directly or through another.
MOST_ARRAY_FILES = 200
#: The size of an HDF5 file's content over that of the file.
MOST_EXPANSION = 200
#: Worker processes on one machine.
MOST_WORKERS = 1024
#: The size of a physical quantity in SI units. Within this and its inverse, no formula overflows.
MOST_MAGNITUDE = 1e30


def check_size(what: str, *shape: SupportsFloat, most: int = MOST_VALUES) -> None:
    """Refuse an array of `shape` with more than `most` entries.

    `what` names the arguments that set the lengths, as in `check_size("sites x gates", sites, gates)`.
    A length may be a float that has not been rounded yet, and then infinity and NaN are refused too.
    """
    if all(type(n) is int for n in shape) and math.prod(shape) <= most:  # type: ignore[arg-type]
        return
    lengths = [math.inf if isinstance(n, int) and n.bit_length() > 1000 else float(n) for n in shape]
    if not (total := math.prod(lengths)) <= most:
        factors = " x ".join(map(_count, lengths)) + " = " if len(lengths) > 1 else ""
        raise InputError(f"{what} would come to {factors}{_count(total)}, and the limit is {most:,}")


def _count(number: float) -> str:
    return f"{number:,.0f}" if number < 1e15 else f"{number:.3g}"
