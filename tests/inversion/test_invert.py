import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import emilab as em
from studies.validation.random_scenes import random_scene, score

LAWS = [em.PowerLaw(0.2, 0.7, 0.012), em.PowerLaw(0.08, 0.9, 0.005), em.PowerLaw(0.03, 1.0, 0.003)]
ROD = em.Dipole(LAWS, (0.1, -0.15, -0.35), axis=(1, 0.4, 0.3), roll=0.5)
BALL = em.Sphere(0.04, em.ALUMINIUM, (-0.25, 0.2, -0.15))
TEMTADS, METALMAPPER = em.SensorArray.preset("temtads"), em.SensorArray.preset("metalmapper")


def recovered(scene, sounding=None, **options):
    fit = em.invert(sounding or scene.measure(3), **options)
    success, squares = score(scene, fit)
    assert success, (fit, fit.positions)
    assert max(squares) < 30
    return fit


@pytest.mark.parametrize(
    ("array", "reach", "counts", "relative"),
    [
        (TEMTADS, 0.8, (1, 2, 3, 6, 8), 0),
        (METALMAPPER, 0.5, (1, 2, 3, 4, 5) * 8, 0),
        (METALMAPPER, 0.5, (1, 2) * 20, 0.02),
    ],
)
def test_random_scenes_are_counted_placed_and_calibrated(array, reach, counts, relative):
    random = np.random.default_rng(5)
    scenes = [random_scene(random, array, count, reach, relative) for count in counts]
    successes, squares = zip(
        *(score(scene, em.invert(scene.measure(random))) for scene in scenes), strict=True
    )
    assert np.mean(successes) >= 0.97
    squares = np.concatenate(squares)
    low, high = chi2.ppf([0.001, 0.999], 3 * len(squares))
    assert low < squares.sum() < high


@pytest.mark.parametrize("name", ["temtads", "temtads-2x2", "metalmapper", "mpv", "em61", "gem3"])
def test_every_preset_finds_an_object_and_none_in_noise(name):
    array = em.SensorArray.preset(name)
    sites = None if len(array.transmitters) > 1 else em.Sites.grid((7, 7), 0.25, (0, 0, array.height))
    scene = em.Scene(array, BALL, sites)
    assert recovered(scene).misfit == pytest.approx(1, abs=0.25)
    for seed in range(10):
        fit = em.invert(scene.replace(target=[]).measure(seed))
        assert fit.positions.shape == (0, 3)
        assert fit.coherence == 0


def test_axes_and_polarizabilities_come_back_with_honest_sigmas():
    scene = em.Scene(METALMAPPER, [ROD, BALL], noise=em.Noise(relative=0.01))
    scores = []
    for seed in range(30):
        found = min(
            em.invert(scene.measure(seed)).objects, key=lambda o: np.linalg.norm(o.position - ROD.position)
        )
        assert abs(np.sum(found.axes * ROD.axes, axis=0)).min() > 0.99
        assert np.linalg.det(found.axes) == pytest.approx(1)
        assert found.principal.min() >= 0
        scores.append((found.principal - ROD.principal(METALMAPPER.sampling)) / found.principal_sigma)
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.15)


def test_a_sphere_has_no_axes_to_find_but_its_ellipsoid_holds():
    scene = em.Scene(METALMAPPER, BALL)
    squares = np.concatenate([score(scene, em.invert(scene.measure(seed)))[1] for seed in range(300)])
    assert np.mean(squares < chi2.ppf(0.95, 3)) == pytest.approx(0.95, abs=0.03)


def test_complex_data_give_complex_polarizabilities():
    array = METALMAPPER.replace(
        sampling=em.Frequencies.logarithmic(30, 2e4, 9), noise_floor=1e-12, noise_exponent=0
    )
    steel = em.Sphere(0.05, em.STEEL, (0.2, 0, -0.3))
    fit = recovered(em.Scene(array, [steel, BALL]))
    found = fit.objects[0]
    errors = (found.principal - steel.principal(array.sampling)) / found.principal_sigma
    assert np.sqrt(np.mean(errors.view(float) ** 2)) < 2
    assert fit.misfit == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("gaps", ["scattered", "channels", "gates", "late"])
def test_missing_data_are_left_out(gaps):
    scene = em.Scene(METALMAPPER, [ROD, BALL])
    sounding, random = scene.measure(1), np.random.default_rng(0)
    data = sounding.data.copy()
    missing = {
        "scattered": random.random(data.shape) < 0.3,
        "channels": random.random((1, 63, 1)) < 0.3,
        "gates": np.isin(np.arange(42), (0, 7, 8, 41)),
        "late": np.arange(42) > random.integers(10, 42, (1, 63, 1)),
    }[gaps]
    data[np.broadcast_to(missing, data.shape)] = np.nan
    fit = recovered(scene, sounding.replace(data=data))
    assert fit.misfit == pytest.approx(1, abs=0.25)
    assert np.isfinite(fit.predicted).all()
    assert np.isfinite(fit.objects[0].principal).all()


def test_data_with_a_huge_sigma_are_ignored():
    scene = em.Scene(METALMAPPER, [ROD, BALL])
    random = np.random.default_rng(0)
    sigma = scene.measure(0).sigma * np.where(
        random.random((1, 63, 42)) < 0.1, 1e6, 10 ** random.random((1, 63, 42))
    )
    recovered(
        scene, em.Sounding(METALMAPPER, scene.predict() + sigma * random.standard_normal(sigma.shape), sigma)
    )


def test_turned_tilted_sites_at_map_coordinates():
    origin = np.array([512345.0, 5412345.0, 0])
    turns = Rotation.from_euler("zyx", [[1, 0.1, 0], [2, 0, -0.1], [-1, 0.05, 0.1]])
    sites = em.Sites(origin + np.array([[0, 0, 0.3], [0.4, 0.1, 0.35], [-0.3, 0.3, 0.3]]), turns)
    targets = [t.replace(position=t.position + origin) for t in (ROD, BALL)]
    recovered(em.Scene(em.SensorArray.preset("temtads-2x2"), targets, sites))


@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_the_data_unit_does_not_matter(factor):
    sounding = em.Scene(METALMAPPER, [ROD, BALL], noise=em.Noise(relative=0.02)).measure(0)
    scaled = sounding.replace(data=sounding.data * factor, sigma=sounding.sigma * factor)
    np.testing.assert_allclose(em.invert(scaled).positions, em.invert(sounding).positions, atol=1e-5)


@pytest.mark.parametrize("array", [TEMTADS, METALMAPPER])
def test_noise_free_data_are_fitted_exactly(array):
    scene = em.Scene(array, [ROD, BALL], noise=em.Noise(floor=0))
    fit = em.invert(scene.measure())
    assert len(fit.objects) == 2
    assert np.linalg.norm(fit.positions[:, None] - scene.target.positions, axis=2).min(axis=0).max() < 1e-6


@pytest.mark.parametrize("array", [TEMTADS, METALMAPPER])
def test_too_small_a_sigma_gives_no_false_objects(array):
    scene = em.Scene(array, [ROD, BALL])
    sounding = scene.measure(2)
    recovered(scene, sounding.replace(sigma=sounding.compact_sigma / 5))


def test_a_given_count_is_kept():
    sounding = em.Scene(METALMAPPER, [ROD, BALL]).measure(0)
    assert [len(em.invert(sounding, count).objects) for count in range(5)] == [0, 1, 2, 3, 4]
    assert len(em.invert(sounding, max_objects=1).objects) == 1


def test_one_line_leaves_the_side_of_the_track_open():
    array = em.SensorArray.preset("em61")
    target = ROD.replace(position=(0.2, 0.35, -0.2))
    scene = em.Scene(array, target, em.Sites.line(60, 0.08, (0, 0, array.height)))
    for seed in range(5):
        (found,) = em.invert(scene.measure(seed)).objects
        assert found.position_sigma[1] > 0.15
        assert (abs(found.position - target.position) < 4 * found.position_sigma).all()


def test_one_datum_a_gate_places_nothing_confidently():
    fit = em.invert(em.Scene(em.SensorArray.preset("em61"), ROD).measure(0))
    assert fit.objects[0].position_sigma.min() > 0.3
    assert "open" in fit.notes[0]


def test_a_long_track_is_searched_everywhere():
    array = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates.logarithmic(1e-4, 5e-3, 6))
    sites = em.Sites.line(300, 0.3, (0, 0, 0.2), heading=0.7)
    targets = [ROD.replace(position=sites.positions[i] + (0.1, 0, -0.5)) for i in (20, 200)]
    recovered(em.Scene(array, targets, sites))


def test_a_fit_is_stored_whole(tmp_path):
    for target in ([ROD, BALL], []):
        fit = em.invert(em.Scene(METALMAPPER, target).measure(0))
        fit.save(tmp_path / "fit.h5")
        assert em.Fit.load(tmp_path / "fit.h5") == fit


@pytest.mark.parametrize(
    "options",
    [
        {"objects": -1},
        {"objects": 1.5},
        {"method": "magic"},
        {"seed": "x"},
        {"region": [(0, 0, 0), (1, 1, -1)]},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(em.InputError, match=next(iter(options))):
        em.invert(em.Scene(METALMAPPER, BALL).measure(), **options)


def test_a_sounding_with_no_data_is_refused():
    with pytest.raises(em.InputError, match="missing"):
        em.invert(em.Sounding(METALMAPPER, np.full((1, 63, 42), np.nan), 1))
