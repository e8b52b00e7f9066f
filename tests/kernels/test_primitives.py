"""The hand-written forms, and the compiled fields built on them, against 60-digit arithmetic."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import emilab as em
from emilab.kernels import derive, primitives

# On the plane of a unit circle, q reaches the end of the series at these two radii.
SWITCHES = np.roots([np.sqrt(primitives._SERIES_BELOW), -2, np.sqrt(primitives._SERIES_BELOW)])
PLACES = [
    *[(rho, 0.6) for rho in (1e-12, 1e-6, 1e-3, 0.4, 2)],
    *[(rho * (1 + step), 0) for rho in SWITCHES for step in (-1e-9, 1e-9)],
    *[(1 + gap, gap) for gap in (1e-2, 1e-4, -1e-5)],
    (1, 1e-12),
    (30, 40),
    (1e6, 1e6),
]


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(60):
        yield


@pytest.mark.parametrize(("rho", "z"), [(0, 0), *PLACES])
def test_ring_is_the_hypergeometric_function(rho, z):
    q = sp.Symbol("q")
    exact = sp.hyper([sp.Rational(3, 4), sp.Rational(5, 4)], [2], q)
    at = 4 * mp.mpf(rho) ** 2 / (1 + mp.mpf(rho) ** 2 + mp.mpf(z) ** 2) ** 2
    expected = [float(sp.lambdify(q, exact.diff(q, order), "mpmath")(at)) for order in range(3)]
    np.testing.assert_allclose(primitives.ring.py_func(1.0, rho**2, z), expected, rtol=1e-10)


@pytest.mark.parametrize("x", [-1e6, -1, 1e-9, 0.3, 1, 1 + 1e-9, 1e6])
def test_segment_gap_is_its_definition(x):
    exact = sp.lambdify([*derive.POINT, *derive.VECTOR], derive.SEGMENT_GAP, "mpmath")
    for distance in 1e-12, 1e-6, 1, 1e6:
        arguments = x, distance, -distance, 1.0, 0.0, 0.0
        expected = float(exact(*map(mp.mpf, arguments)))
        assert primitives.segment_gap.py_func(*arguments) == pytest.approx(expected, rel=1e-13, abs=0)


def unit_circle(x, y, z):
    """The textbook field, by complete elliptic integrals."""
    rho = mp.hypot(x, y)
    far, near = (1 + rho) ** 2 + z**2, (1 - rho) ** 2 + z**2
    k, e = mp.ellipk(4 * rho / far), mp.ellipe(4 * rho / far)
    outward = z / rho**2 * ((1 + rho**2 + z**2) / near * e - k)
    return mp.matrix([outward * x, outward * y, (1 - rho**2 - z**2) / near * e + k]) / (2 * mp.pi * far**0.5)


def square(x, y, z):
    """The textbook field of four wires, by the angles that their ends subtend."""
    total = mp.matrix(3, 1)
    for c, s in (1, 0), (0, 1), (-1, 0), (0, -1):
        out, along = c * x + s * y - 1, c * y - s * x
        squared = out**2 + z**2
        sines = sum(end / mp.sqrt(end**2 + squared) for end in (1 + along, 1 - along))
        total += mp.matrix([c * z, s * z, -out]) * sines / (4 * mp.pi * squared)
    return total


@pytest.mark.parametrize(("rho", "z"), [place for place in PLACES if place != (1, 1e-12)])
@pytest.mark.parametrize(
    ("coil", "exact"),
    [(em.CircularCoil(1), unit_circle), (em.RectangularCoil(2), square)],
    ids=["circle", "square"],
)
def test_compiled_fields_and_gradients_keep_their_digits(coil, exact, rho, z):
    point, step = mp.matrix([rho, 0, z]), mp.mpf("1e-18")
    slopes = [
        (exact(*(point + h)) - exact(*(point - h))) / (2 * step) for h in map(mp.matrix, step * np.eye(3))
    ]
    for found, expected in (
        (coil.field((rho, 0, z)), np.array(list(exact(*point)), float)),
        (coil.gradient((rho, 0, z)), np.array([list(slope) for slope in slopes], float).T),
    ):
        assert abs(found - expected).max() < 1e-9 * abs(expected).max()
