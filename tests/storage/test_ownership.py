"""Single files are known again with nothing in them and nothing beside them."""

import shutil
import subprocess
import sys

import pytest

import emilab as em
from emilab.tables.writer import write_table


def test_a_table_is_plain_and_alone_and_another_process_replaces_it(tmp_path):
    write_table(path := tmp_path / "a.csv", {"x": [1]})
    assert path.read_bytes() == b"x\r\n1\r\n"
    code = "import sys; from emilab.tables.writer import write_table; write_table(sys.argv[1], {'x': [2]})"
    subprocess.run([sys.executable, "-c", code, path], check=True)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"x\r\n2\r\n")


def test_an_edited_table_and_a_copy_under_another_name_are_the_users(tmp_path):
    write_table(path := tmp_path / "a.csv", {"x": [1]})
    backup = shutil.copy(path, tmp_path / "backup.csv")
    path.write_bytes(b"x\n1\n")
    for file in (path, backup):
        before = file.read_bytes()
        with pytest.raises(em.InputError, match="choose another name"):
            write_table(file, {"x": [2]})
        assert file.read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 2


def test_a_table_is_known_after_its_folder_has_moved(tmp_path):
    write_table(tmp_path / "one" / "a.csv", {"x": [3]})
    write_table((tmp_path / "one").rename(tmp_path / "two") / "a.csv", {"x": [4]})


def test_without_a_register_a_table_is_still_saved_twice(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_bytes(b"x\r\n5\r\n")  # as from an earlier run of the same script
    monkeypatch.setenv("EMILAB_CACHE", str(path / "no folder can be here"))
    for value in (5, 6, 7):
        write_table(path, {"x": [value]})
    assert path.read_bytes() == b"x\r\n7\r\n"
