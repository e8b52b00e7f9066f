import json

import pytest

from emilab import InputError
from emilab.storage.folder import file_name, write_folder
from emilab.storage.ownership import MANIFEST


def writers(**texts):
    return {name: lambda path, text=text: path.write_text(text) for name, text in texts.items()}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != MANIFEST}


def test_a_rerun_replaces_and_removes_only_its_own_files(tmp_path):
    write_folder(tmp_path, writers(a="1", stale="1", edited="1"))
    (tmp_path / "edited").write_text("mine")
    (tmp_path / "other").write_text("mine")
    write_folder(tmp_path, writers(a="2"))
    assert contents(tmp_path) == {"a": "2", "edited": "mine", "other": "mine"}


@pytest.mark.parametrize("name", ["a", "b"])
def test_a_foreign_or_edited_file_stops_the_whole_write(tmp_path, name):
    write_folder(tmp_path, writers(a="1", c="1"))
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="did not write"):
        write_folder(tmp_path, writers(c="2", a="2", b="2"))
    assert contents(tmp_path) == before


def test_an_empty_file_is_replaced(tmp_path):
    (tmp_path / "a").touch()
    write_folder(tmp_path, writers(a="1"))
    assert contents(tmp_path) == {"a": "1"}


def test_a_failing_writer_changes_nothing(tmp_path):
    write_folder(tmp_path, writers(a="1"))
    with pytest.raises(ZeroDivisionError):
        write_folder(tmp_path, {**writers(a="2"), "b": lambda path: 1 / 0})
    assert contents(tmp_path) == {"a": "1"}


def test_names_and_the_manifest_cannot_reach_outside_the_folder(tmp_path):
    assert file_name("../a/b\\c.csv") == "a-b-c.csv"
    write_folder(tmp_path, writers(kept="1"))
    digests = json.loads((tmp_path / MANIFEST).read_text())["kept"]
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / MANIFEST).write_text(json.dumps({"../kept": digests}))
    write_folder(tmp_path / "inner", writers(a="1"))
    assert (tmp_path / "kept").exists()


def test_a_manifest_that_links_to_the_users_file_is_not_written_through(tmp_path):
    (tmp_path / "notes").write_text("mine")
    (tmp_path / MANIFEST).symlink_to(tmp_path / "notes")
    with pytest.raises(InputError, match="did not write"):
        write_folder(tmp_path, writers(a="1"))
    assert contents(tmp_path) == {"notes": "mine"}
