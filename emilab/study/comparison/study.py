"""Several arrays on the same objects and noise."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from operator import call

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, unknown_name
from emilab.base.model import Model
from emilab.design.covariance import Unknowns
from emilab.design.pose_errors import can_gain
from emilab.design.resolution import ResolutionFigures, grid, member, percent, position_map
from emilab.running.runner import Runner
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.simulation.noise import Noise, PositioningError
from emilab.simulation.response import principals
from emilab.simulation.scene import Scene
from emilab.soundings.sites import Sites, as_sites
from emilab.study.comparison.measures import Contest, Measure, ResolutionDepth
from emilab.study.comparison.result import ComparisonResult
from emilab.study.comparison.terms import (
    checked_positioning,
    equal_noise,
    error_words,
    largest_moment,
    shared_sampling,
)
from emilab.study.names import distinct
from emilab.study.resolution.profile import Criteria, Profile, map_extent, profile_of
from emilab.study.study import Study
from emilab.targets.target import MultiTarget, Target


class ComparisonStudy(Study, kind="comparison"):
    """Rank `arrays`, given as objects or presets' names, by a `measure` on the same `target` and `noise`.

    `sites` and `positioning` are each one for all, or some by array name. With no sites, an array with one
    transmitter is moved over its usual grid. All arrays are read at one `sampling`.
    Three arguments take out what is not geometry. `moment` (A m²) is given to each array's strongest
    transmitter. `field_noise` (T/s, or T for frequencies) sets each receiver's floor from its area and
    turns. `shots` gives every sounding the time of that many firings, so more firings mean more noise.
    Each object is alone unless `together`. The other arguments are those of `ResolutionStudy`.
    The measure `ClutterDug` also ranks inversion methods and classifiers, and needs no `target`.
    """

    arrays: tuple[SensorArray, ...]
    target: Target
    #: Each array's scene on the common terms, by name.
    scenes: dict[str, Scene]

    def __init__(
        self,
        arrays: Iterable[SensorArray | str],
        target: Target | Iterable[Target] | None = None,
        *,
        sites: Sites | Mapping[str, Sites] | None = None,
        noise: Noise | None = None,
        positioning: PositioningError | Mapping[str, PositioningError | ArrayLike] | None = None,
        sampling: Sampling | None = None,
        moment: float | None = None,
        field_noise: float | None = None,
        shots: float | None = None,
        measure: Measure | None = None,
        together: bool = False,
        model: Unknowns = "orientation",
        min_snr: float = 5.0,
        max_uncertainty: float = 0.1,
        index: int = 0,
        width: float | None = None,
        depth: float | None = None,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        if np.iterable(arrays) and not isinstance(arrays, str | set | frozenset | Mapping):
            arrays = [array_of(array, f"arrays[{index}]") for index, array in enumerate(arrays)]
        self.arrays = checks.instances("arrays", arrays, SensorArray)
        self.measure = None if measure is None else checks.instance("measure", measure, Measure)
        target = self._measure.default_target() if target is None else target
        several = isinstance(target, list | tuple)
        self.target = checks.instance("target", MultiTarget(target) if several else target, Target)  # type: ignore[arg-type]
        names = distinct([array.name or f"array {k + 1}" for k, array in enumerate(self.arrays)])
        if isinstance(sites, Mapping):
            for name in sites:
                if name not in names:
                    raise InputError(f"sites: {unknown_name('array', name, names)}")
            sites = {name: as_sites(at, self.arrays[names.index(name)]) for name, at in sites.items()}
        elif sites is not None:
            sites = as_sites(sites, self.arrays[0])
        self.sites = sites
        self.noise = None if noise is None else checks.instance("noise", noise, Noise)
        self.positioning = checked_positioning(positioning, names)
        self.sampling = None if sampling is None else checks.instance("sampling", sampling, Sampling)
        self.moment = None if moment is None else checks.positive("moment", moment)
        self.field_noise = None if field_noise is None else checks.positive("field_noise", field_noise)
        self.shots = None if shots is None else checks.positive("shots", shots)
        if field_noise is not None and noise is not None and noise.floor is not None:
            raise InputError("give field_noise or noise.floor, not both")
        self.together = checks.flag("together", together)
        self.model, _, self.min_snr, self.max_uncertainty, _ = Criteria.checked(
            model, min_snr, max_uncertainty
        )
        self.width = None if width is None else checks.positive("width", width)
        self.depth = None if depth is None else checks.positive("depth", depth)
        common = sampling or shared_sampling(self.arrays)
        self.scenes = {name: self._scene(name, a, common) for name, a in zip(names, self.arrays, strict=True)}
        member(self.scenes[names[0]], index)
        self.index = int(index)

    def things(self) -> list[Model]:
        return list(self.scenes.values())

    @property
    def _measure(self) -> Measure:
        return self.measure or ResolutionDepth()

    def _scene(self, name: str, array: SensorArray, sampling: Sampling) -> Scene:
        given = self._given_sites(name)
        errors = self.positioning.get(name) if isinstance(self.positioning, Mapping) else self.positioning
        try:
            sites = self._measure.default_sites(array) if given is None else given
            if type(sampling) is not type(array.sampling):  # its typical noise is in another unit
                array = array.replace(noise_floor=None)
            scale = 1 if self.moment is None else self.moment / largest_moment(array)
            noise = self.noise or Noise()
            if noise.floor is None and self.field_noise is None:  # its own tilt goes with its own floor only
                noise = noise.replace(tilt=noise.tilt or array.noise_tilt)
            array = array.replace(sampling=sampling, current=array.current * scale, noise_tilt=None)
            noise = equal_noise(array, sites, noise, self.field_noise, self.shots)
            return Scene(array, self.target, sites, noise, errors)
        except InputError as error:
            raise InputError(f"arrays: {name}: {error}") from None

    def _given_sites(self, name: str) -> Sites | None:
        return self.sites.get(name) if isinstance(self.sites, Mapping) else self.sites

    def _at_own_gates(self, name: str, array: SensorArray) -> Scene | None:
        """The array's scene with its own sampling; None if the other terms hold only for the common one."""
        common = self.scenes[name].array.sampling
        if array.sampling == common:
            return self.scenes[name]
        floor = None if self.noise is None else self.noise.floor
        if type(array.sampling) is not type(common) or (floor is not None and floor.shape[-1:] > (1,)):
            return None
        try:
            scene = self._scene(name, array, array.sampling)
            principals(self.target.members, array.sampling)
        except InputError:  # as for a decay that is tabulated over the common gates alone
            return None
        return scene

    def _case(self, scene: Scene, k: int) -> tuple[Scene, int]:
        """The scene in which the object `k` is judged, and its index there."""
        return (scene, k) if self.together else (scene.replace(target=self.target.members[k]), 0)

    def _profiles(self, runner: Runner, criteria: Criteria, names: Iterable[str]) -> dict[str, list[Profile]]:
        arrays, count = dict(zip(self.scenes, self.arrays, strict=True)), len(self.target.members)
        owns, tasks = {name: self._at_own_gates(name, arrays[name]) for name in names}, []
        for (name, own), k in product(owns.items(), range(count)):
            scene, index = self._case(self.scenes[name], k)
            tasks.append(partial(profile_of, scene, criteria, index, own and self._case(own, k)[0]))
        found = list(runner.map(call, tasks, "Depths"))
        return {name: found[i * count : (i + 1) * count] for i, name in enumerate(owns)}

    def _maps(
        self, runner: Runner, criteria: Criteria, names: Collection[str], points: Floats
    ) -> dict[str, ResolutionFigures]:
        cases = [self._case(self.scenes[name], self.index) for name in names]
        tasks = [
            partial(position_map, s, points, self.model, index=k, poses=criteria.poses) for s, k in cases
        ]
        return dict(zip(names, runner.map(call, tasks, "Maps"), strict=True))

    def _run(self, runner: Runner) -> ComparisonResult:
        recorded = Criteria(self.model, None, self.min_snr, self.max_uncertainty)
        solved, scenes = recorded._replace(poses="solved"), list(self.scenes.values())
        gaining = [name for name, scene in self.scenes.items() if can_gain(scene.positioning, scene.sites)]
        profiles = self._profiles(runner, recorded, self.scenes)
        better = profiles | self._profiles(runner, solved, gaining) if gaining else profiles
        position, deepest = self.target.positions[self.index], [own[self.index] for own in better.values()]
        width, depth = map_extent(scenes, deepest, position, self.width, self.depth)
        points = grid(
            position[0] + np.linspace(-width / 2, width / 2, 51), position[1], np.linspace(-depth, 0, 35)
        )
        result = ComparisonResult(
            self._measure,
            self._measure.ranking(Contest(self.scenes, profiles, self.seed), runner),
            self.scenes,
            profiles,
            points,
            self._maps(runner, recorded, self.scenes, points),
            self.index,
            recorded,
            self._terms(scenes[0].array.sampling),
            self.title or "Arrays compared",
            self.provenance,
            any(array.sampling != scenes[0].array.sampling for array in self.arrays),
        )
        if not gaining:
            return result
        ranking = result.ranking
        if self._measure.from_uncertainty:
            ranking = self._measure.ranking(Contest(self.scenes, better, self.seed), runner)
        maps = {**result.maps, **self._maps(runner, solved, gaining, points)}
        return replace(
            result, solved=replace(result, ranking=ranking, profiles=better, maps=maps, criteria=solved)
        )

    def _site_terms(self) -> list[str]:
        terms = [
            f"{name} was given no sites, so it is moved over its usual {len(scene.sites)}, "
            f"which span {np.ptp(scene.sites.positions[:, :2], axis=0).max():.2g} m."
            for name, scene in self.scenes.items()
            if self._given_sites(name) is None and len(scene.sites) > 1
        ]
        if not isinstance(self.positioning, Mapping):
            known = (
                "known exactly" if self.positioning is None else "recorded with the same positioning error"
            )
            return [f"Each array stands at its own height and sites, {known}.", *terms]
        known = "; ".join(f"{name}: {error_words(scene.positioning)}" for name, scene in self.scenes.items())
        return [
            f"Each array stands at its own height and sites, with its own positioning error ({known}).",
            *terms,
        ]

    def _terms(self, sampling: Sampling) -> list[str]:
        noise, timed = self.noise or Noise(), isinstance(sampling, TimeGates)
        scale, unit = (1e3, "ms") if timed else (1, "Hz")
        first, last = (
            f"{scale * value:.4g} {unit}" for value in (sampling.values.min(), sampling.values.max())
        )
        gates = f"gate, {first}" if len(sampling) == 1 else f"{len(sampling)} gates from {first} to {last}"
        if self.field_noise is not None:
            floor = f"Every receiver sees a noise field of {1e9 * self.field_noise:.3g} nT{'/s' * timed}."
        elif noise.floor is not None:
            floor = (
                f"Every receiver has the same noise floor in {sampling.data_unit}, which favours large coils."
            )
        else:
            floor = "Each array keeps its own noise floor: its hardware's, or a preset's assumed one."
        if noise.tilt is not None:
            floor += (
                f" A receiver that faces sideways has {noise.tilt:g} times the floor of one that faces up."
            )
        if noise.relative:
            floor += f" Noise of {percent(noise.relative)} of each datum is added."
        return [
            f"Every array is read at the same {gates}{', and has the same waveform' * timed}.",
            floor,
            "Each array keeps its own current and turns, which for a preset are assumed."
            if self.moment is None
            else f"Each array's strongest transmitter has {self.moment:g} A m², whatever power that takes.",
            "Every firing is stacked equally long, so more transmitters or sites take more time."
            if self.shots is None
            else f"Every sounding takes the same time: the floor is that of {self.shots:g} firings, and "
            "grows as the square root of their number. Time to move between sites is not counted.",
            *self._site_terms(),
            "The objects are in the ground together."
            if self.together
            else "Each object is alone in the ground.",
            *self._measure.terms(),
        ]
