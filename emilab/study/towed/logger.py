"""Writing a simulated survey as a logger would."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from emilab.base.arrays import Floats
from emilab.sensors.array import SensorArray
from emilab.sensors.sampling import TimeGates
from emilab.simulation.towed_site import Piece
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.ownership import own_file
from emilab.survey.survey_file import write_survey

_POSE = ("x (m)", "y (m)", "height (m)", "heading (rad)", "pitch (rad)", "roll (rad)")


def write_log(path: PathLike, array: SensorArray, pieces: Iterable[Piece]) -> Path:
    """Write `pieces` in volts or webers: as a table if `path` ends in .csv, and otherwise as HDF5."""
    path = as_path(path)
    if path.suffix.lower() == ".csv":
        with own_file(path) as temporary:
            write_text(temporary, array, pieces)
        return path
    with write_survey(path, array, gain=1) as survey:
        for line, times, poses, data in pieces:
            if poses.shape[1] == 1:
                times, poses = times[:, 0], poses[:, 0]
            x, y, height, heading, pitch, roll = np.moveaxis(poses, -1, 0)
            survey.add(
                data, x, y, line=line + 1, time=times, height=height, heading=heading, pitch=pitch, roll=roll
            )
    return path


def write_text(path: Path, array: SensorArray, pieces: Iterable[Piece]) -> None:
    """A row for each station or, if each firing has its own pose, for each transmitter and receiver."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, piece in enumerate(pieces):
            columns = _columns(array, piece)
            if not index:
                file.write(",".join(columns) + "\n")
            # Times and poses keep four decimals, and readings the digits of single precision.
            form = ",".join("%.4f" if name in ("time (s)", *_POSE) else "%.7g" for name in columns) + "\n"
            rows = np.column_stack(list(columns.values())).tolist()
            file.writelines((form % tuple(row)).replace("nan", "") for row in rows)


def _columns(array: SensorArray, piece: Piece) -> dict[str, Floats]:
    log, count = np.dstack([piece.times, piece.poses]), len(piece.data)
    if log.shape[1] == 1:
        log, data, pair, name = log[:, 0], piece.data.reshape(count, -1), {}, "ch"
    else:
        log, data = log[:, array.pairs[:, 0]].reshape(-1, 7), piece.data.reshape(count * array.channels, -1)
        pair, name = dict(zip(("tx", "rx"), np.tile(array.pairs + 1, (count, 1)).T, strict=True)), "gate"
    parts = {name: data} if isinstance(array.sampling, TimeGates) else {"I": data.real, "Q": data.imag}
    return {
        "line": np.full(len(log), piece.line + 1),
        **dict(zip(("time (s)", *_POSE), log.T, strict=True)),
        **pair,
        **{f"{part}{i}": own for part, values in parts.items() for i, own in enumerate(values.T, 1)},
    }
