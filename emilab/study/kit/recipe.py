"""A test scene as a series of named choices among round values, each listed simplest first.

Hypothesis makes the choices for `scenes`, and a seeded generator for `check_inversion` and `EdgeStudy`.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from emilab.base.arrays import Floats
from emilab.design.covariance import covariance
from emilab.sensors.array import SensorArray
from emilab.sensors.layouts import grid_points
from emilab.sensors.sampling import TimeGates
from emilab.simulation.ground import Ground
from emilab.simulation.noise import Noise, PositioningError
from emilab.simulation.placement import are_clear
from emilab.simulation.scene import Scene
from emilab.soundings.sites import Sites
from emilab.study.kit.scope import FIELD, RESOLUTION, VARIATIONS, Asked
from emilab.targets.catalogue import catalogue_item
from emilab.targets.decay import Poles
from emilab.targets.revolution import Revolved
from emilab.targets.target import Body, Dipole

#: Given a choice's name and its options, returns one of them.
Choose = Callable[[str, Sequence[Any]], Any]
#: The least distance between objects across the ground, cm.
_SEPARATION = 30
#: Every object's SNR is at least this, and within this factor of the loudest one's.
_LEAST_SNR, _CONTRAST = 50, 30
#: A position error times the SNR, in metres, beyond which only an absurd SNR would resolve the scene.
_WORST_GEOMETRY = 5
#: The lower of two stacked objects is weaker by nature, so both limits are eased by this factor.
_STACKED_SLACK = 30
#: The position error that wrong poses may cause in a fit that takes them as true, in resolutions.
_WORST_WITH_POSES = 2.5
_AXES = ((0, 0, 1), (1, 0, 0), (0, 1, 0), (1, 1, 0), (1, 0, 1), (0, -1, 1), (1, -2, 1), (-2, 1, 3))
_SHAPES = ((1, 0.5, 0.25), (1, 0.4, 0.4), (0.4, 1, 1), (1, 1, 1))
#: The whole bodies. Each is the same from both ends, so that its magnetic centre is its position.
_PIPES = ("small_pipe", "medium_pipe")
#: With whole bodies or wrong poses the noise is so many times less, so that their misfit shows.
_FINER = 10
#: The ways from one object to the next, in degrees.
_BEARINGS = (0, 90, 180, -90, 45, -135, 30, 150, -60, 120)


def compose(
    choose: Choose,
    array: SensorArray,
    count: int,
    vary: Collection[str],
    resolution: float | None,
    asked: Asked = Asked(),  # noqa: B008
) -> Scene | None:
    """A scene of `count` objects, or None if these choices give none that is well resolved.

    Its noise is set so that the covariance puts every position within `resolution` metres, rms, unless an
    SNR is `asked`. With neither the noise is the array's own, and nothing is promised.
    """
    picked = {
        name: choose(name, options) if name in vary else options[0]
        for name, options in (VARIATIONS | FIELD).items()
    }
    if picked["wrong_poses"]:
        picked["sites"] = 3
    array = _rewired(array, picked["channel_order"], picked["pairs"], picked["scale"])
    heading = Rotation.from_euler("z", picked["rotation"], degrees=True)
    origin = np.array([*picked["translation"], 0])
    sites = _sites(array, picked, heading, origin)
    objects: list[Body] = []
    places = np.empty((0, 3))
    for index in range(count):
        place = _place(choose, places, _reach(array, count), picked, asked)
        if place is None:
            return None
        places = np.vstack([places, place])
        digits = 6 if any(asked) else 2
        position = np.round(origin + heading.apply(place) / 100, digits) + 0.0
        objects.append((_pipe if picked["whole_bodies"] else _dipole)(choose, index, array, position))
    if picked["whole_bodies"] and (not are_clear(objects) or any(body.top > 0 for body in objects)):
        return None

    pattern: Any = 1.0
    if picked["weights"] != 1:
        noisy = (np.arange(len(sites))[:, None] + array.pairs[:, 1]) % 4 == 1
        pattern = np.where(noisy, picked["weights"], 1.0)[..., None]
    level = array.noise_floor or 1e-8
    if array.noise_floor is None and array.hardware is not None:
        wired = array.circuits.floor[array.pairs[:, 1]]
        level, pattern = float(wired.min()), pattern * wired / wired.min()
    floor, exponent = level * picked["scale"], array.noise_exponent or None
    scene = Scene(array, objects, sites, Noise(floor * pattern, exponent=exponent))
    if picked["weak_neighbours"] != 1 and count > 1:
        scene = _weakened(scene, picked["weak_neighbours"])
    if count and asked.snr:
        floor *= covariance(scene).snr.min() / choose("snr", asked.snr)
    elif count and resolution is not None:
        predicted = covariance(scene)
        if not predicted.resolved:
            return None
        errors, snr = np.linalg.norm(predicted.position_sigma, axis=-1), predicted.snr
        slack = picked["weak_neighbours"] * (_STACKED_SLACK if picked["stacked_pairs"] else 1)
        excess = max(snr.max() / snr.min() / _CONTRAST, (errors * snr).max() / _WORST_GEOMETRY)
        if excess > slack and not any(asked):
            return None
        # With no relative noise the errors are in proportion to the floor.
        finer = _FINER if picked["whole_bodies"] or picked["wrong_poses"] else 1
        floor = _rounded_down(floor * min(resolution / errors.max(), snr.min() / _LEAST_SNR) / finer)
    error = picked["wrong_poses"] * (resolution or RESOLUTION)
    scene = scene.replace(
        noise=Noise(floor * pattern, exponent=exponent, missing=picked["missing"], spikes=picked["spikes"]),
        positioning=PositioningError(error) if error else None,
        response="full" if picked["whole_bodies"] else "dipole",
        ground=Ground(picked["soil"]) if picked["soil"] else None,
    )
    # A loud object's errors of pose can drown its neighbour, and no solver is told how large they are.
    if error and count and resolution is not None and not any(asked):
        errors = np.linalg.norm(covariance(scene).position_sigma, axis=-1)
        if (excess := errors.max() / (_WORST_WITH_POSES * resolution)) > 1:
            return scene.replace(positioning=PositioningError(_rounded_down(error / excess)))
    return scene


def _place(choose: Choose, taken: Floats, reach: int, picked: dict[str, Any], asked: Asked) -> Floats | None:
    """The next object's x, y and z in centimetres, after those `taken` (n, 3). None if there is no room."""
    index = len(taken)
    if index == 1 and (picked["close_pairs"] or picked["stacked_pairs"]):
        aside = picked["close_pairs"] * _way(choose("bearing 1", _BEARINGS))
        return np.asarray(taken[0] + (*aside, -picked["stacked_pairs"]))
    if index and asked.separation:
        apart = 100 * choose(f"separation {index}", asked.separation)
        spots = [taken[-1, :2] + apart * _way(bearing) for bearing in _BEARINGS]
        free = [at for at in spots if np.hypot(*(taken[:, :2] - at).T).min() >= apart * (1 - 1e-9)]
        # The chain turns back under the array where it can.
        under = [at for at in free if abs(at).max() <= reach] or sorted(free, key=lambda at: at @ at)[:1]
        spot = choose(f"bearing {index}", under) if under else None
    else:
        spot = _spot(choose, index, reach, taken[:, :2])
    if spot is None:
        return None
    depths = [100 * depth for depth in asked.depth] or _outward(10, 40, 20)
    return np.array([*spot, -choose(f"depth {index}", depths)], dtype=float)


def _way(degrees: float) -> Floats:
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def _weakened(scene: Scene, contrast: float) -> Scene:
    """The scene with its second object as a dipole whose SNR is `contrast` times less than the first's."""
    first, second, *rest = scene.target.members
    snr = covariance(scene).snr
    laws: Any = second.laws if isinstance(second, Dipole) else None
    if isinstance(second, Revolved):
        axial, transverse = second.poles(scene.array.sampling)
        laws = axial, transverse, transverse
    factor = snr[0] / snr[1] / contrast
    weak = [Poles(law.rates, factor * law.amplitudes, factor * law.static) for law in laws]
    return scene.replace(target=[first, Dipole(weak, second.position, second.axes[:, 0]), *rest])


def _rewired(array: SensorArray, order: str, dropped: int, gain: float) -> SensorArray:
    """The array less one pair in `dropped`, its channels in that `order`, at `gain` times its current."""
    pairs = array.pairs
    if dropped:
        pairs = pairs[np.arange(len(pairs)) % dropped != 1]
    if order == "reversed":
        pairs = pairs[::-1]
    elif order == "receiver-major":
        pairs = pairs[np.lexsort(pairs.T)]
    elif order == "shuffled":
        pairs = np.random.default_rng(0).permutation(pairs)
    same = gain == 1 and np.array_equal(pairs, array.pairs)
    return array if same else array.replace(pairs=pairs, current=array.current * gain)


def _sites(array: SensorArray, picked: dict[str, Any], heading: Rotation, origin: Floats) -> Sites:
    count = picked["sites"]
    # Fewer than three coils of a kind cannot light, or see, all three axes from one place.
    if min(len(array.transmitters), len(array.receivers)) < 3:
        steps = grid_points((4 + count, 5), 0.25)
    else:
        steps = grid_points((count, 1), 0.3)
    turns = [
        heading * Rotation.from_euler("ZYX", (180 * (site % 2) * (count == 3), *picked["tilt"]), degrees=True)
        for site in range(len(steps))
    ]
    dip = array.outline[:, 2].min() - turns[0].apply(array.outline.copy())[:, 2].min()
    height = array.height + picked["height"] + max(np.round(dip, 2), 0)
    positions = np.round(origin + heading.apply(steps) + (0, 0, height), 3) + 0.0
    return Sites(positions, Rotation.concatenate(turns))


def _reach(array: SensorArray, count: int) -> int:
    """How far from the array's origin objects may lie along x and y, cm."""
    span = max(abs(coil.center[:2]).max() for coil in array.receivers)
    return int(max(30, 80 * span, 10 * count))


def _outward(low: int, high: int, simplest: int = 0) -> list[int]:
    return sorted(range(low, high + 1), key=lambda n: (abs(n - simplest), -n))


def _spot(choose: Choose, index: int, reach: int, taken: Floats) -> tuple[int, int] | None:
    """x and y in centimetres, clear of the spots `taken` (n, 2)."""
    ticks = np.array(_outward(-reach, reach))
    gaps = np.hypot(ticks[:, None, None] - taken[:, 0], ticks[:, None] - taken[:, 1])
    free = (gaps >= _SEPARATION).all(axis=2)
    if not free.any():
        return None
    row = choose(f"x {index}", np.flatnonzero(free.any(axis=1)).tolist())
    return int(ticks[row]), choose(f"y {index}", ticks[free[row]].tolist())


def _dipole(choose: Choose, index: int, array: SensorArray, position: Floats) -> Dipole:
    middle = float(np.median(array.sampling.values))
    timed = isinstance(array.sampling, TimeGates)
    rate = _rounded_down((1 / middle if timed else 2 * np.pi * middle) if middle else 1000)
    rate *= choose(f"rate {index}", (1, 0.5, 2))
    size = choose(f"size {index}", (1e-4, 2e-4, 5e-5))
    laws = [Poles([rate], [round(size * share, 9)]) for share in choose(f"shape {index}", _SHAPES)]
    return Dipole(laws, position, choose(f"axis {index}", _AXES))


def _pipe(choose: Choose, index: int, array: SensorArray, position: Floats) -> Body:
    return catalogue_item(choose(f"pipe {index}", _PIPES), position, choose(f"axis {index}", _AXES))


def _rounded_down(value: float) -> float:
    """To one significant digit."""
    power = int(np.floor(np.log10(value)))
    return float(f"{max(int(value / 10.0**power), 1)}e{power}")
