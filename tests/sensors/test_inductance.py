import numpy as np
import pytest
from scipy.constants import mu_0
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from scipy.special import ellipe, ellipkm1

import emilab as em

POSE = (3, -2, 1), Rotation.from_rotvec((0.3, -1.1, 0.7))


def ring(radius, wire):
    return mu_0 * radius * (np.log(8 * radius / wire) - 7 / 4)


def rectangle(a, b, wire):
    """Rosa's formula, with the wire's inner inductance."""
    d = np.hypot(a, b)
    logs = a * np.log(2 * a * b / (wire * (a + d))) + b * np.log(2 * a * b / (wire * (b + d)))
    return mu_0 / np.pi * (logs + 2 * d - 7 / 4 * (a + b))


def maxwell(a, b, gap):
    rest = ((a - b) ** 2 + gap**2) / ((a + b) ** 2 + gap**2)
    k = np.sqrt(1 - rest)
    return mu_0 * np.sqrt(a * b) * ((2 / k - k) * ellipkm1(rest) - 2 / k * ellipe(k**2))


def parallel(length, gap):
    return mu_0 / (2 * np.pi) * (length * np.arcsinh(length / gap) - np.hypot(length, gap) + gap)


def polygon(count, radius, z=0.0):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(count, z)])


@pytest.mark.parametrize("wire", [1e-7, 1e-4, 2e-3])
def test_self_inductance_matches_closed_forms(wire):
    side = 0.5 * np.sqrt(3)
    cases = [
        (em.CircularCoil(0.5, turns=-7), 49 * ring(0.5, wire)),
        (em.RectangularCoil((1, 0.4), turns=3), 9 * rectangle(1, 0.4, wire)),
        (em.PolygonCoil(polygon(3, 0.5)), 3 * mu_0 * side / (2 * np.pi) * (np.log(side / wire) - 1.15546)),
        (em.PolygonCoil(polygon(200, 0.5)), ring(0.5, wire)),
    ]
    for coil, expected in cases:
        assert em.self_inductance(coil.moved(*POSE), wire) == pytest.approx(expected, rel=1.5e-3)


def test_pieces_may_be_shorter_than_the_wire_is_thick():
    assert em.self_inductance(em.PolygonCoil(polygon(400, 0.1)), 5e-3) == pytest.approx(ring(0.1, 5e-3), 2e-3)


@pytest.mark.parametrize("way", [1, -1])
def test_touching_turns_in_series_have_their_mutual_term(way):
    pair = em.CompositeCoil([em.CircularCoil(0.2), em.CircularCoil(0.2, (0, 0, 2e-3), turns=way)])
    expected = 2 * ring(0.2, 1e-3) + 2 * way * maxwell(0.2, 0.2, 2e-3)
    assert em.self_inductance(pair, 1e-3) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("gap", [1e-7, 1e-3, 0.3, 5])
def test_coaxial_loops_match_closed_forms_at_any_gap(gap):
    circles = em.CircularCoil(0.5, turns=3), em.CircularCoil(0.5, (0, 0, gap), (0, 0, -1), 2)
    squares = em.RectangularCoil(0.5), em.RectangularCoil(0.5, (0, 0, gap))
    expected = -6 * maxwell(0.5, 0.5, gap), 4 * (parallel(0.5, gap) - parallel(0.5, np.hypot(0.5, gap)))
    for (a, b), value in zip((circles, squares), expected, strict=True):
        assert em.mutual_inductance(a.moved(*POSE), b.moved(*POSE)) == pytest.approx(value, rel=1e-6, abs=0)


@pytest.mark.parametrize("offset", [0.1, 0.2, 0.45, 0.8])
def test_circles_that_cross_or_touch_in_one_plane(offset):
    def integrand(angle):  # the larger one's potential is Maxwell's flux over the circumference
        squared = offset**2 + 0.09 + 0.6 * offset * np.cos(angle)
        return maxwell(0.5, np.sqrt(squared), 1e-14) * (0.09 + 0.3 * offset * np.cos(angle)) / squared / np.pi

    crossing = np.arccos(np.clip((0.16 - offset**2) / (0.6 * offset), -1, 1))
    expected = quad(integrand, 0, np.pi, points=[crossing], epsabs=1e-14, limit=200)[0]
    found = em.mutual_inductance(em.CircularCoil(0.5), em.CircularCoil(0.3, (offset, 0, 0)))
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "source",
    [
        em.PolygonCoil(np.random.default_rng(1).uniform(-0.3, 0.3, (7, 3)), 2),
        em.CircularCoil(0.3, normal=(1, 2, 3)),
        em.PointCoil(2, normal=(1, -1, 1)),
        em.FigureEightCoil((0.6, 0.4), roll=0.4),
    ],
)
def test_mutual_inductance_is_the_flux_of_the_field(source):
    loop = em.RectangularCoil((0.3, 0.2), (0.1, 0.2, 0.6), (1, 0, 2), 5, 0.3)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    a, b, _, d = loop.vertices
    points = loop.center + (nodes[:, None, None] * (b - a) + nodes[:, None] * (d - a)) / 2
    flux = mu_0 * weights @ (source.field(points) @ loop.moment) @ weights / 4
    assert em.mutual_inductance(source, loop) == pytest.approx(flux, rel=1e-6, abs=0)
    assert em.mutual_inductance(loop, source) == pytest.approx(flux, rel=1e-6, abs=0)
    point = em.PointCoil(3, loop.center, loop.normal)
    assert em.mutual_inductance(point, source) == pytest.approx(
        mu_0 * source.field(point.center) @ point.moment, rel=1e-6, abs=0
    )


def test_a_subclass_is_taken_from_its_elements():
    class Ring(em.Coil):
        def __init__(self):
            self.center, self.normal = np.zeros(3), np.array([0, 0, 1.0])

        def elements(self):
            return em.CircularCoil(0.5).elements()

    assert em.self_inductance(Ring(), 1e-3) == pytest.approx(ring(0.5, 1e-3), rel=1e-4)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (em.CircularCoil(0.5), em.CircularCoil(0.5, turns=2)),
        (em.RectangularCoil(1), em.RectangularCoil(1, (1, 0.9, 0))),
        (em.RectangularCoil(1), em.PointCoil(1, (0.5, 0, 0))),
        (em.PointCoil(1), em.PointCoil(1, normal=(1, 0, 0))),
    ],
)
def test_coincident_filaments_are_refused(a, b):
    for pose in ((), POSE):
        with pytest.raises(em.InputError, match="coincide"):
            em.mutual_inductance(a.moved(*pose), b.moved(*pose))
    assert np.isfinite(em.mutual_inductance(a, b, wire_radius=1e-3))


def test_bad_arguments():
    with pytest.raises(em.InputError, match="point coil has no wire"):
        em.self_inductance(em.PointCoil(1), 1e-3)
    with pytest.raises(em.InputError, match="metres"):
        em.self_inductance(em.CircularCoil(0.5), 1)
    with pytest.raises(em.InputError, match="wire_radius must be positive"):
        em.self_inductance(em.CircularCoil(0.5), 0)


def test_a_figure_eight_is_one_crossed_wire_and_moves_rigidly():
    eight = em.FigureEightCoil((1, 0.6), turns=4)
    path = [(0, -0.3), (0.5, -0.3), (0.5, 0.3), (0, 0.3), (0, -0.3), (-0.5, -0.3), (-0.5, 0.3), (0, 0.3)]
    wire = em.PolygonCoil(np.pad(path, ((0, 0), (0, 1))), 4)
    points = np.random.default_rng(0).normal(size=(20, 3))
    assert np.allclose(eight.moved(*POSE).field(points), wire.moved(*POSE).field(points), atol=1e-12)
    assert type(eight.moved(*POSE)) is em.FigureEightCoil and np.allclose(eight.moment, 0)
    assert em.mutual_inductance(eight, em.RectangularCoil((1, 0.6))) == pytest.approx(0, abs=1e-12)


def test_a_figure_eight_beats_an_upright_loop_only_close_by():
    eight, upright = em.FigureEightCoil(1), em.RectangularCoil(1, (0, 0, 0.5), (1, 0, 0))
    points = np.outer([0.3, 3, 30], (0, 0, -1))
    field = eight.field(points)
    assert np.allclose(field[:, 1:], 0) and list(field[:, 0] > abs(upright.field(points)[:, 0])) == [1, 0, 0]
    # From afar it is two opposed dipoles of 0.5 m², 0.5 m apart.
    assert field[2, 0] == pytest.approx(3 * 0.5 * 0.5 / (4 * np.pi * 30**4), rel=2e-3)
