import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import emilab as em
from studies.papers.bell_dispersion import CASES, successes
from studies.validation.random_scenes import score

PRESETS = {name: em.SensorArray.preset(name) for name in ("temtads", "temtads-2x2", "metalmapper", "em61")}
ARRAY = PRESETS["metalmapper"]
LAWS = [em.PowerLaw(0.2, 0.7, 0.012), em.PowerLaw(0.08, 0.9, 0.005), em.PowerLaw(0.02, 1.0, 0.003)]
PLATE = em.Dipole(LAWS, (-0.2, 0.1, -0.2), axis=(0, 1, 1))
ROD = em.Dipole([LAWS[0], LAWS[1], LAWS[1]], (0.15, -0.15, -0.3), axis=(1, 0.4, 0.3))
DISC = ROD.replace(laws=[LAWS[2], LAWS[0], LAWS[0]])
METHODS = ["dispersion", "residual_fit", "axisymmetric", "library"]


def method(name, scene):
    library = em.LibraryItem(scene.target.members[0].principal(scene.array.sampling)[::-1])
    return {"axisymmetric": em.Axisymmetric(), "library": library}.get(name, name)


@pytest.mark.parametrize("case", CASES)
def test_nine_of_ten_random_scenes_at_snr_50(case):
    assert successes(*case, snr=50, scenes=10) >= 9


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_map_coordinates_tilt_scale_and_gaps(name, scale):
    shift = np.array([5e5, 4e6, 0])
    turns = Rotation.from_euler("zx", [[40, 8], [-100, -5]], degrees=True)
    sites = em.Sites(shift + np.array([[0, 0, 0.3], [0.4, 0, 0.3]]), turns)
    scene = em.Scene(ARRAY.replace(current=scale), ROD.replace(position=ROD.position + shift), sites)
    scene = scene.replace(noise=em.Noise(1e-5 * abs(scene.predict()).max(), 0.005))
    sounding = scene.measure(0)
    data = np.where(np.random.default_rng(0).random(sounding.data.shape) < 0.05, np.nan, sounding.data)
    data[:, 4] = data[..., 6] = np.nan
    fit = em.invert(sounding.replace(data=data), method=method(name, scene))
    assert score(scene, fit)[0]
    # The library fit is given the curves, so what it must find is their orientation.
    (found,), true = fit.objects, ROD.tensor(ARRAY.sampling)[0]
    assert (found.axes * found.principal[:, 0]) @ found.axes.T == pytest.approx(true, abs=0.02 * true.max())
    assert fit.misfit < 1.5
    if name != "library":
        assert found.principal[:, 0] == pytest.approx(ROD.principal(ARRAY.sampling)[:, 0], rel=0.05)


@pytest.mark.parametrize("name", METHODS)
def test_complex_data_pure_noise_and_region(name):
    array = ARRAY.replace(sampling=em.Frequencies([100, 1e3, 1e4]))
    scene = em.Scene(array, em.Sphere(0.05, em.STEEL, (0, 0.1, -0.3)))
    scene = scene.replace(noise=em.Noise(1e-4 * abs(scene.predict()).max()))
    chosen = method(name, scene)
    fit = em.invert(scene.measure(0), method=chosen)
    assert score(scene, fit)[0]
    assert fit.misfit < 3
    assert not em.invert(scene.replace(target=[]).measure(0), method=chosen).objects
    low, high = (0.1, -0.5, -0.25), (0.5, 0.5, -0.1)
    (position,) = em.invert(scene.measure(0), 1, chosen, region=(low, high)).positions
    assert (position >= low).all()
    assert (position <= high).all()


def test_dispersion_is_inverse_to_snr():
    scene = em.Scene(PRESETS["temtads-2x2"], ROD)
    floor = 1e-4 * abs(scene.predict()).max()
    fits = [
        em.invert(scene.replace(noise=em.Noise(floor / gain)).measure(0), 1, "dispersion") for gain in (1, 30)
    ]
    assert fits[0].details["dispersion"] / fits[1].details["dispersion"] == pytest.approx(30, rel=0.2)


def test_dispersion_says_what_does_not_suit_it():
    with pytest.raises(em.InputError, match="three transmitters"):
        em.invert(em.Scene(PRESETS["em61"], ROD).measure(0), 1, "dispersion")
    with pytest.raises(em.InputError, match="nine pairs"):
        monostatic = PRESETS["temtads"].replace(pairs=[(k, k) for k in range(25)])
        em.invert(em.Scene(monostatic, ROD).measure(0), 1, "dispersion")
    with pytest.raises(em.InputError, match="one object"):
        em.invert(em.Scene(ARRAY, ROD).measure(0), 2, "dispersion")


def test_residual_fit_counts_and_reports_an_early_end():
    sounding = em.Scene(PRESETS["temtads"], [ROD, PLATE]).measure(0)
    assert len(em.invert(sounding, method="residual_fit").objects) == 2
    assert "still changing" in em.invert(sounding, 2, em.ResidualFit(sweeps=1)).notes[-1]


@pytest.mark.parametrize("body", [ROD, DISC])
def test_axisymmetric_fit_suits_only_bodies_of_revolution(body):
    fit = em.invert(em.Scene(ARRAY, [body, PLATE]).measure(0), 2)
    index = int(np.linalg.norm(fit.positions - body.position, axis=1).argmin())
    tied = em.axisymmetric_fit(fit, index)
    assert tied.misfit < fit.misfit + 0.1
    assert em.axisymmetric_fit(fit).misfit > fit.misfit + 1
    item = tied.objects[index]
    odd = 0 if body is ROD else 2
    assert np.array_equal(*np.delete(item.principal, odd, axis=0))
    assert abs(item.axes[:, odd] @ body.axis) > 0.999
    assert np.isfinite(item.principal_sigma).all()


def test_library_fit_reaches_the_noise_only_with_the_right_item():
    scene = em.Scene(ARRAY, PLATE)
    fit = em.invert(scene.measure(0), 1)
    right = em.library_fit(fit, PLATE.principal(ARRAY.sampling)[[2, 0, 1]])
    assert right.misfit == pytest.approx(1, abs=0.1)
    assert score(scene, right)[1][0] < 20
    assert em.library_fit(fit, ROD.principal(ARRAY.sampling)).misfit > 2
    with pytest.raises(em.InputError, match="principal"):
        em.library_fit(fit, np.ones((3, 5)))
    with pytest.raises(em.InputError, match="index"):
        em.axisymmetric_fit(fit, 1)
