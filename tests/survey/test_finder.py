"""Finding sources under a towed array, in logs that `Scene` simulates."""

from itertools import pairwise

import numpy as np
import pytest

import emilab as em
from emilab.running.journal import Journal
from emilab.soundings.footprint import footprint_of
from emilab.study.towed.score import pair, positions_of
from emilab.survey import targets, tiling
from emilab.survey.tile import Tile

ARRAY = em.SensorArray.preset("ultratem").replace(sampling=em.TimeGates([154e-6, 500e-6, 1e-3, 2420e-6]))
SHOT = em.Sphere(0.07, em.STEEL, (3, 0.75, -0.25))


def survey_of(path, bodies, length=6):
    """Two lines, there and back, with poses recorded to 1 cm, and noise 2000 times below the peak."""
    rng, along = np.random.default_rng(0), np.arange(-2, length + 2, 0.2)
    x, line = np.r_[along, along[::-1]], np.repeat([0, 1], len(along))
    pitch, roll = np.radians(2) * np.sin([2 * x, 3 * x + line])
    places = np.column_stack([x, 1.5 * line, 0 * x + 0.3])
    data = em.Scene(ARRAY, em.MultiTarget(bodies), em.Sites.path(places, np.pi * line, pitch, roll)).predict()
    data = data + abs(data).max(axis=(0, 1)) / 2000 * rng.normal(size=data.shape)
    x, y, height = (places + 0.01 * rng.normal(size=places.shape)).T
    with em.write_survey(path, ARRAY) as log:
        log.add(data, x, y, line=line, height=height, heading=np.pi * line, pitch=pitch, roll=roll)
    return em.read_survey(path, lag=False)


def places_in(result):
    return positions_of(result.targets)


def assert_found_once(result, bodies):
    truth, found = np.array([body.position for body in bodies]), places_in(result)
    rows = pair(truth, found, 0.1)
    assert sorted(rows) == list(range(len(found)))
    np.testing.assert_allclose(found[rows], truth, atol=0.1)


def test_a_strong_object_between_two_lines_is_listed_once(tmp_path):
    assert_found_once(em.invert_survey(survey_of(tmp_path / "s.h5", [SHOT]), workers=1), [SHOT])


@pytest.mark.parametrize("place", [(3.7, 0.75), (3, 0.1), (2.5, 1.3)])
def test_a_weak_object_beside_a_strong_one_is_found(tmp_path, place):
    bodies = [SHOT, em.Sphere(0.022, em.STEEL, (*place, -0.15))]
    assert_found_once(em.invert_survey(survey_of(tmp_path / "s.h5", bodies), workers=1), bodies)


@pytest.mark.parametrize("aside", [1.6, 2.0])
def test_an_object_up_to_a_metre_beyond_the_receivers_is_listed_once(tmp_path, aside):
    beside = em.Sphere(0.12, em.STEEL, (0, 1.5 + aside, -0.13))
    found = places_in(em.invert_survey(survey_of(tmp_path / "s.h5", [SHOT, beside]), workers=1))
    np.testing.assert_allclose(found, [SHOT.position, beside.position], atol=0.15)


def test_a_source_in_a_gap_of_the_track_is_taken_off_its_nearest_rows(tmp_path):
    survey = survey_of(tmp_path / "s.h5", [SHOT])
    tile = Tile(survey.part(np.arange(len(survey.sites))), footprint_of(ARRAY))
    place = np.array([3, 5, -0.05])
    source = tile.add(place, np.ones((3, 6)), 1)
    assert np.linalg.norm(tile.looks - place[:2], axis=1).argmin() in source.rows


@pytest.fixture
def tiled(tmp_path, monkeypatch):
    """A survey of several tiles, with an object on each border between them."""
    monkeypatch.setattr(tiling, "_SIDE", 4)
    empty = survey_of(tmp_path / "one.h5", [SHOT], 10)
    pieces = tiling.pieces_of(empty, footprint_of(ARRAY))
    assert len(pieces) > 2
    borders = [(first.high[0] + second.low[0]) / 2 for first, second in pairwise(pieces)]
    bodies = [SHOT.replace(position=(x, 0.4 * k, -0.3)) for k, x in enumerate(borders)]
    return survey_of(tmp_path / "s.h5", bodies, 10), bodies


def test_objects_on_the_borders_of_tiles_are_listed_once(tiled):
    survey, bodies = tiled
    assert_found_once(em.invert_survey(survey, workers=1), bodies)


def test_a_stopped_search_goes_on_from_the_last_tile(tiled, tmp_path, monkeypatch):
    survey, calls = tiled[0], []
    whole = em.invert_survey(survey, workers=1)

    def stopping(*arguments):
        calls.append(arguments[-1][1].low[0])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return tiling.searched(*arguments)

    monkeypatch.setattr(targets, "searched", stopping)
    with pytest.raises(KeyboardInterrupt):
        em.invert_survey(survey, workers=1, journal=Journal(tmp_path))
    resumed = em.invert_survey(survey, workers=1, journal=Journal(tmp_path))
    assert calls.count(calls[0]) == 1
    np.testing.assert_array_equal(places_in(resumed), places_in(whole))
