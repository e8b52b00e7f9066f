from pathlib import Path

import pytest
import pyvista as pv

import emilab as em


def test_a_file_that_vtk_cut_short_is_not_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(pv.PolyData, "save", lambda _, file: Path(file).write_bytes(b"<VTKFile>"))
    with pytest.raises(OSError, match="disk full"):
        em.show(em.CircularCoil(1), screenshot=tmp_path / "a.vtp")
    assert not (tmp_path / "a.vtp").exists()
