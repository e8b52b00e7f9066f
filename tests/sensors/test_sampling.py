from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emilab as em

POLE = em.Poles([1e3], [1e-3])  # P = exp(-t / 1 ms)


def test_gate_average():
    assert_allclose(POLE.sample(em.TimeGates([2e-3, 2e-3], [2e-3, 0])), [0.159046, 0.135335], atol=5e-7)


def test_ramp():
    assert_allclose(POLE.sample(em.TimeGates(2e-4, waveform=em.Waveform.ramp(1e-4))), 0.779125, atol=5e-7)


@pytest.mark.parametrize("waveform", [None, em.Waveform.step(), em.Waveform.ramp(0), em.Waveform.ramp(1e-18)])
def test_step_off(waveform):
    assert_allclose(POLE.sample(em.TimeGates([0, 1e-3], waveform=waveform)), [1, np.exp(-1)], rtol=1e-13)


@pytest.mark.parametrize("rate", [30, 1e3, 2e4])
@pytest.mark.parametrize(
    "waveform",
    [
        em.Waveform.bipolar(2e-3, 0.01),
        em.Waveform.bipolar(2e-3, 0.01, ramp=1e-4, rise=5e-4),
        em.Waveform([-3e-3, -2e-3, -2e-3, -5e-4, 0], [0, 0.7, -0.2, 1, 0]),
        em.Waveform([-3e-3, -2e-3, -2e-3, -5e-4, 0], [0, 0.7, -0.2, 1, 0], period=0.012),
    ],
)
def test_waveforms_and_gates_against_numerical_convolution(waveform, rate):
    """After turn-off M(t) is the current convolved with rate exp(-rate t); a gate is M's fall across it."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    pulses = np.arange(400 if waveform.period else 1)

    def moment(t):
        total = 0
        for start, end in pairwise(waveform.times):
            times = start + (end - start) * (nodes + 1) / 2
            lags = t - times + pulses[:, None] * (waveform.period or 0) / 2
            current = np.interp(times, waveform.times, waveform.currents)
            total += (-1.0) ** pulses @ (current * rate * np.exp(-rate * lags)) @ weights * (end - start) / 2
        return total

    gates = em.TimeGates([1e-4, 1e-3], [2e-4, 5e-4], waveform)
    expected = [(moment(start) - moment(end)) / (end - start) for start, end in gates.edges.T]
    assert_allclose(em.Poles([rate], [1]).sample(gates), expected, rtol=1e-10)


def test_frequencies_use_the_positive_time_factor():
    found = em.Poles([2 * np.pi], [2], static=5).sample(em.Frequencies([0, 1, 1e12]))
    assert_allclose(found, [5, 4 - 1j, 3])


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("centers", lambda: em.TimeGates([])),
        ("centers", lambda: em.TimeGates([-1e-3])),
        ("widths", lambda: em.TimeGates([1, 2], [1, 1, 1])),
        ("widths", lambda: em.TimeGates([1], -1)),
        ("gate 1 starts", lambda: em.TimeGates([2, 1], 3)),
        ("gate 0 ends", lambda: em.TimeGates([1.5], waveform=em.Waveform.bipolar(1, 4))),
        ("hertz", lambda: em.Frequencies([-90])),
        ("first", lambda: em.Frequencies.logarithmic(0, 10, 3)),
        ("count", lambda: em.TimeGates.logarithmic(1, 10, 10**12)),
        ("times", lambda: em.Waveform([-1, -2, 0], [1, 1, 0])),
        ("end at 0", lambda: em.Waveform([0, 1], [1, 0])),
        ("end at 0", lambda: em.Waveform([-1, 0], [0, 1])),
        ("currents", lambda: em.Waveform([-1, 0], [0, 0])),
        ("currents", lambda: em.Waveform([-1, 0], [1, 0], period=10)),
        ("period", lambda: em.Waveform.bipolar(1, 2)),
        ("rise", lambda: em.Waveform.bipolar(1, 4, rise=2)),
        ("duration", lambda: em.Waveform.ramp(-1)),
    ],
)
def test_bad_input(name, build):
    with pytest.raises(em.InputError, match=name):
        build()
