"""By how much the layouts of a search break their constraints, and the way back to one that keeps them."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.design.room import Room, extents
from emilab.design.transmitters import RESHAPING
from emilab.design.variables import Variables
from emilab.sensors.budget import budget, pickup

#: A limit is kept when it is missed by no more than rounding. A repair aims this far inside it, and its
#: slopes take this step. All are shares of the region's reach, or of the limit.
_ROUNDING, _MARGIN, _STEP = 1e-10, 1e-6, 1e-7
#: A repair's greatest stride, as a share of each unknown's range, and the strides that it may take in vain.
_STRIDE, _PATIENCE = 0.1, 8
#: Fresh starts that are repaired before the constraints are given up.
_TRIES = 12
_RATIOS = ("power", "mass", "pickup")


class Limits:
    """The constraints of some `variables`. `outline` (2, 3) bounds the wires of the array that was given.

    With `lenient`, coils that were given closer than the winding's own gap may stay as close as they were.
    """

    def __init__(self, variables: Variables, outline: Floats, lenient: bool = False) -> None:
        self.variables, limits, free = variables, variables.constraints, variables.slices.keys()
        self.room = Room(variables.array, variables.sensors, limits.clearance, bool(free & set(RESHAPING)))
        self.gaps = self.room.gaps
        if lenient and len(self.gaps):
            fixed = self.room.transmitting | (limits.clearance is None and "positions" not in free)
            self.gaps = np.where(fixed, np.minimum(self.gaps, self.room.distances()), self.gaps)
        sides = limits.footprint
        if sides is None and free & {"transmitter_sides", "transmitter_tilt"}:
            sides = np.ptp(outline[:, :2], axis=0)
        self._footprint = (
            None if sides is None else outline[:, :2].mean(axis=0) + np.outer([-0.5, 0.5], sides)
        )
        self._levels = None if limits.height is None else outline[0, 2] + np.array([0, limits.height])
        senders = variables.transmitters
        lowest = extents(*variables.array.wiring[:2])[0][: len(senders.owner), 2]
        self._floors = np.array([lowest[senders.owner == index].min() for index in senders.owner])
        #: Whether anything but the sensors' centres is limited.
        self.is_physical = bool(len(self.gaps)) or any(
            x is not None for x in (sides, limits.height, limits.power, limits.mass, limits.pickup)
        )

    def excess(self, x: Floats) -> dict[str, Floats]:
        """By name, how far (layouts, ...) each limit is passed: in metres, or as the logarithm of a ratio."""
        variables, limits, found = self.variables, self.variables.constraints, {}
        places = variables.places(x)
        if "positions" in variables.slices and limits.radius is not None:
            found["radius"] = np.hypot(places[..., 0], places[..., 1]) - limits.radius
        elif "positions" in variables.slices and limits.symmetry:  # the others have their bounds
            found["region"] = _outside(places, places, variables.box)
        if limits.min_spacing and "positions" in variables.slices:
            i, j = np.triu_indices(places.shape[1], 1)
            found["min_spacing"] = limits.min_spacing - np.linalg.norm(places[:, i] - places[:, j], axis=2)
        if not self.is_physical:
            return found
        if len(self.gaps):
            liftable = self.room.transmitting & ("transmitter_tilt" in variables.slices)
            found["clearance"] = self.room.shortfalls(variables.motions(x), self.gaps, liftable)
        array, layouts = variables.array, variables.layouts(x)
        low, high = extents(layouts.elements, array.wiring.kinds)
        if self._footprint is not None:
            found["footprint"] = _outside(low[..., :2], high[..., :2], self._footprint)
        if self._levels is not None:
            found["height"] = _outside(low[..., 2], high[..., 2], self._levels)
        if "transmitter_tilt" in variables.slices:
            found["ground clearance"] = self._floors - low[:, : len(self._floors), 2]
        used = {}
        if limits.power or limits.mass:
            used = budget(array, layouts.elements, layouts.currents)._asdict()
        if limits.pickup:
            used["pickup"] = abs(pickup(array, layouts.elements, layouts.currents))
        with np.errstate(divide="ignore"):
            ratios = {name: used[name] / most for name in _RATIOS if (most := getattr(limits, name))}
            return found | {name: np.maximum(np.log(ratio), -1) for name, ratio in ratios.items()}

    def _scaled(self, x: Floats) -> dict[str, Floats]:
        return {
            name: values.reshape(len(x), -1) / (1 if name in _RATIOS else self.variables.reach)
            for name, values in self.excess(x).items()
        }

    def signed(self, x: Floats) -> Floats:
        """All of `excess` as pure numbers, (layouts, limits). Lengths are shares of the region's reach."""
        return np.hstack([np.zeros((len(x), 0)), *self._scaled(x).values()])

    def violation(self, x: Floats) -> Floats:
        """The same, with zero for a limit that is kept."""
        return np.maximum(self.signed(x), 0)

    def kept(self, point: Floats) -> bool:
        """Whether one layout keeps every constraint."""
        return bool(self.violation(point[None]).max(initial=0) <= _ROUNDING)

    def repaired(self, point: Floats) -> Floats:
        """A layout nearby that keeps the constraints, by Gauss-Newton steps of least length; or, where they
        lead to none, the one that came nearest."""
        low, span = self.variables.low, self.variables.high - self.variables.low
        unit, best, least, idle = (point - low) / span, point, np.inf, 0
        bottom, top = np.minimum(unit, 0), np.maximum(unit, 1)
        while idle < _PATIENCE and not self.kept(point):
            steps = np.where(unit > 0.5, -_STEP, _STEP)
            values = self.signed(low + span * np.vstack([unit, unit + np.diag(steps)]))
            size = float(np.linalg.norm(np.maximum(values[0], 0)))
            idle = 0 if size < 0.95 * least else idle + 1
            best, least = (point, size) if size < least else (best, least)
            active = values[0] > -_MARGIN / 2
            slopes = ((values[1:, active] - values[0, active]) / steps[:, None]).T
            held = np.zeros(len(unit), bool)
            for _ in range(2):  # the second time without the unknowns that the first pushed past their bounds
                move = np.linalg.lstsq(slopes * ~held, -values[0, active] - _MARGIN, rcond=1e-4)[0]
                held = ((unit <= bottom) & (move < 0)) | ((unit >= top) & (move > 0))
            unit = np.clip(unit + move * _STRIDE / max(abs(move).max(), _STRIDE), bottom, top)
            point = low + span * unit
        return point if idle < _PATIENCE else best

    def settled(self, random: np.random.Generator) -> Floats:
        """A layout that keeps the constraints: the given one if it does, or else after the least repair, or
        else from sensors put elsewhere. If there is none, the one that came nearest."""
        variables, start = self.variables, self.variables.start.copy()
        for name in variables.slices.keys() & {"current", "turns"}:  # more is better: come from above
            start[variables.slices[name]] = variables.high[variables.slices[name]]
        tried = [self.repaired(start)]
        while not self.kept(tried[-1]) and len(tried) <= _TRIES:
            rest = start if len(tried) % 2 else variables.drawn(random)
            tried.append(self.repaired(variables.scattered(random, rest)))
        if self.kept(tried[-1]):
            return tried[-1]
        return min(tried, key=lambda point: float(np.linalg.norm(self.violation(point[None]))))

    def complaint(self, point: Floats) -> str:
        """Each limit that a layout breaks, with its worst case, and what may mend it."""
        limits, excess, clauses = self.variables.constraints, self.excess(point[None]), []
        for name, scaled in self._scaled(point[None]).items():
            if scaled.max(initial=0) <= _ROUNDING:
                continue
            worst = float(excess[name].max())
            if name in _RATIOS:
                most, unit = getattr(limits, name), {"power": "W", "mass": "kg", "pickup": "V"}[name]
                remedy = "turns" if name == "mass" else "current"
                hint = "" if remedy in self.variables.slices else f' (add "{remedy}" to free)'
                clauses.append(f"{name} is {most * np.exp(worst):.4g} {unit}, over {most:g} {unit}{hint}")
            elif name == "clearance":
                pair = int(np.argmax(excess[name]))
                clauses.append(f"{self.room.names(pair)} lack a clearance of {self.gaps[pair]:.3g} m")
            else:
                clauses.append(f"{name} is missed by {worst:.3g} m")
        count = len(self.variables.sensors)
        fitting = "" if set(_RATIOS) >= {c.split()[0] for c in clauses} else ", as the coils do not fit"
        return (
            f"constraints: no layout of {count} sensor{'s' * (count != 1)} was found that keeps them"
            f"{fitting}. In the nearest, {'; '.join(clauses)}"
        )


def _outside(low: Floats, high: Floats, bounds: Floats) -> Floats:
    return np.concatenate([bounds[0] - low, high - bounds[1]], axis=1)
