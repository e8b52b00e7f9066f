import numpy as np
import pytest

import emilab as em
from emilab.survey.shared_errors import error_scale, is_smooth, systematic_misfit


def line(errors):
    return em.Sounding("em61", errors, 1, em.Sites.line(len(errors), 0.2, (0, 0, 0.5)))


@pytest.mark.parametrize(("shared_by_gates", "expected"), [(False, 1), (True, 4)])
def test_errors_that_gates_share_count_once(shared_by_gates, expected):
    errors = np.random.default_rng(0).normal(size=(600, 1, 1 if shared_by_gates else 4)) * np.ones(4)
    assert error_scale(line(errors), 0 * errors, 0.5) == pytest.approx(expected, rel=0.2)


def test_only_a_smooth_error_is_systematic():
    noise = np.random.default_rng(0).normal(size=(2000, 1, 4))
    smooth = 2 * np.sin(np.arange(2000) / 30)[:, None, None] * np.ones(4)
    assert systematic_misfit(line(5 * noise), 0 * noise) == 0
    assert systematic_misfit(line(noise + smooth), 0 * noise) == pytest.approx(np.sum(smooth**2), rel=0.15)


def test_a_few_large_errors_are_smooth_only_if_they_adjoin():
    noise = np.random.default_rng(0).normal(size=(150, 1, 4))
    edges = 30 * 0.4 ** (np.arange(150) % 30)[:, None, None]
    assert is_smooth(line(noise + edges), 0 * noise)
    assert not is_smooth(line(noise + np.random.default_rng(1).permutation(edges)), 0 * noise)
