"""Lines of a coil's magnetic field."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.orientation import frame
from emilab.sensors.coils import Coil

_STEPS = 130


def field_lines(coil: Coil, low: Floats, high: Floats) -> list[Floats]:
    """Paths (n, 3) through the coil, followed both ways until they close or leave the box `low`, `high`."""
    size = float(np.linalg.norm(high - low))
    seeds = _seeds(coil, size)
    starts = np.concatenate([seeds, seeds])
    signs = np.repeat([[1.0], [-1.0]], len(seeds), axis=0)
    wire = np.concatenate([*coil.wires(), coil.center[None]])
    least = min(size / 100, max(np.ptp(wire, axis=0).max() / 16, size / 1000))

    def heading(points: Floats) -> Floats:
        field = np.nan_to_num(coil.field(points))
        return signs * field / (np.linalg.norm(field, axis=1, keepdims=True) + np.finfo(float).tiny)

    trail, alive, lengths = [starts], np.ones(len(starts), bool), np.ones(len(starts), int)
    while alive.any() and len(trail) < _STEPS:
        here = trail[-1]
        # Lines bend tightly near the winding and gently far from it.
        step = np.clip(np.linalg.norm(here - coil.center, axis=1, keepdims=True) / 10, least, size / 70)
        ahead = here + step * heading(here + step / 2 * heading(here))
        alive &= ((ahead >= low) & (ahead <= high)).all(axis=1)
        lengths += alive
        if len(trail) > 4:  # the two halves of a closed line meet
            alive &= np.linalg.norm(ahead - np.roll(ahead, len(seeds), axis=0), axis=1) > 1.2 * step[:, 0]
        trail.append(np.where((lengths > len(trail))[:, None], ahead, here))
    paths = np.stack(trail, axis=1)
    return [path[:length] for path, length in zip(paths, lengths, strict=True) if length > 1]


def _seeds(coil: Coil, size: float) -> Floats:
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame(coil.normal)[:, :2].T
    if not (wires := coil.wires()):
        return np.concatenate([coil.center + size / 40 * (coil.normal + k * ring) for k in (0.2, 0.4)])
    middles = (wires[0][1:] + wires[0][:-1]) / 2
    center = middles.mean(axis=0)
    radius = np.linalg.norm(middles - center, axis=1).min()
    # Within a bucked coil the lines only circle the inner winding, so they start outside its cavity.
    center = center - (len(wires) > 1) * radius * coil.normal
    return np.concatenate([center + k * radius * ring for k in (0.22, 0.5)])
