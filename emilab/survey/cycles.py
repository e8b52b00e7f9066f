"""Gathering the rows of a table, each one firing or one transmitter and receiver, into firing cycles."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.base.limits import check_size
from emilab.sensors.array import SensorArray
from emilab.soundings.sites_table import INDEX
from emilab.soundings.sounding_table import _COUNTING, _indices
from emilab.soundings.track import by_label, station_means
from emilab.survey.logged import ANGLES
from emilab.tables.header import Quantity
from emilab.tables.table import Table

COIL_QUANTITIES = {
    "transmitter": Quantity([f"(?:transmitter|tx){INDEX}"], _COUNTING),
    "receiver": Quantity([f"(?:receiver|rx|cube){INDEX}"], _COUNTING),
    "component": Quantity([f"(?:component|comp|rx_?c){INDEX}"], _COUNTING),
}
#: The receivers of a cube.
_COMPONENTS = 3


class Slots(NamedTuple):
    """The kinds of row in a cycle: the `channels` (kinds, n) that each holds, and each row's `kind`."""

    channels: Ints
    kind: Ints
    columns: list[int]


def slots_of(table: Table, array: SensorArray) -> Slots | None:
    """What each row holds, going by the coils that it names. None if a row is a whole cycle."""
    counts = {"transmitter": len(array.transmitters), "receiver": len(array.receivers)}
    numbers = dict(zip(counts, array.pairs.T, strict=True))
    if table.has("component") and counts["receiver"] > 1:
        centers = np.array([coil.center for coil in array.receivers])
        if len(centers) % _COMPONENTS or not np.allclose(
            centers, centers[::_COMPONENTS].repeat(_COMPONENTS, 0)
        ):
            raise InputError(
                f"{table.where_in_header(table.column('component'))}: the array's receivers do not come in "
                "cubes of three. Number each receiver, and leave this column out"
            )
        counts |= {"receiver": len(centers) // _COMPONENTS, "component": _COMPONENTS}
        numbers["receiver"], numbers["component"] = np.divmod(numbers["receiver"], _COMPONENTS)
    counts = {name: count for name, count in counts.items() if count > 1 and table.has(name)}
    if not counts:
        return None
    flat = np.ravel_multi_index([numbers[name] for name in counts], list(counts.values()))
    valid, sizes = np.unique(flat, return_counts=True)
    if np.ptp(sizes):
        raise InputError(
            f"{table.where_in_header()}: the array's {next(iter(counts))}s have unequal numbers of "
            "channels, so each row must name both its transmitter and its receiver"
        )
    channels = np.argsort(flat, kind="stable").reshape(len(valid), -1)
    return Slots(channels, _indices(table, counts, valid), [table.column(name) for name in counts])


def gathered(
    array: SensorArray, slots: Slots, log: dict[str, Floats], values: Values, lines: Values
) -> tuple[dict[str, Floats], Values, Values, list[str]]:
    """The `log` (rows,), `values` (rows, n, gates) and `lines` by cycle, as in a `Recording`, and notes."""
    senders = array.pairs[slots.channels, 0]
    count = len(array.transmitters) if (senders == senders[:, :1]).all() else 1
    sender = senders[slots.kind, 0] * (count > 1)
    order = np.concatenate([_in_order(rows, slots.kind, log.get("time")) for rows in by_label(lines)])
    starts = _cycle_starts(slots.kind[order], sender[order], lines[order])
    cycle = np.empty(len(order), int)
    cycle[order] = np.cumsum(starts) - 1
    shape = int(starts.sum()), array.channels, values.shape[2]
    check_size("a survey table's cycles x channels x gates", *shape)
    data = np.full(shape, np.nan, values.dtype)
    data[cycle[:, None], slots.channels[slots.kind]] = values

    firing, notes = cycle * count + sender, []
    centers = np.array([coil.center for coil in array.receivers])[array.pairs[slots.channels, 1]].mean(axis=1)
    if (own := _at_origin(log, centers[slots.kind], firing)) is not None:
        log, notes = (
            own,
            ["Each row's position is that of its receiver, and the array's is worked out from them."],
        )
    by_firing = {}
    for name, logged in (log | {"turn": np.argsort(order).astype(float)}).items():
        means = station_means(np.exp(1j * logged) if name in ANGLES else logged, firing)
        found = np.full(shape[0] * count, np.nan)
        found[: len(means)] = np.angle(means) if name in ANGLES else means
        by_firing[name] = found.reshape(-1, count)
    turns = by_firing.pop("turn").argsort(axis=1).argsort(axis=1).astype(float)
    first = {name: np.fmax.reduce(own, axis=1, keepdims=True) for name, own in by_firing.items()}
    moves = any((abs(by_firing[name] - first[name]) > 1e-6).any() for name in first.keys() - {"time"})
    return (by_firing | {"turn": turns} if moves else first), data, lines[order[starts]], notes


def _in_order(rows: Ints, kind: Ints, times: Floats | None) -> Ints:
    """The `rows` of one line in the order recorded, if the table is sorted by coil instead."""
    if times is not None and np.isfinite(times[rows]).all():
        by_kind = rows[np.argsort(kind[rows], kind="stable")]
        if (np.diff(times[by_kind])[np.diff(kind[by_kind]) == 0] > 0).all():
            return rows[np.argsort(times[rows], kind="stable")]
    if np.count_nonzero(np.diff(kind[rows])) >= len(rows) / 2:
        return rows
    visit = np.empty(len(rows), int)
    for own in by_label(kind[rows]):
        visit[own] = np.arange(len(own))
    return rows[np.argsort(visit, kind="stable")]


def _cycle_starts(kind: Ints, sender: Ints, lines: Values) -> Values:
    """Which rows begin a cycle: those whose transmitter, or whose kind, has had its turn in the last one."""
    starts = np.r_[True, lines[1:] != lines[:-1]]
    same, steps = np.diff(sender) == 0, np.diff(kind)
    begins = np.ones(len(kind), bool)
    if same.sum() > len(same) / 2:  # a firing's rows follow each other
        begins[1:] = ~same | starts[1:] | (steps <= 0) * (np.mean(steps[same] > 0) > 0.6) * (not sender.any())
    else:
        sender = kind
    senders: set[int] = set()
    kinds: set[int] = set()
    for row, (own, by, is_new) in enumerate(
        zip(kind.tolist(), sender.tolist(), begins.tolist(), strict=True)
    ):
        if starts[row] or own in kinds or (is_new and by in senders):
            starts[row], senders, kinds = True, set(), set()
        senders.add(by)
        kinds.add(own)
    return starts


def _at_origin(log: dict[str, Floats], centers: Floats, firing: Ints) -> dict[str, Floats] | None:
    """The `log` at the array's origin, if its positions are those of receivers at `centers` (rows, 3)."""

    def spread(values: Values) -> Values:
        return values - station_means(values, firing)[firing]

    points = log["x"] + 1j * log["y"]
    apart = centers[:, 0] + 1j * centers[:, 1] + 0 * points
    if not np.nansum(abs(spread(points)) ** 2) > 0.25 * np.nansum(abs(spread(apart)) ** 2) > 1e-12:
        return None
    level = np.zeros(len(points))
    tilts = np.nan_to_num(np.column_stack([level, log.get("pitch", level), log.get("roll", level)]))
    tilted = Rotation.from_euler("ZYX", tilts).apply(centers)
    offsets = np.where(np.isnan(points), np.nan, tilted[:, 0] + 1j * tilted[:, 1])
    # The heading that lays the array's receivers best on the recorded ones.
    products = station_means(spread(points) * spread(offsets).conj(), firing)[firing]
    heading = np.where(abs(products) > 1e-12, np.angle(products), np.nan)
    points -= offsets * np.exp(1j * heading)
    found = log | {"x": points.real, "y": np.where(np.isnan(points), np.nan, points.imag)}
    if "height" in log and np.nansum(spread(log["height"]) ** 2) + 1e-12 >= 0.25 * np.sum(
        spread(tilted[:, 2]) ** 2
    ):
        found["height"] = log["height"] - tilted[:, 2]
    return found
