"""Labelled soundings, written to one file."""

import json
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.limits import MOST_TRIALS
from emilab.base.model import Model
from emilab.running.journal import Journal
from emilab.running.runner import Runner, rng_for
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.sampling import TimeGates
from emilab.simulation.population import Anomaly, Population, cued_sites
from emilab.soundings.sites import Sites, as_sites
from emilab.soundings.sounding import Sounding
from emilab.storage.ownership import digest_of, register
from emilab.study.claim import fingerprint, journal_in
from emilab.study.dataset.file import SPLITS, fixed_record
from emilab.study.dataset.result import DatasetResult
from emilab.study.dataset.writer import DATASET, UNFINISHED, Block, BlockWriter, Column, file_bytes
from emilab.study.round_trip.site import SCORED
from emilab.study.round_trip.study import checked_population
from emilab.study.study import ResumableStudy

#: The random stream of each sample's tier and split. Those below it are the round trips'.
_LABELLING = 3
#: An anomaly has the flagged object and at most one neighbour.
_OBJECTS = 2
_BLOCK_BYTES, _BLOCK_ROWS = 2**20, 16
_SINGLE = np.finfo(np.float32)


class DatasetStudy(ResumableStudy, kind="dataset"):
    """Measure `count` anomalies with an `array`, and write them with their truth to `dataset.h5`.

    `tiers` gives each tier's population by name; by default they are the presets. A sample is equally
    likely to be of any tier, and falls to train, validation or test with the shares `splits`. It depends on
    `seed` and its number alone. `precision` is that of the data and sigma; all else is double.
    `sites` are the array's poses about each flag.
    """

    tiers: Mapping[str, Population]
    splits: Floats

    def __init__(
        self,
        array: SensorArray,
        count: int = 1000,
        *,
        tiers: Mapping[str, Population] | None = None,
        sites: Sites | ArrayLike | None = None,
        splits: ArrayLike = (0.8, 0.1, 0.1),
        precision: Literal["single", "double"] = "single",
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.array = array_of(array)
        self.count = checks.count("count", count, most=MOST_TRIALS)
        self.tiers = MappingProxyType(_checked_tiers(tiers))
        self.splits = checks.all_positive("splits", checks.floats("splits", splits, (3,)), or_zero=True)
        if abs(self.splits.sum() - 1) > 1e-6:
            raise InputError(f"splits are shares, so they must add up to 1, not {self.splits.sum():g}")
        self.sites = None if sites is None else as_sites(sites, self.array)
        if self.sites is not None and self.sites.firings is not None:
            raise InputError("sites: a data set stores one pose a site, so leave out firings")
        self.precision = checks.choice("precision", precision, ("single", "double"))

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "tiers": dict(self.tiers)}

    def things(self) -> list[Model]:
        return [self.sample(0)[0].scene]

    def sample(self, index: int) -> tuple[Anomaly, Sounding, str, str]:
        """A sample's anomaly, sounding, tier and split.

        The first two are those of a round trip with this seed on the tier's population.
        """
        for_tier, for_split = rng_for(self.seed, _LABELLING, index).random(2)
        tier = list(self.tiers)[int(for_tier * len(self.tiers))]
        split = SPLITS[int((for_split * self.splits.sum() >= self.splits.cumsum()[:2]).sum())]
        random = rng_for(self.seed, SCORED, index)
        anomaly = self.tiers[tier].draw(self.array, random, self._poses)
        return anomaly, anomaly.scene.measure(random), tier, split

    @cached_property
    def _poses(self) -> Sites:
        return cued_sites(self.array) if self.sites is None else self.sites

    @cached_property
    def _columns(self) -> dict[str, Column]:
        sampling, sites = self.array.sampling, len(self._poses)
        timed, shape = isinstance(sampling, TimeGates), (sites, self.array.channels, len(sampling))
        real, double = np.dtype("f4" if self.precision == "single" else "f8"), np.dtype("f8")
        values, unit = (real, "V") if timed else (np.result_type(real, np.complex64), "Wb")
        poses = {"positions": Column((sites, 3), double, "m"), "rotations": Column((sites, 3, 3), double)}
        principal = (double, "m^3/s") if timed else (np.dtype("c16"), "m^3")
        return {
            "data": Column(shape, values, unit),
            "sigma": Column(shape, real, unit),
            "split": Column((), np.dtype("S10")),
            **{f"{group}/{name}": poses[name] for group in ("sites", "truth/sites") for name in poses},
            "truth/tier": Column((), np.dtype(f"S{max(len(name.encode()) for name in self.tiers)}")),
            "truth/count": Column((), np.dtype("i8")),
            "truth/is_munition": Column((), np.dtype(bool)),
            "truth/class": Column((_OBJECTS,), np.dtype("S32")),
            "truth/position": Column((_OBJECTS, 3), double, "m"),
            "truth/axes": Column((_OBJECTS, 3, 3), double),
            "truth/principal": Column((_OBJECTS, 3, len(sampling)), *principal),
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
        return DatasetResult(path.absolute(), self.title or "A data set", self.provenance)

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
            rows[f"{group}/positions"][row], rows[f"{group}/rotations"][row] = sites.positions, sites.matrices
        for place, body in enumerate(bodies):
            rows["truth/class"][row, place] = anomaly.classes[place].encode()
            rows["truth/position"][row, place], rows["truth/axes"][row, place] = body.position, body.axes
            rows["truth/principal"][row, place] = body.principal(study.array.sampling)
    return first, rows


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


def _checked_tiers(tiers: Any) -> dict[str, Population]:
    tiers = {name: name for name in ("easy", "typical", "hard")} if tiers is None else tiers
    if not isinstance(tiers, Mapping) or not tiers:
        raise InputError('tiers must give one or more populations by name, as in {"easy": "easy"}')
    for name in tiers:
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError(f"tiers: a name must be printable text, not {name!r}")
    return {name: checked_population(population) for name, population in tiers.items()}
