import pickle

import numpy as np
import pytest

import emilab as em

GATES = em.TimeGates.logarithmic(5e-5, 2e-2, 40)
BALL = em.Sphere(0.04, em.STEEL)
TABLE = (
    "name,time (ms),L1,L2,L3 (cm³/s)\na/b,1,1,4,2e6\nkind,1,3,3,1e6\na/b,0.1,10,40,2e7\nkind,0.1,9,9,5e6\n"
)


def test_rows_are_sorted_and_any_name_survives_storage(tmp_path):
    rows = np.outer([1, 3, 2], np.ones(40))
    for names in (["z", "kind", "a/b", ".", "40 µm"], ["real", "imaginary"]):
        library = em.Library(GATES, {name: rows * (i + 1) for i, name in enumerate(names)})
        assert library.principal[0, :, 0].tolist() == [3, 2, 1]
        library.save(tmp_path / "library.h5")
        assert em.Library.load(tmp_path / "library.h5") == library == pickle.loads(pickle.dumps(library))
        assert list(library.names) == names


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ({}, "empty"),
        ({"a": np.ones((3, 4))}, r"items\['a'\] must have shape \(3, 40\)"),
        ({"a": np.zeros((3, 40))}, "all zero"),
        ({"a": -np.ones((3, 40))}, "positive"),
        ({"a": np.full((3, 40), np.nan)}, "finite"),
        ({3: np.ones((3, 40))}, "name"),
    ],
)
def test_bad_items(items, message):
    with pytest.raises(em.InputError, match=message):
        em.Library(GATES, items)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (GATES, em.TimeGates.logarithmic(1e-4, 8e-3, 9)),
        (
            GATES,
            em.TimeGates([2e-4, 1e-3], [2e-4, 1e-3], em.Waveform([-3e-3, -2e-3, -1e-4, 0], [0, 1, 1, 0])),
        ),
        (em.Frequencies.logarithmic(30, 3e4, 25), em.Frequencies([100, 777, 9000])),
    ],
)
def test_resampling_agrees_with_the_sphere(old, new):
    library = em.Library.from_targets(old, {"ball": BALL})
    np.testing.assert_allclose(library.resampled(new).principal[0], BALL.principal(new), rtol=0.01)


def test_resampling_does_not_extrapolate():
    library = em.Library.from_targets(GATES, [BALL])
    with pytest.raises(em.InputError, match="outside the range"):
        library.resampled(em.TimeGates([1e-3, 0.03]))
    with pytest.raises(em.InputError, match="cannot be resampled"):
        library.resampled(em.Frequencies([100]))


def test_a_library_from_fits_holds_the_measured_object():
    array = em.SensorArray.preset("metalmapper")
    scene = em.Scene(array, BALL.replace(position=(0, 0, -0.1)))
    library = em.Library.from_fits({"ball": [em.invert(scene.measure(seed)) for seed in range(3)]})
    np.testing.assert_allclose(
        library.principal[0, :, :20], BALL.principal(array.sampling)[:, :20], rtol=0.05
    )


def test_a_table_in_any_order_with_units(tmp_path):
    (path := tmp_path / "library.csv").write_text(TABLE, encoding="utf-8")
    library = em.Library.from_csv(path)
    assert library.names == ("a/b", "kind")
    np.testing.assert_allclose(library.sampling.values, [1e-4, 1e-3])
    np.testing.assert_allclose(library.items["a/b"], [[40, 4], [20, 2], [10, 1]])
    path.write_text(
        "name,frequency (kHz),L1,L2,L3,L1_imaginary,L2_imaginary,L3_imaginary\nx,2,3,2,1,-3,-2,-1\n"
    )
    assert em.Library.from_csv(path) == em.Library(
        em.Frequencies([2e3]), {"x": [[3 - 3j], [2 - 2j], [1 - 1j]]}
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kind,0.1", "kind,0.2", "line 3: the gates of 'kind'"),
        ("kind,0.1", "kind,1", "line 5: 'kind' has this gate twice"),
        ("10,40", "10,", "line 4, column 'L2'"),
        ("(ms)", "(days)", "'days'"),
    ],
)
def test_bad_tables(tmp_path, old, new, message):
    (path := tmp_path / "library.csv").write_text(TABLE.replace(old, new), encoding="utf-8")
    with pytest.raises(em.InputError, match=message):
        em.Library.from_csv(path)


@pytest.mark.parametrize(
    ("sampling", "phase"), [(em.TimeGates([1e-4, 1e-3]), 1), (em.Frequencies([90, 1234]), 1 - 2j)]
)
def test_a_library_survives_its_own_table(tmp_path, sampling, phase):
    names = ["=1+1", "'=1+1", "-a, b", "@x", "# 4", "Total", "Line 1", "NA", "1.10", 'Мина "3"']
    curves = np.random.default_rng(0).random((len(names), 3, 2)) * phase
    library = em.Library(sampling, dict(zip(names, curves, strict=True)))
    library.save(tmp_path / "library.csv")
    assert em.Library.load(tmp_path / "library.csv") == library


def test_a_table_is_written_for_a_step_off(tmp_path):
    gates = em.SensorArray.preset("metalmapper").sampling
    ball = {"ball": em.Sphere(0.04, em.ALUMINIUM)}
    with pytest.warns(em.InputWarning, match="resampled"):
        em.Library.from_targets(gates, ball).to_csv(tmp_path / "library.csv")
    exact = em.Library.from_targets(em.TimeGates(gates.centers), ball).principal
    np.testing.assert_allclose(em.Library.from_csv(tmp_path / "library.csv").principal, exact, rtol=0.02)


def test_times_with_no_unit_that_are_no_seconds(tmp_path):
    (path := tmp_path / "library.csv").write_text(TABLE.replace(" (ms)", ""), encoding="utf-8")
    with pytest.raises(em.InputError, match=r"line \d, column .*units={'time': 'ms'}"):
        em.Library.from_csv(path)
    assert em.Library.from_csv(path, units={"time": "ms"}).sampling == em.TimeGates([1e-4, 1e-3])


def test_origins_survive_every_copy_and_do_not_part_equal_libraries(tmp_path):
    simulated = em.Library.from_targets(GATES, {"kind": BALL, "a/b": BALL, "c": BALL})
    plain = em.Library(GATES, simulated.items)
    assert set(simulated.origins.values()) == {"simulated"} and set(plain.origins.values()) == {"unstated"}
    assert plain == simulated and hash(plain) == hash(simulated)
    mixed = plain.replace(origins={"kind": "measured", "a/b": "simulated"})
    copies = [pickle.loads(pickle.dumps(mixed)), mixed.replace(), mixed.resampled(em.TimeGates([1e-3]))]
    for name in ("library.h5", "library.csv"):
        mixed.save(tmp_path / name)
        copies.append(em.Library.load(tmp_path / name))
    for copy in copies:
        assert copy.origins == {"kind": "measured", "a/b": "simulated", "c": "unstated"}
    changed = mixed.replace(items={"kind": plain.principal[0], "new": plain.principal[0]})
    assert changed.origins == {"kind": "measured", "new": "unstated"}
    assert set(em.Library.from_csv(tmp_path / "library.csv", origin="measured").origins.values()) == {
        "measured"
    }
    for origins, message in [("mesured", "Did you mean 'measured'"), ({"d": "measured"}, "unknown item 'd'")]:
        with pytest.raises(em.InputError, match=message):
            plain.replace(origins=origins)


def test_an_origin_column_that_means_something_else_is_passed_over(tmp_path):
    rows = "name,time (ms),L1,L2,L3,Origin\na,1,3,2,1,Measured\na,2,2,1,1,\nb,1,3,2,1,France\nb,2,2,1,1,\n"
    (path := tmp_path / "library.csv").write_text(rows)
    with pytest.warns(em.InputWarning, match="line 4.*'b'.*unstated"):
        assert em.Library.from_csv(path).origins == {"a": "measured", "b": "unstated"}
