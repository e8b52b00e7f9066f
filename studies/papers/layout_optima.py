"""Our optima and the published ones.

python -m studies.papers.layout_optima [default|nearest|shrinking] [SEED].

"nearest" and "shrinking" are one run of the paper's algorithm, with its symmetric pairs for Table 2.
"""

import sys
import time

import emilab as em
from studies.papers.published_layouts import TABLES, published


def main(search="default", seed="0"):
    if not TABLES.exists():
        print("skipped: the tables in ../shared are absent")
        return
    for name, (_, sites, objects, phi) in published().items():
        changes = {"study.search": search, "study.receiver_counts": [], "seed": int(seed)}
        if search != "default" and objects == "elongate" and len(sites) == 1:
            changes["study.constraints.symmetry"] = "pairs"
        start = time.process_time()
        result = em.load_scenario(f"layout-{name}", changes).run(workers=1)
        print(
            f"{name:22} {result.phi / phi:.4f} of the published Φ, in {time.process_time() - start:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
