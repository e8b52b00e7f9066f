"""Predictions under positioning error against inversions: python -m studies.validation.solved_poses [TRIALS].

A drone carries a 1 m loop and one cube 0.5 m up, over a 60 mm round that is 0.3 m deep. The instrument's
values are assumed. The data are dipolar, as the inversion takes them to be, and the count is given.
"""

import sys

import numpy as np

import emilab as em

WHITE = em.PositioningError(0.02)
#: For each case: the true error, and the prior that the method is given, if any.
CASES = {
    "2 cm, as recorded": (WHITE, None),
    "2 cm, solved": (WHITE, WHITE),
    "2 cm and 1°, solved": (em.PositioningError(0.02, np.radians(1)),) * 2,
    "2 cm, solved as if 0.5 cm": (WHITE, em.PositioningError(0.005)),
    "2 cm/√m of drift, solved": (em.PositioningError(position_drift=0.02),) * 2,
}


def drone_scene(error):
    cube = [em.RectangularCoil(0.1, (0, 0, 0), normal, turns=200) for normal in np.eye(3)]
    gates = em.TimeGates(np.geomspace(2e-4, 5e-3, 20))
    array = em.SensorArray([em.CircularCoil(0.5, turns=20)], cube, gates, current=6, height=0.5, name="drone")
    shell = em.catalogue_item("60mm", (0.05, 0, -0.3), axis=(2, 1, 1))
    return em.Scene(array, shell, em.Sites.grid((7, 7), 0.3, (0, 0, 0.5)), em.Noise(2e-8, 0.01), error)


def main(trials=100):
    print("case | position (mm): rms, predicted | polarizability (%): rms, predicted, with poses='solved'")
    for name, (error, prior) in CASES.items():
        scene, method = drone_scene(error), em.Default(positioning=prior)
        outcome = em.MonteCarloStudy(scene, trials, objects=1, method=method, seed=17).run(1).outcomes[0]
        position = (1e3 * part[0] for part in (*outcome.position_rms, outcome.predicted_position_rms))
        best = outcome.relative(em.covariance(scene, poses="solved").principal_sigma)
        principal = (
            100 * part[0] for part in (*outcome.principal_rms, outcome.predicted_principal_rms, best)
        )
        print(
            f"{name} |",
            "{:.1f} ({:.1f}-{:.1f}), {:.1f} |".format(*position),
            "{:.2f} ({:.2f}-{:.2f}), {:.2f}, {:.2f}".format(*principal),
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
