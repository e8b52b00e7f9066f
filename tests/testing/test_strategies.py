import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import emilab as em
from emilab import testing


@settings(max_examples=25)
@given(
    st.one_of(testing.scenes(), testing.scenes(testing.arrays()), testing.scenes(["em61", "gem3", "mpv"], 1))
)
def test_scenes_are_resolved_and_above_the_ground(scene):
    assert np.linalg.norm(em.covariance(scene).position_sigma, axis=-1).max() <= 0.002 * (1 + 1e-6)
    assert scene.sites.place(scene.array.outline)[..., 2].min() > 0


def test_scenes_shrink_to_the_plainest():
    scene = find(
        testing.scenes(), lambda scene: True, settings=settings(phases=[Phase.generate, Phase.shrink])
    )
    assert scene.array == em.SensorArray.preset("temtads-2x2")
    assert scene.target.positions.tolist() == [[0, 0, -0.2]]
    assert scene.sites.positions.tolist() == [[0, 0, 0.2]]


@settings(max_examples=5)
@given(testing.soundings(testing.scenes(objects=0)))
def test_soundings_of_empty_ground_are_noise(sounding):
    assert np.mean((sounding.data / sounding.sigma) ** 2) == pytest.approx(1, abs=0.15)
