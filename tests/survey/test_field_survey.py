"""Simulated surveys use the model that inverts them; the EM61 files do not."""

import numpy as np
import pandas as pd
import pytest

import emilab as em
from emilab.tables.writer import write_table

EM61 = em.SensorArray.preset("em61")
ORIGIN = np.array([500_000, 4_200_000, 0])


def zigzag(array, size, spacing, step, heading=0.0):
    along, across = (
        np.arange(-size[0] / 2, size[0] / 2, step),
        np.arange(-size[1] / 2, size[1] / 2 + 0.01, spacing),
    )
    path = np.concatenate([along[:: (-1) ** k] + 1j * y for k, y in enumerate(across)]) * np.exp(1j * heading)
    lines = np.repeat(np.arange(len(across)), len(along))
    return em.Sites.path(
        np.column_stack([path.real, path.imag, np.full(len(path), array.height)]), lines=lines
    )


def rod(position, axis=(0, 0, 1), size=1.0):
    laws = [em.Poles([700, 4000], [size * share * 2e-4] * 2) for share in (1, 0.3, 0.3)]
    return em.Dipole(laws, position, axis)


def three_rods():
    return [rod((-2, 1, -0.2)), rod((1.5, -1.4, -0.3), (1, 1, 0), 3), rod((1.2, 1.8, -0.25), (0, 1, 1))]


def record(path, array, objects, sites, *, snr=100, missing=0.0, labels=True, seed=0):
    """Write a drifting survey in an arbitrary unit. `snr` is the peak of a rod under its first site."""
    unit = np.abs(em.Scene(array, rod((0, 0, -0.3))).predict()).max(axis=(0, 1)) / snr
    data = em.Scene(array, objects, sites, em.Noise(unit)).measure(seed).data / unit.max()
    data += 30 * np.sin(np.linspace(0, 4, len(sites)))[:, None, None] * unit / unit.max()
    random = np.random.default_rng(seed)
    data[random.random(data.shape) < missing] = np.nan
    x, y, _ = (sites.positions + ORIGIN + random.normal(0, 0.01, sites.positions.shape)).T
    columns = {"Line": sites.lines} if labels else {}
    columns |= {"Easting": x, "Northing": y}
    for k, values in enumerate(data.reshape(len(sites), -1).T, 1):
        columns |= (
            {f"I{k}": values.real, f"Q{k}": values.imag} if np.iscomplexobj(data) else {f"Ch{k}": values}
        )
    write_table(path, columns)
    return path


def offsets(result, objects):
    """From each true object to the target nearest it, and that target's row."""
    found = np.column_stack([result.targets["x"], result.targets["y"], -result.targets["depth"]]) - ORIGIN
    apart = found - np.array([one.position for one in objects])[:, None]
    rows = np.linalg.norm(apart, axis=-1).argmin(axis=1)
    return apart[np.arange(len(objects)), rows], rows


@pytest.mark.parametrize(
    ("spacing", "step", "heading", "options"),
    [(0.5, 0.1, 0.0, {}), (0.5, 0.1, 2.0, {"labels": False}), (0.4, 0.15, -0.8, {"missing": 0.15})],
)
def test_each_object_of_a_grid_is_listed_once(tmp_path, spacing, step, heading, options):
    objects = three_rods()
    path = record(tmp_path / "s.csv", EM61, objects, zigzag(EM61, (12, 8), spacing, step, heading), **options)
    calls = []
    result = em.invert_survey(path, "em61", progress=lambda *call: calls.append(call))
    apart, rows = offsets(result, objects)
    assert len(result.targets["x"]) == 3
    assert np.linalg.norm(apart, axis=1).max() < 0.1
    sigmas = np.column_stack([result.targets[f"{name}_sigma"] for name in ("x", "y", "depth")])[rows]
    assert (np.abs(apart) < 3.5 * sigmas).all()
    assert set(result.targets["position"]) == {"resolved"}
    assert calls[-1] == (len(result.fits), len(result.fits))


def test_a_miss_between_sparse_lines_is_within_its_uncertainty(tmp_path):
    # With lines 0.75 m apart, this draw of the noise gives the first rod a better minimum at the surface.
    path = record(tmp_path / "s.csv", EM61, three_rods(), zigzag(EM61, (12, 8), 0.75, 0.2, 2.0), labels=False)
    result = em.invert_survey(path, EM61)
    apart, rows = offsets(result, three_rods())
    assert len(result.objects) == 3
    within = np.abs(apart) < 3.5 * np.array([result.objects[row].position_sigma for row in rows])
    assert within.all()
    assert np.linalg.norm(apart[0]) < 0.5


@pytest.mark.parametrize("gap", [0.9, 1.4, 2.0])
def test_neighbours_are_neither_lost_nor_doubled(tmp_path, gap):
    objects = [rod((0, 0.1, -0.15)), rod((gap, 0.2, -0.15), size=0.7)]
    path = record(tmp_path / "s.csv", EM61, objects, zigzag(EM61, (12, 4), 0.4, 0.1), snr=200)
    result = em.invert_survey(path, EM61)
    assert len(result.targets["x"]) == 2
    assert np.linalg.norm(offsets(result, objects)[0], axis=1).max() < 0.15


def test_one_line_leaves_the_side_open(tmp_path):
    objects = [rod((0, 0.4, -0.2))]
    result = em.invert_survey(record(tmp_path / "s.csv", EM61, objects, zigzag(EM61, (20, 0), 1, 0.1)), EM61)
    (apart,), (row,) = offsets(result, objects)
    assert abs(apart[0]) < 0.15
    assert result.targets["position"][row] == "open"
    assert result.targets["across_track_sigma"][row] > max(0.25, abs(apart[1]) / 2.5)


def test_one_line_tells_two_close_objects_apart(tmp_path):
    objects = [rod((0, 0.1, -0.15)), rod((0.8, -0.1, -0.15), size=0.7)]
    path = record(tmp_path / "s.csv", EM61, objects, zigzag(EM61, (20, 0), 1, 0.1), snr=300)
    found = np.sort(em.invert_survey(path, EM61).targets["x"]) - ORIGIN[0]
    np.testing.assert_allclose(found, [0, 0.8], atol=0.2)


@pytest.mark.parametrize(("name", "spacing"), [("gem3", 0.25), ("temtads-2x2", 0.6), ("temtads", 1.6)])
def test_other_instruments(tmp_path, name, spacing):
    array = em.SensorArray.preset(name)
    if name != "gem3":
        array = array.replace(sampling=em.TimeGates([2e-4, 1e-3]))
    objects = [rod((0.3, 0.17, -0.2), (1, 0, 1))]
    sites = zigzag(array, (10, 2 * spacing), spacing, spacing / 4, 0.5)
    result = em.invert_survey(record(tmp_path / "s.csv", array, objects, sites), array)
    assert len(result.targets["x"]) == 1
    assert np.linalg.norm(offsets(result, objects)[0]) < 0.05


def test_empty_ground_gives_an_empty_list(tmp_path):
    result = em.invert_survey(record(tmp_path / "s.csv", EM61, [], zigzag(EM61, (40, 10), 0.5, 0.1)), EM61)
    assert result.fits == []
    assert {len(column) for column in result.targets.values()} == {0}
    assert "Nothing reaches" in result.notes[-1]


def test_targets_come_back_in_degrees(tmp_path):
    path = record(tmp_path / "s.csv", EM61, [rod((1, 0.2, -0.2))], zigzag(EM61, (12, 3), 0.5, 0.1))
    table = pd.read_csv(path)
    table["Lon"] = 7 + (table.pop("Easting") - ORIGIN[0]) / 78_847
    table["Lat"] = 45 + (table.pop("Northing") - ORIGIN[1]) / 111_132
    table.to_csv(path, index=False)
    targets = em.invert_survey(path, EM61).targets
    found = [(targets["x"] - 7) * 78_847, (targets["y"] - 45) * 111_132, targets["depth"]]
    np.testing.assert_allclose(np.ravel(found), [1, 0.2, 0.2], atol=0.06)


def test_data_of_the_wrong_sign_are_reported(tmp_path):
    path = record(
        tmp_path / "s.csv", EM61.replace(current=-6), [rod((1, 0, -0.2))], zigzag(EM61, (12, 3), 0.5, 0.1)
    )
    result = em.invert_survey(path, EM61)
    assert "sign of the data" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.sample(frac=1, random_state=0), "order recorded"),
        (lambda table: table[:9], "9 distinct"),
    ],
)
def test_a_table_that_is_no_track_is_refused(tmp_path, change, message):
    path = record(tmp_path / "s.csv", EM61, [], zigzag(EM61, (12, 3), 0.5, 0.1), labels=False)
    change(pd.read_csv(path)).to_csv(path, index=False)
    with pytest.raises(em.InputError, match=message):
        em.invert_survey(path, EM61)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.round({"Easting": 0, "Northing": 0}), "kept their decimals"),
        (lambda table: table.assign(Easting=100 * table.Easting), "too far for anomalies"),
        (lambda table: table.assign(Easting=table.Easting.where(table.index % 8 > 0, 0)), "on no track"),
    ],
)
def test_a_doubtful_track_gets_a_warning(tmp_path, change, message):
    path = record(tmp_path / "s.csv", EM61, [], zigzag(EM61, (40, 0), 1, 0.1))
    change(pd.read_csv(path)).to_csv(path, index=False)
    with pytest.warns(em.InputWarning, match=message):
        em.read_survey(path, EM61)


def test_em61_single_coil_gives_the_same_targets_shifted_and_in_rounded_feet(shared, tmp_path):
    table = pd.read_csv(shared / "reference" / "em61" / "single_coil.csv")
    found = []
    for unit, size, shift in ("m", 1, 0), ("ft", 0.3048, -287_000.123):
        moved = table.assign(X=((table.X + shift) / size).round(3), Y=(table.Y / size).round(3))
        moved.to_csv(tmp_path / "s.csv", index=False)
        targets = em.invert_survey(tmp_path / "s.csv", "em61", units={"x": unit}).targets
        found.append([targets["x"] * size - shift, targets["y"] * size, targets["depth"]])
    np.testing.assert_allclose(*found, rtol=0, atol=0.05)


def em61_errors(shared, tmp_path, name, changed):
    """Errors along the strip (real) and across it (imaginary), their sigmas, and the number of targets."""
    table, truth = (pd.read_csv(shared / "reference" / "em61" / f"{stem}.csv") for stem in (name, "truth"))
    turn, shift = (np.exp(2.1j), 1234.5 - 987j) if changed else (1, 0)
    moved = (table.X + 1j * table.Y).to_numpy() * turn + shift
    table["X"], table["Y"] = moved.real, moved.imag
    for gate in range(1, 5):
        table[f"Ch{gate}"] += (
            changed * (60 * np.linspace(0, 1, len(table)) + 5 * np.sin(table.index / 200)) / gate
        )
    table.to_csv(tmp_path / "s.csv", index=False)
    targets = em.invert_survey(tmp_path / "s.csv", "em61").targets
    found = (targets["x"] + 1j * targets["y"] - shift) / turn
    apart = found - (truth.TrueX + 1j * truth.TrueY).to_numpy()[:, None]
    rows = np.abs(apart).argmin(axis=1)
    return apart[np.arange(12), rows], targets["across_track_sigma"][rows], len(found)


@pytest.mark.parametrize("changed", [False, True], ids=["as recorded", "turned, moved and drifting"])
def test_em61_towed_array(shared, tmp_path, changed):
    errors, across_sigma, count = em61_errors(shared, tmp_path, "towed_array", changed)
    assert count <= 25
    assert np.abs(errors[3:9]).max() < 0.35
    assert np.abs(errors).max() < 0.9
    assert (np.abs(errors.imag) < 3 * across_sigma).all()


@pytest.mark.parametrize("changed", [False, True], ids=["as recorded", "turned, moved and drifting"])
def test_em61_single_coil(shared, tmp_path, changed):
    errors, across_sigma, _ = em61_errors(shared, tmp_path, "single_coil", changed)
    assert np.abs(errors[[1, 4, 7]].real).max() < 0.25
    assert (np.abs(errors.imag) < 3 * across_sigma).all()


def test_a_ball_under_a_grid_of_lines_is_at_its_depth(tmp_path):
    ball = em.Sphere(0.05, em.STEEL, (0, 0.2, -0.3))
    result = em.invert_survey(record(tmp_path / "s.csv", EM61, [ball], zigzag(EM61, (12, 4), 0.5, 0.1)), EM61)
    assert result.targets["depth"] == pytest.approx([0.3], abs=0.02)  # a rival minimum lies near 0.57 m
