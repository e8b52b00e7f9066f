"""One object under one array, down through the ground: what the resolution and comparison studies share."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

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

#: The two fits that are predicted where the poses are in error, as titles.
FITS = {"recorded": "Poses as recorded", "solved": "Poses solved for"}
#: The start of a sentence on the second of them.
IF_SOLVED = "If the fit solves for the poses too, as Default(positioning=...) does"


class Criteria(NamedTuple):
    """The arguments of `depth_limits`. `gates` are indices; None is all."""

    model: Unknowns
    gates: tuple[int, ...] | None
    min_snr: float
    max_uncertainty: float
    poses: Literal["recorded", "solved"] = "recorded"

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
    #: The limits with all of the array's own gates, as `depth_limits` gives them; None if there are none.
    all_gates: DepthLimits | None = None

    def summary(self) -> dict[str, Any]:
        """The figures as plain data."""
        return {
            "detection_depth": self.limits.detection,
            "resolution_depth": self.limits.resolution,
            "resolution_depth_all_gates": self.all_gates.resolution if self.all_gates else np.nan,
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


def profile_of(scene: Scene, criteria: Criteria, index: int = 0, own: Scene | None = None) -> Profile:
    """The profile of the scene's object `index`, to somewhat below its deeper limit.

    `own` is the scene with all of the array's own gates, or None if the terms do not allow that.
    """
    model, gates, min_snr, max_uncertainty, poses = criteria
    limits_of = partial(
        depth_limits, model=model, index=index, min_snr=min_snr, max_uncertainty=max_uncertainty, poses=poses
    )
    found = covariance(scene, model, gates, poses=poses)
    limits = limits_of(scene, gate=gates)
    is_all = own == scene and (gates is None or len(gates) == len(scene.array.sampling))
    all_gates = limits if is_all else None if own is None else limits_of(own)
    marks = np.array([limits.detection, limits.resolution, -scene.target.positions[index, 2], 0.3])
    depths = np.linspace(0, 1.3 * marks[np.isfinite(marks)].max(), 80)
    curve = depth_curve(scene, depths, model, gates, index, poses=poses)
    return Profile(resolution_of(found, index), found.reason, limits, depths, curve, all_gates)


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
