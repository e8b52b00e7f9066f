"""Library matching by size and shape (Bell, 2013, "Classification")."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.classification.classifier import Classifier, Judgement, Training, best_object
from emilab.classification.features import checked_window
from emilab.classification.library import Library
from emilab.classification.measurement import positive_part
from emilab.inversion.fit import Fit

#: Keeps the logarithm of a perfect match finite.
_LEAST_SHAPE = 1e-9


def mismatch(unknown: Floats, references: Floats) -> tuple[Floats, Floats]:
    """Δsize and Δshape (references,) of values (terms,) against `references` (references, terms).

    Only terms that are positive in `unknown` count. A reference with none of them is infinitely far.
    """
    used = unknown > 0
    own, others = np.cbrt(unknown[used]), np.cbrt(references[:, used].clip(0))
    if not used.any():
        return np.full(len(others), np.inf), np.ones(len(others))
    ratios = np.sort(np.divide(own, others, out=np.full(others.shape, np.inf), where=others > 0), axis=1)
    counts, rows = (others > 0).sum(axis=1), np.arange(len(others))
    size = (ratios[rows, (counts - 1) // 2] + ratios[rows, counts // 2]) / 2
    return np.log(size), abs(own - np.where(counts, size, 0)[:, None] * others).sum(axis=1) / own.sum()


def figure_of_merit(unknown: Floats, references: Floats, weight: float = 0.3) -> Floats:
    """|Δsize| + k ln Δshape against each reference; lower is a better match."""
    size, shape = mismatch(unknown, references)
    return abs(size) + weight * np.log(np.maximum(shape, _LEAST_SHAPE))


class SizeShape(Classifier, kind="size_shape"):
    """Scores are minus the figure of merit of the best library item, with its rows in the best order.

    `mean` compares the mean of the three polarizabilities instead. `weight` is Bell's k. An object cannot
    be analysed if more than the fraction `unusable` of its values are not positive. `window` is the first
    and the last gate to use, in seconds or hertz. The default `threshold` admits 10% in size with 10%
    in shape.
    """

    def __init__(
        self,
        *,
        mean: bool = False,
        weight: float = 0.3,
        unusable: float = 0.5,
        window: ArrayLike | None = None,
        threshold: float = 0.6,
    ) -> None:
        self.mean, self.weight = checks.flag("mean", mean), checks.non_negative("weight", weight)
        self.unusable, self.threshold = (
            checks.non_negative("unusable", unusable),
            checks.number("threshold", threshold),
        )
        if self.unusable >= 1:
            raise InputError(f"unusable is a fraction, so it must be below 1, not {unusable}")
        self.window = checked_window(window)

    @property
    def label(self) -> str:
        notes = ["mean"] * self.mean + (["{:g} to {:g}".format(*self.window)] if self.window else [])
        return f"{self.kind} ({', '.join(notes)})" if notes else self.kind

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        low, high = self.window or (0, np.inf)
        gates = (library.sampling.values >= low) & (library.sampling.values <= high)
        if not gates.any():
            raise InputError(f"window: no gate lies from {low:g} to {high:g}")
        references, names = [], []
        for name, curves in zip(library.names, positive_part(library.principal)[..., gates], strict=True):
            orders = np.unique([self._terms(curves[list(order)]) for order in permutations(range(3))], axis=0)
            references.append(orders)
            names += [name] * len(orders)
        stacked, judgements = np.vstack(references), []
        for fit in fits:
            objects = []
            for index, item in enumerate(fit.objects):
                terms = self._terms(positive_part(item.principal)[:, gates])
                measured = (self._terms(np.isfinite(item.principal_sigma[:, gates]) * 1.0) > 0) | (terms > 0)
                merits = figure_of_merit(terms, stacked, self.weight)
                usable = np.isfinite(merits.min()) and np.mean(terms[measured] <= 0) <= self.unusable
                objects.append(Judgement(-float(merits.min()), names[merits.argmin()], index, bool(usable)))
            judgements.append(best_object(objects))
        return judgements

    def _terms(self, curves: Floats) -> Floats:
        return np.sort(curves, axis=0).mean(axis=0) if self.mean else curves.ravel()
