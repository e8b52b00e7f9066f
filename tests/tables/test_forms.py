"""Workbooks, and tables as R, loggers and spreadsheets write them."""

import datetime
import re
import tracemalloc
import zipfile
from contextlib import nullcontext

import numpy as np
import openpyxl
import pytest

import emilab as em
from emilab.soundings.sounding_table import is_long_table
from emilab.tables.coordinates import XY, coordinates_of, read_points
from emilab.tables.gate_names import in_gate_order
from emilab.tables.header import Layout, Quantity
from emilab.tables.reader import read_table
from emilab.tables.units import FREQUENCY, TIME

LAYOUT = Layout({**XY, "value": Quantity(["ch_1"]), "line": Quantity(["line"], is_label=True)}, ["x", "y"])
ROWS = [["x (m)", "y (m)", "Ch1"], [1.234, 2, -0.25], [3, 4, 5], [6, 7, 1e-20]]
VALUES = [list(column[1:]) for column in zip(*ROWS, strict=True)]


def values(table):
    return [table.values(name).tolist() for name in ("x", "y", "value")]


@pytest.fixture
def read(tmp_path):
    def reader(text, **options):
        (tmp_path / "t.csv").write_text(text, "utf-8", newline="")
        return read_table(tmp_path / "t.csv", LAYOUT, options)

    return reader


@pytest.fixture
def book(tmp_path):
    def writer(edit=None, hidden=(), **sheets):
        """A workbook, with a substitution in its XML for what openpyxl does not write."""
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "plain.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
            zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, re.sub(*edit, old.read(name).decode()) if edit else old.read(name))
        return tmp_path / "t.xlsx"

    return writer


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [['Site 7, the 2" pipe'], [], ROWS[0], [], *ROWS[1:], [], ["Total", 13, 4.75]],
        [[], *([None, None, *row] for row in ROWS)],
        [["x\n(m)", "y\r\n(m)", "Ch\n1"], *ROWS[1:]],
        [*ROWS[:2], ["3", " 4,0 ", "5"], ROWS[3]],
        [[*ROWS[0], "Notes"], [*ROWS[1], 'wet,\n"very"\twet'], ROWS[2], [*ROWS[3], True]],
        [[*ROWS[0], "Unused"], *([*row, "=A2*2"] for row in ROWS[1:])],
    ],
)
@pytest.mark.parametrize("decimal", [None, ","])
def test_a_sheet_is_read_as_it_is_laid_out(book, rows, decimal):
    with pytest.warns(em.InputWarning) if rows[-1][0] == "Total" else nullcontext():
        assert values(read_table(book(Data=rows), LAYOUT, {"decimal": decimal})) == VALUES


def test_the_sheet_is_the_one_that_holds_the_table(book):
    other = [ROWS[0], [9, 9, 9]]
    path = book(Notes=[["About x"]], Old=other, Data=ROWS, Empty=[], hidden=["Old"])
    assert values(read_table(path, LAYOUT, {})) == VALUES
    for sheet in ("old", 2):
        assert values(read_table(path, LAYOUT, {"sheet": sheet})) == [[9]] * 3
    with pytest.raises(em.InputError, match="Did you mean 'Data'"):
        read_table(path, LAYOUT, {"sheet": "Date"})
    with pytest.warns(em.InputWarning, match="only the sheet 'A' is read.*sheet='B'"):
        assert values(read_table(book(A=ROWS, B=other), LAYOUT, {})) == VALUES
    with pytest.raises(em.InputError, match="None of the sheets 'A', 'B'"):
        read_table(book(A=[["x", "z"]], B=[]), LAYOUT, {})


def test_a_formula_is_its_stored_result(book):
    rows = [*ROWS[:2], [3, 4, "=A3+2"], ROWS[3]]

    def stored(kind, text):
        return read_table(
            book((r"><f>A3\+2</f><v ?/?>(</v>)?", f"{kind}><f>A3+2</f><v>{text}</v>"), D=rows), LAYOUT, {}
        )

    assert values(stored("", 5)) == VALUES
    assert np.isnan(stored(' t="str"', "").values("value")[1])
    with pytest.raises(em.InputError, match="sheet 'D', line 3, column 'Ch1': '#DIV/0!' is not"):
        values(stored(' t="e"', "#DIV/0!"))
    with pytest.raises(em.InputError, match="line 3, column 'Ch1': the formula has no stored result"):
        values(stored("", ""))


def test_a_date_is_text_and_never_a_number(book):
    day = datetime.datetime(2024, 3, 12, 10, 5)
    rows = [["line", *ROWS[0]], [day, 1, 2, 3], [datetime.time(10, 5, 1), 1, 2, day]]
    table = read_table(book(D=rows), LAYOUT, {})
    assert table.labels("line") == ["2024-03-12 10:05:00", "10:05:01"]
    with pytest.raises(em.InputError, match="line 3, column 'Ch1': '2024-03-12 10:05:00' is not"):
        table.values("value")


def test_a_wrong_stated_size_loses_no_rows(book):
    assert values(read_table(book(('ref="A1:C4"', 'ref="A1:A1"'), D=ROWS), LAYOUT, {})) == VALUES


def test_other_and_damaged_workbooks_are_refused(book, tmp_path):
    with pytest.raises(em.InputError, match="damaged"):
        read_table(book(("</sheetData>", ""), D=ROWS), LAYOUT, {})
    whole = book(D=ROWS).read_bytes()
    for content, why in (
        (whole[:-200], "damaged"),
        (whole.replace(b"workbook.xml", b"workbook.bin"), "not .xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "old .xls format"),
    ):
        (tmp_path / "t.xlsx").write_bytes(content)
        with pytest.raises(em.InputError, match=why):
            read_table(tmp_path / "t.xlsx", LAYOUT, {})


def test_a_sounding_is_read_from_a_workbook(book, tmp_path):
    sounding = em.Scene("mpv", em.Sphere(0.04, em.STEEL, (0, 0, -0.3))).measure(1)
    sounding.to_csv(tmp_path / "s.csv")
    names, *rows = (line.split(",") for line in (tmp_path / "s.csv").read_text().splitlines())
    path = book(About=[["MPV"]], Data=[names, *(list(map(float, row)) for row in rows)])
    assert is_long_table(path, {})
    assert np.allclose(em.Sounding.load(path, "mpv").data, sounding.data, 1e-14, 0)


@pytest.mark.parametrize(
    "text",
    [
        '"x\n(m)","y\n(m)","Ch1\n(mV)"\n1.234,2,-0.25\n3,4,5\n6,7,1e-20',
        'Site\r\nx;y;"Ch\n\n1"\r\n1,234;2;-0,25\r\n3;4;5\r\n6;7;1e-20\r\n',
        '"x\nm"\ty\tCh1\n1.234\t2\t-0.25\n"x\nm"\ty\tCh1\n3\t4\t5\n6\t7\t1e-20',
        '"Site 7\nx,y,Ch1\n1.234,2,-0.25\n3,4,5\n6,7,"1e-20"',
        '"","x","y","Ch1"\n"1",1.234,2,-0.25\n"2",3,4,5\n"3",6,7,1e-20\n',
        '"x" "y" "Ch1"\n"4" 1.234 2 -0.25\n"9" 3 4 5\n"11" 6 7 1e-20\n',
        '"id","x","y","Ch1"\n"1",7,1.234,2,-0.25\n"2",8,3,4,5\n"3",9,6,7,1e-20\n',
        "x\ty\tCh1\n1\t1.234\t2\t-0.25\n2\t3\t4\t5\n3\t6\t7\t1e-20\n",
    ],
)
def test_headers_with_line_breaks_and_rows_with_names(read, text):
    assert values(read(text)) == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "x,y,Ch1\n5,2,3,9\n6,4,5,9\n7,7,8,9",
        "id,x,y,Ch1\n1,0.5,2,3,9\n2,0.6,4,5,9\n3,0.7,7,8,9",
        "id,x,y,Ch1\n1,5,2,3,9\n2,6,4,5,9\n3,7,7,8,9",
        '"x","y","Ch1"\n"5","2","3","9"\n"6","4","5","9"\n"7","7","8","9"',
    ],
)
def test_a_last_column_without_a_name_does_not_shift_the_others(read, text):
    with pytest.raises(em.InputError, match="cells where the header"):
        read(text)


@pytest.mark.parametrize("names", ["XFeet,YFeet", "xft,yft", "EastingFt,NorthingFt", "XInFeet,YInFeet"])
def test_a_unit_may_be_run_into_the_name(read, names):
    table = read(f"{names}\n10,20\n30,40")
    assert coordinates_of(table, read_points(table)).scale == (0.3048, 0.3048)


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon\n4812.000000S,01118.000000E",
        "lat,NS,lon,EW\n4812.0,S,01118.0,E",
        "lat (ddmm),lon (ddmm)\n-4812.0,1118.0",
        "lat,lon\n48°12'S,11°18'E",
    ],
)
def test_positions_in_degrees_and_minutes(read, text):
    assert read_points(read(text))[0] == pytest.approx([11.3, -48.2])


def test_rows_without_a_fix_have_no_position_however_many(read):
    points = read_points(read("lat,lon\n" + "0,0\n" * 9 + "48.2,11.3\n48.2,11.3001"))
    assert np.isnan(points[:9]).all() and np.isfinite(points[9:]).all()


def test_a_long_table_may_hold_longitude_and_latitude(tmp_path):
    rows = ["lon,lat,z,time (us),value,sigma", "11.3,48.2,0.4,216,1,1", "11.30001,48.20001,0.4,216,1,1"]
    (tmp_path / "s.csv").write_text("\n".join(rows))
    first, second = em.Sounding.from_csv(tmp_path / "s.csv", "em61").sites.positions
    # A degree at 48.2° is 74,337 m along the parallel and 111,194 m along the meridian.
    assert second - first == pytest.approx([0.74337, 1.11194, 0], abs=1e-4)
    assert first[2] == 0.4


@pytest.mark.parametrize(
    ("names", "units", "order"),
    [
        ("I_5kHz,I_90Hz", FREQUENCY, [3, 2]),
        ("Ch1,Ch2", FREQUENCY, [2, 3]),
        ("I_6kHz,I_90Hz", FREQUENCY, None),
        ("I_5kHz,I_90Hz", TIME, None),
    ],
)
def test_a_column_named_for_a_gate_is_matched_or_refused(read, names, units, order):
    table = read(f"x,y,{names}\n1,2,3,4")
    with nullcontext() if order else pytest.raises(em.InputError, match="named for"):
        assert in_gate_order(table, [2, 3], np.array([90.0, 5000.0]), units) == order


@pytest.mark.parametrize("separator", [",", " ", ", "])
def test_a_long_file_keeps_its_lines_and_takes_little_memory(read, tmp_path, separator):
    numbers = np.random.default_rng(0).normal(0, 100, (40_000, 3)).round(6)
    lines = [separator.join(map(repr, row)) for row in numbers.tolist()]
    lines[30_000:30_000] = ["# a pause", "Line 7"]
    table = read("\n".join([separator.join(["x", "y", "Ch1"]), *lines]))
    assert (numbers == np.array(values(table)).T).all()
    assert list(table.line_numbers[29_999:30_001]) == [30_001, 30_004]
    assert table.sections[29_999:30_001] == ["", "Line 7"]
    tracemalloc.start()
    read_table(tmp_path / "t.csv", LAYOUT, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * (tmp_path / "t.csv").stat().st_size


@pytest.mark.parametrize("names", ["time_us,value_mV,sigma_mV", "time（µs）,value（mV）,sigma（mV）"])
def test_a_long_table_is_known_however_it_states_units(tmp_path, names):
    (tmp_path / "s.csv").write_text(f"{names}\n216,7,1", "utf-8")
    assert is_long_table(tmp_path / "s.csv", {})
    assert em.Sounding.from_csv(tmp_path / "s.csv", "em61").data[0, 0, 0] == pytest.approx(0.007)
