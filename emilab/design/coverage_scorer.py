"""The uncertainty of many single objects under a population of layouts: `covariance`'s figure, made fast."""

from typing import NamedTuple

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.design.elimination import ABOUT, FIRST, SECOND, inverse_root, turn_patterns
from emilab.design.layouts import Layouts, own_layout
from emilab.design.pose_errors import per_draw
from emilab.kernels.coverage import eliminate_gates, gate_information
from emilab.sensors.array import SensorArray
from emilab.simulation.noise import Noise, PositioningError, tilt_factor
from emilab.soundings.geometry import place_rows, poses_of
from emilab.soundings.sites import Sites

_VALUES_AT_ONCE = 1_000_000


class Placements(NamedTuple):
    """Objects, each of which lies alone in the ground."""

    #: (objects,): indices into a list of bodies.
    kinds: Ints
    #: (objects, 3), and (objects, 3, 3) with right-handed principal directions as columns.
    positions: Floats
    axes: Floats


class CoverageScorer:
    """Scores populations of layouts that share an array's wiring, pairs and noise.

    `principal` is (bodies, 3, gates). With `bands`, each of that many runs of gates is stood for by its
    middle.
    """

    def __init__(
        self,
        array: SensorArray,
        sites: Sites,
        noise: Noise,
        principal: Values,
        objects: Placements,
        tolerance: float,
        positioning: PositioningError | None,
        poses: str,
        bands: int | None,
    ) -> None:
        self.array, self.sites, self.objects, self.tolerance = array, sites, objects, tolerance
        self._errors, self._solved, self._relative = positioning, poses == "solved", noise.relative
        order = np.argsort(array.sampling.values)
        runs = np.array_split(order, min(bands or len(order), len(order)))
        gates = [run[len(run) // 2] for run in runs]
        floors = checks.all_positive("noise: floor", noise.sigma(array, sites, np.zeros(())))
        floors = np.broadcast_to(floors, (len(sites), array.channels, len(order)))[..., gates]
        principal = principal[..., gates]
        #: Complex data are two sets of real ones, each at every gate.
        self._parts = parts = 1 + np.iscomplexobj(principal)
        self._floors = np.tile(np.moveaxis(floors, 2, 0), (parts, 1, 1))
        self._counts = np.tile([float(len(run)) for run in runs], parts)
        differences = (principal[:, FIRST] - principal[:, SECOND]) * turn_patterns(principal).any(
            axis=2, keepdims=True
        )
        self._values, self._turns = (
            np.concatenate([x.real, x.imag][:parts], axis=2).mT for x in (principal, differences)
        )
        self._others = np.roll(self._values, len(gates), axis=1) * (parts - 1)
        self._free = np.hstack([np.ones((len(principal), 3)), ~differences.any(axis=2)])
        self._sizes = np.sum(abs(principal) ** 2, axis=1)
        self._tilt, self._own = noise.tilt or array.noise_tilt, own_layout(array, sites)

    def __call__(self, layouts: Layouts) -> Floats:
        """Each layout's typical uncertainty, (layouts,): a smooth stand-in for the share that is missed.

        An object counts as missed by u / (u + tolerance). This is the u that gives the mean of that.
        """
        known = np.mean(self.tolerance / (self.uncertainties(layouts) + self.tolerance), axis=1)
        with np.errstate(divide="ignore"):
            return self.tolerance * (1 / known - 1)

    def uncertainties(self, layouts: Layouts) -> Floats:
        """The relative uncertainty (layouts, objects), as the median over the gates.

        Information is a sum over channels. So a layout that differs from the first in a few coils, as those
        of a gradient do, is scored from the first by exchanging the channels of these coils.
        """
        array, sites, count = self.array, len(self.sites), len(self.objects.kinds)
        groups, everything = sites if self._errors else 1, np.arange(array.channels)
        each = len(self._counts) * groups * 117 + 4 * (6 * groups) ** 2
        each += 12 * sites * (len(array.wiring.starts) + array.channels * (self.sites.firings is not None))
        step, changed = max(_VALUES_AT_ONCE // each, 1), self._changed(layouts)
        out = np.empty((len(layouts.elements), count))
        for start in range(0, count, step):
            objects = Placements._make(part[start : start + step] for part in self.objects)
            first, last, rest = self._information(layouts, 0, everything, objects), None, np.zeros(())
            for index, channels in enumerate(changed):
                if not len(channels):
                    total = first
                elif 2 * len(channels) > len(everything):
                    total = self._information(layouts, index, everything, objects)
                else:
                    if last is None or not np.array_equal(channels, last):
                        last, rest = channels, first - self._information(layouts, 0, channels, objects)
                    total = rest + self._information(layouts, index, channels, objects)
                out[index, start : start + step] = self._solve(total, objects, layouts.offsets[index])
        return out

    def _changed(self, layouts: Layouts) -> list[Ints]:
        """The channels in which each layout differs from the first."""
        array = self.array
        moved = (layouts.elements != layouts.elements[0]).any(axis=2)
        coils = np.logical_or.reduceat(moved, array.wiring.starts[:-1], axis=1)
        whole = (layouts.offsets != layouts.offsets[0]).any(axis=(1, 2))
        coils |= (whole | (layouts.currents != layouts.currents[0]))[:, None]
        senders, hearers = array.pairs.T
        return [np.flatnonzero(own[senders] | own[hearers + len(array.transmitters)]) for own in coils]

    def _sites(self, offsets: Floats) -> Sites:
        if np.array_equal(offsets, self._own.offsets[0]):
            return self.sites
        return self.sites.replace(positions=self.sites.positions.mean(axis=0) + offsets)

    def _information(self, layouts: Layouts, index: int, channels: Ints, objects: Placements) -> Floats:
        """That of some of one layout's channels: (objects, sites or 1, gates, 9, 9)."""
        array, sites = self.array, self._sites(layouts.offsets[index])
        site, channel = np.repeat(np.arange(len(sites)), len(channels)), np.tile(channels, len(sites))
        elements = layouts.elements[index].copy()
        elements[: array.wiring.starts[len(array.transmitters)], 7] *= layouts.currents[index] / array.current
        geometry = place_rows(array, sites, site, channel, elements)
        floors = self._floors[:, site, channel]
        if self._tilt:
            poses, pose = poses_of(array, sites, site, channel)
            new, old = (
                tilt_factor(
                    (poses.matrices[pose, 2] * normals[array.pairs[channel, 1]]).sum(axis=1), self._tilt
                )
                for normals in (layouts.normals[index], self._own.normals[0])
            )
            floors *= new / old
        starts = np.arange(0, len(site) + 1, len(channels) if self._errors else len(site))
        values, others = (np.ascontiguousarray(each[objects.kinds]) for each in (self._values, self._others))
        return gate_information(
            geometry.fields(objects.positions, gradient=True), geometry.transmitters.copy(),
            geometry.receivers.copy(), starts, objects.axes, values, others, np.square(floors, order="C"),
            self._relative,
        )  # fmt: skip

    def _solve(self, information: Floats, objects: Placements, offsets: Floats) -> Floats:
        """Each object's relative uncertainty from its information."""
        turns, free = np.ascontiguousarray(self._turns[objects.kinds]), self._free[objects.kinds]
        direct, carried, normal, scale = eliminate_gates(information, turns, free, self._counts)
        resolved = np.isfinite(normal).all(axis=(1, 2))
        normal[~resolved] = scale[~resolved] = carried[~resolved] = 0
        seen, common, regular = self._shared(normal, scale, objects, offsets)
        flat = carried.reshape(len(carried), -1, carried.shape[-1])
        variance = direct + np.einsum(
            "ngj,ngj->ng", *(x.reshape(*direct.shape, -1) for x in (flat @ seen, flat))
        )
        variance += 2 * (turns**2 @ np.diagonal(common, axis1=1, axis2=2)[:, 3:, None])[..., 0]
        variance = variance.reshape(len(variance), self._parts, -1).mean(axis=1)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            relative = np.median(np.sqrt(variance / self._sizes[objects.kinds]), axis=1)
        return np.where(resolved & regular & (relative >= 0), relative, np.inf)

    def _shared(
        self, normal: Floats, scale: Floats, objects: Placements, offsets: Floats
    ) -> tuple[Floats, Floats, np.ndarray]:
        """The covariance of the shifts and turns of each object as each site sees them, that of its own shift
        and turn, and whether these are resolved.

        A site sees the object's error, through `same`, and its own pose's, through `drawn` from unit draws.
        """
        same = np.tile(np.eye(6), (normal.shape[1] // 6, 1))
        own, scale = same.T @ normal @ same, scale @ same
        # No datum depends on a turn about an axis of symmetry.
        idle, turning = self._free[objects.kinds, 3:], scale[:, 3:].sum(axis=1, keepdims=True)
        own[:, [3, 4, 5], [3, 4, 5]] += idle * np.where(turning > 0, turning, 1)
        if self._errors is None:
            common, regular = _inverse(own, scale)
            return common, common, regular
        drawn = self._drawn(objects, self._sites(offsets))
        pulled = normal @ drawn
        mixed = same.T @ pulled
        if self._solved:
            poses = np.linalg.inv(drawn.mT @ pulled + np.eye(drawn.shape[2]))
            common, regular = _inverse(own - mixed @ poses @ mixed.mT, scale)
            left = same - drawn @ poses @ mixed.mT
            return drawn @ poses @ drawn.mT + left @ common @ left.mT, common, regular
        common, regular = _inverse(own, scale)
        inherited = common @ mixed
        left = same @ inherited - drawn
        return same @ common @ same.T + left @ left.mT, common + inherited @ inherited.mT, regular

    def _drawn(self, objects: Placements, sites: Sites) -> Floats:
        """An object's shift and turn, in its own axes, that each site sees per unit draw of the errors:
        (objects, 6 sites, draws). A site that is moved sees the object moved the other way."""
        assert self._errors is not None
        draws = per_draw(np.eye(6 * len(sites)), self._errors, sites)
        draws = draws[:, draws.any(axis=0)]
        if draws.shape[1] > len(draws):
            draws = np.linalg.qr(draws.T).R.T
        levers = objects.positions[:, None] - sites.positions
        moves = np.zeros((*levers.shape[:2], 6, 6))
        moves[..., :3, :3] = objects.axes.mT[:, None]
        moves[..., :3, 3:] = objects.axes.mT[:, None] @ np.cross(np.eye(3), levers[..., None, :]).mT
        moves[..., 3:, 3:] = objects.axes.mT[:, None, ABOUT]
        return (moves @ draws.reshape(len(sites), 6, draws.shape[1])).reshape(len(levers), *draws.shape)


def _inverse(normal: Floats, scale: Floats) -> tuple[Floats, np.ndarray]:
    root, regular = inverse_root(normal, scale, np.arange(6) // 3)
    return root @ root.mT, regular
