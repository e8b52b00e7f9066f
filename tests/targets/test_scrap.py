import pickle

import numpy as np
import pytest
from scipy.special import elliprd

import emilab as em
from emilab.targets.catalogue_solutions import shipped_solutions
from emilab.targets.eddy import store
from emilab.targets.scrap import SHAPES

GATES = em.TimeGates(np.geomspace(1e-4, 2e-3, 6))


def test_pieces_need_no_new_solution_and_are_passive(monkeypatch):
    asked, name_of = set(), store.name_of
    monkeypatch.setattr(store, "name_of", lambda *solution: asked.add(solution) or name_of(*solution))
    store.modes.cache_clear()
    pieces = [em.scrap(seed) for seed in range(200)]
    for piece in pieces:
        decays = piece.principal(GATES)
        assert (decays >= 0).all()
        assert (decays[:, 0] > decays[:, -1]).any()
        assert (piece.principal(em.Frequencies([30, 1000])).imag < 0).all()
    assert asked
    assert asked <= set().union(*shipped_solutions().values())
    assert {piece.name for piece in pieces} == {f"scrap {shape}" for shape in SHAPES}


def test_the_caller_steers_size_and_symmetry():
    for seed in range(30):
        (outline,) = em.scrap(seed, 0.3, symmetry="axial").outlines
        assert max(2 * outline[:, 0].max(), np.ptp(outline[:, 1])) == pytest.approx(0.3)
        piece = em.scrap(seed, (0.1, 0.2), symmetry="triaxial", material="aluminium")
        assert 0.1 <= piece.length <= 0.2
        _, along, across = piece.principal(GATES)
        assert not np.allclose(along, across, rtol=1e-3, atol=0)


def test_a_seed_fixes_the_piece_wherever_it_lies():
    moved = em.scrap(3, position=(0, 0, -1), axis=(1, 0, 0))
    assert moved == em.scrap(3).replace(position=(0, 0, -1), axis=(1, 0, 0)) != em.scrap(4)
    assert pickle.loads(pickle.dumps(moved)) == moved


def test_a_round_fragment_is_its_base_shape():
    fragment = em.Fragment("plate", 0.08, 0.08, 0.01, "steel")
    expected = em.BodyOfRevolution.disc(0.08, 0.01, "steel").principal(GATES)
    np.testing.assert_allclose(fragment.principal(GATES), expected)


@pytest.mark.filterwarnings("ignore:.*looks like:emilab.InputWarning")
@pytest.mark.parametrize(("stretch", "error"), [(1.25, 0.11), (2, 0.25), (3, 0.37)])
@pytest.mark.parametrize("length", [3, 5, 8])
def test_a_lump_approximates_the_limits_of_a_triaxial_ellipsoid(length, stretch, error):
    squares = np.square([1, length, length / stretch])
    demagnetising = (
        np.array([elliprd(*np.roll(squares, -1 - i)) for i in range(3)]) * np.sqrt(squares.prod()) / 3
    )
    volume, sizes = np.pi / 6 * np.sqrt(squares.prod()), (length, length / stretch, 1)
    static = [law.static for law in em.Fragment("lump", *sizes, "steel").poles()]
    highest = [-law.amplitudes.sum() for law in em.Fragment("lump", *sizes, "copper").poles()]
    np.testing.assert_allclose(static, volume * 99 / (1 + 99 * demagnetising), rtol=error)
    np.testing.assert_allclose(highest, -volume / (1 - demagnetising), rtol=error)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": -1}, "size"),
        ({"size": (0.2, 0.1)}, "size"),
        ({"symmetry": "round"}, "symmetry"),
        ({"shape": "plat"}, "Did you mean 'plate'"),
        ({"shape": "rod", "symmetry": "triaxial"}, "triaxial shape"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(em.InputError, match=words):
        em.scrap(0, **options)


def test_a_fragment_outside_the_base_shapes_is_refused():
    with pytest.raises(em.InputError, match="length must be 2 to 64 times"):
        em.Fragment("plate", 0.1, 0.05, 0.001, "steel")
