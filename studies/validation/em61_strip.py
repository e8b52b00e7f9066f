"""Errors and uncertainties on the EM61-MK2 verification strip, as recorded and turned, moved and drifting.

Usage: python -m studies.validation.em61_strip [FOLDER]
FOLDER holds towed_array.csv, single_coil.csv and truth.csv; docs/references.md says where they come from.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import emilab as em

#: The 95% point of χ² with two degrees of freedom.
ELLIPSE = 5.991


def errors(table: pd.DataFrame, truth: pd.DataFrame, angle: float, drift: float) -> tuple[pd.DataFrame, int]:
    """Each item against its nearest target, and the count of targets, for a survey turned and moved."""
    turn, shift = np.exp(1j * angle), 1e4 * angle * (1 - 2j)
    moved = (table.X + 1j * table.Y).to_numpy() * turn + shift
    table = table.assign(X=moved.real, Y=moved.imag)
    wander = np.linspace(0, 1, len(table)) + 0.1 * np.sin(table.index / 200)
    for gate in range(1, 5):
        table[f"Ch{gate}"] += drift * wander / gate
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "survey.csv", index=False)
        result = em.invert_survey(Path(folder) / "survey.csv", "em61")
    targets = pd.DataFrame(result.targets)
    true = (truth.TrueX + 1j * truth.TrueY).to_numpy() * turn + shift
    apart = (targets.x + 1j * targets.y).to_numpy() - true[:, None]
    rows = np.abs(apart).argmin(axis=1)
    apart = apart[np.arange(len(truth)), rows]
    vectors = np.column_stack([apart.real, apart.imag])
    inverses = np.linalg.inv([result.objects[row].position_covariance[:2, :2] for row in rows])
    nearest = targets.iloc[rows].set_axis(truth.index + 1)
    report = {
        "error": np.abs(apart),
        "along": (apart / turn).real,
        "along_sigma": nearest.along_track_sigma,
        "across": (apart / turn).imag,
        "across_sigma": nearest.across_track_sigma,
        "depth_error": nearest.depth - truth.Depth.to_numpy(),
        "depth_sigma": nearest.depth_sigma,
        "in_95%_ellipse": np.einsum("ni,nij,nj->n", vectors, inverses, vectors) < ELLIPSE,
        "position": nearest.position,
        "target": nearest.target,
    }
    return pd.DataFrame(report).rename_axis("item"), len(targets)


def main() -> None:
    default = Path(__file__).resolve().parents[3] / "shared" / "reference" / "em61"
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else default
    if not (folder / "truth.csv").is_file():
        print(f"Skipped: the EM61 files are not in {folder}")
        return
    truth = pd.read_csv(folder / "truth.csv")
    for name in ("towed_array", "single_coil"):
        table = pd.read_csv(folder / f"{name}.csv")
        for degrees, drift in [(0, 0), (37, 30), (250, -100)]:
            start = time.process_time()
            items, count = errors(table, truth, np.radians(degrees), drift)
            if not degrees:
                print(f"\n{name}.csv, in metres\n{items.round(2).to_string()}\n")
            print(
                f"turned {degrees:3}°, drift {drift:4}: {count} targets; "
                f"worst of items 4-9 {items.error.loc[4:9].max():.2f}, of all {items.error.max():.2f}, "
                f"of 2, 5, 8 along the track {items.along.loc[[2, 5, 8]].abs().max():.2f}; "
                f"{items['in_95%_ellipse'].sum()} of 12 in their ellipse; median σ along and across "
                f"{items.along_sigma.median():.2f}, {items.across_sigma.median():.2f}; "
                f"{time.process_time() - start:.1f} s"
            )


if __name__ == "__main__":
    main()
