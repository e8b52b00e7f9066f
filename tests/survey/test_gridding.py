"""Coverage against areas known in closed form and against counting, and the grid against its data."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import KDTree

import emilab as em
from emilab.survey import gridding
from emilab.survey.coverage import coverage_of

LONE = np.zeros((1, 2))


def lines_at(offsets, length=20.0, step=0.1, heading=0.0, height=0.5):
    along = np.arange(0, length + step / 2, step)
    path = np.concatenate([along[:: (-1) ** k] + 1j * y for k, y in enumerate(offsets)]) * np.exp(
        1j * heading
    )
    lines = np.repeat(np.arange(len(offsets)), len(along))
    return em.Sites.path(np.column_stack([path.real, path.imag, np.full(len(path), height)]), lines=lines)


def covered(sites, working=None):
    return coverage_of(sites, LONE, np.ones((len(sites), 1), bool) if working is None else working, 0.5)


def survey_of(array, sites, data, asked=None):
    noise = np.ones(data.shape[1:])

    def part(stations):
        if asked is not None:
            asked.append(len(stations))
        return em.Sounding(array, data[stations], noise, sites[stations])

    return SimpleNamespace(array=array, sites=sites, noise=noise, part=part)


@pytest.mark.parametrize("heading", [0, 0.7])
def test_a_line_that_is_left_out_leaves_a_strip(heading):
    coverage = covered(lines_at([0, 0.8, 1.6, 3.2, 4], heading=heading))
    assert len(coverage.gaps) == 1
    assert coverage.gap_area == pytest.approx(20 * (1.6 - 1), rel=0.02)
    assert coverage.area == pytest.approx(21 * 5, rel=0.02)
    assert f"{coverage.gap_share:.2%}" in coverage.statement()


def test_close_lines_a_lone_line_and_the_inside_of_a_corner_have_no_gap():
    full = lines_at(np.arange(0, 20, 0.8))
    corner = full[(full.positions[:, :2] < 8).any(axis=1)]
    for sites in (full, corner, lines_at([0]), lines_at([0, 30])):
        assert not covered(sites).gaps
    assert covered(lines_at([0])).area == pytest.approx(20 + np.pi / 4, rel=0.005)


def test_ground_that_the_track_goes_round_is_a_gap_however_wide():
    full = lines_at(np.arange(0, 30, 0.5), 30)
    working = (abs(full.positions[:, :2] - 15) > 7.99).any(axis=1)[:, None]
    assert covered(full, working).gap_area == pytest.approx(15**2, rel=0.01)


def test_wandering_lines_agree_with_counting():
    random, straight = np.random.default_rng(3), lines_at(np.arange(0, 10, 0.9), step=0.02)
    x, y, z = straight.positions.T
    y = y + 0.3 * np.sin(x + random.uniform(0, 7, 12)[straight.lines])
    coverage = covered(em.Sites.path(np.column_stack([x, y, z]), lines=straight.lines))
    points = random.uniform((1, 1), (19, 9), (200_000, 2))
    counted = 18 * 8 * np.mean(KDTree(np.column_stack([x, y])).query(points)[0] > 0.5)
    box = type(coverage.gaps[0]).from_bounds(1, 1, 19, 9)
    assert sum(gap.intersection(box).area for gap in coverage.gaps) == pytest.approx(counted, rel=0.05)


def test_receivers_without_data_cover_nothing():
    array, sites = em.SensorArray.preset("ultratem"), lines_at([0, 2, 4], 10, 0.25)
    data = np.ones((len(sites), array.channels, len(array.sampling)))
    assert not gridding.map_of(survey_of(array, sites, data)).coverage.gaps
    across = np.array([array.receivers[receiver].center[1] for _, receiver in array.pairs])
    data[np.ix_(sites.lines == 1, across > 0.01)] = np.nan
    found = gridding.map_of(survey_of(array, sites, data))
    # The middle line runs towards -x, so its left side faces the first line.
    width = 2 - across.max() + across[across <= 0.01].max() - 2 * found.coverage.reach
    (gap,) = found.coverage.gaps
    assert gap.area == pytest.approx(10 * width, rel=0.1)
    assert gap.centroid.y < 2


@pytest.mark.parametrize("name", ["em61", "ultratem", "gem3"])
def test_the_grid_peaks_over_the_object_and_is_one_on_quiet_ground(name, monkeypatch):
    monkeypatch.setattr(gridding, "_PIECE", 1000)
    array = em.SensorArray.preset(name)
    sites = lines_at(np.arange(0, 6.1, 1.5 if name == "ultratem" else 0.4), 10, 0.2, 0.5, array.height)
    place = (3 + 2.2j) * np.exp(0.5j)
    clean = em.Scene(array, em.Sphere(0.05, em.ALUMINIUM, (place.real, place.imag, -0.3)), sites).predict()
    noise = np.random.default_rng(0).standard_normal(clean.view(float).shape).view(clean.dtype)
    asked = []
    found = gridding.map_of(survey_of(array, sites, 300 * clean / abs(clean).max() + noise, asked))
    row, column = np.unravel_index(np.nanargmax(found.signal), found.signal.shape)
    assert abs(complex(*found.corner + found.cell * np.array([column + 0.5, row + 0.5])) - place) < 0.25
    assert np.nanmedian(found.signal) == pytest.approx(1, abs=0.1)
    assert np.isfinite(found.signal).sum() * found.cell**2 == pytest.approx(found.coverage.covered, rel=0.1)
    assert sum(asked) == len(sites) > max(asked)


def test_a_vast_site_has_a_bounded_grid():
    array, sites = em.SensorArray.preset("em61"), lines_at([0, 5000], 3000, 0.9)
    found = gridding.map_of(survey_of(array, sites, np.ones((len(sites), 1, 4))))
    assert found.signal.size < 1.01 * gridding.MOST_CELLS
    assert found.coverage.covered == pytest.approx(6000, rel=0.01)
