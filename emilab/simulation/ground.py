"""The ground's own response: magnetically viscous soil, and scattered clutter."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.base.limits import check_size
from emilab.base.model import Model
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.clutter import Clutter
from emilab.simulation.soil import soil_coupling
from emilab.soundings.sites import Sites, as_sites
from emilab.targets.decay import Poles

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Ground(Model, kind="ground"):
    """A uniform, non-conducting half-space below z = 0, with or without a layer of `clutter`.

    `susceptibility` is the static volume susceptibility in SI. Its `viscous_fraction` relaxes, with
    times spread evenly in log between the two `relaxation_times` in seconds. The rest follows at once.
    """

    relaxation_times: Floats

    def __init__(
        self,
        susceptibility: float = 0,
        viscous_fraction: float = 1,
        relaxation_times: ArrayLike = (1e-8, 1e2),
        clutter: Clutter | None = None,
    ) -> None:
        self.susceptibility = checks.non_negative("susceptibility", susceptibility)
        if self.susceptibility > 1:
            raise InputError(
                f"susceptibility must be at most 1, not {self.susceptibility:g}: "
                "it is in SI, where a meter's 500e-5 is 0.005"
            )
        self.viscous_fraction = checks.fraction("viscous_fraction", viscous_fraction)
        self.relaxation_times = shortest, longest = checks.interval("relaxation_times", relaxation_times)
        if shortest < 1e-20 or longest > 1e20 or longest < 9.999 * shortest:
            raise InputError("relaxation_times must be a factor of 10 or more apart, within 1e-20 to 1e20 s")
        self.clutter = None if clutter is None else checks.instance("clutter", clutter, Clutter)

    @cached_property
    def law(self) -> Poles:
        """The soil's 2χ / (2 + χ), which is χ for a weak soil. Data are this times `soil_coupling`."""
        fast, slow = 1 / self.relaxation_times
        span = np.log(fast / slow)
        panels = int(np.ceil(span))
        steps = (np.arange(panels)[:, None] + (1 + _NODES) / 2).ravel()
        rates, weights = slow * np.exp(steps * span / panels), np.tile(_WEIGHTS, panels) * span / (2 * panels)
        # χ(s) = χ∞ + c ln((s + fast) / (s + slow)). The spectrum of 2χ / (2 + χ) is its jump across the cut
        # from s = -fast to -slow, and one pole just beyond, where χ = -2.
        c = self.susceptibility * self.viscous_fraction / span
        instant = self.susceptibility * (1 - self.viscous_fraction)
        on_cut = instant + c * (np.log((fast - rates) / (rates - slow)) + 1j * np.pi)
        amplitudes = c * weights / abs(1 + on_cut / 2) ** 2
        if c > 0.01:  # below this the pole's amplitude is under exp(-200)
            ratio = np.exp(-(2 + instant) / c)
            rate = (fast - ratio * slow) / (1 - ratio)
            residue = 4 * ratio * (fast - slow) / (c * (1 - ratio) ** 2)
            rates, amplitudes = np.append(rates, rate), np.append(amplitudes, residue / rate)
        return Poles(rates, amplitudes, static=2 * self.susceptibility / (2 + self.susceptibility))

    def predict(self, array: SensorArray | str, sites: Sites | ArrayLike | None = None) -> Values:
        """The data of soil and clutter together, (sites, channels, gates)."""
        array = array_of(array)
        poses = as_sites(sites, array)
        check_size("sites x channels x gates", len(poses), array.channels, len(array.sampling))
        coupling = (
            soil_coupling(array, poses) if self.susceptibility else np.zeros((len(poses), array.channels))
        )
        data = coupling[..., None] * self.law.sample(array.sampling)
        return data if self.clutter is None else data + self.clutter.predict(array, poses)
