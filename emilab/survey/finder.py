"""Finding the buried sources that explain a tile, each fitted together with its neighbours."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from emilab.base.arrays import Floats, Ints
from emilab.inversion.problem import Trial
from emilab.kernels import nuisance
from emilab.survey.tile import RELATIVE_ERROR, STRONG, Source, Tile
from emilab.survey.window import Window

#: Three stations are averaged, which lowers a peak too. So places are tried from this share of the limit.
_HOPEFUL = 0.6
#: A source is fitted to the rows that look within this many times its distance from the coils.
_SEEN = 1.4
#: While others are yet to be found, a source must outweigh only this share of the misfit that is left.
_LENIENT = 0.3
#: Dipoles closer than this, m, may be parts of one munition. Its extent explains that share of their signal.
_ONE_BODY, _EXTENT = 0.35, 0.05
#: A descent ends when a step would gain this share of the misfit.
_TOLERANCE = 0.01


class Finder:
    """Fills a `tile` with the sources that reach `threshold` times the noise, fitting `most` at once."""

    def __init__(self, tile: Tile, threshold: float, most: int) -> None:
        self.tile, self.threshold, self.most = tile, threshold, most
        self._untried, self._hope = tile.is_present.copy(), np.zeros(len(tile.station))

    def run(self) -> None:
        """Find the strong sources, level what is left, and find the rest. Then each must pay beside all."""
        tile = self.tile
        self._search(max(STRONG, self.threshold))
        tile.level()
        self._search(_HOPEFUL * self.threshold)
        tile.level()
        for source in self._in_turn(-1):
            self._attempt(source.position[:2], refit=True)
        self._search(_HOPEFUL * self.threshold)
        for source in self._in_turn(1):
            self._doubt(source)

    def _in_turn(self, order: int) -> Iterator[Source]:
        """Each source by strength, as it is once its turn has come."""
        places = [
            source.position for source in sorted(self.tile.sources, key=lambda own: order * own.strength)
        ]
        for place in places:
            yield from self._neighbours(place[:2])[:1]

    def _search(self, least: float) -> None:
        """Try the place where the residual stands out most, until none reaches `least` times the noise."""
        tile = self.tile
        self._review(np.arange(len(self._hope)))
        while (hope := self._hope * self._untried).max() > least:
            point = tile.looks[hope.argmax()]
            if changed := self._attempt(point):
                self._review(np.concatenate([source.rows for source in changed]))
                self._untried[tile.rows_near(point[None], np.array([tile.width / 16]))] = False
            else:
                self._untried[tile.rows_near(point[None], np.array([tile.width / 2]))] = False

    def _review(self, rows: Ints) -> None:
        """Measure anew how far the residual stands out, at the stations of some rows."""
        tile, channels = self.tile, self.tile.shape[1]
        stations = np.flatnonzero(np.bincount(tile.station[rows], minlength=tile.shape[0]))
        rows = (stations[:, None] * channels + np.arange(channels)).ravel()
        model = tile.model.take(rows, axis=1)
        residual = tile.data.take(rows, axis=1) - model
        weights = tile.is_present[rows] / np.sqrt(1 + RELATIVE_ERROR**2 * np.square(model).sum(axis=0))
        nuisance.whiten(residual, weights, *tile.shared_errors(rows, weights))
        smooth = uniform_filter1d(residual.reshape(len(residual), -1, channels), 3, axis=1)
        self._hope[rows] = np.sqrt(np.square(smooth).sum(axis=0)).ravel()

    def _neighbours(self, point: Floats) -> list[Source]:
        """The sources within an anomaly's width of `point` (2,), the nearest first."""
        sources = self.tile.sources
        gaps = np.linalg.norm(
            np.reshape([source.position[:2] for source in sources], (-1, 2)) - point, axis=1
        )
        return [sources[k] for k in gaps.argsort() if gaps[k] < self.tile.width]

    def window(self, sources: list[Source], point: Floats) -> Window | None:
        """The problem of some `sources` and a place; None if too few rows see them."""
        tile, points = self.tile, np.array([point, *(source.position[:2] for source in sources)])
        radii = np.maximum([0, *(_SEEN * tile.distance(source.position) for source in sources)], tile.width)
        rows = tile.rows_near(points, radii.clip(max=2 * tile.width) + [tile.aside(own) for own in points])
        if len(rows) < 6 * (len(sources) + 1):
            return None
        return Window(tile, rows, tile.without_others(sources, rows), points)

    def _attempt(self, point: Floats, *, refit: bool = False) -> list[Source]:
        """Add a source near `point` if it pays. Returns the sources that have changed, old and new."""
        near = self._neighbours(point)
        free = near[: self.most]
        if (window := self.window(free, point)) is None:
            return []
        before = best = _descend(window, _positions(free))
        if len(near) < self.most:
            start, gain = window.scanned(before, point)
            is_left = window.systematic(before) > window.price(before) or not free
            if is_left or gain > window.price(before):
                best = self._with_another(window, before, start)
        return self._replace(free, window, best) if refit or best is not before else []

    def _with_another(self, window: Window, before: Trial, start: Floats) -> Trial:
        """`before` with one more source, if that pays: at `start`, or else as half of the nearest one."""
        best = _descend(window, np.vstack([before.positions, start]))
        if before.size and window.systematic(best) > window.price(best):
            offset = start - before.positions[0]
            offset *= self.tile.width / 5 / max(float(np.linalg.norm(offset)), 1e-9)
            halves = before.positions[0] + np.outer([-1, 1], offset)
            best = min(
                best, _descend(window, np.vstack([halves, before.positions[1:]])), key=lambda own: own.cost
            )
        is_seen = self._strengths(window, best).min() > _HOPEFUL * self.threshold
        return best if is_seen and self._pays(window, before, best, _LENIENT) else before

    def _pays(self, window: Window, fewer: Trial, more: Trial, share: float) -> bool:
        """Whether one more dipole gains more than noise, the model's error or a body's extent could give it.

        A dipole is taken to absorb as much of the model's error as it leaves. `share` of that is asked for.
        """
        bar = window.price(more) + share * window.systematic(more) * (fewer.size > 0)
        gaps = np.linalg.norm(more.positions[:, None] - more.positions, axis=2)
        if (gaps < _ONE_BODY).sum() > more.size:
            bar += _EXTENT * (window.empty().cost - more.cost)
        return fewer.cost - more.cost > bar

    def _doubt(self, source: Source) -> None:
        """Drop a source that is too weak, or whose neighbours do nearly as well without it."""
        free = self._neighbours(source.position[:2])[: self.most]
        if source.strength < self.threshold:
            self.tile.remove(source)
        elif len(free) > 1 and (window := self.window(free, source.position[:2])):
            more, fewer = (_descend(window, _positions(own)) for own in (free, free[1:]))
            if not self._pays(window, fewer, more, 1):
                self._replace(free, window, fewer)

    def _strengths(self, window: Window, trial: Trial) -> Floats:
        """The peak signal over noise of each of a trial's dipoles."""
        tensors = trial.unknowns.reshape(-1, trial.size, 6).transpose(1, 0, 2)
        signals = tensors @ window.geometry.tensor_columns(trial.positions)[:, 0]
        weights = self.tile.channel_weights[self.tile.channel[window.indices]]
        return np.nan_to_num(np.linalg.norm(signals, axis=1) * weights).max(axis=1)

    def _replace(self, old: list[Source], window: Window, trial: Trial) -> list[Source]:
        if not np.isfinite(trial.cost):
            return []
        for source in old:
            self.tile.remove(source)
        tensors = trial.unknowns.reshape(len(trial.unknowns), trial.size, 6).transpose(1, 0, 2)
        found = zip(trial.positions, tensors, self._strengths(window, trial), strict=True)
        return [*old, *(self.tile.add(*own) for own in found)]


def _positions(sources: list[Source]) -> Floats:
    return np.reshape([source.position for source in sources], (-1, 3))


def _descend(window: Window, positions: Floats) -> Trial:
    return window.descend(positions, tolerance=_TOLERANCE, steps=15)
