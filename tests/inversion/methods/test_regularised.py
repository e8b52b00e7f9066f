import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import nnls

import emilab as em
from emilab.inversion.methods.regularised import Regularised, asymmetry, model_families, regularised_fit
from emilab.soundings.geometry import place

ARRAY = em.SensorArray.preset("metalmapper")
LAWS = [em.PowerLaw(0.2, 0.7, 0.012), em.PowerLaw(0.08, 0.9, 0.005), em.PowerLaw(0.02, 1.0, 0.003)]
PLATE = em.Dipole(LAWS, (-0.2, 0.1, -0.2), axis=(0, 1, 1))
ROD = em.Dipole([LAWS[0], LAWS[1], LAWS[1]], (0.3, -0.15, -0.5), axis=(1, 0.4, 0.3))


@pytest.fixture(scope="module")
def fit():
    sounding = em.Scene(ARRAY, [ROD, PLATE], noise=em.Noise(relative=0.02)).measure(1)
    data = sounding.data.copy()
    data[0, 5, ::2] = data[..., 7] = np.nan
    fit = em.invert(sounding.replace(data=data), 2)
    return fit.replace(predicted=fit.predicted + 0.3 * sounding.sigma)


def test_models_solve_the_stacked_least_squares_problem(fit):
    sounding = fit.sounding
    for item, family in zip(fit.objects, model_families(fit), strict=True):
        design = place(ARRAY, sounding.sites).principal_columns(item.position[None], item.axes[None])[0, 0].T
        alone = (sounding.data - fit.predicted)[0] + design @ item.principal
        for model, gate in [(0, 0), (9, 4), (12, 41), (-1, 20)]:
            keep = ~np.isnan(alone[:, gate])
            sigma = sounding.sigma[0, keep, gate]
            rows, data = design[keep] / sigma[:, None], alone[keep, gate] / sigma
            penalty = np.sqrt(family.beta[model, gate]) * np.array([0, 1, -1])
            expected = nnls(np.vstack([rows, penalty]), np.r_[data, 0])[0]
            assert family.principal[model, :, gate] == pytest.approx(expected, rel=1e-6)
            assert family.data_misfit[model, gate] == pytest.approx(np.sum((rows @ expected - data) ** 2))
        assert family.likelihood[-1] == pytest.approx(1)
        assert (np.diff(family.likelihood, axis=0) > -1e-9).all()
        assert not family.principal[..., 7].any()


def test_corners_are_the_extremes_of_the_l_curve_s_curvature(fit):
    family = model_families(fit, cooling=0.95)[0]
    x, y = np.log(family.data_misfit[-2::-1, 3]), np.log(family.model_norm[-2::-1, 3])
    steps = np.arange(len(x))
    x, y = CubicSpline(steps, x), CubicSpline(steps, y)
    dx, dy = x(steps, 1), y(steps, 1)
    curvature = ((dx * y(steps, 2) - dy * x(steps, 2)) / np.hypot(dx, dy) ** 3)[::-1]
    assert abs(family.corner("negative")[3] - curvature[2:-2].argmin() - 2) <= 1
    assert curvature[family.corner("positive")[3]] > 0.95 * curvature[2:-2].max()


def test_asymmetry_drops_and_the_rest_of_the_prediction_stays(fit):
    after = regularised_fit(fit)
    for old, new in zip(fit.objects, after.objects, strict=True):
        assert asymmetry(new.principal) < 0.8 * asymmetry(old.principal)
    extra = after.predicted - after.replace(predicted=None).predicted
    assert extra / fit.sounding.sigma == pytest.approx(0.3)
    assert asymmetry([[4, 1], [2, 4], [1, 1]]) == 0.25


def test_complex_data_and_no_object():
    array = ARRAY.replace(sampling=em.Frequencies([100, 1e3, 1e4]))
    scene = em.Scene(array, em.Sphere(0.05, em.STEEL, (0, 0.1, -0.3)))
    scene = scene.replace(noise=em.Noise(1e-3 * abs(scene.predict()).max()))
    fit = em.invert(scene.measure(0), method=Regularised())
    assert fit.objects[0].principal == pytest.approx(scene.target.principal(array.sampling), rel=0.03)
    assert not em.invert(scene.replace(target=[]).measure(0), method=Regularised()).objects


@pytest.mark.parametrize("bad", [{"corner": "left"}, {"cooling": 1}, {"tolerance": 0}])
def test_bad_settings_are_named(fit, bad):
    with pytest.raises(em.InputError, match=next(iter(bad))):
        regularised_fit(fit, **bad)
