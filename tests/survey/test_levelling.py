import numpy as np
import pytest

from emilab.survey import levelling
from emilab.survey.spool import spooled

X = np.arange(0, 120, 0.1)
POINTS = np.column_stack([X, 0 * X])
RUNS = (X >= 60).astype(int)
NOISE = np.array([[1, 0.5, 0.25]])
DRIFT = (40 * np.sin(X / 15) + 2 * X + 300 * RUNS)[:, None, None] * NOISE


def level(values, points, runs, width):
    found = levelling.level(spooled(values), points[:, None], runs, width, [np.arange(1)])
    return found.data[:], found.noise


def bumps(centers):
    return 80 * np.exp(-((X[:, None] - centers) ** 2) / (2 * 0.3**2)).sum(axis=1)[:, None, None] * NOISE


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=(len(X), 1, 3)) * NOISE


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("centers", [[], [20, 90], np.arange(3, 118, 3)], ids=["empty", "sparse", "crowded"])
def test_drift_goes_and_anomalies_stay(centers, sign):
    signal = sign * bumps(centers) + noise()
    data, sigma = level(signal + DRIFT, POINTS, RUNS, 1.3)
    assert np.sqrt(np.mean(((data - signal) / NOISE) ** 2)) < 0.7
    np.testing.assert_allclose(sigma, NOISE, rtol=0.15)


@pytest.mark.parametrize("unit", [1e-15, 1e6])
def test_the_unit_does_not_matter(unit):
    values = bumps([20]) + noise() + DRIFT
    data, sigma = level(values, POINTS, RUNS, 1.3)
    scaled, scaled_sigma = level(values * unit, POINTS, RUNS, 1.3)
    np.testing.assert_allclose(scaled / unit, data, atol=1e-6)
    np.testing.assert_allclose(scaled_sigma / unit, sigma)


def test_missing_values_stay_missing_and_do_not_lower_the_noise():
    values = bumps([20]) + noise() + DRIFT
    values[np.random.default_rng(1).random(values.shape) < 0.3] = np.nan
    values[:, 0, 2] = np.nan
    data, sigma = level(values, POINTS, RUNS, 1.3)
    np.testing.assert_array_equal(np.isnan(data), np.isnan(values))
    np.testing.assert_allclose(sigma[0, :2], NOISE[0, :2], rtol=0.1)


def test_complex_noise_is_that_of_each_part():
    _, sigma = level(noise(1) + 1j * (noise(2) + DRIFT), POINTS, RUNS, 1.3)
    np.testing.assert_allclose(sigma, NOISE, rtol=0.1)


@pytest.mark.parametrize(
    "values", [0 * DRIFT, 0 * DRIFT + 7.1, bumps([20])], ids=["zero", "constant", "clean"]
)
def test_data_without_noise_get_a_small_one(values):
    data, sigma = level(values, POINTS, RUNS, 1.3)
    assert (sigma > 0).all()
    assert np.abs(data / sigma)[X > 25].max() < 1
