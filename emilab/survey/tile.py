"""A piece of a survey as rows of whitened numbers, with the sources that have been found in it."""

from dataclasses import dataclass
from math import hypot

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.spatial import KDTree

from emilab.base.arrays import Floats, Ints
from emilab.inversion.poses import TURNS
from emilab.inversion.problem import orthonormal
from emilab.kernels import nuisance
from emilab.soundings.footprint import Footprint
from emilab.soundings.geometry import Geometry, place_rows, poses_of
from emilab.soundings.sounding import Sounding
from emilab.soundings.track import stretches
from emilab.survey.soil import soil_in, soil_patterns

#: What errors of pose and of the dipole model add to a datum's sigma, as a share of the signal.
RELATIVE_ERROR = 0.05
#: The errors of a recorded pose that are allowed for, in metres and radians. Most of a larger one goes too.
SHIFT, TURN = 0.015, 0.01
#: Decays are smooth, so this many mixtures of the gates are enough to find and place objects.
_COLUMNS = 3
#: Beyond this many times the noise a row is an object's, and no background. In choosing the mixtures no row
#: counts for more, so one huge object does not decide.
STRONG = 20
#: With fewer channels than this, a station cannot tell soil from an object.
_SOIL_CHANNELS = 9
#: A source is subtracted as far as its signal, which falls as the sixth power of distance, is this share of
#: the noise.
_NEGLIGIBLE = 0.5
#: The lowest quarter of the magnitudes of normal numbers lies under this many standard deviations.
_QUARTILE = 0.3186


@dataclass(eq=False)
class Source:
    """A dipole at `position`, with free `tensors` (columns, 6), and what it adds to some `rows` of a tile."""

    position: Floats
    tensors: Floats
    rows: Ints
    #: (columns, rows), and the first column's derivatives by each row's pose, (6, rows).
    signal: Floats
    slopes: Floats

    @property
    def strength(self) -> float:
        """Its peak signal over the noise."""
        return float(np.sqrt(np.square(self.signal).sum(axis=0).max()))


class Tile:
    """A row is a channel at a station, station-major. `data` (columns, rows) have noise of unit variance."""

    def __init__(self, sounding: Sounding, footprint: Footprint) -> None:
        self.sounding, self.array, self.sites, self.width = (
            sounding,
            sounding.array,
            sounding.sites,
            footprint.width,
        )
        self.shape = stations, channels = sounding.data.shape[:2]
        noise = sounding.sigma[0].repeat(2 if np.iscomplexobj(sounding.data) else 1, axis=1)
        #: The noise is taken as a channel's factor times a gate's. These undo them.
        self.gate_weights = np.exp(-np.log(noise).mean(axis=0))
        self.channel_weights = np.exp(-np.log(noise * self.gate_weights).mean(axis=1))
        self.station, self.channel = np.divmod(np.arange(stations * channels), channels)
        self.poses, self.pose = poses_of(self.array, self.sites, self.station, self.channel)
        self.runs = stretches(self.sites.lines)
        soil = soil_patterns(self.array, self.poses, self.pose.reshape(self.shape)) * self.channel_weights
        gates = sounding.data.view(float) * (self.channel_weights[:, None] * self.gate_weights)
        gates -= soil_in(gates, soil[0], self.runs)
        #: (rows, gates) whitened, with the real and imaginary parts of frequencies apart.
        self.gates = gates.reshape(stations * channels, -1)
        self.is_present, self.mixtures = self._filled_and_mixed()
        self.data = self.mixtures @ self.gates.T
        self.scales = self._noise_of_mixtures()
        self.data /= self.scales[:, None]

        turned = np.einsum(
            "rij,rj->ri", self.poses.matrices[self.pose, :2, :2], footprint.centers[self.channel]
        )
        #: Where each row looks, (rows, 2).
        self.looks = self.poses.positions[self.pose, :2] + turned
        self._recorded = np.flatnonzero(self.is_present.reshape(self.shape).any(axis=1))
        self._tree, self._reach = KDTree(self.sites.positions[self._recorded, :2]), self._farthest_look()
        self.ceiling = float(np.median(self.sites.positions[:, 2]) + self.array.outline[:, 2].min())

        size = np.sqrt(np.square(self.data).sum(axis=0)).reshape(self.shape)
        # A slight shift makes a large error where the signal crosses zero, so neighbours set the size too.
        self.weights = self.is_present / np.hypot(
            1, RELATIVE_ERROR * maximum_filter1d(size, 3, axis=0).ravel()
        )
        self.sources: list[Source] = []
        self.model, self.slopes = np.zeros(self.data.shape), np.zeros((6, len(self.station)))
        self._soil = orthonormal(soil.swapaxes(0, 1)).swapaxes(0, 1)[: 4 * (channels >= _SOIL_CHANNELS)]
        # The nearer a coil comes to the ground, the more an error of its pose changes what the soil adds.
        self._nearness = np.linalg.norm(soil[1], axis=1) + np.finfo(float).tiny
        self._nearness /= np.median(self._nearness)
        self.soil = self._soil_seen()

    def _filled_and_mixed(self) -> tuple[NDArray[np.bool_], Floats]:
        """Which rows have data, and the mixtures (columns, gates). Missing gates follow the usual decay."""
        missing = np.isnan(self.gates)
        self.gates[missing] = 0
        capped = self.gates / np.maximum(np.linalg.norm(self.gates, axis=1, keepdims=True) / STRONG, 1)
        partial = np.flatnonzero(missing.any(axis=1))
        if 2 * len(partial) < len(capped):
            capped[partial] = 0
        mixtures = np.linalg.eigh(capped.T @ capped)[1][:, ::-1][:, :_COLUMNS].T.copy()
        is_present, decay = np.ones(len(capped), bool), mixtures[0]
        shares = ~missing[partial] @ decay**2
        is_present[partial] = shares > 0.25
        amounts = self.gates[partial] @ decay / np.maximum(shares, 0.25)
        self.gates[partial] += missing[partial] * amounts[:, None] * decay
        self.gates[~is_present] = 0
        return is_present, mixtures

    def _farthest_look(self) -> float:
        return float(np.linalg.norm(self.looks - self.sites.positions[self.station, :2], axis=1).max())

    def _noise_of_mixtures(self) -> Floats:
        """Gates may share their noise, so that of each mixture is measured again."""
        channels = self.shape[1]
        is_pair = self.is_present[channels:] & self.is_present[:-channels]
        steps = abs(self.data[:, channels:] - self.data[:, :-channels])[:, is_pair]
        return np.maximum(_spreads(steps) / 2**0.5, 1)

    def _soil_seen(self) -> Floats:
        """Each pattern (n, rows) times its spread beyond the noise, at the stations where it is least."""
        amounts = np.einsum("sc,nsc->ns", (self.data[0] - self.model[0]).reshape(self.shape), self._soil)
        spreads = np.sqrt((_spreads(amounts / self._nearness) ** 2 - 1).clip(0))
        return self._soil.reshape(-1, len(self.station)) * np.outer(spreads, self._nearness[self.station])

    def shared_errors(self, rows: Ints, weights: Floats) -> tuple[Floats, Ints, Ints]:
        """What `nuisance.whiten` needs to take the errors of pose and the soil out of weighted `rows`."""
        starts = np.flatnonzero(np.diff(self.pose[rows], prepend=-1, append=-1))
        patterns = np.vstack([self.slopes.take(rows, axis=1), self.soil.take(rows, axis=1)]) * weights
        return *nuisance.reflections(patterns, starts), starts

    def aside(self, point: Floats) -> float:
        """How far a `point` (2,) lies in a gap between lines, or beyond the last one."""
        stations = self._recorded[self._tree.query(point)[1]]
        rows = stations * self.shape[1] + np.flatnonzero(self.is_present.reshape(self.shape)[stations])
        return max(float(np.linalg.norm(self.looks[rows] - point, axis=1).min()) - self.width / 4, 0)

    def distance(self, position: Floats) -> float:
        """How far a point is from the nearest coils."""
        return hypot(max(self.ceiling - position[2], self.width / 8), self.aside(position[:2]))

    def rows_near(self, points: Floats, radii: Floats) -> Ints:
        """The rows with data that look within its radius of any of `points` (n, 2)."""
        near = np.concatenate(self._tree.query_ball_point(points, radii + self._reach)).astype(int)
        stations = self._recorded[np.unique(near)]
        rows = (stations[:, None] * self.shape[1] + np.arange(self.shape[1])).ravel()
        x, y = self.looks[rows].T
        is_near = ((x - points[:, :1]) ** 2 + (y - points[:, 1:]) ** 2 < radii[:, None] ** 2).any(axis=0)
        return rows[is_near & self.is_present[rows]]

    def geometry(self, rows: Ints) -> Geometry:
        """The coils of some rows."""
        return place_rows(self.array, self.sites, self.station[rows], self.channel[rows])

    def add(self, position: Floats, tensors: Floats, strength: float) -> Source:
        """Put a source of about this peak `strength` into the model."""
        radius = self.width / 2 + self.distance(position) * max(strength / _NEGLIGIBLE, 1) ** (1 / 6)
        rows = self.rows_near(position[None, :2], np.array([radius]))
        design = self.geometry(rows).tensor_columns(position[None], slopes=True)[0]
        weights = self.channel_weights[self.channel[rows]]
        arms = (position - self.poses.positions[self.pose[rows]]).T
        moves, turns = tensors[0] @ design[1:], tensors[0] @ TURNS @ design[0]
        turns += arms[[1, 2, 0]] * moves[[2, 0, 1]] - arms[[2, 0, 1]] * moves[[1, 2, 0]]
        signal, slopes = tensors @ design[0] * weights, np.vstack([SHIFT * moves, TURN * turns]) * weights
        signal[np.isnan(signal)], slopes[np.isnan(slopes)] = 0, 0
        source = Source(position, tensors, rows, signal, slopes)
        self.sources.append(source)
        self.model[:, rows] += source.signal
        self.slopes[:, rows] += source.slopes
        return source

    def remove(self, source: Source) -> None:
        """Take a source out of the model."""
        self.sources.remove(source)
        self.model[:, source.rows] -= source.signal
        self.slopes[:, source.rows] -= source.slopes

    def without_others(self, sources: list[Source], rows: Ints) -> Floats:
        """The data (columns, rows) less every source but these."""
        return self.data[:, rows] - self.model[:, rows] + self.signal_of(sources, rows)

    def signal_of(self, sources: list[Source], rows: Ints) -> Floats:
        """What some sources add to `rows`, (columns, rows)."""
        total = np.zeros((len(self.data), len(rows)))
        for source in sources:
            places = np.searchsorted(rows, source.rows).clip(0, len(rows) - 1)
            is_shared = rows[places] == source.rows
            total[:, places[is_shared]] += source.signal[:, is_shared]
        return total

    def as_gates(self, columns: Floats) -> Floats:
        """Values (columns, rows) as whitened gates, (rows, gates)."""
        return columns.T * self.scales @ self.mixtures

    def level(self) -> None:
        """Take off the background that shows once the sources are subtracted.

        The first levelling saw the objects too, and among many it had little quiet ground to go by.
        """
        residual = (self.gates - self.as_gates(self.model)).reshape(*self.shape, -1)
        weights = np.square(self.weights).reshape(*self.shape, 1)
        # What is still far from zero is an object that is yet to be found, or the error of one.
        weights /= 1 + np.square((self.data - self.model)[0] / STRONG).reshape(weights.shape)
        for run in self.runs:
            steps = np.linalg.norm(np.diff(self.sites.positions[run, :2], axis=0), axis=1)
            span = 2 * int(2 * self.width / max(np.median(steps), 1e-3)) + 1 if steps.size else 1
            total = uniform_filter1d(weights[run], span, axis=0, mode="constant")
            residual[run] = uniform_filter1d(residual[run] * weights[run], span, axis=0, mode="constant") / (
                total + 1e-9
            )
        self.gates -= residual.reshape(self.gates.shape) * self.is_present[:, None]
        self.data = self.mixtures @ self.gates.T / self.scales[:, None]
        self.soil = self._soil_seen()


def _spreads(values: Floats) -> Floats:
    """The standard deviation of each row, from its smallest values."""
    return np.quantile(abs(values), 0.25, axis=1) / _QUARTILE if values.size else np.zeros(len(values))
