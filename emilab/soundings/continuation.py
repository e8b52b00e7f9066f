"""Upward continuation (Barrowes and Shubitidze, SERDP MR-1664, A.2.b).

Data from a moving transmitter are no harmonic function of its position, so the Fourier filter of
potential fields does not apply, and how fast they fade with height depends on their sources' depth.
A few compact equivalent sources are fitted instead, and the instrument is simulated above them.
"""

import numpy as np
from scipy.linalg import solve_triangular

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.soundings.geometry import Geometry, place
from emilab.soundings.sounding import Sounding

MOST_ROWS = 2000
#: The most sources times rows, which bounds the memory.
_BUDGET = 2_000_000
#: Each layer's distance from the lowest coil, in that of the first.
_LAYERS = 1.25 ** np.arange(12)
#: Sources lie at least this share of their layer's distance apart.
_SPACING = 0.5
_REWEIGHTINGS = 10
#: Each surviving source is split in seven, these shares of its distance apart in turn.
_STEPS = (0.16, 0.12, 0.08, 0.04, 0.02, 0.01)
_STAR = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
#: A tensor's isotropic part and five others, each as large as it is expected to be. Principal values
#: share a sign, so the first is the largest.
_PARTS = np.vstack(
    [
        [1, 1, 1, 0, 0, 0],
        0.3 * np.vstack([[1, -1, 0, 0, 0, 0], np.array([1, 1, -2, 0, 0, 0]) / np.sqrt(3), np.eye(6)[3:]]),
    ]
)


def continue_upward(sounding: Sounding, rise: float) -> Sounding:
    """The sounding as if its grid of sites were `rise` metres higher, where shallow clutter matters less.

    Gaps are filled, unless a whole gate is missing. The new sigma is the spread of the prediction, given
    the sources' places; these errors are correlated between sites.
    """
    checks.instance("sounding", sounding, Sounding)
    array, sites, shape = sounding.array, sounding.sites, sounding.data.shape
    raised = sites.replace(positions=sites.positions + np.array([0, 0, checks.non_negative("rise", rise)]))
    data = sounding.data.reshape(-1, shape[2])
    present = ~np.isnan(data)
    if not present.any():
        raise InputError("sounding: every datum is missing")
    if len(data) > MOST_ROWS:
        raise InputError(
            f"sounding has {len(data)} channels over all its sites, and at most {MOST_ROWS} can be continued "
            "at once: cut out the sites around one anomaly"
        )
    extents = np.linalg.svd(sites.positions[:, :2] - sites.positions[:, :2].mean(axis=0), compute_uv=False)
    if len(sites) < 4 or extents[1] <= 0.05 * extents[0]:
        raise InputError("sounding: upward continuation needs sites that cover an area, not a point or line")
    weights = 1 / np.where(present, sounding.sigma.reshape(data.shape), np.inf)
    whitened = np.where(present, data, 0) * weights

    # Every gate with data wherever the loudest has them helps to place the sources.
    loudest = np.linalg.norm(whitened, axis=0).argmax()
    rows, shared = present[:, loudest], weights[:, [loudest]]
    gates = present[rows].all(axis=0)
    shown = np.where(present, data, 0)[:, gates] * shared
    shown *= np.median(weights[rows][:, gates] / shared[rows], axis=0)
    points, sizes = _equivalent_sources(sounding, shared[:, 0], np.ascontiguousarray(shown).view(float))
    below, above = (
        (_columns(place(array, at), points) * sizes[:, None, None]).reshape(-1, len(data))
        for at in (sites, raised)
    )
    own, across, prior = below.T @ below, above.T @ below, np.square(above).sum(axis=0)

    values, spread = np.full_like(data, np.nan), np.full(data.shape, np.nan)
    factored: Floats | None = None
    for gate in np.flatnonzero(present.any(axis=0)):
        level = weights[:, gate].max()
        if factored is None or not np.allclose(weights[:, gate] / level, factored, rtol=1e-9, atol=0):
            factored = weights[:, gate] / level
            energy, vectors = np.linalg.eigh(own * np.outer(factored, factored))
            largest = energy[-1]
            lift, energy = across * factored @ vectors / largest, np.maximum(energy / largest, 0)
        modes = vectors.T @ whitened[:, gate]
        strength = _likeliest_strength(energy, modes)
        gain = strength / (strength * energy + 1)
        values[:, gate] = lift @ (gain * modes) / level
        variance = np.maximum(strength * (prior / largest - lift**2 @ gain), lift**2 @ gain**2)
        spread[:, gate] = np.sqrt(np.maximum(variance, 1e-12)) / level
    return Sounding(array, values.reshape(shape), spread.reshape(shape), raised)


def _sources(sounding: Sounding, most: int) -> Floats:
    """At most `most` points (n, 3) in layers under the coils' track, from the ground down."""
    outline = sounding.sites.place(sounding.array.outline).reshape(-1, 3)
    low, high = outline.min(axis=0), outline.max(axis=0)
    sides, spacing = (high - low)[:2], _SPACING
    distances = max(low[2], sides.max() / 50) * _LAYERS
    while (counts := (sides / (spacing * distances[:, None])).astype(int) + 3).prod(axis=1).sum() > most:
        spacing *= 1.05
    layers = []
    for distance, count in zip(distances, counts, strict=True):
        x, y = np.meshgrid(*map(np.linspace, low[:2] - distance / 2, high[:2] + distance / 2, count))
        layers.append(np.column_stack([x.ravel(), y.ravel(), np.full(x.size, low[2] - distance)]))
    return np.concatenate(layers)


def _columns(geometry: Geometry, points: Floats) -> Floats:
    """The data (points, 6, rows) of each source's independent parts."""
    return _PARTS @ np.nan_to_num(geometry.tensor_columns(points)[:, 0])


def _equivalent_sources(sounding: Sounding, weights: Floats, data: Floats) -> tuple[Floats, Floats]:
    """The points (n, 3) and relative sizes (n,) that explain `data` (rows, gates), whitened by `weights`."""
    vectors, values, _ = np.linalg.svd(data, full_matrices=False)
    signal = max(1, int(np.count_nonzero(values > np.sqrt(data.shape).sum() + 2)))
    data = vectors[:, :signal] * np.maximum(values[:signal], 1) / np.sqrt(signal)
    data *= min(1.0, 1e5 / float(np.linalg.norm(data)))  # keeps the covariance within double precision
    geometry, most = place(sounding.array, sounding.sites), _BUDGET // len(data)
    ceiling = sounding.sites.place(sounding.array.outline)[..., 2].min()
    points = _sources(sounding, most)
    variance = np.full(len(points), np.square(data).sum() / len(points))
    for step in (0, *_STEPS):
        if step:
            strongest = np.argsort(-variance)[: min(len(data), most // len(_STAR))]
            points, variance = (
                points[strongest, None],
                np.repeat(variance[strongest], len(_STAR)) / len(_STAR),
            )
            points = (points + step * (ceiling - points[..., 2:]) * _STAR).reshape(-1, 3)
        columns = _columns(geometry, points) * weights
        lengths = np.maximum(np.linalg.norm(columns, axis=(1, 2)), 1e-300)
        kept, variance = _reweighted(columns / lengths[:, None, None], variance, data)
        points, sizes = points[kept], np.sqrt(variance) / lengths[kept]
    return points, sizes / sizes.max()


def _reweighted(columns: Floats, variance: Floats, data: Floats) -> tuple[Ints, Floats]:
    """The sources that survive sparse Bayesian learning with MacKay's update, and their variances."""
    active = np.arange(len(columns))
    for _ in range(_REWEIGHTINGS):
        scaled = (columns[active] * np.sqrt(variance)[:, None, None]).reshape(-1, len(data))
        root = np.linalg.cholesky(scaled.T @ scaled + np.eye(len(data)))
        seen, wanted = (solve_triangular(root, part, lower=True).T for part in (scaled.T, data))
        used, offered = (
            np.square(part).reshape(len(active), -1).sum(axis=1) for part in (seen @ wanted.T, seen)
        )
        variance = variance * used / np.maximum(offered, 1e-300)
        alive = variance >= min(0.1, 1e-3 * variance.max())
        active, variance = active[alive], variance[alive]
    return active, variance


def _likeliest_strength(energy: Floats, modes: Values) -> float:
    """The sources' variance that makes the whitened data likeliest, given each mode's `energy` per unit."""
    strengths = np.logspace(-2, 13, 61)
    variance = 1 + np.outer(strengths, energy)
    power = abs(modes) ** 2 / (2 if np.iscomplexobj(modes) else 1)
    return float(strengths[np.argmin((power / variance + np.log(variance)).sum(axis=1))])
