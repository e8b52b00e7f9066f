"""The search for the best layout."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, unknown_name
from emilab.base.overrides import overrides, refusal
from emilab.design import families
from emilab.design.constraints import Constraints
from emilab.design.coverage import CoverageObjective
from emilab.design.fitting import first_layout
from emilab.design.layouts import own_layout
from emilab.design.limits import Limits
from emilab.design.numbering import sensors_of
from emilab.design.objective import LayoutObjective, Scorer
from emilab.design.room import bounding_box
from emilab.design.search import Found, LayoutSearch
from emilab.design.variables import FREE, Variables, is_lattice, with_sensors
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.noise import Noise
from emilab.soundings.sites import Sites, as_sites
from emilab.study.design.changes import changes_of
from emilab.study.design.result import DesignResult
from emilab.study.design.searches import HOPS, coverage_searches, layout_searches
from emilab.study.study import Study

_SEARCHES = ("default", "nearest", "shrinking")
MOST_SENSORS = 100
#: More of these is always better, so each needs one of its limits.
_LIMITED_BY = {"current": ("power", "pickup"), "turns": ("mass",)}


class DesignStudy(Study, kind="design"):
    """Find the layout with the least `objective`, starting from an `array` and its `sites`, or from one of
    Smith and Morrison's `family` of "standalone", "line" and "grid".

    `receivers` asks for that many copies of the first sensor: a receiver, or all those that share its centre.
    `free` lists what may change within the `constraints`: the sensors' "positions" and "directions", the
    sites' "spacing", "transmitter_size", "transmitter_position", "transmitter_sides", "transmitter_tilt",
    "current" and "turns". The default `search` makes `restarts` rough searches and refines the better ones;
    "nearest" and "shrinking" are one run of the paper's two variants. `receiver_counts` are other numbers of
    sensors for a curve against count: for a `LayoutObjective` with `receivers`, by default up to two fewer
    and two more.
    """

    def __init__(
        self,
        array: SensorArray | None = None,
        *,
        family: Literal["standalone", "line", "grid"] | None = None,
        sites: Sites | ArrayLike | None = None,
        noise: Noise | None = None,
        receivers: int | None = None,
        objective: LayoutObjective | CoverageObjective | None = None,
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
            None if receivers is None else checks.count("receivers", receivers, most=MOST_SENSORS)
        )
        self.objective = LayoutObjective() if objective is None else objective
        base = CoverageObjective if isinstance(objective, CoverageObjective) else LayoutObjective
        if not isinstance(self.objective, base):
            raise InputError(
                f"objective must be a LayoutObjective or a CoverageObjective, not {type(objective).__name__}"
            )
        if base is CoverageObjective and search != "default":
            raise InputError(
                f'search: "{search}" takes too many scores for a CoverageObjective; use "default"'
            )
        if method := next(
            (m for m in ("__call__", "coverage") if hasattr(base, m) and overrides(self.objective, base, m)),
            None,
        ):
            remedy = (
                "a design scores whole populations from the objective's arguments. Set those, "
                "or minimise a function of your own with `evolve`"
            )
            raise refusal(self.objective, method, remedy)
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
            else checks.counts("receiver_counts", receiver_counts, most=MOST_SENSORS)
        )
        if "positions" not in self.free and (self.receivers or self.receiver_counts):
            raise InputError('free must include "positions" when receivers or receiver_counts are given')
        for name, limits in _LIMITED_BY.items():
            if name in self.free and not any(getattr(self.constraints, limit) for limit in limits):
                raise InputError(f'free has "{name}", so constraints must limit {" or ".join(limits)}')
        variables = self._variables(self.receivers)
        if isinstance(self.objective, LayoutObjective):
            self.objective.check_buried(variables.sites)
            Scorer(self.objective, variables.array, variables.sites, self.noise)
        else:
            self.objective.scorer(variables.array, variables.sites, self.noise, self.objective.placements(1))

    def _given(self) -> tuple[SensorArray, Sites]:
        if self.array is not None:
            return self.array, as_sites(self.sites, self.array)
        array, sites = families.family(str(self.family))
        return array, self.sites or sites

    def _variables(self, count: int | None) -> Variables:
        (array, sites), free = self._given(), set(self.free)
        if isinstance(self.objective, CoverageObjective) and not is_lattice(sites):
            free -= {"spacing"}  # a recorded track is taken as it is
        array = array if count is None else with_sensors(array, count)
        return Variables(array, sites, free, self.constraints, polar=self.search != "default")

    def _first_layout(self, count: int | None) -> tuple[Limits, Floats]:
        return first_layout(self._variables(count), bounding_box(self._given()[0]), rng_for(self.seed, 6))

    def _run(self, runner: Runner) -> DesignResult:
        limits, start = self._first_layout(self.receivers)
        count, is_layout = len(limits.variables.sensors), isinstance(self.objective, LayoutObjective)
        nearby = range(max(count - 2, 1), count + 3) if self.receivers and is_layout else ()
        others = sorted(set(nearby if self.receiver_counts is None else self.receiver_counts) - {count})
        with runner:
            found = self._searches(runner, limits, start)
            repeats = 2 if self.search == "default" and is_layout else 1
            tasks = [(other, index) for other in others for index in range(repeats)]
            values = list(runner.map(self._other_count, tasks, "Other counts"))
        best = self._best(found, limits, start)
        array, sites = limits.variables.build(best.point)
        phi, reason = self._verified(array, sites)
        curve = dict(zip(others, np.reshape(values, (-1, repeats)).min(axis=1).tolist(), strict=True))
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
            spacing=limits.variables.spacing(best.point[None])[0],
            start_phi=self._score(*given) if comparable else None,
            restarts=np.array([end.value for end in found]),
            curve=dict(sorted((curve | {count: phi}).items())),
            region=None if self.constraints.radius else limits.variables.box,
            title=self.title or "A layout design",
            provenance=self.provenance,
            changes=changes_of(limits, best.point, given[0], array),
            **self._figures(limits, best, reason, given if comparable else None),
        )

    def _layout_search(self, limits: Limits) -> LayoutSearch:
        assert isinstance(self.objective, LayoutObjective)
        terms = limits.variables.array, limits.variables.sites, self.noise
        return LayoutSearch(self.objective.scorer(*terms), limits, self.objective.judge.scorer(*terms))

    def _searches(self, runner: Runner, limits: Limits, start: Floats) -> list[Found]:
        if isinstance(self.objective, CoverageObjective):
            return coverage_searches(
                runner, self.objective, self.noise, limits, self.restarts, self.seed, start
            )
        search = self._layout_search(limits)
        if self.search != "default":
            return [search.paper(rng_for(self.seed, 1), variant=self.search)]
        # Where coils take room, a random layout may never find its way to one that fits.
        return layout_searches(
            runner, search, self.restarts, self.seed, start if limits.is_physical else None
        )

    def _best(self, found: list[Found], limits: Limits, start: Floats) -> Found:
        """The best end that keeps the constraints, as `start` does."""
        kept = [end for end in found if limits.kept(end.point)]
        if isinstance(self.objective, LayoutObjective):
            kept.append(self._layout_search(limits).found(start))
        return min(kept or [Found(start, np.inf)], key=lambda end: end.value)

    def _other_count(self, task: tuple[int, int]) -> float:
        try:
            limits, start = self._first_layout(task[0])
        except InputError:  # so many do not fit
            return np.inf
        random = rng_for(self.seed, 2, *task)
        if isinstance(self.objective, CoverageObjective):
            ends = self._searches(Runner(1), limits, start)
        elif self.search == "default":
            ends = [self._layout_search(limits).restart(random, 2 * HOPS)]
        else:
            ends = [self._layout_search(limits).paper(random, variant=self.search)]
        return self._verified(*limits.variables.build(self._best(ends, limits, start).point))[0]

    def _score(self, array: SensorArray, sites: Sites) -> float:
        if isinstance(self.objective, CoverageObjective):
            return self.objective(array, sites, self.noise)
        return self.objective.score(array, sites, self.noise)

    def _verified(self, array: SensorArray, sites: Sites) -> tuple[float, str]:
        """A layout's score, or infinity and the reason. The general covariance has the last word,
        since a search would seize on any rounding error that made a singular layout look finite."""
        if isinstance(self.objective, CoverageObjective):
            found = self.objective.coverage(array, sites, self.noise)
            if np.isfinite(found.uncertainty).any():
                return 1 - found.share, ""
            phi, reason = np.inf, self.objective.obstacle(array, sites, self.noise)
        else:
            phi, reason = (
                self._score(array, sites),
                self.objective.linearised(array, sites, self.noise).reason,
            )
        if np.isinf(phi) and not reason:
            reason = "the data cannot tell a change of position from a change of polarizability."
        return (np.inf if reason else phi), reason

    def _figures(
        self, limits: Limits, best: Found, reason: str, given: tuple[SensorArray, Sites] | None
    ) -> dict[str, Any]:
        """The fields of the result that depend on the kind of objective."""
        objective, variables = self.objective, limits.variables
        built, scatter = variables.build(best.point), np.zeros(len(variables.sensors))
        if isinstance(objective, CoverageObjective):
            found = objective.coverage(*built, self.noise)
            other = objective.replace(poses="recorded" if objective.poses == "solved" else "solved")
            return {
                "scatter": scatter * np.nan,
                "profile": found.layers[1],
                "coverage": found,
                "start_coverage": given and objective.coverage(*given, self.noise),
                "other_fit": objective.positioning and other.coverage(*built, self.noise),
            }
        search = self._layout_search(limits)
        if not reason and "positions" in variables.slices:
            scatter = (
                search.scatter_of(best.point, best.evolved.cloud)
                if best.evolved
                else search.scatter(best.point, rng_for(self.seed, 0))
            )
        squares = Scorer(objective, *built, self.noise).variances(own_layout(*built))[:, 0]
        return {
            "scatter": scatter,
            "profile": objective.combined(squares) / np.sqrt(3),
            "unseen": None if reason else objective.unseen(*built, self.noise),
            "start_unseen": given and objective.unseen(*given, self.noise),
        }
