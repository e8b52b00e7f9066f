"""A field survey, made ready for inversion."""

from dataclasses import dataclass
from functools import cached_property
from typing import Unpack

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
from emilab.survey.despiking import spike_note, spikes_along
from emilab.survey.levelling import level
from emilab.survey.recording import Recording, read_recording
from emilab.survey.spool import Spool, spooled
from emilab.tables.coordinates import Coordinates
from emilab.tables.options import TableOptions, option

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
    _background: Spool
    lines: Values
    coordinates: Coordinates
    notes: list[str]
    source: str
    #: The options that the table was read with.
    options: TableOptions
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
        return self._background[:]

    @property
    def headings(self) -> Floats:
        """The way that the array faces at each site, in radians from +x towards +y."""
        forward = self.sites.matrices[:, :, 0]
        return np.arctan2(forward[:, 1], forward[:, 0])

    def __repr__(self) -> str:
        return f"Survey({self.source!r}, {len(self.lines)} stations, {len(set(self.lines))} lines)"


def read_survey(
    path: PathLike,
    array: SensorArray | str,
    *,
    gain: float | None = None,
    screen: bool = True,
    **options: Unpack[TableOptions],
) -> Survey:
    """Read a table of positions and gate values, take headings from the track, and level the data.

    `array` is the instrument, or a preset's name. It is taken to be level, at its own height, with its
    origin at the recorded position and +x along the track. The values are divided by the instrument's
    `gain`, as `find_gain` gives it. With `screen`, spikes become missing data and are named in the notes.
    The `options` are `encoding`, `decimal`, `columns` and `units`.
    """
    array, gain = array_of(array), None if gain is None else checked_gain(gain)
    screen = checks.flag("screen", screen)
    recording = read_recording(path, array, **options)
    track = follow_track(recording.points, recording.lines)
    count, used = len(track.points), track.stations >= 0
    width = footprint_of(array).width
    _check_track(path, recording, track, width)
    values = station_means(recording.values, track.stations) / (gain or 1)
    spikes = spikes_along(values, track.points, track.runs, width) if screen else np.zeros(values.shape, bool)
    data, noise = level(np.where(spikes, np.nan, values), track.points, track.runs, width)
    positions = np.column_stack([track.points, np.full(count, array.height)])
    sites = Sites.path(positions, track.headings, lines=track.runs)
    lines = np.empty(count, recording.lines.dtype)
    lines[track.stations[used]] = recording.lines[used]

    notes = [
        *recording.notes,
        f"The array is taken to be level, {array.height:g} m above the ground and facing along the track.",
        "A smooth background is taken off each line, and the noise is estimated from the quiet ground.",
    ]
    if merged := used.sum() - count:
        notes.append(f"Rows recorded without moving on, averaged with their neighbours: {merged:,}.")
    if stray := (~used).sum():
        notes.append(f"Rows skipped because no track runs through their position: {stray:,}.")
    if spikes.any():
        notes.append(spike_note(spikes, values * (gain or 1), lines, track.points, recording.coordinates))
    return Survey(
        array,
        sites,
        noise,
        spooled(data),
        spooled(values - data),
        lines,
        recording.coordinates,
        notes,
        str(path),
        options,
        gain,
    )


def _check_track(path: PathLike, recording: Recording, track: Track, width: float) -> None:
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
    if (stray := (track.stations < 0).sum()) > 0.1 * rows:
        warn(f"{path}: {stray:,} of {rows:,} rows lie on no track, and are skipped. {in_order}")
    step = np.median(np.hypot(*np.diff(track.points, axis=0).T)[np.diff(track.runs) == 0])
    if step > 0.5 * width:
        warn(
            f"{path}: the stations are {step:.3g} m apart, too far for anomalies {width:.2g} m wide. "
            f"Check that x and y have kept their decimals. They are read as {unit}; {other_unit}"
        )
