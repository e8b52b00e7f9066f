import numpy as np
import pytest

import emilab as em

ARRAY = em.SensorArray.preset("temtads-2x2")
BALL = em.Sphere(0.04, em.ALUMINIUM, (0.1, 0, -0.2))


@pytest.mark.parametrize("count", [1, 3, 14])
@pytest.mark.parametrize("sampling", [ARRAY.sampling, em.Frequencies(np.geomspace(90, 9e4, 60))])
def test_subtraction_leaves_the_target_and_unit_chi_square(count, sampling):
    scene = em.Scene(ARRAY.replace(sampling=sampling), BALL, noise=em.Noise(1e-9, background=1e-5))
    shots = [scene.replace(target=[]).measure(seed, raw=True) for seed in range(count)]
    level = em.subtract_background(scene.measure(99, raw=True), shots)
    assert np.mean(((level.data - scene.predict()) / level.sigma).view(float) ** 2) == pytest.approx(
        1, abs=0.07
    )


def test_statistics_and_snr_with_gaps():
    data = np.ones((5, ARRAY.channels, len(ARRAY.sampling))) * np.arange(5)[:, None, None]
    data[:, 0], data[0, 1], data[:, 2] = np.nan, np.nan, 0.1
    shots = em.Sounding(ARRAY, data, 1, np.tile((0, 0, 0.2), (5, 1)))
    mean, deviation = em.background_statistics(shots)
    assert mean[:4, 0] == pytest.approx([np.nan, 2.5, 0.1, 2], nan_ok=True)
    assert deviation[:4, 0] == pytest.approx([np.nan, np.sqrt(5 / 3), 0, np.sqrt(2.5)], nan_ok=True)
    level = em.subtract_background(em.Sounding(ARRAY, data[4:], 7), shots)
    assert np.isnan(level.data[0, 0]).all()
    assert level.sigma[0, 2] == pytest.approx(7 * np.sqrt(1.2))
    assert em.signal_to_noise(em.Sounding(ARRAY, -data[4:], 2)) == pytest.approx((46 * 2 + 0.05) / 47)


def test_shots_of_another_array_are_refused():
    with pytest.raises(em.InputError, match=r"shots\[0\]"):
        em.subtract_background(
            em.Scene(ARRAY, BALL).measure(), em.Scene(ARRAY.replace(current=0.1), []).measure()
        )
