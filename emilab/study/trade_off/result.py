"""What a study of trade-offs finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.coverage import Coverage
from emilab.design.numbering import sensors_of
from emilab.sensors.array import SensorArray
from emilab.sensors.budget import budget
from emilab.soundings.sites import Sites
from emilab.storage.result import Columns, Result, columns_of
from emilab.study.scenario.files import save_toml

#: Each kind of cost, and its unit.
COSTS = {"sensors": "sensors", "power": "W", "mass": "kg"}


def cost_of(array: SensorArray, cost: str) -> float:
    """What an array costs, in the unit of `COSTS`."""
    return len(sensors_of(array)) if cost == "sensors" else float(getattr(budget(array), cost)[0])


class FieldCheck(NamedTuple):
    """The scores of a round trip. Shares are NaN where there is nothing to count."""

    #: The share of the clutter that is dug before the last munition, and its 95% interval.
    clutter_dug: float
    low: float
    high: float
    #: The munitions that are left at the stop-dig point.
    left: int
    #: (layers,): the middle depths in metres, and at the stop-dig point the shares of the munitions that are
    #: dug as their own type, and of the clutter that is dug.
    depths: Floats
    identified: Floats
    clutter: Floats


class Entry(NamedTuple):
    """A design or an instrument at its `cost`. Where no design keeps the constraints, `reason` says why."""

    name: str
    is_design: bool
    cost: float
    array: SensorArray | None = None
    sites: Sites | None = None
    coverage: Coverage | None = None
    reason: str = ""
    changes: tuple[str, ...] = ()
    check: FieldCheck | None = None


def best_of(entries: Sequence[Entry]) -> list[Entry]:
    """The entries that resolve anything: the greatest share first, and among equals the cheapest."""
    shares = {k: e.coverage.share for k, e in enumerate(entries) if e.coverage is not None and not e.reason}
    return [entries[k] for k in sorted(shares, key=lambda k: (-shares[k], entries[k].cost))]


@dataclass(frozen=True, repr=False, eq=False)
class TradeOffResult(Result):
    """The `entries`: a design for each value of the `cost`, cheapest first, and then the instruments."""

    cost: str
    entries: list[Entry]
    title: str
    provenance: dict[str, Any]

    @property
    def designs(self) -> list[Entry]:
        """The designs, cheapest first."""
        return [entry for entry in self.entries if entry.is_design]

    def headline(self) -> str:
        found = [(entry.name, entry.coverage) for entry in self.designs if entry.coverage is not None]
        shares = ", ".join(f"{coverage.share:.0%} with {name}" for name, coverage in found)
        asked = f"{100 * found[0][1].tolerance:g}%"
        text = f"Of objects that no search saw, the share known to {asked} is {shares}."
        for entry in self.entries:
            if not entry.is_design and entry.coverage is not None:
                cost = f"{entry.cost:.3g} {COSTS[self.cost]}"
                text += f" {entry.name} knows {entry.coverage.share:.0%} with {cost}."
        for entry in best_of(self.designs)[:1]:
            if entry.check is not None and np.isfinite(entry.check.clutter_dug):
                text += (
                    f" In a round trip the design with {entry.name} digs "
                    f"{entry.check.clutter_dug:.0%} of the clutter before the last munition."
                )
        return text

    def summary(self) -> dict[str, Any]:
        return {"cost": self.cost, "entries": [self._row(entry) for entry in self.entries]}

    def _row(self, entry: Entry) -> dict[str, Any]:
        figures: dict[str, Any] = {
            **{cost: entry.array and cost_of(entry.array, cost) for cost in COSTS},
            **{key: getattr(entry.coverage, key, None) for key in ("share", "median", "depth")},
            **{key: getattr(entry.check, key, None) for key in ("clutter_dug", "left")},
        }
        known = {key: x if x is not None and np.isfinite(x) else None for key, x in figures.items()}
        return {"name": entry.name, "is_design": entry.is_design, **known, "reason": entry.reason}

    def tables(self) -> dict[str, Columns]:
        rows = [self._row(entry) for entry in self.entries]
        tables: dict[str, Columns] = {"trade_off": columns_of(rows)}
        checks = [(entry.name, entry.check) for entry in self.entries if entry.check is not None]
        if checks:
            tables["by_depth"] = {"name": [name for name, check in checks for _ in check.depths]} | {
                heading: np.concatenate([getattr(check, key) for _, check in checks])
                for heading, key in (
                    ("depth", "depths"),
                    ("identified", "identified"),
                    ("clutter_dug", "clutter"),
                )
            }
        return tables

    def files(self) -> dict[str, Callable[[Path], object]]:
        return {
            f"design-{number}.toml": partial(save_toml, entry.array)
            for number, entry in enumerate(self.designs, 1)
            if entry.array is not None
        }
