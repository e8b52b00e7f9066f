"""An inverted sounding as a result, beside its truth where that is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from emilab.inversion.fit import Fit
from emilab.inversion.matching import Match, match_positions
from emilab.simulation.scene import Scene
from emilab.storage.result import Columns, Result
from emilab.tables.coordinates import Coordinates

#: A fit with more χ² per datum than this is said not to reach the noise.
POOR_MISFIT = 2.0
#: More lengths than this would crowd a headline, and are left to the table.
_MOST_LENGTHS = 3


@dataclass(frozen=True, repr=False, eq=False)
class InversionResult(Result):
    """A `fit`, and the `scene` that was measured. A stored sounding has no scene."""

    fit: Fit
    scene: Scene | None
    title: str
    provenance: dict[str, Any]
    #: Those of the table that the sounding was read from, in which the targets' x and y are listed.
    coordinates: Coordinates | None = None

    @cached_property
    def matches(self) -> list[Match]:
        """(true index, fitted index, distance in m) for each pair, by optimal assignment."""
        return [] if self.scene is None else match_positions(self.scene.target.positions, self.fit.positions)

    def headline(self) -> str:
        found = len(self.fit.objects)
        text = f"Found {found or 'no'} object{'s' * (found > 1)}"
        if self.scene is not None and (buried := len(self.scene.target.members)) != found:
            text += f" where the scene has {buried or 'none'}"
        elif self.matches:
            worst = max(match.distance for match in self.matches)
            text += f",{' each' * (found > 1)} within {_length_above(worst)} of its true position"
        verdict = ": the fit does not reach the noise" * (self.fit.misfit > POOR_MISFIT)
        misfit = format(self.fit.misfit, ".2f" if self.fit.misfit < 1000 else ".3g")
        return f"{text}. χ² per datum is {misfit}{verdict}.{self._lengths()}"

    def _lengths(self) -> str:
        """A sentence on the lengths that the data show, if they are few."""
        shown = [
            f"object {number} is {100 * item.length:.0f} ± {max(100 * item.length_sigma, 1):.0f} cm long"
            for number, item in enumerate(self.fit.objects, 1)
            if np.isfinite(item.length + item.length_sigma)
        ]
        return f" {', '.join(shown).capitalize()}." if 0 < len(shown) <= _MOST_LENGTHS else ""

    def summary(self) -> dict[str, Any]:
        summary = {
            "count": len(self.fit.objects),
            "misfit": self.fit.misfit,
            "coherence": self.fit.coherence,
            "method": self.fit.method,
            "objects": [
                {
                    "position": item.position.tolist(),
                    "position_sigma": item.position_sigma.tolist(),
                    "length": item.length,
                    "length_sigma": item.length_sigma,
                }
                for item in self.fit.objects
            ],
            "notes": list(self.fit.notes),
        }
        if self.scene is not None:
            summary["true_positions"] = self.scene.target.positions.tolist()
            summary["matches"] = [match._asdict() for match in self.matches]
        return summary

    def tables(self) -> dict[str, Columns]:
        objects, columns = self.fit.objects, self.fit.columns()
        if self.coordinates is not None:
            columns["x"], columns["y"] = self.coordinates.to_file(self.fit.positions[:, :2]).T
        if self.scene is not None:
            names, truth = [""] * len(objects), np.full((len(objects), 4), np.nan)
            for true, fitted, distance in self.matches:
                body = self.scene.target.members[true]
                names[fitted] = body.name or f"object {true + 1}"
                truth[fitted] = *(body.position * (1, 1, -1) + 0.0), distance
            columns["true_object"] = names
            columns.update(zip(("true_x", "true_y", "true_depth", "error"), truth.T, strict=True))
        return {"targets": columns}

    def files(self) -> dict[str, Callable[[Path], object]]:
        return {"sounding.h5": self.fit.sounding.save, "fit.h5": self.fit.save}

    def __repr__(self) -> str:
        return f"InversionResult({self.fit!r})"


def _length_above(metres: float) -> str:
    """A length rounded up, so that "within" stays true."""
    if metres < 0.01:
        return f"{np.ceil(metres * 1e4) / 10:g} mm"
    return f"{np.ceil(metres * 1e3) / 10:g} cm"
