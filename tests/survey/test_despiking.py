"""A spike in a survey is no anomaly, and an anomaly is no spike."""

import numpy as np
import pytest

import emilab as em


def table(path, step, spikes=(), noise=0.3):
    """Nine lines over a ball whose peak is 60, with `spikes` of (station, gates, size) on the middle one."""
    along = np.arange(0, 12.01, step)
    line = np.repeat(np.arange(9), len(along))
    x, y = np.tile(along, 9), 0.5 * line
    sites = em.Sites.path(np.c_[x, y, 0 * x + 0.55], 0 * x)
    data = em.Scene("em61", em.Sphere(0.05, em.STEEL, (4, 2.2, -0.1)), sites).predict()[:, 0]
    data = 60 * data / data.max() + noise * np.random.default_rng(0).normal(size=data.shape)
    for station, gates, size in spikes:
        data[4 * len(along) + station, gates] += size
    np.savetxt(path, np.c_[line, x, y, data], "%.3f", ",", header="line,x,y,Ch1,Ch2,Ch3,Ch4", comments="")
    return path


def test_spikes_are_named_and_give_no_target(tmp_path):
    path = table(tmp_path / "a.csv", 0.1, [(37, 0, 500), (90, slice(None), 6e7), (10, 2, -5)])
    result = em.invert_survey(path, "em61")
    assert np.isnan(result.survey.sounding.data).sum() == 6 and len(result.fits) == 1
    assert np.hypot(result.targets["x"] - 4, result.targets["y"] - 2.2).item() < 0.1
    assert any("spikes (6)" in note and "at 3.70, 2.00, gate 0" in note for note in result.notes)
    assert not np.isnan(em.read_survey(path, "em61", screen=False).sounding.data).any()


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("step", [0.05, 0.2, 0.5])
def test_an_anomaly_is_no_spike(tmp_path, step, noise):
    survey = em.read_survey(table(tmp_path / "a.csv", step, noise=noise), "em61")
    assert not np.isnan(survey.sounding.data).any()


def test_an_error_of_phase_on_a_strong_anomaly_is_no_spike(tmp_path):
    array, x = em.SensorArray.preset("gem3").replace(sampling=em.Frequencies([5025])), np.arange(0, 10, 0.02)
    data = 1000 * np.exp(-(((x - 5) / 0.3) ** 2)) + np.random.default_rng(0).normal(size=(len(x), 2)) @ [
        1,
        1j,
    ]
    data[250] *= np.exp(0.05j)
    data[100] += 50j
    np.savetxt(
        tmp_path / "a.csv",
        np.c_[x, 0 * x, data.real, data.imag],
        "%.3f",
        ",",
        header="x,y,I1,Q1",
        comments="",
    )
    sounding = em.read_survey(tmp_path / "a.csv", array).sounding
    left_out = sounding.sites.positions[np.isnan(sounding.data).any(axis=(1, 2)), 0]
    assert left_out == pytest.approx([x[100]], abs=0.02)
