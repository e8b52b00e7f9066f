import re

import numpy as np
import pytest

import emilab as em
from emilab import InputError, InputWarning
from emilab.survey.recording import read_recording

GATES = {2: [216e-6, 1266e-6], 3: [216e-6, 366e-6, 660e-6]}


def points(recording):
    return np.hstack([recording.log["x"], recording.log["y"]])


def read(tmp_path, text, channels=1, gates=2, is_complex=False, **options):
    (tmp_path / "s.csv").write_text(text, encoding="utf-8")
    sampling = em.Frequencies([90, 330]) if is_complex else em.TimeGates(GATES[gates])
    coil = em.CircularCoil(0.5)
    return read_recording(tmp_path / "s.csv", em.SensorArray(coil, [coil] * channels, sampling), **options)


@pytest.mark.parametrize(
    "text",
    [
        "X,Y,Ch1,Ch2\n5,6,1,2",
        "Gate 10,Northing,time,Easting,Gate 9\n2,6,12:00,5,1",
        "x,y,216us,1266us,elevation\n5,6,1,2,99",
        "x,y,ch1_raw,ch2_raw,ch1,ch2\n5,6,8,9,1,2",
        "lon,lat,x_m,y_m,ch1 (mV),ch2 (mV)\n10,50,5,6,1,2",
        "X_UTM,UTM Northing (WGS84),ch1_mV,ch2_mV,x_sigma\n5,6,1,2,9",
        "Easting_NAD83_m,Northing_UTM_32N,ch1 (mV),ch2 (V)\n5,6,1,0.002",
        "GPS_X GPS_Y Ch[0] Ch[1]\n5 6 1 2",
        "Rechtswert;Hochwert;Kanal 1;Kanal 2\n5,0;6,0;1,0;2,0",
        "POINT_X,POINT_Y,est,ch1,ch2\n5,6,9,1,2",
        "GPS X   GPS Y   Ch 1   Ch 2\n5   6   1   2",
        "x y ch1 ch2 time\n5 6 1 2 10:11:12 AM",
        "x,y,ch1,ch2\n5,6,1,2\n1 records exported, 25.01.2017\n\x1a\n",
        "/ Elevation units: feet\nx,y,ch1,ch2\n5,6,1,2",
        "# Coil height 1.5 ft, x and y on a 100-foot grid\nx,y,ch1,ch2\n5,6,1,2",
    ],
)
def test_columns_are_found_by_name(tmp_path, text):
    recording = read(tmp_path, text)
    assert points(recording).tolist() == [[5, 6]]
    assert recording.values.tolist() == [[[1, 2]]]


@pytest.mark.parametrize("header", ["rx1_g1,rx2_g1,rx1_g2,rx2_g2", "g1_c1,g1_c2,g2_c1,g2_c2"])
def test_channels_come_before_gates(tmp_path, header):
    assert read(tmp_path, f"x,y,{header}\n0,0,11,21,12,22", 2, 2).values.tolist() == [[[11, 12], [21, 22]]]


def test_in_phase_and_quadrature_make_complex_data(tmp_path):
    recording = read(tmp_path, "x,y,I90,Q90,I330,Q330\n0,0,1,2,3,4", is_complex=True)
    assert recording.values.tolist() == [[[1 + 2j, 3 + 4j]]]


@pytest.mark.parametrize(
    "head",
    [
        "x ('),y ('),ch1,ch2",
        "ft,ft,mV,mV\nx,y,ch1,ch2",
        "# Easting and northing are in feet, elevation in metres\nx,y,ch1,ch2",
    ],
)
def test_feet_are_noticed_however_they_are_stated(tmp_path, head):
    np.testing.assert_allclose(points(read(tmp_path, f"{head}\n10,20,1,2")), [[3.048, 6.096]])


@pytest.mark.parametrize("cell", ["-999", "9999.99", "99999", "-32767", "2147483647", "#NV", "-1.#IND"])
def test_a_loggers_mark_for_no_value_is_missing(tmp_path, cell):
    recording = read(tmp_path, f"x,y,ch1,ch2\n0,0,3,1\n1,0,{cell},1\n2,0,150,1")
    np.testing.assert_equal(recording.values[:, 0, 0], [3, np.nan, 150])


def test_nines_among_like_values_are_values(tmp_path):
    recording = read(tmp_path, "x,y,ch1,ch2\n998,0,3,1\n999,0,999.9,1\n1000,0,850,1")
    assert recording.values[:, 0, 0].tolist() == [3, 999.9, 850]


@pytest.mark.parametrize(
    ("text", "message"),
    [('"x,y,ch1,ch2"\n"5,6,1,2"', "one quoted cell"), ("Line 10\n5 6 1 2", "add a first line that names")],
)
def test_a_table_with_no_usable_header_is_told_why(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_what_is_skipped_is_said(tmp_path):
    recording = read(tmp_path, "line,x,y,z,ch1,ch2\nA,0,0,7,1,-9999\n,1,,7,1,2\n,2,0,7,1,2")
    np.testing.assert_equal(recording.values[:, 0], [[1, np.nan], [1, 2], [1, 2]])
    np.testing.assert_equal(points(recording)[1], np.nan)
    assert recording.lines.tolist() == ["A", "A", "A"]
    for words in ("not used: z", "dummy", "Missing values"):
        assert words in " ".join(recording.notes)


@pytest.mark.parametrize("header", ["Longitude,Latitude", "x (deg),y (deg)", "x,y"])
def test_degrees_are_not_metres(tmp_path, header):
    # At 45° a degree is 78 847 m of longitude and 111 132 m of latitude (WGS 84).
    recording = read(
        tmp_path,
        f"{header},ch1,ch2\n179.999995,45,1,2\n-179.999995,45.00001,1,2"
        + "".join(f"\n-179.999995,45.0000{k},1,2" for k in (2, 3, 4, 5, 6, 7, 8, 9, 91, 92, 93)),
    )
    np.testing.assert_allclose(points(recording)[1] - points(recording)[0], [0.78847, 1.11132], rtol=1e-4)
    np.testing.assert_allclose(
        recording.coordinates.to_file(points(recording)[:1]), [[179.999995, 45]], rtol=1e-13
    )


@pytest.mark.parametrize(
    ("header", "options", "foot"),
    [
        ("x (ft),y_ft", {}, 0.3048),
        ("Easting [US survey feet],Northing_ftUS", {}, 1200 / 3937),
        ("/ Coordinates: NAD83 / California zone 5 (ftUS)\nx,y", {}, 1200 / 3937),
        ("Units: feet\nx,y", {}, 0.3048),
        ("x (m),y (m)", {"units": {"x": "usft"}}, 1200 / 3937),
    ],
)
def test_feet_are_not_metres(tmp_path, header, options, foot):
    recording = read(tmp_path, f"{header},ch1,ch2\n6e6,2e6,1,2", **options)
    np.testing.assert_allclose(points(recording), [[6e6 * foot, 2e6 * foot]], rtol=0, atol=5e-7)
    np.testing.assert_allclose(
        recording.coordinates.to_file(points(recording)), [[6e6, 2e6]], rtol=0, atol=2e-6
    )


def test_feet_give_the_metres_of_the_clean_file_to_their_last_digit(tmp_path):
    metres = np.round(287_583.54 + np.arange(50) * 0.05, 2)
    rows = "".join(f"\n{x / 0.3048:.9f},0,1,2" for x in metres)
    found = points(read(tmp_path, "x_ft,y_ft,ch1,ch2" + rows))
    np.testing.assert_allclose(found[:, 0], metres, rtol=0, atol=1e-9)


def test_a_passing_mention_of_feet_is_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="line 1.*units={'x': 'ft'}"):
        assert points(read(tmp_path, "# all in feet\nx,y,ch1,ch2\n5,6,1,2")).tolist() == [[5, 6]]


GEOSOFT = """/ ------------------------------------------------------------------------------
/ XYZ EXPORT [03/12/2024]
/ DATABASE   [.\\x y survey.gdb]
/ ------------------------------------------------------------------------------
/
/          X           Y     Ch1     Ch2         Time
/=========== =========== ======= ======= ============
/
//Flight 0
//Date 2024/03/12
Line  10
   500000.00  4200000.00    1.50       *  12:00:00.10
           *           *    9.00    9.00  12:00:00.20
//Flight 1
//Date 2024/03/13
Tie  20.1
   500001.00  4200002.00    3.00    4.00            *
"""


@pytest.mark.parametrize("commas", [False, True])
def test_geosoft_xyz(tmp_path, commas):
    text = re.sub(r"(?<=[\w*=]) {2,}(?=[\w*])", ",", GEOSOFT) if commas else GEOSOFT
    recording = read(tmp_path, text)
    assert recording.lines.tolist() == ["Line 10", "Line 10", "Tie 20.1"]
    np.testing.assert_equal(points(recording), [[500_000, 4_200_000], [np.nan] * 2, [500_001, 4_200_002]])
    np.testing.assert_equal(recording.values[:, 0], [[1.5, np.nan], [9, 9], [3, 4]])
    np.testing.assert_allclose(recording.log["time"][:, 0], [43_200.1, 43_200.2, np.nan], rtol=1e-12)


def test_gate_times_may_name_the_columns_beside_chosen_ones(tmp_path):
    recording = read(tmp_path, "Ost,Nord,660,216,366\n5,6,3,1,2", gates=3, columns={"x": "ost", "y": 2})
    assert recording.values.tolist() == [[[1, 2, 3]]]


@pytest.mark.parametrize(
    ("choice", "values"), [("b*", [4, 3]), ("b2,A1", [3, 1]), (["a2", "b1"], [2, 4]), ("4,3", [2, 1])]
)
def test_data_columns_can_be_chosen(tmp_path, choice, values):
    recording = read(tmp_path, "x,y,a1,a2,b2,b1\n0,0,1,2,3,4", columns={"data": choice})
    assert recording.values.tolist() == [[values]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,ch1,ch2,ch3\n0,0,1,2,3", "needs 2 numbered columns.*has 3"),
        ("x,y,ch1,time\n0,0,1,2", "needs 2 numbered columns.*has 1"),
        ("x,y,a1,a2,b1,b2\n0,0,1,2,3,4", "line 1: .*could be a1, a2 or b1, b2.*columns={'data': 'a1,a2'}"),
        ("x,y,ch1,Ch1\n0,0,1,2", "same name"),
        ("x,y,ch1,ch2\n0,,1,2", "no row with both"),
        ("lon,lat,ch1,ch2\n10,4530.12,1,2", "line 2, column 'lat'.*decimal degrees"),
        ("x (ft),y (m),ch1,ch2\n0,0,1,2", "different units"),
        ("x (yd),y (yd),ch1,ch2\n0,0,1,2", "'yd'"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
