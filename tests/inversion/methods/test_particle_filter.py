import numpy as np
import pytest

import emilab as em
from emilab.inversion.methods.particle_filter import ParticleFilter

FEW = ParticleFilter(100)
GATES = em.TimeGates.logarithmic(2e-4, 4e-3, 4)
MAPPER = em.SensorArray.preset("metalmapper").replace(sampling=GATES)
ROUND = em.catalogue_item("60mm", (0.1, 0.3, -0.3), (1, 1, 1))


def test_a_narrow_posterior_is_the_gaussian_of_the_covariance():
    scene = em.Scene(MAPPER, ROUND)
    fit = em.invert(scene.measure(1), method=ParticleFilter(400))
    (found,), sigma = fit.objects, em.covariance(scene).position_sigma[0]
    np.testing.assert_allclose(fit.details["particles"][:, 0].std(axis=0), sigma, rtol=0.25)
    assert (abs(found.position - ROUND.position) < 4 * sigma).all()
    assert fit.details["mode_weights"].tolist() == [1]


def test_the_mirror_images_across_a_line_weigh_alike():
    sounding = em.Scene("em61", ROUND, em.Sites.line(11, 0.25, (0, 0, 0.3))).measure(2)
    fit = em.invert(sounding, 1, FEW, screen=False)
    aside = fit.details["particles"][:, 0, 1]
    assert np.mean(aside > 0) == pytest.approx(0.5, abs=0.15)
    assert fit.objects[0].position_sigma[1] > 0.8 * np.sqrt(2 * np.mean(aside**2))
    assert fit.details["spread_by_site"].shape == (11,)


def test_noise_holds_no_object_and_two_objects_are_counted():
    assert not em.invert(em.Scene(MAPPER, []).measure(3), method=FEW).objects
    pair = em.Scene(MAPPER, [ROUND, em.catalogue_item("37mm", (-0.25, -0.2, -0.15))])
    fit = em.invert(pair.measure(3), method=FEW, screen=False)
    np.testing.assert_allclose(fit.positions, pair.target.positions, atol=0.03)
    np.testing.assert_allclose(fit.details["particles"].mean(axis=0), pair.target.positions, atol=0.03)


def test_the_particles_stay_in_the_region_and_the_fit_is_stored(tmp_path):
    region = ((-0.5, -0.5, -0.25), (0.5, 0.5, -0.1))
    fit = em.invert(em.Scene(MAPPER, ROUND).measure(4), 1, ParticleFilter(40), region=region, screen=False)
    assert (fit.details["particles"].clip(*region) == fit.details["particles"]).all()
    fit.save(tmp_path / "fit.h5")
    assert em.Fit.load(tmp_path / "fit.h5") == fit
