"""Starting points for one more object, from a scan of the residual over the trial grid."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from emilab.base.arrays import Floats
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.region import Region, trial_grid
from emilab.kernels.products import dots
from emilab.kernels.scan import scan, scan_roots
from emilab.sensors.array import SensorArray
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites

#: The residual's strongest patterns that are scanned.
PATTERNS = 2
#: A pattern with less than this share of the first one's energy would not move the peak.
_FAINT = 0.05


@lru_cache(maxsize=4)
def _roots(array: SensorArray, sites: Sites, region: Region, weights: bytes) -> Floats:
    """Soundings whose noise differs only by a factor or by gate share these."""
    geometry, fields = place(array, sites), trial_grid(array, sites, region).fields
    return scan_roots(fields, geometry.transmitters, geometry.receivers, np.frombuffer(weights).copy())


class Scanner:
    """Scans the residuals of one problem's compressed data."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grid = trial_grid(problem.sounding.array, problem.sounding.sites, problem.region)
        self._roots: dict[int, Floats] = {}

    def gains(self, trial: Trial) -> Floats:
        """The χ² that a lone dipole at each grid point would take from the block that is fitted worst."""
        objective, geometry = self.problem.compressed, self.problem.geometry
        weights, _, starts = objective.blocks
        block = (
            int(np.argmax(np.add.reduceat(trial.energy - objective.rows, starts[:-1])))
            if len(weights) > 1
            else 0
        )
        layout = self.grid.fields, geometry.transmitters, geometry.receivers
        if block not in self._roots:
            sounding, key = self.problem.sounding, (weights[block] / weights[block].max()).tobytes()
            self._roots[block] = _roots(sounding.array, sounding.sites, self.problem.region, key)
        residual = trial.residual[starts[block] : starts[block + 1]]
        if len(residual) > PATTERNS:
            energy, vectors, _ = lapack.dsyevd(dots(residual, residual, True))
            strong = min(PATTERNS, int(np.count_nonzero(energy >= _FAINT * energy[-1])))
            residual = vectors[:, -strong:].T @ residual
        return scan(*layout, self._roots[block], residual * (weights[block] / weights[block].max()))

    def peaks(self, gains: Floats, count: int) -> Floats:
        """The `count` best grid points (count, 3) that are not each other's neighbours."""
        points, left = self.grid.points, gains.copy()
        best = [points[left.argmax()]]
        for _ in range(count - 1):
            reach = 0.8 * self.problem.region.distance(best[-1][None])
            left[np.linalg.norm(points - best[-1], axis=1) < reach] = -1
            best.append(points[left.argmax()])
        return np.array(best)

    def loudest(self, trial: Trial) -> Floats:
        """A point under the site with the largest residual, which a long survey's coarse grid can miss."""
        sounding, region = self.problem.sounding, self.problem.region
        site = np.argmax(np.square(trial.residual).sum(axis=0).reshape(len(sounding.sites), -1).sum(axis=1))
        x, y, _ = sounding.sites[site].place(sounding.array.outline.mean(axis=0)[None])[0, 0]
        return np.array([x, y + 0.1 * region.nearest, region.ceiling - 1.5 * region.nearest])
