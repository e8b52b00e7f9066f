"""What sets of three transmitters and three receivers say of a tensor, once a position is assumed."""

from itertools import combinations, product

import numpy as np
from scipy.interpolate import CubicSpline

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.inversion.problem import Problem
from emilab.sensors.sampling import TimeGates
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites
from emilab.soundings.sounding import Sounding

#: Bell's starts: 15 cm from the centre along x and y, and 15 cm deep, for sensors 40 cm apart.
_START = 0.15
_QUADRANTS = np.array([(1, 1, -1), (-1, 1, -1), (-1, -1, -1), (1, -1, -1)])
#: A scan's layers lie this many times as deep as those starts. Each has 4 x 4 points, as far aside as deep.
_LAYERS, _ACROSS = (1, 2, 4), np.linspace(-1, 1, 4)
#: Triples are drawn from this many of the strongest coils; a set is one of each kind.
_STRONGEST, _TRANSMITTER_TRIPLES = 15, 4
_WORST_CONDITION = 1e6


class Views:
    """The loudest site's data, summed over gates, as a matrix of transmitters by receivers."""

    def __init__(self, sounding: Sounding, window: Floats) -> None:
        array = sounding.array
        self.count = len(array.transmitters)
        if min(self.count, len(array.receivers)) < 3:
            raise InputError(
                "the dispersion method needs at least three transmitters and three receivers; "
                f"this array has {self.count} and {len(array.receivers)}"
            )
        # Of a complex response only the imaginary part has a trace that keeps its sign.
        data = (
            sounding.data.imag + 0 * sounding.data.real if np.iscomplexobj(sounding.data) else sounding.data
        )
        site = int(np.nansum((data / sounding.sigma) ** 2, axis=(1, 2)).argmax())
        present = ~np.isnan(data[site])
        gates = present.any(axis=0)
        inside = gates & (array.sampling.values >= window[0]) & (array.sampling.values <= window[1])
        if isinstance(array.sampling, TimeGates) and inside.any():
            gates = inside
        self.data, noise = np.full((2, self.count, len(array.receivers)), np.nan)
        pairs = tuple(array.pairs.T)
        self.data[pairs] = _bridged(data[site], array.sampling.values, gates).sum(axis=1)
        noise[pairs] = np.linalg.norm(np.where(present, sounding.sigma[site], 0)[:, gates], axis=1)
        self.usable = ~np.isnan(self.data)
        masked = np.ma.array(noise, mask=~self.usable)
        #: (coils,): each coil's typical noise, transmitters first; infinite for one with no data.
        self.noise = np.concatenate([np.ma.median(masked, axis=axis).filled(np.inf) for axis in (1, 0)])
        pose = _still_pose(sounding.sites[site])
        self.geometry = place(array, pose)
        self.sounding, self.site = sounding, site
        centres = np.array([coil.center for coil in (*array.transmitters, *array.receivers)])
        self.centres = pose.place(centres)[0]

    def starts(self, problem: Problem) -> Floats:
        """Four points (4, 3) in the quadrants around the receivers that hear most."""
        return self._around(problem, _QUADRANTS)

    def lattice(self, problem: Problem) -> Floats:
        """Points (n, 3) in layers under the same receivers, wider with depth."""
        offsets = [depth * np.array([x, y, -1]) for depth, x, y in product(_LAYERS, _ACROSS, _ACROSS)]
        return self._around(problem, np.array(offsets))

    def _around(self, problem: Problem, offsets: Floats) -> Floats:
        energy = np.nansum(self.data**2, axis=0) / self.noise[self.count :] + 1e-300
        centre = np.average(self.centres[self.count :], axis=0, weights=energy)
        centre[2] = min(problem.high[2], problem.region.ceiling)
        return np.clip(centre + _START * offsets, problem.low, problem.high)

    def fields(self, position: Floats) -> Floats:
        """Every coil's field (coils, 3)."""
        return self.geometry.fields(position[None])[..., 0]

    def best_sets(self, position: Floats, count: int) -> Ints:
        """Up to `count` sets (sets, 2, 3) of transmitters and of receivers, each by its own numbering."""
        fields = np.nan_to_num(self.fields(position)) / self.noise[:, None]
        receivers = _ranked_triples(fields[self.count :])
        groups = []
        for triple in _ranked_triples(fields[: self.count]):
            heard = receivers[self.usable[triple].all(axis=0)[receivers].all(axis=1)][:count]
            if len(heard):
                groups.append(np.stack(np.broadcast_arrays(triple, heard), axis=1))
            if len(groups) >= _TRANSMITTER_TRIPLES and sum(map(len, groups)) >= count:
                break
        if not groups:
            return np.empty((0, 2, 3), dtype=np.int64)
        ranks = np.concatenate([np.arange(len(group)) for group in groups])
        return np.concatenate(groups)[np.argsort(ranks, kind="stable")[:count]]

    def tensors(self, position: Floats, sets: Ints) -> Values:
        """Bell's direct tensor (gates, 3, 3): the mean of B = T⁻¹ S R⁻ᵀ over `sets`, made symmetric.

        At each gate the sets count that have all nine data. Where there is none, the tensor is NaN.
        """
        array, measured = self.sounding.array, self.sounding.data[self.site]
        data = np.full((*self.data.shape, measured.shape[1]), np.nan, measured.dtype)
        data[tuple(array.pairs.T)] = _bridged(measured, array.sampling.values, np.ones(data.shape[2], bool))
        signals = data[sets[:, 0, :, None], sets[:, 1, None, :]].transpose(3, 0, 1, 2)  # (gates, sets, 3, 3)
        fields = self.fields(position)
        transmit, receive = np.linalg.inv(fields[sets[:, 0]]), np.linalg.inv(fields[self.count + sets[:, 1]])
        each = transmit @ signals @ receive.mT
        complete = ~np.isnan(signals).any(axis=(2, 3), keepdims=True)
        with np.errstate(invalid="ignore"):
            mean = np.where(complete, each, 0).sum(axis=1) / complete.sum(axis=1)
        return (mean + mean.mT) / 2


class Spread:
    """σ(P) / mean P over fixed `sets`, at `origin` plus a step in multiples of `unit`."""

    def __init__(self, views: Views, sets: Ints, origin: Floats, unit: float) -> None:
        self.views, self.origin, self.unit = views, origin, unit
        self.data = views.data[sets[:, 0, :, None], sets[:, 1, None, :]]
        coils = sets + np.array([[0], [views.count]])
        self.triples, which = np.unique(coils.reshape(-1, 3), axis=0, return_inverse=True)
        self.transmitters, self.receivers = which.reshape(-1, 2).T

    def __call__(self, step: Floats) -> float:
        try:
            inverses = np.linalg.inv(self.views.fields(self.origin + self.unit * step)[self.triples])
        except np.linalg.LinAlgError:
            return np.inf
        # S = T B Rᵀ with the coils' fields as rows, so B = T⁻¹ S R⁻ᵀ.
        traces = np.einsum("sij,sij->s", inverses[self.transmitters] @ self.data, inverses[self.receivers])
        mean = traces.sum() / len(traces)
        if not abs(mean) > 0:
            return np.inf
        relative = traces / mean - 1
        return float(np.sqrt(relative @ relative / (len(traces) - 1)))


def _still_pose(site: Sites) -> Sites:
    """The one pose from which all of a site's transmitters fire."""
    if site.firings is None:
        return site
    if np.ptp(site.firings.positions, axis=0).any() or np.ptp(site.firings.matrices, axis=0).any():
        raise InputError(
            "the dispersion method needs the receivers to stay in place from one transmitter to the next; "
            "these sites' firings move"
        )
    return site.firings[0]


def _ranked_triples(fields: Floats) -> Ints:
    """Triples (n, 3) of coils with `fields` (coils, 3), by their matrix's norm over its condition number."""
    strongest = np.argsort(-np.linalg.norm(fields, axis=1), kind="stable")[:_STRONGEST]
    triples = np.array(list(combinations(strongest, 3)))
    norm, _, least = np.linalg.svd(fields[triples], compute_uv=False).T
    order = np.argsort(-least, kind="stable")
    return triples[order[(least * _WORST_CONDITION > norm)[order]]]


def _bridged(data: Values, times: Floats, gates: np.ndarray) -> Values:
    """`data` (channels, gates) at the chosen `gates`, with gaps bridged unless they are half of those."""
    chosen = data[:, gates]
    gaps = np.isnan(chosen)
    rank = np.argsort(np.argsort(times, kind="stable"))
    for channel in np.flatnonzero(gaps.any(axis=1) & (2 * gaps.sum(axis=1) < gaps.shape[1])):
        known = np.flatnonzero(~np.isnan(data[channel]))
        known = known[np.argsort(rank[known])]
        chosen[channel] = CubicSpline(rank[known], data[channel, known], extrapolate=False)(rank[gates])
    return chosen
