"""What a resolution study finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.covariance import Covariance
from emilab.design.resolution import ResolutionFigures, percent
from emilab.simulation.scene import Scene
from emilab.storage.result import Columns, Result
from emilab.study.names import object_names
from emilab.study.resolution.profile import IF_SOLVED, Criteria, Profile, depth_words

DECLINATIONS, AZIMUTHS = np.radians(np.arange(0, 91, 3.0)), np.radians(np.arange(0, 361, 4.0))


@dataclass(frozen=True, repr=False, eq=False)
class ResolutionResult(Result):
    """The `covariance` of the whole `scene` over all gates, each object's profile, and maps of one object."""

    scene: Scene
    criteria: Criteria
    covariance: Covariance
    #: Each object alone.
    profiles: Sequence[Profile]
    #: The mapped object's index.
    index: int
    #: Sections through it, "xz", "yz" and "xy", and the volume "xyz": points (..., 3) and their figures.
    maps: Mapping[str, tuple[Floats, ResolutionFigures]]
    #: Over (`DECLINATIONS`, `AZIMUTHS`) of its first axis.
    orientations: ResolutionFigures
    #: Song's metric (rises, offsets) with a second object beside it.
    separation: Floats
    offsets: Floats
    rises: Floats
    title: str
    provenance: dict[str, Any]
    #: The gates that the maps were computed from. They stand for all of the criteria's.
    map_gates: tuple[int, ...] = ()
    #: Its figures (rises, offsets) with a copy of it beside it.
    neighbours: ResolutionFigures | None = None
    #: The same study for a fit that solves for the poses; None where that gains nothing.
    solved: "ResolutionResult | None" = None

    @property
    def names(self) -> list[str]:
        """The objects' names."""
        return object_names(self.scene.target)

    def headline(self) -> str:
        name, profile = self.names[self.index], self.profiles[self.index]
        count, gates = len(self.scene.array.sampling), self.criteria.gates or ()
        terms = ["alone"] * (len(self.profiles) > 1)
        if 0 < len(gates) < count:
            terms.append(f"with {len(gates)} of the {count} gates")
        lead = f"{' and '.join(terms).capitalize()}, " * bool(terms)
        text = f"{lead}{name} is detected {depth_words(profile.limits.detection)}"
        if self.solved is None:
            return f"{text} and {self._verdict('resolved')}"
        recorded, solved = self._verdict("is resolved"), self.solved._verdict("is resolved")
        if recorded == solved:
            return f"{text}. Whether or not the fit solves for the poses, it {solved}"
        return f"{text}. {IF_SOLVED}, it {solved} If the fit takes the recorded poses as true, it {recorded}"

    def _verdict(self, resolved: str) -> str:
        """The rest of a sentence on the mapped object's resolution, and what is known as it is buried."""
        found, profile = self.covariance, self.profiles[self.index]
        limits = profile.limits
        text = (
            f"cannot be resolved: {limits.reason}."
            if limits.reason
            else f"{resolved} {depth_words(limits.resolution)}."
        )
        if profile.all_gates and 0 < len(self.criteria.gates or ()) < len(self.scene.array.sampling):
            text += f" With all gates it is resolved {depth_words(profile.all_gates.resolution)}."
        if found.resolved:
            worst = 1e3 * np.linalg.norm(found.position_sigma, axis=-1).max()
            length = np.format_float_positional(worst, 2, fractional=False, trim="-")
            whose = "every" if len(self.profiles) > 1 else "its"
            share = np.median(found.relative_uncertainty, axis=-1).max()
            known = f" and {whose} polarizability to {percent(share)}" * bool(np.isfinite(share))
            return f"{text} As buried, and with all gates, {whose} position is known to {length} mm{known}."
        if found.reason == limits.reason:
            return text
        return f"{text} As buried, the scene cannot be resolved: {found.reason}."

    def summary(self) -> dict[str, Any]:
        found = self.covariance
        objects = [
            {
                "name": name,
                **profile.summary(),
                "position_covariance": found.position[k].tolist() if found.resolved else None,
                "principal_sigma": found.principal_sigma[k].tolist() if found.resolved else None,
            }
            for k, (name, profile) in enumerate(zip(self.names, self.profiles, strict=True))
        ]
        return {
            "resolved": bool(found.resolved),
            "reason": found.reason,
            "criteria": self.criteria._asdict(),
            "objects": objects,
            "separation": {
                "offsets": self.offsets.tolist(),
                "rises": self.rises.tolist(),
                "trace": self.separation.tolist(),
            },
            **({"poses_solved": self.solved.summary()} if self.solved else {}),
        }

    def tables(self) -> dict[str, Columns]:
        tables: dict[str, Columns] = {}
        curves = [
            profile.columns(object=name) for name, profile in zip(self.names, self.profiles, strict=True)
        ]
        tables["depth_curves"] = {
            key: [value for curve in curves for value in curve[key]] for key in curves[0]
        }
        for plane in ("xz", "yz", "xy"):
            points, figures = self.maps[plane]
            tables[f"section_{plane}"] = _flat(
                **dict(zip("xyz", np.moveaxis(points, -1, 0), strict=True)), **figures._asdict()
            )
        tables["orientations"] = _flat(
            declination_deg=np.degrees(DECLINATIONS)[:, None].round(9),
            azimuth_deg=np.degrees(AZIMUTHS).round(9),
            **self.orientations._asdict(),
        )
        tables["separation"] = _flat(rise=self.rises[:, None], offset=self.offsets, trace=self.separation)
        if self.neighbours:
            tables["neighbours"] = _flat(
                rise=self.rises[:, None], offset=self.offsets, **self.neighbours._asdict()
            )
        if self.solved:
            solved = self.solved.tables()
            tables |= {f"{name}_poses_solved": solved[name] for name in solved if name != "separation"}
        return tables


def _flat(**columns: Floats) -> Columns:
    """Columns broadcast against each other and flattened. What is not resolved is left empty."""
    values = np.broadcast_arrays(*columns.values())
    return {
        name: np.where(np.isfinite(v), v, np.nan).ravel() for name, v in zip(columns, values, strict=True)
    }
