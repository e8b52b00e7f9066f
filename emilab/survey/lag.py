"""The lag between a survey's readings and its positions, from anomalies that were crossed both ways.

A lag moves an anomaly forwards on every line, and so apart on lines in opposite directions. Dipoles are
fitted to a few strong anomalies with the lag as one more unknown. It stands if they agree on it, or else if
they fit clearly worse with none.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.sensors.array import SensorArray
from emilab.soundings.footprint import Footprint
from emilab.soundings.geometry import Geometry, place_rows
from emilab.soundings.sites import Sites
from emilab.survey.levelling import Levelled

#: The anomalies that are fitted, and the strongest ones among which they are chosen.
ANOMALIES, _CANDIDATES = 5, 40
#: An anomaly must reach this many times the noise from both directions.
LEAST_STRENGTH = 5.0
#: A smaller lag, in metres of track, is within the scatter of good fixes and is left alone.
LEAST_LAG = 0.02
#: The greatest lag that is sought, in anomaly widths.
MOST_LAG = 0.75
#: An anomaly shows a lag, or one more dipole, if χ² is this many times greater without it.
EVIDENCE = 1.3
#: Anomalies agree on a lag if this many find it, to within this share. A lag under `_LEAST_AGREED` metres
#: is as small as their scatter, so they could agree on it by chance.
_AGREEING, _AGREEMENT, _LEAST_AGREED = 3, 0.2, 2 * LEAST_LAG
#: The shares of a datum, and of the anomaly's peak, by which a few dipoles may miss it.
_MODEL_ERROR, _PEAK_ERROR = 0.05, 0.01
#: The data, the combinations of gates, the dipoles and the steps of a fit. More would only cost time.
_ROWS, _COLUMNS, _DIPOLES, _STEPS = 500, 2, 3, 12
#: The depths, m, at which a fit starts, and those within which it stays.
_STARTS, _DEPTHS = (0.15, 0.5), (0.0, 2.0)


class _Trial(NamedTuple):
    positions: Floats
    lag: float
    cost: float
    residual: Floats
    #: The Gauss-Newton system over the positions and, last, the lag.
    gradient: Floats
    hessian: Floats


class Crossings:
    """The strongest anomalies of a survey among those that it crosses in both directions.

    `places` (stations, groups, 2) are where the groups of channels look, and `velocities` (stations, 2)
    are in metres to a unit of the clock, which is the unit of the lag.
    """

    def __init__(
        self,
        array: SensorArray,
        footprint: Footprint,
        sites: Sites,
        data: Levelled,
        places: Floats,
        velocities: Floats,
    ) -> None:
        speeds = np.hypot(*velocities.T)
        self.speed = float(np.median(speeds))
        self._found: list[tuple[_Anomaly, _Trial]] = []
        self._anomalies = (
            _Anomaly(array, footprint, sites, data, velocities / self.speed, center, guess)
            for center, guess in _crossed(data.strength, places, velocities, footprint.width)
        )

    def lag(self) -> float:
        """How much later than its reading each position was taken; 0 unless most anomalies show a lag."""
        fits = []
        for anomaly in self._anomalies:
            fits.append((anomaly, anomaly.with_lag()))
            if sum(abs(free.lag) <= LEAST_LAG for _, free in fits) > ANOMALIES / 2:
                return 0.0
        self._found = _agreeing(fits) or _showing(fits)
        if not self._found:
            return 0.0
        lags = np.array([free.lag for _, free in self._found])
        variances = np.array([np.linalg.pinv(free.hessian)[-1, -1] * free.cost for _, free in self._found])
        # An anomaly that fits a wrong lag well must not outweigh the others.
        weights = 1 / (variances / _ROWS + (lags - np.median(lags)) ** 2 + (LEAST_LAG / 4) ** 2)
        return float(weights @ lags / weights.sum() / self.speed)

    def misfit(self, sites: Sites) -> float:
        """The sum of ln χ² over the anomalies that showed the lag, at corrected `sites`."""
        return sum(np.log(anomaly.at_sites(sites, free).cost) for anomaly, free in self._found)


def _agreeing(fits: list[tuple["_Anomaly", _Trial]]) -> list[tuple["_Anomaly", _Trial]]:
    """The `fits` that find the same lag, if they are enough.

    More dipoles can mimic a lag at any one anomaly, but not the same lag at several.
    """
    lags = np.array([free.lag for _, free in fits])
    near = (abs(lags - lags[:, None]) < _AGREEMENT * abs(lags[:, None])) & (
        abs(lags[:, None]) > _LEAST_AGREED
    )
    most = max(near, key=np.sum, default=lags)
    return list(compress(fits, most)) if most.sum() >= _AGREEING else []


def _showing(fits: list[tuple["_Anomaly", _Trial]]) -> list[tuple["_Anomaly", _Trial]]:
    """The `fits` that need a lag of one sign, if they are the majority."""
    votes = [
        np.sign(free.lag)
        * (abs(free.lag) > LEAST_LAG and anomaly.without_lag(free).cost > EVIDENCE * free.cost)
        for anomaly, free in fits
    ]
    sign = max((1, -1), key=votes.count)
    majority = [fit for fit, vote in zip(fits, votes, strict=True) if vote == sign]
    return majority if len(majority) > len(fits) / 2 else []


def _crossed(
    strength: Floats, places: Floats, velocities: Floats, width: float
) -> list[tuple[Floats, float]]:
    """The middle of each chosen anomaly, and half the distance by which its peaks run ahead of each other."""
    station, group = np.nonzero(strength > LEAST_STRENGTH)
    sizes, points, ways = (
        strength[station, group],
        places[station, group] @ [1, 1j],
        velocities[station] @ [1, 1j],
    )
    left, found = sizes * (ways != 0), list[tuple[float, Floats, float]]()
    while left.any() and len(found) < _CANDIDATES:
        peak = left.argmax()
        way = ways[peak] / abs(ways[peak])
        near = np.flatnonzero(abs(points - points[peak]) < 1.2 * width)
        is_peak = sizes[peak] >= sizes[near].max()
        left[near] = 0
        against = near[(ways[near] / way).real < -0.5 * abs(ways[near])]
        if is_peak and len(against):
            other = against[sizes[against].argmax()]
            ahead = ((points[peak] - points[other]) / way).real / 2
            middle = points[peak] - ahead * way
            found.append((sizes[other], np.array([middle.real, middle.imag]), float(ahead)))
    return [(center, guess) for _, center, guess in sorted(found, key=lambda own: -own[0])[:ANOMALIES]]


class _Anomaly:
    """The whitened data about `center`. Its lag is in metres, for `velocities` of which 1 is usual."""

    def __init__(
        self,
        array: SensorArray,
        footprint: Footprint,
        sites: Sites,
        data: Levelled,
        velocities: Floats,
        center: Floats,
        guess: float,
    ) -> None:
        self.array, self.center, self.guess, self.width = array, center, guess, footprint.width
        reach = self.width + np.hypot(*footprint.centers.T).max()
        self.stations: Ints = np.flatnonzero(
            np.hypot(*(sites.positions[:, :2] - center).T) < reach + abs(guess)
        )
        self.sites = sites[self.stations]
        looks = self.sites.place(np.pad(footprint.centers, ((0, 0), (0, 1))))[..., :2]
        values = data.data[self.stations] / data.noise
        values = np.concatenate([values.real, values.imag], axis=2) if np.iscomplexobj(values) else values
        recorded = ~np.isnan(values).all(axis=(0, 1))
        whole = ~np.isnan(values[..., recorded]).any(axis=2)
        apart = np.where(whole, np.linalg.norm(looks - center, axis=-1), np.inf)
        rows = np.flatnonzero(apart <= max(self.width + abs(guess), apart.min()))
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:_ROWS])
        self.site, self.channel = np.divmod(rows, array.channels)
        self.looks = looks[self.site, self.channel]

        # Noise is taken as a channel's factor times a gate's, so that the gates can be combined.
        factor = np.exp(np.log(data.noise).mean(axis=1))[self.channel, None]
        own = data.noise[self.channel] / factor
        own = np.tile(own / np.exp(np.log(own).mean(axis=0)), values.shape[2] // own.shape[1])
        columns = np.nan_to_num(values[self.site, self.channel] * own)
        columns = columns @ np.linalg.svd(columns, full_matrices=False)[2][:_COLUMNS].T
        size = np.linalg.norm(columns, axis=1, keepdims=True)
        weights = 1 / np.sqrt(1 + (_MODEL_ERROR * size) ** 2 + (_PEAK_ERROR * size.max()) ** 2)
        self.data, self.weights = weights * columns, (weights / factor).ravel()
        self.velocities = np.pad(velocities[self.stations], ((0, 0), (0, 1)))
        self._placed = 0.0, place_rows(array, self.sites, self.site, self.channel)

    def with_lag(self) -> _Trial:
        """The best fit with the lag free."""
        starts = zip(_STARTS * 2, (0.0, self.guess, self.guess, 0.0), strict=True)
        tried = [self._descend(np.array([[*self.center, -depth]]), lag, True, 3) for depth, lag in starts]
        best = min(tried, key=lambda trial: trial.cost)
        return self._grown(self._descend(best.positions, best.lag, True), True)

    def without_lag(self, free: _Trial) -> _Trial:
        """The best fit with no lag. It may have more dipoles, since two can look like one with a lag."""
        return self._grown(self._descend(free.positions, 0.0, False), False)

    def at_sites(self, sites: Sites, free: _Trial) -> _Trial:
        """The fit again, with other poses of the whole survey."""
        self.sites = sites[self.stations]
        self._placed = 0.0, place_rows(self.array, self.sites, self.site, self.channel)
        return self._descend(free.positions, 0.0, False, 3)

    def _grown(self, trial: _Trial, is_free: bool) -> _Trial:
        while len(trial.positions) < _DIPOLES and trial.cost > self.data.size:
            misses = np.square(trial.residual).sum(axis=1)
            worst = self.looks[misses.argmax()]
            more = self._descend(
                np.vstack([trial.positions, [*worst, -np.mean(_STARTS)]]), trial.lag, is_free
            )
            if EVIDENCE * more.cost > trial.cost:
                break
            trial = more
        return trial

    def _descend(self, positions: Floats, lag: float, is_free: bool, steps: int = _STEPS) -> _Trial:
        """Levenberg-Marquardt. It stops at a step that gains under a hundredth."""
        trial, damping = self._at(positions, lag), 1e-3
        count = positions.size + is_free
        low, high = ([*(self.center + side * 2 * self.width), -_DEPTHS[side < 0]] for side in (-1, 1))
        for _ in range(steps):
            hessian, step = trial.hessian[:count, :count], np.zeros(positions.size + 1)
            damped = hessian + (damping * hessian.trace() / count + 1e-12) * np.eye(count)
            step[:count] = np.linalg.solve(damped, trial.gradient[:count])
            step /= max(abs(step).max() / (0.2 * self.width), 1)
            moved = np.clip(trial.positions + step[:-1].reshape(-1, 3), low, high)
            most = MOST_LAG * self.width
            attempt = self._at(moved, float(np.clip(trial.lag + step[-1], -most, most)))
            gain = trial.cost - attempt.cost
            trial, damping = (attempt, damping / 5) if gain > 0 else (trial, 10 * damping + 1e-3)
            if abs(gain) < 0.01 * trial.cost:
                break
        return trial

    def _geometry(self, lag: float) -> Geometry:
        if lag != self._placed[0]:
            back, firings = lag * self.velocities, self.sites.firings
            if firings is not None:
                each = back.repeat(len(firings) // len(back), axis=0)
                firings = Sites(firings.positions - each, firings.matrices)
            sites = Sites(self.sites.positions - back, self.sites.matrices, firings=firings)
            self._placed = lag, place_rows(self.array, sites, self.site, self.channel)
        return self._placed[1]

    def _at(self, positions: Floats, lag: float) -> _Trial:
        """The fit with the polarizabilities projected out, and its slopes (Kaufman's approximation)."""
        design = np.nan_to_num(self._geometry(lag).tensor_columns(positions, slopes=True)) * self.weights
        design /= np.linalg.norm(design[:, 0], axis=(1, 2))[:, None, None, None] + 1e-300
        columns = design[:, 0].reshape(-1, len(self.data))
        solver = np.linalg.solve(columns @ columns.T + 1e-10 * np.eye(len(columns)), columns)
        unknowns = solver @ self.data
        residual = self.data - columns.T @ unknowns
        slopes = design[:, 1:].mT @ unknowns.reshape(len(positions), 1, 6, -1)
        # To move the array back along its track is to move every dipole forwards.
        by_lag = np.einsum("nark,ra->rk", slopes, self.velocities[self.site])
        slopes = np.concatenate([slopes.reshape(-1, *self.data.shape), by_lag[None]])
        slopes = (slopes - columns.T @ (solver @ slopes)).reshape(len(slopes), -1)
        cost = float(np.square(residual).sum()) + 1e-12
        return _Trial(positions, lag, cost, residual, slopes @ residual.ravel(), slopes @ slopes.T)
