"""A field survey, made ready for inversion."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError, warn
from emilab.sensors.array import SensorArray, array_of
from emilab.soundings.footprint import footprint_of
from emilab.soundings.gain import checked_gain
from emilab.soundings.sites import Sites
from emilab.soundings.sounding import Sounding
from emilab.soundings.track import Track, follow_track, station_means
from emilab.storage.atomic import PathLike
from emilab.survey.blocks import blocks_of
from emilab.survey.despiking import Spikes, finest_step, spikes_along
from emilab.survey.fixes import BRIDGE, Fixes, mend_fixes
from emilab.survey.lag import Crossings
from emilab.survey.levelling import channel_groups, level
from emilab.survey.logged import Recording
from emilab.survey.poses import HEADINGS, Poses, poses_along
from emilab.survey.recording import read_recording
from emilab.survey.spool import Spool
from emilab.survey.survey_file import open_recording
from emilab.tables.coordinates import Coordinates
from emilab.tables.options import TableOptions, option
from emilab.tables.reader import is_table

#: Fewer stations than this cannot show both a background and its noise.
LEAST_STATIONS = 20


@dataclass(frozen=True, repr=False)
class Survey:
    """Levelled data along a track.

    `sites` has a pose for each station, in metres and in the order travelled, and its `lines` number the
    unbroken runs. `lines` (stations,) are the file's own labels, and `noise` (channels, gates) is estimated
    from the data. `coordinates` leads back to the file's x and y. The data of a large survey lie in a
    temporary file: `part` reads some stations, and `sounding` and `background` read them all.
    """

    array: SensorArray
    sites: Sites
    noise: Floats
    _levelled: Spool
    _recorded: Spool
    lines: Values
    coordinates: Coordinates
    notes: list[str]
    source: str
    #: The options that the file was read with, where they were not the default.
    options: dict[str, Any]
    #: What the file's values were divided by; None if their unit is not known.
    gain: float | None = None

    def part(self, stations: Ints) -> Sounding:
        """The levelled data of some `stations`, given as sorted indices, with the noise as their sigma."""
        return Sounding(self.array, self._levelled[stations], self.noise, self.sites[stations])

    @cached_property
    def sounding(self) -> Sounding:
        """The levelled data of every station, with the noise as their sigma."""
        return Sounding(self.array, self._levelled[:], self.noise, self.sites)

    @cached_property
    def background(self) -> Values:
        """What levelling took off the data, (stations, channels, gates)."""
        return self._recorded[:] - self._levelled[:]

    @property
    def headings(self) -> Floats:
        """The way that the array faces at each site, in radians from +x towards +y."""
        forward = self.sites.matrices[:, :, 0]
        return np.arctan2(forward[:, 1], forward[:, 0])

    def __repr__(self) -> str:
        return f"Survey({self.source!r}, {len(self.lines)} stations, {len(set(self.lines))} lines)"


def read_survey(
    path: PathLike,
    array: SensorArray | str | None = None,
    *,
    gain: float | None = None,
    height: float | None = None,
    heading: str | None = None,
    lag: float | bool | None = None,
    held_fixes: bool | None = None,
    dropouts: float | bool | None = None,
    screen: bool = True,
    **options: Unpack[TableOptions],
) -> Survey:
    """Read a survey's table or HDF5 file, mend its track, and level its data. The notes say what was done.

    `array` is the instrument or a preset's name; an HDF5 file holds its own. What is not recorded of its
    pose is level, at its own height, and facing along the track. `height`, in metres, replaces any other.
    `heading` says that recorded headings count from "x" towards y or are "compass" bearings, or that the
    "track" replaces them. The values are divided by the instrument's `gain`, as `find_gain` gives it.

    The corrections are decided from the data unless they are set, and False turns one off. `lag` is how
    much later than its reading a position was taken: in seconds, or without recorded times in rows.
    `held_fixes` interpolates repeated positions, `dropouts` is the longest stretch without positions that is
    bridged, in metres, and `screen` leaves out spikes. The `options` are `encoding`, `decimal`, `columns`
    and `units`.
    """
    array, gain = None if array is None else array_of(array), None if gain is None else checked_gain(gain)
    height = None if height is None else checks.positive("height", height)
    heading = None if heading is None else checks.choice("heading", heading, HEADINGS)
    lag = None if lag is None or lag is True else 0.0 if lag is False else checks.number("lag", lag)
    held_fixes = None if held_fixes is None else checks.flag("held_fixes", held_fixes)
    bridge = (
        BRIDGE if dropouts is None or dropouts is True else checks.non_negative("dropouts", dropouts or 0)
    )
    settings = {
        "height": height,
        "heading": heading,
        "lag": lag,
        "held_fixes": held_fixes,
        "dropouts": dropouts,
    }
    settings["screen"] = None if checks.flag("screen", screen) else False

    with _opened(path, array, options) as recording:
        array, gain = recording.array, gain or recording.gain
        if height is not None:
            array = array.replace(height=height)
            recording = replace(recording, log={k: own for k, own in recording.log.items() if k != "height"})
        footprint, fixes = footprint_of(array), mend_fixes(recording, held_fixes, bridge)
        points = np.where(np.reshape(recording.blank, (-1, 1)), np.nan, fixes.points)
        track = follow_track(points, recording.lines)
        stray = int(np.count_nonzero((track.stations < 0) & np.isfinite(points[:, 0])))
        _check_track(path, recording, track, stray, footprint.width)
        poses, of_poses = poses_along(str(path), fixes, track, array.height, recording.bearings, heading)
        sites = poses.sites()
        clearance = np.median(sites.positions[:, 2]) + min(coil.center[2] for coil in array.receivers)
        step = finest_step(footprint.width, float(clearance)) if screen else None
        values, spikes = _by_station(recording, fixes, track, footprint.width, step, gain or 1)

    groups = channel_groups(array)
    centers = np.array([[*footprint.centers[group].mean(axis=0), 0] for group in groups])
    places = sites.place(centers)[..., :2]
    levelled = level(values, places, track.runs, footprint.width, groups)
    crossings = Crossings(array, footprint, sites, levelled, places, poses.velocities())
    sites, of_lag = _without_lag(poses, sites, crossings, lag)
    lines = np.empty(len(sites), recording.lines.dtype)
    lines[track.stations[track.rows]] = recording.lines[track.rows]

    notes = [
        *recording.notes,
        *of_poses,
        "A smooth background is taken off each line, and the noise is estimated from the quiet ground.",
        *fixes.notes,
        *of_lag,
    ]
    for count, words in (
        ((np.isnan(fixes.points[:, 0]) & ~np.array(recording.blank)).sum(), "skipped for want of a position"),
        (len(track.rows) - len(sites), "recorded without moving on, averaged with their neighbours"),
        (stray, "skipped because no track runs through their position"),
    ):
        notes += [f"Rows {words}: {count:,}."] * bool(count)
    if spikes.count:
        notes.append(spikes.note(lines, track.points, recording.coordinates, array.channels))
    given = {**options, **{name: own for name, own in settings.items() if own is not None}}
    return Survey(
        array,
        sites,
        levelled.noise,
        levelled.data,
        values,
        lines,
        recording.coordinates,
        notes,
        str(path),
        given,
        gain,
    )


def _opened(
    path: PathLike, array: SensorArray | None, options: TableOptions
) -> AbstractContextManager[Recording]:
    if not is_table(path, options):
        return open_recording(path, array)
    if array is None:
        raise InputError("array: name the instrument that recorded the table, such as 'em61'")
    return nullcontext(read_recording(path, array, **options))


def _by_station(
    recording: Recording, fixes: Fixes, track: Track, width: float, step: float | None, gain: float
) -> tuple[Spool, Spikes]:
    """Each station's mean values over the `gain`. Spikes are left out, unless the `step` for them is None."""
    array, senders, spikes = recording.array, recording.array.pairs[:, 0], Spikes()
    shape = len(track.runs), array.channels, len(array.sampling)
    spool, stations = (
        Spool(shape, np.iscomplexobj(recording.values[track.rows[:1]])),
        track.stations[track.rows],
    )
    for block in blocks_of(track.points, track.runs, width, shape[1] * shape[2]):
        own = slice(*np.searchsorted(stations, [block.wide.start, block.wide.stop]))
        values = recording.values[track.rows[own]]
        if fixes.log["x"].shape[1] > 1:
            values[np.isnan(fixes.log["x"][track.rows[own]])[:, senders]] = np.nan
        values = station_means(values, stations[own] - block.wide.start)
        if step is not None:
            wild = spikes_along(values, track.points[block.wide], track.runs[block.wide], step, array)
            spikes.add(block.own.start, wild[block.kept], values[block.kept])
            values[wild] = np.nan
        spool.write(block.own.start, values[block.kept] / gain)
    return spool, spikes


def _without_lag(
    poses: Poses, sites: Sites, crossings: Crossings, given: float | None
) -> tuple[Sites, list[str]]:
    """The `sites` corrected for a lag that is `given` or else estimated, and a note if there is one."""
    lag = crossings.lag() if given is None else given
    if not lag:
        return sites, []
    sites, what = poses.sites(lag), "poses" if poses.fixes.log.keys() - {"x", "y"} else "positions"
    # Height and attitude may come from another sensor than the positions, with no lag.
    if given is None and what == "poses":
        other = poses.sites(lag, attitude_lags=False)
        if crossings.misfit(other) < crossings.misfit(sites):
            sites, what = other, "positions"
    how = "estimated from anomalies crossed both ways" if given is None else "as given"
    size = f"{lag:.3g} {'s' if poses.fixes.is_timed else 'rows'} ({lag * crossings.speed:.2f} m)"
    return sites, [f"The {what} are corrected for a lag of {size}, {how}."]


def _check_track(path: PathLike, recording: Recording, track: Track, stray: int, width: float) -> None:
    """Refuse rows that make no track, and doubt a track on which anomalies of this `width` are lost."""
    count, rows = len(track.points), len(track.stations)
    unit = recording.coordinates.unit
    other_unit = f"for another unit, give for example {option('units', 'ft' if unit == 'm' else 'm', 'x')}"
    in_order = (
        "Keep the rows in the order recorded, and give each coil of a towed array its own label in a "
        "column named Line"
    )
    if count < LEAST_STATIONS:
        raise InputError(
            f"{path} has {count} distinct positions along a track, and levelling needs {LEAST_STATIONS}. "
            f"Each line label is read as one track (labels: {len(set(recording.lines)):,}, rows: {rows:,}), "
            f"and x and y as {unit}; {other_unit}"
        )
    if count < 2.5 * (track.passes[-1] + 1):
        raise InputError(f"{path}: the track turns sharply at most rows, so it gives no headings. {in_order}")
    if stray > 0.1 * rows:
        warn(f"{path}: {stray:,} of {rows:,} rows lie on no track, and are skipped. {in_order}")
    step = np.median(np.hypot(*np.diff(track.points, axis=0).T)[np.diff(track.runs) == 0])
    # Rounded positions would pass for held fixes.
    written = recording.coordinates.to_file(np.column_stack([recording.log[axis].ravel() for axis in "xy"]))
    if unit != "degrees" and not (abs(written - written.round()) > 1e-6).any():
        step = max(step, recording.coordinates.scale[0])
    if step > 0.5 * width:
        warn(
            f"{path}: the stations are {step:.3g} m apart, too far for anomalies {width:.2g} m wide. "
            f"Check that x and y have kept their decimals. They are read as {unit}; {other_unit}"
        )
