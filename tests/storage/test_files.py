import csv

import h5py
import numpy as np
import pytest

from emilab import InputError, __version__
from emilab.storage.atomic import atomic_path
from emilab.storage.hdf5 import read_record, write_record
from emilab.storage.text import read_text
from emilab.tables.writer import write_table

RECORD = {
    "kind": "sounding",
    "data": np.array([[1 + 2j, np.nan]]),
    "pairs": np.array([[0, 1]]),
    "empty": np.zeros((0, 3)),
    "names": np.array(["a", "Ø"]),
    "nothing": [],
    "many": list(range(12)),
    "nested": {"z": [{"a/b": True, ".": 0.1, "50%2F": "Ω"}, None, ""], "seed": 2**100},
}


def test_a_record_comes_back_as_it_went_in(tmp_path):
    write_record(tmp_path / "new" / "a.h5", "sounding", RECORD)
    back = read_record(tmp_path / "new" / "a.h5", "sounding")
    np.testing.assert_equal(back, RECORD)
    assert list(back) == list(RECORD)
    assert back["nested"]["z"][0]["a/b"] is True
    assert back["empty"].shape == (0, 3)


def test_plain_h5py_finds_the_data_and_the_versions(tmp_path):
    write_record(tmp_path / "a.h5", "sounding", RECORD)
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_equal(file["/data"][()], RECORD["data"])
        assert (file.attrs["format_version"], file.attrs["emilab_version"]) == (1, __version__)


def test_each_unreadable_file_gets_its_own_message(tmp_path):
    path = tmp_path / "a.h5"

    def refused(message, what=None):
        with pytest.raises(InputError, match=rf"a\.h5.*{message}"):
            read_record(path, what)

    refused("no such file")
    write_record(path, "sounding", RECORD)
    whole = path.read_bytes()
    refused("holds a sounding, not a fit", "fit")
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    refused("upgrade")
    path.write_bytes(whole[: len(whole) // 2])
    refused("cut short")
    h5py.File(path, "w").close()
    refused("did not write")
    path.write_text("x,y")
    refused("not an HDF5")


def test_only_emilabs_own_files_are_replaced(tmp_path):
    path = tmp_path / "a.h5"
    for value in (1, 2):
        write_record(path, "fit", {"a": value})
    assert read_record(path) == {"a": 2}
    path.write_text("field notes")
    with pytest.raises(InputError, match="choose another name"):
        write_record(path, "fit", {})
    assert path.read_text() == "field notes"


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "a.h5"
    write_record(path, "fit", {"a": 1})
    with pytest.raises(InputError, match="cannot store 'b'"):
        write_record(path, "fit", {"a": 2, "b": object()})
    assert read_record(path) == {"a": 1}
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["", "file/a.csv", "file/deeper/a.csv"])
def test_an_unwritable_path_is_named(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=f"cannot write {tmp_path}"), atomic_path(tmp_path / name) as path:
        path.touch()


def test_csv_keeps_digits_and_disarms_formulas(tmp_path):
    columns = {"x": np.array([2476410.123456789, -1.5, np.nan]), "line": ["=1+1", "-a,b", "L1"]}
    write_table(tmp_path / "t.csv", columns)
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["x", "line"], ["2476410.123456789", "'=1+1"], ["-1.5", "'-a,b"], ["", "L1"]]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "t").write_bytes(f"gate (µs){ending}216{ending}".encode(encoding))
    assert read_text(tmp_path / "t") == "gate (µs)\n216\n"


@pytest.mark.parametrize(("raw", "message"), [(b"PK\x03\x04..", "workbook"), (b"abc\nde\0fgh", "line 2")])
def test_binary_files_are_refused(tmp_path, raw, message):
    (tmp_path / "t").write_bytes(raw)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "t")
