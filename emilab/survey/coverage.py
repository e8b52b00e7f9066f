"""The ground that a survey's receivers passed over, and the gaps that they left."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from emilab.base.arrays import Floats
from emilab.soundings.sites import Sites

#: A strip between two tracks that is wider than this, m, and open at an end, lies outside the site.
WIDEST_GAP = 10.0
#: Outlines are followed to this, m, which is as well as positions are recorded.
_TOLERANCE = 0.02
#: A gap under this area, m², is the rounding of the outlines.
_LEAST_GAP = 0.01
#: A gap at the site's edge is on average deeper than this, in widths of its mouth: that is, deeper than the
#: inside of a square corner. A shallower one is a bend of the edge.
_LEAST_DEPTH = 0.25


@dataclass(frozen=True, repr=False, eq=False)
class Coverage:
    """The area in m² `covered` within `reach` metres of a receiver, and the `gaps`, the largest first."""

    reach: float
    covered: float
    gaps: list[shapely.Polygon]

    @property
    def gap_area(self) -> float:
        """The area of all gaps, in m²."""
        return float(sum(gap.area for gap in self.gaps))

    @property
    def area(self) -> float:
        """The site's area in m², covered or not."""
        return self.covered + self.gap_area

    @property
    def gap_share(self) -> float:
        """The share of the site that lies in gaps."""
        return self.gap_area / self.area if self.gaps else 0.0

    def figures(self) -> dict[str, Any]:
        """The numbers, as `results.json` holds them."""
        names = "reach", "area", "gap_area", "gap_share"
        return {name: getattr(self, name) for name in names} | {"gaps": len(self.gaps)}

    def statement(self) -> str:
        """The coverage, in words."""
        if not self.gaps:
            return f"A receiver passed within {self.reach:g} m of all of the {self.area:,.0f} m² surveyed."
        return (
            f"No working receiver passed within {self.reach:g} m of {self.gap_area:,.2f} m², which is "
            f"{self.gap_share:.2%} of the {self.area:,.0f} m² surveyed, in {len(self.gaps):,} "
            f"gap{'s' * (len(self.gaps) > 1)}. An object there may have been missed."
        )


def coverage_of(sites: Sites, receivers: Floats, working: NDArray[np.bool_], reach: float) -> Coverage:
    """The coverage by `receivers` (n, 2) of the array's frame, where `working` (stations, n) says so."""
    swaths = []
    for run in sites.by_line():
        places = sites.positions[run, None, :2] + receivers @ sites.matrices[run, :2, :2].transpose(0, 2, 1)
        paths = [
            path for k in range(len(receivers)) for path in _paths(places[working[run, k], k], 2 * reach)
        ]
        bands = shapely.buffer(shapely.simplify(paths, _TOLERANCE, preserve_topology=False), reach)
        swaths.append(shapely.union_all(bands).simplify(_TOLERANCE / 4))
    covered = shapely.union_all(swaths)
    # The site is what a disc cannot reach from outside without crossing a receiver's path.
    radius = max(WIDEST_GAP / 2, reach)
    grown = _filled(_filled(covered).simplify(reach / 4).buffer(radius - reach))
    site = grown.buffer(-radius)
    parts = shapely.get_parts(site.difference(covered))
    parts = parts[shapely.area(parts) >= _LEAST_GAP]
    shapely.prepare(edge := site.boundary.buffer(_TOLERANCE / 100))
    at_edge, mouths = shapely.intersects(edge, parts), np.zeros(len(parts))
    mouths[at_edge] = shapely.length(shapely.intersection(shapely.boundary(parts[at_edge]), edge))
    gaps = sorted(parts[shapely.area(parts) > _LEAST_DEPTH * mouths**2], key=lambda gap: -gap.area)
    return Coverage(reach, float(covered.area), gaps)


def _paths(points: Floats, longest: float) -> Iterator[shapely.Geometry]:
    """The stretches of a receiver's `points` (n, 2) in which no step is over `longest`."""
    for part in np.split(points, np.flatnonzero(np.hypot(*np.diff(points, axis=0).T) > longest) + 1):
        if len(part):
            yield shapely.LineString(part) if np.ptp(part, axis=0).any() else shapely.Point(part[0])


def _filled(shape: shapely.Geometry) -> shapely.Geometry:
    """Polygons without their holes."""
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(shape))))
