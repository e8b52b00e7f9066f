"""The least-squares problem of a few sources, in the rows of a tile that see them."""

from copy import copy

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.inversion.evidence import price
from emilab.inversion.problem import Objective, Trial
from emilab.inversion.region import Region
from emilab.inversion.whitening import Blocks
from emilab.kernels import nuisance
from emilab.kernels.scan import scan, scan_roots
from emilab.survey.shared_errors import beyond_chance
from emilab.survey.tile import Tile

#: The greatest depth searched, m.
MAX_DEPTH = 2.0
#: Starts lie on a grid about a place, in anomaly widths; and at depths in metres, each about half as far
#: again from usual coils as the last.
_OFFSETS = np.array([(x, y) for x in range(-2, 3) for y in range(-2, 3) if x * x + y * y < 8]) / 3
_DEPTHS = (0.08, 0.3, 0.7)


class Window(Objective):
    """χ² of `data` (columns, rows) in some `rows` of a tile, for sources near `points` (n, 2).

    The rows of one pose share its error, and the soil beneath it. Both are projected out as far as they are
    expected, so what is left near a strong object still shows a weak one.
    """

    def __init__(self, tile: Tile, rows: Ints, data: Floats, points: Floats) -> None:
        self.tile, self.indices, self.geometry = tile, rows, tile.geometry(rows)
        self.low = np.append(points.min(axis=0) - 1.5 * tile.width, -MAX_DEPTH)
        self.high = np.append(points.max(axis=0) + 1.5 * tile.width, 0)
        self.region = Region(tuple(self.low), tuple(self.high), tile.ceiling, tile.width / 8)
        channel, self._weights = tile.channel[rows], tile.weights[rows]
        self._reflections = tile.shared_errors(rows, self._weights)
        #: From the forward model's unit to the whitened data's.
        self._gains = self._weights * tile.channel_weights[channel]
        self.nuisance, self.nonnegative = np.empty((1, 0, len(rows))), False
        self._take(data)

    def _take(self, data: Floats) -> None:
        data = np.array(data, order="C")
        nuisance.whiten(data, self._weights, *self._reflections)
        self.blocks = Blocks(np.ones((1, data.shape[1])), data, np.array([0, len(data)]))
        self.rows, self.total = np.full(len(data), data.shape[1]), float(data.size)
        vars(self).pop("_empty", None)

    def with_data(self, data: Floats) -> "Window":
        """The same rows with other `data`."""
        other = copy(self)
        other._take(data)
        return other

    def projected(self, positions: Floats, axes: Floats | None, design: Floats, precisions: Floats) -> Trial:
        nuisance.whiten(design.reshape(-1, design.shape[-1]), self._gains, *self._reflections)
        return super().projected(positions, axes, design, precisions)

    def noise(self, trial: Trial) -> Floats:
        """A trial's residual (columns, rows) in the tile's unit, less the errors of pose and soil."""
        residual = trial.residual.copy()
        nuisance.solve(residual, *self._reflections)
        return residual / self._weights

    def scanned(self, trial: Trial, point: Floats) -> tuple[Floats, float]:
        """The place around `point` (2,) where a lone dipole would explain most of a residual, and that χ²."""
        places = point + self.tile.width * _OFFSETS
        grid = np.array([(x, y, -depth) for depth in _DEPTHS for x, y in places])
        fields = self.geometry.fields(grid)
        fields[np.isnan(fields)] = 0
        layout = fields, self.geometry.transmitters, self.geometry.receivers
        residual = trial.residual[:2].copy()
        nuisance.solve(residual, *self._reflections)
        gains = scan(*layout, scan_roots(*layout, self._gains), residual * self._gains)
        return grid[gains.argmax()], float(gains.max())

    def systematic(self, trial: Trial) -> float:
        """The part of χ² that is the model's error: it persists between stations, and noise does not."""
        following = np.searchsorted(self.indices, self.indices + self.tile.shape[1]).clip(
            0, len(self.indices) - 1
        )
        follows = self.indices[following] == self.indices + self.tile.shape[1]
        return beyond_chance((trial.residual[:, follows] * trial.residual[:, following[follows]]).sum(axis=0))

    def price(self, trial: Trial) -> float:
        """The χ² that noise as large as a trial's residual may give to one more dipole."""
        return price(len(self.rows)) * max(trial.cost / self.total, 1)
