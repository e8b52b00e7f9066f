"""Common arrangements of coils."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.sensors.coils import ORIGIN, Coil, RectangularCoil


def coil_cube(size: float, center: ArrayLike = ORIGIN, turns: float = 1) -> list[Coil]:
    """A three-axis sensor: square coils of side `size` that face x, y and z, in that order."""
    return [RectangularCoil(size, center, normal, turns) for normal in np.eye(3)]


def coil_grid(coils: Coil | Iterable[Coil], shape: Sequence[int], spacing: ArrayLike) -> list[Coil]:
    """Copies of one coil or a group, on a centred horizontal grid of `shape` (nx, ny). x runs fastest."""
    group = checks.instances("coils", coils, Coil)
    return [coil.moved(offset) for offset in grid_points(shape, spacing) for coil in group]


def grid_points(shape: Sequence[int], spacing: ArrayLike) -> Floats:
    """Points (nx * ny, 3) centred on the origin in z = 0. `spacing` is one step, or (dx, dy)."""
    if checks.numbers("shape", shape).shape != (2,):
        raise InputError(f"shape must be two counts (nx, ny), not {shape!r}")
    nx, ny = (checks.count("shape", n, most=1_000_000) for n in shape)
    checks.count("the number of grid points", nx * ny, most=1_000_000)
    steps = checks.numbers("spacing", spacing)
    dx, dy = checks.all_positive(
        "spacing", checks.floats("spacing", steps if steps.ndim else [steps] * 2, (2,))
    )
    x, y = np.meshgrid(dx * (np.arange(nx) - (nx - 1) / 2), dy * (np.arange(ny) - (ny - 1) / 2))
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
