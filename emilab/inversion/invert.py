"""The way in to every inversion method."""

from typing import Any

from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.errors import unknown_name
from emilab.inversion.ambiguity import rivals
from emilab.inversion.finish import finish
from emilab.inversion.fit import Fit
from emilab.inversion.greedy import Search
from emilab.inversion.merging import merged_fit
from emilab.inversion.problem import Problem
from emilab.survey.sounding import Sounding

MOST_OBJECTS = 32


def invert(
    sounding: Sounding,
    objects: int | None = None,
    method: str | None = None,
    seed: Any = 0,
    *,
    region: ArrayLike | None = None,
    max_objects: int = 12,
) -> Fit:
    """Find the dipoles that explain a sounding, with no starting guess.

    With `objects=None` the count is found too, from 0 to `max_objects`. `region` is two corners
    (low, high) of the box to search, in metres; by default it is the ground under and around the array.
    """
    checks.instance("sounding", sounding, Sounding)
    if method not in (None, "default"):
        raise unknown_name("method", method, ["default"])
    least, most = 0, checks.count("max_objects", max_objects, 0, MOST_OBJECTS)
    if objects is not None:
        least = most = checks.count("objects", objects, 0, MOST_OBJECTS)
    problem = Problem(sounding, region)
    search = Search(problem, checks.generator(seed))
    trial, spread = search.run(least, most), None
    found = search.grouping.choose(trial if objects is None else search.fullest(trial))
    if objects in (None, found.objects):
        trial = found.trial
        if found.objects < trial.size:
            return merged_fit(problem, found, "default")
    if search.rugged:
        trial, spread = rivals(search, trial)
    return finish(problem, trial, "default", spread)
