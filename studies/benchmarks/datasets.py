"""The time and peak memory of a sounding of `benchmark`, against release 39e3bc0, and those of `challenge`.

    python -m studies.benchmarks.datasets [SMALL] [LARGE]

Each run is a process of its own, on one thread, and writes the set and its card into a temporary folder.
A sounding's time is the slope between the two counts, and the rest is the cost of starting and of the card.
"""

import sys

from studies.benchmarks.released import RELEASE, ROOT, printed, release

JOB = """
import resource, sys, tempfile, time
import emilab as em
with tempfile.TemporaryDirectory() as folder:
    em.load_scenario(sys.argv[1], {"study.count": int(sys.argv[2])}).run(1, folder=folder)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.process_time(), peak / 1e6)
"""
#: A first run of this many soundings compiles the kernels.
WARM_UP = 200


def cost(source, scenario, small, large):
    """The CPU milliseconds of a sounding, the other seconds, and the peak MB at each count."""
    _, (quick, low), (slow, high) = (
        map(float, printed(source, JOB, scenario, count).split()) for count in (WARM_UP, small, large)
    )
    each = (slow - quick) / (large - small)
    return 1000 * each, quick - each * small, low, high


def main(small=2000, large=12000):
    with release() as old:
        rows = {f"benchmark, {RELEASE}": cost(old, "benchmark", small, large)}
    rows["benchmark"] = cost(ROOT, "benchmark", small, large)
    rows["challenge"] = cost(ROOT, "challenge", small // 2, large // 3)
    first = next(iter(rows.values()))
    for name, (each, rest, low, high) in rows.items():
        print(
            f"{name}: {each:.2f} ms a sounding ({each / first[0]:.2f} of the release's), "
            f"{rest:.0f} s besides; {low:.0f} and {high:.0f} MB ({high / first[3]:.2f})"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
