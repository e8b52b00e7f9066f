"""Least squares for tensors that must be physical: Song's linear constraints, or the whole cone."""

import numpy as np
from scipy.optimize import nnls

from emilab.base.arrays import Floats
from emilab.inversion.problem import Objective, Problem, Trial, orthonormal
from emilab.kernels.dipoles import COLUMNS, ROWS, square
from emilab.kernels.linalg import add_ridge, inverse_root

#: Song's equation 16, p_ii >= 0 and |p_ij| <= (p_ii + p_jj) / 2, says v.P.v >= 0 for these nine v.
_SONG = np.vstack([np.eye(3), *(np.eye(3) + sign * np.roll(np.eye(3), 1, axis=1) for sign in (1, -1))])
_TWICE = np.where(ROWS == COLUMNS, 0.5, 1.0)
#: An eigenvalue counts as zero within this share of its tensor's largest.
_ZERO = 1e-7
_MOST_CUTS = 40


def _forms(left: Floats, right: Floats, owners: np.ndarray, objects: int) -> Floats:
    """Rows (n, objects * 6) that give left.P.right from the elements of each row's owner."""
    forms = np.zeros((len(left), objects, 6))
    forms[np.arange(len(left)), owners] = _TWICE * (
        left[:, ROWS] * right[:, COLUMNS] + left[:, COLUMNS] * right[:, ROWS]
    )
    return forms.reshape(-1, 6 * objects)


class Cone:
    """The tensors that `objects` objects may have."""

    def __init__(self, objects: int, semidefinite: bool) -> None:
        self.objects, self.semidefinite = objects, semidefinite
        directions = np.tile(_SONG, (objects, 1))
        self.linear = _forms(directions, directions, np.repeat(np.arange(objects), len(_SONG)), objects)

    def solve(self, root: Floats, rhs: Floats) -> tuple[Floats, Floats]:
        """The elements q in the cone that minimise q.gram.q / 2 - rhs.q, and the constraints that bind.

        `root` is the Gram matrix's `inverse_root`. The dual problem is non-negative least squares. For
        the semi-definite cone, each direction in which a tensor is still negative joins the constraints.
        """
        free, constraints = root @ rhs, self.linear
        for _ in range(_MOST_CUTS):
            normals = root @ constraints.T
            normals /= np.sqrt(np.einsum("ij,ij->j", normals, normals)) + 1e-300
            forces = nnls(normals, -free, maxiter=30 * len(constraints))[0]
            elements = (free + normals @ forces) @ root
            if not self.semidefinite:
                return elements, constraints[forces > 0]
            values, vectors = np.linalg.eigh(square(elements.reshape(-1, 6)))
            zero = _ZERO * np.maximum(values[:, 2:], _ZERO * abs(free @ root).max())
            owners, which = np.nonzero(values < -zero)
            if not len(owners):
                break
            cuts = vectors[owners, :, which]
            constraints = np.vstack([constraints, _forms(cuts, cuts, owners, self.objects)])
        tensors = (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT
        null = values < zero
        owners, first, second = np.nonzero(np.triu(null[:, None] & null[..., None]))
        binding = _forms(vectors[owners, :, first], vectors[owners, :, second], owners, self.objects)
        return tensors[:, ROWS, COLUMNS].ravel(), binding


class Constrained(Objective):
    """Song's misfit (equations 14 to 16) over binned gates, as a function of the positions alone."""

    def __init__(self, problem: Problem, bins: int, semidefinite: bool) -> None:
        super().__init__(problem, problem.whitened.binned(bins))
        self.semidefinite = semidefinite
        self._cones: dict[int, Cone] = {}

    def at(self, positions: Floats, axes: Floats | None = None, *, slopes: bool = True) -> Trial:
        objects, (weights, data, _) = len(positions), self.blocks
        if not objects:
            return self.empty()
        design = self.geometry.tensor_columns(positions, slopes=slopes)
        if not np.isfinite(design).all():
            return self.empty()._replace(positions=positions, cost=np.inf)
        if objects not in self._cones:
            self._cones[objects] = Cone(objects, self.semidefinite)
        columns = self._less_nuisance(design[:, 0].reshape(1, 6 * objects, -1) * weights[:, None])
        grams = columns @ columns.mT
        for gram in grams:
            add_ridge(gram, 6)
        roots = np.array([inverse_root(gram) for gram in grams])
        solved = list(map(self._cones[objects].solve, roots, (columns @ data[..., None])[..., 0]))
        unknowns = np.array([elements for elements, _ in solved])
        residual = data - (unknowns[:, None] @ columns)[:, 0]
        energy = np.einsum("kn,kn->k", residual, residual)
        gradient, hessian = np.empty(0), np.empty((0, 0))
        if slopes:
            moves = unknowns.reshape(-1, objects, 6).transpose(1, 0, 2)[:, None] @ design[:, 1:]
            moves = self._less_nuisance(
                (moves.reshape(3 * objects, *data.shape) * weights).transpose(1, 0, 2)
            )
            gradient = (moves @ residual[..., None]).sum(axis=0)[:, 0]
            # The tensors follow a move, but only along the face of the cone on which they lie.
            absorbed = moves @ columns.mT @ roots.mT
            for own, root, (_, binding) in zip(absorbed, roots, solved, strict=True):
                normals = orthonormal(binding @ root.T)
                own -= own @ normals.T @ normals
            hessian = (moves @ moves.mT - absorbed @ absorbed.mT).sum(axis=0)
        return Trial(positions, None, unknowns, residual, energy, gradient, hessian, float(energy.sum()))

    def _less_nuisance(self, patterns: Floats) -> Floats:
        """Weighted `patterns` (blocks, n, rows), less what the problem's nuisance can imitate."""
        return patterns - patterns @ self.nuisance.mT @ self.nuisance if self.nuisance.size else patterns


def gate_tensors(problem: Problem, positions: Floats, semidefinite: bool) -> np.ndarray:
    """The constrained tensors (objects, gates, 3, 3) with the true weights.

    Of complex ones only the imaginary part has a fixed sign, and only that is constrained.
    """
    objects, whitened = len(positions), problem.whitened
    grams, which, rhs = whitened.normal_equations(
        problem.geometry.tensor_columns(positions).reshape(6 * objects, -1)
    )
    for gram in grams:
        add_ridge(gram, 6)
    roots, cone = [inverse_root(gram) for gram in grams], Cone(objects, semidefinite)
    signs = np.resize([0, -1] if whitened.is_complex else [1], len(rhs))
    elements = [
        sign * cone.solve(roots[index], sign * own)[0] if sign else roots[index] @ own @ roots[index]
        for index, own, sign in zip(which, rhs, signs, strict=True)
    ]
    return square(whitened.gate_values(np.transpose(elements)).reshape(objects, 6, -1).transpose(0, 2, 1))
