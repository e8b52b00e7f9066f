"""Fields, data and their derivatives as SymPy expressions, from the derivations behind the kernels.

A `point` is three symbols, numbers or expressions, in metres in the coils' own frame.
"""

from collections.abc import Iterable
from functools import cache
from numbers import Number
from typing import Any, NamedTuple

import mpmath
import numpy as np
import scipy.special
import sympy as sp

from emilab.base import checks
from emilab.base.arrays import MU0
from emilab.base.errors import InputError
from emilab.kernels import derive
from emilab.kernels.fields import CIRCLE, POINT, SEGMENT
from emilab.sensors.coils import Coil

__all__ = ["Jacobian", "datum", "field", "gradient", "hyp2f1", "jacobian"]

#: A number that has no more digits than this, but for rounding error, was typed as a decimal fraction.
_TYPED_DIGITS, _ROUNDING = 6, 1e-15


class hyp2f1(sp.Function):
    """Gauss's hypergeometric function ₂F₁(a, b; c; q), in which a circle's field is regular on its axis.

    Unlike SymPy's `hyper`, which `.rewrite(sympy.hyper)` gives, it can be lambdified for NumPy.
    """

    nargs = 4

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr, c: sp.Expr, q: sp.Expr) -> sp.Expr | None:
        return sp.S.One if q.is_zero else None

    def fdiff(self, argindex: int = 4) -> sp.Expr:
        if argindex != 4:
            return super().fdiff(argindex)
        a, b, c, q = self.args
        return a * b / c * hyp2f1(a + 1, b + 1, c + 1, q)

    @staticmethod
    def _imp_(a: Any, b: Any, c: Any, q: Any) -> Any:
        return (mpmath if isinstance(q, mpmath.mpf) else scipy.special).hyp2f1(a, b, c, q)

    def _eval_rewrite_as_hyper(self, a: sp.Expr, b: sp.Expr, c: sp.Expr, q: sp.Expr, **_: Any) -> sp.Expr:
        return sp.hyper([a, b], [c], q)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = printer._print(self._eval_rewrite_as_hyper(*self.args))
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


class Jacobian(NamedTuple):
    """A datum's derivatives, named as in `Scene.jacobian`."""

    #: Three: per metre along x, y and z.
    position: sp.Tuple
    #: Three: per radian of a turn about x, y and z through the object.
    orientation: sp.Tuple
    #: Three: per unit of each principal polarizability.
    principal: sp.Tuple
    #: Six: per unit of the tensor elements xx, yy, zz, xy, yz, xz.
    tensor: sp.Tuple


def field(coil: Coil, point: Iterable[Any]) -> sp.Tuple:
    """The three components of H per ampere in 1/m, turns included, at `point`: `Coil.field` as a formula."""
    return sp.Tuple(*_summed("coil", coil, point, slopes=False))


def gradient(coil: Coil, point: Iterable[Any]) -> sp.ImmutableMatrix:
    """The field's gradient (3, 3) in 1/m² at `point`, with [i, j] = dh_i/dx_j."""
    return _summed("coil", coil, point, slopes=True)


def datum(
    transmitter: Coil,
    receiver: Coil,
    point: Iterable[Any],
    principal: Iterable[Any],
    axes: Any = None,
    current: Any = 1,
) -> sp.Expr:
    """µ0 I h_rx · P · h_tx, the datum of a dipole at `point`: volts for P in m³/s, webers for P in m³.

    P has three `principal` values along the columns of `axes` (3, 3), by default x, y and z.
    `current` is in amperes. All may hold symbols.
    """
    fields = _of_pair(transmitter, receiver, point, slopes=False)
    elements = _basis(axes)[:3, :].T * _matrix("principal", principal, 3)
    return _strength(current) * derive.tensor_columns().xreplace(fields).dot(elements)


def jacobian(
    transmitter: Coil,
    receiver: Coil,
    point: Iterable[Any],
    principal: Iterable[Any],
    axes: Any = None,
    current: Any = 1,
) -> Jacobian:
    """The derivatives of `datum`, which has the same arguments, by the object's unknowns."""
    at, values, basis = _matrix("point", point, 3), _matrix("principal", principal, 3), _basis(axes)
    fields = _of_pair(transmitter, receiver, at, slopes=False) | _of_pair(
        transmitter, receiver, at, slopes=True
    )
    columns, slopes = derive.tensor_columns().xreplace(fields), derive.tensor_slopes().xreplace(fields)
    # The tensor's six elements, then their derivatives by a turn about x, y and z.
    elements, *turned = (basis[first : first + 3, :].T * values for first in range(0, 12, 3))
    parts = slopes * elements, [columns.dot(each) for each in turned], basis[:3, :] * columns, columns
    return Jacobian(*(sp.Tuple(*(_strength(current) * each for each in part)) for part in parts))


@cache
def _element(kind: int, slopes: bool) -> sp.ImmutableMatrix:
    """The field or the gradient of one element at the origin, with the kernels' primitives written out."""
    if kind == CIRCLE:
        derived = derive.circle_gradient() if slopes else derive.circle_field()
    else:
        derived = {SEGMENT: derive.segment_field, POINT: derive.point_field}[kind]()
        derived = derived.jacobian(derive.POINT) if slopes else derived
    q = sp.Dummy()
    ring = hyp2f1(sp.Rational(3, 4), sp.Rational(5, 4), 2, q)
    derived = derived.replace(derive.Ring, lambda order, at: ring.diff(q, order).xreplace({q: at}))
    return sp.ImmutableMatrix(derived.replace(derive.Gap, lambda *_: derive.SEGMENT_GAP))


def _summed(name: str, coil: Coil, point: Iterable[Any], *, slopes: bool) -> sp.ImmutableMatrix:
    at, terms = _matrix("point", point, 3), []
    for row, kind in zip(*checks.instance(name, coil, Coil).elements(), strict=True):
        *numbers, radius, weight = map(_exact, row)
        seen, vector = at - sp.Matrix(numbers[:3]), sp.Matrix(numbers[3:])
        axial = seen.dot(vector)
        offset = seen - axial * vector
        values = {derive.RADIUS: radius, derive.AXIAL: axial, derive.RADIAL_SQUARED: offset.dot(offset)}
        values |= zip([*derive.POINT, *derive.VECTOR, *derive.OFFSET], [*seen, *vector, *offset], strict=True)
        terms.append(weight * _element(int(kind), slopes).xreplace(values))
    return sp.ImmutableMatrix(*terms[0].shape, lambda i, j: sp.Add(*(term[i, j] for term in terms)))


def _of_pair(transmitter: Coil, receiver: Coil, point: Iterable[Any], *, slopes: bool) -> dict[Any, Any]:
    """What the derivations' symbols for the two fields, or for their gradients, stand for."""
    at = _matrix("point", point, 3)
    sent = derive.TRANSMITTER_GRADIENT if slopes else derive.TRANSMITTER
    heard = derive.RECEIVER_GRADIENT if slopes else derive.RECEIVER
    values = [
        *_summed("transmitter", transmitter, at, slopes=slopes),
        *_summed("receiver", receiver, at, slopes=slopes),
    ]
    return dict(zip([*sent, *heard], values, strict=True))


def _basis(axes: Any) -> sp.Matrix:
    columns = sp.eye(3) if axes is None else _matrix("axes", axes, 3, 3)
    return derive.principal_basis().xreplace(dict(zip(derive.AXES, columns, strict=True)))


def _strength(current: Any) -> sp.Expr:
    return MU0 * _matrix("current", [current], 1)[0]


def _matrix(name: str, given: Any, rows: int, columns: int = 1) -> sp.Matrix:
    """`given` as a matrix of expressions. Text is refused, since SymPy would evaluate it."""
    count = f"{rows}" if columns == 1 else f"{rows} x {columns}"
    wrong = InputError(f"{name} must hold {count} finite numbers or SymPy expressions")
    try:
        items = np.array(given.tolist() if hasattr(given, "tolist") else list(given), dtype=object)
        entries = items.reshape(rows, columns).ravel().tolist()
    except (TypeError, ValueError):
        raise wrong from None
    if not all(isinstance(each, sp.Expr | Number) and not isinstance(each, bool) for each in entries):
        raise wrong
    matrix = sp.Matrix(rows, columns, entries)
    if matrix.has(sp.nan, sp.oo, -sp.oo):
        raise wrong
    return matrix


def _exact(value: float) -> sp.Expr:
    """A coil's 0.35 as 7/20, so that terms cancel and simplify; a number with more digits as a float."""
    typed = f"{value:.{_TYPED_DIGITS}g}"
    return sp.Rational(typed) if abs(float(typed) - value) <= _ROUNDING * abs(value) else sp.Float(value, 17)
