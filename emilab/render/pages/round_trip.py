"""The page of a round trip."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emilab.classification.classify import DigList
from emilab.render.page import Interval, Page, Picture, Section, Table, coordinate_format, heading, page_of
from emilab.render.polarizability_plots import Curves, polarizability_figure
from emilab.render.round_trip_plots import feature_figure, roc_figure, site_view
from emilab.sensors.sampling import TimeGates
from emilab.study.round_trip.result import FLAG_SPACING, RoundTripResult

_WORST, _LISTED, _BINS = 6, 25, 14


@page_of.register
def round_trip_page(result: RoundTripResult) -> Page:
    (anomalies, fits), first = result.site, result.first
    digs, scene = result.dig_lists[first], anomalies[0].scene
    curves = "Ties count against the classifier. A dot marks the last munition, and a bar the stop-dig point."
    site = (
        f"Each anomaly's true position, coloured by the verdict of {first}. "
        f"Anomalies are simulated one by one, and laid out {FLAG_SPACING:g} m apart."
    )
    features = f"The fitted object that {first} finds most like a munition, for each anomaly that has one."
    confusion = {heading(key): values for key, values in result.confusion().items()}
    listed = {key: values[:_LISTED] for key, values in result.dig_columns().items()}
    sections = [
        Section(
            "Digging",
            [Picture("roc", roc_figure(result), curves), _scores(result)]
            if result.rocs
            else [_scores(result)],
        ),
        Section("What is left", [digs.assurance()]),
        Section("The site", [Picture("site", site_view(result), site)]),
        Section("By type", [Table(confusion, f"Anomalies by true class, at the stop-dig point of {first}.")]),
        Section(
            "Features",
            [Picture("features", feature_figure(result), features)] if (digs.indices >= 0).any() else [],
        ),
        Section("The worst-ranked munitions", _worst(result)),
        Section("The top of the dig list", [dig_table(listed, digs), "dig_list.csv has every anomaly."]),
    ]
    facts = {
        "Anomalies": f"{len(fits):,}",
        "Munitions": f"{result.site.is_munition.sum():,}",
        "Labelled for training": f"{result.trained:,}",
        "Inversion": fits[0].method,
    }
    if scene.array.name:
        facts["Array"] = scene.array.name
    notes = [
        "Munitions are simulated with their full response where it is shipped, and scrap as dipoles."
        if scene.response == "full"
        else "The objects are simulated with the dipole model that also inverts them.",
        "The site's statistics are assumed, and its munitions are generic bodies.",
        *digs.notes,
    ]
    if result.rocs:
        notes.append(
            "The bootstrap cannot draw a munition harder than the hardest here, so its upper limit on the "
            "clutter dug is optimistic. Run several seeds."
        )
    if not result.trained:
        notes.append(
            "No training set with both classes was drawn, so a classifier that learns simulates its own."
        )
    return Page(result.title, result.headline(), sections, facts, notes)


def dig_table(columns: Mapping[str, Any], digs: DigList, unit: str = "m") -> Table:
    """Rows of a dig list, whose x and y are in `unit`."""
    place = coordinate_format(unit)
    lengths = {"x": f"x ({unit})", "y": f"y ({unit})", "depth": "Depth (m)"}
    # These scores only put an anomaly at one end of the list.
    scores = np.where(np.asarray(columns["note"]) == "", columns["score"], np.nan)
    shown = {
        lengths.get(key, key.replace("_", " ").capitalize()): values
        for key, values in {**columns, "score": scores}.items()
        if key != "library" and (key != "note" or any(values))
    }
    caption = f"By {digs.method}, which stops after {digs.stop:,} of {len(digs):,}."
    return Table(shown, caption, dict(zip(lengths.values(), (place, place, ".2f"), strict=True)))


def _scores(result: RoundTripResult) -> Table:
    rows = [result.figures(name) for name in result.dig_lists]
    columns: dict[str, Any] = {"Classifier": list(result.dig_lists)}
    if curves := list(result.rocs.values()):
        columns |= {
            "Clutter dug": [curve.clutter_dug for curve in curves],
            "Share (%)": [
                Interval(*100 * np.r_[c.clutter_fraction, c.clutter_fraction_interval]) for c in curves
            ],
            "AUC": [Interval(c.auc, *c.auc_interval) for c in curves],
        }
    at_stop = {
        "Stops after": "stop",
        "Munitions left": "munitions_left_at_stop",
        **({"Of absent types": "absent_munitions_left_at_stop"} if result.absent else {}),
        "Expected left": "expected_left",
        "Cannot analyse": "cannot_analyse",
    }
    columns |= {title: [row[key] for row in rows] for title, key in at_stop.items()}
    caption = "Clutter dug before the last munition, with 95% bootstrap intervals." * bool(curves)
    return Table(columns, caption, {"Share (%)": ".1f", "AUC": ".3f", "Expected left": ".2f"})


def _worst(result: RoundTripResult) -> list[Picture | Table]:
    worst, sampling = result.worst_munitions()[:_WORST], result.library.sampling
    if not len(worst):
        return []
    ranks, digs = result.ranks()[worst], result.dig_lists[result.first]
    anomalies, fits = ([items[k] for k in worst] for items in result.site)
    bodies = [anomaly.scene.target.members[0] for anomaly in anomalies]
    curves = [
        Curves(
            f"Rank {rank}: {body.name}", fit.objects[index] if fit.objects else None, body.principal(sampling)
        )
        for rank, body, fit, index in zip(ranks, bodies, fits, digs.indices[worst], strict=True)
    ]
    columns: dict[str, Any] = {
        "Rank": ranks,
        "Anomaly": worst,
        "Class": [body.name for body in bodies],
        "Depth (m)": [-body.position[2] for body in bodies],
        "Neighbour": [", ".join(anomaly.classes[1:]) or "none" for anomaly in anomalies],
        "Objects found": [len(fit.objects) for fit in fits],
        "χ² per datum": [fit.misfit for fit in fits],
        "Match": [digs.matches[k] for k in worst],
        "Dug": digs.dig[worst],
    }
    caption = (
        f"The munitions that {result.first} reaches last: the fitted object that it scored, and the truth."
    )
    if isinstance(sampling, TimeGates) and len(sampling) > 2 * _BINS:
        curves, sampling = _binned(curves, sampling)
        caption += (
            f" Both are averaged into {_BINS} bins of gates, whose bands take the gates as independent."
        )
    return [Picture("worst-munitions", polarizability_figure(curves, sampling), caption), Table(columns)]


def _binned(curves: list[Curves], gates: TimeGates) -> tuple[list[Curves], TimeGates]:
    """Means over neighbouring gates, since the worst munitions are lost in the noise of any one."""
    weights = np.zeros((len(gates), _BINS))
    for index, group in enumerate(np.array_split(np.argsort(gates.values), _BINS)):
        weights[group, index] = 1 / len(group)
    binned = []
    for title, fitted, true in curves:
        if fitted is not None:
            sigma = np.sqrt(np.minimum(fitted.principal_sigma, 1e100) ** 2 @ weights**2)
            fitted = fitted.replace(principal=fitted.principal @ weights, principal_sigma=sigma)
        binned.append(Curves(title, fitted, None if true is None else true @ weights))
    return binned, TimeGates(gates.values @ weights)
