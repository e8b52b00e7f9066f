"""What every classifier is, and how a name or a function becomes one."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.model import Model
from emilab.base.plugins import call_offering, function_name, plugin_of
from emilab.classification.library import Library
from emilab.inversion.fit import Fit

#: The built-in classifiers. Each is a `Classifier` of this `kind`, in the module of this name.
CLASSIFIERS = ("likelihood", "size_shape", "svm", "mixture", "decay", "nsms_match", "body_match")
#: Further names. A kind names one class only, and "nsms" is the inversion method's.
_ALIASES = {"nsms": "nsms_match"}


class Judgement(NamedTuple):
    """One anomaly's `score`, its best library `match`, and the `index` of its most munition-like object."""

    score: float
    match: str
    index: int  # type: ignore[assignment]
    analysable: bool = True


def checked_labels(name: str, labels: ArrayLike, count: int) -> NDArray[np.bool_]:
    """`count` flags, true for a munition, with both classes among them."""
    try:
        flags = np.array(labels)
    except ValueError:
        flags = np.array(None)
    if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise InputError(f"{name} must be true or 1 for a munition, and false or 0 for clutter")
    if flags.shape != (count,):
        raise InputError(f"{name} must have shape ({count},), one for each anomaly, not {flags.shape}")
    if flags.all() or not flags.any():
        missing = "clutter" if flags.any() else "munition"
        raise InputError(f"{name} must hold both classes, munitions and clutter, but there is no {missing}")
    return flags.astype(bool)


class Training(Model, kind="training"):
    """The `fits` of anomalies that were dug, and their `labels`: true for a munition."""

    def __init__(self, fits: Iterable[Fit], labels: ArrayLike) -> None:
        self.fits = checks.instances("fits", fits, Fit)
        self.labels = checked_labels("training labels", labels, len(self.fits))

    def __repr__(self) -> str:
        return f"Training({self.labels.sum()} munitions, {(~self.labels).sum()} clutter)"


class Classifier(Model):
    """A way to score anomalies, with its settings. A subclass names its `kind` and writes `judge`."""

    #: The stop-dig threshold: an anomaly that scores this or more is dug.
    threshold: float = 0.0

    def __init__(self) -> None:
        pass

    @property
    def label(self) -> str:
        """What reports call the classifier."""
        return self.kind

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        """One judgement for each fit. There is at least one; all have an object and the library's gates."""
        raise TypeError("Classifier is a base class")

    def stop_point(self, scores: Floats) -> tuple[float, Floats | None]:
        """The score from which to dig and, if the scores tell it, each anomaly's chance of being a munition.

        `scores` are those of one site's anomalies that have an object; NaN where one cannot be analysed.
        """
        return self.threshold, None


#: A name in CLASSIFIERS, a `Classifier`, or a function from fits and a library to scores or judgements.
ClassifierLike = str | Classifier | Callable[..., Any]


class FunctionClassifier(Classifier):
    """A user's function. It is also given `training` and `seed`, if it has arguments of those names."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @property
    def label(self) -> str:
        return function_name(self.function)

    def judge(
        self, fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
    ) -> list[Judgement]:
        answer = call_offering(
            self.function, fits, library, training=training, seed=int(random.integers(2**31))
        )
        answer = list(answer) if np.iterable(answer) else [answer]
        if all(isinstance(each, Judgement) for each in answer):
            return list(answer)
        scores = checks.numbers(f"the scores that {self.label} returned", answer)
        return [Judgement(float(score), "", 0) for score in scores.ravel()]


def classifier_of(method: ClassifierLike | None) -> Classifier:
    """The `Classifier` that a name, a function or None stands for."""
    method = _ALIASES.get(method, method) if isinstance(method, str) else method
    return plugin_of(
        "classifier", method, Classifier, FunctionClassifier, "emilab.classification.classifiers", CLASSIFIERS
    )


def best_object(objects: Iterable[Judgement]) -> Judgement:
    """An anomaly's judgement: that of its most munition-like object among those that can be analysed."""
    return max(objects, key=lambda each: (each.analysable, each.score))
