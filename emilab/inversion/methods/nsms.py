"""The normalised surface magnetic source (NSMS) model: a locator, and the total source strength."""

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.methods import spheroid
from emilab.inversion.methods.one_object import dipole_at, is_detected, is_sought, widened
from emilab.inversion.methods.pose_search import ANY_TURN, search
from emilab.inversion.own_tensors import fit_of_tensors
from emilab.inversion.problem import NO_PRIOR, Problem, Trial
from emilab.inversion.scanner import Scanner
from emilab.kernels.descent import turned
from emilab.kernels.linalg import joint_diagonalise

#: The density of `total_nsms` is a polynomial of this degree over the surface.
_DEGREE = 4
#: The spheroid's length as a share of its distance from the coils: the least, the first that is tried,
#: and the most, which still clears the coils when it stands upright.
_SHORTEST, _FIRST, _LONGEST = 0.03, 0.2, 1.6
#: A datum for each density, and for the position, the axis and the length.
_LEAST_ROWS = len(spheroid.EVEN) + 6

#: A spheroid's centre, axes, diameter and length.
_Place = tuple[Floats, Floats, float, float]


class Nsms(Method, kind="nsms"):
    """Places one object at the centre of the spheroid whose surface sources fit the data best.

    The source strengths are linear unknowns. Position and axis are searched outside that fit, from the
    best `starts` points of a grid, and so is the spheroid's `length` unless it is given, in metres. Its
    `diameter` is by default a tenth of its distance from the coils. With `published` the polarizabilities
    are the sources' own, and otherwise those of a dipole at the centre.

    `details` has "total_nsms" (gates,), "total_nsms_sigma", and the spheroid's "axis", "diameter" and
    "length". With `objects=None` the object is kept if it explains more than noise would.
    """

    def __init__(
        self,
        *,
        diameter: float | None = None,
        length: float | None = None,
        starts: int = 4,
        published: bool = False,
    ) -> None:
        self.diameter = None if diameter is None else checks.positive("diameter", diameter)
        self.length = None if length is None else checks.positive("length", length)
        self.starts = checks.count("starts", starts, most=100)
        self.published = checks.flag("published", published)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        nothing = at_positions(problem, np.empty((0, 3)), self.label)
        if not is_sought(self.kind, objects, max_objects):
            return nothing
        if (rows := problem.compressed.rows.max()) < _LEAST_ROWS:
            raise InputError(
                f"the nsms method needs {_LEAST_ROWS} channels with data, counted over all sites, "
                f"for its sources and their place: this sounding has {rows}"
            )
        start, axes = _start(problem, self.starts)
        ends = [self._search(problem, start, np.roll(axes, shift, axis=1)) for shift in range(3)]
        _, place = min(ends, key=lambda end: end[0])
        position, axes, diameter, length = place
        if objects is None and not is_detected(problem, position):
            return nothing
        if (self.diameter or self.length) and spheroid.reaches_coils(problem.sounding, *place):
            raise InputError("diameter and length: the spheroid reaches the coils")
        sources = spheroid.fitted_sources(problem, spheroid.cover(*place, spheroid.EVEN))
        if self.published:
            fit = fit_of_tensors(problem, position[None], sources.tensors[None], self.label)
        else:
            fit = dipole_at(problem, position, self.label)
        details = {"total_nsms": sources.total, "total_nsms_sigma": sources.total_sigma}
        shape = {"axis": axes[:, 2] * np.copysign(1, axes[2, 2]), "diameter": diameter, "length": length}
        return widened(problem, fit).replace(details={**fit.details, **details, **shape})

    def _search(self, problem: Problem, start: Floats, axes: Floats) -> tuple[float, _Place]:
        """The least χ² from a spheroid along the last of `axes`, and the spheroid that has it."""

        def place(center: Floats, others: Floats) -> _Place:
            distance = problem.region.distance(center[None])[0]
            tilted = turned(axes[None], (axes[:, :2] @ others[:2])[None])[0]
            length = self.length or _FIRST * np.exp(others[2]) * distance
            return center, tilted, self.diameter or spheroid.SMALL * distance, length

        def residual(center: Floats, others: Floats) -> Floats:
            return _trial(problem, spheroid.cover(*place(center, others), spheroid.EVEN)).residual.ravel()

        lengths = [] if self.length else [(np.log(_SHORTEST / _FIRST), np.log(_LONGEST / _FIRST))]
        end = search(problem, residual, start, [ANY_TURN, ANY_TURN, *lengths])
        return end.chi_squared, place(end.position, end.others)


def _start(problem: Problem, starts: int) -> tuple[Floats, Floats]:
    """The best centre for a small sphere, which needs no axis, and the axes of its sources' tensors."""

    def sphere(center: Floats) -> spheroid.Cover:
        return spheroid.small_sphere(problem, center, np.eye(3), spheroid.QUADRATIC)

    def residual(center: Floats, _: Floats) -> Floats:
        return _trial(problem, sphere(center)).residual.ravel()

    scanner, empty = Scanner(problem), problem.compressed.empty()
    points = [*scanner.peaks(scanner.gains(empty), starts), scanner.loudest(empty)]
    best = min((search(problem, residual, point) for point in points), key=lambda end: end.chi_squared)
    surface = sphere(best.position)
    tensors = np.tensordot(_trial(problem, surface).unknowns, surface.tensors, 1)
    return best.position, joint_diagonalise(tensors / (abs(tensors).max() or 1))


def _trial(problem: Problem, surface: spheroid.Cover) -> Trial:
    """The linear fit of a surface's densities to the compressed data."""
    design = np.ascontiguousarray(surface.design(problem.geometry))[None, None]
    return problem.compressed.projected(surface.points.mean(axis=0)[None], None, design, NO_PRIOR)


def total_nsms(
    fit: Fit,
    diameter: float,
    length: float,
    index: int = 0,
    *,
    axis: ArrayLike | None = None,
    damping: float = 1e-6,
) -> Values:
    """The total NSMS (gates,) of the fit's object `index`, in the unit of its polarizabilities.

    Dipoles normal to a spheroid, each proportional to the normal primary field, are fitted to the data
    less the other objects' response; the total is the surface integral of that proportion. The spheroid
    has `diameter` and `length` in metres, and lies along `axis`, by default the object's strongest.
    `damping` is the Tikhonov weight, relative to the mean diagonal of the normal equations.
    """
    if not checks.instance("fit", fit, Fit).objects:
        raise InputError("fit has no object to enclose")
    item = fit.objects[checks.count("index", index, 0, len(fit.objects) - 1)]
    sizes = checks.positive("diameter", diameter), checks.positive("length", length)
    damping = checks.positive("damping", damping)
    along = item.axes[:, 0] if axis is None else checks.direction("axis", axis)
    axes = np.vstack([np.linalg.svd(along[None])[2][1:], along]).T
    if spheroid.reaches_coils(fit.sounding, item.position, axes, *sizes):
        raise InputError("diameter and length: the spheroid reaches the coils")
    rule = spheroid.mesh(16, 16)
    # On a sphere x² follows from y and z, so higher powers of x add nothing.
    powers = [power for power in np.ndindex(2, _DEGREE + 1, _DEGREE + 1) if sum(power) <= _DEGREE]
    densities = (rule.points ** np.array(powers)[:, None]).prod(axis=2)
    others = Fit(fit.sounding, [other for other in fit.objects if other is not item]).predicted
    problem = Problem(fit.sounding.replace(data=fit.sounding.data - others))
    surface = spheroid.cover(item.position, axes, *sizes, densities, rule)
    return spheroid.fitted_sources(problem, surface, damping).total
