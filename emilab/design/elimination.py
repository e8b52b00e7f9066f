"""The normal equations of a fit of dipoles, solved for many placements at once.

Each gate's polarizabilities are eliminated in turn, which leaves a small system in the unknowns that
the gates share. No Jacobian over all gates is formed.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from emilab.base.arrays import Floats, Ints, Values
from emilab.design.pose_errors import per_draw, pose_slopes, site_products, solved_spread
from emilab.simulation.noise import PositioningError
from emilab.simulation.scene import Scene
from emilab.soundings.geometry import place

Unknowns = Literal["orientation", "tensor"]
Poses = Literal["recorded", "solved"] | PositioningError

#: A scaled normal matrix with an eigenvalue below this is singular to rounding.
_SINGULAR = 1e-13
#: The elements 12, 23 and 13 of a tensor: the two axes of each, and the axis of the turn that makes it.
FIRST, SECOND, ABOUT = [0, 1, 2], [1, 2, 0], [2, 0, 1]


def inverse_root(normal: Floats, scale: Floats, groups: Ints) -> tuple[Floats, NDArray[np.bool_]]:
    """Roots R of the inverses RRᵀ of normal matrices (n, k, k), and which are regular and so have one.

    Unknowns with the same label in `groups` (k,) have one unit. They are scaled by their sum of `scale`
    (n, k), so that a column of mere rounding error stays negligible.
    """
    size = np.sqrt(scale @ (groups[:, None] == groups))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(normal / size[:, None] / size[..., None])
    regular = values[:, 0] > _SINGULAR
    values[~regular] = 1
    vectors /= size[..., None]
    return vectors / np.sqrt(values[:, None]), regular


def solve(
    scene: Scene,
    model: Unknowns,
    poses: Poses,
    gates: Ints,
    principal: Values,
    positions: Floats,
    axes: Floats,
    repeats: float = 1,
) -> tuple[Floats, Floats, Floats, NDArray[np.bool_]]:
    """Position and tensor covariances, SNR and regularity of placements (n, objects, ...).

    Each of the `gates` stands for `repeats` gates like it, which have polarizabilities of their own.
    """
    n, count = positions.shape[:2]
    array, sites = scene.array, scene.sites
    geometry = place(array, sites)
    columns = geometry.principal_columns(positions.reshape(-1, 3), axes.reshape(-1, 3, 3), slopes=True)
    columns = columns.reshape(n, count, 7, 3, -1)
    resolved = np.isfinite(columns).all(axis=(1, 2, 3, 4))
    columns[~resolved] = 0
    rows = columns.shape[-1]
    shears = np.einsum("nkxe,nkxer->nker", axes[..., ABOUT], columns[:, :, 4:])
    patterns = turn_patterns(principal) * (model == "orientation")
    # An object has six slots a gate, for its tensor elements, and six for all gates: shifts, then turns.
    turning, always = patterns.any(axis=2), np.ones((count, 3), dtype=bool)
    own, shared = (np.flatnonzero(np.hstack([always, rest])) for rest in (~turning, turning))
    turns = np.flatnonzero(shared % 6 >= 3)
    linear = np.concatenate([columns[:, :, 0], shears], axis=2).reshape(n, -1, rows)[:, own]
    floors = np.broadcast_to(
        scene.noise.sigma(array, sites, np.zeros(())), (len(sites), array.channels, len(array.sampling))
    )
    prior = poses if isinstance(poses, PositioningError) else None
    error = scene.positioning or (PositioningError() if prior else None)
    levers = positions[:, :, None] - sites.positions
    parts = (np.real, np.imag) if np.iscomplexobj(principal) else (np.real,)

    normal, scale = np.zeros((n, len(shared), len(shared))), np.zeros((n, len(shared)))
    power, pose_pull = np.zeros((n, count)), np.zeros((n, len(shared), 6 * len(sites)))
    carried = np.zeros((n, len(gates), len(parts), 6 * count, len(shared)))
    roots = np.zeros((n, len(gates), 1, 6 * count, len(own)))
    own_pull = np.zeros((n, len(gates), len(parts), len(own), 6 * len(sites) if error else 0))
    pose_grams = np.zeros((n, len(sites), 6, 6))
    for g, index in enumerate(gates):
        values = (principal[:, None, None, :, g] @ columns[:, :, : 7 if error else 4])[..., 0, :]
        data = abs(values[:, :, 0].sum(axis=1))
        sigma = np.hypot(floors[..., index].ravel(), scene.noise.relative * data)
        # As in `Scene.measure`, noise-free data are still known only to rounding.
        rounding = np.maximum(1e-8 * data.max(axis=1, keepdims=True), 1e-100)
        weight = repeats**0.5 / np.where(sigma.all(axis=1, keepdims=True), sigma, np.maximum(sigma, rounding))
        values *= weight[:, None, None]
        power += np.sum(abs(values[:, :, 0]) ** 2, axis=-1)
        a = linear * weight[:, None]
        gram = a @ a.swapaxes(1, 2)
        root, regular = inverse_root(gram, np.diagonal(gram, axis1=1, axis2=2), own // 6)
        resolved &= regular
        roots[:, g, 0, own] = root
        for p, part in enumerate(parts):
            pattern = part(patterns[..., g])
            b = np.concatenate(
                [part(values[:, :, 1:4]), shears * pattern[..., None] * weight[:, None, None]], axis=2
            )
            b = b.reshape(n, -1, rows)[:, shared]
            carried[:, g, p, shared[turns], turns] = pattern[turning]
            absorbed = root @ (root.mT @ (a @ b.mT))
            left = b - absorbed.swapaxes(1, 2) @ a
            normal += left @ left.swapaxes(1, 2)
            scale += np.einsum("nkr,nkr->nk", b, b)
            carried[:, g, p, own] = -absorbed
            if error:
                slopes = pose_slopes(part(values), levers)
                pose_pull += site_products(left, slopes)
                own_pull[:, g, p] = root.mT @ site_products(a, slopes)
                if poses != "recorded":
                    pose_grams += slopes.mT @ slopes

    # Each error is a sum of independent unit ones: its gate's own, the shared ones, and those of the poses.
    moved, regular = inverse_root(normal, scale, shared // 3)
    resolved &= regular
    changed = carried @ moved[:, None, None]
    common, tensor = moved @ moved.mT, repeats * roots @ roots.mT + changed @ changed.mT
    if error:
        cross = np.concatenate([moved.mT @ pose_pull, own_pull.reshape(n, -1, 6 * len(sites))], axis=1)
        cross[~resolved] = 0
        if poses == "recorded":
            spread, signs = per_draw(cross, error, sites), np.ones(1)
            spread = spread[..., spread.any(axis=(0, 1))]  # most kinds of error are usually zero
        else:
            spread, signs = solved_spread(cross, pose_grams, error, sites, prior)
        of_shared, of_own = np.split(spread, [len(shared)], axis=1)
        moved = moved @ of_shared
        changed = (
            roots @ of_own.reshape(*own_pull.shape[:-1], spread.shape[-1]) + carried @ moved[:, None, None]
        )
        common += moved * signs @ moved.mT
        tensor += changed * signs @ changed.mT
    shifts = np.flatnonzero(shared % 6 < 3).reshape(count, 3)
    position = common[:, shifts[:, :, None], shifts[:, None]]
    tensor = np.einsum("ngkikj->nkgij", tensor.mean(axis=2).reshape(n, -1, count, 6, count, 6))
    return position, tensor, np.sqrt(power), resolved


def turn_patterns(principal: Values) -> Values:
    """How a turn changes the elements 12, 23 and 13 over the gates: (objects, 3, gates), of unit length.

    It is zero for a turn about an axis of symmetry. The axes across that one are arbitrary, so the
    element between them is left free at each gate, and the result does not depend on their choice.
    """
    differences = principal[:, FIRST] - principal[:, SECOND]
    lengths = np.hypot.reduce(abs(differences), axis=2, keepdims=True)
    distinct = lengths > 1e-9 * abs(principal).max(axis=(1, 2), keepdims=True)
    return np.where(distinct, differences, 0) / np.where(distinct, lengths, 1)
