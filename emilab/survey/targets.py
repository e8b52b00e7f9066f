"""From a survey table to a list of targets."""

from collections.abc import Callable, Iterator
from typing import Unpack

import numpy as np
from scipy.spatial import KDTree

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.base.limits import MOST_OBJECTS
from emilab.base.model import to_record
from emilab.inversion.fit import Fit, FittedObject
from emilab.sensors.array import SensorArray, array_of
from emilab.sensors.plain import plain
from emilab.soundings.footprint import Footprint, footprint_of
from emilab.soundings.sounding import Sounding
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.result import provenance_of
from emilab.survey.anomaly import MAX_DEPTH, RELATIVE_ERROR, cut_out, fit_anomaly
from emilab.survey.field import Survey, read_survey
from emilab.survey.picking import SEPARATION, THRESHOLD, Picks, pick
from emilab.survey.result import SurveyResult
from emilab.tables.options import TableOptions

#: An anomaly whose fit has less coherence than this is not taken for buried metal.
LEAST_COHERENCE = 0.5
#: A position is "open" when its standard deviation along some axis passes this, m.
OPEN = 0.2


def invert_survey(
    survey: Survey | PathLike,
    array: SensorArray | str | None = None,
    *,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
    threshold: float = THRESHOLD,
    max_objects: int = 4,
    gain: float | None = None,
    **options: Unpack[TableOptions],
) -> SurveyResult:
    """Pick the anomalies of a survey, invert each, and list the targets.

    `survey` is a table's path, with the `array` or preset that recorded it, or a `Survey`. An anomaly
    reaches `threshold` times the noise and is given up to `max_objects` objects. `progress` is called with
    the number of anomalies done and their total. `gain` and the `options` are those of `read_survey`.
    """
    seed, threshold = checks.count("seed", seed, 0), checks.positive("threshold", threshold)
    max_objects = checks.count("max_objects", max_objects, 1, MOST_OBJECTS)
    survey = _as_survey(survey, array, gain, options)
    sounding, footprint = survey.sounding, footprint_of(survey.sounding.array)
    points, width = sounding.sites.positions[:, :2], footprint.width
    picks = pick(sounding.data / sounding.sigma, points, survey.headings, footprint, threshold)

    fits = []
    for center, (part, reach) in zip(picks.centers, anomalies_of(survey, picks.centers), strict=True):
        fits.append(fit_anomaly(part, center, reach, width, max_objects, seed))
        if progress is not None:
            progress(len(fits), len(picks.centers))

    targets = _columns(survey, picks, fits, _distinct(picks, fits, width))
    notes = survey.notes + _notes(survey, picks, fits, targets, threshold)
    settings = {
        "file": survey.source,
        "array": sounding.array.name or to_record(sounding.array),
        "threshold": threshold,
        "max_objects": max_objects,
        **plain(survey.options),
        **({} if survey.gain is None else {"gain": survey.gain}),
    }
    return SurveyResult(
        survey, picks, fits, targets, notes, as_path(survey.source).name, provenance_of(settings, seed)
    )


def anomalies_of(survey: Survey, centers: Floats) -> Iterator[tuple[Sounding, float]]:
    """For each of `centers` (n, 2), the stations that see it, and how far from it to search, in metres."""
    footprint, tree = footprint_of(survey.sounding.array), KDTree(survey.sounding.sites.positions[:, :2])
    reach = footprint.width + np.hypot(*footprint.centers.T).max()
    for center in centers:
        stations = _in_view(np.sort(tree.query_ball_point(center, reach)), center, survey, footprint)
        yield cut_out(survey.sounding, stations), reach + footprint.width / 2


def _as_survey(
    survey: Survey | PathLike, array: SensorArray | str | None, gain: float | None, options: TableOptions
) -> Survey:
    if not isinstance(survey, Survey):
        if array is None:
            raise InputError("array: name the instrument that recorded the table, such as 'em61'")
        return read_survey(survey, array, gain=gain, **options)
    for name in [*options, *["gain"] * (gain is not None)]:
        raise InputError(f"{name} does not apply to a survey that has been read already")
    if array is not None and array_of(array) != survey.sounding.array:
        raise InputError("array is not the one that the survey was read with: leave it out")
    return survey


def _in_view(stations: Ints, center: Floats, survey: Survey, footprint: Footprint) -> Ints:
    """Those `stations` at which some channel looks within an anomaly's width of `center`."""
    sites = survey.sounding.sites
    local = np.einsum("si,sij->sj", center - sites.positions[stations, :2], sites.matrices[stations, :2, :2])
    return stations[KDTree(footprint.centers).query(local)[0] <= footprint.width]


def _distinct(picks: Picks, fits: list[Fit], width: float) -> list[tuple[int, int]]:
    """The anomaly and the index in its fit of each object, once, from the anomaly that it is nearest."""
    found = [
        (float(np.hypot(*(position[:2] - picks.centers[anomaly]))), anomaly, index)
        for anomaly, fit in enumerate(fits)
        for index, position in enumerate(fit.positions)
        if fit.coherence >= LEAST_COHERENCE
    ]
    tree = KDTree(picks.centers)
    kept: dict[int, list[int]] = {anomaly: [] for anomaly in range(len(fits))}
    for distance, anomaly, index in sorted(found):
        one = fits[anomaly].objects[index]
        # Far from its own anomaly's peak, an object only stands in for a neighbour seen at the edge.
        nearest = int(tree.query(one.position[:2])[1])
        if distance > SEPARATION * width and (kept[anomaly] or nearest != anomaly):
            continue
        # The nearest anomaly sees a place best. What it has found there stands.
        gaps = fits[nearest].positions[kept[nearest], :2] - one.position[:2]
        if nearest != anomaly and (np.hypot(*gaps.T) < SEPARATION * width).any():
            continue
        rivals = (
            fits[other].objects[k]
            for other in tree.query_ball_point(one.position[:2], 2 * width)
            for k in kept[other]
            if other != anomaly
        )
        if not any(_same(one, rival, width) for rival in rivals):
            kept[anomaly].append(index)
    return [(anomaly, index) for anomaly, indices in kept.items() for index in sorted(indices)]


def _same(one: FittedObject, other: FittedObject, width: float) -> bool:
    """Whether two anomalies' objects are close, and agree on the map within three standard deviations."""
    apart = (one.position - other.position)[:2]
    covariance = (one.position_covariance + other.position_covariance)[:2, :2] + (width / 15) ** 2 * np.eye(2)
    return bool(np.hypot(*apart) < SEPARATION * width and apart @ np.linalg.solve(covariance, apart) < 9)


def _columns(survey: Survey, picks: Picks, fits: list[Fit], rows: list[tuple[int, int]]) -> dict[str, Values]:
    anomalies, indices = np.array(rows, int).reshape(-1, 2).T
    objects = [fits[anomaly].objects[index] for anomaly, index in rows]
    positions = np.array([one.position for one in objects]).reshape(-1, 3)
    covariances = np.array([one.position_covariance for one in objects]).reshape(-1, 3, 3)
    x, y = survey.coordinates.to_file(positions[:, :2]).T
    sigmas = np.sqrt(np.einsum("nii->in", covariances))
    track = survey.sounding.sites.matrices[picks.stations[anomalies]]
    along, across, _ = np.sqrt(np.einsum("nia,nij,nja->an", track, covariances, track))
    principal = np.array([np.abs(one.principal).sum(axis=1) for one in objects]).reshape(-1, 3)
    return {
        "target": np.arange(1, len(rows) + 1),
        "x": x,
        "y": y,
        "depth": 0.0 - positions[:, 2],
        "x_sigma": sigmas[0],
        "y_sigma": sigmas[1],
        "depth_sigma": sigmas[2],
        "along_track_sigma": along,
        "across_track_sigma": across,
        "position": np.where(np.linalg.eigvalsh(covariances)[:, -1] > OPEN**2, "open", "resolved"),
        "signal_to_noise": picks.strengths[anomalies],
        "coherence": np.array([fits[anomaly].coherence for anomaly in anomalies]),
        "misfit": np.array([fits[anomaly].misfit for anomaly in anomalies]),
        **{f"polarizability_{axis + 1}": principal[:, axis] for axis in range(3)},
        "line": survey.lines[picks.stations[anomalies]],
        "anomaly": anomalies + 1,
        "object": indices + 1,
    }


def _notes(
    survey: Survey, picks: Picks, fits: list[Fit], targets: dict[str, Values], threshold: float
) -> list[str]:
    if not fits:
        return [f"Nothing reaches {threshold:g} times the noise."]
    notes = [
        f"Anomalies that reach {threshold:g} times the noise: {len(fits):,}. Each is searched to a depth of "
        f"{MAX_DEPTH:g} m, with {RELATIVE_ERROR:.0%} of the signal added to the noise.",
        "The data's unit is not known, so polarizabilities compare with each other only. They are in "
        "SI units only if the data are, and if the array's turns and current are right."
        if survey.gain is None
        else f"The data are divided by a gain of {survey.gain:.5g}, to give polarizabilities in SI units.",
    ]
    poor = [anomaly for anomaly, fit in enumerate(fits) if not fit.coherence >= LEAST_COHERENCE]
    if poor:
        digits = 7 if survey.coordinates.unit == "degrees" else 2
        places = survey.coordinates.to_file(picks.centers[poor])
        listed = "; ".join(
            f"{a + 1} at {x:.{digits}f}, {y:.{digits}f}" for a, (x, y) in zip(poor, places, strict=True)
        )
        notes.append(f"Anomalies that no buried object explains, and that give no target: {listed}.")
    if 2 * len(poor) > len(fits):
        notes.append(
            "Most anomalies fit badly: check the array, the order of the columns and the sign of the data."
        )
    if count := (targets["position"] == "open").sum():
        notes.append(
            f"Targets whose position the data leave open by more than {OPEN:g} m: {count:,}. "
            "One line says little about the offset across the track, and more lines would settle it."
        )
    return notes
