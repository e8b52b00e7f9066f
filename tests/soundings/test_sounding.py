import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import emilab as em

ARRAY = em.SensorArray(em.CircularCoil(0.3), em.coil_cube(0.1), em.TimeGates([1e-3, 4e-3]), height=0.2)
DATA = np.arange(6.0).reshape(1, 3, 2)


@pytest.mark.parametrize("sigma", [2, [1, 2], [[1], [2], [3]], DATA + 1, np.broadcast_to(2.0, (1, 3, 2))])
def test_sigma_broadcasts(sigma):
    sounding = em.Sounding(ARRAY, DATA, sigma)
    assert_array_equal(sounding.sigma, np.ones((1, 3, 2)) * sigma, strict=True)
    assert sounding.sites.positions.tolist() == [[0, 0, 0.2]]


def test_a_missing_datum_needs_no_sigma():
    sounding = em.Sounding(ARRAY, np.ma.masked_equal(DATA, 0), DATA)
    assert np.isnan(sounding.data).ravel().tolist() == [True] + [False] * 5


@pytest.mark.parametrize(
    ("name", "data", "sigma"),
    [
        ("data", DATA[0], 1),
        ("data", DATA.transpose(0, 2, 1), 1),
        ("data", DATA * 1j, 1),
        ("data", DATA + np.inf, 1),
        ("sigma", DATA, 0),
        ("sigma", DATA, -1),
        ("sigma", DATA, [1, np.nan]),
        ("sigma", DATA, [1, 2, 3]),
        ("sigma", DATA, np.broadcast_to(1.0, 7)),
        ("sigma", DATA, None),
    ],
)
def test_bad_input(name, data, sigma):
    with pytest.raises(em.InputError, match=name):
        em.Sounding(ARRAY, data, sigma)


@pytest.mark.parametrize("name", ["mpv", "em61", "gem3"])
def test_soundings_and_fits_survive_a_file(name, tmp_path):
    ball, sites = em.Sphere(0.05, em.STEEL, (0, 0, -0.3)), em.Sites.grid((2, 2), 0.5, (5, 6, 0.3))
    sounding = em.Scene(
        em.SensorArray.preset(name), ball, sites, None, em.PositioningError(0.01, 0.01)
    ).measure()
    data = sounding.data.copy()
    data[1, 0, 2] = np.nan
    sounding = sounding.replace(data=data)
    principal = ball.principal(sounding.array.sampling)
    found = em.FittedObject(ball.position, np.eye(3), ball.axes, principal, abs(principal))
    for fit in em.Fit(sounding, [found], method="music", notes=["µ <b>"]), em.Fit(sounding, []):
        fit.save(tmp_path / "fit.h5")
        loaded = em.Fit.load(tmp_path / "fit.h5")
        assert loaded == fit and loaded.misfit == fit.misfit
    sounding.save(tmp_path / "sounding.h5")
    assert em.Sounding.load(tmp_path / "sounding.h5") == sounding
    with h5py.File(tmp_path / "sounding.h5") as file:
        assert_array_equal(file["data"], data)
        assert_array_equal(file["sites/positions"], sounding.sites.positions)
        assert (file.attrs["what"], file.attrs["emilab_version"]) == ("sounding", em.__version__)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("sigma", None, "sigma"),
        ("sigma", -1.0, "sigma"),
        ("data", np.ones(3), "data"),
        ("array/kind", "aray", "aray"),
        ("array/receivers/0/size", "wide", "size"),
        ("extra", 1, "extra"),
    ],
)
def test_an_edited_file_is_checked(tmp_path, key, value, message):
    path = tmp_path / "edited.h5"
    em.Sounding(ARRAY, DATA, 1).save(path)
    with h5py.File(path, "r+") as file:
        file.pop(key, None)
        if value is not None:
            file[key] = value
    with pytest.raises(em.InputError, match=rf"edited\.h5.*{message}"):
        em.Sounding.load(path)


def test_the_wrong_file(tmp_path):
    path = tmp_path / "sounding.h5"
    with pytest.raises(em.InputError, match=r"sounding\.h5"):
        em.Sounding.load(path)
    em.Sounding(ARRAY, DATA, 1).save(path)
    with pytest.raises(em.InputError, match="holds a sounding, not a fit"):
        em.Fit.load(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(em.InputError, match="damaged"):
        em.Sounding.load(path)
