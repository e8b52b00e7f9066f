"""Every classifier on the hard site: python -m studies.validation.classifiers ARRAY [ANOMALIES] [SEED]...

Prints the percentage of the clutter that is dug before the last munition, for each seed, and its mean
with a 95% bootstrap interval. Those that train get 174 other anomalies, labelled with the truth.
"""

import sys

import numpy as np

import emilab as em
from emilab.running.runner import Runner
from emilab.study.round_trip.site import TRAINING, invert_site, library_of

CLASSIFIERS = {
    "likelihood": em.Likelihood(),
    "size_shape": em.SizeShape(),
    "size_shape, to 2 ms": em.SizeShape(window=(0, 2e-3)),
    **{
        f"svm, {name}": em.Svm(name)
        for name in ("weighted", "unweighted", "l_curve", "unregularised", "primary")
    },
    "mixture": em.Mixture(),
    "decay": em.Decay(),
}


def main(name, count="1000", *seeds):
    array, population = em.SensorArray.preset(name), em.Population.preset("hard")
    library, dug = library_of(population, array.sampling), {label: [] for label in CLASSIFIERS}
    for seed in map(int, seeds or range(1, 6)):
        site = invert_site(array, population, int(count), seed=seed, runner=Runner(1))
        training = invert_site(
            array, population, 174, seed=seed, stream=TRAINING, runner=Runner(1)
        ).training()
        truth = np.array(site.is_munition)
        for label, classifier in CLASSIFIERS.items():
            scores = em.classify(site.fits, library, classifier, training=training).scores
            dug[label].append(100 * em.roc(scores, truth).clutter_dug / np.count_nonzero(~truth))
        print(f"seed {seed}:", *(f"{values[-1]:.1f}" for values in dug.values()), flush=True)
    for label, values in dug.items():
        low, high = np.percentile(
            np.random.default_rng(0).choice(values, (2000, len(values))).mean(axis=1), (2.5, 97.5)
        )
        print(f"{label:20} {np.mean(values):5.1f} ({low:.0f} to {high:.0f})")


if __name__ == "__main__":
    main(*sys.argv[1:])
