import csv
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emilab import InputError, InputWarning
from emilab.tables import header_search as table_header
from emilab.tables import source as table_reader
from emilab.tables.header import Layout, Quantity
from emilab.tables.reader import read_table
from emilab.tables.units import LENGTH
from emilab.tables.writer import write_table

LAYOUT = Layout(
    {
        "x": Quantity(["x|easting"], LENGTH),
        "y": Quantity(["y"], LENGTH),
        "value": Quantity(["ch_1"]),
        "name": Quantity(["name"], is_label=True),
        "line": Quantity(["line"], is_label=True),
    },
    ["x", "y"],
)


@pytest.fixture
def read(tmp_path):
    def reader(text, **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(tmp_path / "t.csv", LAYOUT, options)

    return reader


def values(table):
    return [table.values(name).tolist() for name in ("x", "y", "value")]


@pytest.mark.parametrize(
    "text",
    [
        "x,y,ch1\n1234.5,2,-0.25\n3,4,5",
        "X;Y;Ch1\n1234,5;2;-0,25\n3;4;5\n",
        "sep=;\nx;y;ch1\n1.234,5;2;-2,5E-01\n3;4;5\n",
        'x,y,ch1\n"1,234.5",2,\u22120.25\n3,4,5\n',
        'x,y,ch1\n"1234,5","2","-0,25"\n3,4,5\n',
        "x y ch1\n1234,5 2 -0,25\n3 4 5",
        "CH_1\tY [m]\tEasting (m)\n-0.25\t2\t1 234.5\n5\t4\t3\n",
        "  x (m)   y (m)  Ch 1\n1234.5  2\t-2.5D-1\n 3 4 5\n",
        "x\t\ty\t\tch1\n1234.5\t2\t-0.25\n3\t\t4\t\t5",
        "x in mm,y_km,ch1\n1234500,0.002,-0.25\n3000,0.004,5",
        "Site 7, with x, y, and data\n\nx,y,ch 1,\nm,m,mV,\n1234.5,2,-0.25,\n,,,\n# a pause\n3,4,5,\n\n",
        "x y survey\n12 March 2024\nx,y,ch1\n1234.5,2,-0.25\n3,4,5",
        "x,y,ch1\n# x and y are local\n-,-,-\n1234.5,2,-0.25\n% so\n; so\n// so\n3,4,5\nEnd of file",
        "x;y;ch1\n1234,5;2;-0,25\nAfter lunch;;\n3;4;5\nExported 2024-03-12 by the logger",
        "# x y ch1\n1234.5 2 -0.25 # wet\nDay 2\n3 4 5\n",
        "x,y,ch1\n1234.5,2,-0.25 # wet\n3,4,5\n",
        "x,y,ch1\nm,m,mV\n1234.5,2,-0.25\nx,y,ch1\nm,m,mV\n3,4,5\n",
        "| x | y | ch1 |\n|---|---|---|\n| 1234.5 | 2 | -0.25 |\n| 3 | 4 | 5 |\n",
        'x,y,ch1,note\n1234.5,2,-0.25,"wet,\nsoft"\n3,4,5,6" pipe\n',
        "x y ch1 note\n1234.5 2 -0.25 wet and soft\n3 4 5\n",
        "name     x       y  ch1\nISO big  1234.5  2  -0.25\nb 3 4 5",
        'id,x,y,ch1\n"a\nb",1234.5,2,-0.25\nc,3,4,5\nTotal,,,4.75\n',
        "#,x,y,ch1\n#1,1234.5,2,-0.25\n#2,3,4,5\n",
        ";x;y;ch1\n;1234,5;2;-0,25\n;3;4;5\n",
        "x,easting,y,ch1\n1234.5,1234.5,2,-0.25\n3,3,4,5",
    ],
)
def test_the_same_numbers_however_the_table_is_written(read, text):
    assert values(read(text)) == [[1234.5, 3], [2, 4], [-0.25, 5]]


def test_no_row_is_lost_above_a_repeated_header(read):
    assert len(read("x,y,a,b,c,d\n1,2,p,q,r,s\nx,y,a,b,c,d\n3,4,5,6,7,8")) == 2


@pytest.mark.parametrize("mark", ["", "NA", "#N/A", "NaN", "-", "null", "*"])
def test_missing_values_stay_missing(read, mark):
    np.testing.assert_equal(values(read(f"x,y,ch1\n1,2,{mark}\n{mark},4,5"))[::2], [[1, np.nan], [np.nan, 5]])


@pytest.mark.parametrize(
    "header",
    [
        "line,x (ft),y_feet,ch1",
        "line,x,y,ch1\n,[ft],(ft),mV",
        "line,x,y,ch1\n#,ft,ft,ppm",
        "/ line x y ch1\n/ ft ft mV",
        "line x y ch1\nft ft mV",
        "line x y ch1\n% cut in m steps\n- (ft) [international feet] -",
    ],
)
def test_units_come_from_the_header_or_the_row_under_it(read, header):
    row = ("," if "," in header else " ").join(["A", "10", "20", "3"])
    np.testing.assert_allclose(values(read(f"{header}\n{row}")), [[3.048], [6.096], [3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y,ch1\n", "no rows"),
        ("1,2,3\n4,5,6", "no header row with a column for x and for y"),
        ("x,y,ch1\n1,2,3\n\n4,five,6", "line 4, column 'y': 'five'"),
        ("x,y,ch1\n1,2,inf", "line 2, column 'ch1'"),
        ("x,y,ch1\n1,2,1_0", "line 2, column 'ch1'"),
        ("x,y,ch1\n1,2,3\n4,5", "line 3: 2 cells"),
        ("x,y,ch1\n1,5,2,5,3,5", "line 2: 6 cells"),
        ("line,x,y,ch1\nA,1,2,3\nA;4;5;6", "line 3: 1 cell"),
        ("line,x,y,ch1\nA,1,2,3\nA,4", "line 3: 2 cells"),
        ("x,y,ch1\n1,2,3\ny,x,ch1\n4,5,6", "line 3, column 'x'"),
        ("x,y,ch1\nm,m,\n1,2,3\nft,ft,\n4,5,6", "line 4, column 'x'"),
        ('x,y,ch1,note\n1,2,3,"a\n4,5,6,b"', "line 2: a quotation mark"),
    ],
)
def test_a_bad_table_names_the_place(read, text, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        values(read(text))


@pytest.mark.parametrize(
    ("text", "place", "option", "x"),
    [
        ('x,y,ch1\n"1,234",2,3', "line 2, column 'x'", {"decimal": "."}, 1234),
        ("x\ty\tch1\n1,234\t2\t3", "line 2, column 'x'", {"decimal": ","}, 1.234),
        ("x;y;ch1\n1.234;2,5;3", "line 2, column 'x'", {"decimal": "."}, 1.234),
        ("x,Easting,y,ch1\n1,7,2,3", "line 1: columns 1 and 2", {"columns": {"x": "Easting"}}, 7),
        ("x,x,y,ch1\n1,7,2,3", "line 1: columns 1 and 2", {"columns": {"x": 2}}, 7),
        ("x (yd),y,ch1\n1,2,3", r"line 1, column 'x \(yd\)'", {"units": {"x": "m"}}, 1),
        ("title\nNAME,y,ch1\n4,5,6", "column for x; line 2", {"columns": {"x": "NAME"}}, 4),
    ],
)
def test_what_is_open_names_the_option_that_settles_it(read, text, place, option, x):
    with pytest.raises(InputError, match=place) as error:
        values(read(text))
    ((name, value),) = option.items()
    assert f"{name}={value!r}" in str(error.value)
    assert values(read(text, **option))[0] == [x]


def test_another_code_page_names_the_cell_and_the_option(read):
    raw = "# Съёмка\nx,y,name\n1,2,a\n3,4,Линия".encode("cp1251")
    with pytest.warns(InputWarning, match="line 4, column 'name'.*encoding='cp1251'"):
        read(raw)
    assert read(raw, encoding="cp1251").labels("name") == ["a", "Линия"]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"decimals": ","}, "Did you mean 'decimal'"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"encoding": "zlib"}, "unknown encoding"),
        ({"encoding": "ascii"}, "line 2: this is not ascii"),
        ({"columns": {"valu": "a"}}, "Did you mean 'value'"),
        ({"columns": {"value": "absent"}}, r"value \('absent'\)"),
        ({"columns": {"x": None}}, "name or number"),
        ({"units": "ft"}, "must be a dict"),
        ({"units": {"value": "ft"}}, "value takes no unit"),
    ],
)
def test_bad_options(read, option, message):
    with pytest.raises(InputError, match=message):
        read("x,y,name\n1,2,é", **option)


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (table_reader, "MOST_TABLE_BYTES"),
        (table_reader, "MOST_LINES"),
        (table_reader, "MOST_LINE_CHARACTERS"),
        (table_header, "MOST_COLUMNS"),
    ],
)
def test_limits(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match=r"limit (of|is) 2\b"):
        read("x,y,ch1\n1,2,3\n4,5,6\n")


@pytest.mark.parametrize("name", ["#4 rebar", "Total", "Mean", "%fill", "!odd", "/x"])
def test_a_full_row_that_looks_like_a_remark_is_kept_as_a_name_or_reported(read, name):
    text = f",x,y\na,1,2\n{name},3,4\n# a pause, then more, and more\n"
    with pytest.warns(InputWarning, match="line 3: .* holds values but was skipped"):
        assert read("line" + text).labels("line") == ["a"]
    assert read("name" + text).labels("name") == ["a", name]


def test_rows_that_are_commented_out_give_one_warning(read):
    with pytest.warns(InputWarning, match="line 2: .* 1 more, up to line 4") as caught:
        assert read("name,x,y\n# b,3,4\na,1,2\n# c,5,6\n").labels("name") == ["a"]
    assert len(caught) == 1


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=5))
def test_written_numbers_are_read_back_exactly(tmp_path_factory, numbers):
    path = tmp_path_factory.getbasetemp() / "exact.csv"
    write_table(path, {"x": numbers, "y": range(len(numbers))})
    np.testing.assert_array_equal(read_table(path, LAYOUT, {}).values("x"), numbers)


@given(
    st.lists(
        st.text("=+-@'\"#/;,a1 ", min_size=1, max_size=4)
        .filter(str.strip)
        .map(lambda name: " ".join(name.split()))
    )
)
def test_written_names_are_harmless_and_read_back(tmp_path_factory, names):
    names, path = ["=cmd|' /C calc'!A0", "-5", *names], tmp_path_factory.getbasetemp() / "names.csv"
    write_table(path, {"name": names, "x": [1.5] * len(names), "y": [-2] * len(names)})
    with path.open(newline="") as file, warnings.catch_warnings(action="error"):
        for cell, *numbers in list(csv.reader(file))[1:]:
            assert numbers == ["1.5", "-2"]
            assert cell[0] not in "=+-@" or cell[1:].isdigit()
        assert read_table(path, LAYOUT, {}).labels("name") == names


def test_only_an_unchanged_table_of_our_own_is_replaced(tmp_path):
    path = tmp_path / "t.csv"
    for value in (1, 2, 3):
        write_table(path, {"x": [value]})
    path.write_text(edited := path.read_text() + "4\n")
    (tmp_path / "theirs.csv").write_text(edited)
    for file in (path, tmp_path / "theirs.csv"):
        with pytest.raises(InputError, match="exists"):
            write_table(file, {"x": [5]})
        assert file.read_text() == edited == "x\n3\n4\n"
