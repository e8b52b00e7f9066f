"""The metal that makes a body of known shape give measured curves.

The unknowns are x = (ln conductivity, ln permeability, ln |gain|), and the model is gain · P(σ, µr).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, least_squares

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError, warn
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.targets.catalogue import catalogue_item
from emilab.targets.curves import (
    CONJUGATE,
    NEGLIGIBLE,
    Curves,
    checked_sigma,
    checked_values,
    curves_of,
    is_conjugate,
)
from emilab.targets.materials import Material
from emilab.targets.metal_curves import MOST_SOLUTIONS, NEAR, PERMEABILITIES, SCAN, Exact, Interpolated
from emilab.targets.revolution import BodyOfRevolution, Revolved
from emilab.targets.sphere import Sphere
from emilab.targets.target import Body

#: The search runs from graphite to beyond silver.
_CONDUCTIVITIES = (1e4, 2e8)
#: How many of the scan's best points are descended from.
_STARTS = 3
#: A logarithm with this standard deviation is not known at all. It keeps a singular covariance finite.
_UNKNOWN = 10.0
#: A constant whose relative standard deviation passes this is said to be poorly fixed.
_POOR = 0.2
#: Two constants with more correlation than this are fixed far better together than alone.
_TIED = 0.95


@dataclass(frozen=True, repr=False, eq=False)
class MaterialFit:
    """The `material` that fits best, and the `body` made of it."""

    material: Material
    body: Body
    #: The curves' unit: they are `gain` times the body's polarizabilities.
    gain: float
    #: (3, 3), of the logarithms of conductivity, permeability and |gain|. It is zero for one that was held.
    covariance: Floats
    #: The fitted curves (3, gates), in the unit of those given.
    predicted: Values
    #: The rms of the relative difference from the curves.
    misfit: float
    #: Sentences on what the curves leave open.
    notes: tuple[str, ...]

    @property
    def conductivity_sigma(self) -> float:
        """The standard deviation of the conductivity, in S/m."""
        return self.material.conductivity * float(np.sqrt(self.covariance[0, 0]))

    @property
    def permeability_sigma(self) -> float:
        """The standard deviation of the relative permeability."""
        return self.material.permeability * float(np.sqrt(self.covariance[1, 1]))

    @property
    def gain_sigma(self) -> float:
        """The standard deviation of the gain."""
        return abs(self.gain) * float(np.sqrt(self.covariance[2, 2]))

    @property
    def correlation(self) -> float:
        """The correlation of the errors of conductivity and permeability."""
        return _correlation(self.covariance)

    def __repr__(self) -> str:
        gain = f", gain {self.gain:.4g} ± {self.gain_sigma:.2g}" * bool(self.gain_sigma)
        return (
            f"MaterialFit(conductivity {self.material.conductivity:.3g} ± {self.conductivity_sigma:.2g} S/m, "
            f"permeability {self.material.permeability:.3g} ± {self.permeability_sigma:.2g}{gain}, "
            f"misfit {self.misfit:.1%})"
        )


def fit_material(
    body: Body | str,
    sampling: Sampling,
    curves: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    gain: float | None = 1.0,
    permeability: float | None = None,
) -> MaterialFit:
    """The conductivity and permeability with which `body` gives the `curves` on `sampling`.

    `body` is a sphere or a body of revolution of one metal, or a catalogue name. `curves` is (3, gates) or
    (2, gates), the axial one first; for a sphere, (gates,) will do. NaN marks a missing value. Without
    `sigma` the errors are relative, and their size is taken from the misfit. `gain` is the curves' unit, and
    None fits it too. A `permeability` that is given is held.

    Each permeability that is tried costs a body of revolution one eddy-current solution.
    """
    body = catalogue_item(body) if isinstance(body, str) else body
    if not isinstance(body, Sphere | Revolved):
        given = type(body).__name__
        raise InputError(f"body must be a sphere, a body of revolution or a catalogue name, not a {given}")
    data, rows = _measured(body, sampling, curves, sigma)
    if gain is not None and checks.number("gain", gain) == 0:
        raise InputError("gain must not be zero; None fits it")
    held = None if permeability is None else checks.positive("permeability", permeability)
    free = np.array([True, held is None, gain is None])
    if (count := len(data.residual(data.values))) <= free.sum():
        raise InputError(f"curves: {free.sum()} unknowns need more than {count} values")
    timed = isinstance(sampling, TimeGates)
    negative = np.nansum(data.values / data.level) < 0 if timed else is_conjugate(data.values)
    if gain is not None and negative != (gain < 0):
        remedy = "For time gates a polarizability is -dM/dt, which is positive" if timed else CONJUGATE
        raise InputError(f"curves have the wrong sign for a gain of {gain:g}. {remedy}")

    model = Exact(body, sampling) if isinstance(body, Sphere) else Interpolated(body, sampling, held)
    search = _Search(
        model, data, rows, free, -1.0 if negative else 1.0, np.log([1, held or 1, abs(gain or 1)])
    )
    x, covariance = search.best()
    while model.improved(x, covariance):
        x, covariance = search.best()

    material, predicted = Material(np.exp(x[0]), held or np.exp(x[1])), search.predicted(x)
    if words := data.disagreement(predicted[rows]):
        remedy = "the shape, the waveform, and the unit (gain=None fits it)" if gain else "shape and waveform"
        warn(f"no metal gives this body these curves: the best leaves {words}. Check {remedy}")
    return MaterialFit(
        material,
        _made_of(body, material),
        float(gain or search.sign * np.exp(x[2])),
        covariance,
        predicted,
        data.misfit(predicted[rows]),
        tuple(_notes(x, covariance, free, model.is_settled)),
    )


def _measured(
    body: Body, sampling: Sampling, curves: ArrayLike, sigma: ArrayLike | None
) -> tuple[Curves, list[int]]:
    """The independent curves, and their rows. A copy of a curve would count its errors twice."""
    if isinstance(body, Revolved) and (metals := len({metal for _, metal in body.regions})) > 1:
        raise InputError(f"body must be of one metal, and this one has {metals}")
    values, first = np.atleast_2d(checked_values("curves", curves, sampling)), int(isinstance(body, Revolved))
    if values.ndim != 2 or not first < len(values) <= 3 or values.shape[1] != len(sampling):
        raise InputError(
            f"curves must have shape (3, gates) or (2, gates), with {len(sampling)} gates, "
            f"not {np.shape(curves)}"
        )
    if not np.nan_to_num(values).any():
        raise InputError("curves must not be all zero or missing")
    rows = [
        row
        for row, curve in enumerate(values)
        if not any(np.array_equal(curve, other, equal_nan=True) for other in values[first:row])
    ]
    return curves_of(
        values[rows], None if sigma is None else checked_sigma(sigma, values)[rows], sampling
    ), rows


def _made_of(body: Sphere | Revolved, material: Material) -> Body:
    if "material" in body.parameters:
        return body.replace(material=material)
    assert isinstance(body, Revolved)
    return BodyOfRevolution(
        [(outline, material) for outline in body.outlines], body.position, body.axes[:, 0], name=body.name
    )


class _Search(NamedTuple):
    """Least squares over the `free` entries of x. The others stay as in `held`."""

    model: Exact | Interpolated
    data: Curves
    rows: list[int]
    free: np.ndarray
    sign: float
    held: Floats

    def predicted(self, x: Floats) -> Values:
        return self.sign * np.exp(x[2]) * self.model.principal(x)

    def best(self) -> tuple[Floats, Floats]:
        """The best x, and its covariance."""
        starts = sorted(self._scan(), key=lambda start: start[0])[:_STARTS]
        near = min((self._descend(x[self.free], rough=True) for _, x in starts), key=lambda end: end.cost)
        end = self._descend(near.x, rough=False)
        variance = 2 * end.cost / (len(end.fun) - len(end.x))
        variance = max(variance, 1.0 if self.data.has_sigma else NEGLIGIBLE) * self._redundancy(end.x)
        information = end.jac.T @ end.jac / variance
        strengths, directions = np.linalg.eigh(information)
        covariance = np.zeros((3, 3))
        covariance[np.ix_(self.free, self.free)] = (
            directions / np.maximum(strengths, _UNKNOWN**-2) @ directions.T
        )
        return self._whole(end.x), covariance

    def _whole(self, unknowns: Floats) -> Floats:
        x = self.held.copy()
        x[self.free] = unknowns
        return x

    def _scan(self) -> list[tuple[float, Floats]]:
        """For each permeability of the model's, the best conductivity on a grid, with its cost."""
        present, starts = ~np.isnan(self.data.values), []
        for node in self.model.nodes if self.free[1] else [self.held[1]]:
            tried = []
            for conductivity in np.arange(np.log(_CONDUCTIVITIES[0]), np.log(_CONDUCTIVITIES[1]), SCAN):
                x = np.array([conductivity, node, self.held[2]])
                curves = self.sign * self.model.principal(x)[self.rows]
                if self.free[2]:
                    wanted = abs(self.data.values[present]).sum()
                    x[2] = np.log(wanted) - np.log(abs(curves[present]).sum() + 1e-100)
                tried.append((float(np.sum(self._rough(np.exp(x[2]) * curves) ** 2)), x))
            starts.append(min(tried, key=lambda start: start[0]))
        return starts

    def _rough(self, predicted: Values) -> Floats:
        """A residual that is logarithmic far from the data, where χ² is flat below them and steep above."""
        zero = self.data.residual(np.zeros_like(self.data.values))
        return np.arcsinh(self.data.residual(predicted) - zero) + np.arcsinh(zero)

    def _descend(self, start: Floats, *, rough: bool) -> OptimizeResult:
        measure = self._rough if rough else self.data.residual
        low, high = np.array([np.log(_CONDUCTIVITIES), self.model.limits, (-np.inf, np.inf)])[self.free].T
        return least_squares(
            lambda unknowns: measure(self.predicted(self._whole(unknowns))[self.rows]),
            start.clip(low, high),
            bounds=(low, high),
        )

    def _redundancy(self, unknowns: Floats) -> float:
        """How many gates share one error: (1 + ρ) / (1 - ρ), for the correlation ρ of neighbours."""
        errors = np.nan_to_num(
            (self.predicted(self._whole(unknowns))[self.rows] - self.data.values) / self.data.sigma
        )
        power = np.vdot(errors, errors).real
        correlation = max(np.vdot(errors[:, 1:], errors[:, :-1]).real / power, 0) if power else 0.0
        return float(min((1 + correlation) / (1 - correlation), errors.shape[1]))


def _correlation(covariance: Floats) -> float:
    product = covariance[0, 0] * covariance[1, 1]
    return float(covariance[0, 1] / np.sqrt(product)) if product else 0.0


def _notes(x: Floats, covariance: Floats, free: np.ndarray, is_settled: bool) -> list[str]:
    notes, sigmas = [], np.sqrt(np.diag(covariance))
    poor = [
        name
        for name, each in zip(("conductivity", "permeability", "gain"), sigmas, strict=True)
        if each > _POOR
    ]
    if sigmas[:2].max() > _POOR and abs(_correlation(covariance)) > _TIED:
        power = -covariance[0, 1] / covariance[1, 1]
        spread = np.sqrt(max(covariance[0, 0] + power * covariance[0, 1], 0))
        notes.append(
            f"The curves fix only the combination conductivity · permeability^{power:.2f}, to {spread:.1%}."
        )
    if poor:
        notes.append(
            f"Uncertain by more than {_POOR:.0%}, so that a standard deviation is only a guide: "
            f"{', '.join(poor)}."
        )
    for index, (name, limits) in enumerate(
        [("conductivity", _CONDUCTIVITIES), ("permeability", PERMEABILITIES)]
    ):
        for limit in limits:
            if free[index] and abs(x[index] - np.log(limit)) < NEAR:
                remedy = " If the metal is not magnetic, give permeability=1." * (limit == 1)
                notes.append(f"The {name} is at the limit of the search, {limit:g}.{remedy}")
    if not is_settled:
        notes.append(
            f"The permeability had not settled after {MOST_SOLUTIONS} solutions, and is interpolated."
        )
    return notes
