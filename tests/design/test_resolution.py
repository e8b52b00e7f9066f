import tomllib

import numpy as np
import pytest

import emilab as em
from emilab.base.arrays import MU0
from emilab.design.covariance import covariance
from emilab.design.families import family
from emilab.design.resolution import (
    depth_curve,
    depth_limits,
    grid,
    hemisphere,
    orientation_map,
    position_map,
)
from emilab.design.separation import neighbour_curves, separation_curves, trace_metric

TEMTADS = em.SensorArray.preset("temtads")
MAPPER = em.SensorArray.preset("metalmapper")
LAWS = [em.Poles([600], [2e-3]), em.Poles([900], [7e-4]), em.Poles([1400], [4e-4])]
ITEM = em.Dipole(LAWS, (0.1, 0.05, -0.4), (1, 0.3, 0.5), 0.3)
BALL = em.Sphere(0.05, em.STEEL, (0, 0, -0.3))


def test_songs_figure_9():
    traces = separation_curves(TEMTADS, (0, 0, 0.3 - 0.61), [0, 0.1, 0.2, 0.3, 0.5, 1], [0.17, 0.34])
    table = [[1, 0.5099, 0.2655, 0.1745, 0.1147, 0.3125], [0.2583, 0.1944, 0.1453, 0.1148, 0.0935, 0.1084]]
    np.testing.assert_allclose(traces / traces[0, 0], table, atol=5e-5)


def test_objects_at_one_place_or_on_a_wire_have_no_trace():
    pairs = [[(0, 0, -0.3), (0, 0, -0.3)], [(0, 0, -0.3), (0.175, 0, 0.3)]]
    assert np.isinf(trace_metric(TEMTADS, pairs)).all()


def test_depth_curves_give_smith_and_morrisons_table_1(shared):
    designs = tomllib.loads((shared / "reference/smith_morrison_2004.toml").read_text())["design"]
    designs = [d for d in designs if (d["family"], d["objects"]) == ("standalone", "sphere")]
    assert len(designs) == 6
    below = 0.2 + 1.4 * (np.arange(20) + 0.5) / 20
    for design in designs:
        radius, angle = np.array(design["receivers"])[:, :2].T
        places = radius * np.exp(1j * np.radians(angle))
        array, sites = family("standalone", [em.PointCoil(1, (at.real, at.imag, 0)) for at in places])
        curve = depth_curve(em.Scene(array, BALL, sites), below - array.height, "tensor")
        phi = np.sqrt(np.mean((below / 1.6) ** -7 * curve.uncertainty**2))
        assert phi / MU0 == pytest.approx(design["phi"], rel=1e-3)


def test_the_prediction_is_the_covariance_that_a_fit_reports():
    scene = em.Scene(MAPPER, ITEM)
    fitted = em.invert(scene.measure(1), objects=1).objects[0]
    np.testing.assert_allclose(fitted.position_sigma, covariance(scene).position_sigma[0], rtol=0.02)


def test_maps_agree_with_scenes_built_one_by_one():
    scene = em.Scene(MAPPER, [BALL, ITEM], noise=em.Noise(relative=0.01))
    points, directions = grid([-0.3, 0.2], 0.1, [-0.5, -0.2, -0.1]), hemisphere([0, 1], [0.5, 2, 4])
    for changed, figures in (
        ({"position": points[1, 2]}, position_map(scene, points, gate=7, index=1)),
        ({"axis": directions[1, 2]}, orientation_map(scene, directions, gate=7, index=1)),
    ):
        alone = covariance(scene.replace(target=[BALL, ITEM.replace(**changed)]), gate=7)
        assert figures.uncertainty.shape == (2, 3)
        assert figures.uncertainty[1, 2] == pytest.approx(alone.uncertainty[1, 0])


def test_a_sphere_has_no_orientation():
    figures = orientation_map(em.Scene(MAPPER, BALL), hemisphere([0, 0.7, 1.5], [0, 2]), gate=[3, 20])
    np.testing.assert_allclose(figures.uncertainty, figures.uncertainty[0, 0], rtol=1e-6)


def test_the_criteria_are_just_met_at_the_limits():
    scene = em.Scene(MAPPER, ITEM)
    limits = depth_limits(scene, gate=10, min_snr=8, max_uncertainty=0.05)
    assert 0 < limits.resolution < limits.detection
    deep = scene.replace(target=ITEM.replace(position=(0.1, 0.05, -limits.detection)))
    signal = deep.predict() / deep.noise.floor_for(MAPPER, deep.sites)
    assert np.linalg.norm(signal[..., 10]) == pytest.approx(8, rel=2e-3)
    assert depth_curve(scene, limits.resolution, gate=10).relative[0] == pytest.approx(0.05, rel=2e-3)


def test_a_missing_limit_has_a_reason():
    single = depth_limits(em.Scene(em.SensorArray.preset("mpv"), ITEM), gate=0)
    assert single.detection > 0
    assert np.isnan(single.resolution)
    assert "one direction" in single.reason
    noisy = depth_limits(em.Scene(MAPPER, ITEM, noise=em.Noise(1.0)), gate=0)
    assert np.isnan(noisy.detection)
    assert "at best" in noisy.reason


def test_a_neighbour_is_a_second_object_of_the_covariance():
    ball, sites = em.Sphere(0.04, em.STEEL, (0, 0.1, -0.4)), em.Sites.grid((3, 3), 0.4, (0, 0, 0.1))
    scene = em.Scene("mpv", ball, sites, positioning=em.PositioningError(0.01))
    curves = neighbour_curves(scene, [0, 0.2, 0.5], [0, 0.1], gate=3, poses="solved")
    pair = scene.replace(target=[ball, ball.replace(position=(0.5, 0.1, -0.3))])
    assert curves.relative[1, 2] == pytest.approx(
        covariance(pair, gate=3, poses="solved").relative_uncertainty[0, 0]
    )
    assert np.isinf(curves.relative[0, 0])
