"""What a comparison of methods finds."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from emilab.base.arrays import Floats
from emilab.simulation.scene import Scene
from emilab.storage.result import Columns, Result
from emilab.study.statistics import share

#: What is measured in each cell, by the name of its column.
FIGURES = ("success", "position_error", "polarizability_error", "seconds")


@dataclass(frozen=True, repr=False, eq=False)
class MethodResult(Result):
    """`outcomes` (methods, counts, SNRs, trials, 4) holds each trial's FIGURES.

    A failed trial has infinite errors, and a refused one NaN; `refusals` gives each method's reason.
    `hardest` is the scene that most methods failed on, and the positions (n, 3) that each gave for it.
    """

    labels: tuple[str, ...]
    counts: tuple[int, ...]
    snr: Floats
    outcomes: Floats
    refusals: dict[str, str]
    hardest: tuple[Scene, list[Floats]]
    tolerance: float
    response: str
    title: str
    provenance: dict[str, Any]

    @cached_property
    def cells(self) -> Floats:
        """(methods, counts, SNRs, 4, 3): each figure with its 95% interval.

        All but success are medians, which have no such interval with under six trials: its ends are then NaN.
        """
        from scipy.stats import binom

        trials, ordered = self.outcomes.shape[3], np.sort(self.outcomes, axis=3)
        below = int(binom.ppf(0.025, trials, 0.5))
        rank = max(below - 1, 0)
        cells = np.moveaxis(ordered[:, :, :, [trials // 2, rank, trials - 1 - rank]], 3, 4)
        if not below:
            cells[..., 1:] = np.nan
        cells[..., 0, :] = np.stack(share(np.moveaxis(self.outcomes[..., 0], 3, 0), 0.95), axis=-1)
        cells[np.isnan(cells[..., 0, 0])] = np.nan
        return cells

    @cached_property
    def beaten(self) -> list[str]:
        """Where another method's interval lies wholly on the better side of the first method's."""
        signs = np.array([-1, 1, 1])[:, None]
        bounds = np.sort(self.cells[..., :3, 1:] * signs, axis=-1)
        return [
            f"{self.labels[m]} in {FIGURES[f].replace('_', ' ')}, "
            f"with {self.counts[c]} object{'s' * (self.counts[c] != 1)} at SNR {self.snr[s]:g}"
            for m, c, s, f in np.argwhere(bounds[..., 1] < bounds[0, ..., 0])
        ]

    @cached_property
    def ranking(self) -> list[int]:
        """The methods by success over all cells (a refusal fails), and then by position error."""
        success, errors = (
            np.nan_to_num(self.outcomes[..., 0]).mean(axis=(1, 2, 3)),
            np.nan_to_num(self.outcomes[..., 1], nan=np.inf, posinf=np.inf),
        )
        return np.lexsort((np.median(errors.reshape(len(errors), -1), axis=1), -success)).tolist()

    @cached_property
    def leaders(self) -> list[int]:
        """The first in the `ranking`, and those that it does not beat in success.

        All saw the same soundings, so McNemar's exact test is made on those where only one of two succeeded.
        """
        from scipy.stats import binom

        succeeded = np.nan_to_num(self.outcomes[..., 0]).reshape(len(self.labels), -1) > 0
        best = succeeded[self.ranking[0]]
        won, lost = (best & ~succeeded).sum(axis=1), (~best & succeeded).sum(axis=1)
        return [index for index in self.ranking if binom.cdf(lost[index], (won + lost)[index], 0.5) > 0.025]

    def headline(self) -> str:
        success = np.nan_to_num(self.outcomes[self.leaders, ..., 0]).mean(axis=(1, 2, 3))
        if not success.any():
            return f"No method placed every object within {100 * self.tolerance:g} cm in any trial."
        names = [self.labels[index] for index in self.leaders]
        shares = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (success.min(), success.max())))
        text = f"{names[0]} ranks first, with {shares} success. "
        if len(names) > 1:
            tied = f"{', '.join(names[:-1])} and {names[-1]}"
            text = f"{tied} tie, with {shares} success: these trials do not part them. "
        if len(self.labels) == 1:
            return f"{names[0]} has {shares} success."
        if self.beaten:
            return f"{text}{self.labels[0]} is clearly beaten by {'; '.join(self.beaten[:3])}."
        return f"{text}In no cell is another method clearly more accurate than {self.labels[0]}."

    def summary(self) -> dict[str, Any]:
        ranking = [self.labels[index] for index in self.ranking]
        return {
            "ranking": ranking,
            "leaders": [self.labels[index] for index in self.leaders],
            "beaten": self.beaten,
            "refusals": self.refusals,
            "cells": self.tables()["methods"],
        }

    def tables(self) -> dict[str, Columns]:
        method, objects, snr = zip(*product(self.labels, self.counts, self.snr.tolist()), strict=True)
        columns: dict[str, Any] = {"method": list(method), "objects": list(objects), "snr": list(snr)}
        for (f, name), (b, suffix) in product(enumerate(FIGURES), enumerate(("", "_low", "_high"))):
            columns[name + suffix] = [
                x if np.isfinite(x) else None for x in self.cells[..., f, b].ravel().tolist()
            ]
        return {"methods": columns}
