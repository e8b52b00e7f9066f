"""Errors in the data and in the recorded poses."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emilab.base import checks, units
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError, warn
from emilab.base.limits import MOST_MAGNITUDE
from emilab.base.model import Model
from emilab.base.overrides import overrides
from emilab.sensors.array import SensorArray
from emilab.sensors.sampling import TimeGates
from emilab.soundings.sites import Sites


class Noise(Model, kind="noise"):
    """Gaussian noise. Its parts add in quadrature; complex data get it on both of their parts.

    `floor` is a standard deviation in the data's unit: one number, or any shape that broadcasts
    against (sites, channels, gates). It is multiplied by (t / 1 ms or f / 1 kHz) to the power
    `exponent`. With no floor, the array's typical floor and exponent are used, or else
    the noise of its hardware.
    `tilt` multiplies the floor by |cos θ| + tilt |sin θ| for a receiver θ from the vertical
    (Smith and Morrison use 3). By default it is the array's `noise_tilt`, even beside a given floor:
    it compares receivers, and the floor is then that of a vertical one.
    `relative` is a fraction of the datum's size.
    `background` is the instrument's reading over empty ground, in the data's unit. From shot to
    shot each channel's background changes by the fraction `variation`, all gates together.
    `gain` multiplies the signal, as in an instrument whose calibration is off. No inversion is told of it.
    A share `missing` of the data is lost, and is NaN. A share `spikes` is off by about `spike_size`
    standard deviations, of which sigma says nothing. A covariance allows for neither.
    """

    def __init__(
        self,
        floor: ArrayLike | None = None,
        relative: float = 0,
        *,
        exponent: float | None = None,
        tilt: float | None = None,
        background: ArrayLike | None = None,
        variation: float = 0,
        gain: float = 1,
        missing: float = 0,
        spikes: float = 0,
        spike_size: float = 1000,
    ) -> None:
        self.floor = (
            None
            if floor is None
            else checks.all_positive("floor", checks.floats("floor", floor), or_zero=True)
        )
        self.relative = checks.non_negative("relative", relative)
        self.exponent = None if exponent is None else checks.number("exponent", exponent)
        self.tilt = None if tilt is None else checks.positive("tilt", tilt)
        self.background = (
            None if background is None else checks.numbers("background", background, allow_complex=True)
        )
        self.variation = checks.non_negative("variation", variation)
        self.gain = checks.positive("gain", gain)
        self.missing = checks.fraction("missing", missing)
        self.spikes = checks.fraction("spikes", spikes)
        self.spike_size = checks.non_negative("spike_size", spike_size)
        if self.missing == 1:
            raise InputError("missing is the share of the data that is lost, so it must be less than 1")
        if self.background is not None:
            checks.floats("background", [self.background.real, self.background.imag])
        if self.relative >= 1:
            warn(f"relative is {self.relative:g}, which looks like a percentage: 2% is 0.02")
        if self.variation and self.background is None:
            raise InputError("variation is a fraction of the background, so it needs a background")

    def floor_for(self, array: SensorArray, sites: Sites) -> Floats:
        """The floor, in a shape that broadcasts against (sites, channels, gates)."""
        floor, exponent = self._floor_of(array)
        if floor is None:
            raise InputError(
                "this array has no typical noise: give the array a noise_floor, or the noise a floor, "
                "as in Noise(floor=1e-8), or give the array its hardware"
            )
        _broadcastable("floor", floor, array, sites)
        if exponent:
            if not array.sampling.values.all():
                raise InputError("exponent: a floor that varies as a power is not defined for a gate at zero")
            gates = array.sampling.values / (1e-3 if isinstance(array.sampling, TimeGates) else 1e3)
            if abs(exponent * np.log10(gates)).max() > np.log10(MOST_MAGNITUDE):
                raise InputError(f"exponent: a power of {exponent:g} takes the floor beyond all measure")
            floor = floor * gates**exponent
        if tilt := self.tilt or array.noise_tilt:
            normals = np.array([coil.normal for coil in array.receivers])[array.pairs[:, 1]]
            if sites.firings is None:
                cosines = sites.matrices[:, 2] @ normals.T
            else:
                ups = sites.firings.matrices[:, 2].reshape(len(sites), -1, 3)[:, array.pairs[:, 0]]
                cosines = (ups * normals).sum(axis=2)
            floor = floor * tilt_factor(cosines, tilt)[..., None]
        return floor

    def scaled_for(self, array: SensorArray, factor: ArrayLike) -> Self:
        """A copy whose floor is `factor` times its own, or the array's. With neither, the noise itself."""
        floor, exponent = self._floor_of(array)
        return self if floor is None else self.replace(floor=floor * np.asarray(factor), exponent=exponent)

    def _floor_of(self, array: SensorArray) -> tuple[Floats | None, float | None]:
        """The floor that holds for this array, and its exponent."""
        if self.floor is not None:
            return self.floor, self.exponent
        if array.noise_floor is not None:
            return np.array(
                array.noise_floor
            ), array.noise_exponent if self.exponent is None else self.exponent
        if array.hardware is None:
            return None, None
        if self.exponent is not None:
            raise InputError("exponent needs a floor: the array's hardware gives each gate its own noise")
        return array.circuits.floor[array.pairs[:, 1]], None

    def background_for(self, array: SensorArray, sites: Sites) -> Values:
        """The mean background, in a shape that broadcasts against the data."""
        if self.background is None:
            return np.zeros(())
        if np.iscomplexobj(self.background) and isinstance(array.sampling, TimeGates):
            raise InputError("background must be real for time gates")
        return _broadcastable("background", self.background, array, sites)

    def sigma(self, array: SensorArray, sites: Sites, data: Values) -> Floats:
        """The standard deviation of each datum of size `data`, in a shape that broadcasts against it.

        A subclass's own `sigma` also sets the size of the noise that is drawn.
        """
        sigma = self._white(array, sites, data)
        return (
            np.hypot(sigma, self.variation * abs(self.background_for(array, sites)))
            if self.variation
            else sigma
        )

    def added(self, array: SensorArray, sites: Sites, clean: Values, random: np.random.Generator) -> Values:
        """`clean` data with one draw of the noise, less the mean background."""
        clean = clean if self.gain == 1 else self.gain * clean
        parts = 2 if np.iscomplexobj(clean) else 1
        noisy = random.standard_normal((*clean.shape[:2], parts * clean.shape[2])).view(clean.dtype)
        if overrides(self, Noise, "sigma"):
            shared = self.variation * abs(self.background_for(array, sites))
            noisy *= np.sqrt(np.maximum(np.square(self.sigma(array, sites, clean)) - shared**2, 0))
        else:
            noisy *= self._white(array, sites, clean)
        noisy += clean
        if self.variation:
            noisy += (
                self.variation
                * random.standard_normal((*clean.shape[:2], 1))
                * self.background_for(array, sites)
            )
        return noisy

    def spoiled(self, data: Values, sigma: Floats, random: np.random.Generator) -> Values:
        """`data`, whose standard deviations are `sigma`, with one draw of the spikes and the losses."""
        if self.spikes:
            hit = random.random(data.shape) < self.spikes
            data = data + hit * self.spike_size * sigma * random.standard_normal(data.shape)
        return np.where(random.random(data.shape) < self.missing, np.nan, data) if self.missing else data

    def _white(self, array: SensorArray, sites: Sites, data: Values) -> Floats:
        floor = self.floor_for(array, sites)
        return np.sqrt(floor**2 + (self.relative * abs(data)) ** 2) if self.relative else floor


def tilt_factor(cosine: Floats, tilt: float) -> Floats:
    """A receiver's noise relative to a vertical one's, from the cosine of its angle to the vertical."""
    return abs(cosine) + tilt * np.sqrt(np.maximum(1 - cosine**2, 0))


def _broadcastable(name: str, values: Values, array: SensorArray, sites: Sites) -> Values:
    checks.broadcastable(name, values, (len(sites), array.channels, len(array.sampling)))
    return values


class PositioningError(Model, kind="positioning"):
    """Standard deviations of the recorded pose about the true one. Each is one number, or three.

    `position` (m, along x, y, z) and `attitude` (rad, about x, y, z) are drawn anew at each site.
    `position_drift` and `attitude_drift` are random walks that start from zero on each line:
    after s metres of travel their standard deviation is the given value times √s.
    The firings of one site share its error.
    """

    def __init__(
        self,
        position: ArrayLike = 0,
        attitude: ArrayLike = 0,
        position_drift: ArrayLike = 0,
        attitude_drift: ArrayLike = 0,
    ) -> None:
        self.position = checks.each("position", position, 3, or_zero=True)
        self.attitude = checks.each("attitude", attitude, 3, or_zero=True)
        self.position_drift = checks.each("position_drift", position_drift, 3, or_zero=True)
        self.attitude_drift = checks.each("attitude_drift", attitude_drift, 3, or_zero=True)
        if self.position.max() >= units.POSITION_ERROR:
            units.doubt_length("position: the error is", self.position.max())

    def record(self, sites: Sites, random: np.random.Generator) -> Sites:
        """The poses that are recorded when the true ones are `sites`."""
        errors, steps = random.standard_normal((2, len(sites), 6))
        errors *= np.r_[self.position, self.attitude]
        steps *= np.r_[self.position_drift, self.attitude_drift]
        for line in sites.by_line():
            travel = np.linalg.norm(np.diff(sites.positions[line], axis=0), axis=1)
            errors[line[1:]] += np.cumsum(np.sqrt(travel)[:, None] * steps[line[1:]], axis=0)
        turns = Rotation.from_rotvec(errors[:, 3:]).as_matrix()
        return sites.replace(positions=sites.positions + errors[:, :3], rotations=turns @ sites.matrices)
