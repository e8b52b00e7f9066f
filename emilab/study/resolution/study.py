"""What one array can resolve, and where."""

from collections.abc import Sequence
from functools import partial
from operator import call
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.design.covariance import Unknowns, covariance, gate_indices
from emilab.design.resolution import grid, hemisphere, member, orientation_map, position_map
from emilab.design.separation import separation_curves
from emilab.running.runner import Runner
from emilab.simulation.scene import Scene
from emilab.study.resolution.profile import (
    Criteria,
    map_extent,
    profile_of,
)
from emilab.study.resolution.result import AZIMUTHS, DECLINATIONS, ResolutionResult
from emilab.study.study import Study


class ResolutionStudy(Study, kind="resolution"):
    """Predict, with no inversion, how well the objects of a `scene` can be known.

    Depths and maps use the data of `gate`: an index, several, or "all"; by default the middle one.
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
        self.model, _, self.min_snr, self.max_uncertainty = Criteria.checked(model, min_snr, max_uncertainty)
        as_given = gate is None or (isinstance(gate, str) and gate == "all")
        self.gate = gate if as_given else tuple(gate_indices(gate, len(scene.array.sampling)).tolist())  # type: ignore[arg-type]
        self.width = None if width is None else checks.positive("width", width)
        self.depth = None if depth is None else checks.positive("depth", depth)
        self.offsets = None if offsets is None else checks.series("offsets", offsets)
        self.rises = None if rises is None else checks.series("rises", rises)

    def _run(self, runner: Runner) -> ResolutionResult:
        scene, count = self.scene, len(self.scene.array.sampling)
        gates = (
            self.gate if isinstance(self.gate, tuple) else tuple(range(count)) if self.gate else (count // 2,)
        )
        criteria = Criteria(self.model, gates, self.min_snr, self.max_uncertainty)
        alone = [scene.replace(target=body) for body in scene.target.members]
        profiles = list(runner.map(partial(profile_of, criteria=criteria), alone, "Depths"))
        position = scene.target.positions[self.index]
        width, depth = map_extent([scene], [profiles[self.index]], position, self.width, self.depth)

        def spread(axes: str, across: int, down: int) -> Floats:
            lines = [position[i] + np.linspace(-width / 2, width / 2, across) for i in range(2)]
            lines.append(np.linspace(-depth, 0, down))
            return grid(*(lines[i] if name in axes else position[i] for i, name in enumerate("xyz")))

        points = {plane: spread(plane, 51, 35) for plane in ("xz", "yz", "xy")} | {
            "xyz": spread("xyz", 21, 15)
        }
        options: dict[str, Any] = {"model": self.model, "gate": gates, "index": self.index}
        tasks = [partial(position_map, scene, at, **options) for at in points.values()]
        tasks.append(partial(orientation_map, scene, hemisphere(DECLINATIONS, AZIMUTHS), **options))
        *maps, orientations = runner.map(call, tasks, "Maps")
        offsets = np.linspace(0, 1, 51) if self.offsets is None else self.offsets
        rises = max(-position[2], 0.1) * np.array([1, 2]) / 3 if self.rises is None else self.rises
        return ResolutionResult(
            scene,
            criteria,
            covariance(scene, self.model),
            profiles,
            self.index,
            {name: (at, figures) for (name, at), figures in zip(points.items(), maps, strict=True)},
            orientations,
            separation_curves(scene.array, position, offsets, rises, scene.sites),
            offsets,
            rises,
            self.title or f"What {scene.array.name or 'the array'} can resolve",
            self.provenance,
        )
