import numpy as np
import pytest
from hypothesis import given, settings

import emilab as em
from emilab.testing.check import Trials

QUICK = settings(max_examples=12, deadline=None, derandomize=True, database=None)
SCOPE = {"arrays": "temtads-2x2", "objects": [1, 2], "examples": 3, "folder": None}


def cannot_bear_gaps(sounding):
    return em.invert(sounding) if np.isfinite(sounding.data).all() else 1 / 0


def merges(sounding):
    found = em.invert(sounding).positions
    return found[:1] if np.ptp(found[:, :2], axis=0).max() < 0.18 else found


def drops_the_faint(sounding):
    fit = em.invert(sounding)
    snr = [np.linalg.norm(em.Fit(sounding, [item]).predicted / sounding.sigma) for item in fit.objects]
    return fit.positions[np.array(snr) > max(snr) / 28]


def adds_one_for_any_misfit(sounding):
    fit = em.invert(sounding)
    return (
        fit
        if fit.misfit < 1 + 5 * (2 / sounding.data.size) ** 0.5
        else em.invert(sounding, len(fit.objects) + 1)
    )


BROKEN = {
    "missing": cannot_bear_gaps,
    "spikes": lambda sounding: em.invert(sounding, max_objects=3, screen=False),
    "whole_bodies": lambda sounding: em.invert(sounding, method=em.Default(extended=False)),
    "close_pairs": merges,
    "stacked_pairs": merges,
    "weak_neighbours": drops_the_faint,
    "soil": lambda sounding: em.invert(sounding, method=em.Default(soil=False)),
    "wrong_poses": adds_one_for_any_misfit,
}


@pytest.mark.parametrize("name", em.testing.FIELD_PROPERTIES)
def test_each_property_fails_a_solver_that_lacks_it(name):
    with pytest.raises(AssertionError, match=f"Property '{name}' fails"):
        em.testing.check_inversion(BROKEN[name], properties=name, **SCOPE)


def test_the_default_passes_them_all_and_they_are_not_checked_unasked():
    passed = em.testing.check_inversion(em.invert, properties="field", **SCOPE)
    assert passed == dict.fromkeys(em.testing.FIELD_PROPERTIES, 3)
    assert "missing" not in em.testing.check_inversion(cannot_bear_gaps, skip="uncertainty", **SCOPE)


def test_a_weak_neighbour_is_as_weak_as_it_says():
    case = Trials(
        "weak_neighbours", ["weak_neighbours"], [em.SensorArray.preset("temtads")], [2], 0.002
    ).draw(1, 0)
    first, second = em.covariance(case.scene).snr
    assert first / second == pytest.approx(100)


@QUICK
@given(em.testing.scenes("temtads-2x2", [2, 3], separation=0.12, depth=(0.3, 0.5), snr=200))
def test_scenes_have_the_separation_depth_and_snr_asked_for(scene):
    positions = scene.target.positions
    np.testing.assert_allclose(np.linalg.norm(np.diff(positions[:, :2], axis=0), axis=1), 0.12, atol=1e-5)
    assert (-positions[:, 2] >= 0.3).all() and (-positions[:, 2] <= 0.5).all()
    alone = (scene.replace(target=body) for body in scene.target.members)
    floor = scene.noise.floor_for(scene.array, scene.sites)
    assert min(np.linalg.norm(own.predict() / floor) for own in alone) == pytest.approx(200, rel=1e-4)


def test_a_failure_under_hypothesis_shows_the_positions():
    @QUICK
    @given(em.testing.scenes("temtads-2x2", 2, vary=[]))
    def fails(scene):
        raise ValueError

    with pytest.raises(ValueError) as caught:
        fails()
    said = "".join(caught.value.__notes__)
    assert "Dipole at (0, 0, -0.2), Dipole at (" in said and "items>" not in said


@pytest.mark.parametrize("array", ["temtads-2x2", "gem3"])
def test_missing_data_and_spikes_leave_the_rest_of_a_sounding_as_it_was(array):
    scene = em.Scene(array, em.Sphere(0.05, "steel", (0, 0, -0.3)), em.Sites.grid((9, 9), 0.1, (0, 0, 0.3)))
    clean = scene.measure(4)
    spoiled = scene.replace(noise=em.Noise(missing=0.2, spikes=0.1)).measure(4)
    lost = np.isnan(spoiled.data)
    hit = (spoiled.data != clean.data)[~lost]
    assert lost.mean() == pytest.approx(0.2, abs=0.04) and hit.mean() == pytest.approx(0.1, abs=0.04)
    sizes = (abs(spoiled.data - clean.data) / clean.sigma)[~lost][hit]
    assert np.sqrt(np.mean(sizes**2)) == pytest.approx(1000, rel=0.25)
