"""From likelihood ratios to the munitions that a dig list leaves in the ground."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from emilab.base.arrays import Floats

#: What is believed before any anomaly is seen, as if one munition and four pieces of clutter had been dug.
_PRIOR_MUNITIONS, _PRIOR_CLUTTER = 1, 4


def probabilities(log_ratios: Floats) -> Floats:
    """The chance that each anomaly is a munition, from ln Λ of all the anomalies of one site.

    With a share π of munitions, p = πΛ / (πΛ + 1 - π). The most probable π is the mean of these p.
    """

    def excess(share: float) -> float:
        expected = expit(log_ratios + logit(share)).sum() + _PRIOR_MUNITIONS
        return expected / (len(log_ratios) + _PRIOR_MUNITIONS + _PRIOR_CLUTTER) - share

    return expit(log_ratios + logit(brentq(excess, 1e-12, 1 - 1e-12)))


def threshold_for(scores: Floats, chances: Floats, risk: float) -> float:
    """The highest score at which to stop, if at most the share `risk` of the munitions may be left.

    Where less than one munition is expected in all, `risk` is the number that may be left.
    """
    rising = np.argsort(scores)
    too_many = np.cumsum(chances[rising]) > risk * max(chances.sum(), 1)
    return float(scores[rising][too_many].min(initial=np.inf))


def digs_until_clear(chances: Floats, confidence: float) -> int:
    """How many of these anomalies to dig, in turn, until the rest hold no munition with that `confidence`."""
    clear = np.cumprod(1 - chances[::-1])
    return int(np.count_nonzero(clear < confidence))


def verification_digs(left: int, confidence: float, share: float) -> int:
    """How many of the `left` anomalies to dig at random, to show that under a `share` of them are munitions.

    If m of N are munitions, n digs miss them all with the chance Π (1 - m / (N - i)), for i below n.
    """
    munitions = max(int(np.ceil(share * left - 1e-9)), 1)
    missed = np.cumprod(1 - munitions / np.arange(left, munitions - 1, -1))
    return min(int(np.count_nonzero(missed > 1 - confidence + 1e-12)) + 1, left)
