"""The best design at each of several costs, beside the instruments that exist."""

from collections.abc import Iterable
from typing import Literal

from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.base.limits import MOST_TRIALS
from emilab.design.constraints import Constraints
from emilab.design.coverage import CoverageObjective
from emilab.running.runner import Runner
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.noise import Noise
from emilab.simulation.population import Population, cued_sites
from emilab.soundings.sites import Sites, as_sites
from emilab.study.design.result import DesignResult
from emilab.study.design.study import MOST_SENSORS, DesignStudy
from emilab.study.names import distinct
from emilab.study.study import Study
from emilab.study.trade_off.field_check import field_check, population_of
from emilab.study.trade_off.result import COSTS, Entry, TradeOffResult, best_of, cost_of

#: What a design varies to spend each kind of cost.
_SPENDING = {"sensors": ("positions",), "power": ("current",), "mass": ("turns", "current")}


class TradeOffStudy(Study, kind="trade_off"):
    """Design from an `array` for a `CoverageObjective`, at each of the `values` of a `cost`.

    The cost is a count of "sensors", "power" in watts, or the "mass" of wire in kilograms, which is spent at
    the array's own power unless the `constraints` give one. `sites`, `noise`, `free` and `restarts` are those
    of `DesignStudy`. The `instruments`, arrays or presets' names, are scored on the same objects.

    The `checked` best designs and the instruments then make a round trip on the same `anomalies` of a
    `population`: by default the typical site, with the objective's munitions in its region.
    """

    def __init__(
        self,
        array: SensorArray,
        objective: CoverageObjective,
        cost: Literal["sensors", "power", "mass"],
        values: Iterable[float],
        *,
        sites: Sites | ArrayLike | None = None,
        noise: Noise | None = None,
        free: Iterable[str] = ("positions",),
        constraints: Constraints | None = None,
        restarts: int = 6,
        instruments: Iterable[SensorArray] = (),
        checked: int = 2,
        anomalies: int = 200,
        population: Population | None = None,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.array = array_of(array)
        self.objective = checks.instance("objective", objective, CoverageObjective)
        self.cost = checks.choice("cost", cost, COSTS)
        given = checks.all_positive("values", checks.series("values", values)).tolist()
        whole = [int(value) if value.is_integer() else value for value in given]
        counted = checks.counts("values", whole, most=MOST_SENSORS) if cost == "sensors" else given
        self.values = tuple(sorted(set(counted)))
        self.sites = None if sites is None else as_sites(sites, self.array)
        self.noise = None if noise is None else checks.instance("noise", noise, Noise)
        self.free = checks.instances("free", free, str, allow_empty=True)
        self.constraints = (
            Constraints() if constraints is None else checks.instance("constraints", constraints, Constraints)
        )
        self.restarts = checks.count("restarts", restarts)
        several = [instruments] if isinstance(instruments, str | SensorArray) else instruments
        self.instruments = tuple(array_of(each, "instruments") for each in several)
        self.checked = checks.count("checked", checked, 0)
        self.anomalies = checks.count("anomalies", anomalies, most=MOST_TRIALS)
        self.population = (
            None if population is None else checks.instance("population", population, Population)
        )
        if cost != "sensors" and getattr(self.constraints, cost) is not None:
            raise InputError(f"constraints: {cost} is the cost, so give it in values alone")
        if cost != "sensors" and not cost_of(self.array, "power"):
            raise InputError(f"cost: point transmitters have no wire, and so no {cost}")
        self._design(self.values[0])
        self._population()

    def _population(self) -> Population | None:
        return (self.population or population_of(self.objective, self.noise)) if self.checked else None

    def _design(self, value: float) -> DesignStudy:
        limits = (
            self.constraints if self.cost == "sensors" else self.constraints.replace(**{self.cost: value})
        )
        if self.cost == "mass" and limits.power is None:
            limits = limits.replace(power=cost_of(self.array, "power"))
        own = self.cost != "sensors" or value == cost_of(self.array, "sensors")
        return DesignStudy(
            self.array,
            sites=self.sites,
            noise=self.noise,
            receivers=None if own else int(value),
            objective=self.objective,
            free=tuple(dict.fromkeys((*self.free, *_SPENDING[self.cost]))),
            constraints=limits,
            restarts=self.restarts,
            seed=self.seed,
        )

    def _designed(self, value: float, runner: Runner) -> Entry:
        name = f"{value:g} {COSTS[self.cost].removesuffix('s' * (value == 1))}"
        try:
            result = self._design(value)._run(runner)
        except InputError as error:  # the constraints cannot be met at this cost
            return Entry(name, True, value, reason=str(error))
        assert isinstance(result, DesignResult)
        array = result.array.replace(name=f"{self.array.name} {name}".strip())
        return Entry(name, True, value, array, result.sites, result.coverage, result.reason, result.changes)

    def _placed(self, name: str, array: SensorArray) -> Entry:
        sites = cued_sites(array) if self.sites is None else as_sites(self.sites, array)
        found = self.objective.coverage(array, sites, self.noise)
        return Entry(name, False, cost_of(array, self.cost), array, sites, found)

    def _run(self, runner: Runner) -> TradeOffResult:
        names = distinct([array.name or f"instrument {k + 1}" for k, array in enumerate(self.instruments)])
        known = [self._placed(name, array) for name, array in zip(names, self.instruments, strict=True)]
        with runner:
            designs = [self._designed(value, runner) for value in self.values]
            if all(design.array is None for design in designs):
                raise InputError(designs[-1].reason)
            chosen, population = [*best_of(designs)[: self.checked], *known], self._population()
            entries = [
                entry._replace(check=field_check(entry, population, self.anomalies, self.seed, runner))
                if population and any(entry is other for other in chosen)
                else entry
                for entry in designs + known
            ]
        return TradeOffResult(self.cost, entries, self.title or "Performance against cost", self.provenance)
