"""The dig list, the features, and every classifier but the default."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics.pairwise import rbf_kernel

import emilab as em
from emilab.classification.classifiers.size_shape import figure_of_merit, mismatch
from emilab.classification.classifiers.svm import VARIANTS, kernel
from emilab.classification.features import invariants

NAMES = ["37mm", "81mm"]
METHODS = ["size_shape", em.SizeShape(mean=True), "mixture", *map(em.Svm, VARIANTS)]


@cache
def site(preset="metalmapper", count=60):
    """Fits, of which every third is a munition, their labels, and the library."""
    array, random, fits = em.SensorArray.preset(preset), np.random.default_rng(0), []
    sites = (
        None if array.channels > 1 else [(x, y, array.height) for x in (-0.3, 0, 0.3) for y in (-0.3, 0, 0.3)]
    )
    for i in range(count):
        place = (*random.uniform(-0.1, 0.1, 2), -random.uniform(0.1, 0.25))
        munition = em.catalogue_item(NAMES[i % 2], place, random.normal(size=3))
        target = em.scrap(random, (0.06, 0.2), position=place) if i % 3 else munition
        fits.append(em.invert(em.Scene(array, target, sites, em.Noise(relative=0.02)).measure(i), objects=1))
    return fits, np.arange(count) % 3 == 0, em.Library.from_targets(array.sampling, NAMES)


def changed(fit, **changes):
    return fit.replace(objects=[fit.objects[0].replace(**changes)])


def test_the_figure_of_merit_worked_by_hand():
    # Cube roots 2, 4 and 9 against 1, 2 and 3: the median ratio is 2, which leaves |9 - 6| of 15.
    unknown, reference = np.array([8.0, 64, 729, -1]), np.array([[1.0, 8, 27, 5]])
    np.testing.assert_allclose(mismatch(unknown, reference), [[np.log(2)], [0.2]])
    np.testing.assert_allclose(figure_of_merit(unknown, reference), [0.6931472 - 0.3 * 1.6094379], rtol=1e-6)


def test_the_kernel_worked_by_hand():
    # The first feature takes the second model, 0.5 > exp(-2); the other the first, exp(-0.5) > 0.25.
    models, likelihoods = np.array([[2.0, 1], [0, 0]]), np.array([[1, 1], [0.5, 0.25]])
    np.testing.assert_allclose(kernel(np.zeros((1, 2)), models, likelihoods, 0.5), [0.5 * np.exp(-0.5)])
    points = np.random.default_rng(0).normal(size=(5, 4))
    expected = rbf_kernel(points, points[:1], gamma=0.3)[:, 0]
    np.testing.assert_allclose(kernel(points, points[:1], np.ones((1, 4)), 0.3), expected)


def test_features_of_known_curves():
    fit = site()[0][0]
    times = fit.sounding.array.sampling.values
    row = em.features(changed(fit, principal=np.outer([4, 2, 1], 1 / times)), (times[0], times[9])).iloc[0]
    assert (row.amplitude, row.decay, row.asymmetry) == pytest.approx(
        (sum(7 / times), times[0] / times[9], 0.5)
    )
    np.testing.assert_allclose(invariants(np.array([4, 2, 1])), np.poly([4, 2, 1])[1:] * (-1, 1, -1))


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_an_easy_site_is_ranked_well(method):
    fits, labels, library = site()
    digs = em.classify(fits[30:], library, method, training=em.Training(fits[:30], labels[:30]))
    assert em.roc(digs.scores, labels[30:]).auc > 0.95
    assert digs.matches[::3] == tuple(NAMES * 5)
    assert digs.dig[labels[30:]].all()
    # The mean of the three curves knows nothing of an object's shape.
    assert digs.dig[~labels[30:]].mean() <= (0.5 if method == em.SizeShape(mean=True) else 0.25)


@pytest.mark.parametrize("method", ["svm", "mixture"])
def test_training_is_simulated_for_one_fit_and_one_item(method):
    fits, _, library = site()
    alone = em.Library(library.sampling, {"37mm": library.items["37mm"]})
    assert [em.classify(fit, alone, method).dig.tolist() for fit in fits[:3]] == [[True], [False], [False]]


def test_decay_is_the_ratio_of_two_gates():
    fits, _, library = site()
    times = library.sampling.values
    curves = [np.outer([3, 2, 1], np.exp(-times / tau)) for tau in (1e-3, 2e-3)]
    pair = [changed(fits[0], principal=each, principal_sigma=0 * each) for each in curves]
    scores = em.classify(pair, library, em.Decay(window=(times[3], times[20]))).scores
    assert scores[1] - scores[0] == pytest.approx(500 * (times[20] - times[3]))


@pytest.mark.parametrize("preset", ["metalmapper", "gem3", "em61"])
@pytest.mark.parametrize("method", ["size_shape", "decay", "mixture", "svm"])
def test_odd_fits_keep_their_places(preset, method):
    fits, labels, library = site(preset, 8)
    item = fits[6].objects[0]
    gap = np.arange(len(library.sampling)) == 1
    odd = [
        fits[6],
        fits[6].replace(objects=[]),
        changed(fits[6], principal=0 * item.principal, principal_sigma=item.principal_sigma + np.inf),
        changed(
            fits[6],
            principal=item.principal * ~gap,
            principal_sigma=np.where(gap, np.inf, item.principal_sigma),
        ),
        fits[6].replace(objects=[item.replace(principal=0 * item.principal), item]),
    ]
    digs = em.classify(odd, library, method, training=em.Training(fits[:6], labels[:6]))
    assert np.isfinite(digs.scores).all()
    assert (digs.order[0], digs.order[-1]) == (2, 1)
    assert digs.dig[1:3].tolist() == [False, True]
    assert digs.indices.tolist() == [0, -1, 0, 0, 1]


def test_the_dig_list_of_a_users_function(tmp_path):
    fits, _, library = site()
    given = [fits[0], fits[0].replace(objects=[]), *fits[1:4]]
    digs = em.classify(given, library, lambda fits, library: [-np.inf, 2, np.nan, 1])
    digs.save(tmp_path / "digs.csv")
    table = pd.read_csv(tmp_path / "digs.csv")
    assert table.anomaly.tolist() == digs.to_pandas().anomaly.tolist() == [3, 2, 4, 0, 1]
    assert (digs.stop, table.dig.tolist()) == (3, [True, True, True, False, False])
    assert table.depth[0] == pytest.approx(-fits[2].positions[0, 2])
    assert len(em.classify([], library, "svm").to_pandas()) == 0


def test_clustering_finds_the_type_that_the_library_lacks():
    fits, _, library = site()
    clusters = em.discover(fits, em.Library(library.sampling, {"37mm": library.items["37mm"]}))
    found = {cluster.match: cluster for cluster in clusters[:2]}
    for match, first in (("37mm", 0), ("", 3)):
        members = {index for index, _ in found[match].members}
        assert members >= set(range(first, 60, 6))
        assert len(members) <= 11, "one piece of this site's scrap has the size and shape of the 37 mm"
    np.testing.assert_allclose(found[""].principal.sum(axis=0), library.items["81mm"].sum(axis=0), rtol=0.05)


def test_clear_errors():
    fits, labels, library = site()
    with pytest.raises(em.InputError, match=r"fits\[0\].*resampled"):
        em.classify(fits, library.resampled(em.TimeGates([1e-3])))
    with pytest.raises(em.InputError, match="no clutter"):
        em.Training(fits[:2], [True, True])
    with pytest.raises(em.InputError, match="also in training"):
        em.classify(fits, library, "svm", training=em.Training(fits[:9], labels[:9]))
    with pytest.raises(em.InputError, match="Did you mean 'size_shape'"):
        em.classify(fits, library, "sizeshape")
    wide = em.TimeGates(library.sampling.values, library.sampling.values * 1.5)
    with pytest.warns(em.InputWarning, match="waveform"):
        em.classify(fits[0], library.replace(sampling=wide), "decay")
