"""How much less a survey's data say than their number suggests: errors persist along a pass."""

import numpy as np
from scipy.spatial import KDTree

from emilab.base.arrays import Floats, Values
from emilab.soundings.sounding import Sounding

#: A sum of products of noise counts as more than chance beyond this many standard deviations.
_SIGNIFICANCE = 3


def error_scale(sounding: Sounding, predicted: Values, length: float) -> float:
    """The factor, at least 1, by which a difference in χ² overstates the evidence.

    It is the residual's variance, counting what each channel shares between its gates and between sites
    within `length` metres, with a triangular kernel. Independent errors of size sigma give 1.
    """
    residual = (sounding.data - predicted) / sounding.sigma
    parts = 2 if np.iscomplexobj(residual) else 1
    stacked = np.nansum(residual, axis=-1)
    tree = KDTree(sounding.sites.positions[:, :2])
    near = tree.sparse_distance_matrix(tree, length, output_type="ndarray")
    shared = (1 - near["v"] / length) @ (stacked @ stacked.conj().T).real[near["i"], near["j"]]
    return max(1.0, max(shared, np.nansum(np.abs(residual) ** 2)) / (parts * np.isfinite(residual).sum()))


def systematic_misfit(sounding: Sounding, predicted: Values) -> float:
    """The part of χ² that is an error of the model, and so does not average out.

    Such an error is the same at successive stations and noise is not, so it is the sum of the products
    of their residuals, less what chance could give.
    """
    return beyond_chance(_successive_products(sounding, predicted))


def beyond_chance(products: Floats) -> float:
    """The sum of `products`, less what those of noise could give."""
    return max(0.0, float(products.sum() - _SIGNIFICANCE * np.linalg.norm(products)))


def is_smooth(sounding: Sounding, predicted: Values) -> bool:
    """Whether the residual persists from station to station, as an object's signal does.

    Square roots keep a few large products, as from a neighbour at the edge, from passing for chance.
    """
    products = _successive_products(sounding, predicted)
    roots = np.sign(products) * np.sqrt(abs(products))
    return bool(roots.sum() > _SIGNIFICANCE * np.linalg.norm(roots))


def _successive_products(sounding: Sounding, predicted: Values) -> Floats:
    """Each channel's whitened residual times that at the next station, summed over the gates."""
    residual = np.nan_to_num((sounding.data - predicted) / sounding.sigma)
    return (residual[1:] * residual[:-1].conj()).real.sum(axis=-1)
