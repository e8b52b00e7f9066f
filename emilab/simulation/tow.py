"""How an array is driven over a site, and what goes wrong on the way."""

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks, units
from emilab.base.model import Model


class Tow(Model, kind="tow"):
    """Straight lines, driven there and back. Lengths are in metres, times in seconds and angles in radians.

    Lines lie `line_spacing` apart: by default 0.5 m more than half the span of the receivers across the
    track. The array moves at `speed`, at a mean `height` that is by default its own, and fires all its
    transmitters once a `cycle`: `in_turn`, each at its own pose, or else all at one pose.

    Every fault is absent unless it is given. These are standard deviations: `wander` off the line;
    `roughness`, `pitch` and `roll`, by which the ground lifts and tilts the array; `position_error` (one
    number, or x, y and height) and `attitude_error` of the recorded pose; and `drift` of each channel's
    zero, in noise floors.

    A reading is logged `lag` seconds late, with the pose of that later time. With a `fix_interval`, x and y
    are renewed only so often and held between. `dropouts` is the share of the time without x and y, in
    spells of `dropout_time`. `spikes` is the share of firings that are off by about `spike_size` floors.
    """

    def __init__(
        self,
        line_spacing: float | None = None,
        speed: float = 1.0,
        height: float | None = None,
        *,
        cycle: float = 0.2,
        in_turn: bool = True,
        wander: float = 0,
        roughness: float = 0,
        pitch: float = 0,
        roll: float = 0,
        position_error: ArrayLike = 0,
        attitude_error: float = 0,
        lag: float = 0,
        fix_interval: float = 0,
        dropouts: float = 0,
        dropout_time: float = 1.0,
        drift: float = 0,
        spikes: float = 0,
        spike_size: float = 100,
    ) -> None:
        self.line_spacing = None if line_spacing is None else checks.positive("line_spacing", line_spacing)
        self.speed = checks.positive("speed", speed)
        self.height = None if height is None else checks.positive("height", height)
        self.cycle = checks.positive("cycle", cycle)
        self.in_turn = checks.flag("in_turn", in_turn)
        self.wander = checks.non_negative("wander", wander)
        self.roughness = checks.non_negative("roughness", roughness)
        self.pitch = checks.non_negative("pitch", pitch)
        self.roll = checks.non_negative("roll", roll)
        self.position_error = checks.each("position_error", position_error, 3, or_zero=True)
        self.attitude_error = checks.non_negative("attitude_error", attitude_error)
        self.lag = checks.number("lag", lag)
        self.fix_interval = checks.non_negative("fix_interval", fix_interval)
        self.dropouts = checks.fraction("dropouts", dropouts)
        self.dropout_time = checks.positive("dropout_time", dropout_time)
        self.drift = checks.non_negative("drift", drift)
        self.spikes = checks.fraction("spikes", spikes)
        self.spike_size = checks.non_negative("spike_size", spike_size)
        for name, length, doubted in (
            ("height is", self.height or 0, units.HEIGHT),
            ("wander is", self.wander, units.POSITION_ERROR),
            ("position_error is", np.max(self.position_error), units.POSITION_ERROR),
        ):
            if length >= doubted:
                units.doubt_length(name, length)
