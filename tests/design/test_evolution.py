import numpy as np
import pytest

import emilab as em


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


@pytest.mark.parametrize("variant", ["nearest", "shrinking"])
def test_a_curved_valley_is_followed_and_the_best_is_never_lost(variant):
    found = em.evolve(rosenbrock, [-2] * 4, [2] * 4, variant=variant)
    np.testing.assert_allclose(found.best, 1, atol=1e-3)
    assert (np.diff(found.history[:, 0]) <= 0).all()


@pytest.mark.parametrize("variant", ["nearest", "shrinking"])
def test_a_cloud_that_straddles_two_equal_minima_picks_one(variant):
    found = em.evolve(
        lambda x: 1 + (abs(x[:, 0]) - 1) ** 2 + x[:, 1] ** 2, [-2, -2], [2, 2], variant=variant, simplex=False
    )
    assert len(found.history) < 500
    assert found.value < 1.001


def test_a_minimum_outside_the_box_is_found_on_its_surface():
    found = em.evolve(
        lambda x: np.where(x[:, 1] > 0.9, np.nan, np.square(x - (3, 0.5)).sum(axis=1)), [0, 0], [1, 1]
    )
    np.testing.assert_allclose(found.best, (1, 0.5), atol=1e-3)


def test_the_cloud_of_a_bowl_has_the_size_of_its_ten_percent_contour():
    cloud = em.evolve(lambda x: 1 + np.square(x).sum(axis=1), [-3] * 3, [3] * 3, population=600).cloud
    assert 0.1 <= np.square(cloud).sum(axis=1).max() < 0.16


def test_a_score_of_the_wrong_shape_is_refused():
    with pytest.raises(em.InputError, match="one value for each"):
        em.evolve(lambda x: 0.0, [0], [1])
