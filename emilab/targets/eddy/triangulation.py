"""Delaunay triangles over the metal and the air around it, whose edges include the boundary's."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree

from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.targets.eddy.boundary import Boundary, graded_size

#: The air reaches this many body sizes, where the body's own field has fallen by its cube.
FAR = 32.0
#: Side i of a triangle joins these two of its vertices.
SIDES = np.array([[0, 1], [1, 2], [2, 0]])
_CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


class Triangulation(NamedTuple):
    """Straight triangles, and how their sides bulge to follow the outline."""

    points: Floats
    triangles: Ints
    #: (edges, 2): the boundary's edges, as indices of `points`.
    edges: Ints
    #: (triangles, 3, 2): the offset of each side's middle.
    bulges: Floats

    def barycentric_slopes(self) -> Floats:
        """(triangles, 3, 2): the gradient of each vertex's barycentric coordinate."""
        corners = self.points[self.triangles]
        inverse = np.linalg.inv((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))
        return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)


def pair_codes(pairs: Ints) -> Ints:
    """One number for each unordered pair (..., 2) of indices."""
    return (pairs.min(axis=-1).astype(np.int64) << 32) + pairs.max(axis=-1)


def triangulate(boundary: Boundary, fineness: float) -> Triangulation:
    """Split the boundary's edges until each is a side of triangles that stay valid when it bulges."""
    vertices, edges = boundary.graph()
    ends = vertices[edges]
    sources = np.column_stack([ends.mean(axis=1), np.hypot(*(ends[:, 1] - ends[:, 0]).T)])
    filling = _quadtree(sources, boundary.longest, fineness)
    for _ in range(200):
        vertices, edges = boundary.graph()
        cosines, fractions = _encroachment(vertices, edges)
        # Splitting opposite the vertex that crowds an edge lines up the two faces of a thin wall,
        # so that its triangles are long but not obtuse.
        if (crowded := cosines < -0.3).any():
            boundary.split(crowded, fractions)
            continue
        points = np.vstack([vertices, _clear_of(filling, vertices[edges])])
        triangles = Delaunay(points).simplices.astype(np.int64)
        triangles = triangles[points[triangles, 0].any(axis=1)]
        sides, codes = pair_codes(triangles[:, SIDES]), pair_codes(edges)
        if (absent := ~np.isin(codes, sides)).any():
            boundary.split(absent, np.where(cosines < 0, fractions, 0.5))
            continue
        order = np.argsort(codes)
        owner = order[np.searchsorted(codes, sides, sorter=order) % len(codes)]
        mesh = Triangulation(
            points, triangles, edges, boundary.bulges()[owner] * (codes[owner] == sides)[..., None]
        )
        strain = 4 * abs(np.einsum("tsk,tsvk->tsv", mesh.bulges, mesh.barycentric_slopes()[:, SIDES])).max(
            axis=2
        )
        if strain.max() < 0.45:
            return mesh
        boundary.split(np.isin(np.arange(len(edges)), owner[strain >= 0.45]))
    raise InputError("regions: the outline cannot be meshed. Look for a sliver or a needle-sharp notch in it")


def _encroachment(vertices: Floats, edges: Ints) -> tuple[Floats, Floats]:
    """The cosine of the widest angle at which another vertex sees each edge, and the fraction opposite it."""
    start, end = vertices[edges.T]
    nearest = KDTree(vertices).query((start + end) / 2, k=min(6, len(vertices)))[1]
    a, b = start[:, None] - vertices[nearest], end[:, None] - vertices[nearest]
    lengths = np.linalg.norm(a, axis=2) * np.linalg.norm(b, axis=2)
    cosines = np.divide((a * b).sum(axis=2), lengths, out=np.ones(lengths.shape), where=lengths > 0)
    worst = -a[np.arange(len(edges)), cosines.argmin(axis=1)]
    fractions = (worst * (end - start)).sum(axis=1) / np.square(end - start).sum(axis=1)
    return cosines.min(axis=1), np.clip(fractions, 1e-4, 1 - 1e-4)


def _quadtree(sources: Floats, longest: float, fineness: float) -> Floats:
    """The corners of squares that grow with distance from the edges in `sources`."""
    cells, side, corners = np.array([[0, -FAR], [0, 0]]), FAR, []
    while len(cells):
        corners.append((cells[:, None] + side * _CORNERS).reshape(-1, 2))
        rho, z = (cells + side / 2).T
        # Beside a slender body the fields vary with ρ itself, however long the edges are.
        reach = np.maximum(rho, 1.5 * longest * fineness) + 2 * np.maximum(abs(z) - 1, 0)
        graded = 1.3 * graded_size(cells + side / 2, sources, 0.35 / fineness)
        cells = cells[side > np.minimum(graded, 0.35 * reach / fineness)]
        side /= 2
        cells = (cells[:, None] + side * _CORNERS).reshape(-1, 2)
    return np.unique(np.concatenate(corners), axis=0)


def _clear_of(points: Floats, ends: Floats) -> Floats:
    """Those of `points` that crowd none of the edges with these `ends` (edges, 2, 2)."""
    reach = 0.72 * np.hypot(*(ends[:, 1] - ends[:, 0]).T)
    near = KDTree(points).query_ball_point(ends.mean(axis=1), reach)
    return np.delete(points, [index for found in near for index in found], axis=0)
