"""Judging a solver's answers against a scene's truth."""

import reprlib
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.design.covariance import covariance
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.matching import Match, match_positions
from emilab.simulation.scene import Scene
from emilab.soundings.sounding import Sounding
from emilab.targets.target import Body

#: A function from a sounding to a `Fit` or to positions (n, 3).
Solver = Callable[[Sounding], Any]

#: Soundings in a batch. With right covariances the mean of 150 squares leaves 1/2 to 2 once in 10⁷ batches.
BATCH = 50
#: The factors by which stated variances may be wrong. One object's polarizabilities err together, so
#: a batch may hold as few as 50 independent squares of theirs.
_POSITION_SLACK, _PRINCIPAL_SLACK = 2, 3.5


class Fault(NamedTuple):
    """What went wrong on the sounding of this `seed`, and the solver's own exception if it raised one."""

    text: str
    seed: int
    cause: BaseException | None = None


class Answer(NamedTuple):
    """A right answer. `fit` is None if the solver gives positions only."""

    fit: Fit | None
    matches: list[Match]


def judge(solver: Solver, scene: Scene, seed: int, tolerance: float) -> Fault | Answer:
    """Whether the solver finds each object of one sounding within `tolerance` metres, and no other."""
    sounding = scene.measure(seed)
    try:
        answer = solver(sounding)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        said = traceback.format_exception_only(error)[-1].strip()
        return Fault(f"the solver raised {said} ({frame.filename}, line {frame.lineno})", seed, error)
    try:
        found = answer.positions if isinstance(answer, Fit) else _positions(answer)
    except Exception as error:
        return Fault(f"the solver returned {reprlib.repr(answer)}, not a Fit or positions: {error}", seed)
    true = scene.target.positions
    listing = "".join(f"\n  found     {point(position)}" for position in found[:8])
    if len(found) != len(true):
        return Fault(f"the count is {len(found)}, but the scene has {len(true)}{listing}", seed)
    matches = match_positions(true, np.clip(found, -1e100, 1e100))
    allowed = [tolerance + _leeway(scene, body) for body in scene.target.members]
    worst = max(matches, key=lambda match: match.distance - allowed[match.true], default=None)
    if worst and worst.distance > allowed[worst.true]:
        off = f"object {worst.true} is placed {100 * worst.distance:.3g} cm from its true position"
        return Fault(f"{off}, beyond the {100 * allowed[worst.true]:.3g} cm allowed{listing}", seed)
    return Answer(answer if isinstance(answer, Fit) else None, matches)


def judge_batch(solver: Solver, scene: Scene, seed: int, tolerance: float) -> Fault | Answer:
    """Whether the stated uncertainties match the errors over `BATCH` soundings, from `seed` upwards."""
    predicted = covariance(scene)
    positions, principals = [], []
    for draw in range(seed, seed + BATCH):
        answer = judge(solver, scene, draw, tolerance)
        if isinstance(answer, Fault) or answer.fit is None:
            return answer
        for true, fitted, _ in answer.matches:
            item = answer.fit.objects[fitted]
            try:
                root = np.linalg.cholesky(item.position_covariance)
            except np.linalg.LinAlgError:
                return Fault("a position covariance is not positive definite", draw)
            error = np.linalg.solve(root, item.position - scene.target.positions[true])
            with np.errstate(over="ignore"):
                positions.append(np.mean(error**2))
            principals += _squared_error(item, predicted.principal[true], predicted.principal_sigma[true])
    for name, squares, slack in (
        ("position", positions, _POSITION_SLACK),
        ("polarizability", principals, _PRINCIPAL_SLACK),
    ):
        ratio = float(np.mean(squares)) if len(squares) >= BATCH else 1.0
        if not 1 / slack <= ratio <= slack:
            return Fault(
                f"the {name} uncertainties are too {'small' if ratio > 1 else 'large'}: over seeds {seed} to "
                f"{seed + BATCH - 1} the squared errors are {ratio:.3g} times the stated variances, "
                f"and {1 / slack:.2g} to {slack:g} is allowed",
                seed,
            )
    return answer


def point(position: Floats) -> str:
    """A position in metres, to the millimetre."""
    return "({:z.3f}, {:z.3f}, {:z.3f})".format(*position)


def _leeway(scene: Scene, body: Body) -> float:
    """A whole body's near end answers most, and the data may not tell that from a dipole that lies nearer."""
    return body.extent.length / 4 if scene.response == "full" and body.extent else 0


def _positions(answer: Any) -> Floats:
    values = checks.numbers("positions", answer)
    if values.shape == (0,):
        return np.empty((0, 3))
    if values.ndim != 2:
        raise InputError(f"positions must have shape (n, 3), not shape {values.shape}")
    return checks.floats("positions", values, (None, 3))


def _squared_error(item: FittedObject, true: Values, sigma: Floats) -> list[float]:
    """The mean squared error of the principal values in their stated sigmas, if it can be judged.

    Only values well above the noise count, and only if the axes differ clearly: a bound at zero, and the
    sorting of equal values, each change the errors' distribution.
    """
    order = np.argsort(-abs(true).sum(axis=1))
    true, sigma = true[order], sigma[order]
    clear = (abs(true) > 5 * sigma) & ~np.isnan(item.principal_sigma)
    distinct = np.linalg.norm(np.diff(true, axis=0) / np.maximum(sigma[1:], sigma[:-1]), axis=1) > 10
    if not (distinct.all() and clear.any()):
        return []
    with np.errstate(all="ignore"):
        squares = (abs(item.principal - true)[clear] / item.principal_sigma[clear]) ** 2
        return [float(np.nan_to_num(squares, nan=np.inf).mean()) / (2 if np.iscomplexobj(true) else 1)]
