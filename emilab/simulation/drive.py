"""The path of a towed array: where it was at each firing, and what was recorded of that."""

from functools import lru_cache
from itertools import product
from math import ceil

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.base.limits import MOST_SITES, check_size
from emilab.running.runner import rng_for
from emilab.sensors.array import SensorArray
from emilab.simulation.soil import clearances
from emilab.simulation.tow import Tow
from emilab.simulation.waves import GREATEST, Waves
from emilab.soundings.sites import Sites

#: The random streams of a site.
PLACES, OBJECTS, TERRAIN, WANDER, FIXES, READINGS, SOIL, DRIFT = range(8)
#: Lines start and end this far outside the site, m, so that objects at its edge are seen from both sides.
RUN_IN = 2.0
#: The correlation lengths, m, of bumps under a cart's wheels and of a driver's steering.
_BUMPS, _STEERING = 1.0, 4.0
#: The turn between two lines is not logged, and takes this many seconds.
_TURN = 10.0
#: The default line spacing, m, of an array with one receiver.
_LEAST_SPACING = 0.5


class Drive:
    """Lines along x that cover the rectangle from the origin to `size`. Each depends on `seed` alone.

    A pose is six numbers: x, y, height, heading, pitch and roll, as `Sites.path` takes them.
    """

    def __init__(self, array: SensorArray, tow: Tow, size: Floats, seed: int) -> None:
        self.array, self.tow, self.size, self.seed = array, tow, size, seed
        self.height = array.height if tow.height is None else tow.height
        span = np.ptp([coil.center[1] for coil in array.receivers])
        self.spacing = tow.line_spacing or round(float(_LEAST_SPACING + span / 2), 2)
        lines, stations = size[1] / self.spacing, (size[0] + 2 * RUN_IN) / (tow.speed * tow.cycle)
        check_size("size and tow: lines x stations", max(lines, 1), max(stations, 1), most=MOST_SITES)
        #: The number of lines, of stations on each, and of poses at each station.
        self.lines, self.stations = max(ceil(lines - 1e-9), 1), ceil(stations) + 1
        self.poses = len(array.transmitters) if tow.in_turn else 1
        self._terrain = Waves.draw(rng_for(seed, TERRAIN), 3, 2, _BUMPS)
        self._check_clearance()

    def times(self, line: int) -> Floats:
        """The seconds (stations, poses) from the survey's start to each firing of a line."""
        return line * (self.stations * self.tow.cycle + _TURN) + self._clock()

    def true(self, line: int, stations: Ints) -> Floats:
        """The poses (stations, poses, 6) at some stations of a line."""
        return self._at(line, self._clock()[stations])

    def recorded(self, line: int) -> Floats:
        """The logged poses (stations, poses, 6) of a line. In a dropout x and y are NaN."""
        tow, clock, random = self.tow, self._clock(), rng_for(self.seed, FIXES, line)
        poses = self._at(line, clock + tow.lag)
        errors = random.standard_normal(poses.shape) * np.r_[tow.position_error, [tow.attitude_error] * 3]
        poses += errors
        phases = random.random(2)
        if tow.fix_interval:
            fixes = (np.floor(clock / tow.fix_interval + phases[0]) - phases[0]) * tow.fix_interval
            _, first, fix = np.unique(fixes.ravel(), return_index=True, return_inverse=True)
            held = errors.reshape(-1, 6)[first[fix]].reshape(poses.shape)
            poses[..., :2] = (self._at(line, fixes + tow.lag) + held)[..., :2]
        spell = np.unique(np.floor(clock.ravel() / tow.dropout_time + phases[1]), return_inverse=True)[1]
        poses[(random.random(spell.max() + 1) < tow.dropouts)[spell].reshape(clock.shape), :2] = np.nan
        return poses

    def sites(self, poses: Floats) -> Sites:
        """The `Sites` of poses (stations, poses, 6)."""
        return _sites(poses[:, 0]) if self.poses == 1 else _sites(poses.mean(axis=1), _sites(poses))

    def near(self, point: Floats, reach: float) -> list[tuple[int, Ints]]:
        """Each line with its stations that may have a firing within `reach` of a point on the map."""
        across = abs(self._y(np.arange(self.lines)) - point[1]) - GREATEST * self.tow.wander
        step, found = self.tow.speed * self.tow.cycle, []
        for line in np.flatnonzero(across <= reach).tolist():
            half = np.sqrt(reach**2 - max(across[line], 0) ** 2)
            middle = RUN_IN + (self.size[0] - point[0] if line % 2 else point[0])
            first, last = (
                max(int((middle - half) // step), 0),
                min(ceil((middle + half) / step), self.stations),
            )
            if first < last:
                found.append((line, np.arange(first, last)))
        return found

    def _clock(self) -> Floats:
        return self.tow.cycle * (np.arange(self.stations)[:, None] + np.arange(self.poses) / self.poses)

    def _y(self, line: Ints | int) -> Floats:
        return np.asarray(self.size[1] / 2 + (line - (self.lines - 1) / 2) * self.spacing)

    def _at(self, line: int, clock: Floats) -> Floats:
        tow, sense, step = self.tow, -1 if line % 2 else 1, 0.01
        x = self.size[0] * (line % 2) + sense * (tow.speed * clock.reshape(-1, 1) - RUN_IN)
        behind, off, ahead = (tow.wander * _steering(self.seed, line).at(x + dx) for dx in (-step, 0, step))
        y, heading = self._y(line) + off, np.arctan((ahead - behind) / (2 * step)) + np.pi * (line % 2)
        # A slope that lifts the nose on the way out lowers it on the way back.
        bumps = self._terrain.at(np.hstack([x, y])) * (tow.roughness, sense * tow.pitch, sense * tow.roll)
        return np.hstack([x, y, self.height + bumps[:, :1], heading, bumps[:, 1:]]).reshape(*clock.shape, 6)

    def _check_clearance(self) -> None:
        tow = self.tow
        worst = [
            (0, 0, self.height - GREATEST * tow.roughness, 0, pitch * tow.pitch, roll * tow.roll)
            for pitch, roll in product((-GREATEST, GREATEST), repeat=2)
        ]
        try:
            clearances(self.array, _sites(np.array(worst)))
        except InputError:
            raise InputError(
                f"tow: at a height of {self.height:g} m a coil would touch the ground. Raise the height, or "
                f"lower the roughness, pitch or roll, which reach {GREATEST:g} times their given size"
            ) from None


@lru_cache(maxsize=64)
def _steering(seed: int, line: int) -> Waves:
    return Waves.draw(rng_for(seed, WANDER, line), 1, 1, _STEERING)


def _sites(poses: Floats, firings: Sites | None = None) -> Sites:
    rows = poses.reshape(-1, 6)
    sites = Sites.path(rows[:, :3], *rows[:, 3:].T)
    return sites if firings is None else sites.replace(firings=firings)
