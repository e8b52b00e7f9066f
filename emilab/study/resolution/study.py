"""What one array can resolve, and where."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.design.covariance import Unknowns, covariance, gate_indices
from emilab.design.pose_errors import can_gain
from emilab.design.resolution import grid, hemisphere, mapped, member, moved, turned
from emilab.design.separation import neighbour_curves, separation_curves
from emilab.running.runner import Runner
from emilab.simulation.scene import Scene
from emilab.study.resolution.profile import (
    Criteria,
    Profile,
    map_extent,
    profile_of,
)
from emilab.study.resolution.result import AZIMUTHS, DECLINATIONS, ResolutionResult
from emilab.study.study import Study

#: The maps hold some 15,000 placements, so by default they sample the gates. An odd count has a median.
_MAP_GATES = 5


class ResolutionStudy(Study, kind="resolution"):
    """Predict, with no inversion, how well the objects of a `scene` can be known.

    Depths and maps use the data of `gate`: an index, several, or "all". By default the depths use all, as
    `depth_limits` does, and the maps a few that stand for all. With a positioning error the study is made
    twice: for a fit that takes the poses as recorded, and for one that solves for them.
    `model` is that of `covariance`; `min_snr` and `max_uncertainty` are those of `depth_limits`.
    The object `index` is mapped over `width` and down to `depth` metres, which by default suit it and
    the array. For Song's metric a second object stands `offsets` along +x from it and `rises` above it.
    """

    def __init__(
        self,
        scene: Scene,
        *,
        model: Unknowns = "orientation",
        gate: int | Sequence[int] | Literal["all"] | None = None,
        min_snr: float = 5.0,
        max_uncertainty: float = 0.1,
        index: int = 0,
        width: float | None = None,
        depth: float | None = None,
        offsets: ArrayLike | None = None,
        rises: ArrayLike | None = None,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        member(scene, index)
        scene.noise.floor_for(scene.array, scene.sites)
        self.scene, self.index = scene, int(index)
        self.model, _, self.min_snr, self.max_uncertainty, _ = Criteria.checked(
            model, min_snr, max_uncertainty
        )
        as_given = gate is None or (isinstance(gate, str) and gate == "all")
        self.gate = gate if as_given else tuple(gate_indices(gate, len(scene.array.sampling)).tolist())  # type: ignore[arg-type]
        self.width = None if width is None else checks.positive("width", width)
        self.depth = None if depth is None else checks.positive("depth", depth)
        self.offsets = None if offsets is None else checks.series("offsets", offsets)
        self.rises = None if rises is None else checks.series("rises", rises)

    def _run(self, runner: Runner) -> ResolutionResult:
        scene, count = self.scene, len(self.scene.array.sampling)
        gates = self.gate if isinstance(self.gate, tuple) else tuple(range(count))
        fits = [Criteria(self.model, gates, self.min_snr, self.max_uncertainty)]
        if can_gain(scene.positioning, scene.sites):
            fits.append(fits[0]._replace(poses="solved"))
        alone = [scene.replace(target=body) for body in scene.target.members]
        profiles = [
            list(runner.map(call, [partial(profile_of, one, fit, own=one) for one in alone], "Depths"))
            for fit in fits
        ]
        position, deepest = scene.target.positions[self.index], [own[self.index] for own in profiles]
        extent = map_extent([scene], deepest, position, self.width, self.depth)
        results = [self._result(runner, fit, own, *extent) for fit, own in zip(fits, profiles, strict=True)]
        return replace(results[0], solved=results[1]) if len(results) > 1 else results[0]

    def _result(
        self, runner: Runner, criteria: Criteria, profiles: Sequence[Profile], width: float, depth: float
    ) -> ResolutionResult:
        scene, position = self.scene, self.scene.target.positions[self.index]

        def spread(axes: str, across: int, down: int) -> Floats:
            lines = [position[i] + np.linspace(-width / 2, width / 2, across) for i in range(2)]
            lines.append(np.linspace(-depth, 0, down))
            return grid(*(lines[i] if name in axes else position[i] for i, name in enumerate("xyz")))

        points = {plane: spread(plane, 51, 35) for plane in ("xz", "yz", "xy")} | {
            "xyz": spread("xyz", 21, 15)
        }
        gates = criteria.gates or ()
        shown = _standing_for(len(gates)) if self.gate is None else gates
        options: dict[str, Any] = {"model": self.model, "index": self.index, "poses": criteria.poses}
        placements = [moved(scene, at, self.index) for at in points.values()]
        placements.append(turned(scene, hemisphere(DECLINATIONS, AZIMUTHS), self.index))
        figures_at = partial(mapped, scene, gate=shown, repeats=len(gates) / len(shown), **options)
        *maps, orientations = runner.map(call, [partial(figures_at, *each) for each in placements], "Maps")
        offsets = np.linspace(0, 1, 51) if self.offsets is None else self.offsets
        rises = max(-position[2], 0.1) * np.array([1, 2]) / 3 if self.rises is None else self.rises
        return ResolutionResult(
            scene,
            criteria,
            covariance(scene, self.model, poses=criteria.poses),
            profiles,
            self.index,
            {name: (at, figures) for (name, at), figures in zip(points.items(), maps, strict=True)},
            orientations,
            separation_curves(scene.array, position, offsets, rises, scene.sites),
            offsets,
            rises,
            self.title or f"What {scene.array.name or 'the array'} can resolve",
            self.provenance,
            shown,
            neighbour_curves(scene, offsets, rises, gate=gates, **options),
        )


def _standing_for(count: int) -> tuple[int, ...]:
    """The middle gate of each of `_MAP_GATES` equal runs of `count` gates."""
    runs = min(count, _MAP_GATES)
    return tuple(int((run + 0.5) * count / runs) for run in range(runs))
