import pickle
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import emilab as em

PULSE = em.Waveform.bipolar(0.01, 0.04, 1e-4)
CENTERS = np.geomspace(1e-4, 8e-3, 30)
GATES = em.TimeGates(CENTERS, 0.15 * CENTERS, PULSE)
SPECTRUM = em.Frequencies.logarithmic(1, 1e5, 41)
STEEL_BALL, LIGHT_BALL = em.Sphere(0.015, em.STEEL), em.Sphere(0.03, em.ALUMINIUM)
LAWS = [em.Poles([300, 5e3], [5e-4, 3e-4], 4e-4), em.Poles([900], [2e-4], 1e-4), em.Poles([4e3], [5e-5])]


@pytest.mark.parametrize("ball", [STEEL_BALL, LIGHT_BALL])
@pytest.mark.parametrize("measured", [GATES, SPECTRUM])
def test_poles_give_the_exact_sphere_under_another_instrument(ball, measured):
    poles = em.fit_poles(measured, ball.principal(measured)[0])
    for waveform in (None, em.Waveform.bipolar(1 / 360, 1 / 90)):
        other = em.TimeGates.logarithmic(2e-4, 2.5e-3, 9, waveform)
        np.testing.assert_allclose(poles.sample(other), ball.principal(other)[0], rtol=0.01)


@pytest.mark.parametrize("unit", [1e-18, 1, 1e18])
@pytest.mark.parametrize("rate", [3, 777, 2500])
def test_one_exponential_in_any_unit(rate, unit):
    curve = unit * np.exp(-rate * CENTERS)
    poles = em.fit_poles(em.TimeGates(CENTERS), curve)
    np.testing.assert_allclose(poles.sample(em.TimeGates(CENTERS)), curve, rtol=2e-3)


def test_held_out_gates_of_a_noisy_curve():
    exact, errors = STEEL_BALL.principal(GATES)[0], []
    for seed in range(10):
        noisy = exact * np.random.default_rng(seed).normal(1, 0.03, 30)
        noisy[1:-1:2] = np.nan
        errors.append((em.fit_poles(GATES, noisy).sample(GATES) / exact - 1)[1:-1:2])
    assert np.sqrt(np.mean(np.square(errors))) < 0.03


def test_sigma_lets_a_tail_sink_into_the_noise():
    exact = LAWS[1].sample(GATES)
    sigma = 0.005 * exact[0]
    poles = em.fit_poles(GATES, np.random.default_rng(0).normal(exact, sigma), sigma)
    assert abs(poles.sample(GATES) - exact).max() < 2 * sigma


@pytest.mark.parametrize(
    ("sampling", "curve", "words"),
    [
        (em.TimeGates(CENTERS), np.sqrt(CENTERS), "rms"),
        (GATES, LAWS[0].sample(GATES) * np.where(np.arange(30) == 12, 1.5, 1), "worst at gate 12"),
        (GATES, np.exp(-((CENTERS / 3e-3) ** 2)), "rms"),
        (GATES, -LAWS[0].sample(GATES), "100.0% rms.*negative"),
        (SPECTRUM, LAWS[0].sample(SPECTRUM).conj(), "conjugate"),
    ],
)
def test_a_curve_of_no_passive_body_gets_its_misfit(sampling, curve, words):
    with pytest.warns(em.InputWarning, match=f"no passive body.*{words}") as caught:
        poles = em.fit_poles(sampling, curve)
    assert f"misfit of {poles.misfit:.1%}" in str(caught[0].message) and (poles.amplitudes >= 0).all()


def test_use_beyond_the_data_warns():
    timed, spectral = (em.fit_poles(each, LAWS[0].sample(each)) for each in (GATES, SPECTRUM))
    for poles, sampling, words in [
        (timed, em.TimeGates([5e-5, 1e-3]), "extrapolation"),
        (timed, em.TimeGates([0.02]), "extrapolation"),
        (timed, em.Frequencies([1e3]), "static"),
        (spectral, em.Frequencies([1e6]), "extrapolation"),
        (spectral, em.TimeGates([1e-6]), "extrapolation"),
    ]:
        with pytest.warns(em.InputWarning, match=words):
            pickle.loads(pickle.dumps(poles)).sample(sampling)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((GATES, np.ones(3)), r"shape \(gates,\)"),
        ((GATES, np.full(30, np.nan)), "at least two"),
        ((GATES, np.full(30, np.inf)), "infinite"),
        ((GATES, np.ones(30), 0), "sigma must be positive"),
        ((GATES, np.ones(30), [1, 2]), "broadcast"),
        ((SPECTRUM, np.ones(41)), "complex"),
        ((CENTERS, np.ones(30)), "Sampling"),
    ],
)
def test_bad_curves(arguments, message):
    with pytest.raises(em.InputError, match=message):
        em.fit_poles(*arguments)


@pytest.mark.parametrize("laws", [LAWS, [LAWS[0], LAWS[1], LAWS[1]], [LAWS[0]] * 3])
def test_a_tensor_in_any_frame_becomes_the_same_target(laws):
    body = em.Dipole(laws, (0.1, 0, -0.3), (1, -2, 0.5), 0.7)
    fitted = em.FittedDipole.from_curves(SPECTRUM, body.tensor(SPECTRUM), body.position)
    exact, found = (em.Scene("metalmapper", each).predict() for each in (body, fitted))
    assert abs(found - exact).max() < 1e-3 * abs(exact).max()
    upright = em.FittedDipole.from_curves(SPECTRUM, body.tensor(SPECTRUM), axis=(0, 0, 1))
    np.testing.assert_allclose(upright.tensor(GATES)[:, 2, 2], LAWS[0].sample(GATES), rtol=0.01)


def test_a_tensor_that_fixed_axes_cannot_hold_warns():
    tensor = em.Dipole(LAWS).tensor(SPECTRUM)
    turn = Rotation.from_euler("x", 40, degrees=True).as_matrix()
    with pytest.warns(em.InputWarning, match=r"directions turn.*up to \d"):
        em.FittedDipole.from_curves(
            SPECTRUM, tensor + turn @ em.Dipole([LAWS[1], LAWS[0], LAWS[2]]).tensor(SPECTRUM) @ turn.T
        )
    with pytest.warns(em.InputWarning, match="not symmetric"):
        em.FittedDipole.from_curves(SPECTRUM, tensor + np.cross(np.eye(3), [1e-4, 0, 0]))


def test_a_library_entry_is_a_target_that_keeps_its_origin(tmp_path):
    library = em.Library(GATES, {"ball": LIGHT_BALL.principal(GATES)}, "measured")
    target = library.target("ball", (0, 0, -0.3), (1, 0, 0))
    array = em.SensorArray.preset("em61")
    scene = em.Scene(array, em.MultiTarget([target, target.replace(position=(1, 0, -0.3))], coupled=True))
    exact = em.Scene(array, [LIGHT_BALL.replace(position=(x, 0, -0.3)) for x in (0, 1)])
    np.testing.assert_allclose(scene.predict(), exact.predict(), rtol=0.01)
    origins = em.Library.from_targets(array.sampling, [target, "37mm"]).origins
    assert origins == {"ball": "measured", "37mm": "simulated"}
    em.save_toml(scene, tmp_path / "scene.toml")
    assert em.load_scenario(tmp_path / "scene.toml").scene == scene
    with pytest.raises(em.InputError, match="Did you mean 'ball'"):
        library.target("bal")


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="", encoding="utf-8")
    return path


def test_a_table_of_gates_with_widths_errors_and_a_gap_in_a_scenario(tmp_path):
    axial, transverse = (1e6 * law.sample(GATES) for law in LAWS[:2])
    sigma = 0.01 * transverse
    axial[4], axial[9], transverse[9], sigma[9] = np.nan, 2 * axial[9], 0, 1e9
    header = "Time (ms),Width,Axial (cm³/s),Transverse,Sigma"
    write(tmp_path / "item.csv", header, 1e3 * CENTERS, 1e3 * GATES.widths, axial, transverse, sigma)
    (tmp_path / "scene.toml").write_text(
        'array = "em61"\n[[target]]\nkind = "from_csv"\npath = "item.csv"\nposition = [0, 0, -0.3]\n'
        'waveform = {kind = "bipolar", on_time = 0.01, period = 0.04, ramp = 1e-4}\n'
    )
    (target,) = em.load_scenario(tmp_path / "scene.toml").scene.target.members
    step = em.TimeGates([2e-4, 1e-3, 4e-3])
    np.testing.assert_allclose(target.principal(step), [LAWS[k].sample(step) for k in (0, 1, 1)], rtol=2e-3)


@pytest.mark.parametrize("first", ["omega", "frequency (rad/s)", "ω (rad/s)"])
def test_a_table_of_a_tensor_and_its_time_factor(tmp_path, first):
    tensor = em.Dipole(LAWS, axis=(1, 2, 3), roll=1).tensor(SPECTRUM)
    elements = tensor[:, [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]
    names = ["M11", "M22", "M33", "M12", "M23", "M13"]
    header = ",".join([first, *(f"{part} {name}" for part in ("Re", "Im") for name in names)])
    for sign, right, wrong in [(1, None, "exp(-iwt)"), (-1, "exp(-iωt)", None)]:
        path = write(
            tmp_path / "m.csv", header, 2 * np.pi * SPECTRUM.hertz, elements.real, sign * elements.imag
        )
        found = em.FittedDipole.from_csv(path, convention=right).tensor(SPECTRUM)
        assert abs(found - tensor).max() < 1e-5 * abs(tensor).max()
        with pytest.raises(em.InputError, match=r"wrong sign.*give convention="):
            em.FittedDipole.from_csv(path, convention=wrong)


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("time,L1,L2\n1e-3,2,1\n2e-3,1,0.5\n", {}, "no column for L3"),
        ("time,axial,transverse\n1,2,1\n2,1,0.5\n", {}, "late for a time in seconds"),
        ("time,axial,transverse\n1e-3,2,1\n1e-3,1,0.5\n", {}, "line 3.*twice"),
        ("f,axial,transverse\n10,2,1\n20,1,0.5\n", {}, "no column for axial_imaginary"),
        ("f,axial,transverse\n10,2,1\n20,1,0.5\n", {"waveform": PULSE}, "waveform applies to time gates"),
        ("name,time,L1,L2,L3\na,1e-3,2,1,1\nb,1e-3,2,1,1\n", {}, "holds 2 items"),
        ("name,time,L1,L2,L3\na,1e-3,2,1,1\n", {"item": "c"}, "unknown item 'c'"),
        ("time,L1,L2,L3\n1e-3,2,1,1\n", {"convention": "physics"}, "unknown convention"),
    ],
)
def test_bad_tables(tmp_path, text, keywords, message):
    (path := tmp_path / "item.csv").write_text(text)
    with pytest.raises(em.InputError, match=message):
        em.FittedDipole.from_csv(path, **keywords)


@pytest.mark.parametrize("waveform", [None, em.Waveform.bipolar(1 / 360, 1 / 90)])
def test_held_out_gates_of_measured_objects(shared, waveform):
    library = em.Library.from_csv(shared / "reference/ultratem/library.csv", waveform=waveform)
    for curves in library.principal:
        kept = curves.copy()
        kept[:, 1::2] = np.nan
        found = em.FittedDipole.from_curves(library.sampling, kept).principal(library.sampling)
        np.testing.assert_allclose(found, curves, rtol=0.03)


def test_every_mpt_calculator_spectrum_and_a_sphere_of_it_in_time(shared):
    folder = shared / "reference" / "mpt"
    cases = tomllib.loads((folder / "cases.toml").read_text())
    for name in cases:
        table = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1).T
        found = em.FittedDipole.from_csv(folder / f"{name}.csv", convention="exp(-iwt)")
        exact = table[[1, 3]] - 1j * table[[2, 4]]
        np.testing.assert_allclose(
            found.principal(em.Frequencies(table[0] / 2 / np.pi))[:2], exact, rtol=0.01
        )
    case, gates = cases["sphere_mu97"], em.TimeGates.logarithmic(1e-4, 5e-3, 12)
    ball = em.Sphere(case["radius"], em.Material(case["conductivity"], case["permeability"]))
    found = em.FittedDipole.from_csv(folder / "sphere_mu97.csv", convention="exp(-iwt)")
    np.testing.assert_allclose(found.principal(gates), ball.principal(gates), rtol=0.03)
