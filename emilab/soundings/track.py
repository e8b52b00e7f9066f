"""From positions in the order recorded to stations, passes and headings."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from emilab.base.arrays import Floats, Ints, Values

# Positions are written to the centimetre or laid out in round steps. These lengths fall between such
# distances, or else rounding would decide on which side of them a step lies.
#: The track is followed in strides of this length, m, which position scatter alone does not cover.
STRIDE = 0.2446
#: Rows that advance less than this along the track, m, are one station, unless they lie `ASIDE` apart.
STANDSTILL, ASIDE = 0.0243, 0.1225
#: A step ends a run if it is longer than `JUMP`, m, and than `JUMP_IN_STEPS` usual ones.
JUMP, JUMP_IN_STEPS = 1.5037, 4.1
#: A turn of more than this between two strides, in radians, ends a pass.
SHARP_TURN = np.radians(50)
#: Lengths that differ by less than this, m, are equal, and the first of them is taken.
_TIE = 1.7e-3


@dataclass(frozen=True, repr=False)
class Track:
    """Where the array went. A station is one row, or several recorded without moving on.

    `stations` (rows,) gives each row's station, or -1 for a stray position with no track through it.
    The rest is by station, in the order travelled: `points` (n, 2) in metres, `headings` in radians
    anticlockwise from +x, the index of the unbroken run, and the index of the pass. A run ends with
    its line label or at a jump; a pass ends there too, and at each sharp turn.
    """

    stations: Ints
    points: Floats
    headings: Floats
    runs: Ints
    passes: Ints

    @cached_property
    def rows(self) -> Ints:
        """The rows that belong to a station, in the order travelled."""
        return np.argsort(self.stations, kind="stable")[np.count_nonzero(self.stations < 0) :]


def follow_track(points: Floats, lines: Values) -> Track:
    """The track through `points` (rows, 2), in metres, with a label each.

    Lines may be interleaved. A row whose point is NaN gets no station.
    """
    stations, known = np.full(len(points), -1), np.flatnonzero(np.isfinite(points).all(axis=1))
    headings: list[float] = []
    runs: list[int] = []
    passes: list[int] = []
    for run, rows in enumerate(known[own] for own in _runs(points[known], lines[known]) if len(own)):
        for section, along, heading in _passes(points[rows]):
            starts = _station_starts(points[rows[section]], along)
            stations[rows[section]] = len(headings) + np.cumsum(starts) - 1
            headings.extend(heading[starts])
            runs.extend([run] * starts.sum())
            passes.extend([passes[-1] + 1 if passes else 0] * starts.sum())
    return Track(
        stations, station_means(points, stations), np.array(headings), np.array(runs), np.array(passes)
    )


def exact_headings(points: Floats) -> Floats:
    """The heading at each point (n, 2) of one line that has no scatter. With no movement it is zero."""
    moved = np.r_[True, np.diff(points, axis=0).any(axis=1)]
    if moved.sum() < 2:
        return np.zeros(len(points))
    # Magnified until each step is a stride, the track is smoothed over its shortest steps only.
    steps = np.hypot(*np.diff(points[moved], axis=0).T)
    track = (points[moved] - points[0]) / max(steps.min(), 1e-6 * steps.max()) * 1.001 * STRIDE
    return np.concatenate([headings for *_, headings in _passes(track)])[np.cumsum(moved) - 1]


def station_means(values: Values, stations: Ints) -> Values:
    """The mean of `values` (rows, ...) over each station's rows. NaN is left out, unless it is all."""
    shape = (stations.max(initial=-1) + 1, *values.shape[1:])
    if np.array_equal(stations, np.arange(len(values))):
        return values
    from scipy.sparse import csr_array

    rows = np.flatnonzero(stations >= 0)
    members = csr_array((np.ones(len(rows)), (stations[rows], rows)), shape=(shape[0], len(values)))
    columns = values.reshape(len(values), -1)
    known = np.isfinite(columns)
    totals, counts = ((members @ own).reshape(shape) for own in (np.where(known, columns, 0), known))
    return np.divide(totals, counts, out=np.full_like(totals, np.nan), where=counts > 0)


def stretches(index: Ints) -> list[slice]:
    """The slices over which `index` (n,) stays the same."""
    return [slice(*ends) for ends in pairwise([0, *np.flatnonzero(np.diff(index)) + 1, len(index)])]


def by_label(lines: Values) -> list[Ints]:
    """The rows of each label in `lines` (rows,), in order of first appearance."""
    _, first, label = np.unique(lines, return_index=True, return_inverse=True)
    order = np.argsort(first[label], kind="stable")
    return [order[own] for own in stretches(label[order])]


def _runs(points: Floats, lines: Values) -> list[Ints]:
    """The rows of each line, in order of first appearance, cut wherever the position jumps."""
    order = np.concatenate(by_label(lines))
    steps = np.hypot(*np.diff(points[order], axis=0).T)
    same_line = lines[order[1:]] == lines[order[:-1]]
    moving = steps[same_line & (steps > STANDSTILL)]
    jump = max(JUMP, JUMP_IN_STEPS * np.median(moving)) if moving.size else np.inf
    return np.split(order, np.flatnonzero(~same_line | (steps > jump)) + 1)


def _passes(points: Floats) -> list[tuple[slice, Floats, Floats]]:
    """Each pass of a run: its rows, their distance along it, and their headings."""
    marks = _strides(points)
    if len(marks) < 2:
        return []
    chords = np.diff(points[marks] @ [1, 1j])
    sharp = np.pad(np.abs(np.angle(chords[1:] / chords[:-1])) > SHARP_TURN, 1).astype(int)
    corners = [
        _corner(points, marks[k - 1], marks[k + 1], sharp[k + 1] - sharp[k - 1])
        for k in np.flatnonzero(sharp)
    ]
    found = []
    for start, stop in pairwise(sorted({0, *corners, len(points)})):
        low, high = start, stop
        if len(_strides(points[start:stop])) < 2:
            # A pass shorter than a stride has only its neighbours to go by.
            low = marks[max(int(np.searchsorted(marks, start)) - 1, 0)]
            high = np.append(marks + 1, len(points))[np.searchsorted(marks, stop)]
        along, headings = _along(points[low:high])
        own = slice(start - low, stop - low)
        found.append((slice(start, stop), along[own], headings[own]))
    return found


def _strides(points: Floats) -> Ints:
    """The first row, and each row that lies a stride or more from the one taken before it."""
    path = (points @ [1, 1j]).tolist()
    marks = [0]
    for row, point in enumerate(path):
        if abs(point - path[marks[-1]]) >= STRIDE:
            marks.append(row)
    return np.array(marks)


def _corner(points: Floats, before: int, after: int, lean: int) -> int:
    """The first row of the pass that starts at the corner between two rows.

    `lean` is 1 where another corner comes at once, and -1 where one has just been.
    """
    path = points[before : after + 1] @ [1, 1j]
    tip = _farthest(np.abs(path - path[0]) + np.abs(path - path[-1]))
    if tip in (0, len(path) - 1):
        return before + max(tip, 1)
    # The tip stays with its line, so that a step across to the next line turns neither.
    nearer_before = abs(path[tip] - path[tip - 1]) <= abs(path[tip + 1] - path[tip]) + _TIE
    return before + tip + int(lean > 0 if lean else nearer_before)


def _farthest(distances: Floats) -> int:
    return int(np.argmax(distances >= distances.max() - _TIE))


def _along(points: Floats) -> tuple[Floats, Floats]:
    """Distance along one pass and heading, by row. The heading is that of a chord about 1 m long."""
    path, marks = points @ [1, 1j], _strides(points)
    if len(marks) < 2:
        marks = np.array([0, 0])
    marks[-1] += _farthest(np.abs(path[marks[-1] :] - path[marks[-2]]))
    chords = np.diff(path[marks])
    distances = np.concatenate([[0], np.cumsum(np.abs(chords))])
    stride = np.clip(np.searchsorted(marks, np.arange(len(path)), side="right") - 1, 0, len(chords) - 1)
    ahead = ((path - path[marks[stride]]) * np.exp(-1j * np.angle(chords[stride]))).real
    along = distances[stride] + ahead
    middle = np.clip(along, 0, distances[-1])
    front, back = (np.interp(middle + side * 2 * STRIDE, distances, path[marks]) for side in (1, -1))
    return along, np.angle(front - back)


def _station_starts(points: Floats, along: Floats) -> Values:
    """Whether each row begins a station: it has moved on, or lies too far aside to be scatter."""
    starts = np.zeros(len(points), bool)
    last, last_distance = 0j, -np.inf
    for row, (point, distance) in enumerate(zip((points @ [1, 1j]).tolist(), along.tolist(), strict=True)):
        if distance - last_distance >= STANDSTILL or abs(point - last) > ASIDE:
            starts[row], last, last_distance = True, point, distance
    return starts
