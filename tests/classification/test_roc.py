import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import emilab as em


def test_a_case_worked_by_hand():
    # The munition that scores 3 waits for the clutter at 4 and for its tie: 4 of 6 pairs are in order.
    curve = em.roc([5, 3, 4, 3, 1], [1, 1, 0, 0, 0])
    assert curve.clutter.tolist() == [0, 0, 1, 2, 2, 3]
    assert curve.munitions.tolist() == [0, 1, 1, 1, 2, 2]
    assert (curve.auc, curve.clutter_dug, curve.clutter_fraction) == pytest.approx((4 / 6, 2, 2 / 3))


def test_equal_scores_dig_everything():
    curve = em.roc(np.zeros(6), [1, 0, 1, 0, 0, 0])
    assert (curve.auc, curve.clutter_dug, curve.clutter_fraction_interval) == (0, 4, (1, 1))


def test_shuffled_labels_give_chance_with_the_mann_whitney_spread():
    random = np.random.default_rng(0)
    scores, labels = np.arange(2000.0), random.permutation(2000) < 400
    curve, sigma = em.roc(scores, labels), np.sqrt(2001 / (12 * 400 * 1600))
    assert curve.auc == pytest.approx(roc_auc_score(labels, scores))
    assert abs(curve.auc - 0.5) < 3 * sigma
    assert np.ptp(curve.auc_interval) == pytest.approx(3.92 * sigma, rel=0.15)


@pytest.mark.parametrize("labels", [[1, 1, 1], [0, 0, 0], [0, 1], [0, 1, 2], ["a", "b", "a"]])
def test_bad_labels(labels):
    with pytest.raises(em.InputError, match="is_munition"):
        em.roc([1, 2, 3], labels)
