"""A whole site under a towed array, simulated a piece of a line at a time."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.limits import MOST_TRIALS, check_size
from emilab.base.model import Model
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.drive import DRIFT, PLACES, READINGS, SOIL, Drive
from emilab.simulation.laying import Buried, bury, places
from emilab.simulation.noise import Noise
from emilab.simulation.population import Population
from emilab.simulation.response import target_data
from emilab.simulation.tow import Tow
from emilab.simulation.waves import Waves
from emilab.soundings.geometry import place, poses_of
from emilab.soundings.sites import Sites
from emilab.targets.target import Body

#: A piece holds about this many data, which bounds the memory.
_DATA_AT_ONCE = 250_000
#: A channel's zero stays alike for about this many seconds, as electronics warm and cool.
_DRIFT_TIME = 60.0


class Piece(NamedTuple):
    """Consecutive stations of one line, as they were logged. A station has one pose, or one a transmitter."""

    line: int
    #: (stations, poses) in seconds.
    times: Floats
    #: (stations, poses, 6): x, y, height, heading, pitch and roll. In a dropout x and y are NaN.
    poses: Floats
    #: (stations, channels, gates), background and all.
    data: Values


class TowedSite(Model, kind="towed_site"):
    """A `population` laid over a rectangle of `size` metres from the origin, and an `array` on a `tow`.

    There are `density` objects a square metre, at least `separation` metres apart on the map. With a
    `least_snr`, each is drawn again until its greatest datum along the track is that many noise floors.
    The population, by default the typical one as dipoles, also gives the noise, the ground and the
    response. Its `offset`, `overlap_share` and `positioning` describe cued soundings, and play no part.
    The soil's susceptibility varies by the log-normal `soil_variation`, in patches of `soil_patch` metres.
    """

    size: Floats

    def __init__(
        self,
        array: SensorArray | str,
        size: ArrayLike = 14,
        density: float = 0.15,
        *,
        population: Population | None = None,
        tow: Tow | None = None,
        separation: float = 0.5,
        least_snr: float = 0,
        soil_variation: float = 0,
        soil_patch: float = 5.0,
        seed: int = 0,
    ) -> None:
        self.array = array_of(array)
        self.size = checks.each("size", size, 2)
        self.density = checks.non_negative("density", density)
        check_size("size x density: the objects", *self.size, self.density, most=MOST_TRIALS)
        if population is None:
            population = Population.preset("typical").replace(response="dipole")
        elif isinstance(population, str):
            population = Population.preset(population)
        self.population = checks.instance("population", population, Population)
        self.tow = Tow() if tow is None else checks.instance("tow", tow, Tow)
        self.separation = checks.non_negative("separation", separation)
        self.least_snr = checks.non_negative("least_snr", least_snr)
        self.soil_variation = checks.fraction("soil_variation", soil_variation)
        self.soil_patch = checks.positive("soil_patch", soil_patch)
        self.seed = checks.count("seed", seed, 0)
        self.noise.floor_for(self.array, Sites((0, 0, self.drive.height)))

    @cached_property
    def drive(self) -> Drive:
        """The lines, with the true and the recorded poses."""
        return Drive(self.array, self.tow, self.size, self.seed)

    @cached_property
    def noise(self) -> Noise:
        """The population's noise, for this array."""
        return self.population._noise_for(self.array)

    def lay(self, runner: Runner | None = None) -> list[Buried]:
        """The truth. Without a `least_snr` it is the same under any tow, and a denser site adds to it."""
        count = round(self.density * self.size.prod())
        points = places(self.size, count, self.separation, rng_for(self.seed, PLACES))
        task = partial(bury, self.population, self.drive, self.least_snr)
        return list((runner or Runner(1)).map(task, list(enumerate(points)), "Laying the site"))

    def pieces(self, objects: Sequence[Buried], runner: Runner | None = None) -> Iterator[Piece]:
        """The log of a survey over `objects`, in the order driven. It does not depend on the `runner`."""
        drive = self.drive
        length = max(_DATA_AT_ONCE // (self.array.channels * len(self.array.sampling)), 1)
        count = ceil(drive.stations / length)
        seen: list[list[tuple[Body, int, int]]] = [[] for _ in range(drive.lines)]
        for each in objects:
            for line, stations in drive.near(each.body.position, each.reach):
                seen[line].append((each.body, stations[0], stations[-1]))
        tasks = (
            (line, part, [each for each in seen[line] if each[1] <= part[-1] and each[2] >= part[0]])
            for line in range(drive.lines)
            for part in np.array_split(np.arange(drive.stations), count)
        )
        return (runner or Runner(1)).map(self._piece, tasks, "Driving", total=drive.lines * count)

    def _piece(self, task: tuple[int, Ints, list[tuple[Body, int, int]]]) -> Piece:
        line, stations, bodies = task
        array, drive, tow = self.array, self.drive, self.tow
        sites, times = drive.sites(drive.true(line, stations)), drive.times(line)[stations]
        clean = self._ground(sites) + self._objects(sites, stations, bodies)
        random, floor = rng_for(self.seed, READINGS, line, stations[0]), self.noise.floor_for(array, sites)
        data = self.noise.added(array, sites, clean, random) + self.noise.background_for(array, sites)
        if tow.drift:
            zeros = Waves.draw(rng_for(self.seed, DRIFT), array.channels, 1, _DRIFT_TIME).at(times[:, :1])
            data += tow.drift * zeros[..., None] * floor
        if tow.spikes:
            hit = (random.random((len(sites), len(array.transmitters))) < tow.spikes)[:, array.pairs[:, 0]]
            data += tow.spike_size * (hit * random.standard_normal(hit.shape))[..., None] * floor
        if self.noise.missing or self.noise.spikes:
            data = self.noise.spoiled(data, self.noise.sigma(array, sites, clean), random)
        return Piece(line, times, drive.recorded(line)[stations], data)

    def _objects(self, sites: Sites, stations: Ints, bodies: list[tuple[Body, int, int]]) -> Values:
        array, full = self.array, self.population.response == "full"
        geometry, shape = place(array, sites), (array.channels, len(array.sampling))
        data = np.zeros((len(sites), *shape), array.sampling.pole_response(np.ones(1)).dtype)
        for body, first, last in bodies:
            start, stop = np.searchsorted(stations, (first, last + 1))
            rows = slice(start * array.channels, stop * array.channels)
            seen = geometry._replace(
                transmitters=geometry.transmitters[rows], receivers=geometry.receivers[rows]
            )
            data[start:stop] += target_data(seen, array.sampling, body, full=full).reshape(-1, *shape)
        return data

    def _ground(self, sites: Sites) -> Values:
        """Each receiver sees a uniform soil with the susceptibility that lies right below it."""
        array, ground = self.array, self.population.ground
        if ground is None:
            return np.zeros(())
        below = sites.place(np.array([coil.center for coil in array.receivers]))[..., :2].reshape(-1, 2)
        patches = Waves.draw(rng_for(self.seed, SOIL), 1, 2, self.soil_patch).at(below)
        factor = np.exp(self.soil_variation * patches).reshape(len(sites), -1, 1)[:, array.pairs[:, 1]]
        poses, pose = poses_of(array, sites, *np.indices((len(sites), array.channels)))
        own = pose, np.arange(array.channels)
        soil = factor * ground.replace(clutter=None).predict(array, poses)[own]
        return soil if ground.clutter is None else soil + ground.clutter.predict(array, poses)[own]
