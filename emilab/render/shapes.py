"""Triangle meshes of objects and ellipsoids."""

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.targets.sphere import Sphere
from emilab.targets.target import Body

Mesh = tuple[Floats, Ints]


def body_meshes(body: Body) -> list[Mesh]:
    """The surface of each region of an object. A point dipole has none.

    A body of revolution gives its `outlines`: (n, 2) points (ρ, z) about the first of its `axes`.
    """
    outlines = [body.radius * _half_circle(16)] if isinstance(body, Sphere) else getattr(body, "outlines", [])
    return [_placed(_revolve(np.asarray(outline), 28), body) for outline in outlines]


def dipole_symbol(body: Body, length: float) -> Mesh:
    """A spindle `length` metres long that shows a point dipole's first axis."""
    return _placed(_revolve(_half_circle(14) * (length / 7, length / 2), 20), body)


def ellipsoid(center: Floats, semi_axes: Floats, sides: int = 20) -> Mesh:
    """The ellipsoid whose semi-axes are the columns of `semi_axes`."""
    points, triangles = _revolve(_half_circle(sides // 2), sides)
    return center + points @ semi_axes.T, triangles


def _placed(mesh: Mesh, body: Body) -> Mesh:
    return body.position + mesh[0] @ body.axes[:, [1, 2, 0]].T, mesh[1]


def _half_circle(steps: int) -> Floats:
    angles = np.linspace(0, np.pi, steps + 1)
    return np.column_stack([np.sin(angles).round(12), -np.cos(angles)])


def _revolve(outline: Floats, sides: int) -> Mesh:
    """The surface that a closed outline sweeps about z. Edges along the axis sweep nothing."""
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    rho, z = outline.T
    points = np.column_stack(
        [np.outer(rho, np.cos(angles)).ravel(), np.outer(rho, np.sin(angles)).ravel(), np.repeat(z, sides)]
    )
    a = np.arange(len(points)).reshape(-1, sides)
    b, c = np.roll(a, -1, axis=1), np.roll(a, -1, axis=0)
    d = np.roll(b, -1, axis=0)
    first, second = np.stack([a, b, d], axis=-1)[rho > 0], np.stack([a, d, c], axis=-1)[np.roll(rho, -1) > 0]
    return points, np.concatenate([first, second]).reshape(-1, 3)
