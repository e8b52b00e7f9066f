"""The time and peak memory of a sounding of `benchmark`, against release 39e3bc0, and those of `challenge`.

    python -m studies.benchmarks.datasets [COUNT] [ROUNDS]

Each version has a process of its own, on one thread. They take turns at writing COUNT soundings, so that a
drift in the machine's speed falls on all alike. Then each writes its card once.
"""

import sys
from contextlib import ExitStack

import numpy as np

from studies.benchmarks.released import RELEASE, ROOT, answering, release

JOB = """
import resource, sys, tempfile, time
import emilab as em
for line in sys.stdin:
    start = time.process_time()
    if line.strip() == "card":
        with tempfile.TemporaryDirectory() as folder:
            result.save(folder)
    else:
        result = em.load_scenario(sys.argv[1], {"study.count": int(sys.argv[2]), "seed": int(line)}).run(1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(time.process_time() - start, peak / 1e6, flush=True)
"""


def main(count=1000, rounds=5):
    with release() as old, ExitStack() as stack:
        sources = {f"benchmark, {RELEASE}": old, "benchmark": ROOT, "challenge": ROOT}
        asks = []
        for name, source in sources.items():
            with answering(source, JOB, name.partition(",")[0], 200) as ask:  # compiles the kernels
                ask(0), ask("card")
            asks.append(stack.enter_context(answering(source, JOB, name.partition(",")[0], count)))
        # The first round pays for the imports, and is left out.
        *writing, card = np.array(
            [[ask(k).split() for ask in asks] for k in [*range(rounds + 1), "card"]], float
        )
    seconds = np.array(writing)[1:, :, 0]
    ratios = np.median(seconds / seconds[:, :1], axis=0)
    for k, name in enumerate(sources):
        print(
            f"{name}: {1000 * np.median(seconds[:, k]) / count:.2f} ms a sounding, {ratios[k]:.2f} of the "
            f"release's; {card[k, 0]:.0f} s for the card; "
            f"{writing[-1][k, 1]:.0f} MB, and {card[k, 1]:.0f} with it"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
