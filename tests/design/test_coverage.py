import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.design.resolution import resolution_of
from emilab.design.variables import FREE, Variables

BOX = ((-0.4, -0.3, -0.7), (0.4, 0.3, -0.1))
GATES = em.TimeGates.logarithmic(1e-4, 5e-3, 5)
MAPPER = em.SensorArray.preset("metalmapper").replace(sampling=GATES, noise_tilt=2)
ERRORS = em.PositioningError((0.02, 0.01, 0), 0.01, 0.01, (0, 0, 0.02))
TRACK = em.Sites.path([(-0.5, 0, 0.3), (0, 0.1, 0.25), (0.4, 0.3, 0.3)], pitch=0.1)
FIRED = TRACK.replace(firings=em.Sites((TRACK.positions[:, None] + np.eye(3) * 0.03).reshape(-1, 3)))
TRIAXIAL = em.Dipole([em.Poles([rate], [1e-4]) for rate in (200, 500, 900)])


@pytest.mark.parametrize(
    ("array", "sites", "target", "positioning", "poses"),
    [
        (MAPPER, None, "37mm", None, "solved"),
        (MAPPER, FIRED, TRIAXIAL, None, "solved"),
        (MAPPER, TRACK, "60mm", ERRORS, "solved"),
        (MAPPER, FIRED, TRIAXIAL, ERRORS, "recorded"),
        (MAPPER, TRACK, em.Sphere(0.05, em.STEEL), em.PositioningError(), "solved"),
        (em.SensorArray.preset("gem3"), em.Sites.grid((4, 4), 0.2, (0, 0, 0.1)), "37mm", ERRORS, "solved"),
    ],
)
def test_each_objects_figure_is_that_of_the_general_covariance(array, sites, target, positioning, poses):
    objective = em.CoverageObjective([target], BOX, positioning=positioning, poses=poses, samples=6)
    noise, objects = em.Noise(relative=0.02), objective.placements()
    scene = em.Scene(array, objective.bodies[0].replace(position=(0, 0, -1)), sites, noise, positioning)
    general = em.covariance(
        scene, positions=objects.positions[:, None], axes=objects.axes[:, None], poses=poses
    )
    found = objective.coverage(array, sites, noise)
    np.testing.assert_allclose(found.uncertainty, resolution_of(general).relative, rtol=1e-5)


def test_a_gradients_population_scores_as_its_arrays_do_when_built():
    sites = em.Sites.line(2, 0.4, (0, 0, 0.25), heading=0.5)
    objective, noise = em.CoverageObjective(["37mm", "81mm"], BOX, samples=4), em.Noise(relative=0.01)
    variables = Variables(MAPPER, sites, FREE, em.Constraints())
    base = variables.start + 0.02 * (variables.high - variables.low)
    x = np.vstack([base, (base + np.diag(0.05 * (variables.high - variables.low)))[::4], base])
    scored = objective.scorer(MAPPER, sites, noise, objective.placements()).uncertainties(
        variables.layouts(x)
    )
    built = [objective.coverage(*variables.build(point), noise).uncertainty for point in x]
    np.testing.assert_allclose(scored, built, rtol=1e-6)


def test_the_objects_fill_the_box_and_face_every_way():
    kinds, positions, axes = em.CoverageObjective(["37mm", "60mm", "81mm"], BOX).placements()
    np.testing.assert_allclose([positions.min(axis=0), positions.max(axis=0)], BOX, atol=0.002)
    np.testing.assert_allclose(np.bincount(kinds) / len(kinds), 1 / 3, atol=0.002)
    direction = Rotation.random(random_state=1).apply([0, 0, 1])
    np.testing.assert_allclose(np.mean((direction @ axes) ** 4, axis=0), 1 / 5, atol=0.005)


def test_the_depth_of_balls_under_one_point_is_the_resolution_depth():
    ball = em.Sphere(0.03, em.STEEL, (0.1, 0, -0.5))
    objective = em.CoverageObjective(ball, ((0.1, 0, -1.5), (0.1, 0, -0.1)), samples=512)
    depth = em.depth_limits(em.Scene(MAPPER, ball)).resolution
    assert objective(MAPPER) == pytest.approx((1.5 - depth) / 1.4, abs=0.005)
    assert objective.coverage(MAPPER).depth == pytest.approx(depth, abs=1.4 / 8)


def test_one_channel_misses_everything():
    assert em.CoverageObjective("37mm", BOX, samples=8)("em61") == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"targets": []}, "at least one"),
        ({"targets": ["61mm"]}, "60mm"),
        ({"targets": [3]}, r"targets\[0\]"),
        ({"region": BOX[::-1]}, "deeper z"),
        ({"region": ((0, 0), (1, 1))}, "region"),
        ({"poses": "true"}, "poses"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(em.InputError, match=words):
        em.CoverageObjective(**{"targets": ["37mm"], "region": BOX, **options})


def test_objects_in_the_air_are_warned_of():
    with pytest.warns(em.InputWarning, match="air"):
        em.CoverageObjective("37mm", ((0, 0, 0.1), (0, 0, 0.5)))
    with pytest.warns(em.InputWarning, match="1 of the objective's 20 depths lie in the air"):
        em.LayoutObjective()(MAPPER.replace(height=0.3))
