import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.base.arrays import MU0
from emilab.base.orientation import roll_of
from emilab.kernels.dipoles import COLUMNS, ROWS
from emilab.testing import strategies as draw

GATES, TONES = em.TimeGates([2e-4, 1e-3]), em.Frequencies([90, 3000])
KINDS = [em.RectangularCoil, em.CircularCoil, em.PolygonCoil, em.PointCoil, em.CompositeCoil]
LOOP = em.CircularCoil(0.5)
ARRAY = em.SensorArray([LOOP, em.RectangularCoil(0.4, (0.1, 0, 0))], em.coil_cube(0.1), GATES, height=0.2)
ROD = em.Dipole([em.Poles([1e3], [size]) for size in (3e-4, 2e-4, 1e-4)], (0.1, 0.2, -0.3), (1, 2, 3), 0.4)
SITES = em.Sites.path([(0, 0, 0.3), (0.4, 0.1, 0.35)], [0.3, 2], pitch=0.1, roll=[0, -0.1])


def agree(found, expected, tolerance):
    assert abs(found - expected).max() <= tolerance * abs(expected).max()


def turned(dipole, rotation):
    axis, first, _ = (rotation.as_matrix() @ dipole.axes).T
    return dipole.replace(axis=axis, roll=roll_of(axis, first))


def test_a_pole_on_the_axis_of_a_loop():
    scene = em.Scene(
        em.SensorArray(LOOP, LOOP, GATES), em.Dipole([em.Poles([1e3], [1e-3])] * 3, (0, 0, -0.3))
    )
    assert_allclose(scene.predict(), [[MU0 * 0.6305095042**2 * np.exp([-0.2, -1])]], rtol=1e-9)


def test_current_and_turns_count_once():
    array = em.SensorArray(LOOP, LOOP, GATES)
    stronger = array.replace(transmitters=LOOP.replace(turns=3), current=2)
    assert_allclose(em.Scene(stronger, ROD).predict(), 6 * em.Scene(array, ROD).predict(), rtol=1e-13)


def test_a_finite_receiver_reads_the_flux_through_its_area():
    receiver = em.RectangularCoil(0.4, (0.1, 0, 0), turns=5)
    moment = ROD.tensor(GATES)[0] @ LOOP.field(ROD.position)
    source = em.PointCoil(np.linalg.norm(moment), ROD.position, moment)
    nodes, weights = 0.2 * np.array(np.polynomial.legendre.leggauss(24))
    surface = receiver.center + np.array([[(x, y, 0) for x in nodes] for y in nodes])
    flux = 5 * MU0 * weights @ source.field(surface)[..., 2] @ weights
    assert_allclose(em.Scene(em.SensorArray(LOOP, receiver, GATES), ROD).predict()[0, 0, 0], flux, rtol=1e-11)


@pytest.mark.parametrize("sampling", [GATES, TONES])
def test_every_site_and_pair_follows_the_definition(sampling):
    array = ARRAY.replace(pairs=[(1, 2), (0, 0), (1, 0)], current=3, sampling=sampling)
    data = em.Scene(array, ROD, SITES).predict()
    for site, pose in enumerate(zip(SITES.positions, SITES.matrices, strict=True)):
        for channel, (t, r) in enumerate(array.pairs):
            sent, seen = (
                c.moved(*pose).field(ROD.position) for c in (array.transmitters[t], array.receivers[r])
            )
            assert_allclose(data[site, channel], 3 * MU0 * ROD.tensor(sampling) @ sent @ seen, rtol=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_jacobian_against_finite_differences(kind):
    @settings(max_examples=12)
    @given(draw.coils(kind), draw.coils(), draw.dipoles(), st.sampled_from([GATES, TONES]))
    def check(coil, other, dipole, sampling):
        scene = em.Scene(em.SensorArray([coil, other], [coil, other], sampling, 2), [ROD, dipole], SITES)
        jacobian, alone = scene.jacobian(), scene.replace(target=dipole).predict()

        def slope(change):
            pairs = [
                [scene.replace(target=change(s * h)).predict() for s in (1, -1)] for h in 1e-5 * np.eye(3)
            ]
            return np.stack([(plus - minus) / 2e-5 for plus, minus in pairs], axis=-1)

        by_position = slope(lambda step: dipole.replace(position=dipole.position + step))
        by_turn = slope(lambda step: turned(dipole, Rotation.from_rotvec(step)))
        agree(jacobian.position[..., 1, :], by_position, 1e-7)
        assert abs(jacobian.orientation[..., 1, :] - by_turn).max() < 1e-7 * abs(alone).max()
        for k, law in enumerate(dipole.laws):
            laws = [law.replace(amplitudes=law.amplitudes * (i == k)) for i in range(3)]
            only = scene.replace(target=dipole.replace(laws=laws)).predict()
            assert (
                abs(jacobian.principal[..., 1, k, None] * law.sample(sampling) - only).max()
                < 1e-11 * abs(alone).max()
            )
        agree(jacobian.tensor[..., 1, :] @ dipole.tensor(sampling)[:, ROWS, COLUMNS].T, alone, 1e-11)

    check()


@pytest.mark.parametrize("kind", KINDS)
def test_reciprocity_superposition_and_rigid_motion(kind):
    @settings(max_examples=12)
    @given(draw.coils(kind), draw.coils(), draw.dipoles(), draw.targets(), draw.rotations())
    def check(coil, other, dipole, neighbour, rotation):
        scene = em.Scene(em.SensorArray([coil, other], [coil, other], GATES), dipole, SITES)
        data = scene.predict()
        agree(data[:, [0, 2, 1, 3]], data, 1e-12)
        both = scene.replace(target=[dipole, neighbour]).predict()
        agree(both, data + scene.replace(target=neighbour).predict(), 1e-12)
        # The whole scene moves deep below the ground, so that the object stays buried however it turns.
        positions = rotation.apply(SITES.positions - dipole.position) + np.array([3, 4, -5])
        moved = turned(dipole, rotation).replace(position=(3, 4, -5))
        with pytest.warns(em.InputWarning, match="below the ground"):
            there = scene.replace(target=moved, sites=em.Sites(positions, rotation * SITES.rotations))
        agree(there.predict(), data, 1e-10)

    check()


@given(draw.spheres(), st.sampled_from([0.01, 3]))
def test_scaling(ball, k):
    """With lengths times k and times k², volts go as 1 / k."""

    def data(k):
        array = em.SensorArray(em.CircularCoil(0.3 * k), em.coil_cube(0.1 * k), em.TimeGates([2e-4 * k**2]))
        return em.Scene(array, ball.replace(radius=ball.radius * k, position=ball.position * k)).predict()

    agree(k * data(k), data(1), 1e-10)


def test_map_coordinates_cost_no_digits():
    far, sites, at = (
        np.array([5e5, 4e6, 0]),
        np.array([(0, 0, 0.25), (0.5, 0, 0.25)]),
        np.array([0.25, 0.5, -0.3]),
    )
    here, there = (em.Scene(ARRAY, ROD.replace(position=at + o), sites + o).predict() for o in (0, far))
    assert_array_equal(here, there)


@pytest.mark.parametrize(("sampling", "kind"), [(GATES, float), (TONES, complex)])
def test_empty_ground(sampling, kind):
    scene = em.Scene(ARRAY.replace(sampling=sampling), [], noise=em.Noise(1))
    assert_array_equal(scene.predict(), np.zeros((1, 6, 2), kind), strict=True)
    assert scene.jacobian().position.shape == (1, 6, 2, 0, 3) and scene.measure().data.all()


def test_the_default_site_follows_the_arrays_height():
    assert em.Scene(ARRAY, ROD).replace(array=ARRAY.replace(height=1)).sites.positions.tolist() == [[0, 0, 1]]


def test_a_prediction_can_be_changed_without_harm():
    scene = em.Scene(ARRAY, ROD)
    scene.predict()[:] = 0
    assert scene.predict().all()


def test_a_target_above_the_ground_gets_a_warning():
    with pytest.warns(em.InputWarning, match="target 1 is above the ground"):
        em.Scene(ARRAY, [ROD, ROD.replace(position=(0, 0, 0.3))])


def test_a_target_on_a_wire_is_refused():
    with pytest.warns(em.InputWarning, match="target 1 touches"):
        scene = em.Scene(ARRAY.replace(height=0), [ROD, ROD.replace(position=(0.5, 0, 0))])
    for compute in scene.predict, scene.jacobian:
        with pytest.raises(em.InputError, match=r"target at \(0.5, 0, 0\) lies on"):
            compute()
