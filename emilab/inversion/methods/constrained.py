"""Fits with fewer unknowns: a strict body of revolution, and a library item (Pasion, as in Beran, 2012)."""

from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.inversion.finish import Linear, describe
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.method import Method, MethodLike, checked_method, method_of
from emilab.inversion.methods.regularised import with_objects
from emilab.inversion.problem import Objective, Problem, Trial
from emilab.inversion.uncertainty import pose_covariance
from emilab.inversion.whitening import Blocks
from emilab.simulation.soil import soil_coupling
from emilab.soundings.geometry import Geometry


def axisymmetric_fit(fit: Fit, index: int | None = None, *, region: ArrayLike | None = None) -> Fit:
    """`fit` with two equal polarizabilities for the object `index`, or for each object if that is None.

    Positions and axes are fitted anew, with each of an object's axes tried as the axis of symmetry.
    """
    if index is not None:
        objects = list(checks.instance("fit", fit, Fit).objects)
        objects[index] = _tied(fit, [objects[checked_index(fit, index)]], region).objects[0]
        return _outcome(fit, objects, "axisymmetric")
    if not checks.instance("fit", fit, Fit).objects:
        return fit
    return _outcome(fit, list(_tied(fit, list(fit.objects), region).objects), "axisymmetric")


def library_fit(fit: Fit, principal: ArrayLike, index: int = 0, *, region: ArrayLike | None = None) -> Fit:
    """`fit` with the object `index` replaced by an item with these `principal` values (3, gates).

    Only its position and orientation are fitted, and all else is held. The misfit tells whether it is
    that item. Its `principal_sigma` is zero.
    """
    objects = list(checks.instance("fit", fit, Fit).objects)
    item = objects[checked_index(fit, index)]
    values = _checked_principal(principal, fit.sounding.data)
    objective = FixedValues(_alone(fit, [item], region), values)
    frames = [item.axes[:, order] for order in permutations(range(3))]
    best = min(
        (objective.descend(item.position[None], (axes * np.linalg.det(axes))[None]) for axes in frames),
        key=lambda trial: trial.cost,
    )
    assert best.axes is not None
    covariance = pose_covariance(objective, best)[:3, :3]
    objects[index] = FittedObject(best.positions[0], covariance, best.axes[0], values, np.zeros(values.shape))
    return _outcome(fit, objects, "library")


class Axisymmetric(Method, kind="axisymmetric"):
    """The fit of the method `start`, passed through `axisymmetric_fit`."""

    def __init__(self, start: MethodLike | None = None) -> None:
        self.start = checked_method(start)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        fit = method_of(self.start).solve(problem, objects, max_objects, random)
        return axisymmetric_fit(fit, region=[problem.low, problem.high]).replace(method=self.label)


class LibraryItem(Method, kind="library_item"):
    """The fit of the method `start`, with `principal` (3, gates) in place of the object it suits best."""

    def __init__(self, principal: ArrayLike, start: MethodLike | None = None) -> None:
        self.principal = checks.numbers("principal", principal, allow_complex=True)
        self.start = checked_method(start)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        _checked_principal(self.principal, problem.sounding.data)
        fit = method_of(self.start).solve(problem, objects, max_objects, random)
        fits = [
            library_fit(fit, self.principal, k, region=[problem.low, problem.high])
            for k in range(len(fit.objects))
        ]
        return min(fits or [fit], key=lambda each: each.misfit).replace(method=self.label)


class _TiedGeometry(Geometry):
    """The second principal value acts along both transverse axes, and the third along none."""

    def principal_columns(self, points: Floats, axes: Floats, *, slopes: bool = False) -> Floats:
        columns = super().principal_columns(points, axes, slopes=slopes)
        columns[:, :, 1] += columns[:, :, 2]
        columns[:, :, 2] = 0
        return columns


class _TiedLinear(Linear):
    """Reports the shared transverse value, and its uncertainty, for both axes."""

    def __init__(self, problem: Problem, trial: Trial) -> None:
        super().__init__(problem, trial)
        self.values[:, 2::3], self.variance[:, 2::3] = self.values[:, 1::3], self.variance[:, 1::3]

    def slopes(self, problem: Problem) -> Floats:
        slopes = super().slopes(problem)
        slopes[:, 2::3] = slopes[:, 1::3]
        return slopes


def _tied(fit: Fit, objects: list[FittedObject], region: ArrayLike | None) -> Fit:
    problem = _alone(fit, objects, region)
    problem.geometry = _TiedGeometry(*problem.geometry)
    objective = problem.compressed
    positions = np.array([item.position for item in objects])
    axes = np.array([np.roll(item.axes, -_odd_one(item.principal), axis=1) for item in objects])
    best = objective.descend(positions, axes)
    for k in range(len(objects)):
        for shift in (1, 2):
            other = axes.copy()
            other[k] = np.roll(axes[k], shift, axis=1)
            if (trial := objective.descend(positions, other)).cost < best.cost:
                best, axes = trial, other
    return describe(problem, best, _TiedLinear(problem, best), pose_covariance(objective, best), "")


def _odd_one(principal: Values) -> int:
    """The row whose two companions are most alike."""
    return int(abs(np.roll(principal, 1, axis=0) - np.roll(principal, 2, axis=0)).sum(axis=1).argmin())


class FixedValues(Objective):
    """χ² with the true weights as a function of one object's pose, for given principal values."""

    def __init__(self, problem: Problem, principal: Values) -> None:
        sounding = problem.sounding
        data = sounding.data.reshape(-1, principal.shape[1])
        weights = 1 / np.where(np.isnan(data), np.inf, sounding.sigma.reshape(data.shape))
        whitened = (np.nan_to_num(data) * weights).view(float).T
        weights = np.repeat(weights.T, len(whitened) // data.shape[1], axis=0)
        super().__init__(problem, Blocks(weights, whitened, np.arange(len(weights) + 1)))
        self.values = np.ascontiguousarray(principal).view(float)
        self.products = np.einsum("ag,bg,gr->abr", self.values, self.values, weights**2, optimize=True)

    def at(self, positions: Floats, axes: Floats | None = None, *, slopes: bool = True) -> Trial:
        assert axes is not None
        weights, data, _ = self.blocks
        design = self.geometry.principal_columns(positions, axes, slopes=True)[0]
        residual = data - weights * (self.values.T @ design[0])
        energy = np.einsum("gr,gr->g", residual, residual)
        moves = design[1:].reshape(6, -1)
        gradient = moves @ (self.values @ (weights * residual)).ravel()
        hessian = moves @ np.einsum("abr,pbr->par", self.products, design[1:]).reshape(6, -1).T
        cost = float(np.nan_to_num(energy.sum(), nan=np.inf))
        return Trial(positions, axes, self.values.T, residual, energy, gradient, hessian, cost)


def _alone(fit: Fit, objects: list[FittedObject], region: ArrayLike | None) -> Problem:
    """The data less all that `fit` predicts beside these dipoles."""
    rest = fit.predicted - Fit(fit.sounding, objects).predicted
    return Problem(fit.sounding.replace(data=fit.sounding.data - rest), region)


def _outcome(fit: Fit, objects: list[FittedObject], name: str) -> Fit:
    return with_objects(fit, objects).replace(method=f"{fit.method}+{name}")


def beside(fit: Fit, index: int) -> Values:
    """The data of the fit's soil, and of the dipoles other than `index`. No fitted extent is among them."""
    sounding = fit.sounding
    rest = Fit(sounding, fit.objects[:index] + fit.objects[index + 1 :]).predicted
    if "soil" in fit.details:
        coupling = soil_coupling(sounding.array, sounding.sites)
        rest = rest + coupling.reshape(*rest.shape[:2], 1) * fit.details["soil"]
    return rest


def checked_index(fit: Fit, index: int) -> int:
    """`index`, once it is known to be that of one of the fit's objects."""
    if checks.count("index", index, 0) >= len(fit.objects):
        raise InputError(f"index is {index}, but the fit has {len(fit.objects)} objects")
    return index


def _checked_principal(principal: ArrayLike, data: Values) -> Values:
    """The rows, strongest first, in the data's type."""
    values = checks.numbers("principal", principal, allow_complex=np.iscomplexobj(data))
    if not checks.floats("principal", abs(values), (3, data.shape[2])).any():
        raise InputError("principal must not be all zero")
    return values[np.argsort(-abs(values).sum(axis=1), kind="stable")].astype(data.dtype)
