"""A section's outlines as curved edges of a size that suits the solution."""

from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.targets.eddy.section import Section

#: Radians: the most that one edge may turn, and the turn that makes a corner's field singular.
_BEND, _SHARP = 0.3, 0.5
_MOST_EDGES = 4000
_INWARD = np.array([[1e-12], [-1e-12]])


class Boundary:
    """Edges as intervals of one parameter that runs along every smooth piece of the outlines in turn.

    An outline of many small steps is taken as the curve that it approximates. An edge is the
    parabola that encloses the same area as the steps that it spans.
    """

    def __init__(self, section: Section, fineness: float) -> None:
        pieces, self._corners = _smooth_pieces(section)
        self._points = np.concatenate(pieces)
        steps = np.diff(self._points, axis=0)
        lengths = np.hypot(*steps.T)
        last = np.cumsum([len(piece) for piece in pieces]) - 1
        lengths[last[:-1]] = 1.0  # a gap between pieces
        self._along = np.r_[0, np.cumsum(lengths)]
        self._swept = np.r_[0, np.cumsum(_cross(self._points[:-1], self._points[1:])) / 2]
        self._turned = np.cumsum(np.concatenate([np.r_[0, _turns(piece), 0] for piece in pieces]))
        self.spans = np.column_stack([self._along[np.r_[0, last[:-1] + 1]], self._along[last]])
        #: The longest edge. Layers resolve a slender body, so its edges may exceed its girth.
        self.longest = float(np.clip(0.6 * section.girth, min(0.08, 4 * section.girth), 0.25)) / fineness
        self._grade(fineness)

    def at(self, along: Floats) -> Floats:
        """Points (..., 2) at values of the parameter."""
        return np.stack([np.interp(along, self._along, values) for values in self._points.T], axis=-1)

    def graph(self) -> tuple[Floats, Ints]:
        """The distinct vertices (n, 2), and each edge's two (edges, 2)."""
        vertices, index = np.unique(self.at(self.spans).reshape(-1, 2).round(12), axis=0, return_inverse=True)
        return vertices, index.reshape(-1, 2)

    def bulges(self) -> Floats:
        """(edges, 2): from the middle of each edge's chord to the middle of its parabola."""
        start, end = self.at(self.spans.T)
        area = np.diff(np.interp(self.spans, self._along, self._swept))[:, 0] - _cross(start, end) / 2
        first, last = np.searchsorted(self._along, self.spans.T + _INWARD)
        chord = end - start
        return (
            (1.5 * area * (last > first) / np.square(chord).sum(axis=1))[:, None] * chord[:, ::-1] * (1, -1)
        )

    def split(self, edges: np.ndarray, fractions: Floats | float = 0.5) -> None:
        """Cut the edges of a mask, each at its fraction."""
        start, end = self.spans[edges].T
        cut = start + (end - start) * np.broadcast_to(fractions, edges.shape)[edges]
        self.spans = np.concatenate(
            [self.spans[~edges], np.column_stack([start, cut]), np.column_stack([cut, end])]
        )
        if len(self.spans) > _MOST_EDGES:
            raise InputError(
                "regions: the outline is too intricate to mesh. Remove slivers and tiny steps, "
                "and give regions that touch the same points along their shared edge"
            )

    def _grade(self, fineness: float) -> None:
        while True:
            lengths, middles = np.diff(self.spans)[:, 0], self.at(self.spans.mean(axis=1))
            first, last = np.searchsorted(self._along, self.spans.T + _INWARD)
            bend = self._turned[last - 1] - self._turned[first - 1]
            # No edge asks for a neighbour finer than itself, or the faces of a wedge would halve
            # each other for ever.
            beside = graded_size(middles, np.column_stack([middles, lengths]), 1.1 / fineness, least=2)
            allowed = np.minimum(self.longest, beside)
            if len(self._corners):
                corners = self._corners / (1, 1, fineness)
                allowed = np.minimum(allowed, graded_size(middles, corners, 1.1 / fineness))
            coarse = (lengths > 1.001 * allowed) | ((bend > _BEND / fineness) & (last > first + 1))
            if not coarse.any():
                return
            self.split(coarse)


def graded_size(points: Floats, sources: Floats, growth: float, least: float = 1) -> Floats:
    """The size at each point that grows with distance from nearby `sources`, rows of (ρ, z, size),
    and is at `least` that multiple of the source's."""
    distances, nearest = KDTree(sources[:, :2]).query(points, k=list(range(1, min(len(sources), 24) + 1)))
    sizes = sources[nearest, 2]
    return np.maximum(sizes + growth * distances, least * sizes).min(axis=1)


def _smooth_pieces(section: Section) -> tuple[list[Floats], Floats]:
    """The lines between corners and junctions, and the sharp corners as rows of (ρ, z, edge size)."""
    lines = [polygon.boundary for polygon in section.polygons]
    points = np.concatenate(section.outlines)
    if points[:, 0].min() < 0.6 * section.girth:
        lines.append(shapely.LineString([(0, points[:, 1].min()), (0, points[:, 1].max())]))
    pieces = []
    for line in shapely.get_parts(shapely.line_merge(shapely.unary_union(lines))):
        path = shapely.get_coordinates(shapely.remove_repeated_points(line))
        lengths, turns = np.hypot(*np.diff(path, axis=0).T), _turns(path)
        kinked = (turns > 0.8 * _BEND) | (
            turns * np.maximum(lengths[:-1], lengths[1:]) > 4e-3 * section.girth
        )
        cuts = np.r_[0, np.flatnonzero(kinked) + 1, len(path) - 1]
        pieces += [path[a : b + 1] for a, b in pairwise(cuts)]

    meeting: dict[tuple[float, float], list[tuple[Floats, float]]] = {}
    for piece in pieces:
        if piece[:, 0].any():
            length = np.hypot(*np.diff(piece, axis=0).T).sum()
            for end, step in ((piece[0], piece[1] - piece[0]), (piece[-1], piece[-2] - piece[-1])):
                meeting.setdefault(tuple(end), []).append((step / np.hypot(*step), length))
    corners = []
    for (rho, z), ends in meeting.items():
        # On the axis a line meets its own mirror image.
        ways = [way for way, _ in ends] + [way * (-1, 1) for way, _ in ends if rho == 0]
        if len(ways) != 2 or -ways[0] @ ways[1] < np.cos(_SHARP):
            shortest = min(length for _, length in ends)
            corners.append((rho, z, min(0.04 * section.girth, max(0.2 * shortest, 0.004 * section.girth))))
    return pieces, np.reshape(corners, (-1, 3))


def _turns(path: Floats) -> Floats:
    steps = np.diff(path, axis=0)
    return abs(np.arctan2(_cross(steps[:-1], steps[1:]), (steps[:-1] * steps[1:]).sum(axis=1)))


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
