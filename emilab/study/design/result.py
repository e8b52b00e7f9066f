"""What a design study finds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.objective import LayoutObjective
from emilab.design.variables import sensors_of
from emilab.sensors.array import SensorArray
from emilab.soundings.sites import Sites
from emilab.storage.result import Columns, Result
from emilab.study.scenario.files import save_toml


@dataclass(frozen=True, repr=False, eq=False)
class DesignResult(Result):
    """The best `array` and `sites`, with their score `phi` in m³/s.

    If no layout can resolve the objects, `phi` is None and `reason` says why.
    """

    array: SensorArray
    sites: Sites
    objective: LayoutObjective
    phi: float | None
    reason: str
    #: The steps between sites along the array's x and y, as far as there are any, in metres.
    spacing: Floats
    #: Each sensor's rms scatter in metres among layouts within about 10% of the best.
    scatter: Floats
    #: The rms polarizability uncertainty ε/√3 at each of the objective's depths, in m³/s.
    profile: Floats
    #: The score of the layout that the study was given, if it had as many sensors; infinite if unresolved.
    start_phi: float | None
    #: Where each independent search ended.
    restarts: Floats
    #: The best score found with each count of sensors; infinite where none resolves the objects.
    curve: dict[int, float]
    #: The rectangle that held the receivers, or None if a radius did.
    region: Floats | None
    title: str
    provenance: dict[str, Any]

    def headline(self) -> str:
        count = len(sensors_of(self.array))
        sensors = (
            f"{count} {'receiver' if count == len(self.array.receivers) else 'sensor'}{'s' * (count != 1)}"
        )
        if self.phi is None:
            return f"No layout of {sensors} can resolve the objects: {self.reason}"
        text = (
            f"The best layout of {sensors} has Φ = {self.phi:.4g} {self.array.sampling.polarizability_unit}"
        )
        if self.start_phi is not None and np.isfinite(self.start_phi):
            text += f", {self.phi / self.start_phi:.3f} times that of the given one"
        elif self.start_phi is not None:
            text += ", whereas the given one cannot resolve all the objects"
        if len(self.restarts) == 1:
            return f"{text}."
        agreed = np.count_nonzero(self.restarts < 1.002 * self.phi)
        return f"{text}. {agreed} of {len(self.restarts)} searches ended within 0.2% of it."

    def summary(self) -> dict[str, Any]:
        if self.phi is None:
            return {"phi": None, "resolved": False, "reason": self.reason, "curve": self._curve()}
        return {
            "phi": self.phi,
            "resolved": True,
            "receivers": [
                {"center": c.center.tolist(), "normal": c.normal.tolist()} for c in self.array.receivers
            ],
            "spacing": self.spacing.tolist(),
            "scatter": self.scatter.tolist(),
            "start_phi": _finite(self.start_phi),
            "curve": self._curve(),
        }

    def _curve(self) -> list[dict[str, Any]]:
        return [{"receivers": count, "phi": _finite(phi)} for count, phi in self.curve.items()]

    def tables(self) -> dict[str, Columns]:
        phis = [_finite(phi) for phi in self.curve.values()]
        tables: dict[str, Columns] = {}
        if self.phi is not None:
            coils = self.array.receivers
            scatter = np.empty(len(coils))
            for members, own in zip(sensors_of(self.array), self.scatter, strict=True):
                scatter[members] = own
            tables["receivers"] = {
                "receiver": np.arange(len(coils)),
                **dict(zip("xyz", np.transpose([coil.center for coil in coils]), strict=True)),
                **{
                    f"normal_{x}": v
                    for x, v in zip("xyz", np.transpose([c.normal for c in coils]), strict=True)
                },
                "scatter": scatter,
            }
            tables["sites"] = dict(zip("xyz", self.sites.positions.T, strict=True))
        return tables | {"curve": {"receivers": list(self.curve), "phi": phis}}

    def files(self) -> dict[str, Callable[[Path], object]]:
        return {} if self.phi is None else {"array.toml": partial(save_toml, self.array)}


def _finite(value: float | None) -> float | None:
    return value if value is not None and np.isfinite(value) else None
