"""Locating one object by the dispersion of its tensor's trace among coil triples (Bell, 2013)."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from emilab.base import checks
from emilab.base.arrays import Floats, Ints
from emilab.base.errors import InputError
from emilab.base.limits import MOST_STEPS
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.default import Default
from emilab.inversion.problem import Problem
from emilab.sensors.sampling import TimeGates
from emilab.soundings.geometry import place
from emilab.soundings.sounding import Sounding

#: Bell's starts: 15 cm from the centre along x and y, and 15 cm deep, for sensors 40 cm apart.
_START = 0.15
_QUADRANTS = np.array([(1, 1, -1), (-1, 1, -1), (-1, -1, -1), (1, -1, -1)])
#: Triples are drawn from this many of the strongest coils; a set is one of each kind.
_STRONGEST, _TRANSMITTER_TRIPLES, _LEAST_SETS = 15, 4, 4
_WORST_CONDITION = 1e6


class Dispersion(Method, kind="dispersion"):
    """Seeks the position at which `sets` of three transmitters and three receivers agree on the trace.

    The trace is summed over the gates in `window` (seconds); with none there, or for frequencies, over all.
    A simplex runs from each of four starts, for at most `calls` evaluations. It runs `rounds` times,
    with the sets chosen anew where the last run ended. `details["dispersion"]` is σ(P) / mean P at the end.
    There is one object at most: with `objects=None`, one if the default method detects any.
    """

    def __init__(
        self, *, sets: int = 48, window: ArrayLike = (1e-4, 6e-4), calls: int = 150, rounds: int = 3
    ) -> None:
        self.sets = checks.count("sets", sets, _LEAST_SETS, MOST_STEPS)
        self.window = checks.floats("window", window, (2,))
        if self.window[0] >= self.window[1]:
            raise InputError("window must be (first, last) in seconds, with first below last")
        self.calls = checks.count("calls", calls, 10, MOST_STEPS)
        self.rounds = checks.count("rounds", rounds, most=MOST_STEPS)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        if objects is not None and objects > 1:
            raise InputError(f"objects: the dispersion method locates one object, not {objects}")
        views = _Views(problem.sounding, self.window)
        if objects is None:
            objects = len(Default(soil=False).solve(problem, None, min(max_objects, 1), random).objects)
        if not objects:
            return at_positions(problem, np.empty((0, 3)), self.label)
        ends = [self._descend(problem, views, start) for start in views.starts(problem)]
        dispersion, position, _ = min(ends, key=lambda end: end[0])
        if np.isinf(dispersion):
            raise InputError(
                f"the dispersion method needs {_LEAST_SETS} sets of three transmitters and three receivers, "
                "with data for all nine pairs and with fields in three directions: this sounding has fewer"
            )
        fit = at_positions(problem, position[None], self.label)
        item = fit.objects[0]
        # The covariance is that of least squares, from whose minimum this estimate stands apart.
        apart = problem.compressed.descend(position[None]).positions[0] - position
        item = item.replace(
            position_covariance=item.position_covariance + np.outer(apart, apart),
            principal_sigma=np.hypot(item.principal_sigma, dispersion * abs(item.principal.mean(axis=0))),
        )
        return fit.replace(
            objects=[item], details={"dispersion": dispersion, "calls": sum(e[2] for e in ends)}
        )

    def _descend(self, problem: Problem, views: "_Views", position: Floats) -> tuple[float, Floats, int]:
        """The least dispersion from one start, its position, and the number of evaluations."""
        dispersion, calls = np.inf, 0
        for _ in range(self.rounds):
            sets = views.best_sets(position, self.sets)
            if len(sets) < _LEAST_SETS:
                break
            unit = problem.region.distance(position[None])[0]
            low, high = (problem.low - position) / unit, (problem.high - position) / unit
            simplex = np.vstack([np.zeros(3), np.diag(np.where(high > -low, 0.2, -0.2))])
            result = minimize(
                _Spread(views, sets, position, unit),
                simplex[0],
                method="Nelder-Mead",
                bounds=list(zip(low, high, strict=True)),
                options={"initial_simplex": simplex, "maxfev": self.calls, "xatol": 1e-5, "fatol": np.inf},
            )
            position = np.clip(position + unit * result.x, problem.low, problem.high)
            dispersion, calls = float(result.fun), calls + result.nfev
        return dispersion, position, calls


class _Views:
    """The loudest site's data, summed over gates, as a matrix of transmitters by receivers."""

    def __init__(self, sounding: Sounding, window: Floats) -> None:
        array = sounding.array
        self.count = len(array.transmitters)
        if min(self.count, len(array.receivers)) < 3:
            raise InputError(
                "the dispersion method needs at least three transmitters and three receivers; "
                f"this array has {self.count} and {len(array.receivers)}"
            )
        # Of a complex response only the imaginary part has a trace that keeps its sign.
        data = (
            sounding.data.imag + 0 * sounding.data.real if np.iscomplexobj(sounding.data) else sounding.data
        )
        site = int(np.nansum((data / sounding.sigma) ** 2, axis=(1, 2)).argmax())
        present = ~np.isnan(data[site])
        gates = present.any(axis=0)
        inside = gates & (array.sampling.values >= window[0]) & (array.sampling.values <= window[1])
        if isinstance(array.sampling, TimeGates) and inside.any():
            gates = inside
        self.data, noise = np.full((2, self.count, len(array.receivers)), np.nan)
        pairs = tuple(array.pairs.T)
        self.data[pairs] = _bridged(data[site], array.sampling.values, gates).sum(axis=1)
        noise[pairs] = np.linalg.norm(np.where(present, sounding.sigma[site], 0)[:, gates], axis=1)
        self.usable = ~np.isnan(self.data)
        masked = np.ma.array(noise, mask=~self.usable)
        #: (coils,): each coil's typical noise, transmitters first; infinite for one with no data.
        self.noise = np.concatenate([np.ma.median(masked, axis=axis).filled(np.inf) for axis in (1, 0)])
        self.geometry = place(array, sounding.sites[site])
        centres = np.array([coil.center for coil in (*array.transmitters, *array.receivers)])
        self.centres = sounding.sites[site].place(centres)[0]

    def starts(self, problem: Problem) -> Floats:
        """Four points (4, 3) in the quadrants around the receivers that hear most."""
        energy = np.nansum(self.data**2, axis=0) / self.noise[self.count :] + 1e-300
        centre = np.average(self.centres[self.count :], axis=0, weights=energy)
        centre[2] = min(problem.high[2], problem.region.ceiling)
        return np.clip(centre + _START * _QUADRANTS, problem.low, problem.high)

    def fields(self, position: Floats) -> Floats:
        """Every coil's field (coils, 3)."""
        return self.geometry.fields(position[None])[..., 0]

    def best_sets(self, position: Floats, count: int) -> Ints:
        """Up to `count` sets (sets, 2, 3) of transmitters and of receivers, each by its own numbering."""
        fields = np.nan_to_num(self.fields(position)) / self.noise[:, None]
        receivers = _ranked_triples(fields[self.count :])
        groups = []
        for triple in _ranked_triples(fields[: self.count]):
            heard = receivers[self.usable[triple].all(axis=0)[receivers].all(axis=1)][:count]
            if len(heard):
                groups.append(np.stack(np.broadcast_arrays(triple, heard), axis=1))
            if len(groups) >= _TRANSMITTER_TRIPLES and sum(map(len, groups)) >= count:
                break
        if not groups:
            return np.empty((0, 2, 3), dtype=np.int64)
        ranks = np.concatenate([np.arange(len(group)) for group in groups])
        return np.concatenate(groups)[np.argsort(ranks, kind="stable")[:count]]


class _Spread:
    """σ(P) / mean P over fixed `sets`, at `origin` plus a step in multiples of `unit`."""

    def __init__(self, views: _Views, sets: Ints, origin: Floats, unit: float) -> None:
        self.views, self.origin, self.unit = views, origin, unit
        self.data = views.data[sets[:, 0, :, None], sets[:, 1, None, :]]
        coils = sets + np.array([[0], [views.count]])
        self.triples, which = np.unique(coils.reshape(-1, 3), axis=0, return_inverse=True)
        self.transmitters, self.receivers = which.reshape(-1, 2).T

    def __call__(self, step: Floats) -> float:
        try:
            inverses = np.linalg.inv(self.views.fields(self.origin + self.unit * step)[self.triples])
        except np.linalg.LinAlgError:
            return np.inf
        # S = T B Rᵀ with the coils' fields as rows, so B = T⁻¹ S R⁻ᵀ.
        traces = np.einsum("sij,sij->s", inverses[self.transmitters] @ self.data, inverses[self.receivers])
        mean = traces.sum() / len(traces)
        if not abs(mean) > 0:
            return np.inf
        relative = traces / mean - 1
        return float(np.sqrt(relative @ relative / (len(traces) - 1)))


def _ranked_triples(fields: Floats) -> Ints:
    """Triples (n, 3) of coils with `fields` (coils, 3), by their matrix's norm over its condition number."""
    strongest = np.argsort(-np.linalg.norm(fields, axis=1), kind="stable")[:_STRONGEST]
    triples = np.array(list(combinations(strongest, 3)))
    norm, _, least = np.linalg.svd(fields[triples], compute_uv=False).T
    order = np.argsort(-least, kind="stable")
    return triples[order[(least * _WORST_CONDITION > norm)[order]]]


def _bridged(data: Floats, times: Floats, gates: np.ndarray) -> Floats:
    """`data` (channels, gates) at the chosen `gates`, with gaps bridged unless they are half of those."""
    chosen = data[:, gates]
    gaps = np.isnan(chosen)
    rank = np.argsort(np.argsort(times, kind="stable"))
    for channel in np.flatnonzero(gaps.any(axis=1) & (2 * gaps.sum(axis=1) < gaps.shape[1])):
        known = np.flatnonzero(~np.isnan(data[channel]))
        known = known[np.argsort(rank[known])]
        chosen[channel] = CubicSpline(rank[known], data[channel, known], extrapolate=False)(rank[gates])
    return chosen
