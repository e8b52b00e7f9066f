import numpy as np
import pandas as pd
import pytest

import emilab as em
from emilab.soundings.sounding_table import is_long_table

COILS = em.coil_grid(em.CircularCoil(0.1), (3, 1), 0.4)
ARRAY = em.SensorArray(COILS[:2], COILS, em.TimeGates([1e-4, 1e-3]), height=0.2)
TILTED = em.Sites.path([(5e5, 4.2e6, 0.3), (5e5, 4.2e6, 0.3), (5e5 + 1e-4, 4.2e6, 0.4)], [1, 1, 2], 0.1, -0.2)


@pytest.fixture
def read(tmp_path):
    def reader(text, array=ARRAY, **options):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        return em.Sounding.from_csv(tmp_path / "s.csv", array, **options)

    return reader


@pytest.mark.parametrize("sites", [None, TILTED.replace(lines=[7, 7, -3])], ids=["level", "tilted"])
@pytest.mark.parametrize(
    "array",
    [
        ARRAY,
        ARRAY.replace(pairs=[(1, 2), (1, 1)]),
        ARRAY.replace(sampling=em.TimeGates([1e-3, 2e-4, 1e-3], widths=[1e-4, 1e-4, 5e-4])),
        ARRAY.replace(sampling=em.Frequencies([0, 1234, 90])),
        em.SensorArray.preset("gem3"),
    ],
    ids=["gates", "some pairs", "one centre twice", "frequencies", "one channel"],
)
def test_a_sounding_survives_its_table_to_the_last_digit(tmp_path, array, sites):
    random = np.random.default_rng(0)
    shape = (1 if sites is None else 3, array.channels, len(array.sampling))
    data = random.normal(0, 1e-9, shape) * (1 if isinstance(array.sampling, em.TimeGates) else 1 - 0.3j)
    data[-1, 0, 1] = np.nan
    sounding = em.Sounding(array, data, random.random(shape[-1]), sites)
    sounding.save(path := tmp_path / "s.csv")
    assert em.Sounding.load(path, array) == sounding
    assert is_long_table(path, {})
    assert len(pd.read_csv(path)) == data.size
    pd.read_csv(path, dtype=str).sample(frac=1, random_state=0).to_csv(tmp_path / "mixed.csv", index=False)
    assert em.Sounding.from_csv(tmp_path / "mixed.csv", array) == sounding


def test_a_table_as_an_instrument_might_write_it(read):
    sounding = read(
        "Logger 2\nStation;Easting [ft];Northing [ft];Heading (°);Tx;Rx;Time (µs);Voltage (mV);Std\n"
        "B;10;20;90;2;3;1000;1,5;0,5\nB;10;20;90;1;1;100,4;*;\nA;0;0;0;1;2;100;-4;0,25\n"
    )
    expected = np.full((2, 6, 2), np.nan)
    expected[0, 5, 1], expected[1, 1, 0] = 1.5e-3, -4e-3
    np.testing.assert_allclose(sounding.data, expected)
    np.testing.assert_allclose(sounding.sigma[np.isfinite(expected)], [5e-4, 2.5e-4])
    np.testing.assert_allclose(sounding.sites.positions, [(3.048, 6.096, 0.2), (0, 0, 0.2)])
    np.testing.assert_allclose(sounding.sites.matrices[0, :, 0], (0, 1, 0), atol=1e-15)


def test_poses_tell_sites_apart_and_numbers_tell_gates(read):
    sounding = read("x y tx rx gate value sigma\n5 0 0 0 2 7 1\n1 0 0 0 1 8 1\n5 0 0 0 1 9 1")
    assert sounding.sites.positions[:, 0].tolist() == [5, 1]
    np.testing.assert_equal(sounding.data[:, 0], [[9, 7], [8, np.nan]])


HEADER = "tx,rx,time,value,sigma"


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        (
            "tx,rx (from 0),time,value,sigma\n1,0,1e-4,7,1",
            "line 1, column 'tx'",
            {"units": {"transmitter": "from 1"}},
        ),
        (f"{HEADER}\n0,0,0.1,7,1", "line 2, column 'time'", {"units": {"time": "ms"}}),
        (f"{HEADER},pitch\n0,0,1e-4,7,1,2", "line 2, column 'pitch'", {"units": {"pitch": "deg"}}),
        (f"{HEADER},x_ft,y_ft,z\n0,0,1e-4,7,1,0,0,1", "line 2, column 'z'", {"units": {"z": "ft"}}),
        ("tx,rx,gate (ms),value,sigma\n0,0,0.1,7,1", "line 2", {"columns": {"time": "gate (ms)"}}),
    ],
)
def test_what_is_open_names_the_option_that_settles_it(read, text, message, option):
    with pytest.raises(em.InputError, match=message) as error:
        read(text)
    ((name, value),) = option.items()
    assert f"{name}={value!r}" in str(error.value)
    assert read(text, **option).data[0, 0, 0] == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\n0,0,1e-4,7,1\n0,1,1e-4,7,1\n0,0,1e-4,7,1", "line 4: the same .* as on line 2"),
        (f"{HEADER}\n0,0,1e-4,7,1\n0,3,1e-4,7,1", "line 3, column 'rx'.*from 0 to 2"),
        (f"{HEADER}\n0,0,1.1e-4,7,1", "line 2, column 'time'.*nearest is 0.0001 s"),
        (f"{HEADER}\n0,0,1e-4,7,0", "line 2, column 'sigma'"),
        (f"{HEADER}\n0,0,1e-4,,", "no row with a value"),
        (f"{HEADER},site,z\n0,0,1e-4,7,1,a,1\n0,1,1e-4,7,1,a,2", "line 3, column 'z'.*same site"),
        (f"{HEADER},r11\n0,0,1e-4,7,1,1", "no column for r12"),
        ("tx,rx,time,value\n0,0,1e-4,7", "column for sigma"),
        ("tx,rx,frequency,real,imag,sigma\n0,0,90,7,7,1", "column for time or gate and for value"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(read, text, message):
    with pytest.raises(em.InputError, match=message):
        read(text)


def test_each_column_may_count_from_its_own_start(read):
    text = f"{HEADER}\n0,3,1e-4,7,1"
    with pytest.raises(em.InputError, match=r"units={'receiver': 'from 1'}"):
        read(text)
    assert read(text, units={"receiver": "from 1"}).data[0, 2, 0] == 7


def test_a_pair_that_the_array_does_not_record(read):
    with pytest.raises(em.InputError, match=r"line 2.*does not record"):
        read(f"{HEADER}\n0,1,1e-4,7,1", ARRAY.replace(pairs=[(0, 0)]))


@pytest.mark.parametrize(("name", "words"), [("azimuth", "is not read"), ("z", "not an elevation")])
def test_a_pose_that_would_be_misread_gets_a_warning(read, name, words):
    with pytest.warns(em.InputWarning, match=words):
        read(f"{HEADER},{name}\n0,0,1e-4,7,1,312")


@pytest.mark.parametrize(
    "header",
    ["x,y,time,std,signal,ch1,ch2,ch3,ch4", "# tx current, gate time and noise are logged\nx,y,time,ch1"],
)
def test_a_survey_is_not_taken_for_a_long_table(tmp_path, header):
    (tmp_path / "s.csv").write_text(header + "\n" + ",".join("1" for _ in header.split("\n")[-1].split(",")))
    assert not is_long_table(tmp_path / "s.csv", {})
