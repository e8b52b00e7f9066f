"""What a comparison ranks by."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from emilab.base.errors import InputError
from emilab.base.model import Model
from emilab.running.runner import Runner
from emilab.sensors.array import SensorArray
from emilab.simulation.scene import Scene
from emilab.soundings.footprint import cued_sites
from emilab.soundings.sites import Sites
from emilab.study.names import object_names
from emilab.study.resolution.profile import Profile
from emilab.targets.target import Target


class Contest(NamedTuple):
    """What a measure is given. By array name: its scene on the common terms, and each object's profile."""

    scenes: Mapping[str, Scene]
    profiles: Mapping[str, Sequence[Profile]]
    seed: int


class Standing(NamedTuple):
    """One row of a ranking: an array, or any other contender. Without a score (NaN) it has a `reason`."""

    name: str
    score: float
    reason: str = ""
    #: Further cells of the row, by heading.
    details: Mapping[str, Any] = {}


class Measure(Model):
    """A way to score contenders. A subclass names its `kind`, sets the three texts and writes `standings`."""

    #: What the score is, as it would stand in a sentence, and its unit.
    label: ClassVar[str]
    unit: ClassVar[str]
    larger_is_better: ClassVar[bool]
    #: Whether the score comes from the profiles' uncertainties, so that solving for the poses changes it.
    from_uncertainty: ClassVar[bool] = False

    def __init__(self) -> None:
        pass

    def default_sites(self, array: SensorArray) -> Sites:
        """Where an array stands if the comparison does not say: on a grid if it has one transmitter."""
        return cued_sites(array)

    def default_target(self) -> list[Target]:
        """The objects to profile if the comparison gives none."""
        raise InputError(f"target must be given for a ranking by {self.label}")

    def terms(self) -> list[str]:
        """Sentences on any terms of the measure's own."""
        return []

    def standings(self, contest: Contest, runner: Runner) -> list[Standing]:
        """A score for each contender, in any order."""
        raise TypeError("Measure is a base class: use ResolutionDepth or another subclass")

    def ranking(self, contest: Contest, runner: Runner) -> list[Standing]:
        """The standings from best to worst. Those without a score come last."""
        sign = -1 if self.larger_is_better else 1
        return sorted(
            self.standings(contest, runner),
            key=lambda s: (1, 0) if np.isnan(s.score) else (0, sign * s.score),
        )


class _MeanOverObjects(Measure):
    """An array that fails on any object has no score, so that leaving out a hard one gains nothing."""

    def figure(self, profile: Profile) -> tuple[float, str]:
        """One object's figure, and the reason if it is NaN."""
        raise TypeError("use ResolutionDepth or another subclass")

    def standings(self, contest: Contest, runner: Runner) -> list[Standing]:
        standings = []
        for name, profiles in contest.profiles.items():
            figures = dict(
                zip(object_names(contest.scenes[name].target), map(self.figure, profiles), strict=True)
            )
            reasons = [f"for {body}, {why}" for body, (value, why) in figures.items() if np.isnan(value)]
            details = {f"{body} ({self.unit})": value for body, (value, _) in figures.items()}
            score = float(np.mean(list(details.values())))
            standings.append(
                Standing(name, score, reasons[0] if reasons else "", details if len(details) > 1 else {})
            )
        return standings


class ResolutionDepth(_MeanOverObjects, kind="resolution_depth"):
    """The mean over the objects of the depth to which each is resolved."""

    label, unit, larger_is_better = "mean resolution depth", "m", True
    from_uncertainty = True

    def figure(self, profile: Profile) -> tuple[float, str]:
        return profile.limits.resolution, profile.limits.reason


class DetectionDepth(_MeanOverObjects, kind="detection_depth"):
    """The mean over the objects of the depth to which each is detected."""

    label, unit, larger_is_better = "mean detection depth", "m", True

    def figure(self, profile: Profile) -> tuple[float, str]:
        return profile.limits.detection, "the signal is below the threshold at every depth"


class PolarizabilityUncertainty(_MeanOverObjects, kind="polarizability_uncertainty"):
    """The mean over the objects of the relative polarizability uncertainty, where each is buried."""

    label, unit, larger_is_better = "mean polarizability uncertainty", "%", False
    from_uncertainty = True

    def figure(self, profile: Profile) -> tuple[float, str]:
        relative = float(profile.buried.relative)
        return (
            (100 * relative, "")
            if np.isfinite(relative)
            else (np.nan, profile.reason or "there is no response")
        )
