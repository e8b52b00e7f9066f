"""The exact response of a conducting, permeable sphere."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ive

from emilab.base import checks
from emilab.base.arrays import MU0, Floats, Values
from emilab.base.errors import InputError
from emilab.base.overrides import check_override
from emilab.sensors.coils import ORIGIN, UP
from emilab.sensors.sampling import Frequencies, Sampling, TimeGates
from emilab.targets.decay import Poles
from emilab.targets.extent import Extent, arc
from emilab.targets.materials import Material, metal
from emilab.targets.ports import Ports, Probe
from emilab.targets.revolution import Spheroid
from emilab.targets.target import USE_POLES, Body

_MOST_POLES = 2_000_000
_ARC = arc(128)


class Sphere(Body, kind="sphere"):
    """A solid sphere of `radius` metres. `material` is a `Material` or a metal's name."""

    has_full_response = True

    def __init__(
        self, radius: float, material: Material | str, position: ArrayLike = ORIGIN, *, name: str = ""
    ) -> None:
        self.radius = checks.positive("radius", radius)
        self.material = metal(material)
        self._place(position, name, np.array(UP), extent=Extent([self.radius * _ARC]))

    def principal(self, sampling: Sampling) -> Values:
        checks.instance("sampling", sampling, Sampling)
        return np.tile(_response(self.radius, self.material, sampling), (3, 1))

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        check_override(self, Sphere, "principal", sampling, remedy=USE_POLES)
        return Spheroid(2 * self.radius, 2 * self.radius, self.material, self.position).ports(sampling, probe)


@lru_cache(maxsize=256)
def _response(radius: float, material: Material, sampling: Sampling) -> Values:
    mu = material.permeability
    diffusion_time = MU0 * mu * material.conductivity * radius**2
    if not isinstance(sampling, TimeGates):
        remedy = "a Sphere's spectrum is a closed form. Use a Spheroid, whose response is a sum of poles"
        check_override(sampling, Frequencies, "pole_response", 1 + 2 * np.pi * sampling.values, remedy=remedy)
        # A ratio of Bessel functions neither cancels at low frequency nor overflows at high.
        k = np.sqrt(2j * np.pi * np.maximum(sampling.values * diffusion_time, 1e-100))
        eddy = k * ive(2.5, k) / ive(1.5, k)
        return 2 * np.pi * radius**3 * (2 * (mu - 1) - eddy) / (mu + 2 + eddy)

    # Poles beyond these have fallen by exp(-40) in the shortest time that the gates resolve.
    shortest = sampling.shortest_time
    if 40 * diffusion_time > shortest * (np.pi * _MOST_POLES) ** 2:
        gate = int(np.argmin(sampling.edges[0]))
        raise InputError(
            f"gate {gate}, at {sampling.centers[gate]:g} s, is too early for a sphere, "
            "whose decay is infinite just after a step-off"
        )
    roots = _roots(mu, 3 + int(np.sqrt(40 * diffusion_time / shortest) / np.pi))
    amplitudes = 12 * np.pi * radius**3 * mu / ((mu + 2) * (mu - 1) + roots**2)
    # The last pole stands for all the rest, so that M(0) is exact for a gate that opens at t = 0.
    amplitudes[-1] = 6 * np.pi * radius**3 * mu / (mu + 2) - amplitudes[:-1].sum()
    return Poles(roots**2 / diffusion_time, amplitudes).sample(sampling)


def _roots(mu: float, count: int) -> Floats:
    """The first positive roots of tan ξ = (µr - 1) ξ / (µr - 1 + ξ²), by a contracting iteration."""
    roots = multiples = np.pi * np.arange(1.0, count + 1)
    for _ in range(24):
        roots = multiples + np.arctan((mu - 1) * roots / (mu - 1 + roots**2))
    return roots
