import numpy as np
import pytest

import emilab as em

SHELL = em.catalogue_item("81mm", (0.1, 0, -0.25), (1, 0.3, 0.5))
PIPE = em.catalogue_item("medium_pipe", (-0.15, 0.1, -0.2), (0.2, 1, 0.4))
TRIALS = 16


def scene_of(target=SHELL, array="metalmapper", **options):
    return em.Scene(array, target, noise=em.Noise(relative=0.01), response="full", **options)


def nearest(fit, body):
    return fit.objects[np.linalg.norm(fit.positions - body.position, axis=1).argmin()]


@pytest.mark.parametrize(
    "scene",
    [
        scene_of(),
        scene_of(PIPE, "temtads-2x2"),
        scene_of(array="gem3", sites=em.Sites.grid((7, 7), 0.15, (0, 0, 0.1))),
    ],
    ids=["shell", "pipe", "frequencies"],
)
def test_predicts_what_blind_fits_state_and_covers_their_scatter(scene):
    found = [nearest(em.invert(scene.measure(seed)), scene.target) for seed in range(TRIALS)]
    body, dipole = em.covariance(scene, extended=True), em.covariance(scene)
    position, axial = np.linalg.norm(body.position_sigma), body.principal_sigma[0, 0]
    assert np.median([np.linalg.norm(item.position_sigma) for item in found]) == pytest.approx(
        position, rel=0.25
    )
    assert np.median([item.principal_sigma[0] / axial for item in found]) == pytest.approx(1, rel=0.2)
    # The prior's share of the uncertainty is a bias, the same in every trial, so the scatter is smaller.
    scatter = np.linalg.norm(np.std([item.position for item in found], axis=0, ddof=1))
    assert 2 * np.linalg.norm(dipole.position_sigma) < scatter < position < 6 * scatter
    assert 0.25 < np.median(np.std([item.principal[0] for item in found], axis=0, ddof=1) / axial) < 1.1


def test_objects_and_axes_keep_the_scenes_order_not_the_fits():
    # The weaker object comes first, and its axis is its weakest direction.
    rod = em.catalogue_item("AP6", (0.3, -0.3, -0.22), (1, 0, 1))
    scene = scene_of([rod, PIPE.replace(position=(-0.3, 0.2, -0.2))], "temtads")
    predicted, fit = em.covariance(scene, extended=True), em.invert(scene.measure(1))
    assert nearest(fit, rod) is fit.objects[1]
    for body, position, sigma in zip(
        scene.target.members, predicted.position_sigma, predicted.principal_sigma, strict=True
    ):
        item = nearest(fit, body)
        axial = abs(body.axis @ item.axes).argmax()
        assert (axial == 2) == (body is rod)
        assert np.median(item.principal_sigma[axial] / sigma[0]) == pytest.approx(1, rel=0.2)
        assert np.linalg.norm(item.position_sigma) == pytest.approx(np.linalg.norm(position), rel=0.5)
    assert (np.linalg.eigvalsh(predicted.tensor) > 0).all()


@pytest.mark.parametrize(
    "target",
    [SHELL.replace(position=(0, 0.1, -0.9)), em.Fragment("plate", 0.1, 0.06, 0.01, "steel", (0, 0, -0.2))],
)
def test_where_invert_keeps_a_dipole_so_does_the_prediction(target):
    scene = scene_of(target)
    body, dipole = em.covariance(scene, extended=True), em.covariance(scene)
    np.testing.assert_array_equal(body.position, dipole.position)
    np.testing.assert_array_equal(body.tensor, dipole.tensor)
    (item,), (point,) = (
        em.invert(scene.measure(1), method=em.Default(extended=on)).objects for on in (True, False)
    )
    np.testing.assert_allclose(item.position_sigma, point.position_sigma, rtol=1e-3)


def test_a_batch_is_its_placements_one_by_one_whatever_the_scenes_response():
    other = SHELL.replace(position=(-0.1, 0.1, -0.3), axis=(0, 1, 1))
    positions = np.array(
        [other.position, scene_of().array.outline[0] + scene_of().sites.positions[0], (0, 0, -40)]
    )
    batch = em.covariance(
        scene_of().replace(response="dipole"), positions=positions[:, None], axes=[other.axes], extended=True
    )
    assert batch.resolved[:2].tolist() == [True, False]
    assert batch.position_sigma[2].min() > 100
    alone = em.covariance(scene_of(other), extended=True)
    np.testing.assert_allclose(batch.position_sigma[0], alone.position_sigma, rtol=1e-3)
    np.testing.assert_allclose(batch.uncertainty[0], alone.uncertainty, rtol=1e-3)


def test_chosen_gates_predict_a_fit_to_those_alone():
    gates, scene = [20, 3, 10], scene_of()
    sounding = scene.measure(1)
    data = np.full_like(sounding.data, np.nan)
    data[..., gates] = sounding.data[..., gates]
    (item,) = em.invert(sounding.replace(data=data)).objects
    predicted = em.covariance(scene, gate=gates, extended=True)
    np.testing.assert_allclose(predicted.principal_sigma[0, 0], item.principal_sigma[0, gates], rtol=0.3)


def test_shifting_a_single_site_moves_the_position_only():
    still = em.covariance(scene_of(), extended=True)
    moved = em.covariance(scene_of(positioning=em.PositioningError(0.02)), extended=True)
    np.testing.assert_allclose(moved.position[0], still.position[0] + 0.02**2 * np.eye(3), atol=1e-12)
    np.testing.assert_allclose(moved.uncertainty, still.uncertainty, rtol=1e-6)


@pytest.mark.parametrize("options", [{"extended": "yes"}, {"model": "tensor", "extended": True}])
def test_bad_arguments_are_named(options):
    with pytest.raises(em.InputError, match=next(iter(options))):
        em.covariance(scene_of(), **options)
