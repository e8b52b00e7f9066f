"""The finite-element mesh: curved triangles, sliced into thin layers along every metal surface."""

import numpy as np
import shapely

from emilab.base.arrays import Floats, Ints
from emilab.targets.eddy.boundary import Boundary
from emilab.targets.eddy.section import Section
from emilab.targets.eddy.triangulation import SIDES, pair_codes, triangulate


class Mesh:
    """Straight `triangles` of `points`, which `bend` maps onto the true shape.

    `regions` holds each triangle's region, or -1 in the air. The layers are cut out of the coarse
    triangles, so they fit any outline. `fineness` above 1 shrinks every element, to test convergence.
    """

    def __init__(self, section: Section, level: int, fineness: float = 1) -> None:
        self.section, self.level = section, level
        self._coarse = coarse = triangulate(Boundary(section, fineness), fineness)
        self._slopes = coarse.barycentric_slopes()
        self.points, self.triangles = coarse.points, coarse.triangles
        self._parents = np.arange(len(self.triangles))
        centroids = self.points[self.triangles].mean(axis=1)
        centroids = self.bend(centroids[:, None], self._parents)[0][:, 0]
        self._regions = np.full(len(centroids), -1)
        for index, polygon in enumerate(section.polygons):
            self._regions[shapely.contains_xy(polygon, *centroids.T)] = index
        self._layer(fineness)
        used, triangles = np.unique(self.triangles, return_inverse=True)
        self.points, self.triangles = self.points[used], triangles.reshape(-1, 3)

    @property
    def regions(self) -> Ints:
        return self._regions[self._parents]

    def bend(self, points: Floats, elements: Ints) -> tuple[Floats, Floats]:
        """The true places of `points` (elements, n, 2) in some straight triangles, and the map's
        Jacobian (elements, n, 2, 2)."""
        coarse, parents = self._coarse, self._parents[elements]
        slopes, bulges = self._slopes[parents], 4 * coarse.bulges[parents]
        weights = (points - coarse.points[coarse.triangles[parents, :1]]) @ slopes.mT + (1, 0, 0)
        a, b = weights[..., SIDES[:, 0]], weights[..., SIDES[:, 1]]
        rates = a[..., None] * slopes[:, None, SIDES[:, 1]] + b[..., None] * slopes[:, None, SIDES[:, 0]]
        return points + (a * b) @ bulges, np.eye(2) + bulges.mT[:, None] @ rates

    def _layer(self, fineness: float) -> None:
        skin = self._coarse.edges[self.points[self._coarse.edges, 0].any(axis=1)]
        surface = shapely.multilinestrings(self.points[skin])
        wet = np.isin(np.arange(len(self.points)), skin)
        sides = self._sides(metal=True)
        bridges = sides[wet[sides].all(axis=1) & ~np.isin(pair_codes(sides), pair_codes(skin))]
        self._cut(bridges, np.full(len(bridges), 0.5))
        depths = shapely.distance(shapely.points(self.points), surface)
        depths[np.flatnonzero(wet)] = 0
        depths = self._slice(
            depths, self.section.skin(self.level) / fineness, 2.1 ** (1 / fineness), metal=True
        )
        # Around a slender magnet the vector potential falls steeply, although it carries little field.
        self._slice(depths, 0.12 * self.section.girth / fineness, 1.8 ** (1 / fineness), metal=False)

    def _slice(self, depths: Floats, thinnest: float, ratio: float, *, metal: bool) -> Floats:
        """Cut layers on one side of the surface. Takes and gives each point's distance from it."""
        for depth in thinnest * ratio ** np.arange(int(-np.log(thinnest) / np.log(ratio)), -1, -1):
            sides = self._sides(metal=metal)
            sides = np.take_along_axis(sides, np.argsort(depths[sides], axis=1), axis=1)
            sides = sides[
                (depths[sides[:, 0]] == 0)
                & (depths[sides[:, 1]] > np.sqrt(ratio) * 0.8 * depth + 0.2 * depth)
            ]
            self._cut(sides, depth / depths[sides[:, 1]])
            depths = np.r_[depths, np.full(len(sides), depth)]
        return depths

    def _sides(self, *, metal: bool) -> Ints:
        sides = self.triangles[(self.regions >= 0) == metal][:, SIDES].reshape(-1, 2)
        return sides[np.unique(pair_codes(sides), return_index=True)[1]]

    def _cut(self, sides: Ints, fractions: Floats) -> None:
        """Put a new point on each of some `sides`, and split the triangles that share it."""
        if not len(sides):
            return
        start, end = self.points[sides.T]
        codes, wanted = pair_codes(sides), pair_codes(self.triangles[:, SIDES])
        order = np.argsort(codes)
        found = order[np.searchsorted(codes, wanted, sorter=order) % len(codes)]
        new = np.where(codes[found] == wanted, len(self.points) + found, -1)
        self.points = np.vstack([self.points, start + fractions[:, None] * (end - start)])

        # Each triangle is turned so that its side 0 is cut, and its side 2 only if all are.
        cut = new >= 0
        turn = (np.argmax(cut & ~np.roll(cut, 1, axis=1), axis=1)[:, None] + np.arange(3)) % 3
        (a, b, c), (ab, bc, ca) = (
            np.take_along_axis(values, turn, axis=1).T for values in (self.triangles, new)
        )
        count = cut.sum(axis=1)
        from_a = np.hypot(*(self.points[a] - self.points[bc]).T) < np.hypot(
            *(self.points[c] - self.points[ab]).T
        )
        patterns = [
            (count == 0, [(a, b, c)]),
            (count == 1, [(a, ab, c), (ab, b, c)]),
            ((count == 2) & from_a, [(ab, b, bc), (a, ab, bc), (a, bc, c)]),
            ((count == 2) & ~from_a, [(ab, b, bc), (ab, bc, c), (a, ab, c)]),
            (count == 3, [(a, ab, ca), (ab, b, bc), (bc, c, ca), (ab, bc, ca)]),
        ]
        self.triangles = np.vstack(
            [np.column_stack(part)[mask] for mask, parts in patterns for part in parts]
        )
        self._parents = np.concatenate([self._parents[mask] for mask, parts in patterns for _ in parts])
