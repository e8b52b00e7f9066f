import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import emilab as em
from emilab.base.arrays import MU0

RADIUS = 0.05
each_metal = pytest.mark.parametrize(
    "metal",
    [em.ALUMINIUM, em.STEEL, em.Material(1e6, 1.5), em.Material(1e7, 0.5), em.Material(1e7, 2000)],
    ids=repr,
)


def laplace(metal, s):
    """M at the Laplace variable s = iω, in its hyperbolic form."""
    mu = metal.permeability
    a = RADIUS * mp.sqrt(s * MU0 * mu * metal.conductivity)
    first, second = mp.tanh(a) - a, a**2 * mp.tanh(a) - a + mp.tanh(a)
    return 2 * mp.pi * RADIUS**3 * (2 * mu * first + second) / (mu * first - second)


def after_step(metal, time, integrals=0):
    """M(t) after a step-off, integrated from 0 so many times (-1 differentiates), from `laplace`."""
    static = 4 * mp.pi * RADIUS**3 * (metal.permeability - 1) / (metal.permeability + 2)
    with mp.workdps(25):
        return float(mp.invertlaplace(lambda s: (static - laplace(metal, s)) / s ** (1 + integrals), time))


def response(metal, sampling):
    principal = em.Sphere(RADIUS, metal).principal(sampling)
    assert principal.shape == (3, len(sampling)) and (principal == principal[0]).all()
    return principal[0]


@each_metal
def test_frequency_response(metal):
    hertz = np.geomspace(1e-4, 1e8, 13)
    with mp.workdps(60):
        expected = [complex(laplace(metal, 2j * mp.pi * f)) for f in hertz]
    found = response(metal, em.Frequencies(hertz))
    assert_allclose(found, expected, rtol=1e-11)
    assert (found.imag < 0).all()


def test_static_limit():
    assert_allclose(response(em.STEEL, em.Frequencies([0])), 4 * np.pi * RADIUS**3 * 99 / 102)
    assert_allclose(response(em.COPPER, em.Frequencies([0])), 0, atol=1e-30)


@each_metal
def test_decay_is_the_transform_of_the_frequency_response(metal):
    times = [1e-6, 42e-6, 2e-3]
    assert_allclose(
        response(metal, em.TimeGates(times)), [-after_step(metal, t, -1) for t in times], rtol=1e-9
    )


@pytest.mark.parametrize("metal", [em.ALUMINIUM, em.STEEL], ids=repr)
def test_gates_that_open_at_turn_off(metal):
    span, mu = 1e-4, metal.permeability
    ramp = em.Waveform.ramp(span)
    fall = (6 * np.pi * RADIUS**3 * mu / (mu + 2) - after_step(metal, span)) / span
    assert_allclose(response(metal, em.TimeGates(span / 2, span)), fall, rtol=1e-9)
    assert_allclose(response(metal, em.TimeGates(0, waveform=ramp)), fall, rtol=1e-9)
    both = (2 * after_step(metal, span, 1) - after_step(metal, 2 * span, 1)) / span**2
    assert_allclose(response(metal, em.TimeGates(span / 2, span, ramp)), both, rtol=1e-7)


def test_a_result_can_be_changed_without_harm():
    ball, gates = em.Sphere(RADIUS, "Steel"), em.TimeGates([1e-3])
    ball.principal(gates)[:] = 0
    assert ball.material == em.STEEL and ball.principal(gates).all()


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("radius", lambda: em.Sphere(0, em.STEEL)),
        ("Did you mean 'steel'", lambda: em.Sphere(1, "stele")),
        ("conductivity", lambda: em.Material(0)),
        ("permeability", lambda: em.Material(1, -1)),
        ("gate 1", lambda: response(em.STEEL, em.TimeGates([1e-3, 0]))),
        ("gate 0", lambda: response(em.STEEL, em.TimeGates([0], waveform=em.Waveform.step()))),
        ("gate 0", lambda: response(em.STEEL, em.TimeGates([1e-20]))),
    ],
)
def test_bad_input(name, build):
    with pytest.raises(em.InputError, match=name):
        build()
