"""The dipole model: how data depend on an object's tensor, position and orientation.

A symmetric tensor is listed as its six elements xx, yy, zz, xy, yz, xz.
"""

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.kernels import generated
from emilab.kernels.compile import inline, kernel
from emilab.kernels.products import add_mixture

ROWS, COLUMNS = np.array([0, 1, 2, 0, 1, 0]), np.array([0, 1, 2, 1, 2, 2])
_SQUARE = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])


def square(elements: Values) -> Values:
    """Tensors (..., 3, 3) from their elements (..., 6)."""
    return elements[..., _SQUARE]


@inline
def _field(h: Floats, c: int) -> tuple[float, ...]:
    return h[c, 0], h[c, 1], h[c, 2]


@inline
def _gradient(h: Floats, c: int) -> tuple[float, ...]:
    return h[c, 3], h[c, 4], h[c, 5], h[c, 6], h[c, 7], h[c, 8], h[c, 9], h[c, 10], h[c, 11]


@kernel
def sensitivities(fields: Floats, transmitters: Ints, receivers: Ints) -> Floats:
    """Data per unit tensor element, (points, 1, 6, rows), for the coil pair of each row.

    `fields` is (coils, 3, points). With gradients, (coils, 12, points), the result is
    (points, 4, 6, rows): the same, then its derivatives by the object's x, y and z.
    """
    coils, parts, points = fields.shape
    out = np.empty((points, 4 if parts > 3 else 1, 6, len(receivers)))
    h = np.empty((coils, parts))
    for p in range(points):
        for c in range(coils):
            for i in range(parts):
                h[c, i] = fields[c, i, p]
        for row in range(len(receivers)):
            t, r = transmitters[row], receivers[row]
            both = _field(h, t) + _field(h, r)
            columns = generated.tensor_columns(*both)
            for i in range(6):
                out[p, 0, i, row] = columns[i]
            if parts > 3:
                slopes = generated.tensor_slopes(*(both + _gradient(h, t) + _gradient(h, r)))
                for j in range(3):
                    for i in range(6):
                        out[p, 1 + j, i, row] = slopes[6 * j + i]
    return out


@kernel
def principal_bases(axes: Floats) -> Floats:
    """For axes (objects, 3, 3) as columns: (objects, 4, 3, 6), the tensor elements per principal value,
    then their derivatives by a turn about x, y and z."""
    out = np.empty((len(axes), 72))
    for k in range(len(axes)):
        e = axes[k]
        values = generated.principal_basis(*(_field(e, 0) + _field(e, 1) + _field(e, 2)))
        for i in range(72):
            out[k, i] = values[i]
    return out.reshape(len(axes), 4, 3, 6)


def oriented(tensor_sensitivities: Floats, axes: Floats) -> Floats:
    """Data per unit principal value, (objects, 1, 3, rows), from the output of `sensitivities`.

    With derivatives the result is (objects, 7, 3, rows): the same, then its derivatives by
    x, y and z and by a turn about x, y and z.
    """
    return _oriented(tensor_sensitivities, np.array(axes, order="C"))


@kernel
def _oriented(columns: Floats, axes: Floats) -> Floats:
    objects, parts, _, rows = columns.shape
    bases, out = principal_bases(axes), np.zeros((objects, 7 if parts > 1 else 1, 3, rows))
    for k in range(objects):
        for m in range(out.shape[1]):
            for i in range(3):
                add_mixture(out[k, m, i], bases[k, max(m - 3, 0), i], columns[k, m * (m < 4)], 1.0)
    return out
