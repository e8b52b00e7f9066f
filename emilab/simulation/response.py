"""The clean data of a target: by the dipole model or in full, with or without coupling."""

from collections.abc import Sequence

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.soundings.geometry import Geometry
from emilab.targets.ports import Ports, Probe, coupled, side_by_side
from emilab.targets.target import Body, Target

_ROWS_AT_ONCE = 2000


def target_data(geometry: Geometry, sampling: Sampling, target: Target, *, full: bool) -> Values:
    """Data (rows, gates)."""
    extended = [full and body.has_full_response for body in target.members]
    points = [body for body, wide in zip(target.members, extended, strict=True) if not wide]
    columns = dipole_columns(geometry, points)
    data = columns.reshape(-1, columns.shape[-1]).T @ principals(points, sampling).reshape(-1, len(sampling))
    for body, wide in zip(target.members, extended, strict=True):
        if wide:
            data += _port_data(geometry, sampling, body.ports(sampling, Probe(geometry.fields)))
    for group in target.coupled_groups:
        systems = [body.ports(sampling, Probe(geometry.fields) if full else None) for body in group]
        if full:
            systems = [
                body.ports(sampling, _among(geometry, systems[:i] + systems[i + 1 :]))
                for i, body in enumerate(group)
            ]
        # Only the change is taken from the ports, so that an exact response stays exact.
        data += _port_data(geometry, sampling, coupled(systems)) - _port_data(
            geometry, sampling, side_by_side(systems)
        )
    return data


def principals(bodies: Sequence[Body], sampling: Sampling) -> Values:
    """The bodies' principal polarizabilities, (objects, 3, gates)."""
    kind = float if isinstance(sampling, TimeGates) else complex
    return np.array([body.principal(sampling) for body in bodies], dtype=kind).reshape(-1, 3, len(sampling))


def dipole_columns(geometry: Geometry, bodies: Sequence[Body], *, slopes: bool = False) -> Floats:
    """`Geometry.principal_columns` of the bodies."""
    positions = np.reshape([body.position for body in bodies], (-1, 3))
    columns = geometry.principal_columns(
        positions, np.reshape([body.axes for body in bodies], (-1, 3, 3)), slopes=slopes
    )
    touching = ~np.isfinite(columns).all(axis=(1, 2, 3))
    if touching.any():
        where = ", ".join(f"{x:g}" for x in positions[np.argmax(touching)])
        raise InputError(f"the target at ({where}) lies on a coil's wire, where the field is infinite")
    return columns


def _among(geometry: Geometry, others: Sequence[Ports]) -> Probe:
    """The coils' fields, and the kind of field that the other members of a coupled group make."""
    return Probe(
        lambda points: np.concatenate([geometry.fields(points), *(other.echoes(points) for other in others)]),
        np.concatenate([other.points for other in others]),
    )


def _port_data(geometry: Geometry, sampling: Sampling, ports: Ports) -> Values:
    inputs = ports.inputs(geometry.fields(ports.points))
    timed = isinstance(sampling, TimeGates)
    alive = ports.rates * sampling.edges.min() < 40 if isinstance(sampling, TimeGates) else slice(None)
    excited, decays = inputs @ ports.couplings[alive].T, sampling.pole_response(ports.rates[alive])
    parts = []
    for first in range(0, len(geometry.receivers), _ROWS_AT_ONCE):
        t, r = (coils[first : first + _ROWS_AT_ONCE] for coils in (geometry.transmitters, geometry.receivers))
        static = 0 if timed else (inputs[t] @ ports.static * inputs[r]).sum(axis=1, keepdims=True)
        parts.append((excited[t] * excited[r]) @ decays + static)
    return np.concatenate(parts)
