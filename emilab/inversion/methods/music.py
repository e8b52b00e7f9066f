"""MUSIC: objects lie where a dipole's pattern over the coils falls into the data's signal subspace."""

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.inversion.differential_evolution import evolve
from emilab.inversion.eigenvalues import MOST_SITES, checked_threshold
from emilab.inversion.expansion import source_tensors
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.method import Method
from emilab.inversion.own_tensors import fit_of_tensors
from emilab.inversion.problem import Problem, orthonormal
from emilab.inversion.region import trial_grid
from emilab.inversion.subspace import Side, usable_matrices
from emilab.inversion.surplus import with_count_note, without_surplus
from emilab.soundings.geometry import Geometry, place

#: Coils beyond the signal's rank: a position and a direction are five unknowns.
_SPARE = 6
_POPULATION, _GENERATIONS = 48, 120
_CHUNK = 4096

#: One site's coils, and one side of its matrices.
View = tuple[Geometry, Side]


class Music(Method, kind="music"):
    """Takes the highest peak of the pseudo-spectrum, projects that dipole out, and repeats.

    `threshold` is that of `count_objects`. `details["pseudo_spectrum"]` is a volume (x, y, z) around the
    objects, with `spectrum_points` points along its longest side, at the coordinates `details["spectrum_x"]`,
    `"spectrum_y"` and `"spectrum_z"`. A `spectrum_points` of 0 leaves it out.

    If `published`, the eigenvalues alone give the count, and the polarizabilities are an unconstrained linear
    fit. Barrowes and Shubitidze only outline that fit (section 4.2.a): MUSIC itself gives none.
    """

    def __init__(self, *, threshold: float = 0.0, spectrum_points: int = 36, published: bool = False) -> None:
        self.threshold = checked_threshold(threshold)
        self.spectrum_points = checks.count("spectrum_points", spectrum_points, 0, 256)
        self.published = checks.flag("published", published)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        sounding = problem.sounding
        try:
            sites = usable_matrices(sounding, MOST_SITES)
        except InputError as error:
            raise InputError(f"music does not suit these data. {error}") from None
        ranks = {site: matrices.rank(self.threshold) for site, matrices in sites.items()}
        count = min(-(-max(ranks.values()) // 3), max_objects) if objects is None else objects
        if not count:
            return at_positions(problem, np.empty((0, 3)), self.label)
        if not any(ranks.values()):
            raise InputError("music needs a signal subspace, but no eigenvalue stands above the noise")
        views = [
            (place(sounding.array, sounding.sites[site]), _cut(side, self.threshold))
            for site, matrices in sites.items()
            for side in matrices.sides.values()
            if ranks[site] and side.signal().size and len(side.coils) >= 3 * count + _SPARE
        ]
        if not views:
            raise InputError(
                f"music needs {3 * count + _SPARE} transmitters or receivers with data at one site to place "
                f"{count} object(s), so that a noise subspace remains"
            )
        points = trial_grid(sounding.array, sounding.sites, problem.region).points
        found = np.empty((0, 3))
        for _ in range(count):
            found = np.vstack([found, _peak(Mismatch(views, found, count), points, problem, random)])
        if self.published:
            fit = fit_of_tensors(problem, found, source_tensors(problem, found), self.label)
        else:
            found = without_surplus(problem.compressed, found) if objects is None else found
            fit = at_positions(problem, found, self.label)
        fit = with_count_note(problem.compressed, fit) if objects is None else fit
        note = "The position covariances are those of a least-squares fit, and understate MUSIC's."
        volume = (
            self._volume(Mismatch(views, found[:0], count), found, problem) if self.spectrum_points else {}
        )
        return fit.replace(details={**fit.details, **volume}, notes=[*fit.notes, note])

    def _volume(self, mismatch: "Mismatch", found: Floats, problem: Problem) -> dict[str, Floats]:
        margin = 0.7 * problem.region.distance(found).max()
        low = np.maximum(found.min(axis=0) - margin, problem.low)
        high = np.minimum(found.max(axis=0) + margin, problem.high)
        counts = np.maximum(np.round(self.spectrum_points * (high - low) / (high - low).max()), 2).astype(int)
        x, y, z = map(np.linspace, low, high, counts)
        points = np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1)
        spectrum = 1 / mismatch(points).reshape(counts)
        return {"pseudo_spectrum": spectrum, "spectrum_x": x, "spectrum_y": y, "spectrum_z": z}


class Mismatch:
    """The squared sine of the least angle between a dipole's patterns and the signal subspace.

    It is averaged over the views by their signal's energy, once the dipoles `found` are projected out.
    """

    def __init__(self, views: list[View], found: Floats, count: int) -> None:
        self.parts = []
        for geometry, side in views:
            known = orthonormal(_patterns(geometry, side, found).reshape(-1, len(side.coils)))
            rest = side.patterns - known.T @ (known @ side.patterns)
            vectors, values, _ = np.linalg.svd(rest, full_matrices=False)
            rank = np.clip(np.count_nonzero(values > side.edge), 1, 3 * (count - len(found)))
            self.parts.append((geometry, side, known, vectors[:, :rank], values[0] ** 2))

    def __call__(self, points: Floats) -> Floats:
        """(n,) between 0 and 1, for any array of n points."""
        points = points.reshape(-1, 3)
        return np.concatenate([self._at(points[at : at + _CHUNK]) for at in range(0, len(points), _CHUNK)])

    def _at(self, points: Floats) -> Floats:
        sines, energies = [], []
        for geometry, side, known, signal, energy in self.parts:
            patterns = _patterns(geometry, side, points)
            floor = 1e-13 * np.square(patterns).sum(axis=(1, 2)) + 1e-300
            patterns -= patterns @ known.T @ known
            root = np.linalg.cholesky(patterns @ patterns.mT + floor[:, None, None] * np.eye(3))
            inside = np.linalg.solve(root, patterns @ signal)
            sines.append(1 - np.linalg.eigvalsh(inside @ inside.mT)[:, -1])
            energies.append(energy + 1e-300)
        return np.clip(np.average(sines, axis=0, weights=energies), 1e-15, 1)


def _cut(side: Side, threshold: float) -> Side:
    return side._replace(edge=max(side.edge, threshold * float(np.linalg.norm(side.patterns, 2))))


def _patterns(geometry: Geometry, side: Side, points: Floats) -> Floats:
    """The weighted fields (points, 3, coils) of one side's coils."""
    return np.nan_to_num(geometry.fields(points)[side.coils].T) * side.weights


def _peak(mismatch: Mismatch, points: Floats, problem: Problem, random: np.random.Generator) -> Floats:
    """The deepest minimum (1, 3), evolved from the best points of the trial grid."""
    start = np.resize(points[np.argsort(mismatch(points))[:_POPULATION]], (_POPULATION, 3))
    start += 0.1 * problem.region.distance(start)[:, None] * random.standard_normal(start.shape)
    return evolve(mismatch, start[:, None], problem.region, _GENERATIONS, 2e-4, random)
