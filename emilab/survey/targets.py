"""From a survey table to a list of targets."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from emilab.base import checks
from emilab.base.errors import InputError
from emilab.base.limits import MOST_OBJECTS
from emilab.base.model import to_record
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.spool import Spool, SpooledFit
from emilab.running.journal import Journal
from emilab.running.runner import Runner
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.plain import plain
from emilab.soundings.footprint import footprint_of
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.result import provenance_of
from emilab.survey.field import Survey, read_survey
from emilab.survey.geojson import checked_crs
from emilab.survey.picking import SEPARATION, Picks
from emilab.survey.result import SurveyResult
from emilab.survey.target_table import target_columns, target_notes
from emilab.survey.tiling import is_picked, pieces_of, searched, tasks_of

#: How many times the noise an anomaly must reach.
THRESHOLD = 6.0


def invert_survey(
    survey: Survey | PathLike,
    array: SensorArray | str | None = None,
    *,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
    threshold: float = THRESHOLD,
    max_objects: int = 4,
    workers: int | None = None,
    client: Any = None,
    journal: Journal | None = None,
    crs: str | None = None,
    **options: Any,
) -> SurveyResult:
    """Find the buried sources that explain a survey, and list them as targets.

    `survey` is a table's path, with the `array` or preset that recorded it, or a `Survey`. A source's peak
    reaches `threshold` times the noise, and up to `max_objects` neighbours are fitted together. Tiles of the
    survey run on at most `workers` processes, or on a Dask `client`; a `journal` lets a stopped run go on.
    `progress` is called after each tile with the anomalies done and an estimate of their total. `crs` names
    the table's coordinate system, as in "EPSG:32632". The `options` are those of `read_survey`.
    """
    seed, threshold = checks.count("seed", seed, 0), checks.positive("threshold", threshold)
    max_objects = checks.count("max_objects", max_objects, 1, MOST_OBJECTS)
    with Runner(workers, client=client) as runner:
        survey = _as_survey(survey, array, options)
        crs = checked_crs(crs, survey.coordinates, survey.sites.positions[:, :2])
        result = find_targets(
            survey,
            runner,
            journal,
            seed=seed,
            threshold=threshold,
            max_objects=max_objects,
            progress=progress,
        )
    return replace(result, crs=crs)


def find_targets(
    survey: Survey,
    runner: Runner | None = None,
    journal: Journal | None = None,
    *,
    seed: int = 0,
    threshold: float = THRESHOLD,
    max_objects: int = 4,
    progress: Callable[[int, int], object] | None = None,
) -> SurveyResult:
    """`invert_survey` on a survey that has been read, with a study's `runner` and `journal`."""
    footprint, spool = footprint_of(survey.array), Spool(survey.array)
    pieces, found = pieces_of(survey, footprint), list[dict[str, Any]]()

    def spooled(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [record | {"fit": SpooledFit(record["fit"], spool)} for record in records]

    task, tasks = partial(searched, footprint, threshold, max_objects, seed), tasks_of(survey, pieces)
    answers = (journal or Journal()).map(
        runner or Runner(), task, tasks, "Searching", len(pieces), restore=spooled
    )
    for done, records in enumerate(answers, 1):
        found += records
        if progress is not None and done < len(pieces):
            progress(len(found), max(round(len(found) * len(pieces) / done), 1))

    found.sort(key=lambda record: -record["strength"])
    listed = _distinct(found, footprint.width, is_picked(survey.array))
    # Two tiles may both fit an anomaly on their border. One that nothing explains is kept for its note.
    kept = [k for k, record in enumerate(found) if listed[k] or not record["is_explained"]]
    fits: list[Fit] = [found[k]["fit"] for k in kept]
    centers, strengths, stations = (
        [found[k][key] for k in kept] for key in ("center", "strength", "station")
    )
    picks = Picks(np.reshape(centers, (-1, 2)), np.array(strengths), np.array(stations, int))
    if progress is not None and fits:
        progress(len(fits), len(fits))
    rows = [(anomaly, index) for anomaly, k in enumerate(kept) for index in listed[k]]
    targets = target_columns(survey, picks, fits, rows)
    settings = {
        "file": survey.source,
        "array": survey.array.name or to_record(survey.array),
        "threshold": threshold,
        "max_objects": max_objects,
        **plain(survey.options),
        **({} if survey.gain is None else {"gain": survey.gain}),
    }
    notes = survey.notes + target_notes(survey, picks, targets, threshold)
    return SurveyResult(
        survey, picks, fits, targets, notes, as_path(survey.source).name, provenance_of(settings, seed)
    )


def _as_survey(survey: Survey | PathLike, array: SensorArray | str | None, options: dict[str, Any]) -> Survey:
    if not isinstance(survey, Survey):
        if array is None:
            raise InputError("array: name the instrument that recorded the table, such as 'em61'")
        return read_survey(survey, array, **options)
    for name in [name for name, value in options.items() if value is not None]:
        raise InputError(f"{name} does not apply to a survey that has been read already")
    if array is not None and array_of(array) != survey.array:
        raise InputError("array is not the one that the survey was read with: leave it out")
    return survey


def _distinct(found: list[dict[str, Any]], width: float, overlap: bool) -> list[list[int]]:
    """For each anomaly, the objects of its fit that it lists: each once, from the anomaly nearest to it.

    If the fits `overlap`, each also holds stand-ins for the neighbours that reach into its data.
    """
    offers = sorted(
        (float(np.hypot(*(one.position[:2] - record["center"]))), anomaly, index)
        for anomaly, record in enumerate(found)
        if record["is_explained"]
        for index, one in enumerate(record["fit"].objects)
    )
    tree, listed = (
        KDTree(np.reshape([record["center"] for record in found], (-1, 2))),
        [list[int]() for _ in found],
    )
    for distance, anomaly, index in offers:
        one = found[anomaly]["fit"].objects[index]
        nearest = int(tree.query(one.position[:2])[1])
        if overlap and distance > SEPARATION * width and (listed[anomaly] or nearest != anomaly):
            continue
        # The nearest anomaly sees a place best. What it has found there stands.
        gaps = found[nearest]["fit"].positions[listed[nearest], :2] - one.position[:2]
        if overlap and nearest != anomaly and (np.hypot(*gaps.T) < SEPARATION * width).any():
            continue
        near = tree.query_ball_point(one.position[:2], 2 * width)
        rivals = (found[other]["fit"].objects[k] for other in near if other != anomaly for k in listed[other])
        if not any(_same(one, rival, width) for rival in rivals):
            listed[anomaly].append(index)
    return [sorted(indices) for indices in listed]


def _same(one: FittedObject, other: FittedObject, width: float) -> bool:
    """Whether two anomalies' objects are close, and agree on the map within three standard deviations."""
    apart = (one.position - other.position)[:2]
    covariance = (one.position_covariance + other.position_covariance)[:2, :2] + (width / 15) ** 2 * np.eye(2)
    return bool(np.hypot(*apart) < SEPARATION * width and apart @ np.linalg.solve(covariance, apart) < 9)
