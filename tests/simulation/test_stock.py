from itertools import combinations

import numpy as np
import pytest

import emilab as em
from emilab.simulation.burial import strength
from emilab.simulation.stock import resized
from emilab.targets.scrap import Fragment, WholeFragment

ARRAY = em.SensorArray.preset("temtads-2x2")
GATES = em.TimeGates(np.geomspace(4e-5, 0.03, 30))
BALL = em.Sphere(0.04, "aluminium", name="ball")
MEASURED = em.FittedDipole.from_curves(GATES, em.catalogue_item("60mm").principal(GATES), name="measured")


class Mine(em.Body):
    def principal(self, sampling):
        return BALL.principal(sampling) * [[3], [2], [1]]


def draws(population, count):
    return [population.draw(ARRAY, seed) for seed in range(count)]


def test_own_targets_are_buried_by_their_weights_and_stay_themselves():
    site = em.Population([(MEASURED, 3), Mine(), ("37mm", 0)], 0.7, clutter=[BALL, "S3"], response="full")
    found = draws(site, 150)
    names = [anomaly.classes[0] for anomaly in found]
    assert set(names) == {"measured", "munition 2", "ball", "S3"}
    assert 2 < names.count("measured") / names.count("munition 2") < 4.5
    assert all(anomaly.is_munition == (anomaly.classes[0] in site.munitions) for anomaly in found)
    bodies = [anomaly.scene.target.members[0] for anomaly in found if anomaly.classes[0] == "munition 2"]
    np.testing.assert_allclose(bodies[0].principal(GATES), Mine().principal(GATES))
    assert not np.allclose(bodies[0].axes, bodies[1].axes)
    assert site.replace(offset=0).munitions == site.munitions


def test_they_are_written_to_a_scenario_and_read_from_a_table(tmp_path):
    site = em.Population([(MEASURED, 2), "37mm"], clutter={BALL: 1}, variants="ab")
    em.save_toml(study := em.DatasetStudy(ARRAY, tiers={"own": site}), tmp_path / "own.toml")
    assert em.load_scenario(tmp_path / "own.toml").tiers["own"].items == study.tiers["own"].items
    assert em.load_scenario(tmp_path / "own.toml").sample(0)[1] == study.sample(0)[1]
    own = [{"kind": "sphere", "radius": 0.05, "material": "steel", "name": "shot"}, ["60mm", 2]]
    read = em.load_scenario("challenge", {"study.tiers.easy.munitions": own}).tiers["easy"]
    assert dict(read.munitions) == {"shot": 1, "60mm": 2}


def test_a_resized_dipole_follows_the_sphere_that_it_stands_for():
    laws = [em.Spheroid(0.08, 0.08, "aluminium").poles(GATES)[0]] * 3
    exact = em.Sphere(0.05, em.ALUMINIUM.replace(conductivity=0.8 * em.ALUMINIUM.conductivity))
    for body in em.Dipole(laws), BALL:
        np.testing.assert_allclose(
            resized(body, 1.25, 0.8).principal(GATES), exact.principal(GATES), rtol=0.01
        )


def test_a_spread_that_cannot_be_applied_is_warned_of():
    with pytest.warns(em.InputWarning, match="leave munition 1 unchanged"):
        em.Population([Mine()], size_spread=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"munitions": [BALL, BALL]}, "names ball twice"),
        ({"munitions": [BALL], "clutter": [BALL]}, "both the munitions and the clutter"),
        ({"munitions": [em.MultiTarget([BALL])]}, "single targets"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(em.InputError, match=message):
        em.Population(**arguments)


@pytest.mark.parametrize(
    ("depth", "message"),
    [((0.6, 0.9), "no deeper than 11 diameters"), ((0.001, 0.01), "too shallow to bury")],
)
def test_a_depth_range_that_cannot_be_met_is_warned_of(depth, message):
    with pytest.warns(em.InputWarning, match=message):
        em.Population(["37mm"], 1, depth=depth, threshold=0).draw(ARRAY, 0)


def test_several_neighbours_do_not_touch():
    found = draws(em.Population(overlap_share=0.8, neighbours=4, separation=(0.05, 0.2)), 40)
    assert {len(anomaly.classes) for anomaly in found} == {1, 2, 3, 4, 5}
    for one, other in (pair for anomaly in found for pair in combinations(anomaly.scene.target.members, 2)):
        assert np.linalg.norm(one.position - other.position) > one.extent.radius + other.extent.radius - 1e-9


def test_matched_scrap_is_as_deep_and_as_strong_as_the_munitions_and_as_whole():
    from scipy.stats import ks_2samp

    found = draws(em.Population.preset("challenge"), 300)
    labels, bodies = np.array([a.is_munition for a in found]), [a.scene.target.members[0] for a in found]
    for values in np.array([(body.position[2], strength(body)) for body in bodies]).T:
        assert ks_2samp(values[labels], values[~labels]).pvalue > 0.01
    assert all(body.has_full_response for anomaly in found for body in anomaly.scene.target.members)


def test_a_whole_fragment_is_nearer_to_a_true_disc_than_its_dipole_is():
    piece = Fragment("plate", 0.16, 0.16, 0.02, "copper", (0.05, 0.1, -0.15), (1, 0, 0.3))
    disc = piece.unstretched.replace(position=piece.position, axis=piece.axis)
    true, point, whole = (
        em.Scene(ARRAY, body, response="full").predict()
        for body in (disc, piece, WholeFragment(**piece.arguments()))
    )
    assert np.linalg.norm(whole - true) < 0.4 * np.linalg.norm(point - true)
