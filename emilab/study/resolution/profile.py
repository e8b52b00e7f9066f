"""One object under one array, down through the ground: what the resolution and comparison studies share."""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.design.covariance import Unknowns, covariance
from emilab.design.resolution import (
    DEEPEST,
    DepthLimits,
    ResolutionFigures,
    depth_curve,
    depth_limits,
    resolution_of,
)
from emilab.simulation.scene import Scene


class Criteria(NamedTuple):
    """The arguments of `depth_limits`. `gates` are indices; None is all."""

    model: Unknowns
    gates: tuple[int, ...] | None
    min_snr: float
    max_uncertainty: float

    @staticmethod
    def checked(model: Unknowns, min_snr: float, max_uncertainty: float) -> "Criteria":
        """Criteria over all gates, from a user's arguments."""
        checks.choice("model", model, get_args(Unknowns))
        return Criteria(
            model,
            None,
            checks.positive("min_snr", min_snr),
            checks.positive("max_uncertainty", max_uncertainty),
        )


class Profile(NamedTuple):
    """An object's figures where it is `buried` and along `depths`, and its depth `limits`."""

    buried: ResolutionFigures
    #: Why it cannot be resolved where it is buried; empty if it can.
    reason: str
    limits: DepthLimits
    depths: Floats
    curve: ResolutionFigures

    def summary(self) -> dict[str, Any]:
        """The figures as plain data."""
        return {
            "detection_depth": self.limits.detection,
            "resolution_depth": self.limits.resolution,
            "reason": self.limits.reason or self.reason,
            **{name: float(value) for name, value in self.buried._asdict().items()},
        }

    def columns(self, **labels: str) -> dict[str, Any]:
        """The curve as a table, after a column for each label. What is not resolved is left empty."""
        figures = {name: np.where(np.isfinite(v), v, np.nan) for name, v in self.curve._asdict().items()}
        return {
            **{key: [text] * len(self.depths) for key, text in labels.items()},
            "depth": self.depths,
            **figures,
        }


def profile_of(scene: Scene, criteria: Criteria, index: int = 0) -> Profile:
    """The profile of the scene's object `index`, to somewhat below its deeper limit."""
    model, gates, min_snr, max_uncertainty = criteria
    found = covariance(scene, model, gates)
    limits = depth_limits(scene, model, gates, index, min_snr=min_snr, max_uncertainty=max_uncertainty)
    marks = np.array([limits.detection, limits.resolution, -scene.target.positions[index, 2], 0.3])
    depths = np.linspace(0, 1.3 * marks[np.isfinite(marks)].max(), 80)
    curve = depth_curve(scene, depths, model, gates, index)
    return Profile(resolution_of(found, index), found.reason, limits, depths, curve)


def map_extent(
    scenes: Sequence[Scene],
    profiles: Sequence[Profile],
    position: Floats,
    width: float | None,
    depth: float | None,
) -> tuple[float, float]:
    """A map's `width` and `depth`; by default, enough for the arrays and for where the object is resolved."""
    limits = np.array([profile.limits.resolution for profile in profiles])
    depth = depth or 1.25 * max(*limits[np.isfinite(limits)], -position[2], 0.3)
    reach = max(abs(s.sites.place(s.array.outline)[..., :2] - position[:2]).max() for s in scenes)
    return width or float(2 * min(reach, 5 * depth) + 1.6 * depth), float(depth)


def depth_words(depth: float) -> str:
    """A depth limit, to follow "detected" or "resolved"."""
    if np.isnan(depth):
        return "at no depth"
    return f"beyond {DEEPEST:g} m" if np.isinf(depth) else f"to a depth of {depth:.2f} m"
