"""How a design spends its effort: many rough searches, of which the better ones go on."""

from functools import partial
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.coverage import CoverageObjective
from emilab.design.limits import Limits
from emilab.design.search import Found, LayoutSearch, Score
from emilab.running.runner import Runner, rng_for
from emilab.simulation.noise import Noise

#: Hops of each restart; then, in two further rounds, the share of the searches that go on and their hops.
HOPS, _ROUNDS = 8, ((1 / 3, 24), (1 / 6, 32))


class _Round(NamedTuple):
    """The `share` of the searches that take part, and how many `objects` and `iterations` each gets."""

    share: float
    objects: int
    iterations: int
    stiffnesses: tuple[float, ...]


#: Few objects show which way a poor layout should go. The last percent takes many, or the search learns them.
_COVERAGE_ROUNDS = (
    _Round(1, 64, 20, (30,)),
    _Round(1 / 4, 256, 30, (300,)),
    _Round(1 / 9, 1024, 20, (3e3, 1e5)),
)
#: A search merges the gates into this many bands. The middle one stands for the median.
_BANDS = 3
#: The objects on which searches are compared, and a descent's first step as a share of the ranges.
_JUDGED, _STRIDE = 4096, 0.05


def layout_searches(
    runner: Runner, search: LayoutSearch, restarts: int, seed: int, start: Floats | None
) -> list[Found]:
    """Where each search for the least Φ ended. The first begins at `start`, if there is one."""
    task = partial(_restart, search, seed)
    starts = [(0, index, HOPS, None if index else start) for index in range(restarts)]
    found = list(runner.map(task, starts, "Restarts"))
    for stage, (share, hops) in enumerate(_ROUNDS, 1):
        leaders = _leaders(found, share)
        starts = [(stage, index, hops, found[index].point) for index in leaders]
        for index, end in zip(leaders, runner.map(task, starts, "The best of them"), strict=True):
            found[index] = min(found[index], end, key=lambda own: own.value)
    return found


def coverage_searches(
    runner: Runner,
    objective: CoverageObjective,
    noise: Noise | None,
    limits: Limits,
    restarts: int,
    seed: int,
    start: Floats,
) -> list[Found]:
    """Where each search for the best coverage ended. The first begins at `start`, and is never dropped.

    Each round draws its own objects. A step is kept only if it also does better on a set that no descent
    sees.
    """
    variables = limits.variables

    def scorer(stream: int, count: int) -> Score:
        objects = objective.placements(count, rng_for(seed, 4, stream))
        return objective.scorer(variables.array, variables.sites, noise, objects, _BANDS)

    judge = scorer(0, _JUDGED)
    others = restarts - 1 if variables.slices.keys() & {"positions", "directions"} else 0
    random = rng_for(seed, 5)
    found = [LayoutSearch(judge, limits).found(start)]
    found += [Found(variables.scattered(random, start), np.inf) for _ in range(others)]
    for stream, plan in enumerate(_COVERAGE_ROUNDS, 1):
        chosen = sorted({0, *_leaders(found, plan.share)})
        task = partial(_descent, LayoutSearch(scorer(stream, plan.objects), limits, judge), plan)
        ends = runner.map(task, [found[index].point for index in chosen], f"Searching, round {stream}")
        for index, end in zip(chosen, ends, strict=True):
            found[index] = min(end, found[index], key=lambda own: own.value)
    return found


def _leaders(found: list[Found], share: float) -> list[int]:
    order = np.argsort([end.value for end in found], kind="stable")
    return order[: int(np.ceil(share * len(found)))].tolist()  # type: ignore[no-any-return]


def _restart(search: LayoutSearch, seed: int, task: tuple[int, int, int, Floats | None]) -> Found:
    stage, index, hops, start = task
    return search.restart(rng_for(seed, 3, stage, index), hops, start)


def _descent(search: LayoutSearch, plan: _Round, start: Floats) -> Found:
    start = search.limits.repaired(start)
    return search.finish(start, plan.iterations, 1e-5, plan.stiffnesses, _STRIDE)
