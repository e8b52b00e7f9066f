"""The columns of a survey's list of targets, and the notes on them."""

import numpy as np

from emilab.base.arrays import Values
from emilab.inversion.fit import Fit
from emilab.survey.field import Survey
from emilab.survey.picking import Picks
from emilab.survey.tile import RELATIVE_ERROR
from emilab.survey.window import MAX_DEPTH

#: A position is "open" when its standard deviation along some axis passes this, m.
OPEN = 0.2


def target_columns(
    survey: Survey, picks: Picks, fits: list[Fit], rows: list[tuple[int, int]]
) -> dict[str, Values]:
    """The table of the objects that `rows` name by their anomaly and their index in its fit."""
    anomalies, indices = np.array(rows, int).reshape(-1, 2).T
    objects = [fits[anomaly].objects[index] for anomaly, index in rows]
    positions = np.array([one.position for one in objects]).reshape(-1, 3)
    covariances = np.array([one.position_covariance for one in objects]).reshape(-1, 3, 3)
    x, y = survey.coordinates.to_file(positions[:, :2]).T
    sigmas = np.sqrt(np.einsum("nii->in", covariances))
    track = survey.sites.matrices[picks.stations[anomalies]]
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


def target_notes(survey: Survey, picks: Picks, targets: dict[str, Values], threshold: float) -> list[str]:
    """What a reader of the `targets` should know."""
    if not (anomalies := len(picks.strengths)):
        return [f"Nothing reaches {threshold:g} times the noise."]
    notes = [
        f"Anomalies that reach {threshold:g} times the noise: {anomalies:,}. Each is searched to a depth of "
        f"{MAX_DEPTH:g} m, with {RELATIVE_ERROR:.0%} of the signal added to the noise.",
        "The data's unit is not known, so polarizabilities compare with each other only. They are in "
        "SI units only if the data are, and if the array's turns and current are right."
        if survey.gain is None
        else f"The data are divided by a gain of {survey.gain:.5g}, to give polarizabilities in SI units.",
    ]
    poor = np.setdiff1d(np.arange(anomalies), targets["anomaly"] - 1).tolist()
    if poor:
        digits = 7 if survey.coordinates.unit == "degrees" else 2
        places = survey.coordinates.to_file(picks.centers[poor])
        listed = "; ".join(
            f"{a + 1} at {x:.{digits}f}, {y:.{digits}f}" for a, (x, y) in zip(poor, places, strict=True)
        )
        notes.append(f"Anomalies that no buried object explains, and that give no target: {listed}.")
    if 2 * len(poor) > anomalies:
        notes.append(
            "Most anomalies fit badly: check the array, the order of the columns and the sign of the data."
        )
    if count := (targets["position"] == "open").sum():
        notes.append(
            f"Targets whose position the data leave open by more than {OPEN:g} m: {count:,}. "
            "One line says little about the offset across the track, and more lines would settle it."
        )
    return notes
