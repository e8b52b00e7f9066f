"""The time to find and invert a towed survey's targets: against the release, and against the area.

python -m studies.benchmarks.surveys [SEED] [--no-release]

Both versions read the same table: a 14 m square of `studies.validation.towed_site`, with a row for each
station, the only form that the release reads. Reading is timed apart, and each runs on one thread.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import emilab as em
from emilab.study.towed.logger import write_log
from emilab.study.towed.score import pair
from studies.benchmarks.released import ROOT, printed, release
from studies.validation.towed_site import TOW

JOB = """
import inspect, resource, sys, time
import emilab as em
array = em.Sounding.load(sys.argv[1]).array
options = {"workers": 1} if "workers" in inspect.signature(em.invert_survey).parameters else {}
for path in sys.argv[2:]:  # the first compiles
    start = time.process_time()
    survey = em.read_survey(path, array) if path.endswith(".csv") else em.read_survey(path)
    read = time.process_time()
    targets = em.invert_survey(survey, **options).targets
print(read - start, time.process_time() - read, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
print(*(value for row in zip(targets["x"], targets["y"], -targets["depth"]) for value in row))
"""


def logged(path, size, seed):
    site = em.TowedSite("ultratem", size, 0.15, tow=TOW.replace(in_turn=False), least_snr=20, seed=seed)
    objects = site.lay()
    write_log(path, site.array, site.pieces(objects))
    return np.array([each.body.position for each in objects])


def timed(name, source, files, truth):
    costs, targets = (np.array(line.split(), float) for line in printed(source, JOB, *files).splitlines())
    found = (pair(truth, targets.reshape(-1, 3), 0.15) >= 0).sum()
    print(
        f"{name}: {costs[1]:.1f} s after {costs[0]:.1f} s of reading, {costs[2]:.0f} MB; "
        f"{found} of {len(truth)} found, {len(targets) // 3 - found} false",
        flush=True,
    )
    return costs[:2]


def main(seed=0, against_release=True):
    with tempfile.TemporaryDirectory() as name:
        array, small, text, square, wide = (
            Path(name, file) for file in ("array.npz", "small.csv", "14.csv", "14.h5", "44.h5")
        )
        # The release knows no waveform of one polarity, and finding targets needs none.
        coils = em.SensorArray.preset("ultratem")
        coils = coils.replace(sampling=em.TimeGates(coils.sampling.centers))
        em.Scene(coils, em.Sphere(0.05, em.STEEL, (0, 0, -0.3))).measure().save(array)
        logged(small, 4, seed)
        truth = logged(text, 14, seed)
        new = timed("this version", ROOT, (array, small, text), truth)
        if against_release:
            with release() as folder:
                old = timed("the release", folder, (array, small, text), truth)
            print(f"{old[1] / new[1]:.0f} times faster, and {old.sum() / new.sum():.0f} with the reading")
        one, ten = (
            timed(f"{size:.1f} m, HDF5", ROOT, (array, small, path), logged(path, size, seed))
            for path, size in ((square, 14), (wide, 14 * 10**0.5))
        )
        print(
            f"ten times the area: {ten[1] / one[1]:.1f} times as long, "
            f"{ten.sum() / one.sum():.1f} with the reading"
        )


if __name__ == "__main__":
    main(
        *(int(word) for word in sys.argv[1:] if word.isdigit()),
        against_release="--no-release" not in sys.argv,
    )
