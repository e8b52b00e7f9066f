"""The way in to every inversion method."""

from typing import Any

from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.limits import MOST_OBJECTS
from emilab.inversion.fit import Fit
from emilab.inversion.method import MethodLike, method_of
from emilab.inversion.problem import Problem
from emilab.inversion.screening.screen import Screen, noted, residual_size
from emilab.soundings.sounding import Sounding


def invert(
    sounding: Sounding,
    objects: int | None = None,
    method: MethodLike | None = None,
    seed: Any = 0,
    *,
    region: ArrayLike | None = None,
    max_objects: int = 12,
    screen: bool = True,
) -> Fit:
    """Find the dipoles that explain a sounding, with no starting guess.

    With `objects=None` the count is found too, from 0 to `max_objects`. `method` is a name, a `Method`
    with its settings, or your own function from a sounding to a `Fit` or to positions (n, 3).
    `region` is two corners (low, high) of the box to search, in metres; by default it is the ground
    under and around the array.

    With `screen`, spikes and dead, saturated or reversed channels are left out and named in the fit's
    notes, and data of the opposite sign or time convention give an `InputWarning`.
    """
    checks.instance("sounding", sounding, Sounding)
    count = None if objects is None else checks.count("objects", objects, 0, MOST_OBJECTS)
    most = checks.count("max_objects", max_objects, 0, MOST_OBJECTS)
    chosen, problem, random = method_of(method), Problem(sounding, region), checks.generator(seed)

    def solve(problem: Problem) -> Fit:
        return chosen.solve(problem, count, most, random)

    def stand_in(problem: Problem) -> Fit:
        return method_of(None).solve(problem, count, most, random)

    if checks.flag("screen", screen):
        return Screen(problem, solve, stand_in).fit()
    fit = solve(problem)
    return noted(fit, residual_size(fit)[0], [])
