"""Recorded poses, in tables with a row for each station and with a row for each transmitter and receiver."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import emilab as em

ARRAY = em.SensorArray.preset("ultratem").replace(sampling=em.TimeGates([154e-6, 2420e-6]))
BALL = em.Sphere(0.05, em.STEEL, (3, 2.6, -0.3))
CYCLES, FIRINGS, COURSE = 40, 5, 0.5


@cache
def firings():
    """The pose of every firing on two lines, there and back, at an angle to both axes."""
    line, step = np.divmod(np.arange(2 * CYCLES * FIRINGS), CYCLES * FIRINGS)
    along = 0.04 * np.where(line, CYCLES * FIRINGS - 1 - step, step)
    point = (along + 1.5j * line) * np.exp(1j * COURSE)
    return pd.DataFrame(
        {
            "line": line + 1,
            "time": 20 * line + 0.04 * step,
            "x": point.real,
            "y": point.imag,
            "height": 0.35 + 0.03 * np.sin(2 * along),
            "heading": np.degrees(COURSE) + 180 * line + 4 * np.sin(along),
            "pitch": 3 * np.cos(3 * along),
            "roll": 2 * np.sin(2.5 * along + line),
        }
    )


def turns(poses):
    return Rotation.from_euler("ZYX", poses[["heading", "pitch", "roll"]].to_numpy(), degrees=True)


def places(poses):
    return poses[["x", "y", "height"]].to_numpy()


def readings(poses):
    """(poses, channels, gates), each from the array at rest in that pose."""
    data = em.Scene(ARRAY, BALL, em.Sites(places(poses), turns(poses).as_matrix())).predict()
    return 1000 * data / abs(data).max() + 0.1 * np.random.default_rng(0).normal(size=data.shape)


@cache
def wide():
    poses = firings()[::FIRINGS].reset_index(drop=True)
    data = readings(poses).reshape(len(poses), -1)
    return poses.join(pd.DataFrame(data, columns=[f"Ch{k + 1}" for k in range(data.shape[1])]))


@cache
def long():
    """Each firing's 33 rows, with the array's own position."""
    poses = firings()
    firing, channel = np.nonzero(np.arange(len(poses))[:, None] % FIRINGS == ARRAY.pairs[:, 0])
    (tx, rx), (early, late) = ARRAY.pairs[channel].T + 1, readings(poses)[firing, channel].T
    return poses.iloc[firing].reset_index(drop=True).assign(tx=tx, rx=rx, t154=early, t2420=late)


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "s.csv", index=False)
        return em.read_survey(tmp_path / "s.csv", ARRAY, **options)

    return read


def assert_posed(sites, poses, shift=0):
    np.testing.assert_allclose(sites.positions - shift, places(poses), rtol=0, atol=1e-6)
    np.testing.assert_allclose(sites.matrices, turns(poses).as_matrix(), atol=1e-6)


def in_degrees(table):
    return table.rename(columns={name: f"{name} (deg)" for name in ("heading", "pitch", "roll")})


def bearings(table, name):
    return table.assign(heading=(90 - table.heading) % 360).rename(columns={"heading": name})


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (in_degrees, {}),
        (lambda table: table, {}),
        (lambda table: table.assign(**np.radians(table[["heading", "pitch", "roll"]])), {}),
        (lambda table: table.assign(height=100 * table.height), {"units": {"height": "cm"}}),
        (lambda table: table.assign(roll=table.roll % 360), {}),
        (lambda table: bearings(table, "Bearing"), {}),
        (lambda table: bearings(table, "Heading (deg from north)"), {}),
        (lambda table: bearings(table, "Yaw"), {"heading": "compass"}),
        (lambda table: table.rename(columns={"heading": "Azimuth"}), {"heading": "x"}),
    ],
)
def test_recorded_poses_are_used(read, change, options):
    survey = read(change(wide()), **options)
    assert_posed(survey.sites, wide())
    assert "Used as recorded: the height, heading, pitch, roll and time." in " ".join(survey.notes)


def test_bearings_that_nothing_announces_give_way_to_the_track(read):
    with pytest.warns(em.InputWarning, match="not used. They fit it as compass bearings"):
        survey = read(bearings(wide(), "Yaw"))
    np.testing.assert_allclose(np.tan(survey.headings), np.tan(COURSE))
    np.testing.assert_allclose(read(wide(), heading="track").headings, survey.headings)


def test_a_height_can_be_given_and_an_elevation_is_none(read):
    assert set(read(wide(), height=0.4).sites.positions[:, 2]) == {0.4}
    with pytest.warns(em.InputWarning, match="cannot be the array's height"):
        assert set(read(wide().assign(height=wide().height + 412)).sites.positions[:, 2]) == {0.28}


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.drop(columns="time"),
        lambda table: table.assign(tx=table.tx - 1, rx=table.rx - 1),
        lambda table: table.sort_values(["tx", "rx"], kind="stable"),
        lambda table: table[table.columns[::-1]],
    ],
    ids=["as fired", "untimed", "counted from 0", "sorted by coil", "late gate first"],
)
def test_each_firing_of_a_long_table_has_its_pose(read, change):
    survey = read(change(long()))
    assert_posed(survey.sites.firings, firings())
    recorded = survey.sounding.data + survey.background
    np.testing.assert_allclose(recorded.reshape(-1, 2), long()[["t154", "t2420"]], atol=1e-3)


def test_a_lost_firing_shifts_no_other(read):
    kept = (long().index // 33 != 52) & (long().index != 4000)
    survey = read(long()[kept])
    recorded = (survey.sounding.data + survey.background).reshape(-1, 2)
    np.testing.assert_allclose(recorded[:, 0], long().t154.where(kept), atol=1e-3)


def test_rows_by_cube_and_component_with_the_cubes_positions(read):
    table, shift = long(), np.array([500_000, 4_200_000, 0])
    centers = np.array([coil.center for coil in ARRAY.receivers])[table.rx - 1]
    x, y, z = (places(table) + turns(table).apply(centers) + shift).T
    cube, component = np.divmod(table.rx - 1, 3)
    log = {"Easting": x, "Northing": y, "Elevation": 412 + z, "GPSTime": 3e5 + table.time}
    log |= {
        "Pitch": table.pitch,
        "Roll": table["roll"],
        "Yaw": (90 - table.heading) % 360,
        "Lines": table.line,
    }
    log |= {"TxNum": table.tx, "RxNum": cube + 1, "RxCNum": component + 1, "TxCur": 6.0}
    survey = read(pd.DataFrame(log).join(table[["t154", "t2420"]]), heading="compass", height=0.35)
    assert_posed(survey.sites.firings, firings().assign(height=0.35), shift)
    assert "Columns not used: Elevation, TxCur." in survey.notes
    targets = em.invert_survey(survey, workers=1).targets
    found = np.column_stack([targets["x"], targets["y"], -targets["depth"]]) - shift
    np.testing.assert_allclose(found, [BALL.position], atol=0.05)


def test_a_receiver_that_the_array_lacks_is_refused(read):
    with pytest.raises(em.InputError, match="line 102"):
        read(long().assign(rx=long().rx.mask(long().index == 100, 40)))
