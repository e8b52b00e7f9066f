"""A data set's card, and the page of a score."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emilab.render.page import Page, Picture, Section, Table, heading, page_of
from emilab.render.primitives import Points
from emilab.render.style import GREEN, MUTED, RED, SERIES, SILVER, gate_axis, legend, panels
from emilab.render.text import plain
from emilab.render.view import view_of
from emilab.study.dataset.result import DEPTH_BIN, DatasetResult
from emilab.study.dataset.scoring import ScoreResult
from emilab.study.dataset.shortcuts import TWIN, Findings, Row

_MARKS = {
    "samples": "Samples",
    "auc": "AUC",
    "count_correct": "Right count",
    "objects": "Objects",
    "found": "Found",
    "spurious": "Spurious",
    "position_error_median": "Median error (m)",
    "position_error_90": "90th percentile (m)",
    "polarizability_error_median": "Median polarizability error",
}
_MOST_POINTS = 2000
_SIMULATED = (
    "The soundings are simulated, from assumed site statistics. Wherever an object answers as a dipole, "
    "a dipole solver meets the model that made its data. With the full response that is so of the scrap, "
    "unless its tier is matched."
)
_SHORTCUTS = {
    "depth": "the flagged object's true depth",
    "strength": "the rms of the data",
    "misfit": "the misfit of one dipole",
}


@page_of.register
def dataset_page(result: DatasetResult) -> Page:
    figures, tables = result.summary(), result.tables()
    tiers, classes = (
        {heading(name): values for name, values in tables[table].items()} for table in ("tiers", "classes")
    )
    with result.open() as dataset:
        columns, array = dataset.columns, dataset.array
        layout = {
            "Dataset": [f"/{name}" for name in columns],
            "Shape": [" × ".join(map(str, column.shape)) for column in columns.values()],
            "Type": ["text" if c.dtype.kind == "S" else c.dtype.name for c in columns.values()],
            "Units": [column.attrs.get("units", "") for column in columns.values()],
        }
    caption = "Left, the depths. Right, the strongest channel of each tier's first sample, and its σ dotted."
    reading = (
        "Read it with h5py or emilab.open_dataset. It also holds the instrument in /array and its gates "
        "in /gates, and each row's CRC-32 in /checksums. The rows of an absent object are NaN."
    )
    sections = [
        *_audit(result.audit),
        Section(
            "Tiers and splits",
            [Table(tiers, "The number of samples of each kind."), Picture("tiers", _tiers(result), caption)],
        ),
        Section("In three dimensions", [_population(result)]),
        Section("Classes", [Table(classes, "Objects by class and tier, neighbours included.")]),
        Section("The file", [reading, Table(layout)]),
    ]
    facts = {"Soundings": f"{figures['count']:,}", "Size": f"{figures['bytes'] / 1e6:,.1f} MB"}
    secret = (
        "For a blind test give only the copy that “emilab blind” makes, of a run with a long secret seed. "
        "This card gives the seed, from which the truth can be made again."
    )
    facts |= {"Array": array.name} if array.name else {}
    return Page(result.title, result.headline(), sections, facts, [_SIMULATED, secret])


@page_of.register
def score_page(result: ScoreResult) -> Page:
    rows = [("All", result.figures()), *result.summary()["tiers"].items()]
    if rows[0][1]["unanswered"]:
        rows.insert(0, ("Answered", result.answered().figures()))
    marks = {"Tier": [name for name, _ in rows]} | {
        title: [row[key] for _, row in rows]
        for key, title in _MARKS.items()
        if np.isfinite(rows[0][1][key]) and (result.has_positions or key in ("samples", "auc"))
    }
    formats = {"Right count": ".1%", "Median polarizability error": ".1%", "AUC": ".3f"}
    table = Table(marks, "Errors are those of the objects that were found." * result.has_positions, formats)
    caption = "The dotted line marks the tolerance. An object with no answer never counts as within reach. "
    caption = caption * result.has_positions + "The ROC curve is of all tiers together." * (
        result.roc is not None
    )
    pictures = (
        [Picture("marks", _marks(result), caption.strip())]
        if result.has_positions or result.roc is not None
        else []
    )
    sections = [
        Section("Marks", [table, *pictures]),
        Section("In three dimensions", [_misses(result)] if result.has_positions else []),
    ]
    return Page(result.title, result.headline(), sections, notes=[*result.notes, _SIMULATED])


def _audit(found: Findings) -> list[Section]:
    def marks(rows: list[Row]) -> dict[str, list[Any]]:
        titles = {"auc": "AUC", "auc_sigma": "Standard error", "munitions": "Munitions", "clutter": "Clutter"}
        return {title: [row[key] for row in rows] for key, title in titles.items()}

    formats, (twins, tested) = {"AUC": ".2f", "Standard error": ".2f"}, found.twins
    alone = Table(
        {
            "Score": [heading(_SHORTCUTS[row["shortcut"]]) for row in found.shortcuts],
            **marks(found.shortcuts),
        },
        "How well one number tells munitions from clutter. At 0.5 it tells nothing; near 0 or 1, much.",
        formats,
    )
    twinned = "The test split holds no munition, so none can have a twin in training."
    if tested:
        twinned = (
            f"Of {tested} test munitions, {twins} ({twins / tested:.0%}) have a twin in training: a munition "
            f"whose polarizabilities are within {TWIN:.0%} of theirs. A model may only have memorised those."
        )
    scores = Table(
        {heading(key): [row[key] for row in found.references] for key in ("model", "split")}
        | marks(found.references),
        "The pipeline is invert and classify as they come, untrained, with the tiers' munitions as its "
        "library. The nearest neighbours learn from the training split, by the strength and decay of the "
        "data. A score needs both classes. study.reference sets how many samples are inverted.",
        formats,
    )
    return [Section("Shortcuts", [alone, twinned]), Section("Scores to beat", [scores])]


def _population(result: DatasetResult) -> Picture:
    with result.open() as dataset:
        positions, munitions = (
            dataset.columns[f"truth/{key}"][:_MOST_POINTS] for key in ("position", "is_munition")
        )
        sounding, count = dataset.sounding(0), len(dataset)
    neighbours = positions[:, 1:].reshape(-1, 3)
    marks = [
        Points(neighbours[~np.isnan(neighbours[:, 0])], SILVER, "Neighbours", 3),
        Points(positions[~munitions, 0], MUTED, "Clutter", 3),
        Points(positions[munitions, 0], RED, "Munitions", 5),
    ]
    caption = f"The objects of {_which(count)} samples together, each placed from its own flag."
    return Picture("view", view_of(sounding, marks, field_lines=False), caption)


def _misses(result: ScoreResult) -> Picture:
    x, y, depth, found = (result.objects[key][:_MOST_POINTS] for key in ("x", "y", "depth", "found"))
    positions = np.column_stack([x, y, -depth])
    marks = [Points(positions[found], GREEN, "Found", 3), Points(positions[~found], RED, "Not found", 6)]
    which = _which(len(result.objects["found"]))
    caption = f"The true positions of {which} objects together, each placed from its own flag."
    return Picture("view", view_of(result.sounding, marks, field_lines=False), caption)


def _which(count: int) -> str:
    return f"the first {_MOST_POINTS:,}" if count > _MOST_POINTS else "all"


def _tiers(result: DatasetResult) -> Figure:
    figure, ((depths, decays),) = panels(1, 2, 3.6)
    census = result.census
    bins = np.arange(max(step for _, step in census.depths) + 2)
    with result.open() as dataset:
        gates, order = gate_axis(decays, dataset.array.sampling)
        for index, (tier, sample) in enumerate(sorted(census.firsts.items())):
            color, sounding = SERIES[index % len(SERIES)], dataset.sounding(sample)
            counts = [census.depths[tier, step] for step in bins[:-1]]
            depths.plot(
                DEPTH_BIN * bins, 100 * np.cumsum([0, *counts]) / sum(counts), color=color, label=plain(tier)
            )
            data, sigma = (abs(v).reshape(-1, v.shape[-1]) for v in (sounding.data, sounding.sigma))
            channel = np.nansum(data, axis=1).argmax()
            decays.plot(gates, data[channel, order], color=color)
            decays.plot(gates, sigma[channel, order], color=color, ls=":")
        unit = dataset.columns["data"].attrs["units"]
    decays.set(yscale="log", ylabel=f"Magnitude ({unit})")
    depths.set(xlabel="Depth (m)", ylabel="Objects above it (%)")
    legend(figure, depths.lines)
    return figure


def _marks(result: ScoreResult) -> Figure:
    figure, (row,) = panels(1, result.has_positions + (result.roc is not None), 3.6)
    if result.has_positions:
        for index, tier in enumerate(np.unique(result.objects["tier"])):
            errors = np.sort(result.objects["position_error"][result.objects["tier"] == tier])
            reach = np.geomspace(1e-4, max(1, 2 * result.tolerance), 400)
            within = 100 * np.searchsorted(errors, reach, side="right") / len(errors)
            row[0].plot(reach, within, color=SERIES[index % len(SERIES)], label=plain(tier))
        legend(figure, row[0].lines)
        row[0].axvline(result.tolerance, color=MUTED, ls=":")
        row[0].set(xscale="log", xlabel="Position error (m)", ylabel="Objects within it (%)", ylim=(0, 103))
    if result.roc is not None:
        row[-1].plot(100 * result.roc.false_positive_rate, 100 * result.roc.true_positive_rate, color=MUTED)
        row[-1].set(
            xlabel="Clutter dug, of all tiers (%)",
            ylabel="Munitions found (%)",
            xlim=(-2, 102),
            ylim=(0, 103),
        )
    return figure
