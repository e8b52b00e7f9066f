"""The two sides of the likelihood ratio at one site: from the library, and from the anomalies dug so far."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from emilab.base.arrays import Values
from emilab.classification.classifier import Training
from emilab.classification.classifiers.likelihood import priors
from emilab.classification.classifiers.likelihood.hypotheses import Hypotheses, Mixture, Spread
from emilab.classification.classifiers.likelihood.lengths import length_evidence
from emilab.classification.library import Library
from emilab.classification.measurement import Measurement, measurements
from emilab.sensors.sampling import Sampling, TimeGates

#: A dug object is measured in this many bins, so that straight lines follow its curves, and a bin is
#: used if it is this many standard deviations above zero.
_DUG_BINS, _SIGNIFICANT = 18, 3
_log_sum = np.logaddexp.reduce


class Beliefs:
    """What munitions and clutter are like. `tolerated` applies a user's tolerances to a munition's spread."""

    def __init__(self, library: Library, tolerated: Callable[[Spread], Spread], scrap: bool) -> None:
        self._sampling, count = library.sampling, len(library)
        curves: list[Values] = []
        mixtures, firsts, lengths, doubt = [], [], [], 0.0
        for name, entry in library.items.items():
            # An entry of unstated origin is trusted no more than a simulated one.
            origin = library.origins[name] if library.origins[name] in priors.SAME_MARK else "simulated"
            (marks, mark_lengths), own = priors.other_marks(self._sampling, entry), priors.OWN_SHARE[origin]
            # An entry without a length may be of any shape, so it borrows none from its family.
            length = library.lengths[name]
            lengths += [length, *([length] * len(marks) if np.isnan(length) else mark_lengths)]
            firsts.append(len(curves))
            doubt += priors.OTHER_TYPE_SHARE[origin] / count
            curves += [entry, *marks]
            mixtures.append(
                _about(priors.SAME_MARK[origin], tolerated, own if len(marks) else 1, priors.TAILS)
            )
            mixtures += [
                _about(priors.SAME_MARK["simulated"], tolerated, (1 - own) / len(marks)) for _ in marks
            ]
        self._entries, self._firsts = Hypotheses(self._sampling, np.array(curves), mixtures), firsts
        self._lengths = np.array(lengths)
        others = priors.other_types(self._sampling, library.principal)
        self._other_types = None if others is None else (others, doubt)
        self._large = priors.large_bodies(self._sampling)
        loosely = [(weight / count, spread) for weight, spread in priors.LOOSELY_ALIKE]
        self._clutter = [Hypotheses(self._sampling, library.principal, [loosely] * count)]
        self._clutter += [priors.sampled_scrap(self._sampling)] if scrap else []
        #: For munitions and for clutter: the dug objects, and the share of the belief that rests on them.
        self._dug: dict[bool, tuple[Hypotheses, float]] = {}

    def learn(self, training: Training) -> None:
        """Add the dug objects: all of the clutter's, and of a munition's anomaly the most munition-like."""
        dug: dict[bool, list[Measurement]] = {True: [], False: []}
        for fit, is_munition in zip(training.fits, training.labels.tolist(), strict=True):
            found = measurements(fit, _DUG_BINS) if fit.objects else []
            if is_munition and len(found) > 1:
                found = [max(found, key=lambda each: self.ratio(each)[0])]
            dug[is_munition] += found
        for is_munition, found in dug.items():
            if found:
                curves = np.array([_unbinned(each, self._sampling) for each in found])
                mixture = [(weight / len(found), spread) for weight, spread in priors.NEAR_A_DUG[is_munition]]
                share = len(found) / (len(found) + priors.WORTH_IN_DIGS)
                self._dug[is_munition] = (
                    Hypotheses(self._sampling, curves, [mixture] * len(found), reorder=is_munition),
                    share,
                )

    def ratio(self, found: Measurement) -> tuple[float, int]:
        """An object's ln Λ, and the index of the entry that it is most like."""
        entries = np.logaddexp.reduceat(
            self._entries.evidence(found) + length_evidence(found, self._lengths), self._firsts
        )
        munition = _mixed(_log_sum(entries) - np.log(len(entries)), self._other_types, found)
        clutter = _log_sum(np.concatenate([kind.evidence(found) for kind in self._clutter]))
        munition, clutter = (
            _mixed(munition, self._dug.get(True), found),
            _mixed(clutter, self._dug.get(False), found),
        )
        large = self._large.evidence(found)
        munition = np.logaddexp(munition, _log_sum(large))
        clutter = np.logaddexp(clutter, _log_sum(large - np.log(priors.LARGE_ODDS)))
        learnt = max((share for _, share in self._dug.values()), default=0)
        return float(munition - clutter) * (1 - learnt * (1 - priors.TEMPERING)), int(entries.argmax())


def _mixed(before: float, further: tuple[Hypotheses, float] | None, found: Measurement) -> float:
    """A log likelihood, once a share of its prior has gone to `further` hypotheses."""
    if further is None:
        return before
    hypotheses, share = further
    return np.logaddexp(before + np.log1p(-share), _log_sum(hypotheses.evidence(found)) + np.log(share))


def _about(
    same: Spread, tolerated: Callable[[Spread], Spread], weight: float, tails: Mixture = ()
) -> Mixture:
    """A body of this mark or, as likely, of another; and the `tails`, which take their weight from both."""
    half = weight * (1 - sum(share for share, _ in priors.TAILS)) / 2
    return [(half, tolerated(same)), (half, tolerated(priors.OTHER_MARK)), *tails]


def _unbinned(found: Measurement, sampling: Sampling) -> Values:
    """Curves (3, gates), straight in log-log between and beyond the bins that stand above the noise."""
    sigma, widths = np.sqrt(found.covariance.diagonal()).reshape(found.values.shape), found.bins.sum(axis=1)
    gates = np.log(np.maximum(sampling.values, 1e-12))
    times, first = np.unique(found.bins @ gates / widths, return_index=True)
    curves = []
    for values, errors in zip((found.values / widths)[:, first], (sigma / widths)[:, first], strict=True):
        # A curve that is lost in the noise altogether is taken to lie a little under it.
        seen = values > _SIGNIFICANT * errors
        seen = seen if seen.sum() > 1 else np.ones(len(times), bool)
        logs = np.log(np.maximum(values, errors / 2))
        line = make_interp_spline(times[seen], logs[seen], min(len(times) - 1, 1))
        # Beyond its last bin a line may not climb far above what was measured there.
        curves.append(np.exp(np.minimum(line(gates), np.interp(gates, times, logs) + 1)))
    return np.array(curves) * (1 if isinstance(sampling, TimeGates) else -1j)
