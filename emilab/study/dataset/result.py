"""A finished data set, and the figures of its card."""

import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.simulation.population import Population
from emilab.storage.atomic import PathLike, as_path, atomic_path
from emilab.storage.result import Columns, Result, columns_of
from emilab.study.claim import journal_in
from emilab.study.dataset.file import SHIFTED, SPLITS, Dataset, fingerprint_in, open_dataset
from emilab.study.dataset.shortcuts import Audit, Findings
from emilab.study.dataset.writer import DATASET
from emilab.study.outputs import files_of

#: The width of a bin of depths, m.
DEPTH_BIN = 0.05
_ROWS_AT_ONCE = 4096


class Census(NamedTuple):
    """Counts, each under its tier and one more key."""

    #: Samples by split.
    splits: Counter[tuple[str, str]]
    #: Samples that hold "munitions", and that hold "several objects".
    contents: Counter[tuple[str, str]]
    #: Objects by class, and by bin of depth.
    classes: Counter[tuple[str, str]]
    depths: Counter[tuple[str, int]]
    #: The first sample of each tier.
    firsts: dict[str, int]


@dataclass(frozen=True, repr=False, eq=False)
class DatasetResult(Result):
    """The file at `path`. After a run with no folder it is temporary, and `save` keeps a copy.

    The card's library holds the munitions of the `populations`, and it inverts `reference` samples a figure.
    """

    path: Path
    title: str
    provenance: dict[str, Any]
    populations: Sequence[Population] = ()
    reference: int = 0

    def open(self, split: str | None = None) -> Dataset:
        """The samples, as `open_dataset` gives them."""
        return open_dataset(self.path, split)

    @cached_property
    def census(self) -> Census:
        """What the file holds, counted a part at a time."""
        census = Census(Counter(), Counter(), Counter(), Counter(), {})
        names = ("truth/tier", "split", "truth/is_munition", "truth/count", "truth/class", "truth/position")
        with self.open() as dataset:
            for first in range(0, len(dataset), _ROWS_AT_ONCE):
                parts = (dataset.rows(name, slice(first, first + _ROWS_AT_ONCE)).tolist() for name in names)
                for sample, row in enumerate(zip(*parts, strict=True), first):
                    tier, (split, is_munition, count, classes, positions) = row[0].decode(), row[1:]
                    census.firsts.setdefault(tier, sample)
                    census.splits[tier, split.decode()] += 1
                    census.contents[tier, "munitions"] += is_munition
                    census.contents[tier, "several objects"] += count > 1
                    for name, (_, _, z) in zip(classes[:count], positions, strict=False):
                        census.classes[tier, name.decode()] += 1
                        census.depths[tier, int(-z / DEPTH_BIN)] += 1
        return census

    @cached_property
    def audit(self) -> Findings:
        """What the set gives away, and the scores to beat. It is worked out when it is first asked for."""
        with self.open() as dataset, threadpool_limits(1):
            audit = Audit(dataset)
            references = audit.references(self.populations, self.reference)
            return Findings(audit.shortcuts(self.reference), audit.twins(), references)

    @property
    def _splits(self) -> list[str]:
        return [*SPLITS, *{split for _, split in self.census.splits} & {SHIFTED}]

    def headline(self) -> str:
        figures = self.summary()
        splits = ", ".join(f"{count:,} {split}" for split, count in figures["splits"].items())
        return (
            f"{DATASET} holds {figures['count']:,} labelled sounding{'s' * (figures['count'] > 1)} "
            f"({splits}), {figures['munitions']:,} of them over a munition.{self.audit.in_words()}"
        )

    def summary(self) -> dict[str, Any]:
        tiers = self.tables()["tiers"]
        with self.open() as dataset:
            shape, dtype = dataset.columns["data"].shape, dataset.columns["data"].dtype
        return {
            "count": shape[0],
            "shape": list(shape),
            "dtype": dtype.name,
            "bytes": self.path.stat().st_size,
            "munitions": sum(tiers["munitions"]),
            "splits": {split: sum(tiers[split]) for split in self._splits},
            "tiers": dict(zip(tiers["tier"], tiers["samples"], strict=True)),
            **self.audit.summary(),
        }

    def tables(self) -> dict[str, Columns]:
        splits, contents, classes, _, firsts = self.census
        tiers, names = sorted(firsts), sorted({name for _, name in classes})
        return {
            "tiers": {
                "tier": tiers,
                "samples": [sum(splits[tier, split] for split in self._splits) for tier in tiers],
                **{split: [splits[tier, split] for tier in tiers] for split in self._splits},
                **{key: [contents[tier, key] for tier in tiers] for key in ("munitions", "several objects")},
            },
            "classes": {"class": names, **{f"in {t}": [classes[t, name] for name in names] for t in tiers}},
            "shortcuts": columns_of(self.audit.shortcuts),
            "references": columns_of(self.audit.references),
        }

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the card and, unless it is there, `dataset.h5`. Only `overwrite` replaces another data set.

        The file is not among `files`, which a later run into the folder would remove.
        """
        target, identity = as_path(folder) / DATASET, fingerprint_in(self.path)
        if identity is None:
            raise InputError(f"{self.path} has been removed or damaged since the run")
        if target.exists() and target.samefile(self.path):
            return super().save(folder, overwrite=overwrite)
        names, size = files_of("dataset"), self.path.stat().st_size
        with journal_in(folder, identity, checks.flag("overwrite", overwrite), names, size):
            if target.exists():
                return super().save(folder)
            with atomic_path(target) as temporary:
                shutil.copyfile(self.path, temporary)
            try:
                return super().save(folder)
            except BaseException:
                target.unlink()  # or it would lie among an earlier run's files
                raise

    def __repr__(self) -> str:
        return f"DatasetResult({str(self.path)!r})"
