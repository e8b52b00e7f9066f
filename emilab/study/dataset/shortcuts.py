"""What a data set gives away, and the scores that a user has to beat."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.classification.classify import classify
from emilab.classification.library import Library
from emilab.inversion.invert import invert
from emilab.inversion.methods.default import Default
from emilab.running.progress import progress_bar
from emilab.simulation.population import Population
from emilab.soundings.sounding import Sounding
from emilab.study.dataset.file import SHIFTED, Dataset
from emilab.study.round_trip.site import MAX_OBJECTS

#: A twin's polarizabilities differ by at most this share.
TWIN = 0.02
PIPELINE, LEARNT = "default pipeline", "nearest neighbours"
#: The most samples of each class that are read for one figure, and the most munitions searched for a twin.
_MOST_READ, _MOST_TWINS = 200, 20_000
#: The learnt model's bands of gates and its neighbours. Neither was tuned.
_BANDS, _NEIGHBOURS = 8, 9
_ROWS_AT_ONCE = 512

Row = dict[str, Any]


class Findings(NamedTuple):
    """The rows of `Audit.shortcuts` and `Audit.references`, and the counts of `Audit.twins`."""

    shortcuts: list[Row]
    twins: tuple[int, int]
    references: list[Row]

    def summary(self) -> dict[str, Any]:
        """The figures as plain data."""
        twins, tested = self.twins
        return {
            "shortcuts": {row["shortcut"]: row["auc"] for row in self.shortcuts},
            "twin_share": twins / tested if tested else None,
            "references": self.references,
        }

    def in_words(self) -> str:
        """The known figures as sentences, each after a space."""
        twins, tested = self.twins
        alone = [f"{row['shortcut']} {_auc_text(row)}" for row in self.shortcuts if row["auc"] is not None]
        tests = [row for row in self.references if row["split"] == "test" and row["auc"] is not None]
        beaten = [f"{row['model']} {_auc_text(row)}" for row in tests]
        return (
            f" AUC of one number alone: {', '.join(alone)}." * bool(alone)
            + f" Test munitions with a twin in training: {twins} of {tested}." * bool(tested)
            + f" AUC to beat on the test: {', '.join(beaten)}." * bool(beaten)
        )


class Audit:
    """Figures of an open `dataset`, each from the first samples of each class that it concerns."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.labels, self.splits = (
            dataset.rows(name, slice(None)) for name in ("truth/is_munition", "split")
        )

    def shortcuts(self, inverted: int) -> list[Row]:
        """The AUC of depth, of strength and of misfit alone, over all splits."""
        dataset, read, fitted = self.dataset, self._first(None, _MOST_READ), self._first(None, inverted // 2)
        depths = -dataset.rows("truth/position", slice(None))[:, 0, 2]
        strengths = [_power(self.dataset.row("data", i)).mean() for i in read]
        misfits = [_misfit(dataset.sounding(i)) for i in fitted]
        return [
            {"shortcut": "depth", **_marks(depths, self.labels)},
            {"shortcut": "strength", **_marks(strengths, self.labels[read])},
            {"shortcut": "misfit", **_marks(misfits, self.labels[fitted])},
        ]

    def twins(self) -> tuple[int, int]:
        """How many test munitions have a twin among those for training, and how many were looked at.

        The difference is the root sum of squares over axes and gates, as a share of the test munition's own.
        """
        tested = self._of("test", True)[:_MOST_READ]
        trained = self._of("train", True)[:_MOST_TWINS]
        if not len(tested):
            return 0, 0
        curves, nearest = self._curves(tested), np.full(len(tested), np.inf)
        for first in range(0, len(trained), _ROWS_AT_ONCE):
            others = self._curves(trained[first : first + _ROWS_AT_ONCE])
            nearest = np.minimum(nearest, cdist(curves, others).min(axis=1))
        return int((nearest <= TWIN * np.linalg.norm(curves, axis=1)).sum()), len(tested)

    def references(self, populations: Sequence[Population], inverted: int) -> list[Row]:
        """The AUC of the default pipeline and of a learnt model, on the test and the shifted split."""
        rows, trained = [], self._first("train", _MOST_READ)
        known = np.array([_features(self.dataset.row("data", i)) for i in trained])
        for split in ("test", *[SHIFTED] * (SHIFTED.encode() in self.splits)):
            read, fitted = self._first(split, _MOST_READ), self._first(split, inverted // 2)
            rows.append({"model": PIPELINE, "split": split, **self._pipeline(populations, fitted)})
            scores = np.full(len(read), np.nan)
            if len(read) and len(set(self.labels[trained])) == 2:
                asked = np.array([_features(self.dataset.row("data", i)) for i in read])
                scores = _voted(known, self.labels[trained], asked)
            rows.append({"model": LEARNT, "split": split, **_marks(scores, self.labels[read])})
        return rows

    def _pipeline(self, populations: Sequence[Population], samples: Ints) -> Row:
        """`invert` and `classify` as they come, with the munitions of the tiers as the library."""
        labels, scores = self.labels[samples], np.full(len(samples), np.nan)
        listed = {
            name: body for own in populations for name, body in own.items.items() if name not in own.absent
        }
        if len(set(labels)) == 2 and listed:
            soundings = [self.dataset.sounding(sample) for sample in samples]
            # The pipeline refuses an instrument with too few data, and then has no score.
            with suppress(InputError), progress_bar("Scoring the default pipeline", len(samples)) as report:
                fits = []
                for done, sounding in enumerate(soundings, 1):
                    fits.append(invert(sounding, max_objects=MAX_OBJECTS))
                    report(done, len(samples))
                scores = classify(fits, Library.from_targets(self.dataset.array.sampling, listed)).scores
        return _marks(scores, labels)

    def _of(self, split: str | None, is_munition: bool) -> Ints:
        return np.flatnonzero((self.labels == is_munition) & (split is None or self.splits == split.encode()))

    def _first(self, split: str | None, most: int) -> Ints:
        return np.concatenate([self._of(split, label)[:most] for label in (True, False)])

    def _curves(self, samples: Ints) -> Floats:
        """The flagged objects' polarizabilities, strongest axis first, as real rows."""
        curves = np.array([self.dataset.row("truth/principal", i)[0] for i in samples])
        order = np.argsort(-abs(curves).sum(axis=2), axis=1)
        return np.take_along_axis(curves, order[..., None], axis=1).reshape(len(samples), -1).view(float)


def _auc_text(row: Row) -> str:
    return f"{row['auc']:.2f}" + (f" ± {row['auc_sigma']:.2f}" if row["auc_sigma"] else "")


def _misfit(sounding: Sounding) -> float:
    """That of one plain dipole."""
    try:
        return invert(sounding, 1, Default(extended=False), screen=False).misfit
    except InputError:  # too few data for a dipole
        return np.nan


def _power(data: Values) -> Floats:
    """The mean squared datum at each gate."""
    return np.asarray(np.square(np.nan_to_num(abs(data)), dtype=float).mean(axis=(0, 1)))


def _features(data: Values) -> Floats:
    """The logarithm of the rms datum in the first band of gates, and its change to each next band."""
    bands = np.array_split(_power(data), min(_BANDS, data.shape[-1]))
    return np.diff(np.log([band.mean() + np.finfo(float).tiny for band in bands]) / 2, prepend=0)


def _voted(known: Floats, labels: NDArray[np.bool_], asked: Floats) -> Floats:
    """The share of munitions among the nearest `known` rows, each weighted by its nearness."""
    spread = np.where(known.std(axis=0) > 0, known.std(axis=0), 1)
    distances = cdist(asked / spread, known / spread)
    nearest = np.argsort(distances, axis=1)[:, :_NEIGHBOURS]
    weights = 1 / (np.take_along_axis(distances, nearest, axis=1) + np.finfo(float).eps)
    return np.asarray((weights * labels[nearest]).sum(axis=1) / weights.sum(axis=1))


def _marks(scores: Any, labels: NDArray[np.bool_]) -> Row:
    """The AUC, in which a tie counts half, with DeLong's standard error. Either is None if it is unknown."""
    scores = np.asarray(scores, dtype=float)
    munitions, clutter = (np.sort(scores[own & ~np.isnan(scores)]) for own in (labels, ~labels))
    row: Row = {"auc": None, "auc_sigma": None, "munitions": len(munitions), "clutter": len(clutter)}
    if len(munitions) and len(clutter):
        below = [
            (np.searchsorted(other, own) + np.searchsorted(other, own, "right")) / (2 * len(other))
            for own, other in ((munitions, clutter), (clutter, munitions))
        ]
        row["auc"] = float(below[0].mean())
        if min(map(len, below)) > 1:
            row["auc_sigma"] = float(np.sqrt(sum(own.var(ddof=1) / len(own) for own in below)))
    return row
