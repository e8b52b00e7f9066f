"""A pose for each firing, against one transmitter at a time at rest in those poses."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.simulation.soil import soil_coupling

ARRAY = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates([1e-4, 4e-4, 2e-3]))
BALL = em.Sphere(0.05, em.STEEL, (0.1, -0.05, -0.3))


def moving(seed=0):
    random = np.random.default_rng(seed)
    cycles = em.Sites.grid((3, 2), 0.4, (0, 0, 0.3))
    places = cycles.positions.repeat(4, axis=0) + np.tile(np.outer(np.arange(4) - 1.5, [0.06, 0, 0]), (6, 1))
    turns = Rotation.from_rotvec(random.normal(0, 0.05, (24, 3)))
    return cycles.replace(firings=em.Sites(places + random.normal(0, 0.01, (24, 3)), turns))


SITES = moving()


def in_turn(function):
    """Each transmitter's channels from the array at rest where it fired."""
    parts = [function(SITES.firings[own::4])[:, ARRAY.pairs[:, 0] == own] for own in range(4)]
    return np.concatenate(parts, axis=1)


@pytest.mark.parametrize(
    "function",
    [
        lambda sites: em.Scene(ARRAY, BALL, sites).predict(),
        lambda sites: em.Scene(ARRAY, BALL, sites, response="full").predict(),
        lambda sites: em.Scene(ARRAY, BALL, sites).jacobian().position,
        lambda sites: soil_coupling(ARRAY, sites),
        lambda sites: em.Noise(1e-8, tilt=3).floor_for(ARRAY, sites),
    ],
    ids=["dipole", "full", "jacobian", "soil", "noise"],
)
def test_each_transmitter_fires_at_its_own_pose(function):
    expected, found = in_turn(function), function(SITES)
    assert abs(found - expected).max() < 1e-6 * abs(expected).max()
    assert abs(function(SITES.replace(firings=None)) - expected).max() > 1e-3 * abs(expected).max()


def test_a_site_that_is_moved_takes_its_firings_along():
    turn, shift = Rotation.from_rotvec([0, 0, 0.7]), np.array([3, -2, 0])
    moved = SITES.replace(positions=turn.apply(SITES.positions.copy()) + shift, rotations=turn)
    there = BALL.replace(position=turn.apply(BALL.position.copy()) + shift)
    data = em.Scene(ARRAY, BALL, SITES).predict()
    assert abs(em.Scene(ARRAY, there, moved).predict() - data).max() < 1e-9 * abs(data).max()
    with pytest.raises(em.InputError, match="give them anew"):
        SITES.replace(positions=SITES.positions[:3], rotations=None, lines=None)


def test_the_firings_of_a_site_share_its_recorded_error():
    recorded = em.PositioningError(0.02).record(SITES, np.random.default_rng(1))
    errors = recorded.positions - SITES.positions
    assert errors.std() > 0.01
    assert np.allclose(recorded.firings.positions - SITES.firings.positions, errors.repeat(4, axis=0))


@pytest.mark.parametrize("name", ["s.csv", "s.h5"])
def test_files_keep_the_firings(name, tmp_path):
    scene = em.Scene(ARRAY, BALL, SITES)
    (sounding := scene.measure(1)).save(tmp_path / name)
    assert em.Sounding.load(tmp_path / name, ARRAY) == sounding
    em.save_toml(scene, tmp_path / "s.toml")
    assert np.allclose(em.load_scenario(tmp_path / "s.toml").scene.predict(), scene.predict(), 1e-9, 0)


def test_the_inversion_and_its_covariance_use_the_firings():
    sounding = em.Scene(ARRAY, BALL, SITES).measure(2)
    (found,) = (fit := em.invert(sounding)).objects
    error = found.position - BALL.position
    assert np.linalg.norm(error) < 0.005
    assert error @ np.linalg.solve(found.position_covariance, error) < 16.3  # χ² of 3 at 99.9%
    assert np.mean(np.square((sounding.data - fit.predicted) / sounding.sigma)) < 1.2


def test_a_data_set_keeps_the_firings():
    result = em.DatasetStudy(ARRAY, 1, tiers={"easy": "easy"}, sites=SITES).run(1)
    with result.open() as dataset:
        assert dataset.sounding(0).sites == SITES


def test_firings_for_another_array_are_refused():
    with pytest.raises(em.InputError, match="4 poses a site, and the array has 1"):
        em.Scene("em61", BALL, SITES)


def test_adjusting_the_poses_moves_the_firings():
    errors = em.PositioningError(0.01)
    sounding = em.Scene(ARRAY, BALL, SITES, positioning=errors).measure(3)
    fit = em.invert(sounding, method=em.Default(positioning=errors))
    assert np.mean(np.square((sounding.data - fit.predicted) / sounding.sigma)) < 1.2
    adjusted, recorded = (
        own - SITES.positions for own in (fit.details["site_positions"], sounding.sites.positions)
    )
    assert adjusted.std(axis=0).max() < recorded.std(axis=0).min() / 2


def test_clutter_is_seen_from_the_firings():
    expected = in_turn(lambda sites: em.Clutter(3).predict(ARRAY, sites))
    # Not to rounding: the distance at which pieces are left out is a site's, and here a firing's.
    assert abs(em.Clutter(3).predict(ARRAY, SITES) - expected).max() < 1e-4 * abs(expected).max()


def test_the_predicted_covariance_is_that_of_the_firings():
    ahead = SITES.replace(firings=None, positions=SITES.positions + np.array([0.3, 0, 0.1]))
    fired = SITES.replace(firings=ahead[np.arange(6).repeat(4)])
    found, expected = (em.covariance(em.Scene(ARRAY, BALL, own)).position for own in (fired, ahead))
    assert abs(found - expected).max() < 1e-6 * abs(expected).max()
