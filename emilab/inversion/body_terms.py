"""The terms of an extended body, as tables for `kernels.bodies`.

A coil's field is sampled at a few points about the centre, a `span` apart along the body's axis. Its value
and its differences there are the features f₀, f₁, f₂, ..., each with an axial part a and a transverse part t.
A body of revolution answers with

    datum = Σ A_jk a_j^tx a_k^rx + Σ T_jk t_j^tx · t_k^rx + Q q^tx · q^rx

where A and T are symmetric, and q holds the two gradients across the axis that wind twice around it. The 00
terms are the polarizabilities in a uniform field, and each of the three axes keeps its own.
"""

from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Ints

#: The sample points in spans, along the axis and the first transverse axis.
_POINTS = np.array([(0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 0.3, 0), (0, -0.3, 0), (0.5, 0, 0), (-0.5, 0, 0)])
#: The weights on those points of the value and four differences along the axis, and of two across it.
_ALONG = np.array(
    [
        [1, 0, 0, 0, 0, 0, 0],
        [0, 0.5, -0.5, 0, 0, 0, 0],
        [-2, 1, 1, 0, 0, 0, 0],
        [0, 2, -2, 0, 0, -4, 4],
        [24, 4, 4, 0, 0, -16, -16],
    ]
)
_SLOPE_ACROSS, _CURVATURE_ACROSS = np.array([[0, 0, 0, 0.15, -0.15, 0, 0], [-2, 0, 0, 1, 1, 0, 0]]) / 0.3**2

#: The prior standard deviations of A_jk and T_jk, as shares of A₀₀ and T₀₀. They are about the spread among
#: the catalogue's munitions when the span is 0.3 lengths.
_WIDTHS = {
    (0, 1): (0.15, 0.1),
    (1, 1): (0.3, 0.3),
    (0, 2): (0.3, 0.3),
    (1, 2): (0.05, 0.05),
    (2, 2): (0.1, 0.1),
}
_WIDTHS |= {(0, 3): (0.02, 0.02), (1, 3): (0.05, 0.05), (0, 4): (0.03, 0.03)}
#: The same for Q, and for the terms that only a body without symmetry about its axis has.
_WINDING_WIDTH, _TRIAXIAL_WIDTH = 0.1, 0.1
#: Among the higher terms: A₀₁ and T₀₁, which give the offset of the centre; those of second order, which set
#: the span; and A₀₂, which gives the length.
OFFSETS, SECOND_ORDER, AXIAL_CURVATURE = [0, 1], slice(2, 6), 4
#: A long body answers the mean of the field along it, f₀ + f″ L² / c. For a spheroid this c is 40.
LENGTH_FACTOR = 40


class Terms(NamedTuple):
    """A model of a body: three principal values, and then its higher terms."""

    points: Floats
    stencil: Floats
    products: Ints
    #: For each higher term: its prior width, and whether that is a share of A₀₀ (0) or of T₀₀ (1).
    widths: Floats
    groups: Ints


def _terms(widths: dict[tuple[int, int], tuple[float, float]], triaxial: bool = False) -> Terms:
    points = len(_POINTS) if widths else 1
    orders = 1 + max((k for _, k in widths), default=0)
    features = [np.outer(weights, part) for weights in _ALONG[:orders] for part in np.eye(3)]
    terms: list[tuple[list[tuple[int, int]], float, int]] = []

    def feature(weights: Floats) -> int:
        features.append(weights)
        return len(features) - 1

    for (j, k), (axial, transverse) in widths.items():
        terms.append(([(3 * j, 3 * k)], axial, 0))
        terms.append(([(3 * j + 1, 3 * k + 1), (3 * j + 2, 3 * k + 2)], transverse, 1))
    if widths:
        # The field has no divergence, so half the axial slope completes the first of these.
        stretch = feature(np.outer(_SLOPE_ACROSS, (0, 1, 0)) + features[3] / 2)
        shear = feature(np.outer(_SLOPE_ACROSS, (0, 0, 1)))
        terms.append(([(stretch, stretch), (shear, shear)], _WINDING_WIDTH, 1))
    if triaxial:
        across = [(part, feature(np.outer(_CURVATURE_ACROSS, np.eye(3)[part]))) for part in range(3)]
        pairs = [*across, (4, 4), (1, 7), (shear, shear), (3, stretch)]
        terms += [([pair], _TRIAXIAL_WIDTH, int(pair[0] > 0)) for pair in pairs]
    products = [(axis, axis, axis) for axis in range(3)]
    for index, (pairs, _, _) in enumerate(terms, 3):
        products += [(index, *order) for a, b in pairs for order in sorted({(a, b), (b, a)})]
    return Terms(
        _POINTS[:points],
        np.array(features)[:, :points].copy(),
        np.array(products),
        np.array([width for _, width, _ in terms]),
        np.array([group for *_, group in terms], dtype=np.int64),
    )


#: No higher terms; those of a body of revolution; and those of a triaxial body.
DIPOLE, REVOLVED, TRIAXIAL = _terms({}), _terms(_WIDTHS), _terms(_WIDTHS, triaxial=True)
