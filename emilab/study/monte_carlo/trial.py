"""One trial of a Monte Carlo study: measure, invert blind, and only then look at the truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.inversion.fit import Fit
from emilab.inversion.invert import invert
from emilab.inversion.matching import match_positions
from emilab.inversion.method import MethodLike, method_of
from emilab.inversion.methods.default import Default
from emilab.running.runner import rng_for
from emilab.simulation.noise import PositioningError
from emilab.simulation.response import principals
from emilab.simulation.scene import Scene

WRONG_COUNT, TOO_FAR = "wrong count", "beyond the tolerance"


class Trial(NamedTuple):
    """One inversion's errors, fitted less true, for each true object. They are NaN for one not found."""

    #: Why the trial failed; empty if it did not.
    failure: str
    #: The number of objects found; None if the inversion raised an exception.
    found: int | None
    misfit: float
    #: (objects, 3), in metres.
    position: Floats
    #: (objects, 3, gates): the fitted tensor along the true principal axes, less the true values.
    principal: Values
    #: (objects,): the squared length of the position error in the fit's own standard deviations.
    mahalanobis: Floats


@dataclass(frozen=True, repr=False, eq=False)
class Case:
    """One point of a sweep: the swept `settings`, and the study's arguments that follow from them."""

    settings: dict[str, Any]
    scene: Scene
    trials: int
    objects: int | None
    method: MethodLike | None
    tolerance: float
    seed: int

    @cached_property
    def principal(self) -> Values:
        """The true principal polarizabilities, (objects, 3, gates)."""
        return principals(self.scene.target.members, self.scene.array.sampling)

    @property
    def pose_prior(self) -> PositioningError | None:
        """The prior under which the method solves for the poses; None if it takes them as recorded."""
        method = method_of(self.method)
        return method.positioning if isinstance(method, Default) else None


def run_trial(cases: Sequence[Case], task: tuple[int, int]) -> Trial:
    """The trial that `task` numbers as (case, trial)."""
    case = cases[task[0]]
    random = rng_for(case.seed, *task)
    sounding = case.scene.measure(random)
    try:
        fit = invert(sounding, case.objects, case.method, random)
    except Exception as error:
        # A refusal at the first try is of the settings, such as an unknown method, and not of the noise.
        if isinstance(error, MemoryError) or (isinstance(error, InputError) and task[1] == 0):
            raise
        return Trial(f"{type(error).__name__}: {error}", None, np.nan, *_unknown(case))
    return judged(case, fit)


def judged(case: Case, fit: Fit) -> Trial:
    """The errors of a fit to the case's scene. Objects are paired by optimal assignment."""
    bodies = case.scene.target.members
    position, principal, mahalanobis = _unknown(case)
    matches = match_positions(case.scene.target.positions, fit.positions)
    for true, fitted, _ in matches:
        item = fit.objects[fitted]
        position[true] = item.position - bodies[true].position
        # Sorting the fit's own values by strength would bias those that are equal.
        principal[true] = (bodies[true].axes.T @ item.axes) ** 2 @ item.principal - case.principal[true]
        variances, directions = np.linalg.eigh(item.position_covariance)
        mahalanobis[true] = np.sum((position[true] @ directions) ** 2 / np.maximum(variances, 1e-100))
    if len(fit.objects) != len(bodies):
        failure = WRONG_COUNT
    else:
        failure = TOO_FAR * any(match.distance > case.tolerance for match in matches)
    return Trial(failure, len(fit.objects), fit.misfit, position, principal, mahalanobis)


def _unknown(case: Case) -> tuple[Floats, Values, Floats]:
    count = len(case.principal)
    return np.full((count, 3), np.nan), case.principal * np.nan, np.full(count, np.nan)
