import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.render.view import view_of

TEMTADS = em.SensorArray.preset("temtads")
PLACES = np.array([(0.2, -0.1, -0.3), (-0.3, 0.25, -0.15)])
METHODS = ["onvms", "music"]


def scene_of(array=TEMTADS, count=2, sites=None, shift=0, relative=0.0, snr=3000):
    laws = [[em.Poles([rate * k, 9 * rate], [1e-3 / k, 2e-3]) for k in (1, 2, 3)] for rate in (200, 500)]
    axes = [(1, 0, 1), (0, 1, 0.3)]
    scene = em.Scene(array, [em.Dipole(laws[k], PLACES[k] + shift, axes[k]) for k in range(count)], sites)
    return scene.replace(noise=em.Noise(abs(scene.predict()).max() / snr, relative))


def worst(scene, fit):
    assert len(fit.objects) == len(scene.target.positions)
    return np.linalg.norm(scene.target.positions[:, None] - fit.positions, axis=2).min(axis=1).max()


def awkward(case):
    if case == "map":
        shift = np.array([5e5, 4.8e6, 0])
        turn = Rotation.from_euler("zx", [[0.7, 0.08]])
        scene = scene_of(sites=em.Sites([shift + np.array([0, 0, 0.3])], turn), shift=shift)
    elif case == "complex":
        scene = scene_of(TEMTADS.replace(sampling=em.Frequencies(np.geomspace(30, 3e3, 8))))
    elif case == "rectangular":
        scene = scene_of(em.SensorArray.preset("metalmapper"), snr=1e5)
    else:
        scene = scene_of(relative=0.01 * (case == "relative"))
    sounding = scene.measure(1)
    if case == "gaps":
        data = np.where(np.random.default_rng(0).random(sounding.data.shape) < 0.03, np.nan, sounding.data)
        data[:, ::26] = data[:, 3::25] = data[..., 7] = np.nan
        sounding = sounding.replace(data=data)
    if case == "tiny":
        sounding = sounding.replace(data=sounding.data * 1e-20, sigma=sounding.sigma * 1e-20)
    return scene, sounding


@pytest.mark.parametrize("method", ["onvms", em.Music(spectrum_points=6)])
@pytest.mark.parametrize("case", ["map", "complex", "rectangular", "relative", "gaps", "tiny"])
def test_two_objects_are_counted_and_placed(method, case):
    scene, sounding = awkward(case)
    assert worst(scene, em.invert(sounding, method=method)) < 0.03


@pytest.mark.parametrize("method", METHODS)
def test_noise_holds_no_object(method):
    for seed in range(4):
        random = np.random.default_rng(seed)
        sigma = np.exp(seed / 3 * random.standard_normal((1, 625, 115)))
        sounding = em.Sounding(TEMTADS, sigma * random.standard_normal(sigma.shape), sigma)
        assert not em.invert(sounding, method=method).objects


@pytest.mark.parametrize("method", METHODS)
def test_the_region_binds(method):
    low, high = (0.3, 0, -0.5), (0.6, 0.4, -0.1)
    found = em.invert(scene_of(count=1).measure(0), 1, method, region=(low, high)).positions
    assert (found >= low).all()
    assert (found <= high).all()


@pytest.mark.parametrize("method", METHODS)
def test_one_coil_has_no_matrix(method):
    scene = scene_of(em.SensorArray.preset("em61"), sites=em.Sites.grid((3, 3), 0.4, (0, 0, 0.5)))
    with pytest.raises(em.InputError, match="at least 4 transmitters or receivers"):
        em.invert(scene.measure(0), method=method)


def test_evolution_alone_places_denoised_objects():
    scene = scene_of()
    assert worst(scene, em.invert(scene.measure(0), 2, em.Onvms(polish=False, denoise=True))) < 0.01


def test_totals_are_the_polarizabilities_and_their_trace():
    scene = scene_of(snr=1e6)
    fit = em.invert(scene.measure(0), 2, "onvms")
    index = np.linalg.norm(fit.positions - PLACES[0], axis=1).argmin()
    truth = scene.target.members[0].principal(TEMTADS.sampling)[:, :60]
    curves = fit.details["total_onvms"][index, :, :60]
    np.testing.assert_allclose(np.sort(curves, axis=0), np.sort(truth, axis=0), rtol=0.01)
    trace = truth.sum(axis=0)
    np.testing.assert_allclose(em.total_onvms(fit, 0.08)[index, :, :60].sum(axis=0), trace, rtol=0.05)
    np.testing.assert_allclose(em.total_nsms(fit, 0.02, 0.04, index)[:60], trace, rtol=0.01)
    # The total is the trace for a small spheroid, and departs from it as the square of the size.
    excess = [em.total_nsms(fit, d, 2 * d, index)[0] / trace[0] - 1 for d in (0.04, 0.08)]
    assert excess[1] / excess[0] == pytest.approx(4, rel=0.2)
    with pytest.raises(em.InputError, match="reaches the coils"):
        em.total_nsms(fit, 3, 3)


def test_curves_of_commuting_matrices_are_their_eigenvalues():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((25, 3)))[0]
    curves = np.exp(-np.outer([1, 2, 3], np.linspace(0, 2, 115))) * [[9], [5], [2]]
    data = np.einsum("tk,rk,kg->trg", basis, basis, curves).reshape(1, 625, 115)
    found = em.joint_eigenvalues(em.Sounding(TEMTADS, data, 1e-6))
    assert found.rank == 3
    np.testing.assert_allclose(found.curves[:3], curves, rtol=1e-5)


def test_rectangular_curves_keep_each_gates_energy():
    sounding = awkward("rectangular")[1]
    curves = em.joint_eigenvalues(sounding).curves
    np.testing.assert_allclose(np.square(curves).sum(axis=0), np.square(sounding.data[0]).sum(axis=0))


@pytest.mark.parametrize("case", ["map", "complex", "rectangular", "gaps"])
def test_denoising_nears_the_clean_data(case):
    scene, sounding = awkward(case)
    before, after = (np.nansum(abs(s.data - scene.predict()) ** 2) for s in (sounding, em.denoise(sounding)))
    assert after < 0.5 * before


def test_the_pseudo_spectrum_peaks_at_the_object_and_is_drawn():
    fit = em.invert(scene_of(count=1).measure(0), method="music")
    volume = fit.details["pseudo_spectrum"]
    peak = np.unravel_index(volume.argmax(), volume.shape)
    at = [fit.details[f"spectrum_{axis}"][k] for axis, k in zip("xyz", peak, strict=True)]
    assert np.linalg.norm(at - PLACES[0]) < 0.04
    assert "Pseudo-spectrum" in repr(view_of(fit, field_lines=False))
