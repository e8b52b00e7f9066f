"""Laying a population over a site: the truth of a towed survey."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.running.runner import rng_for
from emilab.sensors.array import SensorArray
from emilab.simulation.drive import OBJECTS, Drive
from emilab.simulation.noise import Noise
from emilab.simulation.population import Population
from emilab.simulation.response import dipole_columns
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites
from emilab.targets.target import Body

#: An object is left out of the readings where it cannot add this many noise floors to any datum.
NEGLIGIBLE = 0.05
#: Throws for each place, and draws for each object, before the site is given up.
_THROWS, _DRAWS = 1000, 200
#: The distances from the array, m, and the number of bearings, at which its sensitivity is tabled.
_DISTANCES, _BEARINGS = np.geomspace(0.5, 50, 81), 24
#: An object's peak lies within this many metres of the nearest line's coils.
_PEAK_MARGIN = 0.5


class Buried(NamedTuple):
    """One object of a site."""

    body: Body
    #: A munition's name among the population's, or "scrap" and its shape.
    name: str
    is_munition: bool
    #: Its greatest clean datum along the true track, as a dipole, over the noise floor.
    snr: float
    #: It adds to the readings of stations within this many metres on the map.
    reach: float


def places(size: Floats, count: int, separation: float, random: np.random.Generator) -> Floats:
    """Random points (count, 2) up to `size`, no two nearer than `separation`. More only add to fewer."""
    if not separation:
        return random.random((count, 2)) * size
    cells: dict[tuple[int, int], list[Floats]] = {}
    points: list[Floats] = []
    for _ in range(count):
        for _ in range(_THROWS):
            point = random.random(2) * size
            i, j = map(int, point // separation)
            around = (cells.get(cell, ()) for cell in product((i - 1, i, i + 1), (j - 1, j, j + 1)))
            if all(np.hypot(*(point - other)) >= separation for cell in around for other in cell):
                break
        else:
            raise InputError(
                f"only {len(points):,} of {count:,} objects find room {separation:g} m apart: "
                "lower the density or the separation"
            )
        cells.setdefault((i, j), []).append(point)
        points.append(point)
    return np.reshape(points, (-1, 2))


def bury(population: Population, drive: Drive, least_snr: float, task: tuple[int, Floats]) -> Buried:
    """The object of a `task`, a number and a place: drawn again, in its class, until it has `least_snr`."""
    index, point = task
    array, random = drive.array, rng_for(drive.seed, OBJECTS, index)
    source = _alone(population, random.random() < population.munition_share)
    radius = np.hypot(*array.outline[:, :2].T).max()
    lines = drive.near(point, radius + drive.spacing / 2 + _PEAK_MARGIN)
    sites = drive.sites(np.concatenate([drive.true(line, stations) for line, stations in lines]))
    level = Sites((0, 0, drive.height))
    for _ in range(_DRAWS):
        scene, (name,), is_munition = source.draw(array, random, level)
        (body,) = scene.target.members
        body = body.replace(position=(*point, body.position[2]))
        principal = body.principal(array.sampling)
        data = dipole_columns(place(array, sites), [body])[0, 0].T @ principal
        floor = scene.noise.floor_for(array, sites)
        snr = float((abs(data).reshape(len(sites), array.channels, -1) / floor).max())
        if snr >= least_snr:
            reach = _reach(array, scene.noise, drive.height, body.position[2], principal)
            return Buried(body, name, is_munition, snr, reach)
    raise InputError(
        f"no object at ({point[0]:.1f}, {point[1]:.1f}) reaches a least_snr of {least_snr:g}: "
        "lower that, the height or the line spacing"
    )


def truth_columns(objects: Sequence[Buried]) -> dict[str, Any]:
    """The columns of `truth.csv`, in metres."""
    positions = np.reshape([each.body.position for each in objects], (-1, 3))
    axes = np.reshape([each.body.axes[:, 0] for each in objects], (-1, 3))
    return {
        "object": np.arange(1, len(objects) + 1),
        "x": positions[:, 0],
        "y": positions[:, 1],
        "depth": -positions[:, 2],
        "name": np.array([each.name for each in objects], dtype=str),
        "is_munition": np.array([each.is_munition for each in objects], dtype=bool),
        "snr": np.array([each.snr for each in objects]),
        **dict(zip(("axis_x", "axis_y", "axis_z"), axes.T, strict=True)),
    }


@lru_cache(maxsize=8)
def _alone(population: Population, is_munition: bool) -> Population:
    """The population of single objects of one class. On a site, neighbours come from the density."""
    return population.replace(munition_share=float(is_munition), overlap_share=0, offset=0)


def _reach(array: SensorArray, noise: Noise, height: float, z: float, principal: Values) -> float:
    """No datum exceeds the greatest polarizability times the sizes of its two coils' fields."""
    level = Sites((0, 0, height))
    strength = (abs(principal).max(axis=0) / noise.floor_for(array, level)).reshape(-1, principal.shape[1])
    bound = (_sensitivity(array, height, round(z, 1)) * strength.max(axis=1)[:, None]).max(axis=0)
    beyond = np.flatnonzero(bound >= NEGLIGIBLE).max(initial=-1) + 1
    return float(_DISTANCES[min(beyond, len(_DISTANCES) - 1)])


@lru_cache(maxsize=64)
def _sensitivity(array: SensorArray, height: float, z: float) -> Floats:
    """The greatest product of each channel's two fields on rings about the array: (channels, distances)."""
    angles = np.linspace(0, 2 * np.pi, _BEARINGS, endpoint=False)
    rings = _DISTANCES[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    geometry = place(array, Sites((0, 0, height)))
    columns = geometry.tensor_columns(np.add(rings.reshape(-1, 3), (0, 0, z)))[:, 0]
    # The diagonal terms and the symmetric pairs bound the product of the fields' sizes.
    sizes = np.sqrt(2 * (columns[:, :3] ** 2).sum(axis=1) + (columns[:, 3:] ** 2).sum(axis=1))
    return np.asarray(sizes.reshape(len(_DISTANCES), _BEARINGS, -1).max(axis=1).T)
