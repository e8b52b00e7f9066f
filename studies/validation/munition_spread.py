"""How far a family's variants lie from its entry: python -m studies.validation.munition_spread.

Prints the most likely `Spread` of the variants a to d of every family, which is the classifier's
`OTHER_MARK`. The variants e to h, which `site-realistic` buries, play no part.
"""

import numpy as np
from scipy.optimize import minimize

import emilab as em
from emilab.classification.classifiers.likelihood.hypotheses import Hypotheses, Spread
from emilab.classification.measurement import Measurement

GATES = em.TimeGates.logarithmic(1e-4, 8e-3, 6, em.Waveform.bipolar(1 / 120, 1 / 30))
#: A good measurement: to 2% of each value, and to this share of the greatest, which hides a dead curve.
RELATIVE, FLOOR = 0.02, 1e-4


def measured(name):
    values = em.catalogue_item(name).principal(GATES)
    sigma = np.hypot(RELATIVE * values, FLOOR * values.max())
    return Measurement(values, np.diag(sigma.ravel() ** 2), np.eye(len(GATES)))


def main():
    entries = {name: em.catalogue_item(name).principal(GATES)[None] for name in em.MUNITIONS}
    variants = {name: [measured(variant) for variant in em.FAMILIES[name][:4]] for name in entries}

    def cost(logs):
        spread = Spread(*np.exp(logs), asymmetry=0)
        mixture = [(0.9, spread), (0.1, spread.times(2))]
        near = {name: Hypotheses(GATES, entries[name], [mixture]) for name in entries}
        return -sum(near[name].evidence(found)[0] for name in entries for found in variants[name])

    best = minimize(cost, np.full(7, -2.0), method="L-BFGS-B", bounds=[(-4.6, 1)] * 7, options={"eps": 1e-4})
    for name, value in zip(Spread._fields, np.exp(best.x), strict=False):
        print(f"{name:10} {value:.2f}")


if __name__ == "__main__":
    main()
