import numpy as np
import pytest

import emilab as em

GATES = em.TimeGates.logarithmic(1e-4, 2e-2, 30, em.Waveform.bipolar(0.025, 0.1))
SPECTRUM = em.Frequencies.logarithmic(30, 3e4, 15)
BALL = em.Sphere(0.015, em.COPPER)


def noisy(metal, sampling=GATES, seed=0, ball=BALL):
    exact = ball.replace(material=metal).principal(sampling)[0]
    real, imaginary = np.random.default_rng(seed).normal(0, 0.01, (2, len(sampling)))
    return exact * (1 + real + 1j * imaginary if np.iscomplexobj(exact) else 1 + real)


@pytest.mark.parametrize("sampling", [GATES, SPECTRUM])
@pytest.mark.parametrize("metal", [em.Material(2e6, 12), em.Material(3e7)])
def test_a_known_metal_comes_back(metal, sampling):
    fit = em.fit_material(BALL, sampling, noisy(metal, sampling))
    assert abs(fit.material.conductivity - metal.conductivity) < 3 * fit.conductivity_sigma
    assert abs(fit.material.permeability - metal.permeability) < 3 * fit.permeability_sigma
    assert fit.permeability_sigma < 0.1 * metal.permeability and fit.misfit < 0.015
    assert fit.body == BALL.replace(material=fit.material)


@pytest.mark.parametrize("sampling", [GATES, SPECTRUM])
def test_a_steel_comes_back_within_its_wider_errors_and_exactly_without_noise(sampling):
    metal = em.Material(6e6, 180)
    fit = em.fit_material(BALL, sampling, noisy(metal, sampling))
    assert abs(fit.material.permeability - 180) < 3 * fit.permeability_sigma and fit.correlation > 0.99
    found = em.fit_material(BALL, sampling, BALL.replace(material=metal).principal(sampling)).material
    assert (found.conductivity, found.permeability) == pytest.approx((6e6, 180), rel=1e-3)


def test_the_uncertainty_is_the_scatter_of_repeats():
    fits = [
        em.fit_material(BALL, SPECTRUM, noisy(em.Material(2e6, 12), SPECTRUM, seed)) for seed in range(30)
    ]
    logs = np.log([[fit.material.conductivity, fit.material.permeability] for fit in fits])
    stated = np.mean([fit.covariance[:2, :2] for fit in fits], axis=0)
    ratios = np.sqrt(np.diag(stated)) / logs.std(axis=0)
    assert (ratios > 0.6).all() and (ratios < 1.6).all()
    assert abs(np.corrcoef(logs.T)[0, 1] - np.median([fit.correlation for fit in fits])) < 0.2


@pytest.mark.parametrize("gain", [2.7e9, -1e-7])
def test_a_free_gain_and_a_held_permeability(gain):
    curve = gain * noisy(em.BRASS, ball=(ball := BALL.replace(radius=0.04)))
    curve[3] = np.nan
    fit = em.fit_material(ball, GATES, curve, gain=None, permeability=1)
    assert fit.gain == pytest.approx(gain, rel=0.01) and fit.permeability_sigma == 0
    assert fit.material.conductivity == pytest.approx(em.BRASS.conductivity, rel=0.01)


def test_early_gates_of_a_large_steel_body_fix_only_a_ratio():
    """Before the field has soaked in, the response depends on the surface impedance, √(µ / σ), alone."""
    early, ball = em.TimeGates.logarithmic(1e-4, 1e-3, 20), BALL.replace(radius=0.06)
    fit = em.fit_material(ball, early, noisy(em.STEEL, early, ball=ball), gain=None)
    assert fit.correlation > 0.99 and "only the combination" in fit.notes[0]
    assert float(fit.notes[0].partition("^")[2].partition(",")[0]) == pytest.approx(-1, abs=0.1)


def test_finite_elements_find_the_metal_of_the_exact_sphere_in_few_solutions(monkeypatch):
    from emilab.targets.eddy import reduction

    solved, solve = set(), reduction.solve
    monkeypatch.setattr(
        reduction, "solve", lambda section, *rest: solved.add(section) or solve(section, *rest)
    )
    metal = em.Material(6e6, 60)
    fit = em.fit_material(
        em.Spheroid(0.03, 0.03, em.STEEL), GATES, BALL.replace(material=metal).principal(GATES)
    )
    assert fit.material.conductivity == pytest.approx(metal.conductivity, rel=0.01)
    assert fit.material.permeability == pytest.approx(metal.permeability, rel=0.01)
    assert len(solved) <= 4


def test_a_copied_curve_is_no_more_evidence():
    curve = noisy(em.STEEL)
    one, three = (em.fit_material(BALL, GATES, each) for each in (curve, [curve] * 3))
    assert three.conductivity_sigma == one.conductivity_sigma


def test_curves_of_another_body_warn():
    with pytest.warns(em.InputWarning, match=r"no metal.*misfit of \d"):
        em.fit_material(BALL, GATES, 1000 * noisy(em.STEEL))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"body": em.Dipole([em.Poles([1], [1])] * 3)}, "not a Dipole"),
        ({"body": "37mm"}, r"shape \(3, gates\)"),
        ({"curves": -np.ones(30)}, "wrong sign"),
        ({"curves": np.zeros(30)}, "all zero"),
        ({"curves": np.r_[1, 1, np.full(28, np.nan)]}, "2 unknowns"),
        ({"gain": 0}, "gain must not be zero"),
        ({"sampling": SPECTRUM, "curves": noisy(em.STEEL, SPECTRUM).conj()}, "conjugate"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(em.InputError, match=message):
        em.fit_material(**{"body": BALL, "sampling": GATES, "curves": np.ones(30)} | changes)
