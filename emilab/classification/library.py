"""The munitions that a classifier looks for."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Values
from emilab.base.builder import from_record
from emilab.base.displayed import Displayed
from emilab.base.errors import InputError, unknown_name, warn
from emilab.base.model import Model, to_record
from emilab.classification.library_table import library_columns, read_library
from emilab.classification.resampling import resample, same_gates
from emilab.inversion.fit import Fit
from emilab.sensors.coils import ORIGIN, UP
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.sensors.waveform import Waveform
from emilab.storage.atomic import PathLike, is_csv_name
from emilab.storage.hdf5 import read_record, write_record
from emilab.tables.options import TableOptions
from emilab.tables.reader import is_table
from emilab.tables.writer import write_table
from emilab.targets.catalogue import MUNITIONS, catalogue_item
from emilab.targets.curves import ORIGINS
from emilab.targets.fitted_dipole import FittedDipole
from emilab.targets.target import Body, Target


class Library(Displayed, Model, kind="library"):
    """Named `items`, each its principal polarizabilities (3, gates) on `sampling`, rows in any order.

    `origins` says where the curves come from: "simulated", "measured" or "unstated", for all items or
    by name. `lengths` gives, by name, those of the elongated items in metres. Both are labels that
    classifiers read, and play no part in comparing two libraries.
    """

    names: tuple[str, ...]
    #: (items, 3, gates), each item's strongest row first.
    principal: Values
    #: Each item's origin, by its name.
    origins: Mapping[str, str]
    #: Each item's length in metres, by its name; NaN where it is not known.
    lengths: Mapping[str, float]

    def __init__(
        self,
        sampling: Sampling,
        items: Mapping[str, ArrayLike],
        origins: str | Mapping[str, str] | None = None,
        lengths: Mapping[str, float] | None = None,
    ) -> None:
        self.sampling = checks.instance("sampling", sampling, Sampling)
        if not checks.instance("items", items, Mapping):  # type: ignore[type-abstract]
            raise InputError("the library is empty: items must hold at least one munition")
        self.principal = np.array([_checked_item(name, items[name], sampling) for name in items])
        self.names = tuple(map(str, items))
        self.items = MappingProxyType(dict(zip(self.names, self.principal, strict=True)))
        self.origins = MappingProxyType(_checked_origins(origins, self.names))
        self.lengths = MappingProxyType(_checked_lengths(lengths, self.names))

    @classmethod
    def from_targets(
        cls,
        sampling: Sampling,
        targets: Mapping[str, Target | str] | Iterable[Target | str] = MUNITIONS,
    ) -> Self:
        """The responses of targets or catalogue names: a list, or a mapping that names them anew."""
        checks.instance("sampling", sampling, Sampling)
        listed = list(targets.values()) if isinstance(targets, Mapping) else targets
        if isinstance(listed, str | Target) or not np.iterable(listed):
            listed = [listed]  # type: ignore[list-item]
        bodies = [
            catalogue_item(item) if isinstance(item, str) else checks.instance(f"targets[{i}]", item, Target)
            for i, item in enumerate(listed)
        ]
        names = [getattr(body, "name", "") or f"item {i + 1}" for i, body in enumerate(bodies)]
        names = list(targets) if isinstance(targets, Mapping) else names
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"targets: two are named {name!r}; give a mapping from names to targets")
        for body in bodies:
            if isinstance(body, Body):
                body.check_overrides(sampling)
        items = {name: body.principal(sampling) for name, body in zip(names, bodies, strict=True)}
        origins = [body.origin if isinstance(body, FittedDipole) else "simulated" for body in bodies]
        lengths = dict(zip(names, map(length_of, bodies), strict=True))
        return cls(sampling, items, dict(zip(names, origins, strict=True)), lengths)

    @classmethod
    def from_fits(cls, fits: Mapping[str, Fit | Iterable[Fit]]) -> Self:
        """Measured items: the strongest object of each name's fit, or the median over its fits."""
        if not checks.instance("fits", fits, Mapping):  # type: ignore[type-abstract]
            raise InputError("the library is empty: fits must hold at least one munition")
        groups = {name: checks.instances(f"fits[{name!r}]", fits[name], Fit) for name in fits}
        sampling, items = next(iter(groups.values()))[0].sounding.array.sampling, {}
        for name, group in groups.items():
            if not all(fit.objects and same_gates(fit.sounding.array.sampling, sampling) for fit in group):
                raise InputError(f"fits[{name!r}] must have an object, and the gates of the first fit")
            objects = [max(fit.objects, key=lambda item: abs(item.principal).sum()) for fit in group]
            unknown = ~np.isfinite([item.principal_sigma for item in objects])
            for gate in np.flatnonzero(unknown.all(axis=0).any(axis=0)):
                raise InputError(f"fits[{name!r}] has no data at gate {gate}")
            parts = np.ma.array([[item.principal.real, item.principal.imag] for item in objects])
            parts[np.stack([unknown, unknown], axis=1)] = np.ma.masked
            real, imaginary = np.ma.median(parts, axis=0).filled()
            items[name] = real if isinstance(sampling, TimeGates) else real + 1j * imaginary
        return cls(sampling, items, "measured")

    @classmethod
    def from_csv(
        cls,
        path: PathLike,
        *,
        origin: str | None = None,
        waveform: Waveform | None = None,
        **options: Unpack[TableOptions],
    ) -> Self:
        """A table with the columns name, time, L1, L2 and L3, and one row for each item and gate.

        Units are SI unless the header gives others, as in "time (ms)". Times are instants after a
        step-off, or after the `waveform` if one is given. For frequencies the columns are frequency,
        L1 to L3, and L1_imaginary to L3_imaginary. A column named origin may say "simulated" or
        "measured"; `origin` says it for all items instead. A column named body_length may give `lengths`.
        The `options` are `encoding`, `decimal`, `columns` and `units`.
        """
        if origin is not None:
            checks.choice("origin", origin, ORIGINS)
        sampling, items, origins, lengths = read_library(path, options, origin)
        try:
            if waveform is not None:
                if not isinstance(sampling, TimeGates):
                    raise InputError("waveform applies to time gates, and this table holds spectra")
                sampling = sampling.replace(waveform=waveform)
            return cls(sampling, items, origins, lengths)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def to_csv(self, path: PathLike) -> None:
        """Write the table that `from_csv` reads.

        Its times are instants after a step-off, so other gates are resampled.
        """
        library: Library = self
        if isinstance(gates := self.sampling, TimeGates) and gates != TimeGates(gates.centers):
            library = self.resampled(TimeGates(gates.centers))
            warn(
                f"{path}: a table holds no gate widths or waveform, so the library is resampled to "
                "instants after a step-off. An HDF5 file keeps it as it is"
            )
        write_table(path, library_columns(library.sampling, library.items, library.origins, library.lengths))

    def resampled(self, sampling: Sampling) -> "Library":
        """The library on other gates, inside the range of its own. Widths and waveforms may differ."""
        if checks.instance("sampling", sampling, Sampling) == self.sampling:
            return self
        moved = resample(self.principal, self.sampling, sampling)
        return Library(sampling, dict(zip(self.names, moved, strict=True)), self.origins, self.lengths)

    def target(
        self, name: str, position: ArrayLike = ORIGIN, axis: ArrayLike = UP, roll: float = 0
    ) -> FittedDipole:
        """An item as a target for any instrument, with its strongest polarizability along `axis`.

        Passive poles are fitted to its curves, as `fit_poles` does.
        """
        curves = self.items[checks.choice("item", name, self.names)]
        return FittedDipole.from_curves(
            self.sampling, curves, position, axis, roll, name=name, origin=self.origins[name]
        )

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file with `sampling`, `names`, `principal`, `origins` and `lengths`, or a table."""
        if is_csv_name(path):
            self.to_csv(path)
            return
        record = {"sampling": to_record(self.sampling), "names": self.names, "principal": self.principal}
        labels = {"origins": tuple(self.origins.values()), "lengths": np.array(list(self.lengths.values()))}
        write_record(path, self.kind, record | labels)

    @classmethod
    def load(cls, path: PathLike, **options: Unpack[TableOptions]) -> "Library":
        """Read an HDF5 file that `save` wrote, or a table as `from_csv` does."""
        if is_table(path, options):
            return cls.from_csv(path, **options)
        record = read_record(path, cls.kind)
        try:
            items = dict(zip(record["names"], record["principal"], strict=True))
            origins, lengths = (
                dict(zip(items, record[key], strict=True)) if key in record else None
                for key in ("origins", "lengths")
            )
            return cls(from_record(record["sampling"], Sampling, "sampling"), items, origins, lengths)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is not a whole library: {error}") from None

    def arguments(self) -> dict[str, Any]:
        # NaN is unequal to itself, so an unknown length is one that was not given.
        lengths = {name: length for name, length in self.lengths.items() if not np.isnan(length)} or None
        labels = {"origins": dict(self.origins), "lengths": lengths}
        return {"sampling": self.sampling, "items": dict(self.items), **labels}

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. New `items` with a known name keep its origin and length."""
        if isinstance(items := changes.get("items"), Mapping):
            for key, labels in (("origins", self.origins), ("lengths", self.lengths)):
                changes.setdefault(key, {name: labels[name] for name in self.names if name in items})
        return super().replace(**changes)

    @cached_property
    def _key(self) -> tuple[type, Hashable]:
        return type(self), (self.sampling, self.names, self.principal.tobytes())

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Library({len(self)} item{'s' * (len(self) != 1)}, {len(self.sampling)} gates)"


def length_of(target: Target) -> float:
    """A body's length in metres if it is longer than wide, as a fit can show; otherwise NaN."""
    extent = target.extent if isinstance(target, Body) else None
    return extent.length if extent is not None and extent.length > extent.width else np.nan


def _checked_lengths(lengths: Mapping[str, float] | None, names: tuple[str, ...]) -> dict[str, float]:
    checked = dict.fromkeys(names, np.nan)
    given = checks.instance("lengths", {} if lengths is None else lengths, Mapping)  # type: ignore[type-abstract]
    for name, length in given.items():
        if name not in names:
            raise InputError(f"lengths: {unknown_name('item', name, names)}")
        if not (length is None or (isinstance(length, float | np.floating) and np.isnan(length))):
            checked[name] = checks.positive(f"lengths[{name!r}]", length)
    return checked


def _checked_origins(origins: str | Mapping[str, str] | None, names: tuple[str, ...]) -> dict[str, str]:
    if not isinstance(origins, Mapping):
        word = "unstated" if origins is None else checks.choice("origin", origins, ORIGINS)
        return dict.fromkeys(names, word)
    for name in (name for name in origins if name not in names):
        raise InputError(f"origins: {unknown_name('item', name, names)}")
    return {name: checks.choice("origin", origins.get(name, "unstated"), ORIGINS) for name in names}


def _checked_item(name: Any, principal: ArrayLike, sampling: Sampling) -> Values:
    if not checks.text("items: a name", name).strip():
        raise InputError(f"items: a name must be text and not blank, not {name!r}")
    where, timed = f"items[{name!r}]", isinstance(sampling, TimeGates)
    values = checks.numbers(where, principal, allow_complex=not timed)
    sizes = checks.floats(where, abs(values), (3, len(sampling)))
    if not sizes.any():
        raise InputError(f"{where} must not be all zero")
    if timed and values.sum() <= 0:
        raise InputError(f"{where} must be positive: for time gates a polarizability is -dM/dt")
    if not timed and values.imag.sum() >= 0:
        raise InputError(
            f"{where} must be complex, with a negative imaginary part: the time factor is exp(+iωt)"
        )
    return values[np.argsort(-sizes.sum(axis=1), kind="stable")]
