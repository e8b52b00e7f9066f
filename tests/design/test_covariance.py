import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.design.covariance import covariance

GATES = em.TimeGates([2e-4, 6e-4, 2e-3])
LOOPS = [em.RectangularCoil(1.0, (0, 0, 0.5 * (i < 2)), normal) for i, normal in enumerate(np.eye(3))]
PLACES = [(0.3, 0.4, 0), (-0.35, 0.3, 0), (0.05, 0, 0), (0.4, -0.3, 0), (-0.3, -0.45, 0)]
LAWS = [em.Poles([900, 4000], [2e-3, 1e-3]), em.Poles([1500], [1e-3]), em.Poles([2500], [6e-4])]
ONE = em.Dipole(LAWS, (0.1, -0.05, -0.4), (1, 0.5, 0.7), 0.4)
TWO = em.Dipole(LAWS[::-1], (-0.3, 0.2, -0.25), (0, 1, 0.3))


def scene_of(target=ONE, transmitters=LOOPS, places=PLACES, sampling=GATES, **options):
    array = em.SensorArray(transmitters, [em.PointCoil(1.0, at) for at in places], sampling, height=0.1)
    return em.Scene(array, target, **{"noise": em.Noise(1e-10), **options})


def dense(scene, model):
    """The weighted Jacobian, written out: positions, turns if any, then each part of each gate."""
    jacobian, clean = scene.jacobian(), scene.predict()
    sigma = np.broadcast_to(scene.noise.sigma(scene.array, scene.sites, clean), clean.shape)
    rows = clean[..., 0].size
    shared = [jacobian.position] + [jacobian.orientation] * (model == "orientation")
    shared = np.concatenate([part.reshape(*clean.shape, -1) for part in shared], axis=-1)
    linear = (jacobian.tensor if model == "tensor" else jacobian.principal).reshape(rows, -1)
    parts = (np.real, np.imag) if np.iscomplexobj(clean) else (np.real,)

    def stacked(values):
        return np.concatenate([p(values[:, :, g]).reshape(rows, -1) for g in range(3) for p in parts])

    weights = 1 / stacked(sigma * (1 + 1j))
    matrix = np.hstack([stacked(shared), block_diag(*[linear] * (3 * len(parts)))]) * weights
    return matrix, lambda data: (stacked(data) * weights)[:, 0]


def pseudo_inverse(matrix):
    lengths = np.linalg.norm(matrix, axis=0)
    return np.linalg.pinv(matrix / lengths) / lengths[:, None]


@pytest.mark.parametrize("model", ["orientation", "tensor"])
@pytest.mark.parametrize("sampling", [GATES, em.Frequencies([100, 400, 2000])])
@pytest.mark.parametrize("shaken", ["", "recorded", "solved", "misjudged"])
def test_matches_the_dense_jacobian_and_finite_pose_changes(model, sampling, shaken):
    sites = em.Sites.grid((3, 2), 0.4, (0, 0, 0.1), heading=0.3)
    error = em.PositioningError([1e-3, 2e-3, 5e-4], [2e-3, 1e-3, 3e-3], 2e-3, [1e-3, 0, 4e-3])
    noise = em.Noise(1e-10 if sampling is GATES else 1e-13, 0.01, tilt=3)
    scene = scene_of(
        [ONE, TWO], sampling=sampling, sites=sites, noise=noise, positioning=error if shaken else None
    )
    matrix, whitened = dense(scene, model)
    estimator = pseudo_inverse(matrix)
    expected = estimator @ estimator.T
    if shaken:
        slopes = []
        for step in 1e-6 * np.eye(36).reshape(36, 6, 6):
            ahead, behind = (
                scene.replace(
                    sites=em.Sites(
                        sites.positions + s[:, :3], Rotation.from_rotvec(s[:, 3:]) * sites.rotations
                    )
                ).predict()
                for s in (step, -step)
            )
            slopes.append(whitened(ahead - behind) / 2e-6)
        walk = block_diag(*[0.4 * np.minimum.outer(range(3), range(3))] * 2)
        poses = np.kron(np.eye(6), np.diag(np.r_[error.position, error.attitude] ** 2))
        poses += np.kron(walk, np.diag(np.r_[error.position_drift, error.attitude_drift] ** 2))
        effect = estimator @ np.transpose(slopes)
        if shaken == "solved":  # the full Jacobian: objects, then poses per unit draw, over the prior's rows
            values, vectors = np.linalg.eigh(poses)
            by_draw = np.transpose(slopes) @ (vectors * np.sqrt(values.clip(0)))
            full = np.block([[matrix, by_draw], [np.zeros((36, len(estimator))), np.eye(36)]])
            joint = pseudo_inverse(full)[:-36]
            expected = joint @ joint.T
        elif shaken == "misjudged":  # the method's prior has no correlation between sites
            shaken = em.PositioningError(5e-3, [0, 1e-3, 1e-3], 1e-3)
            travel = np.outer([0, 0.4, 0.8] * 2, np.r_[shaken.position_drift, 0, 0, 0] ** 2)
            prior = np.sqrt(np.r_[shaken.position, shaken.attitude] ** 2 + travel).ravel()
            full = np.block(
                [[matrix, np.transpose(slopes) * prior], [np.zeros((36, len(estimator))), np.eye(36)]]
            )
            estimator = pseudo_inverse(full)[:-36, :-36]
            effect = estimator @ np.transpose(slopes)
            expected = estimator @ estimator.T + effect @ poses @ effect.T
        else:
            expected += effect @ poses @ effect.T
    found, variances = covariance(scene, model, poses=shaken or "solved"), np.diag(expected)
    np.testing.assert_allclose(found.position, [expected[:3, :3], expected[3:6, 3:6]], rtol=1e-5)
    if model == "tensor":
        elements = variances[6:].reshape(3, -1, 2, 6).mean(axis=1)
        np.testing.assert_allclose(3 * found.uncertainty.T**2, elements @ [1, 1, 1, 2, 2, 2], rtol=1e-5)
    else:
        values = variances[12:].reshape(3, -1, 2, 3).mean(axis=1).transpose(1, 2, 0)
        np.testing.assert_allclose(found.principal_sigma**2, values, rtol=1e-5)


@pytest.mark.parametrize("target", [ONE, em.Sphere(0.05, em.STEEL, (0.1, 0, -0.4))])
def test_the_two_models_are_one_at_a_single_gate(target):
    oriented, free = (covariance(scene_of(target), model, gate=1) for model in ("orientation", "tensor"))
    np.testing.assert_allclose(oriented.position, free.position, rtol=1e-6)
    np.testing.assert_allclose(oriented.uncertainty, free.uncertainty, rtol=1e-6)


@pytest.mark.parametrize("poses", ["recorded", "solved"])
def test_shifting_a_single_site_moves_the_position_only(poses):
    still = covariance(scene_of())
    moved = covariance(scene_of(positioning=em.PositioningError(0.02)), poses=poses)
    np.testing.assert_allclose(moved.position[0], still.position[0] + 0.02**2 * np.eye(3), atol=1e-12)
    np.testing.assert_allclose(moved.uncertainty, still.uncertainty, rtol=1e-6)


def test_noise_free_data_at_one_site_leave_the_error_of_that_site():
    found = covariance(scene_of(noise=em.Noise(0), positioning=em.PositioningError(0.02)), poses="solved")
    np.testing.assert_allclose(found.position_sigma, 0.02, rtol=1e-3)
    assert found.relative_uncertainty.max() < 1e-4


@pytest.mark.parametrize(
    "error",
    [
        em.PositioningError(),
        em.PositioningError([0, 0, 0.02]),
        em.PositioningError(attitude_drift=0.01),
        em.PositioningError(0.02, 0.01, 0.01, 0.01),
    ],
)
def test_solved_poses_lie_between_exact_and_recorded_ones(error):
    track = np.c_[np.r_[-1, np.linspace(-1, 1, 299)], np.zeros(300), np.full(300, 0.7)]  # it starts at rest
    scene = scene_of(sites=em.Sites(track), positioning=error)
    exact = covariance(scene.replace(positioning=None)).uncertainty
    solved, recorded = (covariance(scene, poses=poses).uncertainty for poses in ("solved", "recorded"))
    if error == em.PositioningError():
        np.testing.assert_allclose([solved, recorded], [exact, exact])
    else:
        assert (exact < solved).all() and (solved < recorded).all()


def test_a_batch_is_its_placements_one_by_one():
    points = np.array([[0, 0.1, -0.3], [0.5, 0, 0.1], [0.2, 0, -0.8]])
    batch = covariance(scene_of(), positions=points[:, None])
    assert batch.resolved.tolist() == [True, False, True]
    assert "wire" in batch.reason
    alone = covariance(scene_of(ONE.replace(position=points[2])))
    np.testing.assert_allclose(batch.uncertainty[2], alone.uncertainty)


@pytest.mark.parametrize("model", ["orientation", "tensor"])
@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (scene_of(places=PLACES[:1]), "too few data: 3 a gate"),
        (
            scene_of(transmitters=LOOPS[2], places=np.c_[np.random.default_rng(0).random((12, 2)), [0] * 12]),
            "one direction",
        ),
        (scene_of(places=PLACES[:1] * 4), "receivers 0 and 1"),
        (scene_of([ONE, TWO.replace(position=ONE.position)]), "same place"),
        (scene_of(em.Dipole([em.Poles([1e9], [1])] * 3, (0, 0, -1))), "no response"),
    ],
)
def test_what_cannot_be_resolved_says_why(scene, words, model):
    found = covariance(scene, model)
    assert not found.resolved
    assert words in found.reason
    assert np.isinf(found.position_sigma).all()
    assert np.isinf(found.uncertainty).all()


@pytest.mark.parametrize(
    "options",
    [
        {"gate": 3},
        {"gate": [0, 0]},
        {"gate": 0.5},
        {"model": "free"},
        {"poses": "true"},
        {"axes": np.ones((1, 3, 3))},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(em.InputError, match=next(iter(options))):
        covariance(scene_of(), **options)
