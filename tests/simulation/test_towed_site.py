"""The simulated site, against `Scene` and against what each fault is said to do."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import emilab as em
from emilab.running.runner import Runner
from emilab.simulation.laying import NEGLIGIBLE

SILENT = em.Population(noise=em.Noise(floor=1e-20))
ROUGH = em.Tow(wander=0.1, roughness=0.01, pitch=0.03, roll=0.03)


def log_of(site, objects=None, runner=None):
    """Times, poses and data of the whole survey."""
    pieces = list(site.pieces(site.lay(runner) if objects is None else objects, runner))
    return [np.concatenate(own) for own in list(zip(*pieces, strict=True))[1:]]


def by_scene(site, objects, poses, **options):
    """Each transmitter's channels from a plain `Scene` at that transmitter's own poses."""
    array, parts = site.array, []
    for tx in range(len(array.transmitters)):
        own = poses[:, tx % poses.shape[1]]
        sites = em.Sites.path(own[:, :3], *own[:, 3:].T)
        scene = em.Scene(array, [each.body for each in objects], sites, **options)
        parts.append(scene.predict()[:, array.pairs[:, 0] == tx])
    return np.concatenate(parts, axis=1)


@pytest.mark.parametrize(
    ("array", "in_turn"), [("ultratem", True), ("ultratem", False), ("em61", True), ("gem3", True)]
)
def test_the_readings_are_those_of_a_scene_at_each_firing(array, in_turn):
    ground = em.Ground(0.002)
    tow = ROUGH.replace(in_turn=in_turn, height=0.35, cycle=0.4)
    site = em.TowedSite(array, (3, 2), 0.5, population=SILENT.replace(ground=ground), tow=tow, seed=100)
    objects = site.lay()
    _, poses, data = log_of(site, objects)
    expected = by_scene(site, objects, poses, ground=ground)
    np.testing.assert_allclose(data, expected, rtol=1e-7, atol=1e-9 * abs(expected).max())


def test_the_full_response_is_that_of_a_scene():
    population = SILENT.replace(munitions=["105mm"], munition_share=1, response="full", depth=(0.3, 0.4))
    site = em.TowedSite("temtads-2x2", 1, 1, population=population, tow=em.Tow(1, 2), seed=100)
    objects = site.lay()
    _, poses, data = log_of(site, objects)
    full, dipole = (by_scene(site, objects, poses, response=each) for each in ("full", "dipole"))
    assert abs(data - full).max() < 1e-3 * abs(full).max() < abs(data - dipole).max()


def test_an_object_is_left_out_only_where_it_is_negligible_and_its_snr_is_true():
    site = em.TowedSite(
        "ultratem", (16, 5), 0.05, population=em.Population(), tow=ROUGH, least_snr=50, seed=101
    )
    _, poses, noise = log_of(site, [])
    floor = site.noise.floor_for(site.array, em.Sites((0, 0, 0.3)))
    assert np.std(noise / floor) == pytest.approx(1, abs=0.01)
    for each in site.lay():
        signal, whole = log_of(site, [each])[2] - noise, by_scene(site, [each], poses)
        assert (signal == 0).all(axis=(1, 2)).any()
        assert (abs(signal - whole) / floor).max() < NEGLIGIBLE
        assert 50 <= each.snr == pytest.approx((abs(whole) / floor).max())


def test_objects_are_laid_at_the_density_and_apart():
    site = em.TowedSite("em61", (8, 5), 1.0, population=em.Population(), separation=0.6, seed=102)
    points = np.array([each.body.position[:2] for each in site.lay()])
    assert len(points) == 40 and pdist(points).min() >= 0.6
    assert (points >= 0).all() and (points <= (8, 5)).all()
    fewer = site.replace(density=0.1, tow=em.Tow(1, 2)).lay()
    assert np.array_equal([each.body.position[:2] for each in fewer], points[:4])


def test_lines_run_there_and_back_and_transmitters_fire_in_turn():
    times, poses, _ = log_of(em.TowedSite("ultratem", (4, 3), 0, tow=em.Tow(1.5, 2, 0.4, cycle=0.1)))
    out, back = poses.reshape(2, -1, 6)
    np.testing.assert_allclose(np.diff(out[:, 0]), 2 * 0.1 / 5)
    np.testing.assert_allclose(np.diff(back[:, 0]), -2 * 0.1 / 5)
    np.testing.assert_allclose(out[:, 1:], np.tile([0.75, 0.4, 0, 0, 0], (len(out), 1)))
    np.testing.assert_allclose(back[:, 1:], np.tile([2.25, 0.4, np.pi, 0, 0], (len(out), 1)))
    assert (np.diff(times.ravel()) > 0).all()


def test_each_fault_has_its_stated_size():
    site = em.TowedSite("em61", (100, 15), 0, population=em.Population(), tow=ROUGH, seed=103)
    _, true, clean = log_of(site)
    floor = site.noise.floor_for(site.array, em.Sites((0, 0, 0.4)))

    def faulty(**fault):
        return log_of(site.replace(tow=ROUGH.replace(**fault)))[1:]

    lines = true.reshape(30, -1, 6)
    assert np.std(lines[..., 1] - 0.25 - 0.5 * np.arange(30)[:, None]) == pytest.approx(0.1, rel=0.15)
    assert np.std(true[:, 0, [2, 4, 5]], axis=0) == pytest.approx([0.01, 0.03, 0.03], rel=0.15)

    poses, data = faulty(position_error=(0.01, 0.02, 0.03), attitude_error=0.004)
    assert np.std(poses - true, axis=(0, 1)) == pytest.approx([0.01, 0.02, 0.03, *[0.004] * 3], rel=0.03)
    assert np.array_equal(data, clean)
    np.testing.assert_allclose(faulty(lag=0.4)[0].reshape(lines.shape)[:, :-2], lines[:, 2:], atol=1e-9)
    assert np.mean(np.diff(faulty(fix_interval=1)[0][:, 0, 0]) == 0) == pytest.approx(0.8, abs=0.01)
    assert np.isnan(faulty(dropouts=0.1)[0][..., :2]).mean() == pytest.approx(0.1, abs=0.02)
    assert np.mean(faulty(spikes=0.05)[1] != clean) == pytest.approx(0.05, abs=0.01)
    drift = ((faulty(drift=5)[1] - clean) / floor).reshape(30, -1, 4)
    assert np.std(drift) == pytest.approx(5, rel=0.3) and abs(np.diff(drift, axis=1)).max() < 0.1


def test_the_soil_varies_from_place_to_place():
    site = em.TowedSite("em61", 60, 0, population=SILENT.replace(ground=em.Ground(0.002)), tow=em.Tow(3, 5))
    ratio = np.log(log_of(site.replace(soil_variation=0.4))[2] / log_of(site)[2])
    assert np.std(ratio) == pytest.approx(0.4, rel=0.25) and np.ptp(ratio, axis=2).max() < 1e-6


def test_workers_change_nothing():
    tow = ROUGH.replace(position_error=0.01, dropouts=0.1, spikes=0.01, drift=2)
    site = em.TowedSite("em61", 3, 0.5, tow=tow, soil_variation=0.3, seed=104)
    with Runner(2) as runner:
        shared = log_of(site, runner=runner)
    for one, other in zip(log_of(site), shared, strict=True):
        assert np.array_equal(one, other, equal_nan=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"density": 10}, "find room"),
        ({"tow": em.Tow(height=0.1, roll=0.2)}, "touch the ground"),
        ({"tow": em.Tow(1e-7)}, "lines x stations"),
        ({"least_snr": 1e12}, "least_snr"),
    ],
)
def test_impossible_sites_are_refused(options, message):
    with pytest.raises(em.InputError, match=message):
        em.TowedSite("temtads-2x2", 3, **options).lay()
