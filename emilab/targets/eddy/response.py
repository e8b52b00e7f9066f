"""Stored solutions in SI units: as poles of a dipole, or as the ports of the full response."""

from functools import lru_cache

import numpy as np
import shapely
from scipy.linalg import block_diag

from emilab.base.arrays import Floats
from emilab.base.errors import InputError, warn
from emilab.sensors.sampling import Sampling
from emilab.targets.decay import Poles
from emilab.targets.eddy import harmonics
from emilab.targets.eddy.section import MOST_LEVELS, Section
from emilab.targets.eddy.store import modes
from emilab.targets.ports import Ports, Probe

_FEWEST_AZIMUTHS, _MOST_AZIMUTHS = 2 * harmonics.ORDER + 2, 96
#: Orders are left out while they hold less than this share of any source's squared field.
_NEGLIGIBLE = 2e-4
#: The share of a squared field that the harmonics may fail to fit without a warning.
_UNFITTED = 1e-2


def level_for(section: Section, sampling: Sampling) -> int:
    """The coarsest mesh that resolves every gate."""
    level = section.level(sampling.shortest_time)
    if level is None:
        raise InputError(
            f"sampling: the gates need times down to {sampling.shortest_time:.3g} s (1/ω for a frequency), "
            f"but this body's solution can be refined only to {section.earliest(MOST_LEVELS):.3g} s"
        )
    return level


def poles(section: Section, level: int) -> tuple[Poles, Poles]:
    """The axial and the transverse polarizability."""
    return Poles(*pole_terms(section, level, 0)), Poles(*pole_terms(section, level, 1))


def pole_terms(section: Section, level: int, order: int) -> tuple[Floats, Floats, float]:
    """The rates, amplitudes and static value of the axial polarizability (`order` 0) or the transverse."""
    rates, couplings, static, _ = modes(section, level, order, False)
    return rates / section.time, couplings[:, 0] ** 2 * section.size**3, static[0, 0] * section.size**3


def full_ports(section: Section, level: int, position: Floats, axes: Floats, probe: Probe) -> Ports:
    """The body's response in as many azimuthal orders as the probed fields call for.

    `axes` are the body's x, y and z as columns.
    """
    rho, z = harmonics.samples(section).T
    azimuths = _azimuth_count(
        section, ((probe.neighbours - position) @ axes - (0, 0, section.middle)) / section.size
    )
    ring = np.column_stack([np.cos(_angles(azimuths)), np.sin(_angles(azimuths))])
    local = np.column_stack([(rho[:, None, None] * ring).reshape(-1, 2), np.repeat(z, len(ring))])
    points = position + (section.size * local + (0, 0, section.middle)) @ axes.T
    sampled = (axes.T @ probe.fields(points)).reshape(-1, 3 * len(points))
    if not np.isfinite(sampled).all():
        raise InputError("target: a body touches a coil's wire, or another body")
    power = np.square(sampled).sum(axis=1) / len(points) + 1e-300

    shares = np.array(
        [
            np.square(sampled @ _fitting(section, m, azimuths).T).sum(axis=1) / power
            for m in range(harmonics.ORDER + 1)
        ]
    )
    if shares.sum(axis=0).min(initial=1, where=power > 1e-300) < 1 - _UNFITTED:
        warn("target: a wire or another body is so close that the full response may be off by over 1%")
    beyond = np.cumsum(shares[::-1], axis=0)[::-1].max(axis=1)
    weights, static, rates, couplings = _orders(
        section, level, max(2, int(np.count_nonzero(beyond > _NEGLIGIBLE))), azimuths
    )
    return Ports(
        points, axes @ weights, static * section.size**3, rates / section.time, couplings * section.size**1.5
    )


def _azimuth_count(section: Section, neighbours: Floats) -> int:
    """Enough points around the axis that `neighbours`, in the section's frame, see no single one."""
    spots = shapely.points(np.hypot(*neighbours[:, :2].T), neighbours[:, 2])
    clearance = shapely.distance(spots, harmonics.hull(section)).min(initial=np.inf)
    if clearance == 0:
        raise InputError(
            "targets: two coupled objects touch or overlap, or one lies in a hollow of the other"
        )
    # A ring of N points with the radius ρ differs from a smooth one by (1 + clearance / ρ)^-N.
    wanted = 8 + 9 / np.log1p(clearance / harmonics.samples(section)[:, 0].max())
    if wanted > 2 * _MOST_AZIMUTHS:
        raise InputError("targets: two coupled objects are too close for their multipoles to part them")
    return int(np.clip(8 * np.ceil(wanted / 8), _FEWEST_AZIMUTHS, _MOST_AZIMUTHS))


def _angles(count: int) -> Floats:
    return 2 * np.pi * np.arange(count) / count


@lru_cache(maxsize=16)
def _orders(section: Section, level: int, count: int, azimuths: int) -> tuple[Floats, ...]:
    """The first `count` orders together. Each above 0 comes twice, as a cosine and as a sine."""
    solutions = [modes(section, level, order, True) for order in range(count)]
    weights = np.concatenate(
        [_weights(section, order, own.mixtures, azimuths) for order, own in enumerate(solutions)]
    )
    rates, couplings, static, _ = zip(
        solutions[0], *(own for own in solutions[1:] for _ in range(2)), strict=True
    )
    return weights, block_diag(*static), np.concatenate(rates), block_diag(*couplings)


@lru_cache(maxsize=128)
def _fitting(section: Section, order: int, azimuths: int) -> Floats:
    weights = _weights(section, order, harmonics.orthonormal(section, order), azimuths)
    return weights.reshape(len(weights), -1)


def _weights(section: Section, order: int, mixtures: Floats, azimuths: int) -> Floats:
    """(inputs, 3, points): the projection of a field, in the body's x, y and z, on orthonormal harmonics."""
    parts = np.tensordot(
        mixtures, harmonics.gradients(order, harmonics.DEGREE, harmonics.samples(section)), 1
    )
    radial, around, axial = parts.transpose(1, 0, 2)[..., None]
    angles = _angles(azimuths)
    cos, sin = np.cos(angles), np.sin(angles)
    weights = []
    for phase in (0, np.pi / 2) if order else (0,):
        even, odd = np.cos(order * angles - phase), np.sin(order * angles - phase)
        field = [
            radial * even * cos - around * odd * sin,
            radial * even * sin + around * odd * cos,
            axial * even,
        ]
        weights.append(np.stack(field, axis=1).reshape(len(mixtures), 3, -1))
    return np.concatenate(weights) / weights[0].shape[2]
