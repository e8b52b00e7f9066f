"""An instrument's gain, from a sounding of a known object.

The data are d = gain · m(pose), where m is the dipole response of the object's polarizabilities. At any
pose the best gain is m·d / m·m, with both in standard deviations, so only the pose is searched for.
What a free inversion ascribes to the object's extent, or to soil, comes off the data first.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError, warn
from emilab.classification.library import Library
from emilab.classification.measurement import dipole_part
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.invert import invert
from emilab.inversion.methods.constrained import FixedValues
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.result import POOR_MISFIT
from emilab.inversion.uncertainty import pose_covariance
from emilab.soundings.gain import apply_gain
from emilab.soundings.sounding import Sounding
from emilab.targets.curves import FALSE_ALARM, NEGLIGIBLE
from emilab.targets.target import Body

#: An object must explain this much χ². A search over poses finds a few tens in noise alone.
_LEAST_SIGNAL = 100.0
#: A gain with a larger relative standard deviation is too poor to tell one calibre from the next.
_POOR = 0.2
#: A move with less than this share of the strongest one's effect changes nothing, like a sphere's turn.
_IDLE = 1e-7


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The `gain` by which an instrument's data exceed those of its array in SI units."""

    gain: float
    #: Its standard deviation. It allows for the fitted pose, but not for an error in the object's own size.
    gain_sigma: float
    #: The known object at its fitted pose, in the sounding with the gain taken off.
    fit: Fit

    def apply(self, sounding: Sounding) -> Sounding:
        """Another sounding of the same instrument, in SI units."""
        return apply_gain(sounding, self.gain)

    def __repr__(self) -> str:
        return f"Calibration(gain {self.gain:.5g} ± {self.gain_sigma:.2g}, misfit {self.fit.misfit:.3g})"


def find_gain(
    sounding: Sounding, known: Body | str | ArrayLike, seed: Any = 0, *, region: ArrayLike | None = None
) -> Calibration:
    """The gain of the instrument that made a `sounding` of one `known` object, which may lie anywhere.

    `known` is a target, a catalogue name, or principal polarizabilities (3, gates) on the sounding's gates.
    Its position and orientation are fitted. The gain is one real number, of any size and either sign.
    `seed` and `region` are those of `invert`.
    """
    sampling = checks.instance("sounding", sounding, Sounding).array.sampling
    if isinstance(known, Body | str):
        principal = Library.from_targets(sampling, [known]).principal[0]
    else:
        principal = Library(sampling, {"known": known}).principal[0]
    if not (unit := float(np.nan_to_num(abs(sounding.data)).max())):
        raise InputError("sounding: every datum is zero or missing")
    scaled = apply_gain(sounding, unit)

    # An inversion favours positive polarizabilities, so each sign of the data gives its own start.
    free = {
        sign: invert(apply_gain(scaled, sign), 1, seed=seed, region=region, screen=False) for sign in (1, -1)
    }
    starts = [item for fit in free.values() for item in fit.objects]
    sign = min(free, key=lambda sign: free[sign].misfit)
    dipolar = apply_gain(dipole_part(free[sign]), sign)
    objective = _FreeGain(Problem(dipolar, region), principal)
    frames = [(item.position, item.axes[:, order]) for item in starts for order in permutations(range(3))]
    trials = [
        objective.descend(position[None], (axes * np.linalg.det(axes))[None]) for position, axes in frames
    ]
    best = min(trials, key=lambda trial: trial.cost, default=None)
    if best is None or objective.empty().cost - best.cost < _LEAST_SIGNAL:
        raise InputError("sounding: the known object does not stand out of the noise, so it gives no gain")
    assert best.axes is not None

    gain, relative = unit * float(best.unknowns.item()), objective.relative_sigma(best)
    beyond = np.nan_to_num(scaled.data - dipolar.data)
    if beyond.any() and free[sign].objects:
        # What came off is uncertain too. It leaves the level no surer than the free fit's surest value.
        own = free[sign].objects[0]
        relative = float(np.hypot(relative, 1 / np.max(abs(own.principal[0]) / own.principal_sigma[0])))
    if relative > 1:
        raise InputError(
            "sounding: these data cannot tell the gain from the object's depth and orientation. "
            "Measure it from more places, or bring it nearer"
        )
    covariance = pose_covariance(objective, best)[:3, :3]
    item = FittedObject(best.positions[0], covariance, best.axes[0], principal, np.zeros(principal.shape))
    fit = Fit(apply_gain(sounding, gain), [item], method="calibration")
    if beyond.any():
        fit = fit.replace(predicted=fit.predicted + beyond * unit / gain)
    if fit.misfit > POOR_MISFIT:
        warn(
            f"the known object does not explain the sounding: χ² per datum is {fit.misfit:.3g}, "
            "so the gain may be wrong. Check the object, the array's waveform and the background, "
            "and that nothing else lies near"
        )
    elif relative > _POOR:
        warn(f"the sounding fixes the gain only to {relative:.0%}: measure from more places, or nearer")
    return Calibration(gain, abs(gain) * relative, fit)


class _FreeGain(FixedValues):
    """χ² as a function of the pose, with the best gain there. That gain is a trial's one unknown."""

    def at(self, positions: Floats, axes: Floats | None = None, *, slopes: bool = True) -> Trial:
        assert axes is not None
        data, columns = self.blocks.data, self._response(positions, axes)
        model, moves = columns[0].ravel(), columns[1:].reshape(6, -1)
        power = model @ model + np.finfo(float).tiny
        gain = model @ data.ravel() / power
        residual = data - gain * columns[0]
        # The part of a move that looks like the model itself is undone by the gain.
        moves = gain * (moves - np.outer(moves @ model / power, model))
        energy = np.einsum("gr,gr->g", residual, residual)
        cost = float(np.nan_to_num(energy.sum(), nan=np.inf))
        return Trial(
            positions,
            axes,
            np.array([[gain]]),
            residual,
            energy,
            moves @ residual.ravel(),
            moves @ moves.T,
            cost,
        )

    def relative_sigma(self, trial: Trial) -> float:
        """The gain's standard deviation over its size."""
        assert trial.axes is not None
        columns = trial.unknowns.item() * self._response(trial.positions, trial.axes)
        model, moves = columns[0].ravel(), columns[1:].reshape(6, -1).T
        # Only the part of the model that no change of pose can imitate tells the gain.
        distinct = model - moves @ np.linalg.lstsq(moves, model, rcond=_IDLE)[0]
        if distinct @ distinct < NEGLIGIBLE * (model @ model):
            return np.inf
        variance = max(trial.cost / self.total, 1) / (distinct @ distinct)

        # Gates that disagree on the gain show an error in the known decay, which does not average out.
        powers = np.einsum("gr,gr->g", columns[0], columns[0])
        pulls = np.einsum("gr,gr->g", columns[0], trial.residual)[powers > 0]
        scatter = np.sum(pulls**2 / powers[powers > 0])
        if scatter > chdtri(len(pulls), FALSE_ALARM):
            variance += (scatter - len(pulls)) / powers.sum()
        return float(np.sqrt(variance))

    def _response(self, positions: Floats, axes: Floats) -> Values:
        """(7, gates, rows): the whitened response at unit gain, and its slopes along the pose."""
        design = self.geometry.principal_columns(positions, axes, slopes=True)[0]
        return self.blocks.weights * (self.values.T @ design)
