import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emilab import InputError, InputWarning
from emilab.storage.csv_out import write_table
from emilab.storage.table import read_table

REQUIRED = {"x": ["x", "easting"], "y": ["y"]}


def read(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "t.csv", REQUIRED)


def values(table):
    return [table.numbers(table.find(names)).tolist() for names in (*REQUIRED.values(), ["ch_1"])]


@pytest.mark.parametrize(
    "text",
    [
        "x,y,ch1\n1234.5,2,-0.25\n3,4,5",
        "X;Y;Ch1\n1234,5;2;-0,25\n3;4;5\n",
        "x;y;ch1\n1.234,5;2;-2,5E-01\n3;4;5\n",
        'x,y,ch1\n"1,234.5",2,\u22120.25\n3,4,5\n',
        'x,y,ch1\n"1234,5","2","-0,25"\n3,4,5\n',
        "CH_1\tY [m]\tEasting (m)\n-0.25\t2\t1 234.5\n5\t4\t3\n",
        "  x (m)   y (m)  ch1\n1234.5  2\t-2.5D-1\n 3 4 5\n",
        "Site 7, with x, y, and data\n\nx,y,ch 1,\nm,m,mV,\n1234.5,2,-0.25,\n,,,\n# a pause\n3,4,5,\n\n",
        "# x y ch1\n1234.5 2 -0.25\n3 4 5\n",
        "x,y,ch1\n1234.5,2,-0.25\nx,y,ch1\n3,4,5\n",
        "| x | y | ch1 |\n|---|---|---|\n| 1234.5 | 2 | -0.25 |\n| 3 | 4 | 5 |\n",
        'x,y,ch1,note\n1234.5,2,-0.25,"wet,\nsoft"\n3,4,5,6" pipe\n',
        'id,x,y,ch1\n"a\nb",1234.5,2,-0.25\nc,3,4,5\nTotal,,,4.75\n',
        "id,x,y,ch1\n#1,1234.5,2,-0.25\n#2,3,4,5\n",
    ],
)
def test_the_same_numbers_however_the_table_is_written(tmp_path, text):
    assert values(read(tmp_path, text)) == [[1234.5, 3], [2, 4], [-0.25, 5]]


def test_geosoft_lines_and_dummies(tmp_path):
    table = read(tmp_path, "/ XYZ EXPORT\n/ X Y Ch1\n/=== === ===\nLine 10\n1 2 *\nTie 20\n3 4 5\n")
    assert table.sections == ["Line 10", "Tie 20"]
    assert table.line_numbers == [5, 7]
    np.testing.assert_equal(values(table)[2], [np.nan, 5])


@pytest.mark.parametrize("mark", ["", "NA", "#N/A", "NaN", "-", "null"])
def test_missing_values_stay_missing(tmp_path, mark):
    np.testing.assert_equal(
        values(read(tmp_path, f"x,y,ch1\n1,2,{mark}\n{mark},4,5"))[::2], [[1, np.nan], [np.nan, 5]]
    )


def test_units_come_from_the_header_or_the_row_under_it(tmp_path):
    assert read(tmp_path, "x (ft),y,ch1\n,[m],mV\n1,2,3").units == ["ft", "m", "mV"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y,ch1\n", "no rows"),
        ("1,2,3\n4,5,6", "no header row with a column for x and for y"),
        ("title\nx,z,ch1\n4,5,6", "column for y; line 2"),
        ("x,y,ch1\n1,2,3\n\n4,five,6", "line 4, column 'y': 'five'"),
        ("x,y,ch1\n1,2,inf", "line 2, column 'ch1'"),
        ("x,y,ch1\n1,2,1_0", "line 2, column 'ch1'"),
        ("x,y,ch1\n1,2,3\n4,5", "line 3: 2 cells"),
        ("x,y,ch1\n1,5,2,5,3,5", "line 2: 6 cells"),
        ('x,y,ch1\n"1,234",2,3', "line 2, column 'x'.* may mean 1234 or 1.234"),
        ('x,y,ch1,note\n1,2,3,"a\n4,5,6,b"', "line 2: a quotation mark"),
        ("x,y,Y,ch1\n1,2,3,4", "columns 2 and 3"),
    ],
)
def test_a_bad_table_names_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        values(read(tmp_path, text))


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=5))
def test_written_numbers_are_read_back_exactly(tmp_path_factory, numbers):
    path = tmp_path_factory.getbasetemp() / "exact.csv"
    write_table(path, {"x": numbers, "y": range(len(numbers))})
    np.testing.assert_array_equal(read_table(path, REQUIRED).numbers(0), numbers)


@pytest.mark.parametrize("name", ["#4 rebar", "Total", "Mean", "%fill", "!odd", "/x"])
def test_a_full_row_that_looks_like_a_remark_is_kept_as_a_name_or_reported(tmp_path, name):
    text = f"name,x,y\na,1,2\n{name},3,4\n# a pause, then more, and more\n"
    with pytest.warns(InputWarning, match="line 3: .* holds values but was skipped"):
        assert read(tmp_path, text).text(0) == ["a"]
    assert read_table(tmp_path / "t.csv", REQUIRED, labels=["name"]).text(0) == ["a", name]


def test_rows_that_are_commented_out_give_one_warning(tmp_path):
    (tmp_path / "t.csv").write_text("name,x,y\n# b,3,4\na,1,2\n# c,5,6\n")
    with pytest.warns(InputWarning, match="line 2: .* 1 more, up to line 4") as caught:
        assert read_table(tmp_path / "t.csv", REQUIRED, labels=["name"]).text(0) == ["a"]
    assert len(caught) == 1
