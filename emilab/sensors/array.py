"""An instrument: transmitters, receivers and how they are read."""

import reprlib
from collections.abc import Iterable
from contextvars import ContextVar
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks, units
from emilab.base.arrays import Floats, Ints
from emilab.base.displayed import Displayed
from emilab.base.errors import COPYING, InputError, unknown_name, warn
from emilab.base.limits import MOST_CHANNELS, MOST_COILS, MOST_WIRE_PIECES, check_size
from emilab.base.model import Model
from emilab.base.overrides import check_override
from emilab.kernels.fields import Wiring
from emilab.sensors.circuits import Circuits
from emilab.sensors.coils import Coil, wiring
from emilab.sensors.hardware import Hardware
from emilab.sensors.presets import PRESETS, AssumedFloor
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.sensors.windings import Windings

#: The array of which `replace` is making a changed copy.
_ORIGINAL: ContextVar["SensorArray | None"] = ContextVar("original", default=None)


class SensorArray(Displayed, Model, kind="array"):
    """Coils in the array's own frame, where +x is forward and +z is up.

    `current` is in amperes. `pairs` lists the (transmitter, receiver) indices that are recorded,
    one a channel and in that order; by default all are, transmitter-major. `height` is that of the
    array's origin above the ground, in metres, where no sites are given. `noise_floor` is the instrument's
    typical noise in the data's unit, at 1 ms or 1 kHz, and it varies as time or frequency to the power
    `noise_exponent`.
    `noise_tilt` is its `Noise.tilt`, whatever the floor. `notes` says where the values come from.

    With `hardware` and no `noise_floor`, the floor follows from the circuits, and whatever they cannot do is
    warned of. A preset that is given hardware loses its assumed floor, unless a `noise_floor` is given too.
    """

    pairs: Ints
    _has_assumed_floor: bool

    def __init__(
        self,
        transmitters: Coil | Iterable[Coil],
        receivers: Coil | Iterable[Coil],
        sampling: Sampling,
        current: float = 1.0,
        pairs: ArrayLike | None = None,
        height: float = 0.0,
        *,
        name: str = "",
        noise_floor: float | None = None,
        noise_exponent: float = 0.0,
        noise_tilt: float | None = None,
        notes: str = "",
        hardware: Hardware | None = None,
    ) -> None:
        self.transmitters = checks.instances("transmitters", transmitters, Coil, most=MOST_COILS)
        self.receivers = checks.instances("receivers", receivers, Coil, most=MOST_COILS)
        pieces = sum(coil.pieces for coil in self.transmitters + self.receivers)
        check_size("transmitters and receivers: the pieces of wire", pieces, most=MOST_WIRE_PIECES)
        self.sampling = checks.instance("sampling", sampling, Sampling)
        self.current = checks.number("current", current)
        if self.current == 0:
            raise InputError("current must not be zero")
        self.pairs = self._all_pairs() if pairs is None else self._checked(pairs)
        self.height = checks.non_negative("height", height)
        self.name = checks.text("name", name)
        self.hardware = None if hardware is None else checks.instance("hardware", hardware, Hardware)
        if hardware is not None and isinstance(noise_floor, AssumedFloor):
            noise_floor = None
            noise_exponent = 0.0 if isinstance(noise_exponent, AssumedFloor) else noise_exponent
        self._has_assumed_floor = isinstance(noise_floor, AssumedFloor)
        self.noise_floor = None if noise_floor is None else checks.non_negative("noise_floor", noise_floor)
        if self.noise_floor == 0:
            raise InputError("noise_floor must be positive, not 0")
        self.noise_exponent = checks.number("noise_exponent", noise_exponent)
        if self.noise_exponent and hardware is not None and noise_floor is None:
            raise InputError("noise_exponent needs a noise_floor: hardware gives each gate its own noise")
        self.noise_tilt = None if noise_tilt is None else checks.positive("noise_tilt", noise_tilt)
        self.notes = checks.text("notes", notes)
        widths = [coil.width for coil in self.receivers]
        if max(widths) >= units.COIL_WIDTH:
            units.doubt_length(f"receivers[{np.argmax(widths)}] has a width of", max(widths))
        if isinstance(sampling, TimeGates) and sampling.waveform is not None:
            sampling.waveform.check_scale(self.current)
        if self.height >= units.HEIGHT:
            units.doubt_length("height is", self.height)

    def _check_built(self) -> None:
        remedy = "the channels are the array's `pairs`. Pass those to super().__init__"
        check_override(self, SensorArray, "channels", remedy=remedy)
        if self.hardware is not None and not COPYING.get():
            original = _ORIGINAL.get()
            is_alike = original and (original.hardware, original.sampling) == (self.hardware, self.sampling)
            known = original.circuits.faults() if original and is_alike else {}
            for kind, fault in self.circuits.faults().items():
                if kind not in known:
                    warn(fault)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. It does not repeat what its hardware was warned of."""
        hardware, floor = changes.get("hardware", self.hardware), changes.get("noise_floor", self.noise_floor)
        if hardware is not None and floor is None and self.noise_exponent:
            changes = {"noise_exponent": 0.0, **changes}
        token = _ORIGINAL.set(self)
        try:
            copy = super().replace(**changes)
        finally:
            _ORIGINAL.reset(token)
        if copy.hardware and copy.noise_floor and not self.hardware and "noise_floor" not in changes:
            warn(
                f"the array's noise_floor of {copy.noise_floor:g} stays in force beside its hardware: "
                "give noise_floor=None for the hardware's noise, or give the floor again to keep it"
            )
        return copy

    @staticmethod
    def preset(name: str) -> "SensorArray":
        """A published instrument by name. Its `notes` say which values are assumed."""
        if not isinstance(name, str) or name.lower() not in PRESETS:
            raise unknown_name("preset", name, PRESETS)
        return _preset(name.lower())

    @property
    def channels(self) -> int:
        """The number of recorded pairs."""
        return len(self.pairs)

    @cached_property
    def wiring(self) -> Wiring:
        """The kernels' table of the transmitters, then the receivers."""
        return wiring(self.transmitters + self.receivers)

    @cached_property
    def outline(self) -> Floats:
        """Points (n, 3) that trace every coil, for sizing searches and views."""
        coils = self.transmitters + self.receivers
        points = np.concatenate([path for coil in coils for path in [*coil.wires(), coil.center[None]]])
        points.flags.writeable = False
        return points

    @cached_property
    def circuits(self) -> Circuits:
        """The array's circuits, with its hardware or else the default."""
        return Circuits(self.windings(), self.receivers)

    def windings(self, elements: Floats | None = None, currents: Floats | None = None) -> Windings:
        """The array as wire, or variants of it with other `elements` (layouts, elements, 8) or `currents`."""
        own, kinds, starts = self.wiring
        rows = own[None] if elements is None else elements
        amperes = abs(np.reshape(self.current if currents is None else currents, (-1, 1))).astype(float)
        layouts = len(amperes) if len(rows) == 1 else len(rows)
        if np.shape(rows)[1:] != own.shape or len(amperes) not in (1, layouts):
            raise InputError(
                f"elements and currents must have shapes (layouts, {len(own)}, 8) and (layouts,), "
                f"not {np.shape(rows)} and ({len(amperes)},)"
            )
        return Windings(
            np.array(np.broadcast_to(rows, (layouts, *own.shape)), float, order="C"),
            kinds.astype(np.int64),
            starts,
            len(self.transmitters),
            np.unique(self.pairs[:, 0]),
            np.broadcast_to(amperes, (layouts, 1)),
            self.sampling,
            self.hardware or Hardware(),
        )

    def arguments(self) -> dict[str, object]:
        # "All pairs" stays so when `replace` changes the number of coils.
        possible = len(self.transmitters) * len(self.receivers)
        complete = self.channels == possible and np.array_equal(self.pairs, self._all_pairs())
        arguments = {**super().arguments(), "pairs": None if complete else self.pairs}
        for name in arguments.keys() & {"noise_floor", "noise_exponent"} if self._has_assumed_floor else ():
            arguments[name] = AssumedFloor(getattr(self, name))
        return arguments

    def _all_pairs(self) -> Ints:
        shape = len(self.transmitters), len(self.receivers)
        check_size("transmitters x receivers", *shape, most=MOST_CHANNELS)
        return np.indices(shape).reshape(2, -1).T.copy()

    def _checked(self, pairs: ArrayLike) -> Ints:
        given = checks.floats("pairs", pairs, (None, 2))
        check_size("pairs", len(given), most=MOST_CHANNELS)
        limits = len(self.transmitters), len(self.receivers)
        wrong = ((given != np.round(given)) | (given < 0) | (given >= limits)).any(axis=1)
        if wrong.any():
            raise InputError(
                f"pairs[{np.argmax(wrong)}] is {given[wrong][0].tolist()}, but needs a transmitter from 0 to "
                f"{limits[0] - 1} and a receiver from 0 to {limits[1] - 1}"
            )
        if not len(given) or len(np.unique(given, axis=0)) < len(given):
            raise InputError("pairs must hold at least one pair, and none twice")
        return given.astype(np.int64)

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return (
            f"SensorArray({name}{len(self.transmitters)} transmitters, {len(self.receivers)} receivers, "
            f"{self.channels} channels, {len(self.sampling)} gates)"
        )


@cache
def _preset(name: str) -> SensorArray:
    arguments = PRESETS[name]()
    return SensorArray(noise_floor=AssumedFloor(arguments.pop("noise_floor")), **arguments, name=name)


def array_of(value: SensorArray | str, name: str = "array") -> SensorArray:
    """`value` itself, or the preset that it names. `name` is the argument's, for messages."""
    if isinstance(value, str):
        return SensorArray.preset(value)
    if not isinstance(value, SensorArray):
        raise InputError(f"{name} must be a SensorArray or a preset's name, not {reprlib.repr(value)}")
    return value
