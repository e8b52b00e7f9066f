import pickle
import subprocess
import sys

import magpylib
import numpy as np
import pytest
import sympy as sp

import emilab as em

X = x, y, z = sp.symbols("x y z", real=True)
AT = (0.21, -0.13, -0.37)
COILS = [
    em.RectangularCoil((0.7, 0.4), (0.1, 0, 0.2), (1, 2, 3), 3, 0.3),
    em.CircularCoil(0.3, (0, 0.1, 0), (1, -1, 2), -2),
    em.PointCoil(0.2, (0.1, 0.2, 0), (0, 1, 1)),
    em.PolygonCoil([(0, 0, 0), (0.5, 0, 0.1), (0.2, 0.6, 0)]),
    em.CompositeCoil([em.CircularCoil(0.3), em.CircularCoil(0.1, turns=-3)]),
]
each_coil = pytest.mark.parametrize("coil", COILS, ids=lambda coil: coil.kind)


def at(expressions, point=AT, modules=None):
    return np.array(sp.lambdify(X, expressions, modules, cse=True)(*point), dtype=float)


@each_coil
def test_formulas_give_the_kernels_numbers(coil):
    hx, hy, hz = em.symbolic.field(coil, X)
    np.testing.assert_allclose(at([hx, hy, hz]), coil.field(AT), rtol=1e-10)
    np.testing.assert_allclose(at(em.symbolic.gradient(coil, X)), coil.gradient(AT), rtol=1e-9)
    np.testing.assert_allclose(at(hx.diff(z)), coil.gradient(AT)[0, 2], rtol=1e-9)
    assert float(hz.subs(dict(zip(X, AT, strict=True)))) == pytest.approx(coil.field(AT)[2])
    assert "Gap" not in str(hz) and "Ring" not in str(hz) and sp.latex(hz) and sp.pretty(hz)


@pytest.mark.parametrize("modules", [None, "numpy", "scipy", "mpmath", "math"])
@pytest.mark.parametrize("point", [AT, (0.299, 0, 0.001), (0, 0, 0.2)])
def test_a_circle_agrees_with_magpylib_by_every_route(modules, point):
    expected = magpylib.current.Circle(current=1, diameter=0.6).getH(point)
    formula = pickle.loads(pickle.dumps(em.symbolic.field(em.CircularCoil(0.3), X)))
    np.testing.assert_allclose(at(formula, point, modules), expected, rtol=1e-8, atol=1e-12)
    standard = formula[2].rewrite(sp.hyper)
    assert not standard.has(em.symbolic.hyp2f1)
    assert float(standard.subs(dict(zip(X, point, strict=True)))) == pytest.approx(expected[2])


def test_the_textbooks_closed_forms_come_out_exactly():
    a = sp.Rational(7, 20)
    circle = em.symbolic.field(em.CircularCoil(0.35), (0, 0, z))
    assert circle[:2] == (0, 0)
    assert sp.simplify(circle[2] - a**2 / (2 * (a**2 + z**2) ** sp.Rational(3, 2))) == 0
    assert sp.simplify(em.symbolic.field(em.RectangularCoil(1), (0, 0, 0))[2] - 2 * sp.sqrt(2) / sp.pi) == 0
    slopes = em.symbolic.gradient(em.PointCoil(1), X)
    assert sp.simplify(slopes.trace()) == 0 and sp.simplify(slopes - slopes.T).is_zero_matrix


def test_symbols_may_come_in_any_order_and_of_any_kind():
    u, v, w = sp.symbols("u v w", real=True)  # the derivations' own names
    for coil in COILS[1:4]:
        formula = sp.lambdify((w, x, u), em.symbolic.field(coil, (w, x, u + v - v)), cse=True)
        np.testing.assert_allclose(formula(*AT), coil.field(AT))
        np.testing.assert_allclose(np.array(em.symbolic.field(coil, np.array(AT)), float), coil.field(AT))


def test_a_datum_and_its_derivatives_are_those_of_a_scene():
    gates, (sender, receiver) = em.TimeGates([1e-3]), COILS[3:0:-2]
    body = em.Dipole([em.PowerLaw(size, 1) for size in (3, 2, 0.5)], AT, (1, 2, 2), 0.4)
    scene = em.Scene(em.SensorArray(sender, receiver, gates, current=6), body)
    arguments = sender, receiver, X, body.principal(gates)[:, 0], body.axes, 6
    datum, slopes = em.symbolic.datum(*arguments), em.symbolic.jacobian(*arguments)
    np.testing.assert_allclose(at(datum), scene.predict().item(), rtol=1e-10)
    for name, expected in scene.jacobian()._asdict().items():
        np.testing.assert_allclose(at(getattr(slopes, name)), expected.ravel(), rtol=1e-8)
    ends = [scene.replace(target=body.replace(position=np.add(AT, (0, step, 0)))) for step in (1e-6, -1e-6)]
    difference = (ends[0].predict() - ends[1].predict()).item() / 2e-6
    np.testing.assert_allclose(at(slopes.position[1]), difference, rtol=1e-6)


@pytest.mark.parametrize("point", [(x, y), "xyz", ("x", "y", "z"), x, None, (0, 0, np.nan), (0, 0, [1])])
def test_a_bad_point_is_refused_by_name(point):
    with pytest.raises(em.InputError, match="point must hold 3"):
        em.symbolic.field(COILS[2], point)


def test_a_bad_coil_is_refused_by_name():
    with pytest.raises(em.InputError, match="receiver"):
        em.symbolic.datum(COILS[2], "mpv", X, (1, 1, 1))


@pytest.mark.parametrize(
    "code", ["import emilab; emilab.symbolic.field", "from emilab.symbolic import field"]
)
def test_it_is_an_attribute_and_a_module(code):
    subprocess.run([sys.executable, "-c", code], check=True)
