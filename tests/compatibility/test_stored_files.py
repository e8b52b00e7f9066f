"""What a release stored still opens."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import emilab as em
from emilab import FittedObject
from emilab.storage.folder import write_folder
from emilab.study.claim import journal_in

FORMAT_1 = Path(__file__).parent / "format-1"


def test_files_of_format_1_open_whole():
    """They were written by emilab 0.1.0, and are never written again."""
    scene = em.load_scenario(FORMAT_1 / "scene.toml").scene
    sounding, fit = em.Sounding.load(FORMAT_1 / "sounding.h5"), em.Fit.load(FORMAT_1 / "fit.h5")
    assert (sounding.array, sounding.sites, fit.sounding) == (scene.array, scene.sites, sounding)
    assert sounding.array.name == "Prüfling" and np.isnan(sounding.data).sum() == 1
    assert 1 < np.nanmax(abs(sounding.data - scene.predict()) / sounding.sigma) < 4
    np.testing.assert_allclose(fit.positions, scene.target.positions, atol=0.002)
    assert (
        0.3 < fit.misfit < 2 and fit.notes == ("χ² is near 1.",) and fit.details["extra"].tolist() == [1, 2]
    )

    library = em.Library.load(FORMAT_1 / "library.h5")
    assert library.names == ("ball", "60 mm/Übung") and library.sampling == scene.array.sampling
    np.testing.assert_allclose(library.principal[0], scene.target.members[0].principal(library.sampling))

    with em.open_dataset(FORMAT_1 / "dataset.h5") as dataset:
        assert (len(dataset), dataset.array, dataset.scenario["seed"]) == (4, scene.array, 3)
        for index, sample in enumerate(dataset):
            measured, truth = dataset.sounding(index), dataset.truth(index)
            parts = truth.positions[0], np.eye(3), truth.axes[0], truth.principal[0], truth.principal[0]
            assert em.Fit(measured, [FittedObject(*parts)]).misfit < 2
            assert sample["split"] in ("train", "validation", "test") and truth.tier == "easy"


def test_a_data_set_of_format_2_opens_whole():
    """It too is never written again."""
    with em.open_dataset(FORMAT_1.with_name("format-2") / "dataset.h5") as dataset:
        dataset.verify()
        assert (len(dataset), dataset.attributes["format_version"]) == (3, 2)
        for index in range(3):
            measured, truth = dataset.sounding(index), dataset.truth(index)
            parts = zip(truth.positions, truth.axes, truth.principal, strict=True)
            objects = [FittedObject(at, np.eye(3), axes, own, own) for at, axes, own in parts]
            assert measured.sites.firings is not None and em.Fit(measured, objects).misfit < 2


ARRAY = em.SensorArray.preset("em61")
SOUNDING = em.Sounding(ARRAY, [[[5, 6, 7, 8]]], 1)
SAVERS = {
    "table.csv": SOUNDING.to_csv,
    "scene.toml": lambda path: em.save_toml(ARRAY, path),
    "picture.png": lambda path: em.show(ARRAY, screenshot=path, field_lines=False),
    "page.html": lambda path: em.show(ARRAY, screenshot=path, field_lines=False),
    "result/targets.csv": lambda path: write_folder(path.parent, {path.name: SOUNDING.to_csv}),
}


@pytest.fixture
def released(tmp_path, monkeypatch):
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    return shutil.copytree(FORMAT_1, tmp_path / "copy")


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_of_the_release_is_replaced_unless_it_was_edited(name, released):
    original = (path := released / name).read_bytes()
    middle = len(original) // 3
    for edited in (original[:middle] + b"!" + original[middle + 1 :], original + b"more"):
        path.write_bytes(edited)
        with pytest.raises(em.InputError, match="exists, and"):
            SAVERS[name](path)
        assert path.read_bytes() == edited
    path.write_bytes(original)
    SAVERS[name](path)
    assert path.read_bytes() != original


def test_a_table_of_the_release_opens_and_its_side_file_goes_with_it(released):
    assert em.Sounding.load(released / "table.csv", ARRAY).data.tolist() == [[[1, 2, 3, 4]]]
    assert (released / ".table.csv.emilab").exists()
    SOUNDING.to_csv(released / "table.csv")
    assert not (released / ".table.csv.emilab").exists()


def test_a_folder_of_the_release_loses_the_files_that_a_new_run_lacks(released):
    write_folder(released / "result", {"targets.csv": SOUNDING.to_csv})
    assert {path.name for path in (released / "result").iterdir()} == {".emilab-files.json", "targets.csv"}


def test_a_data_set_of_the_release_is_set_aside_since_an_edit_would_not_show(released):
    with pytest.warns(UserWarning, match="dataset.kept-1.h5"), journal_in(released, "other", overwrite=True):
        assert (released / "dataset.kept-1.h5").read_bytes() == (FORMAT_1 / "dataset.h5").read_bytes()
