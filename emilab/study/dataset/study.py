"""Labelled soundings, written to one file."""

import json
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from itertools import combinations
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError, located
from emilab.base.limits import MOST_TRIALS
from emilab.base.model import Model
from emilab.running.journal import Journal
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.sampling import TimeGates
from emilab.simulation.population import Anomaly, Population, cued_sites
from emilab.simulation.tow import Tow
from emilab.soundings.sites import Sites, as_sites
from emilab.soundings.sounding import Sounding
from emilab.storage.ownership import digest_of, register
from emilab.study.claim import fingerprint, journal_in
from emilab.study.dataset.file import SHIFTED, SPLITS, fixed_record
from emilab.study.dataset.passes import passes_over_flag
from emilab.study.dataset.result import DatasetResult
from emilab.study.dataset.writer import DATASET, UNFINISHED, Block, BlockWriter, Column, file_bytes
from emilab.study.round_trip.site import SCORED
from emilab.study.round_trip.study import checked_population
from emilab.study.study import ResumableStudy

#: The random streams of each sample's tier and split, and of its passes. Those below are the round trips'.
_LABELLING, _PASSES = 3, 4
#: The least room for a class's name, which holds that of any scrap.
_CLASS_BYTES = 32
_BLOCK_BYTES, _BLOCK_ROWS = 2**20, 16
_USUAL = {name: name for name in ("easy", "typical", "hard")}
_SINGLE = np.finfo(np.float32)


class DatasetStudy(ResumableStudy, kind="dataset"):
    """Measure `count` anomalies with an `array`, and write them with their truth to `dataset.h5`.

    `tiers` gives each tier's population by name; by default they are the presets. A sample is equally
    likely to be of any tier, and falls to train, validation or test with the shares `splits`. It depends on
    `seed` and its number alone. `precision` is that of the data and sigma; all else is double.
    `sites` are the array's poses about each flag; or a `tow` drives it over the flag in so many `passes`.

    `variants` gives each split its own letters, so that it holds out whole variants of the munitions.
    With `shifted` tiers, a `shifted_share` of all samples is drawn from those, with the variants of the
    test, and forms the split "shifted". The card inverts up to `reference` samples for each of its figures.
    """

    tiers: Mapping[str, Population]
    shifted: Mapping[str, Population] | None
    variants: Mapping[str, str] | None
    splits: Floats
    #: The arguments that change only the card, and so are no part of the `fingerprint`.
    _report_only = ("reference",)

    def __init__(
        self,
        array: SensorArray,
        count: int = 1000,
        *,
        tiers: Mapping[str, Population] | None = None,
        sites: Sites | ArrayLike | None = None,
        splits: ArrayLike = (0.8, 0.1, 0.1),
        precision: Literal["single", "double"] = "single",
        tow: Tow | None = None,
        passes: int = 2,
        variants: Mapping[str, str] | None = None,
        shifted: Mapping[str, Population] | None = None,
        shifted_share: float = 0.15,
        reference: int = 40,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.array = array_of(array)
        self.count = checks.count("count", count, most=MOST_TRIALS)
        self.tiers = MappingProxyType(_checked_tiers("tiers", _USUAL if tiers is None else tiers))
        self.splits = checks.all_positive("splits", checks.floats("splits", splits, (3,)), or_zero=True)
        if abs(self.splits.sum() - 1) > 1e-6:
            raise InputError(f"splits are shares, so they must add up to 1, not {self.splits.sum():g}")
        self.sites = None if sites is None else as_sites(sites, self.array)
        self.precision = checks.choice("precision", precision, ("single", "double"))
        self.tow = None if tow is None else checks.instance("tow", tow, Tow)
        self.passes = checks.count("passes", passes)
        if tow is not None and sites is not None:
            raise InputError("give sites or a tow, not both")
        self.variants = None if variants is None else MappingProxyType(_checked_variants(variants))
        self.shifted = None if shifted is None else MappingProxyType(_checked_tiers("shifted", shifted))
        if both := self.tiers.keys() & (self.shifted or {}).keys():
            raise InputError(f"shifted: {min(both)} is also the name of one of the tiers")
        self.shifted_share = checks.fraction("shifted_share", shifted_share)
        self.reference = checks.count("reference", reference, 0, MOST_TRIALS)
        self._sources, tow and self._poses  # noqa: B018 (what they refuse is refused now)

    def arguments(self) -> dict[str, Any]:
        tables = {name: getattr(self, name) for name in ("tiers", "variants", "shifted")}
        return {**super().arguments(), **{name: table and dict(table) for name, table in tables.items()}}

    def things(self) -> list[Model]:
        return [self.sample(0)[0].scene]

    def sample(self, index: int) -> tuple[Anomaly, Sounding, str, str]:
        """A sample's anomaly, sounding, tier and split.

        With no `variants` or `tow`, the first two are those of a round trip with this seed on that tier.
        """
        for_tier, for_split, for_shift = rng_for(self.seed, _LABELLING, index).random(3)
        split = SPLITS[int((for_split * self.splits.sum() >= self.splits.cumsum()[:2]).sum())]
        tiers = self.tiers
        if self.shifted and for_shift < self.shifted_share:
            split, tiers = SHIFTED, self.shifted
        tier, random = list(tiers)[int(for_tier * len(tiers))], rng_for(self.seed, SCORED, index)
        true, recorded = (self._poses, None) if self.tow is None else self._passes(self.tow, index)
        anomaly = self._sources[tier, split].draw(self.array, random, true)
        sounding = anomaly.scene.measure(random)
        return anomaly, sounding if recorded is None else sounding.replace(sites=recorded), tier, split

    @cached_property
    def _sources(self) -> dict[tuple[str, str], Population]:
        """The population of each tier in each of its splits."""
        sources = {(tier, split): own for tier, own in self.tiers.items() for split in SPLITS}
        sources |= {(tier, SHIFTED): own for tier, own in (self.shifted or {}).items()}
        for (tier, split), own in sources.items():
            with located(f"tier {tier}"):
                if self.variants:
                    own = own.replace(variants=self.variants["test" if split == SHIFTED else split])
                sources[tier, split] = own if self.tow is None else own.replace(positioning=None)
        return sources

    def _passes(self, tow: Tow, index: int) -> list[Sites]:
        return passes_over_flag(self.array, tow, self.passes, rng_for(self.seed, _PASSES, index))

    @cached_property
    def _poses(self) -> Sites:
        """Those of every sample or, with a tow, of the first."""
        if self.tow is not None:
            return self._passes(self.tow, 0)[0]
        return cued_sites(self.array) if self.sites is None else self.sites

    @cached_property
    def _columns(self) -> dict[str, Column]:
        sampling, sites = self.array.sampling, len(self._poses)
        timed, shape = isinstance(sampling, TimeGates), (sites, self.array.channels, len(sampling))
        real, double = np.dtype("f4" if self.precision == "single" else "f8"), np.dtype("f8")
        values, unit = (real, "V") if timed else (np.result_type(real, np.complex64), "Wb")
        poses = {
            name: Column(own.shape, double, "m" * name.endswith("positions"))
            for name, own in _pose_rows(self._poses).items()
        }
        sources = self._sources
        objects = 1 + max(own.neighbours for own in sources.values())
        names = [name for own in sources.values() for name in (*own.munitions, *(own.clutter or ()))]
        principal = (double, "m^3/s") if timed else (np.dtype("c16"), "m^3")
        return {
            "data": Column(shape, values, unit),
            "sigma": Column(shape, real, unit),
            "split": Column((), np.dtype("S10")),
            **{f"{group}/{name}": poses[name] for group in ("sites", "truth/sites") for name in poses},
            "truth/tier": Column((), _text_for(tier for tier, _ in sources)),
            "truth/count": Column((), np.dtype("i8")),
            "truth/is_munition": Column((), np.dtype(bool)),
            "truth/class": Column((objects,), _text_for(names, _CLASS_BYTES)),
            "truth/position": Column((objects, 3), double, "m"),
            "truth/axes": Column((objects, 3, 3), double),
            "truth/principal": Column((objects, 3, len(sampling)), *principal),
        }

    def _dataset_bytes(self) -> int:
        return file_bytes(self.count, self._columns)

    def _resume(self, runner: Runner, journal: Journal) -> DatasetResult:
        if journal.folder is None:
            return self._run_aside(runner)
        path, unfinished = journal.folder / DATASET, journal.folder / UNFINISHED
        if not path.exists():
            size = min(max(_BLOCK_BYTES // self._columns["data"].row_bytes, 1), _BLOCK_ROWS)
            firsts, record = range(0, self.count, size), fixed_record(self.array, self._poses.lines)
            attributes = {
                "scenario": json.dumps(self.scenario),
                "seed": self.seed if self.seed < 2**63 else str(self.seed),
                "fingerprint": fingerprint(self),
            }
            unfinished.touch()
            with unfinished.open("r+b", buffering=0) as file:
                writer = BlockWriter(file, self.count, self._columns, record, attributes)
                task = partial(_block, self, size)
                for _ in journal.map(
                    runner,
                    task,
                    firsts,
                    "Writing blocks",
                    len(firsts),
                    store=writer.write,
                    holds=writer.holds,
                ):
                    pass
                writer.finish()
            register(DATASET, digest_of(unfinished))
            unfinished.replace(path)
        title, known = self.title or "A data set", tuple(self.tiers.values())
        return DatasetResult(path.absolute(), title, self.provenance, known, self.reference)

    def _run_aside(self, runner: Runner) -> DatasetResult:
        """Write into a temporary folder, which lasts as long as the result."""
        folder = Path(tempfile.mkdtemp(prefix="emilab-"))
        try:
            with journal_in(folder, fingerprint(self), size=self._dataset_bytes()) as journal:
                result = self._resume(runner, journal)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
        return result


def _block(study: DatasetStudy, size: int, first: int) -> Block:
    """The rows of up to `size` samples from `first` on. Those of an absent object are NaN and empty."""
    count = min(size, study.count - first)
    rows = {
        name: np.full((count, *column.shape), {"f": np.nan, "c": np.nan, "S": b""}.get(kind, 0), column.dtype)
        for name, column in study._columns.items()
        for kind in column.dtype.kind
    }
    for row in range(count):
        anomaly, sounding, tier, split = study.sample(first + row)
        bodies = anomaly.scene.target.members
        sigma = _single_sigma(sounding, first + row) if study.precision == "single" else sounding.sigma
        rows["data"][row], rows["sigma"][row] = sounding.data, sigma
        rows["split"][row], rows["truth/tier"][row] = split, tier.encode()
        rows["truth/count"][row], rows["truth/is_munition"][row] = len(bodies), anomaly.is_munition
        for group, sites in (("sites", sounding.sites), ("truth/sites", anomaly.scene.sites)):
            for name, values in _pose_rows(sites).items():
                rows[f"{group}/{name}"][row] = values
        for place, body in enumerate(bodies):
            rows["truth/class"][row, place] = anomaly.classes[place].encode()
            rows["truth/position"][row, place], rows["truth/axes"][row, place] = body.position, body.axes
            rows["truth/principal"][row, place] = body.principal(study.array.sampling)
    return first, rows


def _pose_rows(sites: Sites) -> dict[str, Floats]:
    firings = {} if sites.firings is None else _pose_rows(sites.firings)
    own = {"positions": sites.positions, "rotations": sites.matrices}
    return own | {f"firings/{name}": values for name, values in firings.items()}


def _text_for(names: Iterable[str], least: int = 1) -> np.dtype[Any]:
    return np.dtype(f"S{max(least, *(len(name.encode()) for name in names))}")


def _single_sigma(sounding: Sounding, index: int) -> Floats:
    """Sigma, never below the rounding of its datum, once both are known to fit single precision."""
    size = abs(sounding.data)
    sigma = np.fmax(sounding.sigma, float(_SINGLE.eps) * size)
    if sigma.min() < float(_SINGLE.tiny) or np.fmax(sigma, size).max() > float(_SINGLE.max):
        raise InputError(
            f"sample {index} has data or sigma beyond the range of single precision: "
            'set study.precision = "double"'
        )
    return sigma


def _checked_tiers(what: str, tiers: Any) -> dict[str, Population]:
    if not isinstance(tiers, Mapping) or not tiers:
        raise InputError(f'{what} must give one or more populations by name, as in {{"easy": "easy"}}')
    for name in tiers:
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError(f"{what}: a name must be printable text, not {name!r}")
    return {name: checked_population(population) for name, population in tiers.items()}


def _checked_variants(variants: Any) -> dict[str, str]:
    if not isinstance(variants, Mapping) or variants.keys() != set(SPLITS) or not all(variants.values()):
        raise InputError(
            "variants must give each split its letters, as in "
            '{"train": "abcfh", "validation": "e", "test": "dg"}'
        )
    letters = {split: checks.text(f"variants: {split}", variants[split]) for split in SPLITS}
    for one, other in combinations(SPLITS, 2):
        if shared := set(letters[one]) & set(letters[other]):
            raise InputError(f"variants: {min(shared)} is in both {one} and {other}, so it is not held out")
    return letters
