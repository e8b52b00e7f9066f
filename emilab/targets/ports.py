"""Objects as linear systems that sample the field at a few points, and their mutual induction.

A dipole samples it at its centre. A body's full response samples it around its surface, and fits
it with harmonics. By reciprocity the same weights turn the response into point moments there, so
one description serves for the data and for the coupling.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.kernels.fields import POINT, Wiring, fields

_PAIRS_AT_ONCE = 400_000


class Probe(NamedTuple):
    """What will act on an object."""

    #: Gives the fields (sources, 3, points) at points (points, 3).
    fields: Callable[[Floats], Floats]
    #: (n, 3): the points of the objects that it is coupled to.
    neighbours: Floats = np.empty((0, 3))


class Ports(NamedTuple):
    """The response between inputs i and j is
    static[i, j] - Σ couplings[k, i] couplings[k, j] s / (s + rates[k]), in m³."""

    #: (points, 3), in the ground's frame.
    points: Floats
    #: (inputs, 3, points): each input is the sum of these weights times the field.
    weights: Floats
    static: Floats
    rates: Floats
    couplings: Floats

    def inputs(self, sampled: Floats) -> Floats:
        """The inputs (sources, inputs) of fields (sources, 3, points)."""
        return sampled.reshape(len(sampled), -1) @ self.weights.reshape(len(self.weights), -1).T

    def radiated(self, strengths: Floats, points: Floats) -> Floats:
        """The fields (sources, 3, points) that outputs of these `strengths` (sources, inputs) make."""
        moments = strengths @ self.weights.reshape(len(self.weights), -1)
        parts = np.array_split(points, min(len(points), 1 + len(points) * len(self.points) // _PAIRS_AT_ONCE))
        return np.concatenate(
            [np.tensordot(moments, _unit_moments(self.points, part), 1) for part in parts], axis=2
        )

    def echoes(self, points: Floats) -> Floats:
        """The fields (6, 3, points) with which it answers uniform ones, at zero and infinite frequency."""
        uniform = self.weights.sum(axis=2).T
        static = uniform @ self.static
        return self.radiated(
            np.vstack([static, static - uniform @ self.couplings.T @ self.couplings]), points
        )


def dipole_ports(position: Floats, axes: Floats, poles: Sequence[tuple[Floats, Floats, float]]) -> Ports:
    """A point object whose three `axes` have these (rates, amplitudes, static)."""
    rates, amplitudes, static = zip(*poles, strict=True)
    couplings = block_diag(*(np.sqrt(values)[:, None] for values in amplitudes))
    return Ports(position[None], axes.T[..., None], np.diag(static), np.concatenate(rates), couplings)


def _unit_moments(sources: Floats, points: Floats) -> Floats:
    """The fields (3 n, 3, points) of unit moments along x, then y, then z, at `sources` (n, 3)."""
    count = 3 * len(sources)
    rows = np.column_stack(
        [
            np.tile(sources, (3, 1)),
            np.repeat(np.eye(3), len(sources), axis=0),
            np.tile([0.0, 1.0], (count, 1)),
        ]
    )
    return fields(Wiring(rows, np.full(count, POINT), np.arange(count + 1)), points)


def side_by_side(systems: Sequence[Ports]) -> Ports:
    """Several objects as one system, with no coupling."""
    points, weights, static, rates, couplings = zip(*systems, strict=True)
    stacked = np.stack([block_diag(*(own[:, i] for own in weights)) for i in range(3)], axis=1)
    return Ports(
        np.concatenate(points), stacked, block_diag(*static), np.concatenate(rates), block_diag(*couplings)
    )


def coupled(systems: Sequence[Ports]) -> Ports:
    """Several objects as one system in which each feels the others' fields. It has poles of its own."""
    apart = side_by_side(systems)
    starts = np.cumsum([0, *(len(system.static) for system in systems)])
    mutual = np.zeros(apart.static.shape)
    for i, first in enumerate(systems):
        for j, second in enumerate(systems[:i]):
            felt = second.radiated(np.eye(len(second.static)), first.points)
            mutual[starts[j] : starts[j + 1], starts[i] : starts[i + 1]] = first.inputs(felt)
    mutual += mutual.T
    too_close = InputError(
        "targets: two coupled objects touch, or are too close for their multipoles to part them"
    )
    if not np.isfinite(mutual).all():
        raise too_close
    # With the static magnetisation solved for, the modes are circuits with mutual inductances.
    amplified = np.linalg.inv(np.eye(len(mutual)) - mutual @ apart.static)
    scaled = apart.couplings / np.sqrt(apart.rates)[:, None]
    times, shapes = np.linalg.eigh(np.diag(1 / apart.rates) + scaled @ (amplified @ mutual) @ scaled.T)
    if times[0] < -1e-3 / apart.rates.min() or np.linalg.eigvals(amplified).real.min() <= 0:
        raise too_close
    kept = times > 1e-15 * times[-1]
    couplings = (shapes[:, kept] / np.sqrt(times[kept])).T @ scaled @ amplified
    return apart._replace(static=apart.static @ amplified, rates=1 / times[kept], couplings=couplings)
