"""From fits to a dig list."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from emilab.base import checks
from emilab.base.arrays import Floats, Ints
from emilab.base.displayed import Displayed
from emilab.base.errors import InputError, InputWarning
from emilab.classification import risk
from emilab.classification.classifier import ClassifierLike, Judgement, Training, classifier_of
from emilab.classification.library import Library
from emilab.classification.resampling import describe, same_excitation, same_gates
from emilab.inversion.fit import Fit
from emilab.storage.atomic import PathLike
from emilab.tables.writer import write_table

if TYPE_CHECKING:
    import pandas as pd

#: The score of an anomaly that cannot be analysed, and minus that of one with no object.
EXTREME = 1e9
#: What reports state: the confidence, and the share of munitions that random digs rule out.
CONFIDENCE, VERIFIED_SHARE = 0.95, 0.01
_CAUTIONS = {
    "simulated": "This dig list rests on simulated library entries, not on measured munitions. "
    "Check it against dug anomalies before anything is left in the ground.",
    "unstated": "The library does not say whether its entries are measured, so they count as simulated.",
}


@dataclass(frozen=True, eq=False, repr=False)
class DigList(Displayed):
    """A classifier's verdicts. Every array is in the order of the fits."""

    #: The classifier's label.
    method: str
    #: The score from which an anomaly is dug.
    threshold: float
    #: Finite, and higher for a likelier munition.
    scores: Floats
    #: The best library match, or "".
    matches: tuple[str, ...]
    #: The index of each fit's most munition-like object, or -1 where it has none.
    indices: Ints
    #: (fits, 3): that object's position or, where there is none, the sites' mean x and y, and NaN.
    positions: Floats
    #: False where the classifier could judge none of the objects. Such an anomaly is dug first.
    analysable: NDArray[np.bool_]
    #: Each anomaly's chance of being a munition; None from a classifier whose scores do not tell it.
    probabilities: Floats | None = None
    #: Where the library's entries come from: "measured", "simulated", "unstated", or several joined by "+".
    origin: str = "unstated"

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how far the library can be trusted."""
        return tuple(_CAUTIONS[origin] for origin in self.origin.split("+") if origin in _CAUTIONS)

    @property
    def order(self) -> Ints:
        """The fits' indices, the first to dig first."""
        return np.argsort(-self.scores, kind="stable")

    @property
    def dig(self) -> NDArray[np.bool_]:
        """Whether each anomaly comes before the stop-dig point."""
        return ((self.scores >= self.threshold) | ~self.analysable) & (self.indices >= 0)

    @property
    def stop(self) -> int:
        """The stop-dig point: the number of anomalies to dig."""
        return int(self.dig.sum())

    @property
    def expected_left(self) -> float:
        """The expected number of munitions beyond the stop-dig point; NaN without `probabilities`."""
        return np.nan if self.probabilities is None else float(self.probabilities[~self.dig].sum())

    def further_digs(self, confidence: float = CONFIDENCE) -> int | None:
        """How many more to dig, in order, until no munition is left with that `confidence`.

        This trusts the `probabilities`, and is None without them.
        """
        confidence = checks.fraction("confidence", confidence)
        if self.probabilities is None:
            return None
        return risk.digs_until_clear(self.probabilities[self.order[self.stop :]], confidence)

    def verification_digs(self, confidence: float = CONFIDENCE, share: float = VERIFIED_SHARE) -> int:
        """How many of the anomalies that are left to dig at random, as a check that trusts no classifier.

        If all prove to be clutter, then with that `confidence` under a `share` of those left are munitions.
        """
        confidence, share = checks.fraction("confidence", confidence), checks.fraction("share", share)
        return risk.verification_digs(len(self) - self.stop, confidence, share)

    def figures(self) -> dict[str, Any]:
        """The stop-dig point and what it leaves, as `results.json` holds them."""
        return {
            "stop": self.stop,
            "expected_left": self.expected_left,
            "further_digs": np.nan if (further := self.further_digs()) is None else further,
            "verification_digs": self.verification_digs(),
        }

    def assurance(self) -> str:
        """What is left beyond the stop-dig point, and the digs that would confirm it, in words."""
        if not (left := len(self) - self.stop):
            return "No anomaly is left."
        check = (
            f"Finding only clutter in {self.verification_digs():,} of the {left:,} left, drawn at random, "
            f"would show with {CONFIDENCE:.0%} confidence that under {VERIFIED_SHARE:.0%} of them are "
            "munitions."
        )
        if (further := self.further_digs()) is None:
            return check
        return (
            f"By its own probabilities, {self.method} expects to leave {self.expected_left:.2f} munitions, "
            f"and needs {further or 'no'} further dig{'s' * (further != 1)} for a {CONFIDENCE:.0%} chance "
            f"that none is left. {check}"
        )

    def columns(self) -> dict[str, Any]:
        """The table's columns, by rank. `anomaly` counts the fits from 0; lengths are in metres."""
        order = self.order
        x, y, z = self.positions[order].T
        notes = np.select([self.indices < 0, ~self.analysable], ["no object", "cannot analyse"], "")
        return {
            "rank": np.arange(1, len(self) + 1),
            "anomaly": order,
            "x": x,
            "y": y,
            "depth": 0 - z,
            "match": [self.matches[index] for index in order],
            "score": self.scores[order],
            "dig": self.dig[order],
            "note": notes[order],
            **({} if self.probabilities is None else {"probability": self.probabilities[order]}),
            "library": [self.origin] * len(self),
        }

    def to_pandas(self) -> "pd.DataFrame":
        """`columns` as a data frame."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def save(self, path: PathLike) -> None:
        """Write the table as CSV."""
        write_table(path, self.columns())

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        caution = ", by a simulated library" * ("simulated" in self.origin)
        return f"DigList({self.method}: dig {self.stop} of {len(self)}{caution})"


def classify(
    fits: Iterable[Fit] | Fit,
    library: Library,
    method: ClassifierLike | None = None,
    *,
    training: Training | None = None,
    seed: Any = 0,
) -> DigList:
    """Rank `fits` by how like a munition of `library` each is. The default `method` is "likelihood".

    An anomaly takes the score of its most munition-like object. One that cannot be analysed is dug
    first, and one with no object comes last. A classifier that learns and is given no `training`
    simulates it from the library.
    """
    fits = checks.instances("fits", fits, Fit, allow_empty=True)
    classifier, random = classifier_of(method), checks.generator(seed)
    check_gates("fits", fits, checks.instance("library", library, Library))
    if training is not None:
        check_gates("training.fits", checks.instance("training", training, Training).fits, library)
        _check_unseen(fits, training)
    seen = [fit for fit in fits if fit.objects]
    answers = classifier.judge(seen, library, training, random) if seen else []
    if len(answers) != len(seen):
        raise InputError(f"{classifier.label} gave {len(answers)} scores for {len(seen)} fits with an object")
    remaining = iter(answers)
    judged = [next(remaining) if fit.objects else Judgement(-np.inf, "", -1) for fit in fits]
    scores = np.array([each.score for each in judged], dtype=float).clip(-1e300, 1e300)
    indices = np.array([each.index for each in judged], dtype=np.int64)
    analysable = np.array([each.analysable for each in judged], dtype=bool) & ~np.isnan(scores)
    threshold, chances = classifier.stop_point(np.where(analysable, scores, np.nan)[indices >= 0])
    probabilities = None
    if chances is not None:
        probabilities = np.zeros(len(fits))
        probabilities[indices >= 0] = chances
        probabilities.flags.writeable = False
    extreme = max(EXTREME, 2 * abs(scores[analysable & (indices >= 0)]).max(initial=0))
    scores[~analysable], scores[indices < 0] = extreme, -extreme
    positions = np.array([_position(fit, index) for fit, index in zip(fits, indices, strict=True)]).reshape(
        -1, 3
    )
    for array in (scores, indices, positions, analysable):
        array.flags.writeable = False
    matches = tuple(each.match for each in judged)
    origin = "+".join(sorted(set(library.origins.values())))
    return DigList(
        classifier.label, threshold, scores, matches, indices, positions, analysable, probabilities, origin
    )


def check_gates(name: str, fits: Sequence[Fit], library: Library) -> None:
    """Refuse fits whose gates are not the library's."""
    advice = "use library.resampled(array.sampling)"
    for sampling, index in {
        fit.sounding.array.sampling: i for i, fit in reversed(list(enumerate(fits)))
    }.items():
        if not same_gates(sampling, library.sampling):
            raise InputError(
                f"the gates of {name}[{index}] ({describe(sampling)}) are not "
                f"the library's ({describe(library.sampling)}): {advice}"
            )
        if not same_excitation(sampling, library.sampling):
            message = f"{name}[{index}] has other gate widths or another waveform than the library: {advice}"
            warnings.warn(message, InputWarning, stacklevel=3)


def _check_unseen(fits: Sequence[Fit], training: Training) -> None:
    def key(fit: Fit) -> int:
        return hash(fit.sounding.data.tobytes())

    known = {key(fit) for fit in training.fits if fit.objects}
    for index, fit in enumerate(fits):
        if key(fit) in known:
            raise InputError(
                f"fits[{index}] is also in training: nothing is scored on what it was trained on"
            )


def _position(fit: Fit, index: int) -> Floats:
    if fit.objects:
        return fit.objects[checks.count("a judgement's index", index, 0, len(fit.objects) - 1)].position
    return np.r_[fit.sounding.sites.positions[:, :2].mean(axis=0), np.nan]
