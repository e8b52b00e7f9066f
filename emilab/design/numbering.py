"""Receivers as sensors: the coils of a cube have one number."""

import numpy as np

from emilab.sensors.array import SensorArray


def sensors_of(array: SensorArray) -> list[list[int]]:
    """The receivers' indices by place: coils that share a centre, as in a cube, move as one sensor."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, coil in enumerate(array.receivers):
        groups.setdefault(tuple(coil.center.round(9) + 0.0), []).append(index)
    return list(groups.values())


def has_cubes(array: SensorArray) -> bool:
    """Whether any sensor has coils that face different ways."""
    normals = np.array([coil.normal for coil in array.receivers])
    return any(np.linalg.matrix_rank(normals[members], tol=1e-6) > 1 for members in sensors_of(array))


def receiver_names(array: SensorArray, single: str = "receiver") -> list[str]:
    """Each receiver's name, counted from 0: as in "sensor 2 z" in an array with cubes, or else "receiver 8".

    A cube's coils are named after the array's axes or, if it is turned from those, numbered.
    """
    names = [f"{single} {index}" for index in range(len(array.receivers))]
    for number, members in enumerate(sensors_of(array) if has_cubes(array) else []):
        normals = abs(np.array([array.receivers[index].normal for index in members]))
        axes = normals.argmax(axis=1)
        aligned = np.allclose(normals.max(axis=1), 1) and len(set(axes)) == len(axes)
        for k, index in enumerate(members):
            part = f" {'xyz'[axes[k]]}" if aligned else f" coil {k}"
            names[index] = f"sensor {number}{part * (len(members) > 1)}"
    return names
