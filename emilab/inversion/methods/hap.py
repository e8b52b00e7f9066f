"""One dipole's position from its field and scalar potential, with no search (HAP).

At any point r, the field H and the potential ψ of a dipole at r_d obey H·(r - r_d) = 2ψ, which is linear
in r_d. Receivers measure neither ψ nor all of H, so both come from a sheet of dipoles fitted to the data.
"""

from typing import NamedTuple

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.base.limits import MOST_STEPS
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.one_object import dipole_at, is_detected, is_sought, widened
from emilab.inversion.problem import Problem

#: A dipole has a position and a moment, so fewer readings of one transmitter's echo do not place it.
_LEAST_RECEIVERS = 6
#: Only so many of the loudest views are used. A long survey's others add time, and little else.
_MOST_VIEWS = 200
#: The sheet's dipoles in units of its width, and the sizes that the damping expects of their moments.
_SHEET = np.array([(x, y, 0) for x in np.linspace(-2, 2, 7) for y in np.linspace(-2, 2, 7)])
_TAPER = np.exp(-np.square(_SHEET).sum(axis=1) / 4)
#: The sheet's width over its distance from the coils. A wide sheet finds an object anywhere, but fills the
#: gaps between receivers with a field that is not a dipole's. So each round narrows it.
_WIDEST, _NARROWEST, _NARROWING = 1.0, 0.1, 0.7
#: The least damping, as a share of the signal's power: a sheet is not trusted to better than 0.1%.
_LEAST_DAMPING = 1e-6
#: As shares of the sheet's distance from the coils: the height over the receivers at which H and ψ are
#: taken, the longest move in a round, and a move that counts as none.
_LIFT, _LONGEST_MOVE, _SETTLED = 0.1, 0.5, 1e-3


class Hap(Method, kind="hap"):
    """Places one object by linear solves alone: fit a sheet, solve for r_d, move the sheet there, repeat.

    It stops when the sheet stays put, or after `rounds`; `details["rounds"]` is the number taken. A
    transmitter needs six receivers or more. With `objects=None` the object is kept if it explains more
    than noise would.
    """

    def __init__(self, *, rounds: int = 60) -> None:
        self.rounds = checks.count("rounds", rounds, most=MOST_STEPS)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        nothing = at_positions(problem, np.empty((0, 3)), self.label)
        if not is_sought(self.kind, objects, max_objects):
            return nothing
        position, rounds, is_settled = self._locate(problem, _views(problem))
        if objects is None and not is_detected(problem, position):
            return nothing
        fit = widened(problem, dipole_at(problem, position, self.label))
        notes = [] if is_settled else [f"The sheet had not settled after round {rounds}."]
        return fit.replace(notes=[*fit.notes, *notes], details={**fit.details, "rounds": rounds})

    def _locate(self, problem: Problem, views: list["_View"]) -> tuple[Floats, int, bool]:
        """The position, the rounds taken, and whether the last one left the sheet where it was."""
        position, width = _under_the_signal(problem, views), _WIDEST
        for done in range(1, self.rounds + 1):
            distance = problem.region.distance(position[None])[0]
            move = _offset(problem, views, position, width * distance * _SHEET, _LIFT * distance)
            move /= max(1, np.linalg.norm(move) / (_LONGEST_MOVE * distance))
            last, position = position, np.clip(position + move, problem.low, problem.high)
            if width == _NARROWEST and np.linalg.norm(position - last) < _SETTLED * distance:
                return position, done, True
            width = max(_NARROWING * width, _NARROWEST)
        return position, self.rounds, False


class _View(NamedTuple):
    """What the receivers read of one transmitter's echo at one site, in one band of gates."""

    #: (receivers,): the coils' indices in the geometry, and their weights.
    receivers: Ints
    weights: Floats
    #: (receivers, 3): where the coils are.
    centers: Floats
    #: (receivers, columns), whitened.
    data: Floats


def _views(problem: Problem) -> list[_View]:
    """The views that have enough receivers, the loudest first."""
    geometry, (weights, data, starts) = problem.geometry, problem.compressed.blocks
    elements, _, firsts = geometry.wiring
    centers = geometry.origin + np.add.reduceat(elements[:, :3], firsts[:-1]) / np.diff(firsts)[:, None]
    views = []
    order = np.argsort(geometry.transmitters, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(geometry.transmitters[order])) + 1):
        for block, weight in enumerate(weights):
            kept = rows[weight[rows] > 0]
            if len(kept) >= _LEAST_RECEIVERS:
                coils, own = geometry.receivers[kept], data[starts[block] : starts[block + 1], kept]
                views.append(_View(coils, weight[kept], centers[coils], own.T))
    if not views:
        raise InputError(
            f"the hap method needs {_LEAST_RECEIVERS} receivers with data for one transmitter at one site, "
            "to map the object's field: this sounding has fewer"
        )
    return sorted(views, key=lambda view: -np.square(view.data).sum())[:_MOST_VIEWS]


def _under_the_signal(problem: Problem, views: list[_View]) -> Floats:
    """A shallow point under the loudest receivers."""
    centers = np.concatenate([view.centers for view in views])
    energy = np.concatenate([np.square(view.data).sum(axis=1) for view in views])
    x, y, _ = np.average(centers, axis=0, weights=np.square(energy / energy.max()) if energy.any() else None)
    region = problem.region
    return np.clip([x, y, min(region.ceiling, 0) - region.nearest], problem.low, problem.high)


def _offset(problem: Problem, views: list[_View], center: Floats, sheet: Floats, lift: float) -> Floats:
    """r_d - `center`, by least squares over all views, from dipoles at `center` + `sheet` (dipoles, 3)."""
    # By reciprocity a receiver reads a moment through its own field there.
    fields = np.nan_to_num(problem.geometry.fields(center + sheet)) * _TAPER
    normal, right = np.zeros((3, 3)), np.zeros(3)
    terms: dict[bytes, Floats] = {}
    for view in views:
        design = fields[view.receivers].reshape(len(view.receivers), -1) * view.weights[:, None]
        if (key := view.receivers.tobytes()) not in terms:
            terms[key] = _terms(view.centers - center + (0, 0, lift), sheet)
        equations = (terms[key] @ _damped(design, view.data)).reshape(4, -1) * view.weights.mean()
        normal += equations[:3] @ equations[:3].T
        right += equations[:3] @ equations[3]
    return np.linalg.lstsq(normal, right)[0].astype(float)


def _damped(design: Floats, data: Floats) -> Floats:
    """The unknowns (unknowns, columns) of Tikhonov's fit, damped by each column's noise over its signal."""
    power, patterns = np.linalg.eigh(design @ design.T)
    signal = np.maximum(np.square(data).sum(axis=0) - len(data), _LEAST_DAMPING)
    damping = (power.sum() or 1) * (1 / signal + _LEAST_DAMPING)
    return design.T @ patterns @ (patterns.T @ data / (power[:, None] + damping))


def _terms(points: Floats, sheet: Floats) -> Floats:
    """4π times H and H·r - 2ψ at `points`, for each tapered unit moment: (4 x points, 3 x dipoles)."""
    apart = points[:, None] - sheet
    length = np.linalg.norm(apart, axis=2, keepdims=True)
    unit = apart / length
    potential = unit / length**2
    field = (3 * unit[..., None] * unit[..., None, :] - np.eye(3)) / length[..., None] ** 3
    right = np.einsum("pi,pdij->pdj", points, field) - 2 * potential
    both = np.concatenate([field, right[:, :, None]], axis=2)
    return (both.transpose(2, 0, 3, 1) * _TAPER).reshape(4 * len(points), -1)
