"""The default classifier, and what a dig list says of the munitions that it leaves."""

import pickle

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import hypergeom, multivariate_normal

import emilab as em
from emilab.classification import risk
from emilab.kernels.lognormal import log_likelihoods
from emilab.targets.debris import scaled
from studies.validation import measured_munitions

ARRAY = em.SensorArray.preset("metalmapper")
SMALL = em.Library.from_targets(ARRAY.sampling, ["20mm", "37mm"])


def fit_of(body, depth=0.3, seed=0, array=ARRAY):
    body = body.replace(position=(0.05, 0.1, -depth), axis=(1, 0.3, 0.4))
    return em.invert(em.Scene(array, body, noise=em.Noise(relative=0.02)).measure(seed), 1)


@pytest.mark.parametrize("name", measured_munitions.ARRAYS)
def test_measured_pipes_are_dug_before_nearly_all_scrap(name, shared):
    gates, pipes = measured_munitions.pipes()
    array, random = em.SensorArray.preset(name).replace(sampling=gates), np.random.default_rng(7)
    munitions = measured_munitions.munition_fits(array, pipes, 4, random)
    dug, share, before = measured_munitions.outcome(
        munitions, measured_munitions.scrap_fits(array, 80, random)
    )
    assert dug.all() and share <= 0.2 and before <= 0.08


def test_variants_that_it_was_not_shown_are_dug_and_named():
    types = ["25mm", "37mm", "60mm", "81mm", "105mm", "small_pipe"]
    fits = [fit_of(em.catalogue_item(f"{name}_{letter}")) for name in types for letter in "efgh"]
    digs = em.classify(fits, em.Library.from_targets(ARRAY.sampling, types))
    assert digs.scores.min() > -3
    assert np.mean(np.array(digs.matches) == np.repeat(types, 4)) > 0.7


@pytest.mark.parametrize(
    ("name", "size"), [("155mm_f", 1.5), ("SS2", 1), ("SP6", 1), ("SP9", 1), ("SO1", 1.3)]
)
def test_a_large_symmetric_slow_object_is_dug_though_nothing_matches(name, size):
    sheet = em.Fragment("plate", 0.4, 0.15, 0.007, "steel")
    fits = [fit_of(scaled(em.catalogue_item(name), size, 1), 0.7), fit_of(sheet)]
    assert em.classify(fits, SMALL).dig.tolist() == [True, False]


def test_a_measured_entry_is_trusted_more_than_a_simulated_one():
    ball = em.Sphere(0.03, "brass")
    simulated = em.Library.from_targets(ARRAY.sampling, {"ball": ball})
    rod = em.Dipole([em.Poles([900], [2e-4]), *[em.Poles([1500], [1e-4])] * 2])
    fits = [em.invert(em.Scene(ARRAY, ball.replace(position=(0, 0, -0.2))).measure(0), 1), fit_of(rod)]
    doubted, trusted = (
        em.classify(fits, simulated.replace(origins=word)) for word in ("simulated", "measured")
    )
    assert trusted.scores[0] > doubted.scores[0] + 1
    assert "simulated" in doubted.notes[0] and "simulated" in repr(doubted)
    assert set(doubted.to_pandas()["library"]) == {"simulated"}
    assert not trusted.notes and "simulated" not in repr(trusted)


def test_given_tolerances_and_a_given_threshold_keep_their_meaning():
    ball = em.Sphere(0.03, "brass", (0, 0, -0.2))
    library = em.Library.from_targets(ARRAY.sampling, {"ball": ball})
    exact, larger = (em.invert(em.Scene(ARRAY, ball.replace(radius=r)).measure(0), 1) for r in (0.03, 0.042))
    tight, wide = (
        em.classify([exact, larger], library, em.Likelihood(size_tolerance=t)).scores for t in (0.01, 0.3)
    )
    assert tight[0] > wide[0] and wide[1] > tight[1] + 1
    for threshold in (-40, -3, tight[0] + 10):
        digs = em.classify([exact, larger], library, em.Likelihood(threshold=threshold))
        assert digs.threshold == threshold and digs.dig.tolist() == (digs.scores >= threshold).tolist()
    assert pickle.loads(pickle.dumps(em.Likelihood())) == em.Likelihood() != em.Likelihood(threshold=-3)


def test_dug_anomalies_teach_it_the_clutter_of_a_site():
    can = em.debris(0, kind="can")
    lookalike = em.Library.from_targets(ARRAY.sampling, {"can": scaled(can, 1.1, 1.2), "37mm": "37mm"})
    dug = [fit_of(scaled(can, size, 1), seed=k) for k, size in enumerate(np.linspace(0.9, 1.1, 12), 1)]
    training = em.Training([fit_of(em.catalogue_item("37mm"), seed=20), *dug], [True] + [False] * 12)
    fits = [fit_of(can), fit_of(em.catalogue_item("37mm"))]
    before, after = (em.classify(fits, lookalike, training=given).scores for given in (None, training))
    assert after[0] < before[0] - 2 and after[1] > 2


def test_frequencies_are_classified_with_training():
    array = ARRAY.replace(
        sampling=em.Frequencies.logarithmic(100, 5000, 6), noise_floor=1e-13, noise_exponent=0
    )
    bodies = [em.catalogue_item("37mm_e"), em.Fragment("plate", 0.1, 0.04, 0.004, "aluminium")]
    dug, fits = ([fit_of(body, seed=seed, array=array) for body in bodies] for seed in (0, 1))
    library = em.Library.from_targets(array.sampling, ["37mm"])
    assert em.classify(fits, library, training=em.Training(dug, [1, 0])).dig.tolist() == [True, False]


def test_the_likelihood_is_the_integral_over_the_spread():
    random = np.random.default_rng(0)
    measured, means, noise = np.array([9.0, 3.0]), np.array([[7.0, 4.0]]), np.array([[1, 0.3], [0.3, 1]])
    modes, mask, table = np.array([[[0.1, 0.2], [0.1, 0], [0.05, 0.1]]]), np.eye(2), np.full((2, 2), 0.01)
    u, v, w = modes[0]
    deltas = random.multivariate_normal(
        [0, 0], table + np.outer(u, u) + np.outer(v, v) + np.diag(w**2), 200_000
    )
    integral = multivariate_normal(measured, noise).pdf(means * np.exp(deltas)).mean()
    found = log_likelihoods(measured, noise, means, modes, mask[None], table[None], np.array([0]))
    assert found[0] - np.log(2 * np.pi) == pytest.approx(np.log(integral), abs=0.06)


@pytest.mark.parametrize("share", [0.03, 0.3])
def test_true_likelihood_ratios_give_a_calibrated_stop(share):
    random = np.random.default_rng(1)
    is_munition = random.random(200_000) < share
    scores = random.normal(np.where(is_munition, 4.5, -4.5), 3)  # a normal's ln Λ has the variance 2 |mean|
    chances = risk.probabilities(scores)
    left = scores < risk.threshold_for(scores, chances, 0.02)
    assert chances.mean() == pytest.approx(share, rel=0.03)
    assert is_munition[left].sum() == pytest.approx(chances[left].sum(), abs=3 * np.sqrt(chances[left].sum()))
    assert is_munition[left].sum() / is_munition.sum() == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize("left", [1, 7, 100, 101, 2500])
def test_verification_digs_are_the_least_that_the_hypergeometric_law_allows(left):
    digs, munitions = risk.verification_digs(left, 0.95, 0.01), -(-left // 100)
    assert (
        hypergeom.pmf(0, left, munitions, digs) <= 0.05 + 1e-9 < hypergeom.pmf(0, left, munitions, digs - 1)
    )


def test_a_dig_list_counts_what_it_leaves():
    scores = np.array([-2.0, 5, -1, -6])
    parts = ("",) * 4, np.zeros(4, int), np.zeros((4, 3)), np.ones(4, bool)
    digs = em.DigList("own", 0, scores, *parts, expit(scores))
    assert digs.expected_left == pytest.approx(0.1192 + 0.2689 + 0.0025, abs=1e-4)
    assert [digs.further_digs(confidence) for confidence in (0.6, 0.8, 0.95, 0.999)] == [0, 1, 2, 3]
    assert "0.39 munitions" in digs.assurance() and "2 further digs" in digs.assurance()
    plain = em.DigList("own", 0, scores, *parts)
    assert np.isnan(plain.expected_left) and plain.further_digs() is None and plain.verification_digs() == 3
    with pytest.raises(em.InputError, match="confidence"):
        digs.further_digs(95)
