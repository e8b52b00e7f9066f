"""Locating one object by the dispersion of its tensor's trace among coil triples (Bell, 2013)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from emilab.base import checks
from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.base.limits import MOST_STEPS
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.dispersion.views import Spread, Views
from emilab.inversion.methods.one_object import is_detected, is_sought
from emilab.inversion.own_tensors import fit_of_tensors
from emilab.inversion.plain_count import exceeds_noise
from emilab.inversion.problem import Problem

_LEAST_SETS = 4
#: As many simplex starts as Bell has.
_STARTS = 4
#: Signals fall as the sixth power of distance, so an error of this share of it is a quarter of the tensor.
_TOLERATED_SHIFT = 0.04


class _End(NamedTuple):
    """Where the simplex ended, with the sets of its last run and its number of evaluations."""

    dispersion: float
    position: Floats
    sets: Ints
    calls: int


class Dispersion(Method, kind="dispersion"):
    """Seeks the position at which `sets` of three transmitters and three receivers agree on the trace.

    The trace is summed over the gates in `window` (seconds); with none there, or for frequencies, over all.
    A simplex runs for at most `calls` evaluations. It runs `rounds` times, with the sets chosen anew where
    the last run ended. `details["dispersion"]` is σ(P) / mean P at the end. There is one object at most.

    The simplex needs a good start, so the dispersion is scanned for one. It also has false zeros, so of the
    ends the one that fits the data best is kept. With `published` it runs from Bell's four starts instead,
    the least dispersion wins, the polarizabilities are those of the sets' direct tensor, and there is an
    object if the data exceed the noise. A note says when the object is out of reach.
    """

    def __init__(
        self,
        *,
        sets: int = 48,
        window: ArrayLike = (1e-4, 6e-4),
        calls: int = 150,
        rounds: int = 3,
        published: bool = False,
    ) -> None:
        self.sets = checks.count("sets", sets, _LEAST_SETS, MOST_STEPS)
        self.window = checks.floats("window", window, (2,))
        if self.window[0] >= self.window[1]:
            raise InputError("window must be (first, last) in seconds, with first below last")
        self.calls = checks.count("calls", calls, 10, MOST_STEPS)
        self.rounds = checks.count("rounds", rounds, most=MOST_STEPS)
        self.published = checks.flag("published", published)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        is_wanted, views = is_sought(self.kind, objects, max_objects), Views(problem.sounding, self.window)
        nothing = at_positions(problem, np.empty((0, 3)), self.label)
        if not is_wanted or (objects is None and self.published and not exceeds_noise(nothing)):
            return nothing
        starts = views.starts(problem) if self.published else self._scanned(problem, views)
        ends = [self._descend(problem, views, start) for start in starts]
        best = min(ends, key=lambda end: self._rank(problem, end))
        if np.isinf(best.dispersion):
            raise InputError(
                f"the dispersion method needs {_LEAST_SETS} sets of three transmitters and three receivers, "
                "with data for all nine pairs and with fields in three directions: this sounding has fewer"
            )
        if objects is None and not self.published and not is_detected(problem, best.position):
            return nothing
        position = best.position[None]
        fit = (
            self._direct(problem, views, best)
            if self.published
            else at_positions(problem, position, self.label)
        )
        details = {"dispersion": best.dispersion, "calls": sum(end.calls for end in ends)}
        return self._qualified(problem, views, fit, best).replace(details=details)

    def _scanned(self, problem: Problem, views: Views) -> Floats:
        """The points of least dispersion in a coarse lattice."""
        points, spreads = views.lattice(problem), []
        for point in points:
            sets = views.best_sets(point, self.sets)
            spreads.append(Spread(views, sets, point, 1)(np.zeros(3)) if len(sets) >= _LEAST_SETS else np.inf)
        return points[np.argsort(spreads, kind="stable")[:_STARTS]]

    def _rank(self, problem: Problem, end: _End) -> float:
        if self.published or np.isinf(end.dispersion):
            return end.dispersion
        return problem.compressed.at(end.position[None], slopes=False).cost

    def _descend(self, problem: Problem, views: Views, start: Floats) -> _End:
        end = _End(np.inf, np.clip(start, problem.low, problem.high), np.empty((0, 2, 3), np.int64), 0)
        for _ in range(self.rounds):
            sets = views.best_sets(end.position, self.sets)
            if len(sets) < _LEAST_SETS:
                break
            unit = problem.region.distance(end.position[None])[0]
            low, high = (problem.low - end.position) / unit, (problem.high - end.position) / unit
            simplex = np.vstack([np.zeros(3), np.diag(np.where(high > -low, 0.2, -0.2))])
            result = minimize(
                Spread(views, sets, end.position, unit),
                simplex[0],
                method="Nelder-Mead",
                bounds=list(zip(low, high, strict=True)),
                options={"initial_simplex": simplex, "maxfev": self.calls, "xatol": 1e-5, "fatol": np.inf},
            )
            position = np.clip(end.position + unit * result.x, problem.low, problem.high)
            end = _End(float(result.fun), position, sets, end.calls + result.nfev)
        return end

    def _direct(self, problem: Problem, views: Views, end: _End) -> Fit:
        """The fit of Bell's direct tensor."""
        tensors = views.tensors(end.position, end.sets)
        fit = fit_of_tensors(problem, end.position[None], np.nan_to_num(tensors)[None], self.label)
        (item,) = fit.objects
        lost = np.isnan(tensors).any(axis=(1, 2)) & np.isfinite(item.principal_sigma[0])
        note = "A gate at which no set has all nine data has polarizabilities of 0 with an infinite sigma."
        return fit.replace(
            objects=[item.replace(principal_sigma=np.where(lost, np.inf, item.principal_sigma))],
            notes=[*fit.notes, *[note] * bool(lost.any())],
        )

    def _qualified(self, problem: Problem, views: Views, fit: Fit, end: _End) -> Fit:
        """The same estimate, with uncertainties and a note that say how far to trust it."""
        (item,) = fit.objects
        # The covariance is that of least squares, from whose minimum this estimate stands apart.
        fitting = problem.compressed.descend(end.position[None]).positions[0]
        apart = fitting - end.position
        item = item.replace(
            position_covariance=item.position_covariance + np.outer(apart, apart),
            principal_sigma=np.hypot(item.principal_sigma, end.dispersion * abs(item.principal.mean(axis=0))),
        )
        notes, shift = list(fit.notes), np.linalg.norm(apart)
        if shift > _TOLERATED_SHIFT * problem.region.distance(end.position[None])[0]:
            notes.append(
                f"The object is outside the dispersion method's reach: a dipole {shift:.2g} m away fits "
                f"the data better. {self._cause(views, fitting, end)}"
            )
        return fit.replace(objects=[item], notes=notes)

    def _cause(self, views: Views, fitting: Floats, end: _End) -> str:
        """Whether the search or the objective kept the estimate from the position that is `fitting`."""
        sets, found = views.best_sets(fitting, self.sets), end.dispersion
        if len(views.best_sets(end.position, self.sets)) < _LEAST_SETS:
            return f"The dispersion has a false zero here ({found:.2g}), as the coils' fields lie in a plane."
        if len(sets) < _LEAST_SETS:
            return "Too few triples of coils have fields in three directions there."
        there = Spread(views, sets, fitting, 1)(np.zeros(3))
        blame = "the simplex missed it" if there < found else "the objective itself prefers this place"
        return f"The dispersion is {there:.2g} there and {found:.2g} here, so {blame}."
