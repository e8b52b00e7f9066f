"""A survey's targets and dig list, held against the truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from emilab.base.arrays import Floats, Ints
from emilab.classification.roc import Roc, roc

#: What became of an object.
FATES = ("dug", "left", "not found")


def pair(objects: Floats, targets: Floats, tolerance: float) -> Ints:
    """Each object's target within `tolerance` on the map, or -1. The nearest are paired first."""
    paired, taken = np.full(len(objects), -1), set()
    trees = KDTree(objects[:, :2]), KDTree(targets[:, :2])
    near = trees[0].sparse_distance_matrix(trees[1], tolerance, output_type="ndarray")
    for own, target, _ in np.sort(near, order=["v", "i", "j"]).tolist():
        if paired[own] < 0 and target not in taken:
            paired[own] = target
            taken.add(target)
    return paired


def positions_of(columns: Mapping[str, Any]) -> Floats:
    """The positions (n, 3) in a table with x, y and depth."""
    return np.column_stack([columns["x"], columns["y"], np.negative(columns["depth"])]).astype(float)


@dataclass(frozen=True, repr=False, eq=False)
class SiteScore:
    """One site's `truth`, and the `targets` that were listed for it, each as columns.

    An object is found if a target lies within `tolerance` metres of it on the map. A target finds one object
    at most, and is false if it finds none. A munition that is not found is left, however long one digs.
    """

    #: The values of the swept keys.
    settings: Mapping[str, Any]
    #: x, y, depth and is_munition.
    truth: Mapping[str, Any]
    #: x, y, depth, score and dig.
    targets: Mapping[str, Any]
    tolerance: float

    @cached_property
    def paired(self) -> Ints:
        """Each object's row of `targets`, or -1."""
        return pair(positions_of(self.truth), positions_of(self.targets), self.tolerance)

    @property
    def found(self) -> NDArray[np.bool_]:
        """Whether each object is found."""
        return self.paired >= 0

    @property
    def is_false(self) -> NDArray[np.bool_]:
        """Whether each target finds no object."""
        return ~np.isin(np.arange(len(self.targets["x"])), self.paired)

    @property
    def errors(self) -> Floats:
        """Each object's target less the object, (objects, 3) in metres; NaN if it is not found."""
        return np.vstack([positions_of(self.targets), np.full(3, np.nan)])[self.paired] - positions_of(
            self.truth
        )

    @property
    def fates(self) -> Ints:
        """Each object's fate at the stop-dig point, as an index into `FATES`."""
        return np.asarray(np.r_[np.where(self.targets["dig"], 0, 1), 2][self.paired])

    @cached_property
    def roc(self) -> Roc | None:
        """Digging in order, where clutter is every target that is no munition. None if a class is lacking.

        Munitions that are not found come after all the clutter.
        """
        rows = self.paired[self.truth["is_munition"]]
        ranks = np.unique(self.targets["score"], return_inverse=True)[1]
        missed = (rows < 0).sum()
        labels = np.r_[np.isin(np.arange(len(ranks)), rows), np.ones(missed, bool)]
        return roc(np.r_[ranks, np.full(missed, -1)], labels) if 0 < labels.sum() < len(labels) else None

    def figures(self) -> dict[str, Any]:
        """The scores. Errors are medians over the objects found, in metres. What is not defined is NaN."""
        munition, found, curve = self.truth["is_munition"], self.found, self.roc
        count, false, errors = len(found), int(self.is_false.sum()), self.errors[found]
        dug, munitions_dug = int(np.sum(self.targets["dig"])), int((self.fates[munition] == 0).sum())
        return {
            "objects": count,
            "munitions": int(munition.sum()),
            "targets": len(self.is_false),
            "found": int(found.sum()),
            "found_share": found.mean() if count else np.nan,
            "false_targets": false,
            "false_per_object": false / count if count else np.nan,
            "map_error": np.median(np.hypot(*errors[:, :2].T)) if len(errors) else np.nan,
            "depth_error": np.median(abs(errors[:, 2])) if len(errors) else np.nan,
            "munitions_not_found": int((munition & ~found).sum()),
            "clutter": len(self.is_false) - int((munition & found).sum()),
            "clutter_dug": np.nan if curve is None else curve.clutter_dug,
            "clutter_fraction": np.nan if curve is None else curve.clutter_fraction,
            "stop": dug,
            "munitions_left_at_stop": int(munition.sum()) - munitions_dug,
            "clutter_dug_at_stop": dug - munitions_dug,
        }

    def columns(self) -> dict[str, Any]:
        """Each object with its target's number, the error of that, and its fate."""
        return {
            **{key: self.truth[key] for key in ("object", "name", "is_munition", "depth", "snr")},
            "target": [row + 1 if row >= 0 else None for row in self.paired.tolist()],
            **dict(zip(("x_error", "y_error", "depth_error"), (self.errors * (1, 1, -1)).T, strict=True)),
            "fate": np.array(FATES)[self.fates],
        }

    def __repr__(self) -> str:
        return f"SiteScore({self.found.sum()} of {len(self.found)} found, {self.is_false.sum()} false)"
