"""Polarizabilities with a penalty on L2 - L3 (Beran, Billings and Oldenburg, 2012), for any fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.method import Method, MethodLike, checked_method, method_of
from emilab.inversion.problem import Problem
from emilab.kernels.linalg import RIDGE, solve_gates
from emilab.soundings.geometry import place
from emilab.soundings.sounding import Sounding

CORNERS = ("negative", "positive")
_DIFFERENCE = np.array([0.0, 1.0, -1.0])


class ModelFamily(NamedTuple):
    """One object's models at every gate, from nearly axisymmetric (first) to unregularised (last)."""

    #: (models, 3, gates), along the object's own axes.
    principal: Values
    #: (models, gates): β, in the inverse square of the polarizability's unit; it ends at 0.
    beta: Floats
    #: (models, gates): χ² of the gate's data (equation 8), and |L2 - L3|² (equation 10).
    data_misfit: Floats
    model_norm: Floats
    #: (models, gates): equation 19. It is 1 for the model that fits a gate best.
    likelihood: Floats

    def corner(self, corner: str = "negative") -> Ints:
        """Each gate's model at the L-curve's greatest "negative" (Beran) or "positive" (Hansen) curvature."""
        sign = 1 if _checked_corner(corner) == "negative" else -1
        beta, misfit, norm = self.beta[:-1], self.data_misfit[:-1], self.model_norm[:-1]
        # At a minimum of φd + β φm, dφd = -β dφm: the tangent is known without differencing.
        turn = np.gradient(np.arctan2(beta * norm, misfit), axis=0)
        steps = np.gradient(np.log(np.maximum([misfit, norm], np.finfo(float).tiny)), axis=1)
        return np.argmax(sign * turn / np.maximum(np.hypot(*steps), 1e-12), axis=0)

    def chosen(self, corner: str = "negative") -> Values:
        """The principal polarizabilities (3, gates) at each gate's corner."""
        return np.take_along_axis(self.principal, self.corner(corner)[None, None], axis=0)[0]


def model_families(fit: Fit, cooling: float = 0.5, tolerance: float = 1e-3) -> list[ModelFamily]:
    """Each object's regularised models, at its fitted position and axes.

    An object is fitted to the data less all else that `fit` predicts (equation 18). β starts where only
    the fraction `tolerance` of L2 - L3 is left, and is multiplied by `cooling` until only that fraction
    is missing. Time-domain values are kept non-negative.
    """
    sounding = checks.instance("fit", fit, Fit).sounding
    ladder = _ladder(cooling, tolerance)
    missing = np.isnan(sounding.data)
    weights = (1 / np.where(missing, np.inf, sounding.sigma)).reshape(-1, missing.shape[2])
    residual = np.where(missing, 0, sounding.data - fit.predicted).reshape(weights.shape) * weights
    return [
        _family(_columns(sounding, item), item.principal, weights, residual, ladder) for item in fit.objects
    ]


def regularised_fit(fit: Fit, corner: str = "negative", cooling: float = 0.5, tolerance: float = 1e-3) -> Fit:
    """`fit` with each gate's polarizabilities taken from its L-curve's `corner`.

    The sigmas stay those of `fit`: a prior adds no data. `details["beta"]` is (objects, gates).
    """
    _checked_corner(corner)
    families = model_families(fit, cooling, tolerance)
    if not families:
        return fit
    objects = [
        item.replace(principal=family.chosen(corner))
        for item, family in zip(fit.objects, families, strict=True)
    ]
    beta = [np.take_along_axis(family.beta, family.corner(corner)[None], axis=0)[0] for family in families]
    return with_objects(fit, objects).replace(
        method=f"{fit.method}+regularised", details={**fit.details, "beta": beta}
    )


class Regularised(Method, kind="regularised"):
    """The fit of the method `start`, passed through `regularised_fit`."""

    def __init__(
        self,
        start: MethodLike | None = None,
        *,
        corner: str = "negative",
        cooling: float = 0.5,
        tolerance: float = 1e-3,
    ) -> None:
        self.start, self.corner = checked_method(start), _checked_corner(corner)
        _ladder(cooling, tolerance)
        self.cooling, self.tolerance = float(cooling), float(tolerance)

    @property
    def label(self) -> str:
        return f"{method_of(self.start).label}+{self.kind}"

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        fit = method_of(self.start).solve(problem, objects, max_objects, random)
        return regularised_fit(fit, self.corner, self.cooling, self.tolerance).replace(method=self.label)


def asymmetry(principal: ArrayLike) -> float:
    """Equation 7: the mean over gates of (L2 - L3) / L2, with magnitudes (3, gates) sorted at each gate.

    A gate with L2 = 0 counts as symmetric.
    """
    values = checks.numbers("principal", principal, allow_complex=True)
    least, middle, _ = np.sort(checks.floats("principal", abs(values), (3, None)), axis=0)
    return float(np.mean((middle - least) / np.where(middle > 0, middle, 1)))


def with_objects(fit: Fit, objects: list[FittedObject]) -> Fit:
    """`fit` with other dipoles. Whatever else it predicts, such as soil, stays."""
    if fit.arguments()["predicted"] is None:
        return fit.replace(objects=objects)
    change = Fit(fit.sounding, objects).predicted - Fit(fit.sounding, fit.objects).predicted
    return fit.replace(objects=objects, predicted=fit.predicted + change)


def _checked_corner(corner: str) -> str:
    checks.choice("corner", corner, CORNERS)
    return corner


def _ladder(cooling: float, tolerance: float) -> Floats:
    """β times the variance of L2 - L3. The penalty shrinks that difference by 1 / (1 + this)."""
    if not 0.1 <= checks.number("cooling", cooling) <= 0.99:
        raise InputError(f"cooling must be from 0.1 to 0.99, not {cooling}")
    if not 1e-8 <= checks.number("tolerance", tolerance) <= 0.1:
        raise InputError(f"tolerance must be from 1e-8 to 0.1, not {tolerance}")
    steps = np.ceil(2 * np.log(tolerance) / np.log(cooling))
    return np.r_[cooling ** np.arange(steps + 1) / tolerance, 0]


def _columns(sounding: Sounding, item: FittedObject) -> Floats:
    return place(sounding.array, sounding.sites).principal_columns(item.position[None], item.axes[None])[0, 0]


def _family(columns: Floats, own: Values, weights: Floats, residual: Values, ladder: Floats) -> ModelFamily:
    """Equation 11 for `columns` (3, rows). `weights` and the whitened `residual` are (rows, gates)."""
    gram = ((weights**2).T @ (columns[:, None] * columns).reshape(9, -1).T).reshape(-1, 3, 3)
    pull = (columns @ (weights * residual)).T
    size = gram.trace(axis1=1, axis2=2)
    ridged = gram + RIDGE * np.where(size > 0, size, 1)[:, None, None] * np.eye(3)
    beta = ladder[:, None] * (size > 0) / (np.linalg.inv(ridged) @ _DIFFERENCE @ _DIFFERENCE)
    systems = (ridged + beta[..., None, None] * np.outer(_DIFFERENCE, _DIFFERENCE)).reshape(-1, 3, 3)
    rhs = np.tile(pull + np.einsum("gij,jg->gi", gram, own), (len(ladder), 1))
    which = np.arange(len(systems))
    if np.iscomplexobj(rhs):
        real, imaginary = (
            solve_gates(systems, which, part.copy(), False)[0] for part in (rhs.real, rhs.imag)
        )
        models = (real + 1j * imaginary).reshape(*beta.shape, 3)
    else:
        models = solve_gates(systems, which, rhs, True)[0].reshape(*beta.shape, 3)
    step = (models - own.T).swapaxes(0, 1)
    change = (step.conj() * (step @ gram - 2 * pull[:, None])).real.sum(axis=2).T
    misfit = np.maximum(np.square(abs(residual)).sum(axis=0) + change, 0)
    least = misfit.min(axis=0)
    likelihood = np.exp((least - misfit) / np.maximum(least, 1e-30))
    return ModelFamily(models.swapaxes(1, 2), beta, misfit, abs(models @ _DIFFERENCE) ** 2, likelihood)
