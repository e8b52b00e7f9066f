"""Every method, polished and as published, where methods differ.

python -m studies.validation.methods_compared [TRIALS] [SEED] [CASE ...].

Each cell is the success in percent, the median error of the polarizabilities in percent, and the median
seconds. A star marks a success that the best method of the case does not clearly beat.
"""

import sys

import numpy as np

import emilab as em
from emilab.inversion.method import METHODS

PAIRS = {"array": "temtads", "methods": METHODS, "objects": 2, "snr": [100], "tolerance": 0.05}
#: The particle filter knows no extent, so its manual asks for the count of whole bodies.
COUNTING = [name for name in METHODS if name != "particle_filter"]
CASES = {
    "whole": PAIRS | {"objects": 1, "response": "full", "snr": [3000], "tolerance": 0.01},
    "close": PAIRS | {"arrangement": "close"},
    "stacked": PAIRS | {"arrangement": "stacked"},
    "count": PAIRS | {"count_given": False, "response": "full", "methods": COUNTING},
    "few": PAIRS | {"array": "temtads-2x2", "snr": [30]},
}


def main(trials="40", seed="0", *names):
    for name in names or CASES:
        study = em.MethodStudy(trials=int(trials), published=True, seed=int(seed), **CASES[name])
        result = study.run()
        print(name)
        for index, label in enumerate(result.labels):
            success, _, error, seconds = result.cells[index, 0, 0, :, 0]
            star = "*" * (index in result.leaders)
            cell = f"{100 * success:.0f}{star}, {100 * error:.1f}, {seconds:.2f}"
            print(f"  {label:28} {'refused' if np.isnan(success) else cell}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
