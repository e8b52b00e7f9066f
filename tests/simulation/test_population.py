import pickle

import numpy as np
import pytest

import emilab as em
from emilab.base.builder import from_record
from emilab.base.model import to_record
from emilab.targets.eddy import store

HARD = em.Population.preset("hard")
ARRAYS = ["temtads", "temtads-2x2", "metalmapper", "em61", "mpv", "gem3"]


@pytest.fixture(scope="module")
def anomalies():
    array = em.SensorArray.preset("em61")
    return [HARD.draw(array, seed, sites=[(0, 0, array.height)]) for seed in range(400)]


def test_shares_are_within_binomial_limits(anomalies):
    for share, found in (
        (HARD.munition_share, [a.is_munition for a in anomalies]),
        (HARD.overlap_share, [len(a.classes) == 2 for a in anomalies]),
    ):
        assert np.mean(found) == pytest.approx(share, abs=3 * np.sqrt(share * (1 - share) / len(found)))
    assert all(a.is_munition == any(name in HARD.munitions for name in a.classes) for a in anomalies)


def test_every_anomaly_is_buried_and_would_be_picked(anomalies):
    for anomaly in anomalies:
        scene, body = anomaly.scene, anomaly.scene.target.members[0]
        assert (scene.target.positions[:, 2] <= -HARD.depth[0]).all()
        assert np.hypot(*body.position[:2]) <= HARD.offset
        above = em.Scene(scene.array, body.replace(position=body.position * (0, 0, 1)))
        assert (above.predict() / scene.noise.floor_for(scene.array, scene.sites)).max() >= HARD.threshold


def test_every_array_sees_the_same_objects():
    arrays = [em.SensorArray.preset(name) for name in ARRAYS]
    for seed in range(12):
        first, *others = (HARD.draw(array, seed) for array in arrays)
        for other in others:
            assert other.classes == first.classes
            np.testing.assert_array_equal(other.scene.target.positions, first.scene.target.positions)
    assert [len(a.scene.sites) for a in (first, *others)] == [1, 1, 1, 49, 9, 49]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ARRAYS)
def test_only_shipped_solutions_are_needed(name, monkeypatch, tmp_path):
    monkeypatch.setenv("EMILAB_CACHE", str(tmp_path))
    monkeypatch.setattr("emilab.targets.eddy.reduction.solve", lambda *key: pytest.fail(f"solved {key[1:]}"))
    store.modes.cache_clear()
    array, population = em.SensorArray.preset(name), HARD.replace(munitions=em.MUNITIONS, munition_share=0.6)
    for seed in range(40):
        assert np.isfinite(population.draw(array, seed).scene.predict()).all()


def test_munitions_differ_from_the_catalogue_by_the_spread():
    array, population = (
        em.SensorArray.preset("temtads-2x2"),
        HARD.replace(munitions=["81mm"], munition_share=1),
    )
    radii = [
        population.draw(array, seed).scene.target.members[0].outlines[0][:, 0].max() for seed in range(150)
    ]
    assert np.std(np.log(radii)) == pytest.approx(HARD.size_spread, rel=0.2)
    assert np.mean(radii) == pytest.approx(0.0405, rel=0.01)


def test_it_survives_pickling_and_records():
    assert pickle.loads(pickle.dumps(HARD)) == HARD == from_record(to_record(HARD))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"munitions": []}, "munitions"),
        ({"munitions": ["82mm"]}, "82mm"),
        ({"munitions": ["81mm", "81 MM"]}, "twice"),
        ({"munitions": {"81mm": 0}}, "weight"),
        ({"variants": "az"}, "'z'"),
        ({"variants": "a", "munitions": ["SP4"]}, "SP4"),
        ({"absent": ["20mm"]}, "absent"),
        ({"absent": ["81mm"], "munitions": ["81mm"]}, "library empty"),
        ({"overlap_share": 30}, "overlap_share"),
        ({"depth": (1, 0.1)}, "depth"),
        ({"munitions": ["20mm"], "munition_share": 1, "threshold": 1e9}, "20mm is too weak"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(em.InputError, match=words):
        em.Population(**arguments).draw(em.SensorArray.preset("mpv"), 0)


def test_the_realistic_site_buries_nothing_that_its_library_or_the_classifier_holds(monkeypatch):
    monkeypatch.setattr("emilab.simulation.population.scrap", lambda *_, **__: pytest.fail("scrap was drawn"))
    site = em.Population.preset("realistic").replace(munition_share=0.5)
    anomalies = [site.draw("temtads-2x2", seed) for seed in range(120)]
    munitions = [anomaly for anomaly in anomalies if anomaly.is_munition]
    assert {anomaly.classes[0] for anomaly in munitions} == set(site.munitions)
    assert all(each.scene.target.members[0].name in em.FAMILIES[each.classes[0]][4:] for each in munitions)
    pieces = {f"scrap {kind}" for kind in ("fuze", "tail", "base plate", "split body")}
    assert pieces <= {name for anomaly in anomalies for name in anomaly.classes}
    result = em.RoundTripStudy("temtads-2x2", 30, population=site, training=0).run(1)
    assert set(site.munitions) - set(result.library.names) == {"rocket"}
    assert result.summary()["absent_munitions"] == result.classes.count("rocket") > 0
    assert "not in the library" in result.headline()


def test_a_gain_scales_the_signal_and_is_not_recorded():
    scene = em.Scene("mpv", em.catalogue_item("60mm", (0, 0, -0.3)))
    true, high = (scene.replace(noise=em.Noise(gain=gain)).measure(0) for gain in (1, 1.25))
    np.testing.assert_allclose(high.data - true.data, 0.25 * scene.predict(), atol=1e-18)
    assert high.array == true.array
