"""The search for the best layout."""

from collections.abc import Iterable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, unknown_name
from emilab.base.overrides import overrides, refusal
from emilab.design import families
from emilab.design.constraints import Constraints
from emilab.design.objective import LayoutObjective, Scorer
from emilab.design.search import Found, LayoutSearch
from emilab.design.variables import FREE, Variables, sensors_of, with_sensors
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.noise import Noise
from emilab.soundings.sites import Sites, as_sites
from emilab.study.design.result import DesignResult
from emilab.study.study import Study

_SEARCHES = ("default", "nearest", "shrinking")
_MOST_SENSORS = 100
#: Hops of each restart; then, in two further rounds, the share of the searches that go on and their hops.
_HOPS, _ROUNDS = 8, ((1 / 3, 24), (1 / 6, 32))


class DesignStudy(Study, kind="design"):
    """Find the layout with the least `objective`, starting from an `array` and its `sites`, or from one of
    Smith and Morrison's `family` of "standalone", "line" and "grid".

    `receivers` asks for that many copies of the first sensor: a receiver, or all those that share its centre.
    `free` lists what may change, of "positions", "directions", "spacing", "transmitter_size" and
    "transmitter_position", within the `constraints`. The default `search` makes `restarts` short
    evolutionary runs and finishes each by gradient descent; "nearest" and "shrinking" are one run of the
    paper's two variants. `receiver_counts` are the other numbers of sensors for the curve of Φ against count,
    by default up to two fewer and two more if `receivers` is given.
    """

    def __init__(
        self,
        array: SensorArray | None = None,
        *,
        family: Literal["standalone", "line", "grid"] | None = None,
        sites: Sites | ArrayLike | None = None,
        noise: Noise | None = None,
        receivers: int | None = None,
        objective: LayoutObjective | None = None,
        free: Iterable[str] = ("positions", "spacing"),
        constraints: Constraints | None = None,
        search: Literal["default", "nearest", "shrinking"] = "default",
        restarts: int = 18,
        receiver_counts: Iterable[int] | None = None,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        if (array is None) == (family is None):
            raise InputError("give an array or a family, one of the two")
        if family is not None and receivers is None:
            raise InputError("receivers: give the number of receivers for the family")
        checks.choice("search", search, _SEARCHES)
        self.array = None if array is None else array_of(array)
        self.family = family
        self.sites = None if sites is None else as_sites(sites, self.array or families.family(str(family))[0])
        self.noise = None if noise is None else checks.instance("noise", noise, Noise)
        self.receivers = (
            None if receivers is None else checks.count("receivers", receivers, most=_MOST_SENSORS)
        )
        self.objective = (
            LayoutObjective()
            if objective is None
            else checks.instance("objective", objective, LayoutObjective)
        )
        if overrides(self.objective, LayoutObjective, "__call__"):
            remedy = (
                "a design scores whole populations from the objective's arguments. Set those, "
                "or minimise a function of your own with `evolve`"
            )
            raise refusal(self.objective, "__call__", remedy)
        self.free = checks.instances("free", free, str)
        for name in set(self.free) - set(FREE):
            raise unknown_name("entry of free", name, FREE)
        self.constraints = (
            Constraints() if constraints is None else checks.instance("constraints", constraints, Constraints)
        )
        self.search = search
        self.restarts = checks.count("restarts", restarts, most=100_000)
        self.receiver_counts = (
            None
            if receiver_counts is None
            else checks.counts("receiver_counts", receiver_counts, most=_MOST_SENSORS)
        )
        if "positions" not in self.free and (self.receivers or self.receiver_counts):
            raise InputError('free must include "positions" when receivers or receiver_counts are given')
        self._search(self.receivers)

    def _given(self) -> tuple[SensorArray, Sites]:
        if self.array is not None:
            return self.array, as_sites(self.sites, self.array)
        array, sites = families.family(str(self.family))
        return array, self.sites or sites

    def _search(self, count: int | None) -> LayoutSearch:
        array, sites = self._given()
        if count is not None:
            array = with_sensors(array, count)
        variables = Variables(array, sites, self.free, self.constraints, polar=self.search != "default")
        return LayoutSearch(Scorer(self.objective, array, sites, self.noise), variables)

    def _run(self, runner: Runner) -> DesignResult:
        search = self._search(self.receivers)
        variables, count = search.variables, len(search.variables.sensors)
        nearby = range(max(count - 2, 1), count + 3) if self.receivers else ()
        others = sorted(set(nearby if self.receiver_counts is None else self.receiver_counts) - {count})
        with runner:
            found = self._best(runner, search)
            tasks = [
                (other, index) for other in others for index in range(2 if self.search == "default" else 1)
            ]
            values = list(runner.map(self._other_count, tasks, "Other counts"))
        best = min(found, key=lambda end: end.value)
        if variables.violation(best.point[None])[0] > 1e-4 * variables.reach:
            raise InputError(
                f"constraints: {count} sensors do not fit in the region with this min_spacing and symmetry"
            )
        array, sites = variables.build(best.point)
        phi, reason = self._verified(search, best.point)
        curve = {
            other: min(v for (n, _), v in zip(tasks, values, strict=True) if n == other) for other in others
        }
        random, scatter = rng_for(self.seed, 0), np.zeros(count)
        if not reason and "positions" in variables.slices:
            scatter = (
                search.scatter_of(best.point, best.evolved.cloud)
                if best.evolved
                else search.scatter(best.point, random)
            )
        squares = search.scorer.variances(variables.layouts(best.point[None]))[:, 0]
        given = self._given()
        comparable = self.array is not None and len(sensors_of(self.array)) == count
        return DesignResult(
            array=array.replace(
                name=f"{array.name} optimised".strip(),
                notes=f"{array.notes} The layout is optimised.".strip(),
            ),
            sites=sites,
            objective=self.objective,
            phi=None if reason else phi,
            reason=reason,
            spacing=variables.spacing(best.point[None])[0],
            scatter=scatter,
            profile=np.sqrt(
                (squares.max if self.objective.orientations == "worst" else squares.mean)(axis=0) / 3
            ),
            start_phi=self.objective(*given, self.noise) if comparable else None,
            restarts=np.array([end.value for end in found]),
            curve=dict(sorted((curve | {count: phi}).items())),
            region=None if self.constraints.radius else variables.box,
            title=self.title or "A layout design",
            provenance=self.provenance,
        )

    def _best(self, runner: Runner, search: LayoutSearch) -> list[Found]:
        """Where each search ended. The better ones are given more hops."""
        if self.search != "default":
            return [search.paper(rng_for(self.seed, 1), variant=self.search)]
        task = partial(_restart, search, self.seed)
        found = list(runner.map(task, [(0, i, _HOPS, None) for i in range(self.restarts)], "Restarts"))
        for stage, (share, hops) in enumerate(_ROUNDS, 1):
            leaders = np.argsort([end.value for end in found], kind="stable")[
                : int(np.ceil(share * len(found)))
            ]
            starts = [(stage, int(i), hops, found[i].point) for i in leaders]
            for index, end in zip(leaders, runner.map(task, starts, "The best of them"), strict=True):
                found[index] = min(found[index], end, key=lambda own: own.value)
        return found

    def _other_count(self, task: tuple[int, int]) -> float:
        search, random = self._search(task[0]), rng_for(self.seed, 2, *task)
        end = (
            search.restart(random, 2 * _HOPS)
            if self.search == "default"
            else search.paper(random, variant=self.search)
        )
        fits = search.variables.violation(end.point[None])[0] <= 1e-4 * search.variables.reach
        return self._verified(search, end.point)[0] if fits else np.inf

    def _verified(self, search: LayoutSearch, point: Floats) -> tuple[float, str]:
        """A layout's score, or infinity and the reason. The general covariance has the last word,
        since a search would seize on any rounding error that made a singular layout look finite."""
        array, sites = search.variables.build(point)
        phi, reason = (
            self.objective(array, sites, self.noise),
            self.objective.linearised(array, sites, self.noise).reason,
        )
        if np.isinf(phi) and not reason:
            reason = "the data cannot tell a change of position from a change of polarizability."
        return (np.inf if reason else phi), reason


def _restart(search: LayoutSearch, seed: int, task: tuple[int, int, int, Floats | None]) -> Found:
    stage, index, hops, start = task
    return search.restart(rng_for(seed, 3, stage, index), hops, start)
