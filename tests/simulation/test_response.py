import numpy as np
import pytest
from scipy.special import ellipe, ellipk, ive, lpmv

import emilab as em

MU0 = 4e-7 * np.pi
HERTZ = em.Frequencies([30, 1e3, 3e4])
GATES = em.TimeGates([1e-4, 1e-3, 5e-3])


def loops(sampling, radius=0.2):
    return em.SensorArray(em.CircularCoil(radius), em.CircularCoil(radius), sampling)


def multipole_series(radius, material, loop, height):
    """The flux that a sphere returns to a coaxial loop carrying 1 A."""
    n, mu, distance = np.arange(1, 60)[:, None], material.permeability, np.hypot(loop, height)
    k = radius * np.sqrt(2j * np.pi * HERTZ.hertz * MU0 * mu * material.conductivity)
    eddy = k * ive(n + 1.5, k) / ive(n + 0.5, k)
    reflection = ((n + 1) * (mu - 1) - eddy) / (n * mu + n + 1 + eddy)
    coupling = lpmv(1, n, height / distance) ** 2 / (n * (n + 1)) * (radius / distance) ** (2 * n + 1)
    return MU0 * np.pi * loop**2 / distance * (coupling * reflection).sum(axis=0)


@pytest.mark.parametrize(("material", "axis"), [(em.STEEL, (0, 0, 1)), (em.ALUMINIUM, (1, 0.5, 0.7))])
def test_a_sphere_close_under_a_loop(material, axis):
    """With its axis tilted, the same answer has to come from the higher azimuthal orders."""
    sphere = em.Spheroid(0.1, 0.1, material, (0, 0, -0.08), axis)
    scene, exact = em.Scene(loops(HERTZ, 0.05), sphere), multipole_series(0.05, material, 0.05, 0.08)
    np.testing.assert_allclose(scene.replace(response="full").predict().ravel(), exact, rtol=0.01)
    assert abs(scene.predict().ravel() / exact - 1).min() > 0.1


@pytest.mark.filterwarnings("ignore:.*looks like:emilab.InputWarning")
def test_the_full_response_tends_to_the_dipole():
    errors = []
    for depth in (0.5, 2, 8):
        scene = em.Scene(loops(GATES), em.Spheroid(0.06, 0.1, em.ALUMINIUM, (0.1, 0, -depth), (1, 0, 1)))
        errors.append(abs(scene.replace(response="full").predict() / scene.predict() - 1).max())
    assert errors[0] > 0.005
    assert errors[1] < errors[0] / 8
    assert errors[2] < 0.001


@pytest.mark.parametrize("sampling", [GATES, HERTZ], ids=["time", "frequency"])
def test_coupled_rings_match_one_mesh_of_both(sampling):
    ring, shifts = em.BodyOfRevolution.ring(0.1, 0.005, em.COPPER), [(0, 0.01), (0, -0.01)]
    both = em.BodyOfRevolution([(ring.outlines[0] + shift, em.COPPER) for shift in shifts], (0, 0, -0.3))
    rings = [ring.replace(position=(0, 0, z - 0.3)) for _, z in shifts]
    direct, coupled, apart = (
        em.Scene(loops(sampling), target, response="full").predict()
        for target in (both, em.MultiTarget(rings, coupled=True), em.MultiTarget(rings))
    )
    np.testing.assert_allclose(coupled, direct, rtol=0.005)
    assert abs(apart / direct - 1).max() > 0.2


def test_coupled_dipoles_match_their_two_equations():
    law, gap = em.Poles([500, 2e4], [2e-3, 1e-3], 2e-3), 0.15
    dipoles = [em.Dipole([law] * 3, (0, 0, z)) for z in (-0.3, -0.3 - gap)]
    array = loops(HERTZ)
    field = array.transmitters[0].field([dipole.position for dipole in dipoles])[:, 2]
    mutual = (1 - np.eye(2)) / (2 * np.pi * gap**3)
    exact = [MU0 * field @ np.linalg.solve(np.eye(2) / own - mutual, field) for own in law.sample(HERTZ)]
    np.testing.assert_allclose(
        em.Scene(array, em.MultiTarget(dipoles, True)).predict().ravel(), exact, rtol=1e-6
    )


@pytest.mark.parametrize("response", ["dipole", "full"])
def test_coupled_bodies_may_not_coincide(response):
    spheres = [em.Sphere(0.05, em.ALUMINIUM, (x, 0, -0.5)) for x in (0, 0.01)]
    with pytest.raises(em.InputError, match="coupled objects touch"):
        em.Scene(loops(GATES), em.MultiTarget(spheres, True), response=response).predict()


def test_a_ring_answers_the_flux_through_its_hole():
    """At low frequency it is a resistor, driven through Maxwell's mutual inductance of two circles."""
    radius, wire, loop, depth = 0.0475, 0.0025, 0.03, 0.03
    ring = em.BodyOfRevolution.ring(0.1, 2 * wire, em.COPPER, (0, 0, -depth))
    m = 4 * radius * loop / ((radius + loop) ** 2 + depth**2)
    mutual = MU0 * np.sqrt(radius * loop / m) * ((2 - m) * ellipk(m) - 2 * ellipe(m))
    resistance = 2 * radius / (em.COPPER.conductivity * wire**2)
    found = em.Scene(loops(em.Frequencies([0.1]), loop), ring, response="full").predict().item()
    assert found.imag == pytest.approx(-0.2 * np.pi * mutual**2 / resistance, rel=0.01, abs=0)
