"""How the cases of a sweep are laid out in a figure: one key along x, and a curve for each of the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from emilab.base.arrays import Floats
from emilab.render.page import heading
from emilab.render.style import SERIES
from emilab.render.text import wrapped
from emilab.study.sweep import key_words, setting_words, value_texts

MOST_SERIES = len(SERIES)
#: The letters that fit across a figure, and those of a legend's line.
_ACROSS, _LEGEND = 96, 38
#: Named values of different curves are set this far apart, so that none hides another.
_APART = 0.08
_TICKS = 5


class Sweep:
    """The cases with these `settings`. Along x is the first key that takes several values."""

    def __init__(self, settings: Sequence[Mapping[str, Any]]) -> None:
        values = {key: [own[key] for own in settings] for key in settings[0]}
        texts = {key: value_texts(own) for key, own in values.items()}
        self.key = next((key for key in texts if len(set(texts[key])) > 1), next(iter(texts)))
        curves: dict[str, list[int]] = {}
        for index, own in enumerate(settings):
            words = (setting_words(key, own[key], texts[key][index]) for key in own if key != self.key)
            curves.setdefault("; ".join(words), []).append(index)
        self.count = len(curves)
        #: Each drawn curve's cases, and its label: empty if there is no other key.
        self.curves = list(curves.values())[:MOST_SERIES]
        self.labels = [wrapped(text, _LEGEND) for text in list(curves)[:MOST_SERIES]]
        self._values, self._texts = values[self.key], texts[self.key]
        self._names = list(dict.fromkeys(self._texts))
        #: Whether a line may join the cases.
        self.joined = len(self._names) > 1 and all(type(value) in (int, float) for value in self._values)

    def places(self, curve: int) -> Floats:
        """The x of one curve's cases."""
        cases = self.curves[curve]
        if self.joined:
            return np.array([self._values[case] for case in cases], dtype=float)
        shift = _APART * (curve - (len(self.curves) - 1) / 2)
        return np.array([self._names.index(self._texts[case]) for case in cases]) + shift

    def lay_out(self, grid: Any) -> None:
        """Give x its scale, ticks and title in a `grid` (rows, columns) of axes."""
        words, unit = key_words(self.key)
        for axes in grid.flat:
            self._scale(axes, _ACROSS // grid.shape[1])
        for axes in grid[-1]:
            axes.set_xlabel(wrapped(heading(words) + f" ({unit})" * bool(unit), _LEGEND))

    def _scale(self, axes: Axes, letters: int) -> None:
        count = len(self._names)
        if not self.joined:
            # A few names wrap to their share of the axis, and many are slanted.
            slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if letters < 10 * count else {}
            width = 22 if slant else min(letters // count, _LEGEND)
            axes.set_xticks(range(count), [wrapped(name, width) for name in self._names], **slant)
            axes.set_xlim(-0.5, count - 0.5)
        elif max(self._values) >= 20 * min(self._values) > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        else:
            axes.locator_params("x", nbins=_TICKS, integer=all(type(value) is int for value in self._values))
