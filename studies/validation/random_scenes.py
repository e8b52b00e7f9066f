"""Random scenes of well-resolved dipoles, shared by the inversion studies and tests."""

import numpy as np
from scipy.optimize import linear_sum_assignment

import emilab as em


def random_dipole(random, position):
    """An object of any size, shape, decay and orientation. Half are bodies of revolution."""
    amplitude, exponent = 10 ** random.uniform(-2, -0.5), random.uniform(0.5, 1.3)
    laws = [
        em.PowerLaw(amplitude * share, exponent + random.uniform(0, 0.2), 10 ** random.uniform(-2.8, -1.7))
        for share in (1, random.uniform(0.2, 1), random.uniform(0.1, 1))
    ]
    if random.random() < 0.5:
        laws[2] = laws[1]
    return em.Dipole(laws, position, random.standard_normal(3), random.uniform(0, np.pi))


def position_bounds(scene):
    """Each object's Cramér-Rao position error in metres (root of the trace), with free tensors."""
    jacobian, count = scene.jacobian(), len(scene.target.members)
    clean = scene.predict()
    weights = 1 / np.broadcast_to(scene.noise.sigma(scene.array, scene.sites, clean), clean.shape)
    weights = weights.reshape(-1, clean.shape[2]).T[..., None]
    linear = jacobian.tensor.reshape(-1, 6 * count) * weights
    slopes = jacobian.position.reshape(-1, clean.shape[2], 3 * count).transpose(1, 0, 2) * weights
    mixed = linear.mT @ slopes
    information = slopes.conj().mT @ slopes - mixed.conj().mT @ np.linalg.solve(linear.mT @ linear, mixed)
    return np.sqrt(abs(np.diag(np.linalg.inv(information.sum(axis=0).real))).reshape(count, 3).sum(axis=1))


def random_scene(random, array, count, reach, relative=0.0, sites=None, deepest=0.6):
    """`count` objects at least 0.2 m apart, with noise that puts the worst bound between 0.5 and 7 mm."""
    while True:
        positions = []
        while len(positions) < count:
            point = random.uniform((-reach, -reach, -deepest), (reach, reach, -0.03))
            if all(np.linalg.norm(point - other) >= 0.2 for other in positions):
                positions.append(point)
        scene = em.Scene(array, [random_dipole(random, point) for point in positions], sites)
        floor = array.noise_floor * 10 ** random.uniform(-3.3, np.log10(7e-3)) / position_bounds(scene).max()
        scene = scene.replace(noise=em.Noise(floor, relative, exponent=array.noise_exponent))
        if not relative or position_bounds(scene).max() < 7e-3:
            return scene


def score(scene, fit):
    """Whether the count is right and all are within 3 cm; and their squared Mahalanobis distances."""
    truth = scene.target.positions
    if len(fit.objects) != len(truth):
        return False, []
    gaps = np.linalg.norm(truth[:, None] - fit.positions, axis=2)
    pairs = list(zip(*linear_sum_assignment(gaps), strict=True))
    errors = [(truth[i] - fit.positions[j], fit.objects[j].position_covariance) for i, j in pairs]
    return all(gaps[pair] < 0.03 for pair in pairs), [e @ np.linalg.solve(c, e) for e, c in errors]
