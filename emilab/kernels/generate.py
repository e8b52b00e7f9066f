"""Writes `generated.py` from the derivations: `python -m emilab.kernels.generate`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from emilab.kernels import derive

_HEADER = '''\
"""Generated from `derive.py` by `python -m emilab.kernels.generate`. Do not edit."""

# fmt: off
# ruff: noqa: E501, RUF059
from math import sqrt

from emilab.kernels.compile import inline
from emilab.kernels.primitives import ring, segment_gap
'''


class _Printer(PythonCodePrinter):
    def _print_Rational(self, expr: sp.Rational) -> str:
        return repr(float(expr))

    _print_Half = _print_Rational

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))


def _products(expression: sp.Expr, roots: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """Turn every root and reciprocal into powers of one symbol per base: divisions are the cost."""

    def rewrite(power: sp.Pow) -> sp.Expr:
        base, exponent = power.args
        if not exponent.is_Integer or base.is_Add:
            inverse, times = 1 / sp.sqrt(base), -2 * exponent
        else:
            inverse, times = 1 / base, -exponent
        symbol = roots.setdefault(inverse, sp.Symbol(f"inverse{len(roots)}"))
        return symbol**times if times > 0 else sp.Symbol(symbol.name.replace("inverse", "root"))

    return expression.replace(lambda e: e.is_Pow and (e.exp < 0 or e.exp == sp.S.Half), rewrite)


def _function(
    name: str,
    arguments: Iterable[sp.Symbol],
    results: Iterable[sp.Expr],
    preamble: Sequence[str] = (),
) -> str:
    roots: dict[sp.Expr, sp.Symbol] = {}
    plain = [_products(_primitives(result).subs(sp.pi, sp.pi.evalf(17)), roots) for result in results]
    steps, final = sp.cse(plain, symbols=sp.numbered_symbols("c"))
    show = _Printer({"fully_qualified_modules": False}).doprint
    bases = sp.symbols(f"root:{len(roots)}")
    lines = [*preamble, *(f"{base} = {show(1 / value)}" for base, value in zip(bases, roots, strict=True))]
    if len(bases) > 1:  # one division serves for all
        lines.append(f"inverse = {show(1 / sp.Mul(*bases))}")
    for base, symbol in zip(bases, roots.values(), strict=True):
        others = sp.Symbol("inverse") * sp.Mul(*bases) / base
        lines.append(f"{symbol} = {show(others if len(bases) > 1 else 1 / base)}")
    lines += [f"{symbol} = {show(value)}" for symbol, value in steps]
    lines += ["return (", *(f"    {show(value) if value else 0.0}," for value in final), ")"]
    signature = ", ".join(f"{symbol}: float" for symbol in arguments)
    body = "".join(f"    {line}\n" for line in lines)
    return f"\n\n@inline\ndef {name}({signature}) -> tuple[float, ...]:\n{body}"


def _primitives(expression: sp.Expr) -> sp.Expr:
    expression = expression.replace(derive.Gap, lambda *_: sp.Symbol("gap"))
    return expression.replace(derive.Ring, lambda order, _: sp.Symbol(f"ring{order}"))


def source() -> str:
    """The text of `generated.py`."""
    element = [*derive.POINT, *derive.VECTOR, derive.RADIUS]
    segment, point = derive.segment_field(), derive.point_field()
    cylindrical = [
        "axial = x*u + y*v + z*w",
        "ox, oy, oz = x - axial*u, y - axial*v, z - axial*w",
        "radial_squared = ox*ox + oy*oy + oz*oz",
        "ring0, ring1, ring2 = ring(radius, radial_squared, axial)",
    ]
    text = _HEADER
    for name, field, gradient, preamble in (
        ("segment", segment, segment.jacobian(derive.POINT), ["gap = segment_gap(x, y, z, u, v, w)"]),
        ("circle", derive.circle_field(), derive.circle_gradient(), cylindrical),
        ("point", point, point.jacobian(derive.POINT), []),
    ):
        text += _function(f"{name}_field", element, field, preamble)
        text += _function(f"{name}_gradient", element, gradient, preamble)
    fields = [*derive.TRANSMITTER, *derive.RECEIVER]
    gradients = [*derive.TRANSMITTER_GRADIENT, *derive.RECEIVER_GRADIENT]
    text += _function("tensor_columns", fields, derive.tensor_columns())
    text += _function("tensor_slopes", fields + gradients, derive.tensor_slopes())
    return text + _function("principal_basis", derive.AXES, derive.principal_basis())


if __name__ == "__main__":
    Path(__file__).with_name("generated.py").write_text(source(), encoding="utf-8")
