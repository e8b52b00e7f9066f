"""The metal that makes a body of known shape give measured curves.

The unknowns are x = (ln conductivity, ln permeability, ln |gain|), and the model is gain · P(σ, µr).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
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
from emilab.targets.eddy import response
from emilab.targets.eddy.section import Section
from emilab.targets.materials import Material
from emilab.targets.revolution import BodyOfRevolution, Revolved
from emilab.targets.sphere import Sphere
from emilab.targets.target import Body

#: The search: from graphite to beyond silver, and from air to beyond soft iron in a weak field.
_CONDUCTIVITIES, _PERMEABILITIES = (1e4, 2e8), (1.0, 2000.0)
#: The spacing in ln σ and ln µr of the scan for starts, and how many of its best points are descended from.
_SCAN, _STARTS = 0.5, 3
#: In ln µr: the spacing of the first three solutions, and how far the search goes beyond those made.
_FIRST_STEP, _REACH = np.log(3), np.log(5)
#: An answer this near to a solution, in ln µr or in its own standard deviations, needs no further one.
_NEAR, _NEAR_SIGMAS = 0.02, 0.2
_MOST_SOLUTIONS = 10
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

    model = _Exact(body, sampling) if isinstance(body, Sphere) else _Interpolated(body, sampling, held)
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


class _Exact:
    """A sphere's curves, from the closed form."""

    is_settled = True

    def __init__(self, body: Sphere, sampling: Sampling) -> None:
        self.body, self.sampling = body, sampling
        # The range of ln µr in which `principal` holds, and the values to scan.
        self.limits = np.log(_PERMEABILITIES)
        self.nodes = np.arange(self.limits[0], self.limits[1], _SCAN).tolist()

    def principal(self, x: Floats) -> Values:
        return Sphere(self.body.radius, Material(*np.exp(x[:2]))).principal(self.sampling)

    def improved(self, x: Floats, covariance: Floats) -> bool:
        return False


class _Interpolated:
    """A body's curves, from solutions at a few permeabilities. Conductivity only scales their times."""

    def __init__(self, body: Revolved, sampling: Sampling, held: float | None) -> None:
        self.body, self.sampling, self.is_held, self.is_settled = body, sampling, held is not None, True
        own = body.regions[0][1]
        self.conductivity, start = (
            own.conductivity,
            held or float(np.clip(own.permeability, *_PERMEABILITIES)),
        )
        self.sections = {float(np.log(start)): self._section(start)}
        self.level = response.level_for(self._section(start), sampling)
        if held is None:
            # The body's own permeability is among the first three, since its solution may well be stored.
            steps = np.log(start) + _FIRST_STEP * np.array([-1, 1, 2, -2])
            low, high = np.log(_PERMEABILITIES)
            for node in steps[(steps >= low) & (steps <= high)][:2]:
                self._add(node)
        self.floor = NEGLIGIBLE * abs(self._solved(float(np.log(start)), np.log(self.conductivity))).max()

    @property
    def nodes(self) -> list[float]:
        return sorted(self.sections)

    @property
    def limits(self) -> Floats:
        return np.clip([self.nodes[0] - _REACH, self.nodes[-1] + _REACH], *np.log(_PERMEABILITIES))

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
        if abs(nearest - x[1]) > np.clip(_NEAR_SIGMAS * np.sqrt(covariance[1, 1]), _NEAR, _SCAN):
            self.is_settled = len(self.sections) < _MOST_SOLUTIONS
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


class _Search(NamedTuple):
    """Least squares over the `free` entries of x. The others stay as in `held`."""

    model: _Exact | _Interpolated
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
            for conductivity in np.arange(np.log(_CONDUCTIVITIES[0]), np.log(_CONDUCTIVITIES[1]), _SCAN):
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
        [("conductivity", _CONDUCTIVITIES), ("permeability", _PERMEABILITIES)]
    ):
        for limit in limits:
            if free[index] and abs(x[index] - np.log(limit)) < _NEAR:
                remedy = " If the metal is not magnetic, give permeability=1." * (limit == 1)
                notes.append(f"The {name} is at the limit of the search, {limit:g}.{remedy}")
    if not is_settled:
        notes.append(
            f"The permeability had not settled after {_MOST_SOLUTIONS} solutions, and is interpolated."
        )
    return notes
