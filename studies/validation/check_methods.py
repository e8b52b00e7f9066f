"""The test kit on each built-in method, in its scope.

python -m studies.validation.check_methods [SEEDS] [METHOD]...
"""

import sys
import time
from functools import partial

import emilab as em

SCOPES = {
    "default": {},
    # The kit's data have no model error, and an allowance for it can hide a neighbour.
    "multistart": {"method": em.Multistart(model_error=0)},
    "gauss_newton": {},
    "residual_fit": {},
    "onvms": {"arrays": "temtads"},
    # MUSIC falls short of least squares, more so with gaps, and says that its covariances are too small.
    "music": {
        "method": em.Music(spectrum_points=0),
        "arrays": "temtads",
        "resolution": 0.0002,
        "skip": ["pairs", "uncertainty"],
    },
    # These three place one object, or take seconds for each. The first two are not least-squares fits.
    **{
        name: {"arrays": "temtads", "objects": [0, 1], "resolution": 0.0002, "skip": ["pairs", "uncertainty"]}
        for name in ("hap", "nsms")
    },
    "particle_filter": {"arrays": "metalmapper", "objects": [0, 1], "examples": 3, "skip": ["uncertainty"]},
    # The dispersion places one object from a few gates and coils, needs all of their pairs,
    # and widens its uncertainties on purpose.
    "dispersion": {
        "arrays": ["temtads-2x2", "metalmapper"],
        "objects": [0, 1],
        "resolution": 0.0002,
        "skip": ["pairs", "uncertainty"],
    },
}


def main(seeds=1, *methods):
    failures = 0
    for method in methods or SCOPES:
        for seed in range(int(seeds)):
            scope = dict(SCOPES[method])
            solver, start = partial(em.invert, method=scope.pop("method", method)), time.perf_counter()
            try:
                passed = em.testing.check_inversion(solver, seed=seed, folder="out/checks", **scope)
                verdict = f"passes on {sum(passed.values())} scenes"
            except AssertionError as failure:
                failures, verdict = failures + 1, str(failure)
            print(f"{method}, seed {seed}, {time.perf_counter() - start:.0f} s: {verdict}", flush=True)
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
