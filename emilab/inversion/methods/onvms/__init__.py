"""Orthonormalised volume magnetic sources (Barrowes and Shubitidze, SERDP MR-1664, 4.3)."""

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Values
from emilab.base.errors import InputError
from emilab.base.limits import MOST_STEPS
from emilab.inversion import eigenvalues
from emilab.inversion.expansion import source_tensors
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods.onvms.count import counted_sources
from emilab.inversion.methods.onvms.search import SourceSearch
from emilab.inversion.own_tensors import fit_of_tensors
from emilab.inversion.problem import Problem
from emilab.inversion.surplus import with_count_note

_STAR = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


class Onvms(Method, kind="onvms"):
    """Places one volume source an object by differential evolution of the orthonormal expansion's misfit.

    `population` members evolve for up to `generations`. While the misfit stays above the noise, one
    source at a time is evolved afresh, up to `restarts` times a source. Each run ends with a local descent
    or, without `polish`, with more evolution. With `denoise` the search sees the de-noised data.
    `threshold` is that of `count_objects`. `details["total_onvms"]` is as `total_onvms` gives it.

    With no count given, it starts from the joint diagonalisation's and adds sources while they pay.

    If `published`, it keeps to the report whatever `polish` and `denoise` are: the joint diagonalisation
    alone counts and de-noises, evolution alone searches, and the polarizabilities are the total ONVMS.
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
        published: bool = False,
    ) -> None:
        self.population = checks.count("population", population, 6, 1000)
        self.generations = checks.count("generations", generations, most=MOST_STEPS)
        self.restarts = checks.count("restarts", restarts, 0, MOST_STEPS)
        self.polish = checks.flag("polish", polish)
        self.denoise = checks.flag("denoise", denoise)
        self.threshold = eigenvalues.checked_threshold(threshold)
        self.published = checks.flag("published", published)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        count = min(self._estimate(problem), max_objects) if objects is None else objects
        if self.published:
            fit = self._as_published(problem, count, random)
            return with_count_note(problem.compressed, fit) if objects is None else fit
        found = None
        if objects is None:
            found = counted_sources(self._search(problem, random, True), count, max_objects, self.threshold)
            count = found.size
        if found is None or self.denoise or not self.polish:
            searched = self._denoised(problem) if self.denoise else problem
            found = self._search(searched, random, self.polish).place(count)
        fit = at_positions(problem, found.positions, self.label)
        return fit.replace(details={**fit.details, "total_onvms": total_onvms(fit)})

    def _as_published(self, problem: Problem, count: int, random: np.random.Generator) -> Fit:
        try:
            searched, notes = self._denoised(problem), []
        except InputError as error:
            searched, notes = problem, [f"The data were not de-noised ({error})."]
        if count and not np.nan_to_num(searched.sounding.data).any():
            searched, notes = problem, ["The data were not de-noised: no eigenvalue stands above the noise."]
        positions = self._search(searched, random, False).place(count).positions
        fit = fit_of_tensors(problem, positions, source_tensors(searched, positions), self.label)
        totals = np.reshape([item.principal for item in fit.objects], (count, 3, fit.predicted.shape[2]))
        return fit.replace(notes=[*fit.notes, *notes], details={**fit.details, "total_onvms": totals})

    def _estimate(self, problem: Problem) -> int:
        try:
            return eigenvalues.count_objects(problem.sounding, self.threshold)
        except InputError as error:
            raise InputError(f"onvms cannot count the objects, so give `objects`. {error}") from None

    def _denoised(self, problem: Problem) -> Problem:
        return Problem(eigenvalues.denoise(problem.sounding, self.threshold), (problem.low, problem.high))

    def _search(self, problem: Problem, random: np.random.Generator, polish: bool) -> SourceSearch:
        return SourceSearch(problem, random, self.population, self.generations, self.restarts, polish)


def total_onvms(fit: Fit, radius: float = 0.0) -> Values:
    """The sum of each object's source tensors, along its axes: (objects, 3, gates), free in sign.

    An object has one source or, with a `radius` in metres, six more at that distance along its axes.
    """
    sounding = checks.instance("fit", fit, Fit).sounding
    offsets = radius * _STAR if checks.non_negative("radius", radius) else _STAR[:1]
    if not fit.objects:
        return np.empty((0, 3, sounding.data.shape[2]), dtype=sounding.data.dtype)
    problem, axes = Problem(sounding), np.array([item.axes for item in fit.objects])
    sources = (fit.positions[:, None] + offsets @ axes.mT).reshape(-1, 3)
    if not np.isfinite(problem.geometry.fields(sources)).all():
        raise InputError("radius: a source lies on a coil's wire")
    totals = source_tensors(problem, sources).reshape(len(axes), len(offsets), -1, 3, 3).sum(axis=1)
    return np.einsum("oik,ogij,ojk->okg", axes, totals, axes)
