"""The data expanded in orthonormalised Green's functions (Barrowes and Shubitidze, SERDP MR-1664, 4.3.c)."""

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.inversion.problem import Problem
from emilab.kernels.dipoles import square
from emilab.kernels.linalg import add_ridge, inverse_root


class Expansion:
    """The χ² that the orthonormal functions of the `held` sources and of each member's leave unexplained.

    It is summed over the strongest `bands` of gates, or over all.
    """

    def __init__(self, problem: Problem, held: Floats, bands: int | None = None) -> None:
        self.geometry = problem.geometry
        weights, data, starts = problem.compressed.blocks
        energy = np.add.reduceat(np.square(data).sum(axis=1), starts[:-1])
        fixed = self.geometry.tensor_columns(held).reshape(-1, data.shape[1])
        self.bands = []
        for band in np.argsort(-energy)[:bands]:
            green = fixed * weights[band]
            functions = orthonormaliser(green @ green.T) @ green
            own = data[starts[band] : starts[band + 1]]
            self.bands.append((weights[band], functions, own - own @ functions.T @ functions))

    def __call__(self, population: Floats) -> Floats:
        """(members,) from positions (members, sources, 3)."""
        columns = self.geometry.tensor_columns(population.reshape(-1, 3))
        costs = np.zeros(len(population))
        for weights, functions, data in self.bands:
            green = columns.reshape(-1, len(weights)) * weights
            if len(functions):
                green -= green @ functions.T @ functions
            green = green.reshape(len(population), -1, len(weights))
            mixing = np.array([orthonormaliser(gram) for gram in green @ green.mT])
            coefficients = mixing @ (green @ data.T)  # equation 4.22
            costs += np.square(data).sum() - np.square(coefficients).sum(axis=(1, 2))
        return costs


def orthonormaliser(gram: Floats) -> Floats:
    """Gram-Schmidt on the products of Green's functions (4.21): the triangular B of equation 4.23."""
    gram = np.array(gram, order="C")
    add_ridge(gram, 6)
    return inverse_root(gram)


def source_tensors(problem: Problem, sources: Floats) -> Values:
    """The tensors (sources, gates, 3, 3) at `sources` (n, 3): the unconstrained least-squares solution."""
    gates = problem.sounding.data.shape[2]
    if not len(sources):
        return np.empty((0, gates, 3, 3), dtype=problem.sounding.data.dtype)
    green = problem.geometry.tensor_columns(sources)
    grams, which, products = problem.whitened.normal_equations(green.reshape(-1, green.shape[-1]))
    mixing = np.array([orthonormaliser(gram) for gram in grams])[which]
    amplitudes = mixing.mT @ (mixing @ products[..., None])  # equations 4.22 and 4.25
    tensors = square(amplitudes.reshape(len(which), len(sources), 6))
    return np.moveaxis(problem.whitened.gate_values(np.moveaxis(tensors, 0, -1)), -1, 1)
