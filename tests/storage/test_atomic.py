"""Nothing is written over what emilab did not write."""

import os
from pathlib import Path

import pytest

import emilab as em
from emilab.storage.atomic import atomic_path
from emilab.study.scenario.bundled import copy_scenarios

FORMAT_1 = Path(__file__).parents[1] / "compatibility" / "format-1"
ARRAY = em.SensorArray.preset("em61")
SOUNDING = em.Sounding(ARRAY, [[[1, 2, 3, 4]]], 1)
WRITERS = {
    "sounding": SOUNDING.save,
    "fit": lambda path: em.Fit(SOUNDING, []).save(path),
    "library": lambda path: em.Library(ARRAY.sampling, {"a": [[4, 3, 2, 1]] * 3}).save(path),
    "toml": lambda path: em.save_toml(ARRAY, path),
    "blind": lambda path: em.blind_copy(FORMAT_1 / "dataset.h5", path),
    "examples": lambda path: copy_scenarios(path.parent),
}
OBSTACLES = {
    "file": lambda path: path.write_text("field notes"),
    "link": lambda path: path.symlink_to("notes"),
    "broken link": lambda path: path.symlink_to("absent"),
    "loop": lambda path: path.symlink_to(path.name),
    "folder": Path.mkdir,
    "pipe": lambda path: os.mkfifo(path),
    "data set": lambda path: path.write_bytes((FORMAT_1 / "dataset.h5").read_bytes()),
}


def listing(folder):
    return {path: (path.lstat().st_ino, path.is_file() and path.read_bytes()) for path in folder.iterdir()}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_what_is_in_the_way_is_left_alone(writer, obstacle, tmp_path):
    (tmp_path / "notes").write_text("field notes")
    OBSTACLES[obstacle](path := tmp_path / "test-stand.toml")
    before = listing(tmp_path)
    with pytest.raises(em.InputError, match="test-stand"):
        WRITERS[writer](path)
    assert listing(tmp_path) == before


def test_a_saved_scenario_is_replaced_until_somebody_edits_it(tmp_path):
    path = tmp_path / "a.toml"
    for height in (0.1, 0.2):
        em.save_toml(ARRAY.replace(height=height), path)
    assert em.load_array(path).height == 0.2
    path.write_text(path.read_text().replace("0.2\n", "0.3\n"))
    with pytest.raises(em.InputError, match="choose another name"):
        em.save_toml(ARRAY, path)
    assert em.load_array(path).height == 0.3
    path.write_text(path.read_text().replace("format 1", "format 2"))
    with pytest.raises(em.InputError, match="upgrade"):
        em.load_array(path)


def test_a_replaced_file_keeps_its_link_and_its_permissions(tmp_path):
    real, link = tmp_path / "real.h5", tmp_path / "link.h5"
    SOUNDING.save(real)
    real.chmod(0o600)
    link.symlink_to(real)
    SOUNDING.replace(sigma=2).save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    real.chmod(0o400)
    with pytest.raises(em.InputError, match="read-only"):
        SOUNDING.save(real)
    assert em.Sounding.load(real).sigma.max() == 2


def test_a_read_only_folder_is_named(tmp_path):
    tmp_path.chmod(0o500)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("this user may write anywhere")
    with pytest.raises(em.InputError, match="permission denied"), atomic_path(tmp_path / "a") as path:
        path.touch()


@pytest.mark.parametrize("read", [em.load_scenario, em.load_array, em.Fit.load, em.open_dataset])
def test_a_file_without_an_end_is_not_read(read, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(em.InputError, match="not a regular file"):
        read(tmp_path / "pipe")
    with pytest.raises(em.InputError, match="cannot be a file's name"):
        read("a\0.h5")


def test_a_misspelt_file_name_suggests_its_neighbour():
    with pytest.raises(em.InputError, match=r"no such file.*Did you mean 'scene\.toml'"):
        em.load_scenario(FORMAT_1 / "secne.toml")
