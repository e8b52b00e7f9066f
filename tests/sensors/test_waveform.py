import numpy as np
import pytest

import emilab as em

EM61 = em.SensorArray.preset("em61")


@pytest.mark.parametrize(("make", "step", "sign"), [("unipolar", 0.01, 1), ("bipolar", 0.005, -1)])
def test_a_repeated_pulse_is_the_sum_of_all_earlier_ones(make, step, sign):
    waveform = getattr(em.Waveform, make)(0.003, 0.01, ramp=1e-4, rise=1e-3)
    rates, earlier = np.geomspace(1, 1e5, 21), np.arange(10_000)
    decayed = (sign**earlier * np.exp(-np.outer(rates, earlier * step))).sum(axis=1)
    one = em.Waveform(waveform.times, waveform.currents).excitation(rates)
    assert waveform.excitation(rates) == pytest.approx(one * decayed, rel=1e-9)


def test_the_slowest_mode_sees_the_mean_of_one_polarity():
    waveform = em.Waveform.unipolar(0.007, 0.01)
    assert waveform.excitation(np.array([0, 1e-12])) == pytest.approx(0.7)
    assert waveform.off_time == pytest.approx(0.003)
    with pytest.raises(em.InputError, match="period must be more than the pulse"):
        em.Waveform.unipolar(0.01, 0.01)
    with pytest.raises(em.InputError, match="needs a period"):
        em.Waveform([-1e-4, 0], [1, 0], alternating=False)


def test_an_array_file_keeps_the_polarity(tmp_path):
    array = EM61.replace(sampling=em.TimeGates([1e-3], waveform=em.Waveform.unipolar(0.003, 0.01)))
    em.save_toml(array, tmp_path / "a.toml")
    assert not em.load_array(tmp_path / "a.toml").sampling.waveform.alternating


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_computed_pulse_may_miss_zero_by_rounding(kind):
    phases = np.linspace(np.pi, 2 * np.pi, 41, dtype=kind)
    waveform = em.Waveform(np.arange(41) * 1e-4 - 40 * 0.1 * 1e-3, -np.sin(phases), period=0.02)
    assert waveform.currents[0] == waveform.currents[-1] == waveform.times[-1] == 0
    with pytest.raises(em.InputError):
        em.Waveform([-1e-3, 0], [1, 0.01])


@pytest.mark.parametrize("peak", [6, -6, 100, 1.3, 0.5])
def test_currents_in_amperes_give_one_warning(peak):
    with pytest.warns(em.InputWarning, match="divide them by their peak") as said:
        gates = em.TimeGates([2e-4], waveform=em.Waveform([-1e-4, 0], [peak, 0]))
        EM61.replace(sampling=gates, current=abs(peak))
    assert len(said) == 1
