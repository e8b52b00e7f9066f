import numpy as np
import pytest

import emilab as em
from emilab.survey.position_spread import error_scale, position_spread

ARRAY = em.SensorArray.preset("em61")
BALL = em.Sphere(0.05, em.ALUMINIUM, (0.1, 0.3, -0.2))


def measure(shape, snr):
    scene = em.Scene(ARRAY, BALL, em.Sites.grid(shape, (0.15, 0.4), (0, 0, ARRAY.height)))
    return scene.replace(noise=em.Noise(scene.predict().max(axis=(0, 1)) / snr))


def spread(scene):
    sounding = em.Sounding(ARRAY, scene.predict(), scene.noise.floor, scene.sites)
    return position_spread(sounding, sounding.data, BALL.position[None], 0, 1, 1.5, np.random.default_rng(0))


def test_a_well_covered_object_has_the_cramer_rao_spread():
    scene = measure((21, 9), 100)
    jacobian, gates = scene.jacobian(), len(ARRAY.sampling)
    tensors = np.einsum("sck,gh->scghk", jacobian.tensor[:, :, 0], np.eye(gates))
    zeros = np.broadcast_to(np.eye(gates), (*tensors.shape[:3], gates))
    columns = np.concatenate(
        [jacobian.position[..., 0, :], tensors.reshape(*tensors.shape[:3], -1), zeros], axis=-1
    )
    columns = (columns / scene.noise.floor[:, None]).reshape(-1, columns.shape[-1])
    bound = np.linalg.inv(columns.T @ columns)[:3, :3]
    np.testing.assert_allclose(np.sqrt(np.diag(spread(scene))), np.sqrt(np.diag(bound)), rtol=0.25)


def test_one_line_keeps_the_mirror_image_however_good_the_data():
    # Half the weight lies 0.6 m away, so the root mean square is 0.42 m.
    assert np.sqrt(spread(measure((41, 1), 1000))[1, 1]) > 0.3


@pytest.mark.parametrize(("shared_by_gates", "expected"), [(False, 1), (True, 4)])
def test_errors_that_gates_share_count_once(shared_by_gates, expected):
    errors = np.random.default_rng(0).normal(size=(600, 1, 1 if shared_by_gates else 4)) * np.ones(4)
    sounding = em.Sounding(ARRAY, errors, 1, em.Sites.line(600, 0.2, (0, 0, 0.5)))
    assert error_scale(sounding, 0 * errors, 0.5) == pytest.approx(expected, rel=0.2)
