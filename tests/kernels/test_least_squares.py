import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.inversion.problem import Problem
from emilab.inversion.scanner import Scanner
from emilab.kernels.descent import turned
from emilab.kernels.linalg import joint_diagonalise, solve_nonnegative


@pytest.mark.parametrize("seed", range(20))
def test_nonnegative_solutions_match_scipy(seed):
    random = np.random.default_rng(seed)
    a, b = random.standard_normal((15, 9)) + 2 * random.random(), random.standard_normal(15)
    np.testing.assert_allclose(solve_nonnegative(a.T @ a, a.T @ b), nnls(a, b)[0], atol=1e-9)


def test_commuting_matrices_are_diagonalised_although_each_is_degenerate():
    axes = Rotation.from_rotvec([0.3, -1, 0.7]).as_matrix()
    matrices = np.array([axes @ np.diag(values) @ axes.T for values in ([2, 1, 1], [1, 1, 3])])
    np.testing.assert_allclose(abs(joint_diagonalise(matrices).T @ axes).max(axis=0), 1)


def test_turns_match_scipy():
    turns, axes = (
        np.array([[0.3, -1, 0.7], [0, 0, 0]]),
        Rotation.from_rotvec([[1, 2, 3], [3, 1, 0]]).as_matrix(),
    )
    np.testing.assert_allclose(
        turned(axes, turns), Rotation.from_rotvec(turns).as_matrix() @ axes, atol=1e-14
    )


@pytest.fixture
def problem():
    array = em.SensorArray.preset("metalmapper").replace(sampling=em.TimeGates([1e-3, 2e-3]))
    target = em.Sphere(0.05, em.STEEL, (0.1, 0, -0.3))
    return Problem(
        em.Scene(array, target, [(0, 0, 0.2), (0.3, 0, 0.2)], em.Noise(tilt=3, exponent=0)).measure(0)
    )


def test_the_projected_gradient_matches_finite_differences(problem):
    at = np.array([[0.15, 0.1, -0.25], [-0.3, 0, -0.4]])
    steps = 1e-6 * np.eye(6).reshape(6, 2, 3)
    slopes = [(problem.compressed.at(at + h).cost - problem.compressed.at(at - h).cost) / 2e-6 for h in steps]
    np.testing.assert_allclose(-2 * problem.compressed.at(at).gradient, slopes, rtol=1e-5)


def test_the_scan_matches_a_fit_at_each_point(problem):
    scanner, empty = Scanner(problem), problem.compressed.empty()
    fits = [empty.cost - problem.compressed.at(point[None]).cost for point in scanner.grid.points[::40]]
    np.testing.assert_allclose(scanner.gains(empty)[::40], fits, rtol=1e-6)
