import pickle
import warnings

import numpy as np
import pytest
from scipy import signal
from scipy.constants import Boltzmann, mu_0
from scipy.integrate import solve_ivp

import emilab as em
from emilab.sensors.budget import budget, pickup

PRESET = em.SensorArray.preset("temtads-2x2")
SPHERE = em.Sphere(0.04, em.STEEL, (0, 0, -0.3))
PULSES = em.Waveform.bipolar(5e-3, 0.02, ramp=1e-4)
AREA = 300 * np.pi * 0.05**2


def rings(sampling=None, **hardware):
    """Two transmitters and a receiver, all round and coaxial."""
    sampling = sampling or em.TimeGates([2e-3], waveform=PULSES)
    transmitters = [em.CircularCoil(0.5, (0, 0, z), turns=20) for z in (0, 0.3)]
    receiver = em.CircularCoil(0.05, turns=300)
    return em.SensorArray(transmitters, receiver, sampling, 5, hardware=em.Hardware(**hardware))


def parts(sheet):
    """The receiver's R, L and damping resistor."""
    columns = sheet.receivers
    return columns["resistance (Ω)"][0], columns["inductance (mH)"][0] / 1e3, columns["damping (kΩ)"][0] * 1e3


def state_space(sheet, capacitance=1e-10):
    """The coil's current and the capacitor's voltage, driven by an EMF and a current into the output."""
    r, inductance, damping = parts(sheet)
    a = np.array([[-r / inductance, -1 / inductance], [1 / capacitance, -1 / (damping * capacitance)]])
    return a, np.diag([1 / inductance, 1 / capacitance]), np.array([[0, 1.0]]), np.zeros((1, 2))


def nodal(sheet, hertz, hardware):
    """The response and the output's noise spectrum, from two nodes' admittances, with Norton sources."""
    r, inductance, damping = parts(sheet)
    s, thermal = 2j * np.pi * hertz, 4 * Boltzmann * hardware.temperature
    y = 1 / (s * inductance)
    matrix = np.array([[1 / r + y, -y], [-y, y + 1 / damping + s * hardware.capacitance]])
    from_inner, from_outer = np.linalg.inv(matrix.transpose(2, 0, 1))[:, 1].T
    ambient = 2 * np.pi * 1e3 * hardware.ambient_noise * AREA
    density = abs(from_inner) ** 2 * (thermal / r + (ambient / r) ** 2) + hardware.voltage_noise**2
    return from_inner / r, density + abs(from_outer) ** 2 * (thermal / damping + hardware.current_noise**2)


def test_resistance_mass_power_and_pickup_by_hand():
    sheet = em.data_sheet(rings())
    length, section = 20 * np.pi, np.pi * 1e-6
    resistance = length / (5.8e7 * section)
    assert sheet.transmitters["resistance (Ω)"] == pytest.approx(resistance)
    assert sheet.mass == pytest.approx(8960 * (2 * length * section + 30 * np.pi * np.pi * 1e-8))
    assert sheet.power == pytest.approx(25 * resistance * (5e-3 + 1e-4 / 3) / 0.01)
    mutual = mu_0 * 20 * AREA * (1 + 3 / 8 * 0.1**2)
    assert sheet.mutual[0, 2] == sheet.mutual[2, 0] == pytest.approx(mutual, rel=1e-4)
    assert sheet.pickup == pytest.approx(mutual * 5 / 1e-4, rel=1e-4)
    assert budget(rings(em.TimeGates([2e-3]), duty=0.2)).power == pytest.approx(25 * resistance * 0.2)
    sine = em.data_sheet(rings(em.Frequencies([100, 1e3])))
    assert sine.power == pytest.approx(25 * resistance / 2)
    assert sine.pickup == pytest.approx(mutual * 5 * 2e3 * np.pi, rel=1e-4)


def test_a_winding_has_the_inductance_of_its_separate_turns():
    steps = [(i + j / 2, j * 3**0.5 / 2) for i in range(-3, 4) for j in range(-3, 4) if abs(i + j) <= 3]
    pitch = 1e-3 * np.sqrt(2 * np.pi / (3**0.5 * 0.6))  # at which the wire fills 0.6
    turns = em.CompositeCoil([em.CircularCoil(0.2 + pitch * x, (0, 0, pitch * z)) for x, z in steps])
    sheet = em.data_sheet(rings().replace(transmitters=em.CircularCoil(0.2, turns=len(steps))))
    assert sheet.mutual[0, 0] == pytest.approx(em.self_inductance(turns, 1e-3), rel=5e-3)


@pytest.mark.parametrize("damping", [None, 500, 1e6])
def test_response_and_noise_match_a_nodal_analysis(damping):
    widths = np.array([2e-6, 3e-5, 1e-3])
    gates = em.TimeGates([2e-3, 3e-3, 4e-3], widths, PULSES)
    with warnings.catch_warnings(action="ignore"):  # a poorly damped receiver rings into the gates
        array = rings(gates, damping_resistance=damping, current_noise=3e-12, ambient_noise=2e-13)
    sheet, hertz = em.data_sheet(array), np.geomspace(1e-2, 1e10, 300_000)
    response, density = nodal(sheet, hertz, array.hardware)
    assert np.allclose(sheet.response(hertz[::999])[0], response[::999], rtol=1e-6, atol=0)
    gain = abs(response[0])
    assert sheet.receivers["bandwidth (kHz)"] * 1e3 == pytest.approx(
        hertz[abs(response) > gain / 2**0.5].max(), rel=2e-4
    )
    variance = np.trapezoid(density * np.sinc(np.outer(widths, hertz)) ** 2, hertz)
    pulses = 2.0 / 2 / 0.01  # two transmitters share 2 s
    assert sheet.noise[0] == pytest.approx(np.sqrt(variance / pulses) / gain, rel=1e-3, abs=0)


def test_noise_matches_a_simulation_in_time():
    step, samples, random = 2e-7, 100, np.random.default_rng(0)
    sheet = em.data_sheet(rings(em.TimeGates([2e-3], step * samples, PULSES), ambient_noise=1e-13))
    r, _, damping = parts(sheet)
    thermal = 4 * Boltzmann * 293
    densities = [thermal * r + (2e3 * np.pi * 1e-13 * AREA) ** 2, thermal / damping + 1e-24, 4e-18]
    sources = np.sqrt(np.array(densities) / (2 * step))[:, None] * random.normal(size=(3, 20_000 * samples))
    system, volts = signal.cont2discrete(state_space(sheet), step)[:4], sources[2]
    for index in (0, 1):
        numerator, denominator = signal.ss2tf(*system, input=index)
        volts = volts + signal.lfilter(numerator[0], denominator, sources[index])
    one_pulse = volts.reshape(-1, samples).mean(axis=1).std() * (1 + r / damping)
    assert sheet.noise[0, 0] == pytest.approx(one_pulse / np.sqrt(100), rel=0.015, abs=0)


def test_noise_at_frequencies_and_an_ambient_spectrum():
    hertz = np.array([100, 1e3, 3e4])
    array = rings(em.Frequencies(hertz))
    response, density = nodal(em.data_sheet(array), hertz, array.hardware)
    seconds = 2 / 2 / 3
    expected = np.sqrt(density / seconds) / abs(response) / (2 * np.pi * hertz)
    assert em.data_sheet(array).noise[0] == pytest.approx(expected, rel=1e-6, abs=0)
    loud = rings(em.Frequencies(hertz), ambient_noise=[(10, 1e-6), (1e3, 1e-10), (1e5, 1e-10)])
    field = np.array([1e-8, 1e-10, 1e-10])
    assert em.data_sheet(loud).noise[0] == pytest.approx(field * AREA / seconds**0.5, rel=1e-4, abs=0)


@pytest.mark.parametrize(("damping", "slack"), [(None, 1.01), (1e3, 1.25), (5e4, 1.25)])
def test_ring_down_is_when_the_pickup_sinks_into_the_noise(damping, slack):
    sheet = em.data_sheet(rings(damping_resistance=damping))
    a, b, *_ = state_space(sheet)
    stated = sheet.receivers["ring-down (µs)"][0] / 1e6
    steady, times = np.linalg.solve(a, -b[:, 0]), np.linspace(0, 2 * stated, 2000)
    volts = signal.lsim((a, b[:, :1], [[0, 1]], 0), 0, times, steady)[1] / steady[1] * sheet.pickup
    last = times[abs(volts) > sheet.noise[0, 0]].max()
    assert last <= stated <= slack * last and sheet.earliest_gate == pytest.approx(stated)


def test_the_drive_waveform_solves_the_circuit():
    array = rings(em.TimeGates([2e-3]), clamp_voltage=20)
    columns, waveform = em.data_sheet(array).transmitters, em.drive_waveform(array, 4e-3, 0.02)
    r, inductance = columns["resistance (Ω)"][0], columns["inductance (mH)"][0] / 1e3
    times = np.linspace(waveform.times[0], 0, 500)

    def slope(t, current):
        return ((5 * r if t < times[0] + 4e-3 else -20) - r * current) / inductance

    expected = solve_ivp(slope, times[[0, -1]], [0], t_eval=times, rtol=1e-9, atol=1e-9).y[0]
    assert np.allclose(5 * np.interp(times, waveform.times, waveform.currents), expected, atol=2e-3)
    driven = em.data_sheet(array.replace(sampling=em.TimeGates([2e-3], waveform=waveform))).transmitters
    assert driven["turn-off time (µs)"] / 1e6 == pytest.approx(-times[0] - 4e-3)
    assert driven["drive voltage (V)"] == pytest.approx(5 * r, rel=0.03)


def test_variants_cost_what_their_arrays_cost_and_vary_smoothly():
    other = PRESET.replace(
        transmitters=[coil.replace(size=(0.3, 0.5), turns=9) for coil in PRESET.transmitters], current=2
    )
    elements, currents = np.array([PRESET.wiring.elements, other.wiring.elements]), np.array([6, 2])
    for index, array in enumerate((PRESET, other)):
        assert np.array(budget(PRESET, elements, currents))[:, index] == pytest.approx(
            np.ravel(budget(array))
        )
        assert np.allclose(pickup(PRESET, elements, currents)[index], pickup(array)[0])
    # A cube is carried through a transmitter's wire, and each slope is that of a far longer step.
    shifts = np.linspace(0.1, 0.25, 61)[:, None] + [-1e-6, 1e-6, -2e-5, 2e-5]
    moved = np.repeat(elements[:1], shifts.size, axis=0)
    moved[:, 16:, 0] += shifts.reshape(-1, 1)
    volts = pickup(PRESET, moved)[:, 0, 2].reshape(shifts.shape)
    fine, coarse = (volts[:, 1] - volts[:, 0]) / 2e-6, (volts[:, 3] - volts[:, 2]) / 4e-5
    assert abs(fine - coarse).max() < 1e-3 * abs(coarse).max()


def test_point_coils_are_ideal_and_unused_transmitters_are_idle():
    points = [em.PointCoil(2, (0, 0, z)) for z in (1, 0)]
    array = em.SensorArray(points, points[1], em.TimeGates([1e-3], 1e-4), pairs=[(0, 0)])
    sheet = em.data_sheet(array.replace(hardware=em.Hardware(ambient_noise=0)))
    assert sheet.power == sheet.mass == 0 and sheet.earliest_gate == 1e-6
    assert sheet.pickup == pytest.approx(mu_0 * 4 / (2 * np.pi) / 1e-6)
    assert sheet.noise[0, 0] == pytest.approx(2e-9 / np.sqrt(2e-4 * 1 / 1.05e-3), rel=1e-6, abs=0)
    assert "inf" in str(sheet) and "ambient_noise" not in sheet.assumed and "duty" in sheet.assumed


def test_simulation_takes_its_floor_from_the_hardware():
    array = PRESET.replace(hardware=em.Hardware())
    floor = em.data_sheet(array).noise[array.pairs[:, 1]]
    assert array.noise_floor is None and np.array_equal(em.Scene(array, SPHERE).measure().sigma[0], floor)
    drawn = em.Population(noise_factor=3).draw(array, np.random.default_rng(0)).scene
    assert np.array_equal(drawn.noise.floor, 3 * floor)
    shape = em.MethodStudy(array=array).things()[0].noise.floor / floor
    assert np.allclose(shape, shape[0, 0])
    longer = array.replace(hardware=em.Hardware(stacking_time=8))
    assert np.allclose(em.Scene(longer, SPHERE).measure().sigma[0] / floor, 0.5)
    with pytest.raises(em.InputError, match="exponent needs a floor"):
        em.Scene(array, SPHERE, noise=em.Noise(exponent=-1)).measure()
    with pytest.raises(em.InputError, match="0 Hz"):
        em.Scene(rings(em.Frequencies([0, 90])), SPHERE).measure()


def test_only_a_presets_floor_gives_way_to_hardware():
    assert PRESET.replace(height=0.3, name="").replace(hardware=em.Hardware()).noise_floor is None
    kept = PRESET.replace(hardware=em.Hardware(), noise_floor=PRESET.noise_floor)
    assert np.array_equal(em.Scene(kept, SPHERE).measure().sigma, em.Scene(PRESET, SPHERE).measure().sigma)
    assert kept.replace(noise_floor=None) == PRESET.replace(hardware=em.Hardware())
    with pytest.warns(em.InputWarning, match="stays in force"):
        PRESET.replace(noise_floor=1e-7).replace(hardware=em.Hardware())


@pytest.mark.parametrize(
    ("hardware", "words"),
    [
        ({"capacitance": 2e-9}, "too early"),
        ({"clamp_voltage": 150}, "clamp_voltage of 150"),
        ({"stacking_time": 0.1}, "less than one pulse"),
        ({"input_limit": 5}, "input_limit"),
    ],
)
def test_what_the_hardware_cannot_do_is_warned_of_once(hardware, words):
    with pytest.warns(em.InputWarning, match=words) as caught:
        array = PRESET.replace(hardware=em.Hardware(**hardware))
        em.Scene(pickle.loads(pickle.dumps(array.replace(height=0.3, current=6.1))), SPHERE).measure()
    assert len(caught) == 1 and words in str(em.data_sheet(array))


@pytest.mark.parametrize("floor", [None, PRESET.noise_floor])
@pytest.mark.parametrize("name", ["", "temtads-2x2"])
def test_hardware_is_stored(tmp_path, name, floor):
    hardware = em.Hardware(ambient_noise=[(50, 1e-11), (1e3, 1e-13)], damping_resistance=5e3)
    eight = em.FigureEightCoil((0.7, 0.5), (0, 0, 0.1), turns=10, roll=0.3)
    array = PRESET.replace(transmitters=eight, hardware=hardware, name=name, noise_floor=floor)
    em.save_toml(array, tmp_path / "array.toml")
    em.Scene(array, SPHERE).measure().save(tmp_path / "sounding.h5")
    copies = em.load_array(tmp_path / "array.toml"), em.Sounding.load(tmp_path / "sounding.h5").array
    assert all(copy == array for copy in (*copies, pickle.loads(pickle.dumps(array))))


def test_a_scenario_gives_a_preset_its_hardware(tmp_path):
    (tmp_path / "array.toml").write_text('[array]\npreset = "temtads-2x2"\nhardware = { stacking_time = 4 }')
    assert em.load_array(tmp_path / "array.toml") == PRESET.replace(hardware=em.Hardware(stacking_time=4))


@pytest.mark.parametrize(
    "wrong",
    [{"fill": 1.2}, {"duty": 1}, {"capacitance": 0}, {"ambient_noise": [1, 2]}, {"ambient_noise": [(9, 0)]}],
)
def test_bad_hardware_is_named(wrong):
    with pytest.raises(em.InputError, match=next(iter(wrong))):
        em.Hardware(**wrong)


@pytest.mark.parametrize(
    "doubted", [{"receiver_wire_radius": 0.1}, {"capacitance": 100}, {"temperature": 20}]
)
def test_other_units_are_doubted(doubted):
    with pytest.warns(em.InputWarning, match=next(iter(doubted))):
        em.Hardware(**doubted)
