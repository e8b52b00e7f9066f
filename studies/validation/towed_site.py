"""How well a towed survey is processed blind: python -m studies.validation.towed_site [MODE] [--seeds N...]

Each seed is a site with 0.15 objects a square metre, 0.5 m apart or more and at a peak SNR of 20 or more,
under 2° of pitch and roll, with poses recorded to 1 cm. The objects are dipoles, as the inversion assumes.

scores   what is found within 0.15 m, the false targets, and the clutter dug before the last munition
faults   the same site logged with lag, held fixes, dropouts or spikes, against the clean log's targets
hectare  the scores of a 100 m square, with its time and peak memory from simulation to dig list
"""

import argparse
import resource
import sys
import time
from collections import defaultdict

import numpy as np

import emilab as em
from emilab.study.towed.score import pair, positions_of

TOW = em.Tow(
    wander=0.1,
    roughness=0.01,
    pitch=np.radians(2),
    roll=np.radians(2),
    position_error=0.01,
    attitude_error=np.radians(0.2),
)
FAULTS = {
    "lag": {"lag": 0.3},
    "held fixes": {"fix_interval": 1.0},
    "dropouts": {"dropouts": 0.03},
    "spikes": {"spikes": 0.005},
}
FAULTS["all at once"] = {key: value for fault in FAULTS.values() for key, value in fault.items()}


def scored(given, seed, **faults):
    settings = {"tow": TOW.replace(**faults), "least_snr": 20, "log": "hdf5", "training": given.training}
    study = em.TowedStudy(given.array, given.size, 0.15, seed=seed, **settings)
    folder = given.folder and f"{given.folder}/{'-'.join([str(seed), *faults])}"
    return study.run(given.workers, folder=folder).scores[0]


def peak_memory():
    """In GB: of this process, and of its largest worker."""
    peaks = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return [peak * (1 if sys.platform == "darwin" else 1024) / 1e9 for peak in peaks]


def line(name, scores):
    rows = [score.figures() for score in scores]
    total = {key: np.nansum([row[key] for row in rows]) for key in rows[0]}
    in_space = sum((np.linalg.norm(score.errors, axis=1) <= score.tolerance).sum() for score in scores)
    clutter = sum(row["clutter"] for row in rows if row["munitions"])
    count, dug, false = total["objects"], total["clutter_dug"], total["false_targets"]
    return (
        f"{name}: {total['found']} of {count} found ({total['found'] / count:.1%}; "
        f"{in_space / count:.1%} with depth), {false} false ({15 * false / count:.2f} for 15 objects), "
        f"{dug:.0f} of {clutter} clutter ({dug / max(clutter, 1):.1%}) dug before the last of "
        f"{total['munitions']} munitions; {total['munitions_not_found']} not found, "
        f"{total['munitions_left_at_stop']} left at the stop"
    )


def scores(given):
    every = []
    for seed in given.seeds:
        start, used = time.perf_counter(), time.process_time()
        every.append(scored(given, seed))
        print(
            f"{line(f'seed {seed}', every[-1:])}; {time.perf_counter() - start:.0f} s, "
            f"{time.process_time() - used:.0f} s of this process's CPU",
            flush=True,
        )
    print(line("all", every))
    own, worker = peak_memory()
    print(f"peak memory: {own:.2f} GB" + f", and {worker:.2f} GB in a worker" * (given.workers > 1))


def against(clean, faulty):
    """The clean targets, those that return, those that return in depth too, and the new ones."""
    before, after = positions_of(clean.targets), positions_of(faulty.targets)
    rows = pair(before, after, clean.tolerance)
    apart = np.linalg.norm(after[rows[rows >= 0]] - before[rows >= 0], axis=1)
    return np.array([len(before), len(apart), (apart <= clean.tolerance).sum(), len(after) - len(apart)])


def faults(given):
    def show(name, counts):
        words = "{}: of {} clean targets {} return ({} with depth), and {} are new"
        print(words.format(name, *counts), flush=True)

    totals = defaultdict(int)
    for seed in given.seeds:
        clean = scored(given, seed)
        for name, fault in FAULTS.items():
            show(f"seed {seed}, {name}", counts := against(clean, scored(given, seed, **fault)))
            totals[name] += counts
    for name, counts in totals.items():
        show(f"all seeds, {name} {FAULTS[name]}", counts)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", nargs="?", choices=["scores", "faults", "hectare"], default="scores")
    parser.add_argument("--seeds", nargs="+", type=int, help="by default 0 to 4, and 0 for a hectare")
    parser.add_argument("--size", type=float, help="the square's side in metres; by default 14, or 100")
    parser.add_argument("--array", default="ultratem")
    parser.add_argument("--training", type=int, default=0, help="objects on a calibration plot")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--folder", help="also write each run's log and report under this folder")
    given = parser.parse_args()
    size, seeds = (100, [0]) if given.mode == "hectare" else (14, range(5))
    given.size, given.seeds = given.size or size, given.seeds or seeds
    (faults if given.mode == "faults" else scores)(given)


if __name__ == "__main__":
    main()
