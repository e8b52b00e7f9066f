"""The time to invert whole bodies, against the release.

python -m studies.benchmarks.whole_bodies [SCENES] [SEED]
"""

import pickle
import sys

import numpy as np

from studies.benchmarks.released import ROOT, answering, release
from studies.validation.whole_bodies import scenes

JOB = """
import pickle, sys, time
import emilab as em
cases = pickle.load(open(sys.argv[1], "rb"))
arrays = {name: em.SensorArray.preset(name) for name, _, _ in cases}
for line in sys.stdin:
    name, data, sigma = cases[int(line)]
    start = time.process_time()
    em.invert(em.Sounding(arrays[name], data, sigma))
    print(time.process_time() - start, flush=True)
"""


def main(count=12, seed=1):
    cases = [(own.array.name, np.array(own.data), np.array(own.sigma)) for _, own in scenes(count, seed)]
    with release() as folder:
        (folder / "cases").write_bytes(pickle.dumps(cases))
        with (
            answering(folder, JOB, folder / "cases") as released,
            answering(ROOT, JOB, folder / "cases") as present,
        ):
            # The first pass compiles. The versions take turns, since a shared machine's speed drifts.
            for some in (range(0, len(cases), 3), range(len(cases))):
                old, new = np.array([(released(k), present(k)) for k in some], float).T
    names = np.array([name for name, _, _ in cases])
    for name in [*dict.fromkeys(names), "all"]:
        own = (names == name) | (name == "all")
        print(
            f"{name}: {old[own].sum() / new[own].sum():.1f} times faster in all "
            f"({1e3 * new[own].mean():.0f} ms against {1e3 * old[own].mean():.0f}), "
            f"{np.median(old[own] / new[own]):.1f} in the median scene"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
