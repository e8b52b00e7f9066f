"""The array's pose at each station and firing, from a mended log and its track."""

from dataclasses import dataclass, replace

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import warn
from emilab.soundings.sites import Sites
from emilab.soundings.track import Track, station_means, stretches
from emilab.survey.fixes import Fixes, clock_for, extended
from emilab.survey.logged import ANGLES

#: What `read_survey` takes as `heading`.
HEADINGS = ("x", "compass", "track")
#: Headings disagree with the track if they are usually further from it than this, in radians.
ASTRAY = np.radians(20)
_CONVENTIONS = {"x": "angles from +x towards +y", "compass": "compass bearings, clockwise from north (+y)"}


@dataclass(frozen=True, repr=False)
class Poses:
    """Gives the `Sites` of a track. What the `fixes` lack is level, at `height`, and along the track."""

    fixes: Fixes
    track: Track
    height: float

    def sites(self, lag: float = 0.0, *, attitude_lags: bool = True) -> Sites:
        """The poses as they were `lag` earlier by the clock. Height and angles may be left as recorded."""
        defaults: dict[str, float | Floats] = {"height": self.height, "heading": self.track.headings[:, None]}
        parts = []
        for name in ("x", "y", "height", *ANGLES):
            found, default = np.full((len(self.track.runs), 1), np.nan), defaults.get(name, 0.0)
            if name in self.fixes.log:
                own = np.exp(1j * self.fixes.log[name]) if name in ANGLES else self.fixes.log[name]
                own = (
                    self._earlier(own, lag, name in ("x", "y"))
                    if attitude_lags or name in ("x", "y")
                    else own
                )
                found = station_means(own, self.track.stations)
                found = np.angle(found) if name in ANGLES else found
            if name in ("x", "y"):  # a firing with no position has no data either, and stands with the others
                default = np.nanmean(found, axis=1, keepdims=True)
            parts.append(np.where(np.isnan(found), default, found))
        poses = np.stack(np.broadcast_arrays(*parts), axis=-1)
        heading, pitch, roll = np.angle(np.exp(1j * poses[..., 3:]).sum(axis=1)).T
        sites = Sites.path(poses[..., :3].mean(axis=1), heading, pitch, roll, lines=self.track.runs)
        if poses.shape[1] == 1:
            return sites
        flat = poses.reshape(-1, 6)
        return sites.replace(firings=Sites.path(flat[:, :3], *flat[:, 3:].T))

    def velocities(self) -> Floats:
        """Each station's velocity (stations, 2), in metres to a unit of the clock."""
        ticks = station_means(self.fixes.clock.mean(axis=1), self.track.stations)
        found = np.zeros((len(ticks), 2))
        for own in stretches(self.track.passes):
            index = np.arange(own.start, own.stop)
            # Over several stations, to average the scatter of the fixes.
            ahead, behind = np.minimum(index + 3, own.stop - 1), np.maximum(index - 3, own.start)
            duration = np.maximum(ticks[ahead] - ticks[behind], 1e-9)[:, None]
            found[own] = (self.track.points[ahead] - self.track.points[behind]) / duration
        return found

    def _earlier(self, values: Values, lag: float, runs_on: bool) -> Values:
        if not lag:
            return values
        clock, moved = clock_for(values, self.fixes.clock), values.copy()
        rows = self.track.rows
        for run in stretches(self.track.runs[self.track.stations[rows]]):
            own, ticks = values[rows[run]], clock[rows[run]]
            if (known := np.isfinite(own)).any():
                order = np.argsort(ticks[known])
                between = extended if runs_on else np.interp
                own[known] = between(ticks[known] - lag, ticks[known][order], own[known][order])
                moved[rows[run]] = own
        return moved


def poses_along(
    path: str, fixes: Fixes, track: Track, height: float, bearings: bool, chosen: str | None
) -> tuple[Poses, list[str]]:
    """The poses of a `track`, and a note on what is recorded of them. `chosen` is the option `heading`."""
    log, convention = dict(fixes.log), ""
    recorded = log.pop("heading", None)
    if recorded is None and chosen in _CONVENTIONS:
        warn(f"{path} has no recorded headings, so they are taken from the track")
    if recorded is not None and chosen != "track":
        headings, convention = _checked_headings(
            path, recorded, "compass" if bearings else "x", chosen, track
        )
        log |= {} if headings is None else {"heading": headings}
    assumed = ["level"] * log.keys().isdisjoint(("pitch", "roll"))
    assumed += [f"{height:g} m above the ground"] * ("height" not in log)
    assumed += ["facing along the track"] * ("heading" not in log)
    used = [name for name in ("height", *ANGLES) if name in log] + ["time"] * fixes.is_timed
    notes = [f"The array is taken to be {_joined(assumed)}."] if assumed else []
    if used:
        each = " of each firing" * (log["x"].shape[1] > 1)
        notes.append(
            f"Used as recorded: the {_joined(used)}{each}."
            + f" Headings are {convention}." * bool(convention)
        )
    return Poses(replace(fixes, log=log), track, height), notes


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _turned(angles: Floats) -> Floats:
    """Compass bearings as angles from +x towards +y, or those as bearings."""
    return np.pi / 2 - angles


def _checked_headings(
    path: str, recorded: Floats, stated: str, chosen: str | None, track: Track
) -> tuple[Floats | None, str]:
    """The `recorded` headings (rows, firings) as angles from +x, and their convention in words.

    The file `stated` a convention, and the user may have `chosen` one. Headings that disagree with the
    track get a warning. Unless the user chose, or the array only backs along some lines, they are then None.
    """
    convention = chosen or stated
    readings = {"x": recorded, "compass": _turned(recorded)}
    off = {}
    for name, angles in readings.items():
        facing = station_means(np.exp(1j * angles), track.stations) * np.exp(-1j * track.headings[:, None])
        off[name] = abs(np.angle(facing[np.isfinite(facing)]))
    if not off[convention].size:
        return None, ""
    if (astray := np.quantile(off[convention], 0.75)) < ASTRAY:
        return readings[convention], _CONVENTIONS[convention]
    other = "x" if convention == "compass" else "compass"
    fits = np.quantile(off[other], 0.75) < ASTRAY
    backs = np.quantile(np.minimum(off[convention], np.pi - off[convention]), 0.75) < ASTRAY
    is_used = chosen is not None or (backs and not fits)
    advice = f"They fit it as {_CONVENTIONS[other]}: if so, give heading={other!r}"
    if not fits:
        advice = "The array seems to move backwards" if backs else "Check their unit and their zero"
        advice += f"; heading={'track' if is_used else convention!r} {'ignores' if is_used else 'uses'} them"
    warn(
        f"{path}: read as {_CONVENTIONS[convention]}, the recorded headings are {np.degrees(astray):.0f}° "
        f"off the track, and are {'used all the same' if is_used else 'not used'}. {advice}"
    )
    return (readings[convention], _CONVENTIONS[convention]) if is_used else (None, "")
