"""How often the default method passes the test kit's field properties.

python -m studies.validation.field_properties [SCENES] [SEED]
"""

import sys

import emilab as em
from emilab.study.kit.scope import ARRAYS, PAIRS, RESOLUTION, checked_arrays
from emilab.study.kit.verdicts import Answer, judge
from emilab.testing.check import Trials


def main(scenes=60, seed=0):
    for name in em.testing.FIELD_PROPERTIES:
        trials = Trials(name, [name], checked_arrays(ARRAYS), [2] if name in PAIRS else [1, 2, 3], RESOLUTION)
        cases = (trials.draw(number, seed) for number in range(scenes))
        passed = sum(isinstance(judge(em.invert, case.scene, case.seed, 0.02), Answer) for case in cases)
        print(f"{name}: {passed} of {scenes}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
