import numpy as np
import pytest

from emilab.soundings.track import follow_track, station_means


def follow(path, lines=None):
    points = np.column_stack([path.real, path.imag])
    return follow_track(points, np.zeros(len(path)) if lines is None else np.array(lines))


def errors(track, true):
    return np.degrees(np.abs(np.angle(np.exp(1j * (track.headings[track.stations] - true)))))


def test_headings_are_tangent_to_a_circle():
    angles = np.linspace(0, 6, 300)
    error = errors(follow(5 * np.exp(1j * angles)), angles + np.pi / 2)
    assert error[6:-6].max() < 0.5
    # At each end the chord is one-sided, and reaches back at most 0.5 m and one stride.
    assert error.max() < np.degrees(0.75 / 2 / 5)


@pytest.mark.parametrize(
    ("step", "spacing"), [(0.05, 0.3), (0.1, 0.5), (0.2, 0.25), (0.2, 1), (0.5, 0.5), (0.1, 0)]
)
def test_each_leg_of_a_zigzag_keeps_its_heading_to_the_end(step, spacing):
    leg = np.arange(0, 5, step)
    path = np.concatenate([leg[:: (-1) ** k] + 1j * spacing * k for k in range(4)]) * np.exp(0.7j)
    track = follow(path)
    doubled = np.degrees(np.abs(np.sin(track.headings - 0.7)))
    assert doubled.max() < 1e-6
    assert (errors(track, 0.7 + np.pi * np.repeat(np.arange(4), len(leg))) > 1).sum() <= 3 * (spacing == 0)
    assert track.passes.max() == 3


def test_scatter_and_standing_still_do_not_turn_the_array():
    rng = np.random.default_rng(0)
    along = np.concatenate([np.zeros(200), np.arange(0, 5, 0.05), np.full(300, 5), np.arange(5, 10, 0.05)])
    track = follow(along + rng.normal(0, 0.02, (len(along), 2)) @ [1, 1j])
    assert errors(track, 0).max() < 12
    assert len(track.points) < 220


def test_interleaved_lines_are_followed_separately():
    path = (np.arange(0, 5, 0.1)[:, None] + [0, 1j, 2j]).ravel()
    track = follow(path, ["left", "middle", "right"] * 50)
    assert errors(track, 0).max() < 1e-9
    assert np.bincount(track.runs).tolist() == [50, 50, 50]


def test_a_lost_fix_is_no_station():
    path = np.arange(0, 5, 0.1) + (1000 + 1000j)
    path[20] = 0
    track = follow(path)
    assert np.flatnonzero(track.stations < 0).tolist() == [20]
    assert np.abs(track.headings).max() < 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_any_wander_gives_every_row_a_station(seed):
    track = follow(np.cumsum(np.random.default_rng(seed).uniform(-0.3, 0.3, (300, 2)) @ [1, 1j]))
    assert track.stations.min() == 0
    assert np.isfinite(track.headings).all()


@pytest.mark.parametrize("step", [0.025, 0.05, 0.125, 0.25, 0.5])
@pytest.mark.parametrize("digits", [2, 3])
def test_rounding_in_feet_changes_no_station_and_hardly_a_heading(step, digits):
    leg = np.arange(0, 6, step)
    path = np.concatenate([leg[:: (-1) ** k] + 0.5j * k for k in range(3)])
    path = path + 0.01j * np.random.default_rng(0).integers(-1, 2, len(path)) * (digits == 2)
    path = (path + 1234.5 + 678j).round(digits)
    metres, feet = follow(path), follow((path / 0.3048).round(3) * 0.3048)
    np.testing.assert_equal(feet.stations, metres.stations)
    assert errors(feet, metres.headings[metres.stations]).max() < 0.1


def test_station_means_leave_out_missing_values():
    means = station_means(np.array([1, np.nan, 3, np.nan, 9]), np.array([0, 0, 0, 1, -1]))
    np.testing.assert_equal(means, [2, np.nan])
