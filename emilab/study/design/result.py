"""What a design study finds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.coverage import Coverage, CoverageObjective
from emilab.design.numbering import sensors_of
from emilab.design.objective import LayoutObjective
from emilab.sensors.array import SensorArray
from emilab.sensors.data_sheet import data_sheet
from emilab.soundings.sites import Sites
from emilab.storage.result import Columns, Result
from emilab.study.design.changes import listed
from emilab.study.scenario.files import save_toml


@dataclass(frozen=True, repr=False, eq=False)
class DesignResult(Result):
    """The best `array` and `sites`, with their score `phi`: Φ in m³/s, or the share that a coverage misses.

    If no layout can resolve the objects, `phi` is None and `reason` says why.
    """

    array: SensorArray
    sites: Sites
    objective: LayoutObjective | CoverageObjective
    phi: float | None
    reason: str
    #: The steps between sites along the array's x and y, as far as there are any, in metres.
    spacing: Floats
    #: Each sensor's rms scatter in metres among layouts within about 10% of the best. NaN for a coverage.
    scatter: Floats
    #: The rms polarizability uncertainty ε/√3 at each of the objective's depths, in m³/s; or the
    #: share that is known in each of the coverage's layers.
    profile: Floats
    #: The score of the layout that the study was given, if it had as many sensors; infinite if unresolved.
    start_phi: float | None
    #: Where each independent search ended, by the score on which the searches were compared.
    restarts: Floats
    #: The best score found with each count of sensors; infinite where none resolves the objects.
    curve: dict[int, float]
    #: The rectangle that held the receivers, or None if a radius did.
    region: Floats | None
    title: str
    provenance: dict[str, Any]
    #: What the search changed besides the sensors' places.
    changes: tuple[str, ...] = ()
    #: Φ of the design and of the given layout, on directions and depths that the search never saw.
    unseen: float | None = None
    start_unseen: float | None = None
    #: For a `CoverageObjective`, on objects that the search never saw: the design, the given layout, and, if
    #: there is a positioning error, the design with the other choice of `poses`.
    coverage: Coverage | None = None
    start_coverage: Coverage | None = None
    other_fit: Coverage | None = None

    def headline(self) -> str:
        count = len(sensors_of(self.array))
        sensors = (
            f"{count} {'receiver' if count == len(self.array.receivers) else 'sensor'}{'s' * (count != 1)}"
        )
        if self.phi is None:
            return f"No layout of {sensors} can resolve the objects: {self.reason}"
        figures = self._phi_words(self.phi) if self.coverage is None else self._coverage_words(self.coverage)
        changed = f" The search also changed {listed(self.changes)}." if self.changes else ""
        return f"The best layout of {sensors} {figures}{changed}"

    def _phi_words(self, phi: float) -> str:
        def against(own: float, given: float | None) -> str:
            if given is None or np.isfinite(given):
                return "" if given is None else f", {own / given:.3f} times that of the given one"
            return ", whereas the given one cannot resolve all the objects"

        unit = self.array.sampling.polarizability_unit
        text = f"has Φ = {phi:.4g} {unit}{against(phi, self.start_phi)}."
        if self.unseen is not None:
            text += (
                f" On objects and directions that the search never saw, Φ is {self.unseen:.4g} {unit}"
                f"{against(self.unseen, self.start_unseen)}."
            )
        if len(self.restarts) == 1:
            return text
        agreed = np.count_nonzero(self.restarts < 1.002 * self.restarts.min())
        return f"{text} {agreed} of {len(self.restarts)} searches ended within 0.2% of the best."

    def _coverage_words(self, found: Coverage) -> str:
        assert isinstance(self.objective, CoverageObjective)
        text = (
            f"knows {found.share:.1%} of the objects to {100 * found.tolerance:g}%, and half of them to "
            f"{found.median:.2%}, on {len(found.uncertainty):,} that the search never saw."
        )
        if (given := self.start_coverage) is not None and np.isfinite(given.median):
            text += f" The given one knows {given.share:.1%}, and half to {given.median:.2%}."
        elif given is not None:
            text += f" The given one knows {given.share:.1%}, and cannot resolve half of them."
        if np.isfinite(found.depth):
            text += f" The design knows nine in ten down to {found.depth:.2f} m."
        if self.other_fit is not None:
            fits = ["solves for the poses", "takes the poses as recorded"][
                :: 1 if self.objective.poses == "solved" else -1
            ]
            text += f" That is for a fit that {fits[0]}; one that {fits[1]} knows {self.other_fit.share:.1%}."
        return text

    def summary(self) -> dict[str, Any]:
        if self.phi is None:
            return {"phi": None, "resolved": False, "reason": self.reason, "curve": self._curve()}
        sheet = data_sheet(self.array)
        return {
            "phi": self.phi,
            "resolved": True,
            "receivers": [
                {"center": c.center.tolist(), "normal": c.normal.tolist()} for c in self.array.receivers
            ],
            "spacing": self.spacing.tolist(),
            "scatter": [_finite(value) for value in self.scatter.tolist()],
            "start_phi": _finite(self.start_phi),
            "curve": self._curve(),
            "changes": list(self.changes),
            "unseen_phi": _finite(self.unseen),
            "start_unseen_phi": _finite(self.start_unseen),
            **{
                name: {key: _finite(getattr(found, key)) for key in ("share", "median", "depth")}
                for name in ("coverage", "start_coverage", "other_fit")
                if (found := getattr(self, name)) is not None
            },
            "power": sheet.power,
            "mass": sheet.mass,
            "pickup": sheet.pickup,
        }

    def _curve(self) -> list[dict[str, Any]]:
        return [{"receivers": count, "phi": _finite(phi)} for count, phi in self.curve.items()]

    def tables(self) -> dict[str, Columns]:
        phis = [_finite(phi) for phi in self.curve.values()]
        tables: dict[str, Columns] = {}
        if self.phi is not None:
            coils = self.array.receivers
            sensors = np.empty(len(coils), int)
            for index, members in enumerate(sensors_of(self.array)):
                sensors[members] = index
            tables["receivers"] = {
                "receiver": np.arange(len(coils)),
                **dict(zip("xyz", np.transpose([coil.center for coil in coils]), strict=True)),
                **{
                    f"normal_{x}": v
                    for x, v in zip("xyz", np.transpose([c.normal for c in coils]), strict=True)
                },
                "scatter": self.scatter[sensors],
                "sensor": sensors,
            }
            tables["sites"] = dict(zip("xyz", self.sites.positions.T, strict=True))
        return tables | {"curve": {"receivers": list(self.curve), "phi": phis}}

    def files(self) -> dict[str, Callable[[Path], object]]:
        return {} if self.phi is None else {"array.toml": partial(save_toml, self.array)}


def _finite(value: float | None) -> float | None:
    return value if value is not None and np.isfinite(value) else None
