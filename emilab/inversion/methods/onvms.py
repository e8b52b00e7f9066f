"""Orthonormalised volume magnetic sources (Barrowes and Shubitidze, SERDP MR-1664, 4.3)."""

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.base.limits import MOST_STEPS
from emilab.inversion import eigenvalues
from emilab.inversion.differential_evolution import evolve
from emilab.inversion.evidence import Evidence
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.problem import Problem, Trial
from emilab.inversion.region import trial_grid
from emilab.inversion.surplus import without_surplus
from emilab.kernels.dipoles import square
from emilab.kernels.linalg import add_ridge, inverse_root

#: While sources are sought, at most this many bands of gates are scored.
_BANDS = 3
#: Trial places for each member of a population that seeks one source; the best is kept.
_DRAWS = 6
_STAR = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


class Onvms(Method, kind="onvms"):
    """Places one volume source an object by differential evolution of the orthonormal expansion's misfit.

    `population` members evolve for up to `generations`. While the misfit stays above the noise, one
    source at a time is evolved afresh, up to `restarts` times a source. Each run ends with a local descent
    or, without `polish`, with more evolution. With `denoise` the search sees the de-noised data.
    `threshold` is that of `count_objects`. `details["total_onvms"]` is as `total_onvms` gives it.
    """

    def __init__(
        self,
        *,
        population: int = 40,
        generations: int = 60,
        restarts: int = 3,
        polish: bool = True,
        denoise: bool = False,
        threshold: float = 0.0,
    ) -> None:
        self.population = checks.count("population", population, 6, 1000)
        self.generations = checks.count("generations", generations, most=MOST_STEPS)
        self.restarts = checks.count("restarts", restarts, 0, MOST_STEPS)
        self.polish = checks.flag("polish", polish)
        self.denoise = checks.flag("denoise", denoise)
        self.threshold = eigenvalues.checked_threshold(threshold)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        sounding, searched, counted = problem.sounding, problem, objects is None
        if objects is None:
            try:
                objects = min(eigenvalues.count_objects(sounding, self.threshold), max_objects)
            except InputError as error:
                raise InputError(f"onvms cannot count the objects, so give `objects`. {error}") from None
        if self.denoise:
            searched = Problem(eigenvalues.denoise(sounding, self.threshold), (problem.low, problem.high))
        positions = self._search(searched, objects, random) if objects else np.empty((0, 3))
        if counted and len(kept := without_surplus(problem.compressed, positions)) < objects:
            positions = problem.compressed.descend(kept).positions if self.polish else kept
        fit = at_positions(problem, positions, self.label)
        return fit.replace(details={**fit.details, "total_onvms": total_onvms(fit)})

    def _search(self, problem: Problem, count: int, random: np.random.Generator) -> Floats:
        objective, region = problem.compressed, problem.region
        evidence, points = (
            Evidence(objective),
            trial_grid(problem.sounding.array, problem.sounding.sites, region).points,
        )

        def scattered(positions: Floats, share: float) -> Floats:
            reach = region.distance(positions.reshape(-1, 3)).reshape(*positions.shape[:-1], 1)
            moved = positions + share * reach * random.standard_normal(positions.shape)
            return np.clip(moved, problem.low, problem.high)

        def bred(held: Floats, sources: int) -> Trial:
            score = Expansion(problem, held, _BANDS)
            drawn = scattered(random.choice(points, (_DRAWS * self.population, sources)), 0.2)
            # Sources are interchangeable, so members can only be mixed once they list them in one order.
            drawn = np.take_along_axis(drawn, np.argsort(drawn[..., :1], axis=1), axis=1)
            start = drawn[np.argsort(np.concatenate([score(part) for part in np.split(drawn, _DRAWS)]))]
            found = np.vstack(
                [held, evolve(score, start[: self.population], region, self.generations, 0.02, random)]
            )
            if self.polish:
                return objective.descend(found)
            start = np.concatenate([found[None], scattered(np.tile(found, (self.population - 1, 1, 1)), 0.1)])
            score = Expansion(problem, held[:0])
            return objective.at(evolve(score, start, region, 2 * count * self.generations, 1e-4, random))

        best, failures = bred(np.empty((0, 3)), count), 0
        for _ in range(self.restarts * count):
            if evidence.at_noise(best) or failures > count:
                break
            rests = [np.delete(best.positions, source, axis=0) for source in range(count)]
            rests.sort(key=lambda rest: objective.at(rest, slopes=False).cost)
            held = rests[failures % count]
            trial = bred(objective.descend(held).positions if self.polish else held, 1)
            failures = 0 if trial.cost < 0.999 * best.cost else failures + 1
            best = min(best, trial, key=lambda one: one.cost)
        return best.positions


class Expansion:
    """The χ² that the orthonormal functions of the `held` sources and of each member's leave unexplained."""

    def __init__(self, problem: Problem, held: Floats, bands: int | None = None) -> None:
        self.geometry = problem.geometry
        weights, data, starts = problem.compressed.blocks
        energy = np.add.reduceat(np.square(data).sum(axis=1), starts[:-1])
        fixed = self.geometry.tensor_columns(held).reshape(-1, data.shape[1])
        self.bands = []
        for band in np.argsort(-energy)[:bands]:
            green = fixed * weights[band]
            functions = orthonormaliser(green @ green.T) @ green
            own = data[starts[band] : starts[band + 1]]
            self.bands.append((weights[band], functions, own - own @ functions.T @ functions))

    def __call__(self, population: Floats) -> Floats:
        """(members,) from positions (members, sources, 3)."""
        columns = self.geometry.tensor_columns(population.reshape(-1, 3))
        costs = np.zeros(len(population))
        for weights, functions, data in self.bands:
            green = columns.reshape(-1, len(weights)) * weights
            if len(functions):
                green -= green @ functions.T @ functions
            green = green.reshape(len(population), -1, len(weights))
            mixing = np.array([orthonormaliser(gram) for gram in green @ green.mT])
            coefficients = mixing @ (green @ data.T)  # equation 4.22
            costs += np.square(data).sum() - np.square(coefficients).sum(axis=(1, 2))
        return costs


def orthonormaliser(gram: Floats) -> Floats:
    """Gram-Schmidt on the products of Green's functions (4.21): the triangular B of equation 4.23."""
    gram = np.array(gram, order="C")
    add_ridge(gram, 6)
    return inverse_root(gram)


def total_onvms(fit: Fit, radius: float = 0.0) -> Values:
    """The sum of each object's source tensors, along its axes: (objects, 3, gates), free in sign.

    An object has one source or, with a `radius` in metres, six more at that distance along its axes.
    """
    sounding = checks.instance("fit", fit, Fit).sounding
    offsets = radius * _STAR if checks.non_negative("radius", radius) else _STAR[:1]
    if not fit.objects:
        return np.empty((0, 3, sounding.data.shape[2]), dtype=sounding.data.dtype)
    problem, axes = Problem(sounding), np.array([item.axes for item in fit.objects])
    sources = fit.positions[:, None] + offsets @ axes.mT
    green = problem.geometry.tensor_columns(sources.reshape(-1, 3))
    if not np.isfinite(green).all():
        raise InputError("radius: a source lies on a coil's wire")
    grams, which, products = problem.whitened.normal_equations(green.reshape(-1, green.shape[-1]))
    mixing = np.array([orthonormaliser(gram) for gram in grams])[which]
    amplitudes = mixing.mT @ (mixing @ products[..., None])  # equations 4.22 and 4.25
    totals = square(amplitudes.reshape(len(which), *sources.shape[:2], 6).sum(axis=2))
    return problem.whitened.gate_values(np.einsum("oik,goij,ojk->okg", axes, totals, axes))
