"""A faulty log gives back the track that was driven, and a clean one is left alone."""

import numpy as np
import pandas as pd
import pytest

import emilab as em
from emilab.study.towed.logger import write_log

BALLS = np.array([(2.5, 1.2, -0.2), (6.5, 2.1, -0.3)])
GATES = ["Ch1", "Ch2", "Ch3", "Ch4"]
#: Ten readings a second at 0.8 m/s, so that seconds, rows and metres all differ.
SPEED, TICK, ROWS = 0.8, 0.1, 120


def driven(seed=0, balls=BALLS, both_ways=True):
    """Seven lines of an EM61, with the true positions."""
    line, row = np.divmod(np.arange(7 * ROWS), ROWS)
    back = (line % 2 == 1) & both_ways
    x, y = SPEED * TICK * np.where(back, ROWS - 1 - row, row), 0.5 * line
    sites = em.Sites.path(np.c_[x, y, 0 * x + 0.55], np.pi * back)
    data = em.Scene("em61", [em.Sphere(0.05, em.STEEL, ball) for ball in balls], sites).predict()[:, 0]
    data = 100 * data / data.max() + 0.2 * np.random.default_rng(seed).normal(size=data.shape)
    columns = {"line": line, "time": 20 * line + TICK * row, "x": x, "y": y}
    return pd.DataFrame(columns | dict(zip(GATES, data.T, strict=True)))


def late(table, seconds):
    return table.assign(
        x=table.x + seconds * SPEED * np.sign(np.gradient(table.x.values.reshape(7, -1), axis=1)).ravel()
    )


def held(table, rows):
    return table.assign(x=table.x.where(table.index % rows == 0).ffill())


def lost(table, rows):
    return table.assign(x=table.x.mask(table.index.isin(2 * ROWS + 20 + np.arange(rows))))


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "s.csv", index=False)
        return em.read_survey(tmp_path / "s.csv", "em61", **options)

    return read


def off(survey, table):
    return abs(survey.sites.positions[:, :2] - table[["x", "y"]].to_numpy()).max()


def lag_in(survey):
    size, unit = " ".join(survey.notes).split("lag of ")[1].split()[:2]
    return float(size), unit


def said(survey, words):
    return any(words in note for note in survey.notes)


@pytest.mark.parametrize(("seed", "both_ways"), [(0, True), (1, True), (2, True), (3, False)])
def test_a_clean_survey_is_left_alone(read, seed, both_ways):
    random = np.random.default_rng(seed)
    table = driven(seed, random.uniform((1.5, 0.5, -0.4), (8, 2.5, -0.05), (3, 3)), both_ways)
    table[["x", "y"]] += random.normal(0, 0.01, (len(table), 2))
    survey = read(table)
    assert off(survey, table) < 1e-9
    assert not any(said(survey, words) for words in ("lag", "spike", "fixes"))


@pytest.mark.parametrize(("lag", "timed"), [(0.1, True), (0.5, True), (-0.25, True), (0.25, False)])
def test_the_lag_is_found(read, lag, timed):
    table = driven()
    survey = read(late(table, lag).drop(columns=[] if timed else "time"))
    assert off(survey, table) < 0.015
    size, unit = (lag, "s") if timed else (lag / TICK, "rows")
    assert lag_in(survey) == (pytest.approx(size, rel=0.1), unit)


def test_the_lag_can_be_given_or_turned_off(read):
    table = driven(both_ways=False)
    assert off(read(late(table, 0.3), lag=0.3), table) < 1e-9
    assert said(read(late(table, 0.3).drop(columns="time"), lag=3), "3 rows (0.24 m), as given")
    table = late(driven(), 0.3)
    assert off(read(table, lag=False), table) < 1e-9


@pytest.mark.parametrize("rows", [2, 5, 10])
def test_held_fixes_are_interpolated(read, rows):
    table = driven()
    survey = read(held(table, rows))
    assert off(survey, table) < 1e-9
    assert said(survey, f"interpolated: {len(table) - len(table) // rows}.")
    assert len(read(held(table, 2), held_fixes=False).sites) == len(table) / 2


def test_a_standstill_is_no_held_fix(read):
    table = driven().drop(columns="time")
    paused = table.loc[table.index.repeat(np.where(table.index == 300, 8, 1))]
    repeated = table.loc[table.index.repeat(3)]
    for log in paused, repeated:
        noise = 0.2 * np.random.default_rng(1).normal(size=(len(log), 4))
        survey = read(log.assign(**(log[GATES] + noise)))
        assert off(survey, table) < 1e-9
        assert not said(survey, "Held")
    assert len(read(repeated, held_fixes=True).sites) > 2 * len(table)


def test_only_short_dropouts_are_bridged(read):
    table = driven()
    survey = read(lost(table, 15))
    assert off(survey, table) < 1e-9
    assert said(survey, "dropouts of up to 2.5 m: 15.")
    for rows, options in (40, {}), (15, {"dropouts": 1.0}), (15, {"dropouts": False}):
        survey = read(lost(table, rows), **options)
        assert off(survey, lost(table, rows).dropna()) < 1e-9
        assert said(survey, f"for want of a position: {rows}.")
    assert off(read(lost(table, 40), dropouts=4), table) < 1e-9


def test_times_place_the_rows_of_an_uneven_log(read):
    table = driven()
    kept = np.random.default_rng(0).random(len(table)) < 0.7
    assert off(read(lost(table, 15)[kept]), table[kept]) < 1e-9


@pytest.mark.parametrize(
    "written",
    [
        lambda seconds: {"Time (ms)": 1000 * seconds},
        lambda seconds: {"GPSTime": 1.4e9 + seconds},
        lambda seconds: {
            "UTC": (pd.Timestamp("23:59:00") + pd.to_timedelta(seconds, "s")).dt.strftime("%T.%f")
        },
    ],
    ids=["milliseconds", "an epoch", "a clock that passes midnight"],
)
def test_times_in_any_form_count_the_lag_in_seconds(read, written):
    table = driven()
    log = late(table, 0.3).drop(columns="time").assign(**written(table.time))
    assert off(read(log, lag=0.3), table) < 1e-5


def test_every_fault_at_once_gives_the_true_targets(read):
    log = lost(held(late(driven(), 0.2), 3), 10)
    log.loc[[150, 270, 600], "Ch1"] += 900
    targets = em.invert_survey(read(log), workers=1).targets
    found = np.column_stack([targets["x"], targets["y"], -targets["depth"]])
    np.testing.assert_allclose(found[found[:, 0].argsort()], BALLS, atol=0.05)


def test_a_time_that_is_no_number_gets_a_warning(read):
    table = driven().astype({"time": str})
    table.loc[5, "time"] = "#DIV/0!"
    with pytest.warns(em.InputWarning, match="line 7, column 'time'.* not used"):
        read(table, lag=False)


def test_a_lag_is_found_though_more_dipoles_could_mimic_it_at_each_anomaly(tmp_path):
    tow = em.Tow(
        0.6,
        cycle=0.1,
        wander=0.08,
        roughness=0.005,
        pitch=0.02,
        roll=0.02,
        position_error=0.01,
        drift=3,
        lag=0.15,
    )
    site = em.TowedSite("em61", (10, 6), 0.15, tow=tow, least_snr=20, soil_variation=0.3, seed=705)
    survey = em.read_survey(write_log(tmp_path / "s.h5", site.array, site.pieces(site.lay())))
    assert lag_in(survey) == (pytest.approx(0.15, abs=0.02), "s")
