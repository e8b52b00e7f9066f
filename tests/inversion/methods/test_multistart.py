import numpy as np
import pytest
from scipy.optimize import minimize

import emilab as em
from emilab.inversion.methods.multistart.constraints import Cone
from emilab.kernels.dipoles import COLUMNS, ROWS, square
from emilab.kernels.linalg import inverse_root

TEMTADS = em.SensorArray.preset("temtads")
LAWS = [em.PowerLaw(0.2, 0.7, 0.012), em.PowerLaw(0.002, 0.9, 0.001), em.PowerLaw(0.002, 0.9, 0.001)]
SCENE = em.Scene(
    TEMTADS, [em.Dipole(LAWS, (0, 0, -0.4), (1, 2, 3)), em.Sphere(0.04, em.ALUMINIUM, (0, 0, -0.15))]
)


def equation_16(elements):
    p = square(elements.reshape(-1, 6))
    means = (p[:, ROWS, ROWS] + p[:, COLUMNS, COLUMNS]) / 2
    return np.r_[means + p[:, ROWS, COLUMNS], means - p[:, ROWS, COLUMNS]].ravel()


@pytest.mark.parametrize("seed", range(5))
def test_linear_constraints_against_a_general_optimiser(seed):
    random = np.random.default_rng(seed)
    design, data = random.standard_normal((30, 12)), random.standard_normal(30)
    ours, _ = Cone(2, False).solve(inverse_root(design.T @ design), design.T @ data)
    theirs = minimize(
        lambda q: np.sum((design @ q - data) ** 2),
        np.zeros(12),
        method="SLSQP",
        constraints={"type": "ineq", "fun": equation_16},
        tol=1e-12,
    )
    assert ours == pytest.approx(theirs.x, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_semidefinite_tensor_has_its_negative_eigenvalues_removed(seed):
    elements = np.random.default_rng(seed).standard_normal(6)
    frobenius = np.diag([1.0, 1, 1, 2, 2, 2])
    ours, _ = Cone(1, True).solve(inverse_root(frobenius), frobenius @ elements)
    values, vectors = np.linalg.eigh(square(elements))
    assert square(ours) == pytest.approx(vectors * np.maximum(values, 0) @ vectors.T, abs=1e-3)


def test_only_the_full_constraint_rules_out_negative_eigenvalues():
    least = {}
    for constraint in ("linear", "semidefinite"):
        fit = em.invert(SCENE.measure(0), 2, em.Multistart(trials=40, starts=3, constraint=constraint))
        assert np.sort(fit.positions[:, 2]) == pytest.approx([-0.4, -0.15], abs=0.01)
        tensors = fit.details["tensors"]
        assert equation_16(tensors[..., ROWS, COLUMNS]).min() > -1e-9 * tensors.max()
        values = np.linalg.eigvalsh(tensors)
        least[constraint] = (values[..., 0] / (values[..., 2] + 1e-6 * values.max())).min()
    assert least["linear"] < -0.01
    assert least["semidefinite"] > -1e-9


def test_model_error_ends_the_count_but_a_weak_neighbour_is_found():
    long = em.Scene(TEMTADS, em.catalogue_item("105mm", (0, 0, -0.4), (1, 0, 0)), response="full")
    ruled, unruled = (
        em.invert(long.measure(0), method=em.Multistart(starts=5, model_error=error), max_objects=3)
        for error in (0.1, 0)
    )
    assert len(ruled.objects) < len(unruled.objects) == 3
    pair = em.Scene(TEMTADS, [long.target.members[0], em.catalogue_item("20mm", (0.5, 0, -0.1))])
    assert len(em.invert(pair.measure(0), method="multistart").objects) == 2


def test_given_positions_are_held():
    given = [(0.02, 0, -0.41), (0, 0, -0.15)]
    fit = em.invert(SCENE.measure(0), method=em.Multistart(positions=given))
    assert sorted(map(tuple, fit.positions)) == sorted(given)
    with pytest.raises(em.InputError, match="positions holds 2"):
        em.invert(SCENE.measure(0), 3, em.Multistart(positions=given))


@pytest.mark.parametrize(
    "bad", [{"trials": 0}, {"starts": 1.5}, {"constraint": "full"}, {"bins": 0}, {"positions": [1, 2]}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(em.InputError, match=next(iter(bad))):
        em.Multistart(**bad)
