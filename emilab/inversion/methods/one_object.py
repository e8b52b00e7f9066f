"""What the locators of one object by equivalent sources share: the count, the axes and the uncertainty."""

import numpy as np
from scipy.optimize import least_squares

from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.inversion.evidence import Evidence
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem
from emilab.inversion.screening.screen import POOR_MISFIT
from emilab.kernels.descent import turned

#: A dipole's data fall at most as this power of its distance from the coils.
_FALL = 6
#: Starts that lie halfway between a frame and its like frames, as rotation vectors.
_TURNS = np.pi / 4 * np.vstack([np.eye(3), -np.ones(3) / 3])


def is_sought(name: str, objects: int | None, max_objects: int) -> bool:
    """Whether the method called `name` is to look for its one object."""
    if objects is not None and objects > 1:
        raise InputError(f"objects: the {name} method locates one object, not {objects}")
    return bool(max_objects if objects is None else objects)


def is_detected(problem: Problem, position: Floats) -> bool:
    """Whether a dipole held at `position` explains more than noise would."""
    objective = problem.compressed
    return Evidence(objective).pays(objective.empty(), objective.at(position[None], slopes=False))


def dipole_at(problem: Problem, position: Floats, method: str) -> Fit:
    """The fit of a dipole that is held at `position`.

    Coils that see only a part of its tensor do not show its axes by that tensor. So if the fit is poor,
    the axes are also searched, for principal values that are not negative.
    """
    fit = at_positions(problem, position[None], method)
    if fit.misfit <= POOR_MISFIT:
        return fit
    axes = fit.objects[0].axes[None].copy()

    def residual(turn: Floats) -> Floats:
        return problem.positive.at(position[None], turned(axes, turn[None]), slopes=False).residual.ravel()

    best = min((least_squares(residual, turn, ftol=1e-3) for turn in _TURNS), key=lambda end: end.cost)
    other = at_positions(problem, position[None], method, turned(axes, best.x[None]))
    return min(fit, other, key=lambda each: each.misfit)


def widened(problem: Problem, fit: Fit) -> Fit:
    """A fit of one object whose least-squares uncertainties also hold two further errors.

    The estimate is not at the least-squares minimum. One Gauss-Newton step, which is not taken, says how
    far off that is. And the object may be no dipole: a size L at a distance d leaves a share s of the signal
    unexplained that is of the order (L / d)², and shifts the best dipole by about L² / d, which is s d.
    """
    (item,) = fit.objects
    objective, position = problem.compressed, item.position[None]
    trial, distance = objective.at(position), problem.region.distance(position)[0]
    step = np.linalg.lstsq(trial.hessian, trial.gradient)[0]
    most_noise = objective.total + 3 * np.sqrt(2 * objective.total)
    unexplained = max(trial.cost - step @ trial.gradient - most_noise, 0) / (objective.empty().cost or 1)
    error = np.hypot(np.linalg.norm(step), np.sqrt(unexplained) * distance)
    error = min(error, np.linalg.norm(problem.region.sides))
    level_error = _FALL * error / distance * abs(item.principal).max(axis=0)
    wider = item.replace(
        position_covariance=item.position_covariance + error**2 * np.eye(3),
        principal_sigma=np.hypot(item.principal_sigma, level_error),
    )
    return fit.replace(objects=[wider])
