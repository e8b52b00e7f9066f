import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import emilab as em


def forward(sites):
    return sites.rotations.apply((1, 0, 0))


def test_a_line_runs_and_faces_along_its_heading():
    sites = em.Sites.line(3, 0.5, (1, 2, 0.3), heading=np.pi / 2)
    assert_allclose(sites.positions, [(1, y, 0.3) for y in (1.5, 2, 2.5)])
    assert_allclose(forward(sites), [(0, 1, 0)] * 3, atol=1e-15)
    assert_allclose(sites.place(np.array([[1.0, 0, 0]]))[:, 0], sites.positions + forward(sites))


def test_a_grid_numbers_its_lines():
    sites = em.Sites.grid((3, 2), (1, 4), (0, 0, 1))
    assert_allclose(sites.positions, [(x, y, 1) for y in (-2, 2) for x in (-1, 0, 1)])
    assert [line.tolist() for line in sites.by_line()] == [[0, 1, 2], [3, 4, 5]]
    assert sites[4] == em.Sites((0, 2, 1), lines=[1]) and len(sites[1:]) == 5


@pytest.mark.parametrize(
    ("northings", "lines", "facing"),
    [
        ([0, 0, 1, 1, 2], None, [1] * 5),
        ([0, 1, 2, 1, 0], None, [1, 1, 1, -1, -1]),
        ([0, 1, 1, 0], [7, 7, 3, 3], [1, 1, -1, -1]),
    ],
    ids=["standing still", "doubling back", "two lines"],
)
def test_a_path_faces_the_way_it_travels(northings, lines, facing):
    sites = em.Sites.path([(0, y, 0.3) for y in northings], lines=lines)
    assert_allclose(forward(sites), [(0, sign, 0) for sign in facing], atol=1e-15)


@pytest.mark.parametrize("radius", [0.01, 1, 100])
def test_a_curved_path_of_any_size_is_followed(radius):
    angles = np.linspace(0, 3, 30)
    sites = em.Sites.path(radius * np.column_stack([np.cos(angles), np.sin(angles), np.ones(30)]))
    tangents = np.column_stack([-np.sin(angles), np.cos(angles), np.zeros(30)])
    assert_allclose(forward(sites)[2:-2], tangents[2:-2], atol=1e-9)


def test_heading_then_pitch_then_roll():
    sites = em.Sites.path([(0, 0, 1)], np.pi / 2, pitch=np.pi / 6, roll=np.pi / 2)
    assert_allclose(sites.matrices[0].T[:2], [(0, 0.75**0.5, -0.5), (0, 0.5, 0.75**0.5)], atol=1e-15)


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("positions", lambda: em.Sites(np.empty((0, 3)))),
        ("positions", lambda: em.Sites([(0, 0)])),
        ("rotations", lambda: em.Sites(np.eye(3), Rotation.identity(2))),
        ("rotations", lambda: em.Sites(np.eye(3), np.diag([1, 1, -1]))),
        ("rotations", lambda: em.Sites(np.eye(3), np.zeros((3, 3)))),
        ("lines", lambda: em.Sites((0, 0, 0), lines=[0.5])),
        ("lines", lambda: em.Sites((0, 0, 0), lines=[1e30])),
        ("count", lambda: em.Sites.line(10**9, 1, (0, 0, 0))),
        ("spacing", lambda: em.Sites.grid((2, 2), (1, 0), (0, 0, 0))),
        ("center", lambda: em.Sites.line(2, 1, (0, 0))),
        ("pitch", lambda: em.Sites.path(np.eye(3), pitch=[0, 0])),
    ],
)
def test_bad_input(name, build):
    with pytest.raises(em.InputError, match=name):
        build()
