"""Designs keep their constraints, by a geometry that shares nothing with the search's."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree

import emilab as em
from emilab.design.numbering import sensors_of
from emilab.study.design import searches

GATES = em.TimeGates([3e-4, 1e-3], waveform=em.Waveform.bipolar(0.01, 0.04, 50e-6))
JOB = em.CoverageObjective("60mm", ((-0.2, -0.2, -0.6), (0.2, 0.2, -0.2)), samples=64)
SHAPES = ("transmitter_sides", "transmitter_position", "transmitter_tilt", "transmitter_size")


def dense(coils):
    """Points along every wire, at most 0.5 mm apart. Circles are followed, not traced."""
    points = []
    for row, kind in (pair for coil in coils for pair in zip(*coil.elements(), strict=True)):
        if kind == 0:
            points.append(
                row[:3] + np.linspace(0, 1, int(2000 * np.linalg.norm(row[3:6])) + 2)[:, None] * row[3:6]
            )
        else:
            across = np.linalg.svd(row[None, 3:6])[2][1:]
            angles = np.linspace(0, 2 * np.pi, int(13000 * row[6]) + 2)
            points.append(row[:3] + row[6] * np.column_stack([np.cos(angles), np.sin(angles)]) @ across)
    return np.concatenate(points)


def gap(first, second):
    return cKDTree(dense(first)).query(dense(second)[::4], distance_upper_bound=0.05)[0].min()


def links(first, second):
    """By Ampère's law, the times that one coil's wire passes through the other."""
    path = dense([second])
    return abs((first.field((path[1:] + path[:-1]) / 2) * np.diff(path, axis=0)).sum() / first.turns)


def check_room(array, clearance):
    sensors = [[array.receivers[i] for i in members] for members in sensors_of(array)]
    pairs = [*combinations(sensors, 2), *(([t], sensor) for t in array.transmitters for sensor in sensors)]
    for first, second in pairs:
        assert gap(first, second) >= clearance - 1e-9
        assert max(links(a, b) for a in first for b in second) < 0.1
    return sensors


def small_array(sensor, circles):
    loop = em.CircularCoil(0.2, turns=20) if circles else em.RectangularCoil(0.4, turns=20)
    coils = {
        "cube": em.coil_cube(0.08, turns=100),
        "flat": [em.RectangularCoil(0.1, turns=100)],
        "round": [em.CircularCoil(0.05, turns=100)],
    }[sensor]
    loops = [loop.moved(place) for place in ((-0.22, -0.1, 0), (0.22, -0.1, 0), (0, 0.33, 0))]
    receivers = [coil.moved((0.03 * k, 0.1, 0)) for k in range(4) for coil in coils]  # in each other's way
    return em.SensorArray(loops, receivers, GATES, 5, height=0.15, noise_floor=1e-8)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["cube", "flat", "round"]),
    st.booleans(),
    st.floats(0.002, 0.03),
    st.sets(st.sampled_from(["directions", *SHAPES]), max_size=2),
    st.sampled_from([None, "mirror_x"]),
    st.floats(0.3, 1.5),
)
def test_every_design_keeps_its_constraints(sensor, circles, clearance, free, symmetry, share):
    start = small_array(sensor, circles)
    sheet = em.data_sheet(start)
    limits = em.Constraints(
        clearance=clearance,
        symmetry=symmetry,
        footprint=(0.9, 0.85),
        height=0.15,
        power=share * sheet.power,
        mass=1.1 * sheet.mass,
        pickup=0.5 * sheet.pickup,
    )
    study = em.DesignStudy(
        start, objective=JOB, free=["positions", "current", *sorted(free)], constraints=limits, restarts=1
    )
    with pytest.MonkeyPatch.context() as patch:  # the constraints must hold however early a search stops
        patch.setattr(searches, "_COVERAGE_ROUNDS", [searches._Round(1, 8, 6, (30,))])
        patch.setattr(searches, "_JUDGED", 8)
        array = study.run(1).array
    assert len(check_room(array, clearance)) == 4
    if free & set(SHAPES):
        assert all(
            gap([a], [b]) > 0.001 and links(a, b) < 0.1 for a, b in combinations(array.transmitters, 2)
        )
    assert (
        np.ptp(dense(array.transmitters + array.receivers), axis=0) <= np.array([0.9, 0.85, 0.15]) + 1e-9
    ).all()
    assert dense(array.transmitters)[:, 2].min() > -1e-9
    built = em.data_sheet(array)
    for name in ("power", "mass", "pickup"):
        assert getattr(built, name) <= getattr(limits, name) * (1 + 1e-9)
    if "transmitter_size" not in free:
        for old, new in zip(start.transmitters, array.transmitters, strict=True):
            lengths = [
                c.turns * np.linalg.norm(np.diff(c.wires()[0], axis=0), axis=1).sum() for c in (old, new)
            ]
            assert lengths[1] == pytest.approx(lengths[0])


def test_cubes_keep_off_the_wires_and_each_other_with_no_constraint_asked(monkeypatch):
    monkeypatch.setattr(searches, "_ROUNDS", ())
    result = em.DesignStudy("metalmapper", objective=em.LayoutObjective(steps=2), restarts=1).run(1)
    assert len(check_room(result.array, 0.005)) == 7


def test_a_receiver_as_large_as_its_transmitter_is_stacked_on_it():
    sites = em.Sites.grid((4, 4), 0.4, (0, 0, 0.2))
    result = em.DesignStudy("em61", sites=sites, objective=em.LayoutObjective(steps=2), restarts=1).run(1)
    check_room(result.array, 0.04)
    assert "to stack" in result.headline()
    assert "the sites' spacing from 0.4 × 0.4 to" in result.headline()


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"clearance": 0.3}, r"sensor \d lack a clearance of 0.3 m"),
        ({"footprint": 0.5}, "footprint is missed by 0.17 m"),
        ({"height": 0.05}, "height is missed by 0.03 m"),
        ({"power": 0.5}, r'power is [\d.]+ W, over 0.5 W \(add "current" to free\)'),
        ({"mass": 0.1}, r"mass is [\d.]+ kg, over 0.1 kg"),
        ({"pickup": 1e-6}, r"pickup is [\d.e-]+ V, over 1e-06 V"),
    ],
)
def test_a_constraint_that_cannot_be_met_is_named(limits, words):
    study = em.DesignStudy(small_array("cube", False), objective=JOB, constraints=em.Constraints(**limits))
    with pytest.raises(em.InputError, match=words):
        study.run(1)


def test_a_current_with_no_limit_is_refused():
    with pytest.raises(em.InputError, match="must limit power or pickup"):
        em.DesignStudy("temtads-2x2", free=["current"])
