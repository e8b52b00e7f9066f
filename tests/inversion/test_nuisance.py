import numpy as np
import pytest

import emilab as em
from studies.validation.random_scenes import score
from studies.validation.site_errors import ERROR, grid_scene, tensor_errors

ROD = em.Dipole(
    [em.PowerLaw(0.2 * s, e, 0.01) for s, e in ((1, 0.7), (0.4, 0.9), (0.2, 1))],
    (0.1, -0.1, -0.3),
    (1, 0.4, 0.3),
)
SMALL = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates.logarithmic(1e-4, 1e-2, 12))


def test_estimating_site_errors_reduces_the_tensors_error():
    scene = grid_scene(0.5, (1, 1, 1))
    plain, adjusted = (
        np.mean(tensor_errors(scene, method, 15) ** 2) for method in (None, em.Default(positioning=ERROR))
    )
    assert np.sqrt(adjusted / plain) < 0.6


def test_adjusted_poses_bring_the_misfit_to_the_noise_and_the_ellipsoid_holds():
    wrong = em.PositioningError(0.01, 0.01)
    scene = em.Scene(SMALL, ROD, em.Sites.grid((3, 2), 0.3, (0, 0, 0.2), 0.4), positioning=wrong)
    squares = []
    for seed in range(12):
        sounding = scene.measure(seed)
        fit = em.invert(sounding, method=em.Default(positioning=wrong))
        assert fit.sounding == sounding
        assert fit.misfit < 1.2
        squares += score(scene, fit)[1]
    assert len(squares) == 12
    assert 1.2 < np.mean(squares) < 6


@pytest.mark.parametrize("name", ["temtads", "metalmapper"])
def test_soil_is_fitted_with_the_objects(name, tmp_path):
    array = em.SensorArray.preset(name)
    scene = em.Scene(array, ROD, ground=em.Ground(susceptibility=0.05))
    fit = em.invert(scene.measure(), method=em.Default(soil=True))
    assert score(scene, fit)[0]
    assert fit.misfit == pytest.approx(1, abs=0.1)
    assert em.invert(scene.measure(), 1, em.Default(soil=False)).misfit > 3
    soil = scene.replace(target=[]).predict()
    fitted = em.soil_coupling(array)[..., None] * fit.details["soil"]
    np.testing.assert_allclose(fitted[..., 0], soil[..., 0], rtol=0.05)
    assert not em.invert(scene.replace(target=[]).measure(), method=em.Default(soil=True)).objects
    fit.save(tmp_path / "fit.h5")
    assert em.Fit.load(tmp_path / "fit.h5") == fit


@pytest.mark.parametrize("objects", [None, 1])
@pytest.mark.parametrize("name", ["temtads", "metalmapper", "temtads-2x2"])
def test_soil_is_noticed_without_being_told(name, objects):
    scene = em.Scene(name, ROD, ground=em.Ground(susceptibility=0.01))
    fit = em.invert(scene.measure(), objects)
    assert score(scene, fit)[0]
    assert fit.misfit == pytest.approx(1, abs=0.1)
    assert "magnetic soil" in fit.notes[-1]
    assert "soil" not in em.invert(scene.replace(ground=None).measure(), objects).details


@pytest.mark.parametrize("neighbours", [[], [ROD]])
def test_a_deep_object_that_decays_as_soil_does_is_still_an_object(neighbours):
    lookalike = em.Dipole([em.PowerLaw(0.5, 1)] * 3, (0, 0, -0.6))
    scene = em.Scene("metalmapper", [lookalike, *neighbours])
    fit = em.invert(scene.measure())
    assert score(scene, fit)[0]
    assert "soil" not in fit.details


@pytest.mark.parametrize("depth", [0.4, 0.6])
def test_a_large_bodys_misfit_is_not_put_down_to_soil(depth):
    shell = em.catalogue_item("105mm", (0.05, 0.03, -depth), (1, 0, 0))
    sounding = em.Scene("temtads", shell, response="full").measure()
    for fit in (em.invert(sounding, 1), em.invert(sounding, max_objects=1)):
        assert "soil" not in fit.details


def test_a_users_function_is_a_method():
    scene = em.Scene(SMALL, ROD)

    def mine(sounding, objects=None):
        return [ROD.position] * objects

    fit = em.invert(scene.measure(), 1, mine)
    assert fit.method == "mine"
    assert fit.misfit == pytest.approx(1, abs=0.2)
    assert not em.invert(scene.measure(), method=lambda sounding: []).objects
    assert len(em.InversionStudy(scene, objects=1, method=mine).run().fit.objects) == 1
    with pytest.raises(em.InputError, match=r"<lambda> returned must have shape \(n, 3\)"):
        em.invert(scene.measure(), method=lambda sounding: [1, 2])


@pytest.mark.parametrize("name", ["metalmapper", "temtads-2x2"])
def test_a_soil_beside_real_bodies_gives_the_count_that_knowing_of_it_would(name):
    array, random = em.SensorArray.preset(name), np.random.default_rng(7)
    soundings = [em.Population.preset("typical").draw(array, random).scene.measure(random) for _ in range(12)]
    blind, told = (
        [len(em.invert(sounding, method=em.Default(soil=soil)).objects) for sounding in soundings]
        for soil in ("auto", True)
    )
    assert np.equal(blind, told).sum() >= 11
