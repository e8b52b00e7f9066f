"""A body's curves as a function of its metal, x = (ln conductivity, ln permeability)."""

import numpy as np
from scipy.interpolate import CubicSpline

from emilab.base.arrays import Floats, Values
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.targets.curves import NEGLIGIBLE
from emilab.targets.eddy import response
from emilab.targets.eddy.section import Section
from emilab.targets.materials import Material
from emilab.targets.revolution import Revolved
from emilab.targets.sphere import Sphere

#: The range of permeabilities: from air to beyond soft iron in a weak field.
PERMEABILITIES = (1.0, 2000.0)
#: The spacing in ln σ and ln µr of a scan for starts.
SCAN = 0.5
#: In ln µr: the spacing of the first three solutions, and how far the search goes beyond those made.
_FIRST_STEP, _REACH = np.log(3), np.log(5)
#: An answer this near to a solution, in ln µr or in its own standard deviations, needs no further one.
NEAR, _NEAR_SIGMAS = 0.02, 0.2
MOST_SOLUTIONS = 10


class Exact:
    """A sphere's curves, from the closed form."""

    is_settled = True

    def __init__(self, body: Sphere, sampling: Sampling) -> None:
        self.body, self.sampling = body, sampling
        # The range of ln µr in which `principal` holds, and the values to scan.
        self.limits = np.log(PERMEABILITIES)
        self.nodes = np.arange(self.limits[0], self.limits[1], SCAN).tolist()

    def principal(self, x: Floats) -> Values:
        return Sphere(self.body.radius, Material(*np.exp(x[:2]))).principal(self.sampling)

    def improved(self, x: Floats, covariance: Floats) -> bool:
        return False


class Interpolated:
    """A body's curves, from solutions at a few permeabilities. Conductivity only scales their times."""

    def __init__(self, body: Revolved, sampling: Sampling, held: float | None) -> None:
        self.body, self.sampling, self.is_held, self.is_settled = body, sampling, held is not None, True
        own = body.regions[0][1]
        self.conductivity, start = (
            own.conductivity,
            held or float(np.clip(own.permeability, *PERMEABILITIES)),
        )
        self.sections = {float(np.log(start)): self._section(start)}
        self.level = response.level_for(self._section(start), sampling)
        if held is None:
            # The body's own permeability is among the first three, since its solution may well be stored.
            steps = np.log(start) + _FIRST_STEP * np.array([-1, 1, 2, -2])
            low, high = np.log(PERMEABILITIES)
            for node in steps[(steps >= low) & (steps <= high)][:2]:
                self._add(node)
        self.floor = NEGLIGIBLE * abs(self._solved(float(np.log(start)), np.log(self.conductivity))).max()

    @property
    def nodes(self) -> list[float]:
        return sorted(self.sections)

    @property
    def limits(self) -> Floats:
        return np.clip([self.nodes[0] - _REACH, self.nodes[-1] + _REACH], *np.log(PERMEABILITIES))

    def principal(self, x: Floats) -> Values:
        nodes, timed = self.nodes, isinstance(self.sampling, TimeGates)
        if self.is_held:
            return self._solved(nodes[0], x[0])
        # Decay times grow as σ in a thin wall and as σ µr in a solid, so curves vary least with σ √µr held.
        curves = np.array([self._solved(node, x[0] + (x[1] - node) / 2) for node in nodes])
        spline = CubicSpline(nodes, np.arcsinh(curves / self.floor) if timed else curves)
        inside = np.clip(x[1], nodes[0], nodes[-1])
        value = spline(inside) + (x[1] - inside) * spline(inside, 1)
        return self.floor * np.sinh(value.clip(-100, 100)) if timed else value

    def improved(self, x: Floats, covariance: Floats) -> bool:
        """Make the solution, or the finer mesh, that the answer `x` calls for. False if it needs none."""
        nearest = min(self.nodes, key=lambda node: abs(node - x[1]))
        if abs(nearest - x[1]) > np.clip(_NEAR_SIGMAS * np.sqrt(covariance[1, 1]), NEAR, SCAN):
            self.is_settled = len(self.sections) < MOST_SOLUTIONS
            if self.is_settled:
                self._add(x[1])
                return True
        level = response.level_for(self._scaled(nearest, x[0]), self.sampling)
        is_coarse, self.level = level > self.level, max(level, self.level)
        return is_coarse

    def _add(self, node: float) -> None:
        permeability = float(f"{np.exp(node):.3g}")  # rounded, so that a later fit finds it in the cache
        self.sections[float(np.log(permeability))] = self._section(permeability)

    def _section(self, permeability: float) -> Section:
        return Section(
            [(outline, Material(self.conductivity, permeability)) for outline in self.body.outlines]
        )

    def _scaled(self, node: float, log_conductivity: float) -> Section:
        return self.sections[node].scaled(1, np.exp(log_conductivity) / self.conductivity)

    def _solved(self, node: float, log_conductivity: float) -> Values:
        laws = response.poles(self._scaled(node, log_conductivity), self.level)
        return np.array([law.sample(self.sampling) for law in laws])[[0, 1, 1]]
