"""Triangle meshes of objects, and regions of confidence."""

import numpy as np
import shapely
from scipy.special import chdtri

from emilab.base.arrays import Floats, Ints
from emilab.targets.revolution import Revolved
from emilab.targets.scrap import Fragment
from emilab.targets.sphere import Sphere
from emilab.targets.target import Body

Mesh = tuple[Floats, Ints]
_SIDES = 28


def body_meshes(body: Body) -> list[Mesh]:
    """The surface of each region of an object, that of a cavity included. A point dipole has none."""
    if isinstance(body, Fragment):
        stretch = np.sqrt(body.length / body.width) ** np.array([1, -1, 0])
        meshes = (_revolve(_thinned(outline), _SIDES) for outline in body.unstretched.outlines)
        return [_placed((points * stretch, triangles), body) for points, triangles in meshes]
    outlines = [body.radius * _half_circle(16)] if isinstance(body, Sphere) else getattr(body, "outlines", [])
    return [_placed(_revolve(_thinned(outline), _SIDES), body) for outline in outlines]


def section_lines(body: Body) -> list[Floats]:
    """Where a hollow body's most nearly upright plane through its axis cuts the metal: polylines (n, 3)."""
    if not isinstance(body, Revolved) or not any(map(_is_hollow, body.outlines)):
        return []
    axis, first, second = body.axes.T
    across = first[2] * first + second[2] * second if abs(axis[2]) < 0.99 else first
    plane = np.array([across / np.linalg.norm(across), axis])
    lines = []
    for outline in map(_thinned, body.outlines):
        halves = shapely.union(*(shapely.Polygon(outline * (side, 1)) for side in (1, -1)))
        rings = shapely.get_rings(shapely.get_parts(halves))
        lines += [body.position + shapely.get_coordinates(ring) @ plane for ring in rings]
    return lines


def spindle(center: Floats, axes: Floats, length: float, sides: int = 20) -> Mesh:
    """A spheroid `length` metres long on the first column of `axes`. Its width is only a symbol."""
    return ellipsoid(center, axes[:, [1, 2, 0]] * length / np.array([7, 7, 2]), sides)


def ellipsoid(center: Floats, semi_axes: Floats, sides: int = 20) -> Mesh:
    """The ellipsoid whose semi-axes are the columns of `semi_axes`."""
    points, triangles = _revolve(_half_circle(sides // 2), sides)
    return center + points @ semi_axes.T, triangles


def confidence_axes(covariance: Floats, confidence: float) -> Floats:
    """The semi-axes, as columns, of the region that holds that share of a normal distribution."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances.clip(0) * chdtri(len(covariance), 1 - confidence))


def confidence_ellipse(covariance: Floats, confidence: float) -> Floats:
    """That region's closed outline (n, 2) about the origin, for a `covariance` (2, 2)."""
    angles = np.linspace(0, 2 * np.pi, 121)
    return np.column_stack([np.cos(angles), np.sin(angles)]) @ confidence_axes(covariance, confidence).T


def _is_hollow(outline: Floats) -> bool:
    """Whether some of the axis within the outline's length is not metal."""
    along = (outline[:, 0] == 0) & (np.roll(outline[:, 0], -1) == 0)
    steps = abs(outline[:, 1] - np.roll(outline[:, 1], -1))
    return bool(steps[along].sum() < 0.999 * np.ptp(outline[:, 1]))


def _thinned(outline: Floats) -> Floats:
    """The outline without the points that change it by less than 0.4% of its width or length."""
    span = np.ptp(outline, axis=0)
    polygon = shapely.simplify(shapely.Polygon(outline / span), 0.004)
    return shapely.get_coordinates(polygon)[:-1] * span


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
