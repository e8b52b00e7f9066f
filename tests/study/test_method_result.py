import numpy as np
import pytest

import emilab as em


@pytest.mark.parametrize(("trials", "beaten"), [(1, 0), (5, 0), (6, 2)])
def test_too_few_trials_name_no_clear_winner(trials, beaten):
    # The range of n values misses their median with the chance 2 / 2^n, which is under 5% from n = 6.
    outcomes = np.ones((2, 1, 1, trials, 4))
    outcomes[1, ..., 1:] = 0.5
    result = em.MethodResult(("a", "b"), (1,), np.ones(1), outcomes, {}, None, 0.03, "dipole", "", {})
    assert len(result.beaten) == beaten


@pytest.mark.parametrize(
    ("failures", "words"), [(0, "a and b tie"), (5, "a and b tie"), (6, "a ranks first")]
)
def test_a_tie_is_no_win(failures, words):
    # Five tosses of a coin fall alike with the chance 1 / 16, and six with 1 / 32.
    outcomes = np.ones((2, 1, 1, 30, 4))
    outcomes[1, 0, 0, :failures, 0] = 0
    result = em.MethodResult(("a", "b"), (1,), np.ones(1), outcomes, {}, None, 0.03, "dipole", "", {})
    assert result.headline().startswith(words)


@pytest.mark.parametrize(("arrangement", "level"), [("close", 0.15), ("stacked", 0)])
def test_pairs_lie_as_asked(arrangement, level):
    (scene,) = em.MethodStudy("temtads-2x2", objects=2, arrangement=arrangement).things()
    assert np.linalg.norm(np.diff(scene.target.positions[:, :2], axis=0)) == pytest.approx(level)


def test_a_published_form_stands_beside_the_polished_one():
    study = em.MethodStudy(
        "metalmapper", 1, methods=["default", "dispersion"], objects=1, snr=[1e3], published=True
    )
    result = study.run(1)
    assert result.labels == ("default", "dispersion", "dispersion as published")
    assert result.outcomes[1, 0, 0, 0, 2] != result.outcomes[2, 0, 0, 0, 2]
