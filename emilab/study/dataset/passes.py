"""A towed array's passes over one flag."""

import numpy as np

from emilab.base.errors import InputError
from emilab.sensors.array import SensorArray
from emilab.simulation.drive import Drive
from emilab.simulation.tow import Tow
from emilab.soundings.sites import Sites


def passes_over_flag(array: SensorArray, tow: Tow, count: int, random: np.random.Generator) -> list[Sites]:
    """The true and the recorded poses on `count` neighbouring lines, whose middle runs near the origin."""
    if faults := [name for name in ("dropouts", "drift", "spikes") if getattr(tow, name)]:
        raise InputError(
            f"tow: a data set holds processed passes, with no {faults[0]}. "
            "Give the tiers' noise `missing` or `spikes`, or simulate a logger's table with TowedStudy"
        )
    spacing = Drive(array, tow, np.zeros(2), 0).spacing
    drive = Drive(array, tow, np.array([0, count * spacing]), int(random.integers(2**62)))
    flag = np.r_[0, (count / 2 + random.uniform(-0.5, 0.5)) * spacing, np.zeros(4)]
    stations, lines = np.arange(drive.stations), range(drive.lines)
    return [
        drive.sites(np.concatenate(poses) - flag).replace(lines=np.repeat(lines, drive.stations))
        for poses in ([drive.true(line, stations) for line in lines], list(map(drive.recorded, lines)))
    ]
