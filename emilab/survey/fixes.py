"""Mending a logger's positions: fixes that it held, and fixes that it lost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.soundings.track import STANDSTILL, by_label
from emilab.survey.logged import ANGLES, Recording

#: The longest dropout that is bridged by default, m. Over this a driven line is straight to a few cm.
BRIDGE = 2.5
#: Times that give a usual speed outside these, m/s, are not in seconds.
SPEEDS = 0.02, 30.0
#: A hold is a dropout if the jump that ends it is at most this many times what the usual speed would cover.
_FASTEST = 1.6
#: Readings that change this many times more between fixes than within them were made standing still.
_STEPPED = 3.0
#: The values that are read to find that out.
_SAMPLE = 2_000_000


@dataclass(frozen=True, repr=False)
class Fixes:
    """A recording's `log` of poses once it is mended, with NaN only where a position stays lost.

    `clock` (rows, firings) rises along each line: in seconds if it `is_timed`, and else in rows.
    """

    log: dict[str, Floats]
    clock: Floats
    is_timed: bool
    notes: list[str]

    @cached_property
    def points(self) -> Floats:
        """Each row's mean x and y (rows, 2), over the firings that have them."""
        both = np.stack([self.log["x"], self.log["y"]], axis=1)
        counts = np.isfinite(both).sum(axis=2)
        return np.nansum(both, axis=2) / np.where(counts, counts, np.nan)


def mend_fixes(recording: Recording, held: bool | None, bridge: float) -> Fixes:
    """Interpolate held fixes, and lost ones over up to `bridge` metres.

    With `held` None, the readings decide whether positions that are regularly repeated were held.
    """
    log = {name: values.copy() for name, values in recording.log.items() if name not in ("time", "turn")}
    for axis, values in zip("xy", np.broadcast_arrays(log["x"], log["y"]), strict=True):
        log[axis] = values.copy()
    lines, path = by_label(recording.lines), log["x"] + 1j * log["y"]
    clock, is_timed, notes = _clock(recording, lines, path)
    ticks = clock_for(path, clock)
    orders = [(rows[:, None] * path.shape[1] + np.arange(path.shape[1])).ravel() for rows in lines]
    orders = [own[np.argsort(ticks.flat[own], kind="stable")] for own in orders]
    holds = [_Holds(path.flat[own], ticks.flat[own]) for own in orders]
    speed = _median(np.concatenate([own.speeds[own.moves] for own in holds]))
    counts = np.concatenate([own.counts[:-1][own.moves] for own in holds])
    usual = int(np.quantile(counts, 0.9, method="higher")) if (counts > 1).sum() > 0.25 * len(counts) else 1
    if held is None and usual > 1 and _stood_still(recording, lines, path):
        held = False

    totals = np.zeros(2, int)
    for order, own in zip(orders, holds, strict=True):
        repeated = own.held(speed, usual) & (held is not False)
        points, lost = path.flat[order], np.isnan(path.flat[order])
        points = _bridged(np.where(repeated, np.nan, points), ticks.flat[order], own, speed, usual, bridge)
        points[lost & (bridge == 0)] = np.nan
        path.flat[order] = points
        totals += [(kind & np.isfinite(points)).sum() for kind in (repeated, lost)]
    log["x"], log["y"] = path.real.copy(), np.where(np.isnan(path), np.nan, path.imag)
    for name in log.keys() - {"x", "y"}:
        _fill(log[name], clock_for(log[name], clock), lines, name in ANGLES)
    if totals[0]:
        notes.append(f"Held fixes, repeated while the array moved on, are interpolated: {totals[0]:,}.")
    if totals[1]:
        notes.append(f"Lost fixes, bridged across dropouts of up to {bridge:g} m: {totals[1]:,}.")
    return Fixes(log, clock, is_timed, notes)


def clock_for(values: Values, clock: Floats) -> Floats:
    """The clock of `values`, which are logged by row (rows, 1) or by firing."""
    return clock if values.shape == clock.shape else clock.mean(axis=1, keepdims=True)


def extended(at: Floats, ticks: Floats, values: Values) -> Values:
    """`values` at rising `ticks`, interpolated, and beyond the ends continued at the last few ticks' rate."""
    found, reach = np.interp(at, ticks, values), min(5, len(ticks) - 1)
    for end, inner, beyond in (0, reach, at < ticks[0]), (-1, -1 - reach, at > ticks[-1]):
        if ticks[end] != ticks[inner]:
            rate = (values[end] - values[inner]) / (ticks[end] - ticks[inner])
            found[beyond] += rate * (at[beyond] - ticks[end])
    return found


def _median(values: Floats) -> float:
    return float(np.median(values)) if values.size else 0.0


def _clock(recording: Recording, lines: list[Ints], path: Values) -> tuple[Floats, bool, list[str]]:
    """The recorded times if they can be used, and else the count of rows and firings along each line."""
    firings = max(values.shape[1] for values in recording.log.values())
    turn = recording.log.get("turn", np.arange(firings))
    counted = np.zeros((len(path), firings)) + turn / firings
    for rows in lines:
        counted[rows] += np.arange(len(rows))[:, None]
    if "time" not in recording.log:
        return counted, False, []
    times, clock, speeds = np.broadcast_to(recording.log["time"], counted.shape), counted.copy(), []
    middle = path.mean(axis=1)
    for rows in (rows for rows in lines if len(rows) > 1):
        own, count = times[rows], counted[rows]
        if "turn" not in recording.log:  # the times tell in which order the transmitters fire
            count = np.take_along_axis(count, np.argsort(np.argsort(own, axis=1, kind="stable"), axis=1), 1)
        order = np.argsort(count.ravel(), kind="stable")
        order = order[np.isfinite(own.flat[order])]
        steps = np.diff(own.flat[order])
        if (steps < 0).any() or not (steps > 0).any():
            return (
                counted,
                False,
                ["The times do not rise along each line, so rows are taken to be evenly timed."],
            )
        # A coarse clock, or that of a held fix, repeats its time.
        changes = order[np.r_[True, steps > 0]]
        clock[rows] = extended(count.ravel(), count.flat[changes], own.flat[changes]).reshape(count.shape)
        speeds.append(abs(np.diff(middle[rows])) / np.diff(clock[rows].mean(axis=1)))
    rates = np.concatenate([[], *speeds])
    if not SPEEDS[0] < (speed := _median(rates[rates > 0])) < SPEEDS[1]:
        note = f"As seconds the times give a speed of {speed:.2g} m/s, so rows are taken to be evenly timed."
        return counted, False, [note]
    return clock, True, []


class _Holds:
    """The stretches of one line over which the recorded position stays the same."""

    def __init__(self, points: Values, ticks: Floats) -> None:
        self.size, self.known = len(points), np.flatnonzero(np.isfinite(points))
        points, ticks = points[self.known], ticks[self.known]
        self.starts = np.flatnonzero(np.diff(points, prepend=np.inf))
        self.counts = np.diff(self.starts, append=len(points))
        #: From each fix to the next.
        self.jumps, self.durations = abs(np.diff(points[self.starts])), np.diff(ticks[self.starts])
        self.speeds = self.jumps / np.maximum(self.durations, 1e-9)
        self.moves = self.jumps > STANDSTILL
        self.step = _median(np.diff(ticks))

    def held(self, speed: float, usual: int) -> Values:
        """Which positions repeat a fix while the array moves on. A fix is written `usual` times."""
        # After a standstill the array moves on by one fix's step, and after a held fix by all that it missed.
        caught_up = self.jumps > speed * (self.durations + usual * self.step) / 2
        moving = np.append(caught_up & (self.speeds < _FASTEST * speed), False)[: len(self.counts)]
        repeats = np.repeat(moving | (self.counts <= usual), self.counts)
        repeats[self.starts] = False
        # A line that starts during a hold starts with an old fix.
        repeats[:1] = len(self.counts) > 2 and self.counts[0] < usual
        found = np.zeros(self.size, bool)
        found[self.known] = repeats
        return found


def _bridged(points: Values, ticks: Floats, holds: _Holds, speed: float, usual: int, bridge: float) -> Values:
    """A line's `points`, interpolated between regular fixes and across short dropouts."""
    known, gaps = np.flatnonzero(np.isfinite(points)), np.flatnonzero(np.isnan(points))
    if len(known) < 2 or not len(gaps):
        return points
    after = np.searchsorted(known, gaps)
    low, high = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
    # In a long dropout the array may have turned back, so its time counts as well as its ends.
    length = np.maximum(abs(points[high] - points[low]), speed * (ticks[high] - ticks[low]))
    regular = np.maximum(ticks[high], ticks[gaps]) - np.minimum(ticks[low], ticks[gaps])
    inside = (low < gaps) & (gaps < high)
    short = (inside & (length <= bridge)) | (regular < (usual + inside - 0.5) * holds.step)
    points[gaps[short]] = extended(ticks[gaps[short]], ticks[known], points[known])
    return points


def _stood_still(recording: Recording, lines: list[Ints], path: Values) -> bool:
    """Whether the readings change only when the position does, as when each station is read several times."""
    rows = np.concatenate(lines)[: _SAMPLE // (recording.array.channels * len(recording.array.sampling)) + 3]
    steps = abs(np.diff(recording.values[rows].reshape(len(rows), -1), axis=0))
    steps = np.nan_to_num(steps)
    change = np.linalg.norm(steps / np.maximum(steps.mean(axis=0), 1e-300), axis=1)
    same = (path[rows[1:]] == path[rows[:-1]]).all(axis=1)
    moves = np.flatnonzero(~same[1:] & same[:-1] & (recording.lines[rows[2:]] == recording.lines[rows[1:-1]]))
    between, within = change[moves + 1], change[moves]
    telling = between + within > 2 * _STEPPED * _median(change[same])
    return bool(telling.any() and np.mean(between[telling] > _STEPPED * within[telling]) > 0.5)


def _fill(values: Floats, clock: Floats, lines: list[Ints], is_angle: bool) -> None:
    """Interpolate the lost `values` in place. A line that has none keeps its NaN."""
    for rows in lines if np.isnan(values).any() else ():
        own, ticks = values[rows], clock[rows]
        if (known := np.isfinite(own)).any():
            order = np.argsort(ticks[known])
            series = np.unwrap(own[known][order]) if is_angle else own[known][order]
            values[rows] = np.where(known, own, np.interp(ticks, ticks[known][order], series))
