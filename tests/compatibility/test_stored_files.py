"""What a release stored still opens."""

from pathlib import Path

import numpy as np

import emilab as em
from emilab import FittedObject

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
