"""Why a singular covariance is singular, in words."""

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.design.numbering import has_cubes, receiver_names
from emilab.simulation.scene import Scene
from emilab.soundings.geometry import place

_SAME = 1e-6


def obstacle(scene: Scene, positions: Floats, principal: Values, free_tensor: bool) -> str:
    """What keeps the scene's array from resolving objects at `positions` (objects, 3), as a clause.

    `principal` is (objects, 3, gates). It is for a case that is already known to be singular.
    """
    geometry, count = place(scene.array, scene.sites), len(positions)
    fields = geometry.fields(positions, gradient=True)
    names = ["the object" if count == 1 else f"object {k + 1}" for k in range(count)]
    for k, name in enumerate(names):
        if not np.isfinite(fields[..., k]).all():
            return f"{name} lies on a coil's wire, where the field is infinite"
        if not principal[k].any():
            return f"{name} has no response at the gates used"
        for other in np.flatnonzero(np.linalg.norm(positions[:k] - positions[k], axis=1) < _SAME):
            return f"objects {other + 1} and {k + 1} are at the same place"

    rows, gates = len(geometry.receivers), principal.shape[2] * (2 if np.iscomplexobj(principal) else 1)
    unknowns = count * (6 * gates + 3 if free_tensor else 3 * gates + 6)
    needed = -(-unknowns // gates)
    found = []
    if rows < needed:
        found.append(f"there are too few data: {rows} a gate, where at least {needed} are needed")
    for coils, used in (("transmitters", geometry.transmitters), ("receivers", geometry.receivers)):
        directions = _unit(fields[np.unique(used)].reshape(-1, 12 * count))
        if rows >= needed and (pair := _coincident(directions, scene, coils, np.unique(used))):
            found.append(pair)
        for k, name in enumerate(names):
            rank = np.linalg.matrix_rank(_unit(fields[np.unique(used), :3, k]), tol=_SAME)
            if rank < 3:
                span = ("vanish", "have only one direction", "lie in one plane")[rank]
                found.append(f"the {coils}' fields {span} at {name}, and a tensor needs three directions")
                break
    return "; ".join(found) or (
        "the geometry is singular: some change of position and polarizability leaves the data as they are, "
        "as it does on a line of symmetry or far from a small array"
    )


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _coincident(directions: Floats, scene: Scene, coils: str, placed: Ints) -> str:
    """A clause on the first two coils of the first site whose fields and gradients are proportional."""
    senders = len(scene.array.transmitters)
    first_site = placed < senders + len(scene.array.receivers)
    numbers = placed[first_site] - (senders if coils == "receivers" else 0)
    alike = np.triu(abs(directions[first_site] @ directions[first_site].T) > 1 - _SAME**2, 1)
    for i, j in np.argwhere(alike):
        pair = f"{coils} {numbers[i]} and {numbers[j]}"
        if coils == "receivers" and has_cubes(scene.array):
            names = receiver_names(scene.array)
            pair = f"{names[numbers[i]]} and {names[numbers[j]]}"
        return f"{pair} (counted from 0) coincide, so they give the same data"
    return ""
