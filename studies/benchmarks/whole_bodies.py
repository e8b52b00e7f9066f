"""The time to invert whole bodies, against the release.

python -m studies.benchmarks.whole_bodies [SCENES] [SEED]
"""

import pickle
import sys

import numpy as np

from studies.benchmarks.released import ROOT, printed, release
from studies.validation.whole_bodies import scenes

JOB = """
import pickle, sys, time
import emilab as em
cases = pickle.load(open(sys.argv[1], "rb"))
arrays = {name: em.SensorArray.preset(name) for name, _, _ in cases}
for timed, some in ((False, cases[::3]), (True, cases)):  # the first pass compiles
    for name, data, sigma in some:
        start = time.process_time()
        em.invert(em.Sounding(arrays[name], data, sigma))
        if timed:
            print(time.process_time() - start)
"""


def main(count=12, seed=1):
    cases = [(own.array.name, np.array(own.data), np.array(own.sigma)) for _, own in scenes(count, seed)]
    with release() as folder:
        (folder / "cases").write_bytes(pickle.dumps(cases))
        old, new = (
            np.array(printed(source, JOB, folder / "cases").split(), float) for source in (folder, ROOT)
        )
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
