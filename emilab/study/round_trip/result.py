"""Dig lists, scored against the truth."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emilab.base.arrays import Floats, Ints
from emilab.classification.classify import DigList
from emilab.classification.library import Library
from emilab.classification.roc import Roc, roc
from emilab.storage.result import Columns, Result, columns_of
from emilab.study.round_trip.site import InvertedSite

VERDICTS = ("munition dug", "munition left", "clutter dug", "clutter left")
#: The distance between flags on the map, m.
FLAG_SPACING = 1.5


@dataclass(frozen=True, repr=False, eq=False)
class RoundTripResult(Result):
    """A `site`, and each classifier's dig list by name. Where no name is given, the first is meant.

    The positions in `site` and `dig_lists` are measured from each anomaly's own flag.
    """

    site: InvertedSite
    library: Library
    dig_lists: Mapping[str, DigList]
    #: The number of labelled anomalies that the classifiers were offered.
    trained: int
    title: str
    provenance: dict[str, Any]
    #: The buried types that the library was made without.
    absent: tuple[str, ...] = ()

    @property
    def first(self) -> str:
        """The first classifier's name."""
        return next(iter(self.dig_lists))

    @cached_property
    def rocs(self) -> dict[str, Roc]:
        """Each classifier's curve; none if the site lacks munitions or clutter."""
        if not self.site.has_both_classes:
            return {}
        labels, seed = self.site.is_munition, self.provenance["seed"]
        return {name: roc(each.scores, labels, seed=seed) for name, each in self.dig_lists.items()}

    @cached_property
    def flags(self) -> Floats:
        """Each anomaly's place (anomalies, 3) on the map: a square grid, row by row."""
        count = len(self.site.fits)
        rows, columns = np.divmod(np.arange(count), int(np.ceil(np.sqrt(count))))
        return FLAG_SPACING * np.column_stack([columns, rows, 0 * rows])

    @cached_property
    def classes(self) -> list[str]:
        """The class of the object that each anomaly was picked for."""
        return [anomaly.classes[0] for anomaly in self.site.anomalies]

    @cached_property
    def is_absent(self) -> NDArray[np.bool_]:
        """Whether each anomaly holds a munition of a type that the library was made without."""
        return self.site.is_munition & np.isin(self.classes, self.absent)

    def verdicts(self, name: str = "") -> Ints:
        """Each anomaly's fate at the stop-dig point, as an index into `VERDICTS`."""
        return 2 * ~self.site.is_munition + ~self.dig_lists[name or self.first].dig

    def ranks(self, name: str = "") -> Ints:
        """Each anomaly's place in the dig list, from 1."""
        return np.argsort(self.dig_lists[name or self.first].order) + 1

    def worst_munitions(self, name: str = "") -> Ints:
        """The anomalies that hold a munition, the last to be dug first."""
        order = self.dig_lists[name or self.first].order[::-1]
        return order[self.site.is_munition[order]]

    def confusion(self, name: str = "") -> dict[str, list[Any]]:
        """For each true class, how many anomalies are dug as each library item, dug unmatched, or left."""
        digs = self.dig_lists[name or self.first]
        calls = [
            (f"dug as {match}" if match else "dug, no match") if dug else "left"
            for match, dug in zip(digs.matches, digs.dig, strict=True)
        ]
        headings = [
            *(f"dug as {item}" for item in self.library.names),
            *sorted(set(calls) - {"left"}),
            "left",
        ]
        ordered = sorted(set(zip(~self.site.is_munition, self.classes, strict=True)))
        rows = dict.fromkeys(
            [*(n for n in self.library.names if n in self.classes), *(n for _, n in ordered)]
        )
        pairs = list(zip(self.classes, calls, strict=True))
        return {"class": list(rows)} | {call: [pairs.count((row, call)) for row in rows] for call in headings}

    def figures(self, name: str = "") -> dict[str, Any]:
        """One classifier's scores. Those of the curve are NaN if the site lacks a class."""
        curve, counts = self.rocs.get(name or self.first), np.bincount(self.verdicts(name), minlength=4)
        keys = (
            "clutter_dug",
            "clutter_fraction",
            "clutter_fraction_low",
            "clutter_fraction_high",
            "auc",
            "auc_low",
            "auc_high",
        )
        values = (
            [np.nan] * len(keys)
            if curve is None
            else [
                curve.clutter_dug,
                curve.clutter_fraction,
                *curve.clutter_fraction_interval,
                curve.auc,
                *curve.auc_interval,
            ]
        )
        digs = self.dig_lists[name or self.first]
        return dict(zip(keys, values, strict=True)) | {
            "stop": digs.stop,
            "munitions_left_at_stop": int(counts[1]),
            "clutter_dug_at_stop": int(counts[2]),
            "cannot_analyse": int((~digs.analysable).sum()),
            **digs.figures(),
            "absent_munitions_left_at_stop": int((self.is_absent & ~digs.dig).sum()),
        }

    def headline(self) -> str:
        count, munitions = len(self.site.fits), int(self.site.is_munition.sum())
        figures = self.figures()
        stop = f"{self.first} digs {figures['stop']:,} of {count:,} anomal{'y' if count == 1 else 'ies'}"
        if munitions:
            left = figures["munitions_left_at_stop"] or "none"
            stop += f" and leaves {left} of {munitions:,} munition{'s' * (munitions > 1)}"
        if absent := int(self.is_absent.sum()):
            dug = absent - figures["absent_munitions_left_at_stop"]
            stop += (
                f". It {'digs' if dug else 'leaves'} the one munition whose type is not in the library"
                if absent == 1
                else f". Of {absent:,} munitions whose type is not in the library, it digs {dug or 'none'}"
            )
        if not self.rocs:
            missing = "clutter" if munitions else "munition"
            return f"The site holds no {missing}, so there is no ROC curve. At its stop-dig point {stop}."
        shares = ", ".join(f"{name} {curve.clutter_fraction:.1%}" for name, curve in self.rocs.items())
        return f"Clutter dug before the last munition: {shares}. At its stop-dig point {stop}."

    def summary(self) -> dict[str, Any]:
        return {
            "anomalies": len(self.site.fits),
            "munitions": int(self.site.is_munition.sum()),
            "absent_munitions": int(self.is_absent.sum()),
            "library": self.dig_lists[self.first].origin,
            "training": self.trained,
            "method": self.site.fits[0].method,
            "classifiers": {name: self.figures(name) for name in self.dig_lists},
        }

    def tables(self) -> dict[str, Columns]:
        anomalies, fits = self.site
        rows = [{"classifier": name, **self.figures(name)} for name in self.dig_lists]
        x, y, z = (np.array([anomaly.scene.target.positions[0] for anomaly in anomalies]) + self.flags).T
        tables: dict[str, Columns] = {
            "classifiers": columns_of(rows),
            "truth": {
                "anomaly": np.arange(len(fits)),
                "class": self.classes,
                "is_munition": self.site.is_munition,
                "x": x,
                "y": y,
                "depth": -z,
                "neighbour": [", ".join(anomaly.classes[1:]) for anomaly in anomalies],
                "objects_found": [len(fit.objects) for fit in fits],
                "misfit": [fit.misfit for fit in fits],
                "coherence": [fit.coherence for fit in fits],
            },
        }
        for name in self.dig_lists:
            suffix = "" if name == self.first else "_" + re.sub(r"\W+", "_", name).strip("_")
            while f"dig_list{suffix}" in tables:
                suffix += "_"
            tables[f"dig_list{suffix}"], tables[f"confusion{suffix}"] = (
                self.dig_columns(name),
                self.confusion(name),
            )
            if curve := self.rocs.get(name):
                tables[f"roc{suffix}"] = {"clutter": curve.clutter, "munitions": curve.munitions}
        return tables

    def dig_columns(self, name: str = "") -> dict[str, Any]:
        """The dig list in the map's coordinates, with each anomaly's true class."""
        columns = self.dig_lists[name or self.first].columns()
        order = columns["anomaly"]
        x, y, _ = self.flags[order].T
        return columns | {
            "x": columns["x"] + x,
            "y": columns["y"] + y,
            "true_class": [self.classes[k] for k in order],
        }

    def files(self) -> dict[str, Callable[[Path], object]]:
        return {"library.h5": self.library.save}
