"""Faults are put into simulated soundings, and must be found where they were put."""

import re

import numpy as np
import pytest

import emilab as em
from emilab.inversion.method import METHODS
from emilab.inversion.screening.faults import Fault
from emilab.inversion.screening.screen import residual_size
from emilab.kernels.screening import peak_index
from studies.validation.wild_data import clean_soundings, is_flagged, is_right, scene_of

PLACE = (0.12, -0.07, -0.3)


def measured(name="metalmapper", relative=0.0, **settings):
    scene = scene_of(np.random.default_rng(3), name, relative, count=1, **settings)
    return scene, scene.measure(seed=1)


def left_out(fit):
    return np.isnan(fit.sounding.data)


def assert_right(fit, scene):
    assert len(fit.objects) == 1 and fit.misfit < 1.3
    (found,) = fit.objects
    assert (abs(found.position - scene.target.positions) < 4 * found.position_sigma).all()
    assert found.position_sigma.max() < 0.05


@pytest.mark.parametrize("relative", [0, 0.02])
@pytest.mark.parametrize("name", ["temtads-2x2", "metalmapper", "mpv", "em61", "gem3"])
def test_spikes_are_left_out_and_kept_in_the_details(name, relative):
    scene, sounding = measured(name, relative)
    data = sounding.data.copy()
    cells = np.unravel_index([5, data.size // 3, data.size - 2], data.shape)
    data[cells] += 30 * sounding.sigma[cells] + np.array([1e6, 3, 0]) * abs(data).max()
    fit = em.invert(sounding.replace(data=data, sigma=scene.noise.sigma(scene.array, scene.sites, data)))
    assert_right(fit, scene)
    assert np.array_equal(np.nonzero(left_out(fit)), cells) and "spikes (3 of" in fit.notes[0]
    restored = fit.sounding.data.copy()
    restored[tuple(fit.details["wild_index"].astype(int).T)] = fit.details["wild_data"]
    assert np.array_equal(restored, data) and (fit.details["wild_kind"] == Fault.SPIKE).all()


@pytest.mark.parametrize("name", ["temtads", "temtads-2x2", "metalmapper", "mpv", "em61", "gem3"])
def test_spikes_on_a_whole_body_are_left_out(name):
    sounding = measured(name, response="full")[1]
    data = sounding.data.copy()
    cells = np.unravel_index([4, data.size // 3, data.size // 2 + 1, data.size - 1], data.shape)
    data[cells] += np.array([40, -300, 1000, -20]) * sounding.sigma[cells]
    fit = em.invert(sounding.replace(data=data))
    assert np.array_equal(np.nonzero(left_out(fit)), cells)
    assert fit.positions == pytest.approx(em.invert(sounding).positions, abs=0.01)


@pytest.mark.parametrize(("factor", "words"), [(0, "dead"), (-1, "wired backwards")])
def test_a_faulty_receiver_over_a_whole_body_is_not_taken_for_an_object(factor, words):
    scene, sounding = measured("temtads-2x2", response="full")
    signal, channels = scene.predict(), scene.array.pairs[:, 1] == 11
    fit = em.invert(sounding.replace(data=sounding.data + (factor - 1) * signal * channels[:, None]))
    assert is_right(fit, scene) and (left_out(fit) == channels[:, None]).all() and words in fit.notes[0]


@pytest.mark.parametrize("relative", [0, 0.02])
@pytest.mark.parametrize("name", ["mpv", "gem3"])
def test_the_compiled_passes_agree_with_numpy_where_data_are_missing(name, relative):
    sounding = measured(name, relative)[1]
    data = sounding.data.copy()
    data.flat[::7] = np.nan
    fit = em.invert(sounding.replace(data=data), screen=False)
    assert residual_size(fit) == (pytest.approx(fit.misfit), True)
    values = data.view(float).ravel()
    assert peak_index(values) == np.nanargmax(abs(values))


def spiked():
    scene, sounding = measured()
    data = sounding.data.copy()
    data[0, 25, 7] = 100 * abs(data).max()
    return scene, sounding.replace(data=data)


def test_a_spike_is_named_as_the_data_are_indexed_and_the_fit_is_stored(tmp_path):
    fit = em.invert(spiked()[1])
    assert fit.notes == (
        "Left out as spikes (1 of 2,646 data): channel 25 (transmitter 1, receiver 4), gate 7.",
    )
    fit.save(tmp_path / "fit.h5")
    assert em.Fit.load(tmp_path / "fit.h5") == fit


def test_without_the_screen_every_datum_is_fitted_and_the_misfit_is_noted():
    fit = em.invert(spiked()[1], 1, screen=False)
    assert not left_out(fit).any() and "does not reach the noise" in fit.notes[0]


def ball():
    array = em.SensorArray.preset("temtads").replace(sampling=em.TimeGates(np.geomspace(1e-4, 5e-3, 10)))
    return em.Scene(array, em.Sphere(0.05, em.STEEL, PLACE)).measure(seed=1)


@pytest.mark.parametrize("method", [*METHODS, lambda sounding: [PLACE]])
def test_every_method_notes_a_misfit_far_above_the_noise(method):
    sounding = ball()
    fit = em.invert(sounding.replace(sigma=sounding.sigma / 5), 1, method)
    assert f"χ² per datum is {fit.misfit:.3g}." in fit.notes[0] and not is_flagged(fit)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_screened(method):
    sounding = ball()
    data = sounding.data.copy()
    data[0, 30, 4] = 1e3 * abs(data).max()
    fit = em.invert(sounding.replace(data=data), 1, method)
    assert np.argwhere(left_out(fit)).tolist() == [[0, 30, 4]]
    assert np.allclose(fit.positions, em.invert(sounding, 1, method).positions, atol=0.01)


@pytest.mark.parametrize(
    ("column", "coils", "change", "words"),
    [
        (1, [11], lambda d, noise: 0 * d, "dead.*receiver 11"),
        (1, [11], lambda d, noise: noise, "dead.*receiver 11"),
        (1, [11], lambda d, noise: 0 * d + 1e-5, "dead.*receiver 11"),
        (1, [11], lambda d, noise: -d, "backwards.*receiver 11"),
        (1, range(0, 21, 3), lambda d, noise: -d, "backwards.*receiver 0; receiver 3"),
        (0, [1], lambda d, noise: -d, "backwards.*transmitter 1"),
        (0, [1], lambda d, noise: d + 1e5 * noise, "spikes.*transmitter 1"),
    ],
)
def test_a_faulty_coil_is_left_out(column, coils, change, words):
    scene, sounding = measured()
    data, channels = sounding.data.copy(), np.isin(scene.array.pairs[:, column], coils)
    data[:, channels] = change(data[:, channels], (data - scene.predict())[:, channels])
    fit = em.invert(sounding.replace(data=data))
    assert_right(fit, scene)
    assert (left_out(fit) == channels[:, None]).all()
    assert re.search(words, fit.notes[0])


@pytest.mark.parametrize("name", ["metalmapper", "em61"])
def test_only_the_clipped_gates_of_a_saturated_channel_are_left_out(name):
    scene, sounding = measured(name)
    limit = 0.3 * abs(sounding.data).max()
    fit = em.invert(sounding.replace(data=sounding.data.clip(-limit, limit)))
    assert_right(fit, scene)
    assert np.array_equal(left_out(fit), abs(sounding.data) > limit) and "saturated" in fit.notes[0]


@pytest.mark.parametrize("name", ["temtads-2x2", "metalmapper", "em61", "gem3"])
def test_clean_data_are_never_flagged(name):
    for kind, sounding in clean_soundings(np.random.default_rng(1), name):
        assert not is_flagged(em.invert(sounding)), kind


def test_a_whole_body_is_inverted_once():
    calls = []

    def method(sounding):
        calls.append(sounding)
        return em.invert(sounding, 1)

    shell = em.catalogue_item("81mm", PLACE, (1, 0, 1))
    sounding = em.Scene("metalmapper", shell, response="full").measure(seed=1)
    fit = em.invert(sounding.replace(sigma=sounding.sigma / 3), method=method)
    assert len(calls) == 1 and sum("does not reach the noise" in note for note in fit.notes) == 1


def test_spikes_in_pure_noise_give_no_object():
    scene, sounding = measured("gem3")
    data = sounding.data - scene.predict()
    data[[3, 24, 40], 0, [0, 5, 9]] += np.array([12, 300j, -1e5]) * sounding.sigma.max()
    fit = em.invert(sounding.replace(data=data))
    assert not fit.objects and left_out(fit).sum() == 3


@pytest.mark.parametrize(
    ("name", "change", "mend"),
    [
        ("metalmapper", np.negative, r"=-sounding.data\)"),
        ("em61", np.negative, r"=-sounding.data\)"),
        ("gem3", np.negative, r"=-sounding.data\)"),
        ("gem3", np.conj, r"exp\(-iωt\).*=sounding.data.conj"),
        ("gem3", lambda data: -data.conj(), r"=-sounding.data.conj"),
    ],
)
def test_a_wrong_sign_is_named_with_its_remedy(name, change, mend):
    sounding = measured(name)[1]
    with pytest.warns(em.InputWarning, match=mend) as said:
        fit = em.invert(sounding.replace(data=change(sounding.data)))
    assert [str(warning.message) for warning in said] == [fit.notes[0]] and not left_out(fit).any()
