import numpy as np
import pytest

import emilab as em

GEM3 = em.SensorArray.preset("gem3")
LARGE = em.Sphere(0.08, em.STEEL, (0, 0, -0.3))
CLUTTER = [em.Sphere(0.012, em.STEEL, (x, y, -0.03)) for x, y in [(0.2, 0.1), (-0.15, 0.2), (0, -0.25)]]


def scene_at(height, targets=(LARGE, *CLUTTER), shift=(0, 0, 0)):
    sites = em.Sites.grid((15, 15), 0.1, np.add((0, 0, height), shift))
    scene = em.Scene(GEM3, [body.replace(position=body.position + shift) for body in targets], sites)
    return scene.replace(noise=em.Noise(1e-3 * abs(scene.predict()).max()))


def test_it_matches_a_survey_made_higher_at_map_coordinates():
    shift = (5e5, 4.8e6, 0)
    sounding = scene_at(0.1, shift=shift).measure(0)
    data = sounding.data.copy()
    data[40, :, 0] = data[..., 1] = np.nan
    raised = em.continue_upward(sounding.replace(data=data), 0.1)
    truth = scene_at(0.2, shift=shift).predict()
    assert np.isnan(raised.data[..., 1]).all()
    assert np.nanmax(abs(raised.data - truth)) < 0.03 * abs(truth).max()
    assert np.nanmean(abs(raised.data - truth) ** 2 / raised.sigma**2) < 4
    np.testing.assert_allclose(raised.sites.positions[:, 2], 0.2)


def test_shallow_clutter_fades():
    sounding = scene_at(0.1).measure(0)
    shares = []
    for data, height in ((sounding.data, 0.1), (em.continue_upward(sounding, 0.15).data, 0.25)):
        alone = scene_at(height, [LARGE]).predict()
        shares.append(np.linalg.norm(data - alone) / np.linalg.norm(alone))
    assert shares[1] < 0.5 * shares[0]


def test_a_line_and_a_descent_are_refused():
    scene = scene_at(0.1)
    with pytest.raises(em.InputError, match="rise"):
        em.continue_upward(scene.measure(0), -0.1)
    with pytest.raises(em.InputError, match="cover an area"):
        em.continue_upward(scene.replace(sites=em.Sites.line(9, 0.1, (0, 0, 0.1))).measure(0), 0.1)
