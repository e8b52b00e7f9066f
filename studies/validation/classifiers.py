"""Every classifier on one site: python -m studies.validation.classifiers SITE ARRAY [ANOMALIES] [SEED]...

Prints each seed's AUC and share of the clutter dug before the last munition, their means, and the sums of
the munitions left at the stop-dig point. All but one get 174 other anomalies, labelled with the truth.
"""

import sys

import numpy as np

import emilab as em

CLASSIFIERS = [
    em.Likelihood(),
    em.SizeShape(),
    em.SizeShape(window=(0, 2e-3)),
    *map(em.Svm, ("weighted", "unweighted", "l_curve", "unregularised", "primary")),
    em.Decay(),
    em.Mixture(),
]


def rows(result):
    """For each classifier: AUC, clutter before the last and at the stop, and munitions left and expected."""
    munitions, absent = result.site.is_munition, result.is_absent
    lists = {"likelihood, untrained": em.classify(result.site.fits, result.library), **result.dig_lists}
    for name, digs in lists.items():
        curve, left = em.roc(digs.scores, munitions, resamples=1), munitions & ~digs.dig
        shares = curve.auc, curve.clutter_fraction, digs.dig[~munitions].mean()
        yield name, (*shares, (left & ~absent).sum(), (left & absent).sum(), digs.expected_left)


def main(site, array, count="1000", *seeds):
    found, listed, absent = {}, 0, 0
    for seed in map(int, seeds or range(1, 6)):
        study = em.RoundTripStudy(array, int(count), population=site, classifiers=CLASSIFIERS, seed=seed)
        result = study.run(1)
        listed, absent = (
            listed + (result.site.is_munition & ~result.is_absent).sum(),
            absent + result.is_absent.sum(),
        )
        for name, row in rows(result):
            found.setdefault(name, []).append(row)
        print(f"seed {seed}:", *(f"{own[-1][0]:.3f}/{own[-1][1]:.0%}" for own in found.values()), flush=True)
    print(f"{listed} munitions of the library's types, and {absent} of absent ones")
    print(f"{'':26} AUC    before the last (range)  at the stop  left  absent left  expected")
    for name, own in found.items():
        auc, before, dug, left, absent_left, expected = np.transpose(own)
        print(
            f"{name:26} {auc.mean():.3f}  {before.mean():6.1%} ({before.min():.0%} to {before.max():.0%})"
            f" {dug.mean():14.1%} {left.sum():6.0f} {absent_left.sum():8.0f} {expected.sum():12.1f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
