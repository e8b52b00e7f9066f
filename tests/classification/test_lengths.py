"""Lengths in a library, and what the default classifier makes of an object's extent."""

import pickle

import h5py
import numpy as np
import pytest

import emilab as em
from emilab.classification.classifiers.likelihood import _with_hidden_object
from emilab.inversion.body_fit import NOTE

ARRAY = em.SensorArray.preset("temtads-2x2")
NOISE = em.Noise(relative=0.01)
LIBRARY = em.Library.from_targets(
    ARRAY.sampling,
    {"pipe": "medium_pipe", "disc": em.scrap(0, 0.1, symmetry="axial", shape="plate"), "ball": "sphere"},
)
UNKNOWN = LIBRARY.replace(lengths=None)
#: The pipe is an 8-inch nipple.
LENGTHS = [8 * 0.0254, np.nan, np.nan]


@pytest.fixture(scope="module")
def pipe():
    body = em.catalogue_item("medium_pipe", (0.05, 0.1, -0.15), (1, 0.3, 0.4))
    return em.invert(em.Scene(ARRAY, body, noise=NOISE, response="full").measure(0))


def with_length(fit, length):
    sigma = None if length is None else 0.15 * length
    return fit.replace(objects=[item.replace(length=length, length_sigma=sigma) for item in fit.objects])


def test_only_elongated_bodies_give_a_length_and_copies_keep_it(tmp_path, pipe):
    instants = LIBRARY.resampled(em.TimeGates(ARRAY.sampling.values))
    LIBRARY.save(tmp_path / "library.h5")
    instants.save(tmp_path / "library.csv")
    stored = [em.Library.load(tmp_path / f"library.{ending}") for ending in ("h5", "csv")]
    for copy in (LIBRARY, instants, *stored, pickle.loads(pickle.dumps(LIBRARY))):
        np.testing.assert_allclose(list(copy.lengths.values()), LENGTHS)
    assert np.isnan(LIBRARY.replace(items={"ball": LIBRARY.items["ball"]}).lengths["ball"])
    assert np.isnan(em.Library.from_fits({"pipe": pipe}).lengths["pipe"])


def test_files_without_lengths_open_as_before(tmp_path):
    LIBRARY.save(tmp_path / "old.h5")
    with h5py.File(tmp_path / "old.h5", "a") as file:
        del file["lengths"], file["origins"]
    (tmp_path / "old.csv").write_text("name,time (ms),L1,L2,L3,length\na,1,3,1,1,about 5 in\n")
    old, table = em.Library.load(tmp_path / "old.h5"), em.Library.load(tmp_path / "old.csv")
    assert old == LIBRARY and np.isnan([*old.lengths.values(), table.lengths["a"]]).all()


def test_a_table_states_a_length_once(tmp_path):
    def read(first, second):
        path = tmp_path / "table.csv"
        path.write_text(f"name,time (ms),L1,L2,L3,body length (mm)\na,1,3,1,1,{first}\na,2,2,1,1,{second}\n")
        return em.Library.from_csv(path).lengths["a"]

    assert read("", 120) == pytest.approx(0.12)
    with pytest.raises(em.InputError, match=r"line 2.*two lengths"):
        read(100, 120)
    with pytest.raises(em.InputError, match="not a positive length"):
        read(0, "")


@pytest.mark.parametrize("lengths", [{"pipes": 0.2}, {"pipe": 0}, {"pipe": np.inf}, {"pipe": "long"}, [0.2]])
def test_bad_lengths(lengths):
    with pytest.raises(em.InputError, match="lengths"):
        LIBRARY.replace(lengths=lengths)


def test_the_length_parts_entries_with_the_same_curves():
    rod = em.Dipole([em.Poles([900], [2e-4]), *[em.Poles([1500], [1e-4])] * 2], (0, 0, -0.2))
    fit = em.invert(em.Scene(ARRAY, rod).measure(0))
    curves = rod.principal(ARRAY.sampling)
    twins = em.Library(ARRAY.sampling, {"short": curves, "long": curves}, lengths={"short": 0.1, "long": 0.3})
    assert em.classify([with_length(fit, 0.11), with_length(fit, 0.27)], twins).matches == ("short", "long")


def test_the_true_length_raises_a_score_and_a_wrong_one_lowers_it_a_little(pipe):
    fits = [pipe, with_length(pipe, 0.05), with_length(pipe, 50.0), with_length(pipe, None)]
    true, short, absurd, plain = em.classify(fits, LIBRARY).scores
    assert true > plain + 0.3 and plain - np.log(5) - 1e-9 <= absurd < short + 0.1 < plain - 0.5
    assert em.classify(fits, UNKNOWN).scores.tolist() == [plain] * 4


def test_a_length_alone_leaves_nothing_in_the_ground(pipe):
    plain = em.classify(pipe, UNKNOWN).scores[0]
    wrong = with_length(pipe, 0.05)
    assert em.classify(wrong, LIBRARY, em.Likelihood(threshold=plain - 0.01)).dig.all()
    assert em.classify(wrong, LIBRARY, em.Likelihood(threshold=plain + 1)).scores[0] == plain


def test_an_extent_is_not_taken_for_a_hidden_object():
    body = em.catalogue_item("105mm", (0.05, 0.1, -0.25), (1, 0.3, 0.4))
    fit = em.invert(em.Scene(ARRAY, body, noise=NOISE, response="full").measure(0))
    assert len(fit.objects) == 1 and all(odds < -2 for _, odds in _with_hidden_object(fit))


def test_a_munition_that_was_taken_for_its_neighbours_extent_is_dug():
    munition = em.catalogue_item("37mm", (0.1, 0, -0.3), (1, 0.3, 0.4))
    plate = em.Fragment("plate", 0.15, 0.06, 0.004, "aluminium", (0, 0, -0.15))
    sounding = em.Scene(ARRAY, [plate, munition], noise=NOISE).measure(0)
    both = em.invert(sounding, 2)
    # As if the plate's higher terms had taken up nearly all of the munition's signal.
    kept = [min(both.objects, key=lambda item: np.linalg.norm(item.position - plate.position))]
    dipole = both.replace(objects=kept, predicted=None).predicted
    merged = em.Fit(sounding, kept, dipole + 0.9 * (both.predicted - dipole), notes=[NOTE])
    assert em.classify(merged, em.Library.from_targets(ARRAY.sampling, ["37mm"])).scores[0] > 3
