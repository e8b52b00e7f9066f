"""The SymPy derivations behind every field and Jacobian. `generate.py` turns them into code.

A source sits at the origin and is seen from the point (x, y, z). A quantity whose plain formula
loses digits is left as a function with a known derivative, and is evaluated in `primitives.py`.
"""

from typing import Any

import sympy as sp

POINT = sp.Matrix(sp.symbols("x y z", real=True))
#: A segment's run from start to end, or the unit normal of a circle or a point coil.
VECTOR = sp.Matrix(sp.symbols("u v w", real=True))
RADIUS = sp.Symbol("radius", positive=True)
#: The order of a symmetric tensor's elements: xx, yy, zz, xy, yz, xz.
ELEMENTS = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))


def _length(vector: sp.Matrix) -> sp.Expr:
    return sp.sqrt(vector.dot(vector))


_FROM_END = POINT - VECTOR
#: |a||b| + a.b, for the vectors a and b from a segment's ends. It vanishes on the wire.
SEGMENT_GAP = _length(POINT) * _length(_FROM_END) + POINT.dot(_FROM_END)


class Gap(sp.Function):
    """SEGMENT_GAP as a function of (x, y, z)."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return SEGMENT_GAP.diff(POINT[argindex - 1])


def segment_field() -> sp.Matrix:
    """H per ampere of a straight wire: the Biot-Savart integral in closed form."""
    a, b = _length(POINT), _length(_FROM_END)
    return VECTOR.cross(POINT) * ((a + b) / (a * b * Gap(*POINT)) / (4 * sp.pi))


class Ring(sp.Function):
    """Ring(n, q) is the n-th derivative by q of 2F1(3/4, 5/4; 2; q)."""

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        return Ring(self.args[0] + 1, self.args[1])


AXIAL, RADIAL_SQUARED = sp.symbols("axial radial_squared", real=True)


def _circle_parts() -> tuple[sp.Expr, sp.Expr]:
    """(a, b) in H = a * normal + b * offset from the axis.

    The vector potential is A_phi = mu0 rho f(rho^2, z). In that form nothing is divided by rho,
    so the axis is no special case.
    """
    spread = RADIUS**2 + RADIAL_SQUARED + AXIAL**2
    f = RADIUS**2 / 4 * Ring(0, 4 * RADIUS**2 * RADIAL_SQUARED / spread**2) / spread ** sp.Rational(3, 2)
    return 2 * f + 2 * RADIAL_SQUARED * f.diff(RADIAL_SQUARED), -f.diff(AXIAL)


#: The point's offset from a circle's axis.
OFFSET = sp.Matrix(sp.symbols("ox oy oz", real=True))


def circle_field() -> sp.Matrix:
    """H per ampere of a circle, in terms of AXIAL, OFFSET and RADIAL_SQUARED."""
    along, outward = _circle_parts()
    return along * VECTOR + outward * OFFSET


def circle_gradient() -> sp.Matrix:
    """dh_i/dx_j of a circle, by the chain rule through its cylindrical coordinates."""
    field = circle_field()
    across = sp.eye(3) - VECTOR * VECTOR.T
    return (
        field.diff(AXIAL) * VECTOR.T
        + field.diff(RADIAL_SQUARED) * 2 * OFFSET.T
        + field.jacobian(OFFSET) * across
    )


def point_field() -> sp.Matrix:
    """H of a unit moment: minus the gradient of its scalar potential."""
    potential = VECTOR.dot(POINT) / _length(POINT) ** 3 / (4 * sp.pi)
    return -sp.Matrix([potential]).jacobian(POINT).T


def _symbols(name: str, rows: int, columns: int) -> sp.Matrix:
    return sp.Matrix(rows, columns, lambda i, j: sp.Symbol(f"{name}{i * columns + j}", real=True))


TRANSMITTER, RECEIVER = _symbols("t", 3, 1), _symbols("r", 3, 1)
TRANSMITTER_GRADIENT, RECEIVER_GRADIENT = _symbols("dt", 3, 3), _symbols("dr", 3, 3)
AXES = _symbols("e", 3, 3)


def tensor_columns() -> sp.Matrix:
    """The derivatives (6,) of a datum h_rx . P . h_tx by the elements of P."""
    elements = sp.symbols("p:6")
    tensor = sp.zeros(3)
    for element, (i, j) in zip(elements, ELEMENTS, strict=True):
        tensor[i, j] = tensor[j, i] = element
    return (RECEIVER.T * tensor * TRANSMITTER).jacobian(elements).T


def tensor_slopes() -> sp.Matrix:
    """The derivatives (3, 6) of `tensor_columns` by the object's position."""
    columns = tensor_columns()
    return (
        columns.jacobian(TRANSMITTER) * TRANSMITTER_GRADIENT + columns.jacobian(RECEIVER) * RECEIVER_GRADIENT
    ).T


def _principal_elements(axes: Any) -> sp.Matrix:
    return sp.Matrix([[axes[i, k] * axes[j, k] for i, j in ELEMENTS] for k in range(3)])


def principal_basis() -> sp.Matrix:
    """Rows (4 x 3, 6): the elements of P per principal value, then their slopes by turns about x, y, z."""
    angle = sp.Symbol("angle")
    turns = (sp.rot_ccw_axis1(angle), sp.rot_ccw_axis2(angle), sp.rot_ccw_axis3(angle))
    slopes = [_principal_elements(turn * AXES).diff(angle).subs(angle, 0) for turn in turns]
    return sp.Matrix.vstack(_principal_elements(AXES), *slopes)
